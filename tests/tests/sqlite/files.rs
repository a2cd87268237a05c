//! Opening files, and reading their catalog.

use tenet_coordinator::site::{Access, Address, connect};
use tenet_runtime::plan::Type;
use tenet_sql::catalog::{Action, TableKind};
use tenet_tests::conformance::check;

use crate::fixture::{ADMIN_TABLES, ADMINS, Fixture};

#[test]
fn only_an_existing_database_is_opened() {
    let folder = tempfile::tempdir().unwrap();
    let file = |name: &str| folder.path().join(name).display().to_string();
    std::fs::write(
        file("text"),
        "These words are no database, however many of them there may be.",
    )
    .unwrap();
    rusqlite::Connection::open(file("wide"))
        .unwrap()
        .execute_batch("PRAGMA encoding = 'UTF-16le'; CREATE TABLE t (a)")
        .unwrap();
    for (path, reason) in [
        (file("missing"), "there is no such file"),
        (":memory:".to_owned(), "there is no such file"),
        (
            format!("file:{}?mode=rwc", file("missing")),
            "there is no such file",
        ),
        (file(""), "it is not a file"),
        (file("text"), "not a database"),
        (file("wide"), "UTF-16"),
    ] {
        let error = connect(&Address::new(format!("sqlite:{path}")), Access::Write)
            .err()
            .unwrap();
        assert!(error.to_string().contains(reason), "{error}");
    }
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 2);
}

#[test]
fn check_cannot_write_and_sees_nothing_uncommitted() {
    let admins = Fixture::bare(
        ADMINS,
        &format!("PRAGMA journal_mode = WAL; {ADMIN_TABLES}"),
    );
    let mut writer = admins.database.client();
    writer.run("BEGIN; DELETE FROM member");
    assert_eq!(
        check(&admins.database, &admins.plan).unwrap().violations,
        []
    );
    writer.run("COMMIT");
    assert_eq!(
        check(&admins.database, &admins.plan)
            .unwrap()
            .violations
            .len(),
        1
    );

    let mut reader = connect(&admins.database.address(), Access::Read).unwrap();
    let written = reader.snapshot(&mut |reader| reader.query("DELETE FROM org", &mut |_| Ok(())));
    assert!(written.unwrap_err().to_string().contains("readonly"));
}

#[test]
fn install_waits_for_a_writer_and_judges_its_rows() {
    let admins = Fixture::bare(
        ADMINS,
        &format!("PRAGMA journal_mode = WAL; {ADMIN_TABLES}"),
    );
    let mut writer = admins.database.client();
    writer.run("BEGIN; DELETE FROM member");
    let mut site = admins.site();
    std::thread::scope(|scope| {
        let installing = scope.spawn(move || site.install(&Default::default()));
        std::thread::sleep(std::time::Duration::from_millis(300));
        writer.run("COMMIT");
        assert!(
            installing
                .join()
                .unwrap()
                .unwrap_err()
                .to_string()
                .contains("`has_admin` is violated")
        );
    });
}

#[test]
fn cells_and_columns_that_do_not_fit_are_named() {
    let spec = "relation t (n: int, day: date);";
    let wrong_cells = Fixture::bare(
        spec,
        "CREATE TABLE t (n INT, day DATE); INSERT INTO t VALUES ('x', '2021-02-30')",
    );
    let error = check(&wrong_cells.database, &wrong_cells.plan)
        .unwrap_err()
        .to_string();
    assert!(
        error.contains("`n` of table `t` holds") && error.contains("`day` of table `t` holds"),
        "{error}"
    );
    let wrong_column = Fixture::bare(spec, "CREATE TABLE t (n TEXT, day DATE)");
    let error = check(&wrong_column.database, &wrong_column.plan)
        .unwrap_err()
        .to_string();
    assert!(error.contains("`n` of table `t` is TEXT"), "{error}");
}

#[test]
fn the_catalog_has_what_the_schema_declares() {
    let fixture = Fixture::new(
        "relation parent (id: int, key (id));",
        "CREATE TABLE parent (id INTEGER PRIMARY KEY, name VARCHAR(9) COLLATE NOCASE UNIQUE);
         CREATE TABLE child (\"check\" DECIMAL(5,2) CONSTRAINT \"is \"\"ok\"\"\" CHECK (\"check\" > (0)), -- CHECK (no)
           parent_id INT NOT NULL REFERENCES PARENT ON DELETE CASCADE, at DATETIME DEFAULT 'CHECK (no)', CHECK (at <> ')'));
         CREATE UNIQUE INDEX recent ON child (parent_id, date(at)) WHERE at > '2020';
         CREATE VIEW names AS SELECT name FROM parent;
         CREATE VIRTUAL TABLE words USING fts5(body);",
    );
    let catalog = connect(&fixture.database.address(), Access::Read)
        .unwrap()
        .catalog()
        .unwrap();
    let [child, names, parent, words] = &*catalog.tables else {
        panic!("{catalog:?}");
    };
    assert_eq!(
        (&names.kind, &words.kind),
        (
            &TableKind::View,
            &TableKind::Other("a virtual table".into())
        )
    );
    let columns = parent
        .columns
        .iter()
        .chain(&child.columns)
        .map(|own| (own.ty.unwrap(), own.nullable));
    assert_eq!(
        Vec::from_iter(columns),
        [
            (Type::Int, false),
            (Type::Text, true),
            (Type::Decimal, true),
            (Type::Int, false),
            (Type::Timestamp, true)
        ]
    );
    assert_eq!(parent.columns[1].collation.as_deref(), Some("NOCASE"));
    assert_eq!(
        Vec::from_iter(
            parent
                .keys
                .iter()
                .map(|key| (&*key.columns[0], key.primary))
        ),
        [("id", true), ("name", false)]
    );
    let checks = child
        .checks
        .iter()
        .map(|check| (check.name.as_deref(), &*check.condition));
    assert_eq!(
        Vec::from_iter(checks),
        [(Some("is \"ok\""), "\"check\" > (0)"), (None, "at <> ')'")]
    );
    let (reference, index) = (&child.foreign_keys[0], &child.indexes[0]);
    assert_eq!(
        (
            &reference.parent,
            &*reference.parent_columns[0],
            reference.on_delete
        ),
        (&parent.name, "id", Action::Cascade)
    );
    assert_eq!(
        (
            index.columns.len(),
            index.has_expressions,
            index.filter.as_deref()
        ),
        (1, true, Some("at > '2020'"))
    );
    assert_eq!(child.keys, []);

    let mut connection = connect(&fixture.database.address(), Access::Read).unwrap();
    let definitions = connection.definitions().unwrap();
    assert_eq!(definitions.len(), 5, "{definitions:#?}");
}

#[test]
fn a_view_can_be_checked_but_not_guarded() {
    let view = Fixture::bare(
        "relation v (a: int); constraint c: forall x in v: x.a > 1;",
        "CREATE VIEW v AS SELECT 1 AS a",
    );
    assert_eq!(
        check(&view.database, &view.plan).unwrap().violations.len(),
        1
    );
    assert!(
        view.install(|_| {})
            .unwrap_err()
            .to_string()
            .contains("`v` is a view")
    );
}
