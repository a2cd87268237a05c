//! `import` from files.

use crate::support::{Project, assert_contains};

const TABLE: &str = "CREATE TABLE t (n int CHECK (n > 0));\n";

#[test]
fn an_imported_spec_judges_changes() {
    let project = Project::new("");
    project.write(
        "schema.sql",
        format!("{TABLE}CREATE ASSERTION few CHECK ((SELECT count(*) FROM t) < 2);"),
    );
    let printed = project.tenet("import schema.sql").exits(0);
    assert_eq!(printed.stderr, "");
    let written = project.tenet("import schema.sql -o spec.tenet").exits(0);
    assert_eq!(
        (&*written.stdout, &*written.stderr),
        ("", "Imported 1 relation and 2 rules; 0 not translated.\n")
    );
    assert_eq!(project.read("spec.tenet"), printed.stdout);

    project.write(
        "changes.sql",
        "INSERT INTO t VALUES (0); INSERT INTO t VALUES (1); INSERT INTO t VALUES (2);",
    );
    let run = project.tenet("run spec.tenet changes.sql --json").exits(1);
    assert_eq!(run.each("verdict"), ["rejected", "accepted", "rejected"]);
}

#[test]
fn what_is_left_out_is_listed_in_the_spec_and_on_standard_error() {
    let project = Project::new("");
    let sql = b"CREATE TABLE t (n int,\n CONSTRAINT \"a\x1b[2J\nb\" CHECK (sqrt(n) > 1));\nINSERT INTO t VALUES ('\xff');";
    let import = project
        .write("schema.sql", sql)
        .tenet("import schema.sql")
        .exits(0);
    let omission = "line 2: check `a\\u{1b}[2J\\nb` of `t`: the function `sqrt` is not supported\n";
    assert_contains(&import.stdout, &format!("--   {omission}"));
    assert_contains(&import.stderr, &format!("not translated: {omission}"));
}

#[test]
fn a_source_with_no_table_is_refused_and_writes_nothing() {
    let project = Project::new("kept");
    project.write("notes.sql", "Dear reader;");
    let import = project
        .tenet("import notes.sql -o spec.tenet")
        .refuses("there is no table to import");
    assert_contains(&import.stderr, "line 1: `Dear reader`");
    assert_eq!(project.read("spec.tenet"), "kept");
    project
        .tenet("import missing.sql")
        .refuses("cannot read missing.sql");
}

#[test]
fn the_dialect_can_be_given() {
    let project = Project::new("");
    project.write("schema.sql", "CREATE TABLE Tag (Name text PRIMARY KEY);");
    assert_contains(
        &project.tenet("import schema.sql").stdout,
        "relation tag (name: text, key (name));",
    );
    assert_contains(
        &project.tenet("import schema.sql --dialect sqlite").stdout,
        "relation Tag (Name: text?, key (Name));",
    );
}

#[test]
fn what_is_too_deep_or_too_vast_is_refused_alone() {
    let nest = |open: &str, core: &str, close: &str, depth: usize| {
        format!("{}{core}{}", open.repeat(depth), close.repeat(depth))
    };
    let on_rows = |condition: String| format!("EXISTS (SELECT 1 FROM t WHERE {condition})");
    let conditions = [
        nest("(", "true", ")", 100_000),
        nest("NOT ", "true", "", 5_000),
        nest("CASE WHEN true THEN ", "true", " END", 1_000),
        nest("EXISTS (SELECT 1 FROM t WHERE ", "true", ")", 40),
        nest("", "1", " + 1", 100_000),
        nest("", "1", " + 1", 4_000),
        nest("", "1", " IS NULL", 4_000),
        format!("1::int{}", "[]".repeat(100_000)),
        format!(
            "EXISTS (SELECT 1, 2{})",
            " UNION SELECT 1, 2".repeat(20_000)
        ),
        format!(
            "EXISTS (SELECT 1 FROM t{})",
            " LEFT JOIN t ON true".repeat(40)
        ),
        on_rows(nest("", "n", " / n", 60)),
        on_rows(nest("nullif(", "n", ", 1)", 40)),
        "EXISTS (SELECT 1 FROM endless)".to_owned(),
    ];
    let project = Project::new("");
    for condition in conditions {
        let view = "CREATE VIEW endless AS SELECT * FROM endless;";
        project.write(
            "schema.sql",
            format!("{TABLE}{view}CREATE ASSERTION deep CHECK ({condition});"),
        );
        let import = project.tenet("import schema.sql").exits(0);
        assert!(
            import
                .stderr
                .contains("assertion `deep`: it is too long or too deeply nested"),
            "{condition:.80}\n{}",
            import.stderr
        );
        assert_contains(&import.stdout, "t.n > 0");
    }
    project.write(
        "schema.sql",
        format!(
            "CREATE TABLE t (n int CHECK (n = 0{}));",
            " OR n = 1".repeat(2_000)
        ),
    );
    assert_eq!(project.tenet("import schema.sql").exits(0).stderr, "");
}
