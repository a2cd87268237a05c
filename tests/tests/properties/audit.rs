//! An audit counts what the naive evaluator counts.

use std::collections::BTreeMap;

use tenet_runtime::Error;
use tenet_tests::engine::{Compiled, broken};
use tenet_tests::ensure;
use tenet_tests::model::Case;
use tenet_tests::naive::{self, World};
use tenet_tests::property::{Outcome, Tally, check};

const LIMIT: usize = 3;

#[test]
fn audits_agree() {
    let tally = check(200, crate::unlawful_cases(0), agrees);
    tally.require("lawful", 5, "case");
    tally.require("more violations than witnesses", 10, "case");
}

fn agrees(Case { spec, state, .. }: &Case, tally: &mut Tally) -> Outcome {
    let compiled = Compiled::new(spec)?;
    let text = |error: Error| error.to_string();
    let mut loader = compiled.loader(state).map_err(text)?;
    let violations = loader.audit(LIMIT).map_err(text)?;

    let counts = violations
        .iter()
        .map(|v| (v.constraint.to_string(), v.count));
    let (found, expected) = (BTreeMap::from_iter(counts), naive::audit(spec, state));
    ensure!(
        found == expected,
        "the audit counts {found:?}, not {expected:?}"
    );

    let world = World::exact(spec, state, state);
    for violation in &violations {
        compiled.real_witnesses(violation, &world)?;
        ensure!(violation.witnesses.len() <= LIMIT, "too many witnesses");
        tally.note_if(
            violation.count > LIMIT as u64,
            "more violations than witnesses",
        );
    }
    tally.note_if(violations.is_empty(), "lawful");

    let refused = broken(&loader.finish().map(drop))?;
    ensure!(
        refused.iter().eq(expected.keys()),
        "loading finds {refused:?} broken"
    );
    Ok(())
}
