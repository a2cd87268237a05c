//! What every database must do.

use tenet_tests::conformance::Suite;
use tenet_tests::servers::Kind;

use crate::fixture::own;

fn suite() -> Suite {
    Suite::new(Kind::Postgres)
}

#[test]
fn every_example_is_enforced_whole() {
    assert_eq!(suite().corpus(), Vec::<String>::new());
}

#[test]
fn audits_agree_with_the_naive_evaluator() {
    let tally = suite().random_audits(60);
    tally.require("pushed down", 100, "rule");
}

#[test]
fn verdicts_agree_with_the_naive_evaluator() {
    let tally = suite().random_verdicts(60);
    tally.require("installed rule", 100, "rule");
}

#[test]
fn no_race_breaks_a_rule() {
    suite().races();
}

#[test]
fn every_race_breaks_its_rule_without_locks() {
    suite().races_without_locks(|database, _| {
        database.admin().run(&format!(
            "CREATE FUNCTION skip() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
             CREATE TRIGGER skip BEFORE INSERT ON {} FOR EACH ROW EXECUTE FUNCTION skip()",
            own(&["locks"])
        ));
    });
}
