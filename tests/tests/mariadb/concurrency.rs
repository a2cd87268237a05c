//! Writers beside each other, and beside an installation.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use tenet_coordinator::Error;
use tenet_tests::conformance::{self, Isolation, Race, plan};
use tenet_tests::servers::{Client, Kind};

use crate::{Shop, VOUCHER_TABLES, VOUCHERS};

/// Waits until some connection to the client's database waits for a table.
fn until_blocked(client: &mut Client, is_over: impl Fn() -> bool) {
    let waiting = "SELECT count(*) FROM information_schema.PROCESSLIST \
                   WHERE DB = DATABASE() AND STATE LIKE '%metadata lock%'";
    while client.value(waiting) == "0" && !is_over() {
        thread::sleep(Duration::from_millis(5));
    }
}

#[test]
fn a_transaction_that_began_before_the_installation_is_validated() {
    let Shop {
        database,
        plan,
        mut client,
    } = Shop::new(VOUCHER_TABLES, VOUCHERS);
    client.run("BEGIN; INSERT INTO redemption (voucher_id) VALUES (1), (1)");
    thread::scope(|scope| {
        let installer = scope.spawn(|| conformance::install(&database, &plan));
        until_blocked(&mut database.admin(), || installer.is_finished());
        client.run("COMMIT");
        assert!(matches!(installer.join().unwrap(), Err(Error::Violated(_))));
    });
}

#[test]
fn no_write_slips_through_while_upgrading() {
    let Shop {
        database,
        mut client,
        ..
    } = Shop::guarded(VOUCHER_TABLES, VOUCHERS);
    let is_done = AtomicBool::new(false);
    thread::scope(|scope| {
        let writer = scope.spawn(|| {
            let mut codes = std::collections::BTreeSet::new();
            while !is_done.load(Ordering::Relaxed) {
                let outcome = client.execute("INSERT INTO redemption (voucher_id) VALUES (1), (1)");
                codes.insert(outcome.map_or_else(|error| error.code, |()| "accepted".to_owned()));
            }
            codes
        });
        let upgrades = [9, 9, 8, 7, 7, 6].map(|most| {
            let spec =
                format!("{VOUCHERS} constraint modest: forall v in voucher: v.max_uses < {most};");
            conformance::install(&database, &plan(&spec)).map(drop)
        });
        is_done.store(true, Ordering::Relaxed);
        assert_eq!(upgrades.into_iter().find(Result::is_err), None);
        assert_eq!(Vec::from_iter(writer.join().unwrap()), ["23514"]);
    });
}

#[test]
fn inserts_under_one_key_queue_without_deadlock() {
    let mut shop = Shop::new(VOUCHER_TABLES, VOUCHERS);
    shop.install(|it| it.create_indexes = true).unwrap();
    shop.client
        .run("UPDATE voucher SET max_uses = 100 WHERE id = 1");
    thread::scope(|scope| {
        for level in [Isolation::ALL, Isolation::ALL].concat() {
            let mut client = shop.database.client();
            scope.spawn(move || {
                for _ in 0..25 {
                    client.run(&level.begin(Kind::Mariadb));
                    if let Err(error) =
                        client.execute("INSERT INTO redemption (voucher_id) VALUES (1)")
                    {
                        assert_eq!(error.code, "23514", "{error}");
                    }
                    client.run("COMMIT");
                }
            });
        }
    });
    assert_eq!(shop.client.value("SELECT count(*) FROM redemption"), "100");
}

#[test]
fn writers_that_cannot_conflict_do_not_wait() {
    let race = Race::ALL
        .into_iter()
        .find(|race| race.name == "an orphan")
        .unwrap();
    let mut shop = Shop::new(race.tables, race.spec);
    shop.client.run("INSERT INTO parent SELECT seq FROM seq_1_to_100; INSERT INTO child SELECT seq, seq FROM seq_1_to_50");
    shop.install(|it| it.create_indexes = true).unwrap();
    let stripe = |client: &mut Client| client.value("SELECT CONNECTION_ID() % 8");
    let taken = stripe(&mut shop.client);
    let mut others = std::iter::repeat_with(|| shop.database.client());
    let mut other = others
        .find_map(|mut client| (stripe(&mut client) != taken).then_some(client))
        .unwrap();

    shop.client.run("BEGIN; INSERT INTO child VALUES (101, 1)");
    other.run("SET innodb_lock_wait_timeout = 0; INSERT INTO child VALUES (102, 1); DELETE FROM parent WHERE id = 70");
}

/// A search that read the second writer's snapshot would miss what the first has committed.
#[test]
fn views_are_read_afresh_in_every_query_block() {
    crate::suite().race(Race {
        name: "a node cut off from its root",
        spec: "relation node (id: int); relation edge (source: int, target: int);
               view rooted(id) = { n.id for n in node where n.id % 10 = 0 }
                 union { e.target for e in edge, r in rooted where e.source = r.id };
               constraint has_root: forall n in node: exists r in rooted: r.id = n.id;",
        tables: "CREATE TABLE node (id int PRIMARY KEY);
                 CREATE TABLE edge (source int NOT NULL, target int NOT NULL, PRIMARY KEY (source, target))",
        rows: "INSERT INTO node VALUES (#0), (#3); INSERT INTO edge VALUES (#0, #1), (#0, #2), (#1, #3), (#2, #3)",
        writes: ["DELETE FROM edge WHERE source = #1 AND target = #3", "DELETE FROM edge WHERE source = #0 AND target = #2"],
    });
}
