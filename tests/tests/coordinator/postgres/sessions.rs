//! Values, locks and waits.

use std::time::Duration;

use tenet_coordinator::faults::Point;
use tenet_coordinator::site::Address;
use tenet_coordinator::{Coordinator, Isolation, Settings};
use tenet_tests::servers::Proxy;

use super::*;
use crate::fixture::verdict;
use crate::pause::{Paused, impatient};

#[test]
fn values_survive_writing_capture_and_checks_whatever_the_database_defaults_to() {
    let columns = "(a: int, b: decimal, c: float, d: text, e: text, f: bool, g: date, h: timestamp, i: timestamp, j: uuid)";
    let equal = Vec::from_iter(('a'..='j').map(|it| format!("x.{it} = y.{it}"))).join(" and ");
    let spec = format!(
        "site one, two; relation child at one {columns}; relation parent at two {columns};
         constraint known: forall x in child: exists y in parent: {equal};"
    );
    let defaults = "DO $$ BEGIN EXECUTE format('ALTER DATABASE %1$I SET extra_float_digits = -5; \
        ALTER DATABASE %1$I SET datestyle = german; ALTER DATABASE %1$I SET standard_conforming_strings = off; \
        ALTER DATABASE %1$I SET default_transaction_isolation = serializable', current_database()); END $$";
    let child = format!(
        "{defaults}; CREATE TYPE mood AS ENUM ('calm'); CREATE TABLE child (a smallint, b numeric, c float8, \
         d varchar(6), e mood, f bool, g date, h timestamp, i timestamptz, j uuid)"
    );
    let parent = format!(
        "{defaults}; CREATE TABLE parent (a bigint, b int, c numeric, \
         d char(9), e text, f bool, g date, h timestamptz, i timestamp, j uuid)"
    );
    let sites = Sites::new(&spec, &BOTH, &[&child, &parent]);
    let coordinator = sites.coordinator();
    let send = |script: String| verdict(coordinator.submit(&sites.request(None, &script)));
    let row = "-7, 2.00, 0.30000000000000004, é\\'\", calm, true, 0987-02-03, 2024-03-01 09:00:00.000001, \
        2024-03-01T09:00:00+01:00, 123e4567-e89b-12d3-a456-426614174000";

    assert_eq!(send(format!("insert child {row}")), "rejected known");
    assert_eq!(send(format!("insert parent {row}")), "accepted");
    assert_eq!(send(format!("insert child {row}")), "accepted");
    assert_eq!(send("delete parent e=calm".to_owned()), "rejected known");
    assert_eq!(sites.broken(), [""; 0]);
    let mut reading = coordinator.begin(None, Isolation::ReadCommitted).unwrap();
    for name in ["child", "parent"] {
        let relation = sites.plan.relation_named(name).unwrap();
        let written = tenet_tests::example::row(sites.plan.relation(relation), row);
        assert_eq!(reading.select(relation, &[]).unwrap(), [written]);
    }

    // Nothing is cut or rounded to fit.
    assert_has(
        &send("update child a=-7 set d=too much".to_owned()),
        "too long",
    );
    assert_has(&send("update parent a=-7 set b=2.5".to_owned()), "2.5");
}

#[test]
fn a_transaction_with_more_keys_than_the_server_has_locks_takes_the_whole_rule() {
    let sites = shop_with("", "INSERT INTO product SELECT generate_series(4, 15000)");
    let sell = "INSERT INTO sale SELECT i, i FROM generate_series(2, 300) AS i";
    let paused = Paused::at(&sites, Point::Locked, sites.steps(&[("shop", sell)]));
    let held = "SELECT count(*) FROM pg_locks JOIN pg_database AS d ON d.oid = database \
        WHERE locktype = 'advisory' AND datname = current_database()";
    assert_eq!(sites.client("shop").value(held), "1");
    let withdraw = sites.request(None, "delete product nr=300");
    assert_has(&verdict(impatient(&sites).submit(&withdraw)), "retry");
    assert_eq!(paused.finish(), "accepted");

    let sell = "INSERT INTO sale SELECT i, i FROM generate_series(301, 15000) AS i";
    let patient = sites.coordinator_with(|it| {
        it.statement_timeout = Duration::from_secs(100);
        it.idle_timeout = Duration::from_secs(150);
    });
    let accepted = patient.submit(&sites.steps(&[("shop", sell)]));
    assert_eq!(accepted.unwrap().locks, 14_700);
}

#[test]
fn a_server_that_falls_silent_is_given_up() {
    let sites = shop();
    let port = Kind::Postgres.port();
    let proxy = Proxy::new(port, Duration::ZERO);
    let mut addresses = sites.addresses();
    let url = sites.databases[1]
        .url()
        .replace(&format!(":{port}/"), &format!(":{}/", proxy.port));
    addresses[1] = Address::new(url);
    let mut settings = Settings::default();
    settings.statement_timeout = Duration::from_secs(2);
    let coordinator = Coordinator::connect(sites.plan.clone(), &addresses, settings).unwrap();

    let mut transaction = coordinator.begin(None, Isolation::ReadCommitted).unwrap();
    for change in sites.changes("insert sale 2, 4, open; insert product 4, 1") {
        transaction.change(&change).unwrap();
    }
    proxy.fall_silent();
    let found = verdict(transaction.commit());
    assert!(
        found.starts_with("retry") && found.contains("did not answer"),
        "{found}"
    );
    assert_eq!(sites.client("shop").value("SELECT count(*) FROM sale"), "1");
}

#[test]
fn connections_that_the_server_has_closed_are_replaced() {
    let sites = shop();
    let coordinator = sites.coordinator();
    for id in 2..4 {
        let sell = sites.request(None, &format!("insert sale {id}, 1, open"));
        assert_eq!(verdict(coordinator.submit(&sell)), "accepted");
        for database in &sites.databases {
            database.admin().run(
                "SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity \
                 WHERE datname = current_database() AND application_name = 'tenet'",
            );
        }
    }
}
