//! Locks that last until their transaction ends, with detection of deadlocks.

use std::collections::{BTreeSet, VecDeque};
use std::hash::Hash;

use foldhash::{HashMap, HashSet};
use tenet_runtime::plan::LockMode;

use crate::{Decision, Effects, TransactionId};

/// Locks are granted in the order of asking, except that a holder who wants more goes first.
#[derive(Debug)]
pub(crate) struct Locks<K> {
    locks: HashMap<K, Lock>,
    transactions: HashMap<TransactionId, Claims<K>>,
}

/// Two transactions hold one lock together only in the same mode, and not exclusively.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Mode {
    #[default]
    Shared,
    /// On a whole, by whoever changes a part of it under a lock of its own.
    Intent,
    Exclusive,
}

#[derive(Debug, Default)]
struct Lock {
    holders: BTreeSet<TransactionId>,
    mode: Mode,
    waiters: VecDeque<(TransactionId, Mode)>,
}

#[derive(Debug)]
struct Claims<K> {
    held: Vec<K>,
    awaited: Option<K>,
}

impl<K> Default for Locks<K> {
    fn default() -> Self {
        Locks {
            locks: HashMap::default(),
            transactions: HashMap::default(),
        }
    }
}

impl From<LockMode> for Mode {
    fn from(mode: LockMode) -> Mode {
        match mode {
            LockMode::Shared => Mode::Shared,
            LockMode::Exclusive => Mode::Exclusive,
        }
    }
}

impl Lock {
    fn admits(&self, transaction: TransactionId, mode: Mode) -> bool {
        let others = self.holders.len() - usize::from(self.holders.contains(&transaction));
        others == 0 || (mode == self.mode && mode != Mode::Exclusive)
    }

    /// Says whether the transaction is a new holder.
    fn grant(&mut self, transaction: TransactionId, mode: Mode) -> bool {
        let alike = self.holders.is_empty() || mode == self.mode;
        self.mode = if alike { mode } else { Mode::Exclusive };
        self.holders.insert(transaction)
    }
}

impl<K: Clone + Eq + Hash> Locks<K> {
    /// Takes locks in order, as far as they are free. Asking again for one that is held costs nothing.
    pub fn acquire(
        &mut self,
        transaction: TransactionId,
        wanted: impl IntoIterator<Item = (K, impl Into<Mode>)>,
    ) -> Decision {
        for (key, mode) in wanted {
            let mode = mode.into();
            let claims = self.transactions.entry(transaction).or_insert(Claims {
                held: Vec::new(),
                awaited: None,
            });
            if claims.awaited.is_some() {
                return Decision::Wait;
            }
            let lock = self.locks.entry(key.clone()).or_default();
            let holds = lock.holders.contains(&transaction);
            if lock.admits(transaction, mode) && (holds || lock.waiters.is_empty()) {
                if lock.grant(transaction, mode) {
                    claims.held.push(key);
                }
                continue;
            }
            // Two holders that both want more are the commonest deadlock, and need no search.
            let first = lock.waiters.front();
            let has_rival = holds && first.is_some_and(|(other, _)| lock.holders.contains(other));
            if holds {
                lock.waiters.push_front((transaction, mode));
            } else {
                lock.waiters.push_back((transaction, mode));
            }
            claims.awaited = Some(key);
            if has_rival || self.waits_for_itself(transaction) {
                return Decision::Abort("waiting for a lock would be a deadlock".to_owned());
            }
            return Decision::Wait;
        }
        Decision::Run
    }

    /// Gives up all that a transaction holds or waits for.
    pub fn release(&mut self, transaction: TransactionId, effects: &mut Effects) {
        let Some(claims) = self.transactions.remove(&transaction) else {
            return;
        };
        if let Some(lock) = claims
            .awaited
            .as_ref()
            .and_then(|it| self.locks.get_mut(it))
        {
            let mut waiters = lock.waiters.iter();
            if let Some(at) = waiters.rposition(|(waiter, _)| *waiter == transaction) {
                lock.waiters.remove(at);
            }
        }
        for key in claims.held.into_iter().chain(claims.awaited) {
            self.hand_on(transaction, key, effects);
        }
    }

