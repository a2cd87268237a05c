//! Input far past the limits, with 2 GB of memory.

use std::process::Command;

use crate::support::{Finished, Project, assert_contains, transaction};

const SPEC: &str = "relation r (a: int, p: bool?);";

fn capped(project: &Project, arguments: &str) -> Finished {
    let script = format!(r#"ulimit -v 2000000; exec "$0" {arguments}"#);
    let mut shell = Command::new("sh");
    shell.args(["-c", &script, env!("CARGO_BIN_EXE_tenet")]);
    shell.current_dir(project.path("")).output().unwrap().into()
}

fn monsters(atom: &str) -> [String; 4] {
    [
        format!("{}{atom}{}", "(".repeat(100_000), ")".repeat(100_000)),
        "not ".repeat(100_000) + atom,
        format!("{atom} and ").repeat(100_000) + atom,
        "[".repeat(1_000_000),
    ]
}

#[test]
fn deep_sql_is_refused() {
    let project = Project::new(SPEC);
    for condition in monsters("p") {
        project.write("changes.sql", format!("DELETE FROM r WHERE {condition};"));
        let run = capped(&project, "run spec.tenet changes.sql").exits(1);
        assert_contains(&run.stdout, "too long or too deeply nested");
        project.write(
            "schema.sql",
            format!("CREATE TABLE r (p bool CHECK ({condition}));"),
        );
        let import = capped(&project, "import schema.sql").exits(0);
        assert_contains(&import.stderr, "too long or too deeply nested");
    }
}

#[test]
fn deep_json_and_settings_are_refused() {
    let (project, brackets) = (Project::new(SPEC), "[".repeat(1_000_000));
    project.write("changes.jsonl", transaction(&brackets) + &transaction(""));
    let run = capped(&project, "run spec.tenet changes.jsonl --json");
    assert_eq!(run.exits(1).each("verdict"), ["error", "accepted"]);

    project.write("data/r.jsonl", format!(r#"{{"a": 1, "extra": {brackets}"#));
    capped(&project, "check spec.tenet --data data").refuses("line 1: invalid JSON");

    project.write("tenet.toml", format!("sites = {brackets}"));
    capped(&project, "check spec.tenet").refuses("tenet.toml, line 1");
    project.write("tenet.toml", format!("sites = {}", brackets.repeat(30)));
    capped(&project, "check spec.tenet").refuses("tenet.toml is larger than 4 MiB");
}

#[test]
fn huge_rows_and_cells_are_refused() {
    let project = Project::new(SPEC);
    let check = |text: String| {
        project.write("data/r.csv", text);
        capped(&project, "check spec.tenet --data data")
    };
    let commas = ",".repeat(30 << 20);
    check(format!("a,p\n{commas}")).refuses("line 2: the row has more than 100000 cells");
    check(format!("a,p\n\"{commas}\",")).refuses("line 2: column `a` is");
    check(commas).refuses("too long for a header");
}

#[test]
fn files_that_are_too_large_are_refused_unread() {
    let project = Project::new(SPEC);
    let sparse = std::fs::File::create(project.path("huge.sql")).unwrap();
    sparse.set_len(3 << 30).unwrap();
    capped(&project, "import huge.sql").refuses("larger than 1024 MiB");
    capped(&project, "compile huge.sql").refuses("larger than 16 MiB");
}

#[test]
fn short_sql_cannot_grow_without_bound() {
    let project = Project::new("relation r (t: text);");
    let joins = " JOIN r".repeat(4000);
    let domains = (1..5000).map(|n| format!("CREATE DOMAIN d{n} AS d{} CHECK (VALUE > 0);", n - 1));
    for (sql, cause) in [
        (
            format!("CREATE ASSERTION z CHECK (EXISTS (SELECT 1 FROM r{joins}));"),
            "too deeply nested",
        ),
        (String::from_iter(domains), "more than 100 checks"),
    ] {
        project.write(
            "schema.sql",
            format!("CREATE TABLE r (a int); CREATE DOMAIN d0 AS int; {sql}"),
        );
        assert_contains(
            &capped(&project, "import schema.sql").exits(0).stderr,
            cause,
        );
    }
    let doublings = "UPDATE r SET t = t || t || t || t || t || t || t || t || t;".repeat(12);
    project.write(
        "changes.sql",
        format!("INSERT INTO r VALUES ('ab'); BEGIN; {doublings} COMMIT;"),
    );
    let run = capped(&project, "run spec.tenet changes.sql --json");
    assert_eq!(run.exits(1).each("verdict"), ["accepted", "error"]);
}
