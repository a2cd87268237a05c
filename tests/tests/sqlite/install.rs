//! Installing, verifying and uninstalling.

use tenet_coordinator::{Error, Options};
use tenet_tests::conformance::plan;

use crate::fixture::{ADMIN_TABLES, ADMINS, Fixture, VETO, emit};

const ONE_ORG: &str = "constraint one_org: count(o for o in org) <= 1;";

#[test]
fn the_script_reads_well() {
    let spec = "relation org (id: int); relation member (org_id: int?);
constraint known \"A member's org exists\": forall m in member: exists o in org: o.id = m.org_id;";
    insta::with_settings!({
        snapshot_path => "../../../snapshots/sqlite",
        prepend_module_to_snapshot => false,
        omit_expression => true,
    }, { insta::assert_snapshot!("script", format!("{spec}\n\n{}", emit(&plan(spec), false).unwrap())) });
}

#[test]
fn installing_repeats_upgrades_and_leaves_no_trace() {
    let mut admins = Fixture::bare(&format!("{ADMINS} {ONE_ORG}"), ADMIN_TABLES);
    let before = admins.schema();
    let first = admins
        .install(|options| options.create_indexes = true)
        .unwrap();
    assert!(
        first.script.indexes[0].ends_with(r#"ON "member" ("org_id")"#),
        "{:?}",
        first.script.indexes
    );
    let installed = admins.schema();
    assert_eq!(admins.install(|_| {}).unwrap().script.indexes, [""; 0]);
    assert_eq!(admins.schema(), installed);

    let second_org = "BEGIN; INSERT INTO org (id) VALUES (2); INSERT INTO member VALUES (3, 2, 'admin', 'c'); COMMIT";
    admins.refuses(second_org, VETO);
    admins.plan = plan(ADMINS);
    assert!(admins.problems().contains("left from another spec"));
    assert_eq!(admins.install(|_| {}).unwrap().dropped, ["one_org"]);
    admins.accepts(second_org);
    assert_eq!(admins.problems(), "");

    admins.accepts("DROP TABLE tenet_main_installation");
    admins.site().uninstall(&Options::default()).unwrap();
    assert_eq!(admins.schema(), before);
}

#[test]
fn installations_keep_apart() {
    let mut admins = Fixture::new(ADMINS, ADMIN_TABLES);
    admins.plan = plan(&format!("relation org (id: int); {ONE_ORG}"));
    let mut other = Options::default();
    other.name = "main2".to_owned();
    admins.site().install(&other).unwrap();
    assert_eq!(
        admins
            .run("BEGIN; INSERT INTO org (id) VALUES (2); SELECT rule FROM tenet_main2_violations")
            .0,
        "one_org"
    );
    admins.site().uninstall(&other).unwrap();
    admins.plan = plan(ADMINS);
    assert_eq!(admins.problems(), "");
}

#[test]
fn a_failed_install_changes_nothing() {
    let mut admins = Fixture::new(ADMINS, ADMIN_TABLES);
    let before = admins.schema();
    admins.plan = plan(&format!(
        "{ADMINS} constraint all_admins: forall m in member: m.role = 'admin';"
    ));
    let Err(Error::Violated(offenders)) = admins.install(|options| options.create_indexes = true)
    else {
        panic!("the guest went unnoticed");
    };
    assert!(
        offenders[0].to_string().contains("member(id: 2"),
        "{offenders:?}"
    );
    assert_eq!(admins.schema(), before);

    let long = Fixture::bare(
        "relation t (a: decimal); constraint c: forall x in t: x.a > 0;",
        "CREATE TABLE t (a); INSERT INTO t VALUES (1.0 / 3)",
    );
    assert!(
        long.install(|_| {})
            .unwrap_err()
            .to_string()
            .contains("t.a must hold a decimal")
    );
    assert_eq!(long.schema().len(), 1);
}

#[test]
fn the_script_installs_all_or_nothing_in_the_shell() {
    let script = emit(&plan(ADMINS), false).unwrap();
    for (damage, reason) in [
        ("DELETE FROM member", "existing rows break `has_admin`"),
        ("DROP TABLE member", "no such table"),
        ("ALTER TABLE member DROP COLUMN role", "no such column"),
        (
            &emit(&plan(&format!("{ADMINS} {ONE_ORG}")), false).unwrap(),
            "other rules are installed",
        ),
    ] {
        let admins = Fixture::bare(ADMINS, ADMIN_TABLES);
        admins.accepts(damage);
        let before = admins.schema();
        admins.refuses(&script, reason);
        assert_eq!(admins.schema(), before, "{reason}");
    }
    let admins = Fixture::bare(ADMINS, ADMIN_TABLES);
    admins.accepts(&format!("{script} BEGIN; {script} COMMIT"));
    assert_eq!(admins.problems(), "");
    admins.refuses("DELETE FROM member", VETO);
}

#[test]
fn old_violations_are_tolerated_until_they_are_repaired() {
    let admins = Fixture::bare(
        ADMINS,
        &format!("{ADMIN_TABLES} INSERT INTO org (id) VALUES (2), (3);"),
    );
    let installed = admins
        .install(|options| options.allow_existing = true)
        .unwrap();
    assert_eq!(installed.tolerated[0].count, 2);
    assert_eq!(admins.problems(), "");
    admins.accepts("INSERT INTO member VALUES (3, 2, 'guest', 'c'); UPDATE org SET name = id; DELETE FROM member WHERE id = 3");
    admins.refuses("INSERT INTO org (id) VALUES (4)", VETO);
    admins.refuses(
        "BEGIN; DELETE FROM org WHERE id = 3; DELETE FROM member; COMMIT",
        VETO,
    );
    admins.accepts("INSERT INTO member VALUES (3, 2, 'admin', 'c'); DELETE FROM org WHERE id = 3");
    admins.refuses("DELETE FROM member WHERE id = 3", VETO);
    admins.refuses("INSERT INTO org (id) VALUES (3)", VETO);
}

#[test]
fn verify_notices_the_loss_of_each_object() {
    let admins = Fixture::new(ADMINS, ADMIN_TABLES);
    let ours = admins
        .schema()
        .into_iter()
        .filter(|row| row[1].as_ref().unwrap().starts_with("tenet_"));
    for row in ours {
        let [kind, name] = [0, 1].map(|at| row[at].clone().unwrap());
        admins.database.client().run(&format!("DROP {kind} {name}"));
        assert!(
            admins
                .problems()
                .contains(&format!("{kind} `{name}` is missing")),
            "{name}"
        );
        admins.install(|_| {}).unwrap();
    }
    assert_eq!(admins.problems(), "");
}

#[test]
fn verify_notices_what_would_weaken_the_veto() {
    for (damage, problem) in [
        (
            "ALTER TABLE member RENAME TO old; CREATE TABLE member AS SELECT * FROM old",
            "is not what the spec gives",
        ),
        (
            "BEGIN; PRAGMA defer_foreign_keys = ON; DELETE FROM member; PRAGMA defer_foreign_keys = OFF; COMMIT",
            "a violation of `has_admin` was committed",
        ),
        (
            "CREATE TRIGGER quit AFTER DELETE ON member BEGIN SELECT RAISE(IGNORE); END",
            "`quit` fires before the checks",
        ),
        (
            "PRAGMA foreign_keys = OFF; CREATE TABLE note (org_id REFERENCES org DEFERRABLE INITIALLY DEFERRED); INSERT INTO note VALUES (9)",
            "`note` has a deferred foreign key",
        ),
    ] {
        let admins = Fixture::new(ADMINS, ADMIN_TABLES);
        admins.accepts(damage);
        assert!(admins.problems().contains(problem), "{}", admins.problems());
    }
    let mut admins = Fixture::new(ADMINS, ADMIN_TABLES);
    admins.plan = plan(&ADMINS.replace("'admin'", "'owner'"));
    assert!(admins.problems().contains("is not what the spec gives"));
}
