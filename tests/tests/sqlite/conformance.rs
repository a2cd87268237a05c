//! What every database must do.

use tenet_tests::conformance::Suite;
use tenet_tests::model::{Case, Change, Kind as Shape};
use tenet_tests::servers::Kind;

pub fn suite() -> Suite {
    Suite {
        admits,
        ..Suite::new(Kind::Sqlite)
    }
}

/// Leaves out what the manual says that SQLite cannot do: hold a decimal of more than 15 digits, and take back an
/// item's first value.
fn admits(case: &Case) -> bool {
    let is_new_item =
        |id: usize| case.spec.relations[id].kind == Shape::Item && case.state[id].is_empty();
    let may_take_back = |changes: &Vec<Change>| {
        changes.iter().enumerate().any(|(position, change)| {
            let sets = |earlier: &Change| {
                earlier.relation() == change.relation() && !matches!(earlier, Change::Delete(..))
            };
            matches!(change, Change::Delete(id, _) if is_new_item(*id))
                && changes[..position].iter().any(sets)
        })
    };
    !case.has_longer_decimal(15) && !case.transactions.iter().any(may_take_back)
}

#[test]
fn the_examples_get_their_verdicts() {
    let with_transition_rules = ["job_states", "ledger"];
    assert_eq!(suite().corpus(), with_transition_rules);
}

#[test]
fn random_audits_agree_with_the_naive_evaluator() {
    suite()
        .random_audits(150)
        .require("pushed down", 90, "rule");
}

#[test]
fn random_verdicts_agree_with_the_naive_evaluator() {
    suite()
        .random_verdicts(70)
        .require("installed rule", 70, "rule");
}

#[test]
fn races_keep_the_rules() {
    suite().races();
}
