//! Installing, verifying and uninstalling.

use std::process::Command;

use tenet_coordinator::{Error, Options};
use tenet_sql::object_name;
use tenet_tests::conformance::{open, plan};
use tenet_tests::servers::{USER, program};

use crate::fixture::*;

fn schema(db: &Fixture) -> String {
    let url = db.database.url_as("postgres", &db.database.name);
    let dump = Command::new(program("pg_dump"))
        .args(["--schema-only", &url])
        .output()
        .unwrap();
    assert!(dump.status.success());
    let text = String::from_utf8(dump.stdout).unwrap();
    // Some versions wrap the dump in commands with a random key.
    Vec::from_iter(text.lines().filter(|line| !line.starts_with('\\'))).join("\n")
}

fn uninstall(db: &Fixture) {
    open(&db.database, &db.plan)
        .uninstall(&Options::default())
        .unwrap();
}

#[test]
fn install_repeats_and_upgrades_and_uninstall_leaves_no_trace() {
    let mut db = Fixture::bare(ADMINS, ADMIN_TABLES);
    let before = schema(&db);
    assert_eq!(
        db.install(|options| options.create_indexes = true)
            .unwrap()
            .script
            .indexes
            .len(),
        1
    );
    let installed = schema(&db);
    assert_eq!(
        db.install(|_| {}).unwrap().script.indexes,
        Vec::<String>::new()
    );
    assert_eq!(schema(&db), installed);

    db.plan = plan(&ADMINS.replace("m.role = 'admin'", "lower(m.role) = 'guest'"));
    assert!(db.problems().contains("`has_admin` is outdated"));
    db.install(|options| options.create_indexes = true).unwrap();
    assert_eq!(db.problems(), "");
    db.accepts("DELETE FROM member WHERE id = 1");
    db.refuses("DELETE FROM member", "has_admin");

    uninstall(&db);
    assert_eq!(schema(&db), before);
    assert_eq!(db.problems(), "nothing is installed");
}

#[test]
fn uninstall_clears_every_partition() {
    let mut db = Fixture::bare(ADMINS, PARTITIONED);
    let before = schema(&db);
    db.install(|options| options.create_indexes = true).unwrap();
    db.install(|_| {}).unwrap();
    db.refuses("DELETE FROM early", "has_admin");
    uninstall(&db);
    assert_eq!(schema(&db), before);
}

#[test]
fn a_failed_upgrade_changes_nothing() {
    let mut db = Fixture::new(ADMINS, ADMIN_TABLES);
    let before = schema(&db);
    db.plan = plan(&ADMINS.replace("'admin'", "'owner'"));
    assert!(matches!(db.install(|_| {}), Err(Error::Violated(_))));
    let error = db.database.client().execute(&db.script()).unwrap_err();
    assert!(
        error.code == "23514" && error.message.contains("org(id: 1)"),
        "{error}"
    );
    assert_eq!(schema(&db), before);
}

#[test]
fn the_script_installs_what_verify_accepts_and_uninstall_removes() {
    let mut db = Fixture::bare(ORDERS, &format!("{ORDER_TABLES}; {FOREIGN_KEYS}"));
    let (before, script) = (schema(&db), db.script());
    db.owner.run(&script);
    db.owner.run(&script);
    assert_eq!(db.problems(), "");
    db.refuses("UPDATE line SET amount = 1", "total_matches");
    uninstall(&db);
    assert_eq!(schema(&db), before);
}

#[test]
fn a_restored_dump_is_intact() {
    let source = Fixture::new(ADMINS, ADMIN_TABLES);
    let mut copy = Fixture::bare(ADMINS, "");
    copy.database.admin().run(&schema(&source));
    assert_eq!(copy.problems(), "");
    copy.refuses("INSERT INTO org VALUES (1)", "has_admin");
}

#[test]
fn an_owner_who_cannot_create_schemas_installs_beside_the_tables() {
    let mut db = Fixture::bare(ADMINS, ADMIN_TABLES);
    db.accepts(&format!(
        "REVOKE CREATE ON DATABASE {} FROM {USER}",
        db.database.name
    ));
    let before = schema(&db);
    db.install(|_| {}).unwrap();
    assert_eq!(db.problems(), "");
    db.refuses("DELETE FROM member", "has_admin");
    uninstall(&db);
    assert_eq!(schema(&db), before);

    db.install(|_| {}).unwrap();
    let queue = object_name("main", &["queue"]);
    refuses(
        &mut db.writer().1,
        &format!("DELETE FROM member; DELETE FROM {queue}"),
        "has_admin",
    );
}

