//! The engine accepts and rejects what the naive evaluator does, and always holds the right rows.

use tenet_runtime::{Engine, Error, Value};
use tenet_tests::engine::{Compiled, broken};
use tenet_tests::ensure;
use tenet_tests::generate::{Features, Generator};
use tenet_tests::model::{Case, Change};
use tenet_tests::naive::{self, World};
use tenet_tests::property::{Outcome, Tally, check};

#[test]
fn verdicts_agree() {
    let tally = check(200, crate::cases(12), agrees);
    tally.require("accepted with a change", 30, "transaction");
    tally.require("rejected by a written rule", 15, "transaction");
    tally.require("rejected by a key", 3, "transaction");
    tally.require("four rows or more", 60, "transaction");
}

/// With more rows, a small transaction is checked by its changes and a large one from scratch.
#[test]
fn verdicts_agree_on_larger_states() {
    let features = Features {
        depth: 2,
        rows: 40,
        recursion: false,
        ..Features::default()
    };
    let tally = check(
        12,
        |seed| Generator::new(seed, features.clone()).case(20),
        agrees,
    );
    tally.require("accepted with a change", 30, "transaction");
    tally.require("rejected by a written rule", 5, "transaction");
    tally.require("64 changes or more", 2, "transaction");
}

/// The empty state may break a rule, which the first commit must then meet.
#[test]
fn verdicts_agree_from_the_empty_state() {
    let from_nothing = |seed| {
        let mut case = crate::cases(4)(seed);
        let rows = std::mem::replace(&mut case.state, case.spec.empty_state());
        let rows = rows.into_iter().enumerate();
        let load = rows.flat_map(|(id, rows)| rows.into_iter().map(move |r| Change::Insert(id, r)));
        case.transactions.insert(seed as usize % 3, load.collect());
        case
    };
    check(80, from_nothing, agrees).require("unlawful start", 2, "case");
}

fn agrees(case: &Case, tally: &mut Tally) -> Outcome {
    let Case { spec, state, .. } = case;
    let compiled = Compiled::extended(spec, "relation litter (words: text);")?;
    let lawful = naive::violated(spec, state, state).is_empty();
    let empty = state.iter().all(Vec::is_empty);
    if !lawful && !empty {
        return Ok(());
    }
    tally.note_if(!lawful, "unlawful start");
    let start = || match empty {
        true => Engine::new(compiled.plan.clone()).map_err(|error| error.to_string()),
        false => compiled.engine(state),
    };
    // Each way of using an engine gets its own, so that one cannot repair what another spoils.
    let (mut direct, mut hesitant, mut careful) = (start()?, start()?, start()?);

    let mut state = state.clone();
    for (number, changes) in case.transactions.iter().enumerate() {
        let at = |what: &'static str| move |failure| format!("t{number}, {what}: {failure}");
        let after = naive::apply(spec, &state, changes);
        let before = World::exact(spec, &state, &state);
        let world = World::exact(spec, &state, &after);
        let violated = world.verdict().violated;
        let kept = if violated.is_empty() { &world } else { &before };
        let ends_right = |result, engine: &Engine| {
            same_verdict(&compiled, &result, &world)?;
            compiled.same_rows(engine, kept)
        };

        ends_right(compiled.commit(&mut direct, changes), &direct).map_err(at("commit"))?;

        for dry_run in [false, true] {
            let mut transaction = hesitant.begin();
            compiled
                .write(&mut transaction, changes)
                .map_err(|e| e.to_string())?;
            if dry_run {
                same_verdict(&compiled, &transaction.check(), &world).map_err(at("dry run"))?;
            }
            drop(transaction);
            compiled
                .same_rows(&hesitant, &before)
                .map_err(at("rollback"))?;
        }
        if number % 8 == 3 {
            litter(&mut hesitant).map_err(|e| e.to_string())?;
        }
        let result = compiled.commit(&mut hesitant, changes);
        ends_right(result, &hesitant).map_err(at("commit after a rollback"))?;

        let (first, second) = changes.split_at(changes.len().div_ceil(2));
        let halfway = World::exact(spec, &state, &naive::apply(spec, &state, first));
        let mut transaction = careful.begin();
        compiled
            .write(&mut transaction, first)
            .map_err(|e| e.to_string())?;
        same_verdict(&compiled, &transaction.check(), &halfway).map_err(at("halfway"))?;
        compiled
            .write(&mut transaction, second)
            .map_err(|e| e.to_string())?;
        ends_right(transaction.commit(), &careful).map_err(at("commit after a dry run"))?;

        let by_key = violated
            .iter()
            .filter(|name| name.ends_with(".key"))
            .count();
        tally.note("transaction");
        tally.note_if(
            violated.is_empty() && after != state,
            "accepted with a change",
        );
        tally.note_if(by_key > 0, "rejected by a key");
        tally.note_if(by_key < violated.len(), "rejected by a written rule");
        tally.note_if(state.iter().flatten().count() >= 4, "four rows or more");
        tally.note_if(changes.len() >= 64, "64 changes or more");
        if violated.is_empty() {
            state = after;
        }
    }
    Ok(())
}

/// Leaves so much unused text behind that the engine frees it, and reuses its numbers.
fn litter(engine: &mut Engine) -> Result<(), Error> {
    let relation = engine.plan().relation_named("litter");
    let words = [Value::Text("x".repeat(80_000).into())];
    relation.map_or(Ok(()), |id| engine.begin().insert(id, &words))
}

fn same_verdict(compiled: &Compiled<'_>, result: &Result<(), Error>, world: &World<'_>) -> Outcome {
    let (found, expected) = (broken(result)?, world.verdict().violated);
    ensure!(
        found == expected,
        "the engine finds {found:?} broken, not {expected:?}"
    );
    if let Err(Error::Violated(violations)) = result {
        ensure!(violations.len() == found.len(), "a rule is listed twice");
        for violation in violations {
            compiled.real_witnesses(violation, world)?;
        }
    }
    Ok(())
}
