//! Shapes of query that SQL makes awkward, audited on every database.
#![cfg(test)]

use tenet_tests::conformance::{check, plan};
use tenet_tests::servers::{Kind, TestDatabase};

/// The path 1 → 2 → 3 → 4 → 5, with its first edge twice, and two edges that lead nowhere.
const EDGES: &str = "CREATE TABLE e (a int NOT NULL, b int);
    INSERT INTO e VALUES (1, 2), (1, 2), (2, 3), (3, 4), (4, 5), (9, NULL), (9, NULL)";

const EVERYWHERE: &[Kind] = &Kind::ALL;

/// Declarations, how many violations they have, and where SQL can count those.
const CASES: &[(&str, u64, &[Kind])] = &[
    // Two recursive branches.
    (
        "view v(a, b) = { x.a, x.b for x in e where x.a = 3 }
           union { p.a, x.b for p in v, x in e where p.b = x.a }
           union { x.a, p.b for p in v, x in e where x.b = p.a };
         constraint c: forall p in v: false;",
        6,
        EVERYWHERE,
    ),
    // Mutual recursion, between views of different widths.
    (
        "view odd(a, b) = { x.a, x.b for x in e where x.a = 1 } union { x.a, x.b for n in even, x in e where n.node = x.a };
         view even(node) = { x.b for p in odd, x in e where p.b = x.a };
         constraint c: forall n in even: false;",
        2,
        EVERYWHERE,
    ),
    // A transitive closure that reads itself twice.
    (
        "view v(a, b) = { x.a, x.b for x in e } union { p.a, q.b for p in v, q in v where p.b = q.a };
         constraint c: forall p in v: false;",
        11,
        EVERYWHERE,
    ),
    // Paths of odd length, from three at a time.
    (
        "view v(a, b) = { x.a, x.b for x in e } union { p.a, r.b for p in v, q in v, r in v where p.b = q.a and q.b = r.a };
         constraint c: forall p in v: false;",
        7,
        &[Kind::Postgres, Kind::Mariadb],
    ),
    // Recursion through a quantifier, with no branch to start from.
    (
        "view v(node) = { x.b for x in e where x.a = 2 or exists n in v: n.node = x.a };
         constraint c: forall n in v: false;",
        3,
        &[Kind::Postgres, Kind::Mariadb],
    ),
    // An aggregate whose value mentions only the outer row.
    ("constraint c: forall x in e: sum(x.a for y in e where y.a = x.a) = x.a;", 4, EVERYWHERE),
    ("constraint c: forall x in e: sum(y.a for y in e where y.b = x.a) != 0;", 4, EVERYWHERE),
    ("constraint c: forall x in e: count(distinct y for y in e where y.a >= x.a) != 5;", 2, EVERYWHERE),
    ("constraint c: forall x in e: x.a % (x.a - 1) is not null;", 2, EVERYWHERE),
    ("constraint c: forall x in e: x.b > 2 and x.b != 4;", 3, EVERYWHERE),
    ("constraint c: exists x in e: x.a = 7;", 1, EVERYWHERE),
    // Names that the renderer might use itself.
    (
        "view tenet_t1(c1, tag) = { t1.a, t1.b for t1 in e };
         constraint c: forall t2 in tenet_t1: exists t1 in e: t1.a = t2.tag;",
        2,
        EVERYWHERE,
    ),
];

#[test]
fn each_is_counted_exactly() {
    for kind in Kind::ALL {
        let database = TestDatabase::new(kind);
        database.client().run(EDGES);
        for (declarations, count, pushed_down) in CASES {
            let plan = plan(&format!("relation e (a: int, b: int?); {declarations}"));
            let found = check(&database, &plan)
                .unwrap_or_else(|error| panic!("{kind:?}: {error}\n{declarations}"));
            let counts = Vec::from_iter(found.violations.iter().map(|violation| violation.count));
            assert_eq!(
                (counts, found.in_memory.is_empty()),
                (vec![*count], pushed_down.contains(&kind)),
                "{kind:?}: {declarations}"
            );
        }
    }
}
