//! Runs a property on seeded cases, and shrinks a case that fails.
//!
//! `TENET_SEED` sets the first seed and `TENET_CASES` how many are tried. A failure names its seed, so
//! `TENET_SEED=N TENET_CASES=1` repeats it.

mod shrink;

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::model::Case;

/// What a property says of one case: nothing, or what went wrong.
pub type Outcome = Result<(), String>;

/// Fails a property unless a condition holds.
#[macro_export]
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        if !$condition {
            return Err(format!($($message)+));
        }
    };
}

/// Counts what a run came across, to show that it was not vacuous.
#[derive(Debug, Default)]
pub struct Tally {
    counts: BTreeMap<String, u64>,
    /// Whether the run was cut too short for its shares to mean anything.
    short: bool,
}

impl Tally {
    /// Counts one occurrence.
    pub fn note(&mut self, event: impl Into<String>) {
        *self.counts.entry(event.into()).or_default() += 1;
    }

    /// Counts one occurrence if there was one.
    pub fn note_if(&mut self, happened: bool, event: &str) {
        if happened {
            self.note(event);
        }
    }

    /// Panics unless `event` happened, and at least `percent` times for each hundred of `whole`.
    #[track_caller]
    pub fn require(&self, event: &str, percent: u64, whole: &str) {
        let count = |event| self.counts.get(event).copied().unwrap_or(0);
        assert!(
            self.short || (count(event) > 0 && count(event) * 100 >= percent * count(whole)),
            "too few of `{event}` for {percent}% of `{whole}`: {:#?}",
            self.counts
        );
    }

    /// Panics unless `event` happened.
    #[track_caller]
    pub fn require_some(&self, event: &str) {
        self.require(event, 0, "case");
    }
}

pub(crate) fn setting(name: &str) -> Option<u64> {
    let text = std::env::var(name).ok()?;
    let number = text.parse();
    Some(number.unwrap_or_else(|_| panic!("{name} must be a whole number, not {text:?}")))
}

/// Panics with the smallest failing case found, unless the property holds of `cases` seeds.
///
/// The tally has one `case` for each. Shrinking changes the case in any way that keeps it well-typed,
/// so a property must pass over one that it does not apply to, such as one that starts out unlawful.
pub fn check(
    cases: u64,
    generate: impl Fn(u64) -> Case,
    property: impl Fn(&Case, &mut Tally) -> Outcome,
) -> Tally {
    let first = setting("TENET_SEED").unwrap_or(0);
    let count = setting("TENET_CASES").unwrap_or(cases);
    let mut tally = Tally {
        short: count < cases,
        ..Tally::default()
    };
    let run = |case: &Case, tally: &mut Tally| {
        let outcome = catch_unwind(AssertUnwindSafe(|| property(case, tally)));
        outcome.unwrap_or_else(|_| Err("a panic, as printed above".to_owned()))
    };
    for seed in (0..count).map(|offset| first.wrapping_add(offset)) {
        let case = generate(seed);
        tally.note("case");
        if let Err(failure) = run(&case, &mut tally) {
            let fails = |case: &Case| run(case, &mut Tally::default()).err();
            let (case, failure) = shrink::shrink(case, failure, fails);
            panic!("TENET_SEED={seed} fails: {failure}\n\n{case}\n");
        }
    }
    println!("{:#?}", tally.counts);
    tally
}
