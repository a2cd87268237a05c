//! A conflict graph that is kept while transactions run, and that they leave again.
//!
//! It stores no edges, only who accessed each item and when. So an abort takes its edges with it and needs no
//! repair, and a hot item costs one entry for each transaction, not one for each pair.

use std::collections::BTreeMap;

use foldhash::HashMap;
use indexmap::IndexMap;

use super::Conflicts;
use crate::{ItemId, TransactionId};

/// How an item is accessed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Mode {
    Read,
    Write,
}

#[derive(Debug)]
pub(crate) struct OnlineGraph {
    edges: Conflicts,
    clock: u64,
    /// Who accessed an item in a mode, by time. No log is empty.
    logs: HashMap<(ItemId, Mode), BTreeMap<u64, TransactionId>>,
    nodes: HashMap<TransactionId, Node>,
}

#[derive(Debug, Default)]
struct Node {
    /// When it first made each access. Where a site's graph stays acyclic, a repeat adds no edge.
    accesses: IndexMap<(ItemId, Mode), u64>,
    /// How many of the first accesses are known to follow no other transaction's.
    unpreceded: usize,
    is_settled: bool,
}

/// The transactions that a search reached, nearest first, each with the one that led to it.
pub(crate) type Reached = IndexMap<TransactionId, Option<TransactionId>>;

impl Mode {
    const ALL: [Mode; 2] = [Mode::Read, Mode::Write];

    pub fn conflicts_with(self, other: Mode) -> bool {
        self == Mode::Write || other == Mode::Write
    }
}

impl Conflicts {
    fn join(self, earlier: Mode, later: Mode) -> bool {
        match self {
            Conflicts::All => earlier.conflicts_with(later),
            Conflicts::WriteRead => (earlier, later) == (Mode::Write, Mode::Read),
        }
    }

    fn before(self, later: Mode) -> impl Iterator<Item = Mode> {
        (Mode::ALL.into_iter()).filter(move |&earlier| self.join(earlier, later))
    }

    fn after(self, earlier: Mode) -> impl Iterator<Item = Mode> {
        (Mode::ALL.into_iter()).filter(move |&later| self.join(earlier, later))
    }
}

impl OnlineGraph {
    pub fn new(edges: Conflicts) -> OnlineGraph {
        OnlineGraph {
            edges,
            clock: 0,
            logs: HashMap::default(),
            nodes: HashMap::default(),
        }
    }

    pub fn members(&self) -> impl Iterator<Item = TransactionId> {
        self.nodes.keys().copied()
    }

    pub fn record(&mut self, id: TransactionId, item: ItemId, mode: Mode) {
        let accesses = &mut self.nodes.entry(id).or_default().accesses;
        accesses.entry((item, mode)).or_insert_with(|| {
            self.clock += 1;
            let log = self.logs.entry((item, mode)).or_default();
            log.insert(self.clock, id);
            self.clock
        });
    }

    pub fn last_writer(&self, item: ItemId) -> Option<TransactionId> {
        let writes = self.logs.get(&(item, Mode::Write))?;
        writes.values().next_back().copied()
    }

    /// Whether an access made now would get an edge from this transaction.
    pub fn would_follow(&self, earlier: TransactionId, item: ItemId, mode: Mode) -> bool {
        let has = |node: &Node, mode| node.accesses.contains_key(&(item, mode));
        let node = self.nodes.get(&earlier);
        node.is_some_and(|node| self.edges.before(mode).any(|mode| has(node, mode)))
    }

    /// Whether it would get an edge from anyone else. If not, it can close no cycle.
    pub fn is_contested(&self, id: TransactionId, item: ItemId, mode: Mode) -> bool {
        self.is_preceded(id, (item, mode), u64::MAX)
    }

    /// These transactions and all that follow them.
    pub fn reach(&self, starts: impl IntoIterator<Item = TransactionId>) -> Reached {
        let mut reached: Reached = starts.into_iter().map(|id| (id, None)).collect();
        // Each log is read once, from its end backwards.
        let mut read_from: HashMap<(ItemId, Mode), u64> = HashMap::default();
        let mut next = 0;
        while let Some((&id, _)) = reached.get_index(next) {
            next += 1;
            let accesses = self.nodes.get(&id).into_iter().flat_map(|it| &it.accesses);
            for (&(item, mode), &at) in accesses {
                for later in self.edges.after(mode) {
                    let Some(log) = self.logs.get(&(item, later)) else {
                        continue;
                    };
                    let end = read_from.entry((item, later)).or_insert(u64::MAX);
                    for (_, &follower) in log.range(at.min(*end)..*end) {
                        reached.entry(follower).or_insert(Some(id));
                    }
                    *end = at.min(*end);
                }
            }
        }
        reached
    }

    /// The other members of a shortest cycle that an access would close.
    pub fn cycle(&self, id: TransactionId, item: ItemId, mode: Mode) -> Option<Vec<TransactionId>> {
        if !self.is_contested(id, item, mode) {
            return None;
        }
        let reached = self.reach([id]);
        let mut followers = reached.keys().copied().skip(1);
        let last = followers.find(|&other| self.would_follow(other, item, mode))?;
        let back = std::iter::successors(Some(last), |member| *reached.get(member)?);
        Some(back.filter(|&member| member != id).collect())
    }

    /// Learns that a transaction has committed. It gains no more predecessors, so it goes with the last of them.
    pub fn settle(&mut self, id: TransactionId) {
        if let Some(node) = self.nodes.get_mut(&id) {
            node.is_settled = true;
            self.prune(vec![id]);
        }
    }

    /// Takes out a transaction that aborts.
    pub fn remove(&mut self, id: TransactionId) {
        let mut freed = Vec::new();
        self.unlink(id, &mut freed);
        self.prune(freed);
    }

    fn prune(&mut self, mut candidates: Vec<TransactionId>) {
        while let Some(id) = candidates.pop() {
            let Some(node) = self.nodes.get(&id).filter(|node| node.is_settled) else {
                continue;
            };
            let rest = &node.accesses[node.unpreceded..];
            let held = (rest.iter()).position(|(&access, &at)| self.is_preceded(id, access, at));
            match (held, self.nodes.get_mut(&id)) {
                (Some(position), Some(node)) => node.unpreceded += position,
                _ => self.unlink(id, &mut candidates),
            }
        }
    }

    /// Removes a transaction, and lists those that it may have been the last to precede.
    fn unlink(&mut self, id: TransactionId, freed: &mut Vec<TransactionId>) {
        let accesses = self.nodes.remove(&id).unwrap_or_default().accesses;
        for ((item, mode), at) in accesses {
            if let Some(log) = self.logs.get_mut(&(item, mode)) {
                log.remove(&at);
                if log.is_empty() {
                    self.logs.remove(&(item, mode));
                }
            }
            let writes = self.logs.get(&(item, Mode::Write));
            let first_write = writes.and_then(BTreeMap::first_key_value);
            freed.extend(first_write.map(|(_, &writer)| writer));
            let end = first_write.map_or(u64::MAX, |(&at, _)| at);
            if let (Mode::Write, Some(reads)) = (mode, self.logs.get(&(item, Mode::Read))) {
                freed.extend(reads.range(at.min(end)..end).map(|(_, &reader)| reader));
            }
        }
    }

    fn is_preceded(&self, id: TransactionId, (item, mode): (ItemId, Mode), at: u64) -> bool {
        let logs = (self.edges.before(mode)).filter_map(|earlier| self.logs.get(&(item, earlier)));
        logs.flat_map(|log| log.range(..at))
            .any(|(_, &other)| other != id)
    }
}
