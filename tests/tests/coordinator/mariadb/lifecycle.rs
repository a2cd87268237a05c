//! Upgrading, verifying and uninstalling, with coordinators about.

use std::sync::Arc;

use tenet_coordinator::{Isolation, Options, Outcome};

use super::{FACTORIES, assert_has, assert_verdicts, factories};
use crate::fixture::{Sites, compile, verdict};

fn faults(sites: &Sites) -> String {
    let mut databases = sites.open();
    let faults = databases
        .iter_mut()
        .flat_map(|it| it.verify("main").unwrap());
    Vec::from_iter(faults).join("\n")
}

#[test]
fn an_upgrade_keeps_the_decisions_and_fences_the_old_coordinators() {
    let mut sites = factories();
    let old = sites.coordinator();
    let request = sites.request(Some("first"), "insert r1 1, null; insert r3 1");
    old.submit(&request).unwrap();
    sites.install(|_| ()).unwrap();
    assert_verdicts(
        &sites,
        &old,
        &[("insert r1 2, null; insert r3 2", "accepted")],
    );

    // It has begun at Paris, and holds no lock on a table there.
    let mut straddler = old.begin(None, Isolation::ReadCommitted).unwrap();
    let step = |sql| tenet_coordinator::Step::new(1.into(), sql, Vec::new());
    straddler.execute(&step("SELECT 1")).unwrap();
    let stricter =
        format!("{FACTORIES} constraint rare: forall b in r2: exists c in r3: c.nr = b.nr;");
    sites.plan = Arc::new(compile(&stricter));
    sites.install(|_| ()).unwrap();
    assert_has(
        straddler
            .execute(&step("INSERT INTO r2 VALUES (7)"))
            .unwrap_err(),
        "\"rare\"",
    );

    let stale = old.submit(&sites.request(None, "insert r2 7"));
    assert_has(verdict(stale), "the installation has changed");
    let new = sites.coordinator();
    assert_eq!(new.outcome("first").unwrap(), Outcome::Accepted);
    assert!(new.submit(&request).unwrap().repeated);
    assert_verdicts(&sites, &new, &[("insert r2 7", "rejected rare")]);
    assert_eq!(faults(&sites), "");

    for mut database in sites.open() {
        database.uninstall(&Options::default()).unwrap();
    }
    assert_eq!(sites.client("london").rows("SHOW TABLES").len(), 1);
}

#[test]
fn verify_notices_a_lost_guard_and_installing_mends_it() {
    let sites = factories();
    let (mut hq, coordinator) = (sites.client("hq"), sites.coordinator());
    let mut trigger = |table: &str, event: &str| {
        hq.value(&format!(
            "SELECT TRIGGER_NAME FROM information_schema.TRIGGERS WHERE EVENT_OBJECT_SCHEMA = DATABASE() \
             AND EVENT_OBJECT_TABLE = '{table}' AND EVENT_MANIPULATION = '{event}'"
        ))
    };
    let (guard, door) = (
        trigger("r3", "DELETE"),
        trigger("tenet_main_changes", "INSERT"),
    );
    hq.run(&format!(
        "DROP TRIGGER {guard}; DROP TRIGGER {door}; DROP TABLE tenet_main_decisions"
    ));
    let found = faults(&sites);
    assert_has(&found, &format!("`{guard}` on `r3` is missing"));
    assert_has(
        &found,
        &format!("`{door}` on `tenet_main_changes` is missing"),
    );
    assert_has(&found, "`tenet_main_decisions` is missing");

    // The secret is a new one now.
    sites.install(|_| ()).unwrap();
    assert_eq!(faults(&sites), "");
    assert_verdicts(
        &sites,
        &coordinator,
        &[("insert r1 1, null; insert r3 1", "accepted")],
    );
    assert_eq!(hq.execute("DELETE FROM r3").unwrap_err().code, "42501");
}
