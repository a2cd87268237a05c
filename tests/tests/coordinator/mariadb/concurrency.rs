//! The coordinator beside direct writers, beside itself, and beside a server that it has stopped hearing from.

use std::sync::{Arc, Barrier};
use std::thread;
use std::time::Duration;

use tenet_coordinator::faults::Point;
use tenet_coordinator::site::Address;
use tenet_coordinator::{Coordinator, Isolation, Outcome, Settings};
use tenet_tests::conformance::Race;
use tenet_tests::servers::{Kind, Proxy};

use super::{alone, assert_has, assert_verdicts, factories};
use crate::fixture::{Sites, verdict};
use crate::pause::{Paused, impatient};

/// The rule is left to a foreign key, so the coordinator takes no lock row for it.
const NATIVE: Race = Race {
    name: "an orphan under a foreign key",
    tables:
        "CREATE TABLE parent (id int PRIMARY KEY);
             CREATE TABLE child (id int PRIMARY KEY, parent_id int NOT NULL REFERENCES parent (id))",
    ..Race::ALL[3]
};

/// Waits until a transaction waits for a row of the first site.
fn until_blocked(sites: &Sites, is_over: impl Fn() -> bool) {
    let database = &sites.databases[0];
    let (mut admin, table) = (database.admin(), format!("of table `{}`.", database.name));
    while !is_over() {
        let status = admin
            .rows("SHOW ENGINE INNODB STATUS")
            .remove(0)
            .remove(2)
            .unwrap();
        let mut transactions = status.split("---TRANSACTION").skip(1);
        if transactions.any(|it| it.contains("LOCK WAIT") && it.contains(&table)) {
            return;
        }
        thread::sleep(Duration::from_millis(2));
    }
}

/// A direct writer has been checked and has yet to commit, when the coordinator makes the other write.
fn follow_a_direct_writer(sites: &Sites, [direct, coordinated]: &[String; 2]) -> String {
    let coordinator = sites.coordinator_with(|it| {
        it.lock_timeout = Duration::from_secs(100);
        (it.statement_timeout, it.idle_timeout) = (it.lock_timeout, it.lock_timeout * 2);
    });
    let mut client = sites.client("main");
    // At this level no gap locks come to the help of the lock rows.
    client.run("SET TRANSACTION ISOLATION LEVEL READ COMMITTED");
    client.run(&format!("SET foreign_key_checks = 0; BEGIN; {direct}"));
    thread::scope(|scope| {
        let second = scope.spawn(|| coordinator.submit(&sites.steps(&[("main", coordinated)])));
        until_blocked(sites, || second.is_finished());
        client.run("COMMIT");
        verdict(second.join().unwrap())
    })
}

/// The coordinator has checked and has yet to commit, when a direct writer with an old snapshot makes the other write.
fn precede_a_direct_writer(sites: &Sites, [coordinated, direct]: &[String; 2]) {
    let first = Paused::at(sites, Point::Checked, sites.steps(&[("main", coordinated)]));
    let mut client = sites.client("main");
    client.run("SET foreign_key_checks = 0, innodb_lock_wait_timeout = 0");
    client.run("START TRANSACTION WITH CONSISTENT SNAPSHOT");
    assert_has(client.execute(direct).unwrap_err(), "Lock wait timeout");
    assert_eq!(first.finish(), "accepted");
    assert_eq!(
        client.execute(direct).unwrap_err().code,
        "23514",
        "{direct}"
    );
    client.run("ROLLBACK");
}

#[test]
fn the_coordinator_and_a_direct_writer_never_break_a_rule_together() {
    for race in Race::ALL.into_iter().chain([NATIVE]) {
        let (sites, mut round) = (alone(race.spec, race.tables), 0);
        let mut writes = |first: usize| {
            round += 1;
            let fill = |sql: &str| sql.replace('#', &round.to_string());
            let rows = fill(race.rows);
            let steps = Vec::from_iter(rows.split(';').map(|sql| ("main", sql)));
            sites.coordinator().submit(&sites.steps(&steps)).unwrap();
            [first, 1 - first].map(|it| fill(race.writes[it]))
        };
        let is_native = race.name == NATIVE.name;
        for first in [0, 1] {
            precede_a_direct_writer(&sites, &writes(first));
            let found = follow_a_direct_writer(&sites, &writes(first));
            assert_has(found, "rejected");
        }
        assert_eq!(sites.broken(), [""; 0], "{}", race.name);

        // In those two, the rows that the direct writer has touched stop the coordinator anyway.
        if !is_native && race.name != "the last admin" {
            // Rows of this engine hold no locks.
            sites
                .client("main")
                .run("ALTER TABLE tenet_main_locks ENGINE = MEMORY");
            assert_eq!(
                follow_a_direct_writer(&sites, &writes(1)),
                "accepted",
                "{}",
                race.name
            );
            assert_eq!(sites.broken().len(), 1, "{}", race.name);
        }
    }
}

