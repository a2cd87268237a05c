//! Timing, and the lines of the table.

use std::time::Instant;

use anyhow::{Result, ensure};

/// Contestants take turns this often, and each figure is a median.
pub const ROUNDS: usize = 5;

/// One contestant's pass over a stream of transactions.
pub struct Pass {
    pub seconds: f64,
    pub accepted: Vec<bool>,
}

impl Pass {
    pub fn over<T>(transactions: &[T], apply: impl FnMut(&T) -> bool) -> Pass {
        let (seconds, accepted) = timed(|| transactions.iter().map(apply).collect());
        Pass { seconds, accepted }
    }

    /// Fails unless it gave these verdicts, some of each kind.
    pub fn agrees_with(&self, accepted: &[bool]) -> Result<()> {
        ensure!(
            self.accepted == accepted,
            "the contestants' verdicts differ"
        );
        ensure!(
            accepted.contains(&true) && accepted.contains(&false),
            "all verdicts are the same"
        );
        Ok(())
    }

    pub fn nanoseconds_each(&self) -> f64 {
        self.seconds * 1e9 / self.accepted.len() as f64
    }
}

pub fn timed<T>(work: impl FnOnce() -> T) -> (f64, T) {
    let start = Instant::now();
    let result = work();
    (start.elapsed().as_secs_f64(), result)
}

/// The median of each figure that a round gives. A ratio is a figure too, so it is taken within a round.
pub fn medians<const N: usize>(mut round: impl FnMut() -> Result<[f64; N]>) -> Result<[f64; N]> {
    let mut rounds = (0..ROUNDS).map(|_| round()).collect::<Result<Vec<_>>>()?;
    Ok(std::array::from_fn(|figure| {
        rounds.sort_by(|a, b| a[figure].total_cmp(&b[figure]));
        rounds[ROUNDS / 2][figure]
    }))
}

/// Runs Tenet and a hand-written check in turns, and reports their ratio.
pub fn against_hand(
    what: &str,
    mut tenet: impl FnMut() -> Result<Pass>,
    mut hand: impl FnMut() -> Pass,
) -> Result<()> {
    let [ratio, ours, theirs] = medians(|| {
        let (ours, theirs) = (tenet()?, hand());
        ours.agrees_with(&theirs.accepted)?;
        Ok([
            ours.seconds / theirs.seconds,
            ours.nanoseconds_each(),
            theirs.nanoseconds_each(),
        ])
    })?;
    report(
        what,
        &format!("{ratio:.2}× hand-written"),
        &format!("{ours:.0} ns against {theirs:.0} ns a transaction"),
    );
    Ok(())
}

pub fn report(what: &str, figure: &str, detail: &str) {
    println!("| {what} | {figure} | {detail} |");
}
