//! Böttcher's examples: two factories and a head office.

use tenet_coordinator::faults::Point;
use tenet_runtime::Plan;
use tenet_runtime::plan::{Constraint, Denial, List};
use tenet_tests::servers::Kind::{self, Mariadb, Postgres, Sqlite};

use crate::fixture::{Sites, compile, verdict};
use crate::pause::{Paused, impatient};

pub const SPEC: &str = include_str!("../../../constraints/factories/spec.tenet");

/// Product 1 is made in London, 2 in Paris, and 3 in both.
pub const TABLES: [&str; 3] = [
    "CREATE TABLE r1 (nr bigint PRIMARY KEY, name text); INSERT INTO r1 VALUES (1, 'pump'), (3, 'valve')",
    "CREATE TABLE r2 (nr bigint PRIMARY KEY); INSERT INTO r2 VALUES (2), (3)",
    "CREATE TABLE r3 (nr bigint PRIMARY KEY); INSERT INTO r3 VALUES (1), (2), (3)",
];

/// With either kind of server as the home.
const SERVERS: [[Kind; 3]; 2] = [[Postgres, Mariadb, Postgres], [Mariadb; 3]];

const T1: (&str, &str) = ("london", "DELETE FROM r1 WHERE nr < 4 AND nr > 1");
const T2: (&str, &str) = ("paris", "DELETE FROM r2 WHERE nr < 4 AND nr > 2");
const T3: (&str, &str) = ("hq", "DELETE FROM r3 WHERE nr = 2");
const T4: &str = "INSERT INTO r2 VALUES (9)";

#[test]
fn each_write_costs_what_the_table_of_checks_says() {
    for kinds in [[Postgres; 3], [Mariadb, Sqlite, Postgres], [Sqlite; 3]] {
        let sites = Sites::new(SPEC, &kinds, &TABLES);
        let coordinator = sites.coordinator();
        for (write, locks) in [
            ("insert r2 7", 0),
            ("insert r3 7", 1),
            ("insert r1 7, null", 1),
            ("update r1 nr=7 set name=gear", 0),
            ("delete r1 nr=7", 1),
            ("delete r3 nr=7", 1),
            ("delete r2 nr=7", 1),
        ] {
            let accepted = coordinator.submit(&sites.request(None, write)).unwrap();
            assert_eq!(accepted.locks, locks, "{write}");
            assert!(accepted.queries >= locks as u64, "{write}");
        }
        for (write, expected) in [
            ("insert r1 8, null", "rejected ic2"),
            ("delete r1 nr=1", "rejected ic1"),
            ("delete r2 nr=2", "rejected ic1"),
            ("insert r3 8", "rejected ic1"),
            ("delete r3 nr=1", "rejected ic2"),
            ("insert r1 8, null; insert r3 9", "rejected ic1 ic2"),
            ("insert r3 1; insert r3 8", "rejected ic1 r3.key"),
            ("insert r3 8; insert r1 8, null", "accepted"),
        ] {
            let found = verdict(coordinator.submit(&sites.request(None, write)));
            assert_eq!(found, expected, "{kinds:?}: {write}");
        }
        assert_eq!(sites.client("hq").value("SELECT sum(nr) FROM r3"), "14");
        assert!(sites.broken().is_empty());
    }
}

#[test]
fn t1_keeps_out_t2_until_its_writes_are_visible_but_not_t3_or_t4() {
    for kinds in SERVERS {
        for point in [Point::Locked, Point::Checked] {
            let sites = Sites::new(SPEC, &kinds, &TABLES);
            let (other, t1) = (
                impatient(&sites),
                Paused::at(&sites, point, sites.steps(&[T1])),
            );
            let t2 = verdict(other.submit(&sites.steps(&[T2])));
            assert!(t2.starts_with("retry"), "{t2}");
            assert_eq!(verdict(other.submit(&sites.steps(&[T3]))), "accepted");
            sites.client("paris").run(T4);
            assert_eq!(t1.finish(), "accepted");
            assert_eq!(verdict(other.submit(&sites.steps(&[T2]))), "rejected ic1");
        }
    }
}

#[test]
fn the_lock_outlasts_the_commit_of_every_other_site() {
    for kinds in SERVERS {
        let sites = Sites::new(SPEC, &kinds, &TABLES);
        let t2 = Paused::at(&sites, Point::HomePrepared, sites.steps(&[T2]));
        let t1 = verdict(impatient(&sites).submit(&sites.steps(&[T1])));
        assert!(t1.starts_with("retry"), "{t1}");
        assert_eq!(t2.finish(), "accepted");
        assert!(sites.broken().is_empty());
    }
}

#[test]
fn without_locks_the_seven_steps_break_ic1() {
    let plan = compile(SPEC);
    let unlocked = |rule: &Constraint| Constraint {
        denials: (rule.denials.iter())
            .map(|denial| Denial {
                locks: List::default(),
                ..denial.clone()
            })
            .collect(),
        ..rule.clone()
    };
    let constraints = plan.constraints.iter().map(unlocked).collect();
    let plan = Plan {
        constraints,
        ..plan
    };
    let sites = Sites::uninstalled(plan, &SERVERS[0], &TABLES).installed();
    let both = [T1, T2].map(|it| Paused::at(&sites, Point::Checked, sites.steps(&[it])));
    assert_eq!(both.map(Paused::finish), ["accepted", "accepted"]);
    assert_eq!(sites.broken(), ["ic1"]);
}

#[test]
fn other_keys_and_shared_locks_do_not_wait() {
    let sites = Sites::new(SPEC, &[Postgres; 3], &TABLES);
    let other = impatient(&sites);
    let t1 = Paused::at(&sites, Point::Checked, sites.steps(&[T1]));
    let elsewhere = sites.request(None, "delete r1 nr=1; delete r3 nr=1");
    assert_eq!(verdict(other.submit(&elsewhere)), "accepted");
    assert_eq!(t1.finish(), "accepted");

    let spec = "site a, b; relation parent at a (id: int); relation child at b (parent: int);
        constraint has_parent: forall c in child: exists p in parent: p.id = c.parent;";
    let tables = [
        "CREATE TABLE parent (id bigint); INSERT INTO parent VALUES (1)",
        "CREATE TABLE child (parent bigint)",
    ];
    let sites = Sites::new(spec, &[Postgres; 2], &tables);
    let other = impatient(&sites);
    let first = Paused::at(
        &sites,
        Point::Checked,
        sites.request(None, "insert child 1"),
    );
    let orphaning = verdict(other.submit(&sites.request(None, "delete parent id=1")));
    assert!(orphaning.starts_with("retry"), "{orphaning}");
    assert_eq!(
        verdict(other.submit(&sites.request(None, "insert child 1"))),
        "accepted"
    );
    assert_eq!(first.finish(), "accepted");
}