#[test]
fn verify_notices_damage_and_install_repairs_it() {
    let db = Fixture::new(ORDERS, &format!("{ORDER_TABLES}; {FOREIGN_KEYS}"));
    let update = object_name("main", &["update", "line"]);
    let (judge, queue) = (own(&["judge"]), own(&["queue"]));
    for (damage, expected) in [
        (
            format!("DROP TRIGGER {update} ON line"),
            "on public.line is missing",
        ),
        (
            format!("ALTER TABLE line DISABLE TRIGGER {update}"),
            "on public.line is disabled",
        ),
        (
            format!("ALTER TABLE line ENABLE TRIGGER {update}"),
            "is not ENABLE ALWAYS",
        ),
        (
            format!("ALTER TABLE {queue} DISABLE TRIGGER USER"),
            "is disabled",
        ),
        (
            format!(
                "CREATE OR REPLACE FUNCTION {judge}() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END'"
            ),
            "has been changed",
        ),
        (format!("ALTER FUNCTION {judge} STABLE"), "has been changed"),
        (format!("DROP TABLE {}", own(&["locks"])), "is missing"),
        (
            "ALTER TABLE line DISABLE TRIGGER ALL; ALTER TABLE line ENABLE TRIGGER USER".to_owned(),
            "`order_exists` was left to",
        ),
        (
            "ALTER TABLE orders DROP CONSTRAINT placed_by".to_owned(),
            "`customer_exists` was left to",
        ),
        (
            "ALTER TABLE line DROP CONSTRAINT line_pkey".to_owned(),
            "`line.key` was left to",
        ),
    ] {
        db.database.admin().run(&damage);
        let problems = db.problems();
        assert!(problems.contains(expected), "{damage}: {problems}");
        db.install(|_| {}).unwrap();
        assert_eq!(db.problems(), "");
    }
    refuses(
        &mut db.database.client(),
        "DELETE FROM customer",
        "customer_exists",
    );
}

#[test]
fn two_specs_keep_apart() {
    let mut db = Fixture::new(ADMINS, &format!("{ADMIN_TABLES}; {JOB_TABLES}"));
    let admins = std::mem::replace(&mut db.plan, plan(JOBS));
    db.install(|options| options.name = "jobs".to_owned())
        .unwrap();
    db.refuses("DELETE FROM member", "has_admin");
    db.plan = admins;
    uninstall(&db);
    db.refuses("DELETE FROM member; UPDATE job SET step = 2", "one_step");
}

#[test]
fn old_violations_are_tolerated_until_they_are_repaired() {
    let broken = "INSERT INTO orders VALUES (2, 9, 3); INSERT INTO line VALUES (2, 2, 4)";
    let mut db = Fixture::bare(ORDERS, &format!("{ORDER_TABLES}; {broken}"));
    assert_eq!(
        db.install(|options| options.allow_existing = true)
            .unwrap()
            .tolerated
            .len(),
        2
    );
    assert_eq!(db.problems(), "");
    db.accepts("UPDATE line SET amount = 5 WHERE id = 2");
    db.accepts("DELETE FROM orders WHERE id = 2; INSERT INTO orders VALUES (2, 9, 3)");
    db.refuses(
        "UPDATE orders SET customer_id = 8 WHERE id = 2",
        "customer_exists",
    );
    db.refuses("UPDATE line SET amount = 6 WHERE id = 1", "total_matches");
    let another = "DELETE FROM orders WHERE id = 2; INSERT INTO orders VALUES (3, 9, 5); UPDATE line SET order_id = 3 WHERE id = 2";
    db.refuses(another, "customer_exists");
    db.accepts("UPDATE orders SET total = 5");
    db.refuses("UPDATE line SET amount = 6 WHERE id = 2", "total_matches");
}

#[test]
fn a_tolerated_pair_stays_old_when_another_row_arrives() {
    let spec = "relation t (a: int, b: int?); view v(a, b) = { r.a, r.b for r in t };
        constraint apart: forall x in v, y in v where x.b = y.b: x.a = y.a;";
    let mut db = Fixture::bare(
        spec,
        "CREATE TABLE t (a int NOT NULL, b int); INSERT INTO t VALUES (1, 1), (2, 1)",
    );
    db.install(|options| options.allow_existing = true).unwrap();
    db.accepts("INSERT INTO t VALUES (3, NULL)");
    db.refuses("INSERT INTO t VALUES (3, 1)", "apart");
}

#[test]
fn install_waits_for_a_writer_and_sees_its_rows() {
    let db = Fixture::bare(ADMINS, ADMIN_TABLES);
    let mut writer = db.database.client();
    writer.run("BEGIN; DELETE FROM member");
    let (database, plan) = (&db.database, &db.plan);
    std::thread::scope(|scope| {
        let installing = scope.spawn(|| open(database, plan).install(&Options::default()));
        await_waiter(database);
        // This needs the table that the installation has locked already.
        writer.run("INSERT INTO org VALUES (2); COMMIT");
        assert!(matches!(
            installing.join().unwrap(),
            Err(Error::Violated(_))
        ));
    });
}

#[test]
fn a_snapshot_from_before_the_installation_must_start_again() {
    let mut db = Fixture::bare(
        ADMINS,
        &format!("{ADMIN_TABLES}; UPDATE member SET role = 'admin'"),
    );
    let mut late = db.database.client();
    late.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1");
    db.accepts("DELETE FROM member WHERE id = 1");
    db.install(|_| {}).unwrap();
    assert_eq!(
        late.execute("DELETE FROM member WHERE id = 2; COMMIT")
            .unwrap_err()
            .code,
        "40001"
    );
}
