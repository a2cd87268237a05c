//! Random specs and the examples, spread over sites, against the naive evaluator.

use tenet_tests::conformance::Spread;
use tenet_tests::property::Tally;
use tenet_tests::servers::Kind;

#[track_caller]
fn require_both_verdicts(tally: &Tally) {
    tally.require("accepted", 20, "transaction");
    tally.require("broken across sites", 4, "transaction");
    tally.require("broken within a site", 4, "transaction");
    tally.require_some("committed at several sites");
    tally.require_some("refused to a plain client");
}

#[track_caller]
fn require_every_database(tally: &Tally) {
    for kind in Kind::ALL {
        tally.require_some(&format!("{kind:?}"));
    }
}

#[track_caller]
fn require_every_feature(tally: &Tally) {
    tally.require_some("through a view");
    tally.require_some("through a recursion");
    tally.require_some("through an item");
    tally.require_some("by a transition");
}

/// Files are quick to install in, so most cases run there.
#[test]
fn verdicts_over_files_agree_with_the_naive_evaluator() {
    let tally = Spread::over(&[Kind::Sqlite]).random_verdicts(32);
    require_both_verdicts(&tally);
    require_every_feature(&tally);
}

#[test]
fn verdicts_over_all_databases_agree_with_the_naive_evaluator() {
    let tally = Spread::over(&Kind::ALL).random_verdicts(8);
    require_both_verdicts(&tally);
    require_every_database(&tally);
}

#[test]
fn old_violations_over_files_are_tolerated_as_by_the_engine() {
    let tally = Spread::over(&[Kind::Sqlite]).random_tolerance(16);
    require_both_verdicts(&tally);
    tally.require("unlawful", 25, "case");
    tally.require_some("through a view");
}

#[test]
fn old_violations_over_all_databases_are_tolerated_as_by_the_engine() {
    let tally = Spread::over(&Kind::ALL).random_tolerance(5);
    require_both_verdicts(&tally);
    require_every_database(&tally);
    tally.require("unlawful", 25, "case");
}

#[test]
fn overflow_never_gives_a_wrong_verdict() {
    let tally = Spread::over(&[Kind::Sqlite]).random_overflows(12);
    require_both_verdicts(&tally);
    tally.require_some("overflow");
}

#[test]
fn the_examples_get_their_verdicts_across_sites() {
    let tally = Spread::over(&Kind::ALL).corpus();
    require_both_verdicts(&tally);
    require_every_database(&tally);
}

#[test]
fn audits_across_sites_agree_with_the_naive_evaluator() {
    for (kinds, cases) in [(&[Kind::Sqlite][..], 40), (&Kind::ALL, 10)] {
        let tally = Spread::over(kinds).random_audits(cases);
        tally.require("broken on disk", 20, "case");
        tally.require("broken in memory", 20, "case");
    }
}
