//! Random specs, installed by their script and written to in the shell.

use std::collections::BTreeSet;

use tenet_runtime::Plan;
use tenet_runtime::plan::SiteId;
use tenet_sql::Target;
use tenet_sql::sqlite::Sqlite;
use tenet_tests::engine::{Compiled, broken};
use tenet_tests::generate::{Features, Generator};
use tenet_tests::model::{Case, State};
use tenet_tests::property::{Outcome, Tally, check};
use tenet_tests::servers::{Kind, TestDatabase};
use tenet_tests::{ensure, naive};

use crate::conformance::suite;
use crate::fixture::{PRAGMAS, emit, shell};

/// A transaction's statements, and the rules that it breaks.
type Trial = (Vec<String>, BTreeSet<String>);

#[test]
fn the_view_of_violations_names_exactly_the_broken_rules() {
    let database = TestDatabase::new(Kind::Sqlite);
    let generate = |seed| Generator::new(seed + 1_000_000, Features::default()).case(12);
    let tally = check(70, generate, |case, tally| {
        let spec = &case.spec;
        if !(suite().admits)(case) || !naive::violated(spec, &case.state, &case.state).is_empty() {
            return Ok(());
        }
        let plan = enforceable(&Compiled::new(spec)?.plan);
        let (mut state, mut trials) = (case.state.clone(), Vec::new());
        for changes in &case.transactions {
            let (mut after, mut statements) = (state.clone(), Vec::new());
            for change in changes {
                statements.push(suite().statement(spec, &after, change));
                after = naive::apply(spec, &after, std::slice::from_ref(change));
            }
            let mut rules = naive::violated(spec, &state, &after);
            rules.retain(|rule| plan.constraints.iter().any(|own| own.name == *rule));
            if rules.is_empty() {
                state = after;
            }
            trials.push((statements, rules));
        }
        compare(&database, case, &emit(&plan, false)?, &trials, state, tally)
    });
    tally.require("rejected", 5, "transaction");
}

/// A repair counts at once in SQLite, so each transaction here changes one row.
#[test]
fn old_violations_are_tolerated_as_the_engine_tolerates_them() {
    let database = TestDatabase::new(Kind::Sqlite);
    let generate = |seed| {
        let mut generator = Generator::new(seed, Features::default());
        let (spec, _) = generator.spec();
        let state = generator.state(&spec);
        let changes = (0..12).flat_map(|_| generator.transaction(&spec, &state));
        Case {
            transactions: changes.map(|change| vec![change]).collect(),
            spec,
            state,
        }
    };
    let tally = check(60, generate, |case, tally| {
        if !(suite().admits)(case) {
            return Ok(());
        }
        let spec = &case.spec;
        let mut compiled = Compiled::new(spec)?;
        compiled.plan = enforceable(&compiled.plan).into();
        let loaded = compiled
            .loader(&case.state)
            .and_then(|loader| loader.finish_tolerating());
        let (mut engine, old) = loaded.map_err(|error| error.to_string())?;
        tally.note_if(!old.is_empty(), "unlawful");
        let (mut state, mut trials) = (case.state.clone(), Vec::new());
        for changes in &case.transactions {
            let after = naive::apply(spec, &state, changes);
            let lost: usize = naive::difference(&state, &after).iter().map(Vec::len).sum();
            if changes.len() == 1 && lost <= 1 {
                let rules = broken(&compiled.commit(&mut engine, changes))?;
                // A row that takes another's key is refused for that, and SQLite may name its old violations too.
                if lost == 1 && rules.iter().any(|rule| rule.ends_with(".key")) {
                    continue;
                }
                trials.push((
                    vec![suite().statement(spec, &state, &changes[0])],
                    rules.clone(),
                ));
                if rules.is_empty() {
                    state = after;
                }
            }
        }
        compare(
            &database,
            case,
            &emit(&compiled.plan, true)?,
            &trials,
            state,
            tally,
        )
    });
    tally.require("unlawful", 25, "case");
    tally.require("rejected", 5, "transaction");
}

fn enforceable(plan: &Plan) -> Plan {
    let judged = Target::new(plan, SiteId(0)).guarantees(&Sqlite).into_iter();
    let kept = judged.filter(|(_, guarantee)| guarantee.is_ok());
    Plan {
        constraints: kept.map(|(rule, _)| rule.clone()).collect(),
        ..plan.clone()
    }
}

fn compare(
    database: &TestDatabase,
    case: &Case,
    script: &str,
    trials: &[Trial],
    mut last: State,
    tally: &mut Tally,
) -> Outcome {
    database.clear();
    suite().create(&mut database.client(), &case.spec, &case.state);
    let mut script = format!("{PRAGMAS}\n{script}");
    for (statements, rules) in trials {
        script += &format!("BEGIN;\n{};\n", statements.join(";\n"));
        script += "SELECT '>' || coalesce(group_concat(rule, ' '), '') FROM (SELECT DISTINCT rule FROM tenet_violations);\n";
        script += if rules.is_empty() {
            "COMMIT;\n"
        } else {
            "ROLLBACK;\n"
        };
        tally.note("transaction");
        tally.note_if(!rules.is_empty(), "rejected");
    }
    let (output, errors) = shell(database, &script);
    ensure!(errors.is_empty(), "the shell says: {errors}");
    ensure!(
        output.lines().count() == trials.len(),
        "the shell prints: {output}"
    );
    for (line, (statements, rules)) in output.lines().zip(trials) {
        let named = BTreeSet::from_iter(line[1..].split_whitespace().map(str::to_owned));
        ensure!(
            named == *rules,
            "{statements:?} break {rules:?}, not {named:?}"
        );
    }
    last.iter_mut().for_each(|rows| rows.sort());
    let contents = suite().contents(&mut database.client(), &case.spec);
    ensure!(
        contents == last,
        "the tables hold {contents:?}, not {last:?}"
    );
    Ok(())
}
