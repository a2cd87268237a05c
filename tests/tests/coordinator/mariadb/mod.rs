//! The coordinator on MariaDB.

mod concurrency;
mod guards;
mod lifecycle;
mod values;

use tenet_coordinator::Coordinator;
use tenet_tests::servers::Kind::Mariadb;

use crate::fixture::{Sites, compile, verdict};

const FACTORIES: &str = include_str!("../../../../constraints/factories/spec.tenet");

/// Three databases of one server, with London as the home.
fn factories() -> Sites {
    let tables = [
        "CREATE TABLE r1 (nr int NOT NULL, name text)",
        "CREATE TABLE r2 (nr int)",
        "CREATE TABLE r3 (nr int PRIMARY KEY)",
    ];
    Sites::new(FACTORIES, &[Mariadb; 3], &tables)
}

/// One site, at which the coordinator has the rules that triggers cannot enforce.
fn alone(spec: &str, tables: &str) -> Sites {
    let sites = Sites::uninstalled(compile(spec), &[Mariadb], &[tables]);
    let installed = sites.install(|it| (it.delegate, it.create_indexes) = (true, true));
    installed.unwrap_or_else(|error| panic!("{error}"));
    sites
}

/// Submits scripts in turn. Each verdict must start as given.
#[track_caller]
fn assert_verdicts(sites: &Sites, coordinator: &Coordinator, cases: &[(&str, &str)]) {
    for (script, expected) in cases {
        let found = verdict(coordinator.submit(&sites.request(None, script)));
        assert!(found.starts_with(expected), "{script}: {found}");
    }
}

#[track_caller]
fn assert_has(text: impl ToString, part: &str) {
    let text = text.to_string();
    assert!(text.contains(part), "no {part:?} in:\n{text}");
}

#[test]
fn the_factories_get_their_verdicts() {
    let sites = factories();
    let cases = [
        ("insert r1 2, pump; insert r2 2; insert r3 2", "accepted"),
        ("insert r1 3, null", "rejected ic2"),
        ("insert r2 9", "accepted"),
        ("delete r3 nr=2", "rejected ic2"),
        ("update r1 nr=2 set name=valve", "accepted"),
        ("delete r1 nr=2", "accepted"),
        ("delete r2 nr=2", "rejected ic1"),
        ("delete r2 nr=2; delete r3 nr=2", "accepted"),
        ("insert r2 9", "rejected r2.key"),
        ("insert r3 9; insert r3 9", "rejected r3.key"),
        ("insert r3 7; delete r3 nr=7", "accepted"),
        // The branch at the head office prepares with nothing written.
        ("insert r2 5; delete r3 nr=7", "accepted"),
    ];
    assert_verdicts(&sites, &sites.coordinator(), &cases);
    let null = sites.steps(&[("paris", "INSERT INTO r2 VALUES (NULL)")]);
    assert_has(verdict(sites.coordinator().submit(&null)), "cannot be null");

    let all = "SELECT GROUP_CONCAT(nr ORDER BY nr) FROM r2";
    assert_eq!(sites.client("paris").value(all), "5,9");
    for site in ["london", "paris", "hq"] {
        let noted = "SELECT count(*) FROM tenet_main_changes";
        assert_eq!(sites.client(site).value(noted), "0");
    }
}

#[test]
fn rules_about_the_net_change_can_be_delegated() {
    let spec = include_str!("../../../../constraints/job_states/spec.tenet");
    let tables = "CREATE TABLE job (id int PRIMARY KEY, status text NOT NULL);
                  CREATE TABLE step (from_status text NOT NULL, to_status text NOT NULL)";
    let refused = Sites::uninstalled(compile(spec), &[Mariadb], &[tables]).install(|_| ());
    assert_has(
        refused.unwrap_err(),
        "`tenet install --delegate`, then write through `tenet serve`",
    );

    let sites = alone(spec, tables);
    let cases = [
        (
            "insert step new, running; insert step running, done; insert job 1, new",
            "accepted",
        ),
        ("update job id=1 set status=done", "rejected legal_move"),
        (
            "update job id=1 set status=running; update job id=1 set status=done",
            "rejected legal_move",
        ),
        ("update job id=1 set status=RUNNING", "rejected legal_move"),
        (
            "update job id=1 set status=done; update job id=1 set status=running",
            "accepted",
        ),
        ("delete job id=1; insert job 1, new", "rejected legal_move"),
    ];
    assert_verdicts(&sites, &sites.coordinator(), &cases);
    let direct = sites
        .client("main")
        .execute("UPDATE job SET status = 'done'");
    assert_has(direct.unwrap_err(), "\"legal_move\"");
}

#[test]
fn the_ledger_balances_at_the_end() {
    let sites = alone(
        include_str!("../../../../constraints/ledger/spec.tenet"),
        "CREATE TABLE entry (id int PRIMARY KEY);
         CREATE TABLE posting (id int PRIMARY KEY, entry_id int NOT NULL, amount decimal(12, 2) NOT NULL)",
    );
    let cases = [
        (
            "insert entry 1; insert posting 1, 1, 0.10; insert posting 2, 1, 0.2; insert posting 3, 1, -0.30",
            "accepted",
        ),
        (
            "insert entry 2; insert posting 4, 2, 5.00; insert posting 5, 2, -5.01",
            "rejected balanced",
        ),
        ("insert entry 2", "accepted"),
        (
            "update posting id=1 set entry_id=2",
            "rejected balanced append_only",
        ),
        ("update posting id=2 set amount=0.20", "accepted"),
        ("delete posting entry_id=1; delete entry id=1", "accepted"),
    ];
    assert_verdicts(&sites, &sites.coordinator(), &cases);
}

#[test]
fn the_triggers_rules_are_judged_on_the_end_state() {
    let sites = alone(
        "relation parent (id: int, key (id)); relation child (parent: int);
         constraint known: forall c in child: exists p in parent: p.id = c.parent;",
        "CREATE TABLE parent (id int NOT NULL); CREATE TABLE child (parent int NOT NULL);
         CREATE TABLE birth (parent int);
         CREATE TRIGGER born AFTER INSERT ON birth FOR EACH ROW INSERT INTO child VALUES (NEW.parent)",
    );
    let coordinator = sites.coordinator();
    let cases = [
        (
            "insert child 1; insert parent 1; insert parent 2",
            "accepted",
        ),
        ("insert child 3", "rejected known"),
        ("update parent id=2 set id=1", "rejected parent.key"),
    ];
    assert_verdicts(&sites, &coordinator, &cases);
    let swap = "UPDATE parent SET id = 3 - id";
    for (sql, expected) in [
        (swap, "accepted"),
        ("INSERT INTO birth VALUES (3)", "rejected known"),
        ("INSERT IGNORE INTO child VALUES (2), (3)", "rejected known"),
        ("DELETE FROM parent", "rejected known"),
    ] {
        let found = coordinator.submit(&sites.steps(&[("main", sql)]));
        assert_eq!(verdict(found), expected, "{sql}");
    }
    assert_eq!(
        sites.client("main").execute(swap).unwrap_err().code,
        "23514"
    );
}
