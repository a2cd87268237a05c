//! What every database must do.

use std::collections::BTreeSet;

use tenet_runtime::plan::SiteId;
use tenet_sql::Target;
use tenet_sql::postgres::Postgres;
use tenet_tests::conformance::Suite;
use tenet_tests::engine::{Compiled, broken};
use tenet_tests::generate::Generator;
use tenet_tests::model::Case;
use tenet_tests::servers::{Kind, TestDatabase};
use tenet_tests::{ensure, naive, property};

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
    let tally = suite().random_audits(40);
    tally.require("pushed down", 100, "rule");
}

#[test]
fn verdicts_agree_with_the_naive_evaluator() {
    let tally = suite().random_verdicts(40);
    tally.require("installed rule", 100, "rule");
}

/// This also covers the script for migrations, and that the error names every broken rule.
#[test]
fn old_violations_are_tolerated_as_the_engine_tolerates_them() {
    let (suite, database) = (suite(), TestDatabase::new(Kind::Postgres));
    let generate = |seed| {
        let mut generator = Generator::new(seed, suite.features.clone());
        let case = generator.case(8);
        Case {
            state: generator.state(&case.spec),
            ..case
        }
    };
    let tally = property::check(30, generate, |case, tally| {
        let compiled = Compiled::new(&case.spec)?;
        let loaded = compiled
            .loader(&case.state)
            .and_then(|loader| loader.finish_tolerating());
        let (mut engine, old) = loaded.map_err(|error| error.to_string())?;
        database.clear();
        let mut client = database.client();
        suite.create(&mut client, &case.spec, &case.state);
        let mut target = Target::new(&compiled.plan, SiteId(0));
        target.allow_existing = true;
        let script = target
            .compile(&Postgres)
            .map_err(|reasons| reasons.join("\n"))?
            .script;
        client
            .execute(&script.text)
            .map_err(|error| error.to_string())?;

        let mut state = case.state.clone();
        for (number, changes) in case.transactions.iter().enumerate() {
            // The engine knows that a row whose key is updated is the same row. A net change does not say.
            if changes.iter().any(|it| it.updates_key(&case.spec)) {
                continue;
            }
            let (mut after, mut statements) = (state.clone(), Vec::new());
            for change in changes {
                statements.push(suite.statement(&case.spec, &after, change));
                after = naive::apply(&case.spec, &after, std::slice::from_ref(change));
            }
            let expected = broken(&compiled.commit(&mut engine, changes))?;
            let outcome = client.transact(&statements);
            let message = outcome.as_ref().err().map_or("", |error| &error.message);
            let rules = compiled
                .plan
                .constraints
                .iter()
                .map(|rule| rule.name.to_string());
            let named = BTreeSet::from_iter(
                rules.filter(|rule| message.contains(&format!("constraint \"{rule}\""))),
            );
            ensure!(
                named == expected && outcome.is_ok() == expected.is_empty(),
                "t{number} breaks {expected:?}, and ends in {outcome:?}"
            );
            tally.note("transaction");
            tally.note_if(outcome.is_err(), "rejected");
            tally.note_if(outcome.is_ok() && !old.is_empty(), "tolerated");
            if outcome.is_ok() {
                state = after;
            }
        }
        Ok(())
    });
    tally.require("rejected", 5, "transaction");
    tally.require("tolerated", 20, "transaction");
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
