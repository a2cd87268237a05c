//! Installing, upgrading, verifying and uninstalling what coordinators use.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tenet_coordinator::site::{Access, Address};
use tenet_coordinator::{Database, Options, Outcome};
use tenet_sql::postgres::Postgres;
use tenet_sql::{Target, guard_nulls, object_name};
use tenet_tests::servers::own_postgres;

use super::*;
use crate::fixture::verdict;

#[test]
fn an_upgrade_keeps_the_decisions_and_shuts_out_old_coordinators() {
    let mut sites = shop();
    let old = sites.coordinator();
    let first = sites.request(Some("é first"), "insert sale 2, 2, open");
    assert!(!old.submit(&first).unwrap().repeated);

    sites.plan = Arc::new(compile(&SPEC.replace("= 'open'", "!= 'draft'")));
    assert_has(
        &sites.open()[0].verify("main").unwrap().concat(),
        "the spec has changed",
    );
    let sites = sites.installed();
    let unlawful = sites.request(None, "insert sale 3, 9, done");
    assert_has(&verdict(old.submit(&unlawful)), "installed anew");
    let new = sites.coordinator();
    assert_eq!(verdict(new.submit(&unlawful)), "rejected stocked");
    assert_eq!(new.outcome("é first").unwrap(), Outcome::Accepted);
    assert!(new.submit(&first).unwrap().repeated);

    sites.open()[0].uninstall(&Options::default()).unwrap();
    let left = "SELECT (SELECT count(*) FROM pg_class WHERE relname ~ '^tenet') \
        + (SELECT count(*) FROM pg_proc WHERE proname ~ '^tenet')";
    assert_eq!(sites.client("shop").value(left), "0");
}

#[test]
fn an_upgrade_gets_its_turn_among_busy_coordinators() {
    let sites = shop();
    let (coordinator, is_done) = (sites.coordinator(), AtomicBool::new(false));
    let slow = sites.steps(&[("shop", "UPDATE sale SET note = pg_sleep(0.01)::text")]);
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                while !is_done.load(Ordering::SeqCst) {
                    _ = coordinator.submit(&slow);
                }
            });
        }
        let installed = sites.install(|_| {});
        is_done.store(true, Ordering::SeqCst);
        installed.unwrap();
    });
    assert_eq!(verdict(coordinator.submit(&slow)), "accepted");
}

#[test]
fn verify_notices_damage_to_guards_and_to_the_coordinators_objects() {
    let sites = shop();
    let guard = object_name("main", &["gate", "delete", "product"]);
    for (damage, expected) in [
        (
            format!("DROP TRIGGER {guard} ON product"),
            "on public.product is missing",
        ),
        (
            format!("ALTER TABLE {} DISABLE ROW LEVEL SECURITY", own("secret")),
            "has been changed",
        ),
        (
            format!(
                "DROP INDEX tenet_main.{}",
                object_name("main", &["decisions", "id"])
            ),
            "is missing",
        ),
    ] {
        sites.client("depot").run(&damage);
        assert_has(&sites.open()[1].verify("main").unwrap().concat(), expected);
        sites.install(|_| {}).unwrap();
        assert_eq!(sites.open()[1].verify("main").unwrap(), [""; 0]);
    }
    // As after a restore of the schema alone.
    sites
        .client("depot")
        .run(&format!("DELETE FROM {}", own("secret")));
    assert_eq!(verdict(sites.send("delete product nr=2")), "accepted");
}

#[test]
fn tables_that_triggers_cannot_guard_are_refused_if_a_rule_reads_them() {
    for (depot, expected) in [
        (
            "CREATE VIEW product AS SELECT 1 AS nr, 1 AS price".to_owned(),
            "is a view",
        ),
        (
            format!("{DEPOT}; CREATE TABLE special () INHERITS (product)"),
            "inherit from",
        ),
        (
            format!(
                "{DEPOT}; ALTER TABLE product ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY"
            ),
            "row-level security",
        ),
    ] {
        let sites = Sites::uninstalled(compile(SPEC), &BOTH, &[SHOP, &depot]);
        assert_has(&sites.install(|_| {}).unwrap_err().to_string(), expected);
    }
    let unread = alone("relation v (a: int);", "CREATE VIEW v AS SELECT 1 AS a");
    assert_eq!(unread.open()[0].verify("main").unwrap(), [""; 0]);
}

#[test]
fn only_several_sites_need_prepared_transactions() {
    let server = own_postgres(&["max_prepared_transactions=0"]);
    let url = |database| format!("postgres://postgres@127.0.0.1:{}/{database}", server.port);
    let urls = ["postgres", "template1"].map(url);
    Client::connect(&urls[0]).run(SHOP);
    Client::connect(&urls[1]).run(DEPOT);
    let install = |spec| {
        let plan = compile(spec);
        let open = |site: usize| {
            Database::open(
                &plan,
                site.into(),
                &Address::new(&urls[site]),
                Access::Write,
            )
            .unwrap()
        };
        let mut databases = Vec::from_iter((0..plan.sites.len()).map(open));
        tenet_coordinator::install(&plan, &mut databases, &Options::default())
    };
    let refusal = install(SPEC).unwrap_err().to_string();
    assert_has(
        &refusal,
        "ALTER SYSTEM SET max_prepared_transactions = 100, and restart",
    );
    install("relation sale (id: int, key (id));").unwrap();
}

#[test]
fn scripts_for_migrations_serve_coordinators_too() {
    let spec = SPEC.replace("s.state", "lower(s.state)");
    let sites = Sites::uninstalled(compile(&spec), &BOTH, &[SHOP, DEPOT]);
    for (site, database) in sites.databases.iter().enumerate() {
        let plan = guard_nulls(&sites.plan, site.into(), None);
        let compiled = Target::new(&plan, site.into()).compile(&Postgres);
        database.client().run(&compiled.unwrap().script.text);
        assert_eq!(sites.open()[site].verify("main").unwrap(), [""; 0]);
    }
    let mut shop = sites.client("shop");
    shop.run("INSERT INTO sale VALUES (2, 9, 'draft')");
    is_sent_to_the_coordinator(&mut shop, "INSERT INTO sale VALUES (3, 1, 'OPEN')");
    assert_eq!(
        verdict(sites.send("update sale id=2 set state=Open")),
        "rejected stocked"
    );
    assert_eq!(verdict(sites.send("insert sale 3, 1, OPEN")), "accepted");
}
