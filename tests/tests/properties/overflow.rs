//! Near the limits of `int`, a verdict is right or is not given.

use tenet_runtime::Error;
use tenet_tests::engine::{Compiled, broken};
use tenet_tests::ensure;
use tenet_tests::generate::{Features, Generator};
use tenet_tests::model::{Case, Spec, State, Type};
use tenet_tests::naive::{self, Arithmetic, World};
use tenet_tests::property::{Outcome, Tally, check};

use crate::polarity::all_safe;

#[test]
fn overflow_never_gives_a_wrong_verdict() {
    let features = Features {
        types: vec![Type::Int, Type::Int, Type::Decimal, Type::Date],
        overflow: true,
        depth: 3,
        ..Features::default()
    };
    let tally = check(
        200,
        |seed| Generator::new(seed, features.clone()).case(20),
        is_exact,
    );
    tally.require("overflow", 1, "transaction");
    tally.require("accepted", 30, "transaction");
    tally.require("rejected", 15, "transaction");
}

/// Whether every rule holds of a state, whatever overflows.
fn surely_lawful(spec: &Spec, state: &State) -> bool {
    let verdict = World::new(spec, state, state, Arithmetic::Checked).map(|world| world.verdict());
    verdict.is_ok_and(|verdict| verdict.violated.is_empty() && verdict.undecided.is_empty())
}

fn is_exact(case: &Case, tally: &mut Tally) -> Outcome {
    let spec = &case.spec;
    let compiled = Compiled::new(spec)?;
    let mut state = case.state.clone();
    if !surely_lawful(spec, &state) {
        return Ok(());
    }
    let mut engine = compiled.engine(&state)?;
    for (number, changes) in case.transactions.iter().enumerate() {
        let after = naive::apply(spec, &state, changes);
        let checked = World::new(spec, &state, &after, Arithmetic::Checked);
        let undecided = checked.map(|world| world.verdict().undecided);
        let result = compiled.commit(&mut engine, changes);
        tally.note("transaction");

        if let Err(Error::Overflow(error)) = &result {
            let needless = undecided.is_ok_and(|rules| rules.is_empty());
            ensure!(
                !needless,
                "no verdict on t{number} depends on this: {error}"
            );
            tally.note("overflow");
        } else {
            let (found, exact) = (broken(&result)?, naive::violated(spec, &state, &after));
            ensure!(found == exact, "t{number} breaks {exact:?}, not {found:?}");
            let wrapped = World::new(spec, &state, &after, Arithmetic::Wrapping);
            let wrapped = wrapped.map_or(exact.clone(), |world| world.verdict().violated);
            for rule in &compiled.plan.constraints {
                let depends = wrapped.contains(&*rule.name) != exact.contains(&*rule.name);
                // Safe writes are not checked, so nothing is computed that could overflow.
                let missed = depends && !all_safe(&compiled, rule, &state, changes);
                ensure!(!missed, "t{number} makes {} overflow, unnoticed", rule.name);
            }
            tally.note(if found.is_empty() {
                "accepted"
            } else {
                "rejected"
            });
        }
        if result.is_ok() {
            state = after;
        }
        compiled.same_rows(&engine, &World::exact(spec, &state, &state))?;
        if !surely_lawful(spec, &state) {
            break;
        }
    }
    Ok(())
}
