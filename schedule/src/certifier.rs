//! Serialization graph testing, which stands in for a site's own scheduler where there is no database.
//!
//! It admits every serializable order, so it assumes no more of a site than the papers do.

use std::collections::hash_map::Entry;

use foldhash::{HashMap, HashSet};

use crate::{ItemId, TransactionId};

/// An item, or with `None` the site's ticket.
type Key = Option<ItemId>;

/// The accesses at one site that can still be part of a cycle.
#[derive(Debug, Default)]
pub(crate) struct Certifier {
    /// Each key's accesses in order: who, and whether it wrote.
    accesses: HashMap<Key, Vec<(TransactionId, bool)>>,
    /// Each transaction's accesses, as positions in those lists. One that aborted has no entry.
    transactions: HashMap<TransactionId, Vec<(Key, usize)>>,
    running: HashSet<TransactionId>,
    /// How many transactions may end before the next sweep.
    slack: usize,
}

impl Certifier {
    /// Notes an access, and says whether the site is still serializable.
    pub fn access(&mut self, transaction: TransactionId, key: Key, writes: bool) -> bool {
        self.running.insert(transaction);
        let list = self.accesses.entry(key).or_default();
        let own = self.transactions.entry(transaction).or_default();
        own.push((key, list.len()));
        list.push((transaction, writes));
        if list.len() == 1 {
            return true;
        }
        // Every new edge leads to this transaction, from an earlier access to this key.
        let later = self.reached_from([transaction]);
        let conflicts =
            |(other, at): &(Key, usize)| *other == key && (writes || self.accesses[&key][*at].1);
        let others = later.iter().filter(|other| **other != transaction);
        !others
            .flat_map(|other| &self.transactions[other])
            .any(conflicts)
    }

    pub fn end(&mut self, transaction: TransactionId, committed: bool) {
        if !self.running.remove(&transaction) {
            return;
        }
        if !committed {
            self.transactions.remove(&transaction);
        }
        if self.running.is_empty() {
            *self = Certifier::default();
        } else if self.slack == 0 {
            self.sweep();
        } else {
            self.slack -= 1;
        }
    }

    pub fn transactions(&self) -> impl Iterator<Item = TransactionId> {
        self.transactions.keys().copied()
    }

    /// No edge will ever again lead to a committed transaction, so one that no running one reaches can go.
    fn sweep(&mut self) {
        let kept = self.reached_from(self.running.iter().copied());
        self.slack = kept.len();
        self.transactions.clear();
        self.accesses.retain(|key, list| {
            list.retain(|(transaction, _)| kept.contains(transaction));
            for (at, (transaction, _)) in list.iter().enumerate() {
                let own = self.transactions.entry(*transaction).or_default();
                own.push((*key, at));
            }
            !list.is_empty()
        });
    }

    fn reached_from(
        &self,
        starts: impl IntoIterator<Item = TransactionId>,
    ) -> HashSet<TransactionId> {
        let mut pending: Vec<TransactionId> = starts.into_iter().collect();
        let mut reached: HashSet<TransactionId> = pending.iter().copied().collect();
        // From where on each list has been followed, for reads and for writes.
        let mut followed: HashMap<(Key, bool), usize> = HashMap::default();
        while let Some(transaction) = pending.pop() {
            for &(key, at) in &self.transactions[&transaction] {
                let list = &self.accesses[&key];
                let writes = list[at].1;
                let end = match followed.entry((key, writes)) {
                    Entry::Occupied(from) if *from.get() <= at => continue,
                    Entry::Occupied(mut from) => from.insert(at),
                    Entry::Vacant(from) => {
                        from.insert(at);
                        list.len()
                    }
                };
                for &(other, other_writes) in &list[at + 1..end] {
                    let counts = self.transactions.contains_key(&other);
                    if (writes || other_writes) && counts && reached.insert(other) {
                        pending.push(other);
                    }
                }
            }
        }
        reached
    }
}
