//! The handle of a global transaction, which can be taken from whoever abandons it.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tenet_runtime::Value;
use tenet_runtime::plan::{ColumnId, RelationId};

use super::locked;
use super::program::Program;
use crate::{Accepted, Change, Refusal};

/// A transaction under a [`GlobalScheduler`](super::GlobalScheduler). Dropping it aborts it.
///
/// So does a call that fails, and a pause longer than [`Settings::idle_timeout`](crate::Settings::idle_timeout).
/// Every later call then fails with the reason.
#[must_use = "a transaction that is not committed is aborted"]
pub struct GlobalTransaction {
    pub(super) state: Arc<Mutex<State>>,
}

pub(super) struct State {
    program: Result<Program, Refusal>,
    used: Instant,
}

impl GlobalTransaction {
    pub(super) fn new(program: Program) -> GlobalTransaction {
        let (program, used) = (Ok(program), Instant::now());
        let state = Arc::new(Mutex::new(State { program, used }));
        GlobalTransaction { state }
    }

    /// The rows of a relation or an item that have these values, with the transaction's own writes.
    pub fn select(
        &mut self,
        relation: RelationId,
        selection: &[(ColumnId, Value<'static>)],
    ) -> Result<Vec<Vec<Value<'static>>>, Refusal> {
        self.with(|program| program.read(relation, selection))
    }

    /// Applies a change, and says how many rows it selected or added.
    pub fn change(&mut self, change: &Change) -> Result<u64, Refusal> {
        self.with(|program| program.change(change))
    }

    /// Keeps the writes at every site, or at none.
    pub fn commit(mut self) -> Result<Accepted, Refusal> {
        self.with(|program| program.branches.commit())
    }

    fn with<T>(
        &mut self,
        work: impl FnOnce(&mut Program) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        let mut state = locked(&self.state);
        let result = work(state.program.as_mut().map_err(|refusal| refusal.clone())?);
        state.used = Instant::now();
        result.inspect_err(|refusal| state.program = Err(refusal.clone()))
    }
}

/// It ends here and now, even if the janitor is looking at it.
impl Drop for GlobalTransaction {
    fn drop(&mut self) {
        locked(&self.state).program = Err(Refusal::Error(String::new()));
    }
}

impl State {
    /// Ends it if it has been idle this long. Until then the sites, which have the same patience, must not.
    pub fn expire_after(&mut self, timeout: Duration) {
        let Ok(program) = &mut self.program else {
            return;
        };
        let lives = match self.used.elapsed() > timeout {
            true => Err(Refusal::Retry(format!(
                "it was idle for more than {timeout:?}, and is rolled back"
            ))),
            false => program.branches.keep_alive(),
        };
        if let Err(refusal) = lives {
            self.program = Err(refusal);
        }
    }
}
