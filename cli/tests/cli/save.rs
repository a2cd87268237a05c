//! `run --save`

use crate::support::{EVERY_TYPE, Project, SHOP, insert, transaction};

#[test]
fn a_saved_state_reads_back_identically() {
    let texts = [
        r#""""#,
        "null",
        r#""null""#,
        r#"" a ""#,
        r#""\"""#,
        r#""a,b\r\nc\rd\n""#,
        r#""\ufeff\u0000\t""#,
    ];
    let rows = [
        r#"{"i": -1, "d": "0.0000000000000000000000000001", "f": 1e-300, "b": false}"#,
        r#"{"d": 1.50, "f": 0.30000000000000004, "day": "0001-01-01"}"#,
        r#"{"at": "1969-12-31 23:59:59.999999", "u": "123e4567-e89b-12d3-a456-426614174000"}"#,
    ];
    let mut cells: Vec<_> = rows.map(|row| ("t", row.to_owned())).into();
    for relation in ["t", "one"] {
        cells.extend(texts.map(|text| (relation, format!(r#"{{"s": {text}}}"#))));
    }
    cells.push(("rate", r#"{"value": 2}"#.to_owned()));
    let spec = format!("{EVERY_TYPE} relation one (s: text?); item rate: int; item unset: int;");
    let project = Project::new(spec);
    let inserts: String = cells.iter().map(|(r, row)| insert(r, row)).collect();
    project.run(inserts, "--save data").exits(0);
    assert_eq!(project.read("data/rate.csv"), "value\n2\n");
    assert_eq!(project.read("data/unset.csv"), "value\n");
    for relation in ["t", "one", "rate", "unset"] {
        let saved = project.read(&format!("data/{relation}.csv"));
        assert_eq!(project.loaded(relation), saved);
    }

    // Each original value selects its row, so none has become another on the way.
    let mut left = texts.len();
    let mut deletes = String::new();
    for (relation, row) in cells.iter().filter(|(relation, _)| *relation == "one") {
        deletes += &transaction(&format!(r#"{{"delete": "{relation}", "where": {row}}}"#));
        left -= 1;
        project.run(&deletes, "--data data --save out").exits(0);
        let audit = project.tenet("check spec.tenet --data out").stdout;
        let rows = rows.len() + texts.len() + 1 + left;
        assert!(audit.contains(&format!(" on {rows} rows")), "{audit}");
    }
}

#[test]
fn saving_over_the_data_folder_keeps_everything_else() {
    let project = Project::new(SHOP);
    project.write("data/product.tsv", "nr\tname\tprice\n1\t\t\n");
    project.write("data/notes.csv", "mine");
    project.write("data/.git/product.csv", "mine too");
    let changes = insert("product", r#"{"nr": 2}"#);
    project.run(changes, "--data data --save data/").exits(0);

    assert_eq!(project.list("data"), [".git", "notes.csv", "product.csv"]);
    let saved = project.read("data/product.csv");
    assert_eq!(saved, "nr,name,price\n1,,\n2,,\n");
    assert_eq!(project.read("data/notes.csv"), "mine");
    assert_eq!(project.read("data/.git/product.csv"), "mine too");
    assert_eq!(project.list(""), ["changes.jsonl", "data", "spec.tenet"]);
}

#[test]
fn the_state_is_saved_whatever_the_verdicts_and_parents_are_made() {
    let project = Project::new(SHOP);
    let changes = insert("product", r#"{"nr": 1}"#).repeat(2);
    project.run(changes, "--save a/b/c").exits(1);
    assert_eq!(project.read("a/b/c/product.csv"), "nr,name,price\n1,,\n");
    assert_eq!(project.list("a/b"), ["c"]);
}

#[test]
fn a_hopeless_destination_is_refused_before_the_run() {
    let project = Project::new(SHOP);
    project.write("file", "mine");
    project.write("out/product.csv/inside", "mine");
    let run = |arguments| project.run(transaction(""), arguments);
    run("--save file").refuses("cannot save to file: it is not a folder");
    run("--save file/below").refuses("cannot save to file/below");
    run("--save out").refuses("product.csv in it is a folder");
    assert_eq!(project.read("file"), "mine");
}

#[test]
fn odd_names_stay_inside_the_folder() {
    let project = Project::new("relation `../up` (`a,b`: int); relation `..%2Fup` (n: int);");
    let changes = insert("../up", r#"{"a,b": 1}"#);
    project.run(changes, "--save data").exits(0);
    assert_eq!(project.list(""), ["changes.jsonl", "data", "spec.tenet"]);
    assert_eq!(project.list("data"), ["..%252Fup.csv", "..%2Fup.csv"]);
    assert_eq!(project.loaded("..%2Fup"), "\"a,b\"\n1\n");
}

#[cfg(unix)]
mod unix {
    use std::fs::{self, Permissions};
    use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
    use std::process::Command;

    use super::*;

    #[test]
    fn the_folder_stays_the_same_folder_and_files_stay_private() {
        let project = Project::new(SHOP);
        project.write("data/product.csv", "nr,name,price\n");
        let file = project.path("data/product.csv");
        fs::set_permissions(&file, Permissions::from_mode(0o600)).unwrap();
        symlink("data", project.path("link")).unwrap();
        let inode = || fs::metadata(project.path("data")).unwrap().ino();
        let before = inode();

        let changes = insert("product", r#"{"nr": 1}"#);
        project.run(changes, "--save link").exits(0);
        assert!(project.path("link").is_symlink());
        assert_eq!(project.read("data/product.csv"), "nr,name,price\n1,,\n");

        let mut inside = project.command("run ../spec.tenet - --save .");
        let status = inside.current_dir(project.path("data")).output().unwrap();
        assert!(status.status.success());
        assert_eq!(project.read("data/product.csv"), "nr,name,price\n");
        assert_eq!(inode(), before);
        assert_eq!(fs::metadata(file).unwrap().mode() & 0o777, 0o600);
    }

    #[test]
    fn a_failed_save_leaves_the_old_state() {
        let project = Project::new("relation a (n: int); relation b (s: text);");
        project.write("data/a.csv", "n\n1\n");
        project.write("data/b.csv", "s\n");
        let long = format!(r#"{{"s": "{}"}}"#, "x".repeat(100_000));
        let changes = insert("a", r#"{"n": 2}"#) + &insert("b", &long);
        project.write("changes.jsonl", changes);

        // A limit on the size of files stands for a full disk.
        let script = r#"trap '' XFSZ; ulimit -f 8; "$0" run spec.tenet changes.jsonl --save data"#;
        let mut shell = Command::new("sh");
        shell.args(["-c", script, env!("CARGO_BIN_EXE_tenet")]);
        let output = shell.current_dir(project.path("")).output().unwrap();
        let finished = crate::support::Finished::from(output).exits(2);
        assert!(finished.stderr.contains("cannot save to"));
        assert_eq!(project.read("data/a.csv"), "n\n1\n");
        assert_eq!(project.list(""), ["changes.jsonl", "data", "spec.tenet"]);
    }
}
