//! What reading uncommitted writes asks of the open transactions.
//!
//! A reader commits after the writer, or aborts with it. And conflicting accesses must take effect in the order in
//! which they were allowed, so one waits while the other, or a rollback, is under way.

use std::mem;

use foldhash::HashMap;
use indexmap::IndexSet;

use crate::graph::Mode;
use crate::{Decision, Effects, ItemId, TransactionId};

const CASCADE: &str = "it read what another buyer had acquired, and that one was aborted";

#[derive(Default)]
pub(super) struct Open {
    transactions: HashMap<TransactionId, Transaction>,
    /// Who is accessing each item now.
    busy: HashMap<ItemId, Vec<(TransactionId, Mode)>>,
}

#[derive(Default)]
struct Transaction {
    state: State,
    written: IndexSet<ItemId>,
    /// How many open transactions it has read from.
    sources: usize,
    readers: IndexSet<TransactionId>,
    /// Its entries in `busy`, and who waits for them to go.
    accessing: Vec<ItemId>,
    waiters: Vec<TransactionId>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum State {
    #[default]
    Running,
    AwaitingSources,
    Committing,
    Doomed,
}

impl Open {
    pub fn begin(&mut self, id: TransactionId) {
        self.transactions.entry(id).or_default();
    }

    pub fn ids(&self) -> impl Iterator<Item = TransactionId> {
        self.transactions.keys().copied()
    }

    /// Whether it is open, and its fate is too.
    pub fn can_abort(&self, id: TransactionId) -> bool {
        let state = self.transactions.get(&id).map(|it| it.state);
        matches!(state, Some(State::Running | State::AwaitingSources))
    }

    /// Whether a conflicting access is under way. If so, its end wakes this transaction.
    pub fn waits_for_item(&mut self, id: TransactionId, item: ItemId, mode: Mode) -> bool {
        let mut accesses = self.busy.get(&item).into_iter().flatten();
        let first = accesses.find(|(_, other)| other.conflicts_with(mode));
        let blocker = first.and_then(|(blocker, _)| self.transactions.get_mut(blocker));
        blocker.map(|blocker| blocker.waiters.push(id)).is_some()
    }

    /// Notes the start of an access to an item whose value is `writer`'s.
    pub fn start(
        &mut self,
        id: TransactionId,
        item: ItemId,
        mode: Mode,
        writer: Option<TransactionId>,
    ) {
        let source = writer.filter(|&writer| mode == Mode::Read && writer != id);
        let source = source.and_then(|source| self.transactions.get_mut(&source));
        let is_new_source = source.is_some_and(|source| source.readers.insert(id));
        let transaction = self.transactions.entry(id).or_default();
        transaction.sources += usize::from(is_new_source);
        transaction.accessing.push(item);
        (transaction.written).extend((mode == Mode::Write).then_some(item));
        self.busy.entry(item).or_default().push((id, mode));
    }

    /// Notes the end of an access. A doomed transaction keeps its items until it is rolled back.
    pub fn stop(&mut self, id: TransactionId, effects: &mut Effects) {
        if self.can_abort(id) {
            self.free_items(id, effects);
        }
    }

    pub fn commit(&mut self, id: TransactionId) -> Decision {
        let transaction = self.transactions.entry(id).or_default();
        if transaction.sources > 0 {
            transaction.state = State::AwaitingSources;
            return Decision::Wait;
        }
        transaction.state = State::Committing;
        Decision::Run
    }

    /// Dooms a transaction, and aborts its readers and theirs. Returns all that were not doomed before.
    pub fn doom(&mut self, first: TransactionId, effects: &mut Effects) -> Vec<TransactionId> {
        let (mut doomed, mut pending) = (Vec::new(), vec![first]);
        while let Some(id) = pending.pop() {
            let transaction = self.transactions.get_mut(&id);
            let Some(transaction) = transaction.filter(|it| it.state != State::Doomed) else {
                continue;
            };
            transaction.state = State::Doomed;
            for item in mem::take(&mut transaction.written) {
                transaction.accessing.push(item);
                self.busy.entry(item).or_default().push((id, Mode::Write));
            }
            pending.extend(mem::take(&mut transaction.readers).into_iter().rev());
            if id != first {
                effects.aborted.push((id, CASCADE.to_owned()));
            }
            doomed.push(id);
        }
        doomed
    }

    /// Forgets a transaction that has committed or is rolled back.
    pub fn end(&mut self, id: TransactionId, effects: &mut Effects) {
        self.free_items(id, effects);
        for id in self.transactions.remove(&id).unwrap_or_default().readers {
            if let Some(reader) = self.transactions.get_mut(&id) {
                reader.sources -= 1;
                if reader.sources == 0 && reader.state == State::AwaitingSources {
                    effects.woken.push(id);
                }
            }
        }
    }

    fn free_items(&mut self, id: TransactionId, effects: &mut Effects) {
        let Some(transaction) = self.transactions.get_mut(&id) else {
            return;
        };
        for item in transaction.accessing.drain(..) {
            let accesses = self.busy.entry(item).or_default();
            accesses.retain(|&(other, _)| other != id);
            if accesses.is_empty() {
                self.busy.remove(&item);
            }
        }
        let waiters = mem::take(&mut transaction.waiters).into_iter();
        (effects.woken).extend(waiters.filter(|&waiter| self.can_abort(waiter)));
    }
}
