//! Views whose consistency is a problem in whole numbers.

use fastrand::Rng;
use tenet_schedule::judge;

use crate::support::history;

const REACH: i64 = 4;
const COMPARISONS: [&str; 6] = ["=", "=", "<", "<=", ">=", "!="];

fn consistent(spec: &str, reads: &str) -> Vec<Option<bool>> {
    let views = judge(&history(spec, reads), false).views;
    views.iter().map(|it| it.1.consistency.holds()).collect()
}

#[test]
fn fractional_solutions_without_end_decide_nothing() {
    let items = "item k: int; item x: int; item y: int; item z: int; item d: decimal;";
    for (rule, expected) in [
        ("x = 2 * y and x = 2 * z + k", [false, true]),
        ("x = 6 * y + k and x = 10 * z + 4", [false, true]),
        ("x = 2 * y and d = x and d = 2 * z + k", [false, true]),
        (
            "11 * (x - z) + 13 * (y - z) between 27 and 45 and 7 * (x - z) - 9 * (y - z) between -10 and 3 + k",
            [false, true],
        ),
    ] {
        let spec = format!("{items} constraint rule: {rule};");
        let found = consistent(&spec, "r1(k, 1) r2(k, 2)");
        assert_eq!(found, expected.map(Some), "{rule}");
    }
}

/// `a * x + b * y + c * z OP k{read}`
struct Atom {
    factors: [i64; 3],
    comparison: &'static str,
    read: usize,
}

impl Atom {
    fn random(random: &mut Rng) -> Atom {
        Atom {
            factors: [(); 3].map(|()| random.i64(-7..=7)),
            comparison: COMPARISONS[random.usize(..COMPARISONS.len())],
            read: random.usize(..2),
        }
    }

    fn text(&self) -> String {
        let ([a, b, c], comparison, read) = (self.factors, self.comparison, self.read);
        format!("{a} * x + {b} * y + {c} * z {comparison} k{read}")
    }

    fn holds(&self, [x, y, z]: [i64; 3], reads: [i64; 2]) -> bool {
        let ([a, b, c], right) = (self.factors, reads[self.read]);
        let left = a * x + b * y + c * z;
        match self.comparison {
            "=" => left == right,
            "<" => left < right,
            "<=" => left <= right,
            ">=" => left >= right,
            _ => left != right,
        }
    }
}

#[test]
fn small_problems_are_decided_and_agree_with_a_search() {
    let mut outcomes = [0; 2];
    for seed in 0..50 {
        let (random, is_boxed) = (&mut Rng::with_seed(seed), seed % 2 == 0);
        let atoms = [(); 5].map(|()| Atom::random(random));
        let [a, b, c, d, e] = atoms.each_ref().map(Atom::text);
        let connective = ["and", "or", "iff"][random.usize(..3)];
        let mut spec = format!(
            "item k0: int; item k1: int; item x: int; item y: int; item z: int;
            constraint rule: {a} and {b} and {c} and (({d}) {connective} ({e}));"
        );
        for item in ["x", "y", "z"].iter().filter(|_| is_boxed) {
            spec += &format!(" constraint small_{item}: {item} between -{REACH} and {REACH};");
        }
        let views = [(); 4].map(|()| [(); 2].map(|()| random.i64(-20..=20)));
        let reads = (views.iter().enumerate())
            .map(|(number, [k0, k1])| format!("r{number}(k0, {k0}) r{number}(k1, {k1}) "));
        for (reads, found) in views
            .iter()
            .zip(consistent(&spec, &reads.collect::<String>()))
        {
            let side = 2 * REACH + 1;
            let mut points = (0..side.pow(3))
                .map(|n| [n, n / side, n / side / side].map(|it| it % side - REACH));
            let exists = points.any(|point| {
                let [a, b, c, d, e] = atoms.each_ref().map(|it| it.holds(point, *reads));
                let last = match connective {
                    "and" => d && e,
                    "or" => d || e,
                    _ => d == e,
                };
                a && b && c && last
            });
            assert!(found.is_some(), "{spec} {reads:?}");
            if exists || is_boxed {
                assert_eq!(found, Some(exists), "{spec} {reads:?}");
                outcomes[usize::from(exists)] += 1;
            }
        }
    }
    assert!(outcomes.iter().all(|it| *it > 20), "{outcomes:?}");
}

#[test]
fn a_problem_with_many_items_is_decided_too() {
    let items = (0..=60).map(|it| format!("item i{it}: int;"));
    let chain = Vec::from_iter((0..60).map(|it| format!("i{it} < i{}", it + 1)));
    // As one denial it is too large for the Omega test, and needs no tests for subsumption.
    let spec = format!(
        "{} constraint chain: if {} then true else false;",
        items.collect::<String>(),
        chain.join(" and ")
    );
    assert_eq!(consistent(&spec, "r1(i0, 0) r1(i60, 59)"), [Some(false)]);
}
