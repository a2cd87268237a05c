//! The compiler and the engine against the naive evaluator, on random specs.

mod audit;
mod coverage;
mod overflow;
mod plans;
mod polarity;
mod tolerance;
mod verdicts;

use tenet_tests::generate::{Features, Generator};
use tenet_tests::model::Case;

/// Cases that use the whole language.
fn cases(length: usize) -> impl Fn(u64) -> Case {
    move |seed| Generator::new(seed, Features::default()).case(length)
}

/// The same, but starting from any state, lawful or not.
fn unlawful_cases(length: usize) -> impl Fn(u64) -> Case {
    move |seed| {
        let mut generator = Generator::new(seed, Features::default());
        let (spec, _) = generator.spec();
        let state = generator.state(&spec);
        let transactions = (0..length).map(|_| generator.transaction(&spec, &state));
        Case {
            transactions: transactions.collect(),
            spec,
            state,
        }
    }
}
