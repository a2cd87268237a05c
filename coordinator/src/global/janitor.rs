//! A thread that frees what abandoned transactions hold, and those that recovery has finished.

use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::sync::{Arc, Weak};
use std::thread::{Builder, JoinHandle};
use std::time::Duration;

use tenet_schedule::Op;

use super::{Shared, locked};
use crate::{Error, Outcome};

const PAUSE: Duration = Duration::from_millis(200);

/// Dropping it ends the thread.
pub(super) struct Janitor(Option<(Sender<()>, JoinHandle<()>)>);

impl Janitor {
    pub fn start(shared: Arc<Shared>) -> Result<Janitor, Error> {
        let (stop, stopped) = channel();
        let thread = Builder::new().name("janitor".to_owned()).spawn(move || {
            while stopped.recv_timeout(PAUSE) == Err(RecvTimeoutError::Timeout) {
                expire(&shared);
                settle(&shared);
            }
        });
        Ok(Janitor(Some((stop, thread.map_err(Error::database)?))))
    }
}

impl Drop for Janitor {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

fn expire(shared: &Shared) {
    let open: Vec<_> = {
        let mut open = locked(&shared.open);
        open.retain(|state| state.strong_count() > 0);
        open.iter().filter_map(Weak::upgrade).collect()
    };
    for state in open {
        if let Ok(mut state) = state.try_lock() {
            state.expire_after(shared.cluster.settings.idle_timeout);
        }
    }
}

/// A transaction in doubt keeps its locks, since a snapshot would not wait for its prepared writes.
fn settle(shared: &Shared) {
    let count = locked(&shared.in_doubt).len();
    if count == 0 {
        return;
    }
    let recovery = shared.coordinator.recover();
    if recovery.open > 0 || !recovery.failures.is_empty() {
        return;
    }
    let settled: Vec<_> = locked(&shared.in_doubt).drain(..count).collect();
    for holdings in settled {
        let mut holdings = locked(&holdings);
        let outcome = (holdings.id.as_deref()).map(|id| shared.coordinator.outcome(id));
        // With no id its fate is not known, and a history counts what does not abort as committed.
        holdings.end(match outcome {
            Some(Ok(Outcome::Unknown)) => Op::Abort,
            _ => Op::Commit,
        });
    }
}
