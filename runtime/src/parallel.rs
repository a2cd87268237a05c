//! Spreads bulk work over the machine's cores.

use std::sync::{Mutex, PoisonError};
use std::thread;

/// Below this many rows, starting threads costs more than it saves.
const WORTHWHILE_ROWS: usize = 20_000;

/// Runs `work` on each job. `rows` is about how many rows they read between them.
pub(crate) fn for_each<J: Send>(
    jobs: impl Iterator<Item = J> + Send,
    rows: usize,
    work: impl Fn(J) + Sync,
) {
    if rows < WORTHWHILE_ROWS {
        return jobs.for_each(work);
    }
    let queue = Mutex::new(jobs);
    let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
    let drain = || std::iter::from_fn(next).for_each(&work);
    thread::scope(|scope| {
        for _ in 1..thread::available_parallelism().map_or(1, usize::from) {
            // Where no thread can be had, this one does all the work.
            drop(thread::Builder::new().spawn_scoped(scope, drain));
        }
        drain();
    });
}