#[test]
fn constraint_locks_at_the_home_hold_back_only_what_conflicts() {
    let sites = Sites::new(
        "site a, b; relation parent at a (id: int); relation child at b (id: int, parent: int);
         constraint known: forall c in child: exists p in parent: p.id = c.parent;",
        &[Kind::Mariadb; 2],
        &[
            "CREATE TABLE parent (id int PRIMARY KEY); INSERT INTO parent VALUES (1), (2)",
            "CREATE TABLE child (id int PRIMARY KEY, parent int NOT NULL)",
        ],
    );
    let request = sites.request(Some("one"), "insert child 1, 1");
    let (first, other) = (
        Paused::at(&sites, Point::HomePrepared, request),
        impatient(&sites),
    );
    let cases = [
        ("delete parent id=1", "retry"),
        ("insert child 2, 1", "accepted"),
        ("delete parent id=2", "accepted"),
    ];
    assert_verdicts(&sites, &other, &cases);
    assert_eq!(other.outcome("one").unwrap(), Outcome::Pending);
    assert_eq!(other.outcome("ONE").unwrap(), Outcome::Unknown);
    assert_eq!(first.finish(), "accepted");
    assert_eq!(other.outcome("one").unwrap(), Outcome::Accepted);

    assert_eq!(other.recover().pruned, 0);
    let forgetful = sites.coordinator_with(|it| it.retention = Duration::ZERO);
    assert_eq!(forgetful.recover().pruned, 2);
    assert_eq!(other.outcome("one").unwrap(), Outcome::Unknown);

    let lead = other.lead().unwrap();
    assert!(lead.is_some() && forgetful.lead().unwrap().is_none());
}

#[test]
fn capturing_holds_nobody_up() {
    let sites = alone(
        "relation t (id: int);",
        "CREATE TABLE t (id int PRIMARY KEY)",
    );
    for (level, start) in [
        (Isolation::ReadCommitted, 10),
        (Isolation::Serializable, 20),
    ] {
        let insert = |id: i32| sites.changes(&format!("insert t {}", start + id)).remove(0);
        let begin = |coordinator: &Coordinator, id| {
            let mut transaction = coordinator.begin(None, level).unwrap();
            transaction.change(&insert(id)).unwrap();
            transaction
        };
        let meeting = Arc::new(Barrier::new(2));
        let before = begin(&sites.coordinator(), 1);
        let middle = sites.coordinator_with(|it| {
            let meeting = meeting.clone();
            it.hook = Some(Arc::new(move |point| {
                if point == Point::Checked {
                    meeting.wait();
                    meeting.wait();
                }
            }));
        });
        // The captured rows of the others lie on both sides of its own.
        let (middle, after) = (begin(&middle, 2), begin(&sites.coordinator(), 3));
        let middle = thread::spawn(|| middle.commit());
        meeting.wait();
        for (mut transaction, id) in [(before, 4), (after, 5)] {
            transaction.change(&insert(id)).unwrap();
            transaction.commit().unwrap();
        }
        let mut direct = sites.client("main");
        direct
            .run("SET innodb_lock_wait_timeout = 0; SET TRANSACTION ISOLATION LEVEL SERIALIZABLE");
        direct.run(&format!("INSERT INTO t VALUES ({start})"));
        meeting.wait();
        middle.join().unwrap().unwrap();
    }
    assert_eq!(sites.client("main").value("SELECT count(*) FROM t"), "12");
}

#[test]
fn the_server_lets_go_of_a_coordinator_that_hangs() {
    let sites = Arc::new(factories());
    let (meanwhile, rescuer) = (sites.clone(), sites.coordinator());
    let hung = sites.coordinator_with(|it| {
        it.idle_timeout = Duration::from_secs(2);
        it.hook = Some(Arc::new(move |point| {
            let mut hq = meanwhile.client("hq");
            while point == Point::HomePrepared && hq.value("SELECT count(*) FROM r3") == "0" {
                rescuer.recover();
            }
        }));
    });
    assert_verdicts(
        &sites,
        &hung,
        &[("insert r1 1, null; insert r3 1", "accepted")],
    );
    assert_eq!(sites.client("london").value("SELECT count(*) FROM r1"), "1");
}

#[test]
fn a_server_that_hangs_does_not_hang_the_coordinator() {
    let sites = alone(
        "relation t (id: int);",
        "CREATE TABLE t (id int PRIMARY KEY)",
    );
    let port = Kind::Mariadb.port();
    let proxy = Proxy::new(port, Duration::ZERO);
    let url = sites.databases[0]
        .url()
        .replace(&format!(":{port}/"), &format!(":{}/", proxy.port));
    let mut settings = Settings::default();
    settings.lock_timeout = Duration::from_secs(1);
    settings.statement_timeout = Duration::from_secs(2);
    settings.idle_timeout = Duration::from_secs(3);
    let coordinator =
        Coordinator::connect(sites.plan.clone(), &[Address::new(url)], settings).unwrap();
    let mut transaction = coordinator.begin(None, Isolation::ReadCommitted).unwrap();
    transaction.change(&sites.changes("insert t 1")[0]).unwrap();
    proxy.fall_silent();
    assert_has(verdict(transaction.commit()), "retry");
    // This waits until the server has ended the transaction.
    sites.client("main").run("INSERT INTO t VALUES (1)");
}

#[test]
fn nothing_is_installed_over_a_transaction_in_doubt() {
    let sites = factories();
    let dying = sites.coordinator_with(|it| {
        it.hook = Some(Arc::new(|point| assert_ne!(point, Point::HomePrepared)));
    });
    let request = sites.request(None, "insert r1 1, null; insert r3 1");
    thread::spawn(move || dying.submit(&request))
        .join()
        .unwrap_err();
    assert_has(
        sites.install(|_| ()).unwrap_err(),
        "run `tenet recover` first",
    );
    assert_eq!(sites.coordinator().recover().committed, 1);
    assert_eq!(sites.client("hq").value("SELECT count(*) FROM r3"), "1");
}
