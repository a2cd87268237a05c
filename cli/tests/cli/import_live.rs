//! `import` from each database, live and through its own dump.

use std::process::Command;

use tenet_tests::servers::{Kind, TestDatabase, program};

use crate::support::{Project, assert_contains, snapshot};

/// A spec's rules and omissions, in no order and with no line numbers.
fn contents(spec: &str) -> Vec<&str> {
    let (heading, body) = spec.split_once("\n\n").unwrap();
    let omissions = heading
        .lines()
        .map(|line| match line.strip_prefix("--   line ") {
            Some(numbered) => numbered.split_once(": ").unwrap().1,
            None => line.trim_start_matches("--   "),
        });
    let mut contents: Vec<&str> = omissions.chain(body.split("\n\n").map(str::trim)).collect();
    contents.sort_unstable();
    contents
}

/// The live import and that of the dump say the same, which the rows keep, before and after an installation.
fn import_both_ways(name: &str, database: &TestDatabase, schema: &str, dump: &mut Command) {
    database.client().run(schema);
    let (project, url) = (Project::new(""), database.url());
    project
        .tenet(&format!("import {url} -o imported.tenet"))
        .exits(0);
    let live = project.read("imported.tenet");
    snapshot("import", name, schema, &live);
    project
        .tenet(&format!("check imported.tenet --site {url}"))
        .exits(0);

    project.write(
        "spec.tenet",
        "relation `Customer` (id: int); constraint few: forall c in `Customer`: c.id < 99;",
    );
    project
        .tenet(&format!("install spec.tenet --site {url}"))
        .exits(0);
    assert_eq!(
        project.tenet(&format!("import {url}")).exits(0).stdout,
        live
    );

    let dump = dump.output().unwrap();
    assert!(
        dump.status.success(),
        "{}",
        String::from_utf8_lossy(&dump.stderr)
    );
    let dumped = project
        .write("dump.sql", dump.stdout)
        .tenet("import dump.sql")
        .exits(0);
    assert_eq!(contents(&dumped.stdout), contents(&live));
}

#[test]
fn postgres() {
    let database = TestDatabase::new(Kind::Postgres);
    let mut dump = Command::new(program("pg_dump"));
    dump.arg(database.url());
    import_both_ways(
        "postgres",
        &database,
        include_str!("schemas/postgres.sql"),
        &mut dump,
    );
}

#[test]
fn mariadb() {
    let database = TestDatabase::new(Kind::Mariadb);
    let port = Kind::Mariadb.port().to_string();
    let mut dump = Command::new(program("mariadb-dump"));
    dump.args([
        "--no-defaults",
        "--host=127.0.0.1",
        "--user=root",
        "--port",
        &port,
        &database.name,
    ]);
    import_both_ways(
        "mariadb",
        &database,
        include_str!("schemas/mariadb.sql"),
        &mut dump,
    );
}

#[test]
fn sqlite() {
    let database = TestDatabase::new(Kind::Sqlite);
    let mut dump = Command::new(program("sqlite3"));
    dump.arg(database.path()).arg(".schema");
    import_both_ways(
        "sqlite",
        &database,
        include_str!("schemas/sqlite.sql"),
        &mut dump,
    );

    let project = Project::new("");
    let by_path = project
        .tenet(&format!("import {}", database.path().display()))
        .exits(2);
    assert_contains(&by_path.stderr, "is a database, not SQL; import sqlite:");
    project.tenet("import sqlite:missing.db").exits(2);
    assert!(!project.path("missing.db").exists());
}
