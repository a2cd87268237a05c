//! Who is running, and what has changed since they began.
//!
//! PostgreSQL serves a serializable transaction from a snapshot. A lock that is granted after another's commit may
//! therefore guard a value that the snapshot does not show, and reading it would put the two in the wrong order.

use std::collections::HashMap;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tenet_runtime::plan::SiteId;
use tenet_schedule::ItemId;

/// What a lock is on: an item, or with `None` a whole site.
pub(super) type Key = (SiteId, Option<ItemId>);

/// A point in the order of commits.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Tick(u64);

pub(super) struct Ledger {
    state: Mutex<State>,
    freed: Condvar,
}

/// One running transaction's place. Dropping it frees the place.
pub(super) struct Slot {
    ledger: Arc<Ledger>,
    pub number: usize,
}

#[derive(Default)]
struct State {
    now: Tick,
    /// When the holder of each slot began.
    slots: Vec<Option<Tick>>,
    changed: HashMap<Key, Tick>,
    /// How many changes were left by the last sweep.
    kept: usize,
}

impl Ledger {
    pub fn new(slots: usize) -> Arc<Ledger> {
        let state = Mutex::new(State {
            slots: vec![None; slots],
            ..State::default()
        });
        let freed = Condvar::new();
        Arc::new(Ledger { state, freed })
    }

    /// Waits this long at most for a free slot.
    pub fn admit(self: &Arc<Self>, patience: Duration) -> Option<Slot> {
        let is_full = |state: &mut State| !state.slots.contains(&None);
        let waited = self
            .freed
            .wait_timeout_while(self.state(), patience, is_full);
        let (mut state, _) = waited.unwrap_or_else(PoisonError::into_inner);
        let number = state.slots.iter().position(Option::is_none)?;
        state.slots[number] = Some(state.now);
        let ledger = Arc::clone(self);
        Some(Slot { ledger, number })
    }

    pub fn now(&self) -> Tick {
        self.state().now
    }

    pub fn has_changed(&self, key: Key, since: Tick) -> bool {
        (self.state().changed.get(&key)).is_some_and(|changed| *changed > since)
    }

    /// Notes writes that have become visible. Their locks must still be held.
    pub fn note(&self, keys: impl IntoIterator<Item = Key>) {
        let state = &mut *self.state();
        state.now.0 += 1;
        let now = state.now;
        state.changed.extend(keys.into_iter().map(|key| (key, now)));
        if state.changed.len() > 2 * state.kept + 1000 {
            let oldest = state.slots.iter().flatten().min().copied().unwrap_or(now);
            state.changed.retain(|_, changed| *changed > oldest);
            state.kept = state.changed.len();
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.ledger.state().slots[self.number] = None;
        self.ledger.freed.notify_one();
    }
}