    /// Gives up some of the locks of a transaction that will ask for no more.
    pub fn release_where(
        &mut self,
        transaction: TransactionId,
        chosen: impl Fn(&K) -> bool,
        effects: &mut Effects,
    ) {
        if let Some(claims) = self.transactions.get_mut(&transaction) {
            let keys: Vec<K> = claims.held.extract_if(.., |key| chosen(key)).collect();
            for key in keys {
                self.hand_on(transaction, key, effects);
            }
        }
    }

    /// How many transactions hold or await a lock.
    pub fn transactions(&self) -> usize {
        self.transactions.len()
    }

    fn hand_on(&mut self, transaction: TransactionId, key: K, effects: &mut Effects) {
        let Some(lock) = self.locks.get_mut(&key) else {
            return;
        };
        lock.holders.remove(&transaction);
        while let Some(&(next, mode)) = lock.waiters.front()
            && lock.admits(next, mode)
        {
            lock.waiters.pop_front();
            let new = lock.grant(next, mode);
            if let Some(claims) = self.transactions.get_mut(&next) {
                claims.held.extend(claims.awaited.take().filter(|_| new));
            }
            effects.woken.push(next);
        }
        if lock.holders.is_empty() {
            self.locks.remove(&key);
        }
    }

    /// Whoever is ahead in a queue waits for the holders too, so only holders need to be followed.
    ///
    /// Either direction finds a cycle, so both take turns and the shorter search ends the other.
    fn waits_for_itself(&self, start: TransactionId) -> bool {
        let forward = search(start, |waiter| {
            let claims = self.transactions.get(&waiter);
            let lock = claims.and_then(|claims| self.locks.get(claims.awaited.as_ref()?));
            lock.into_iter().flat_map(|lock| &lock.holders).copied()
        });
        let backward = search(start, |holder| {
            let claims = self.transactions.get(&holder).into_iter();
            let locks = (claims.flat_map(|it| &it.held)).filter_map(|key| self.locks.get(key));
            // A lock that nobody waits for takes a turn too.
            locks.flat_map(move |lock| lock.waiters.iter().map(|it| it.0).chain([holder]))
        });
        forward.zip(backward).any(|(a, b)| a || b)
    }
}

/// Follows one edge at a time, and says of each whether it leads back to the start from elsewhere.
fn search<I: Iterator<Item = TransactionId>>(
    start: TransactionId,
    edges: impl Fn(TransactionId) -> I,
) -> impl Iterator<Item = bool> {
    let mut seen = HashSet::default();
    let mut path = vec![edges(start)];
    std::iter::from_fn(move || {
        match path.last_mut()?.next() {
            Some(next) if next == start => return Some(path.len() > 1),
            Some(next) if seen.insert(next) => path.push(edges(next)),
            Some(_) => {}
            None => drop(path.pop()),
        }
        Some(false)
    })
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;
    use std::hash::Hasher;

    use super::*;

    thread_local!(static LOOKUPS: Cell<u64> = const { Cell::new(0) });

    #[derive(Clone, PartialEq, Eq)]
    struct Counted(u64);

    impl Hash for Counted {
        fn hash<H: Hasher>(&self, state: &mut H) {
            LOOKUPS.set(LOOKUPS.get() + 1);
            self.0.hash(state);
        }
    }

    #[test]
    fn a_chain_of_waits_costs_the_same_for_each_link() {
        const LENGTH: u64 = 1000;
        for order in [Vec::from_iter(1..LENGTH), (1..LENGTH).rev().collect()] {
            let mut locks = Locks::default();
            let mut ask =
                |who, key| locks.acquire(TransactionId(who), [(Counted(key), Mode::Exclusive)]);
            LOOKUPS.set(0);
            (0..LENGTH).for_each(|it| assert_eq!(ask(it, it), Decision::Run));
            (order.iter()).for_each(|it| assert_eq!(ask(*it, it - 1), Decision::Wait));
            assert!(matches!(ask(0, LENGTH - 1), Decision::Abort(_)));
            assert!(LOOKUPS.get() < 30 * LENGTH, "{}", LOOKUPS.get());
        }
    }
}
