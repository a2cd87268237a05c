//! Cycles of conflicts between the transactions of a history.
//!
//! A hot item gives a number of edges that is quadratic in its accesses, so edges are never listed. Each item's
//! accesses are kept in order, and a transaction's successors are the tails of those lists.

mod components;
mod online;

use std::collections::VecDeque;

use crate::{Event, History, Op, TransactionId};
pub(crate) use components::components;
pub(crate) use online::{Mode, OnlineGraph, Reached};

/// Which pairs of accesses to one item order their transactions. A step counts as a write to its whole site.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Conflicts {
    /// All but two reads.
    All,
    /// A write and a later read.
    WriteRead,
}

/// Two events that order their transactions, by their positions in the history.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Edge {
    /// The earlier event.
    pub from: usize,
    /// The later event.
    pub to: usize,
}

/// Transactions that each come before the next, and the last before the first.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cycle {
    /// Each edge leads to the transaction that the next one leaves.
    pub edges: Vec<Edge>,
    /// Whether it is certain that none is shorter. In a huge and tangled history the search gives up on that.
    pub shortest: bool,
}

/// A shortest cycle of conflicts among the chosen events of committed transactions, if there is any cycle.
pub fn shortest_cycle(
    history: &History,
    conflicts: Conflicts,
    chosen: impl Fn(&Event) -> bool,
) -> Option<Cycle> {
    let accesses = history.committed_events().filter(|(_, it)| chosen(it));
    let sites = history.plan().sites.len();
    let accesses = accesses.filter_map(|(position, event)| {
        let item = match &event.op {
            Op::Step(step) => step.site.index(),
            op => sites + op.item()?.id.0 as usize,
        };
        Some(Access {
            item,
            position,
            transaction: event.transaction.index(),
            writes: !matches!(event.op, Op::Read(..)),
        })
    });
    let mut accesses: Vec<Access> = accesses.collect();
    accesses.sort_by_key(|access| access.item);

    let transactions = history.transactions().len();
    let mut allowance = 4 * accesses.len() + 5_000_000;
    let mut best: Option<Vec<Edge>> = None;
    let mut searched = vec![false; transactions];
    // Each round drops what is on no cycle any more, and searches for as long as that took.
    loop {
        let tangled = Graph::new(&accesses, transactions, conflicts).tangled();
        accesses.retain(|access| tangled[access.transaction]);
        let settled = accesses.is_empty();
        if settled || allowance == 0 {
            return best.map(|edges| Cycle {
                edges,
                shortest: settled,
            });
        }
        let graph = Graph::new(&accesses, transactions, conflicts);
        let mut search = Search::new(&graph);
        for start in (0..transactions).filter(|start| tangled[*start]) {
            let longest = best.as_ref().map_or(usize::MAX, |edges| edges.len() - 1);
            best = search.cycle_through(start, longest).or(best);
            searched[start] = true;
            if let Some(edges) = best.take_if(|edges| edges.len() == 2) {
                let shortest = true;
                return Some(Cycle { edges, shortest });
            }
            if search.work > 4 * accesses.len() {
                break;
            }
        }
        allowance = allowance.saturating_sub(search.work + transactions);
        accesses.retain(|access| !searched[access.transaction]);
    }
}

impl Cycle {
    /// Its transactions, in order.
    pub fn transactions(&self, history: &History) -> Vec<TransactionId> {
        let edges = self.edges.iter();
        edges
            .map(|edge| history.events()[edge.from].transaction)
            .collect()
    }
}

#[derive(Clone, Copy)]
struct Access {
    item: usize,
    position: usize,
    transaction: usize,
    writes: bool,
}

struct Graph<'a> {
    /// By item, and then in order.
    accesses: &'a [Access],
    conflicts: Conflicts,
    /// Indexes into `accesses`, by transaction.
    owned: Vec<usize>,
    /// Where each transaction's part of `owned` starts, and where the last ends.
    starts: Vec<usize>,
}

impl<'a> Graph<'a> {
    fn new(accesses: &'a [Access], transactions: usize, conflicts: Conflicts) -> Graph<'a> {
        let mut starts = vec![0; transactions + 1];
        for access in accesses {
            starts[access.transaction] += 1;
        }
        for transaction in 0..transactions {
            starts[transaction + 1] += starts[transaction];
        }
        let mut owned = vec![0; accesses.len()];
        for (index, access) in accesses.iter().enumerate().rev() {
            starts[access.transaction] -= 1;
            owned[starts[access.transaction]] = index;
        }
        Graph {
            accesses,
            conflicts,
            owned,
            starts,
        }
    }

    fn transactions(&self) -> usize {
        self.starts.len() - 1
    }

    fn accesses_of(&self, transaction: usize) -> &[usize] {
        &self.owned[self.starts[transaction]..self.starts[transaction + 1]]
    }

    /// The next access to the same item.
    fn next(&self, index: usize) -> Option<usize> {
        let next = self.accesses.get(index + 1)?;
        (next.item == self.accesses[index].item).then_some(index + 1)
    }

    fn conflict(&self, earlier_writes: bool, later: usize) -> bool {
        let later_writes = self.accesses[later].writes;
        match self.conflicts {
            Conflicts::All => earlier_writes || later_writes,
            Conflicts::WriteRead => earlier_writes && !later_writes,
        }
    }

    /// For each transaction, whether it is on a cycle.
    fn tangled(&self) -> Vec<bool> {
        // Two more nodes for each access stand for whatever later access conflicts with a read, or with a write.
        let transactions = self.transactions();
        let tail = |index: usize, writes: bool| transactions + 2 * index + usize::from(writes);
        let component = components(tail(self.accesses.len(), false), |node, number| {
            let Some(offset) = node.checked_sub(transactions) else {
                let index = *self.accesses_of(node).get(number)?;
                return Some(tail(index, self.accesses[index].writes));
            };
            let (next, writes) = (self.next(offset / 2)?, offset % 2 == 1);
            match number {
                0 => Some(tail(next, writes)),
                1 if self.conflict(writes, next) => Some(self.accesses[next].transaction),
                _ => None,
            }
        });
        // A transaction that conflicts with itself alone is on no cycle.
        let mut members = vec![0_u8; component.len()];
        let component = &component[..transactions];
        for id in component {
            members[*id] = members[*id].saturating_add(1);
        }
        component.iter().map(|id| members[*id] > 1).collect()
    }
}

/// Breadth-first searches. Marks hold the transaction searched from, so they need no clearing in between.
struct Search<'a> {
    graph: &'a Graph<'a>,
    /// For each transaction its mark, and the accesses at the two ends of the edge that led to it.
    reached: Vec<(usize, usize, usize)>,
    /// For each access, the marks of having been passed on behalf of a read and of a write.
    passed: Vec<[usize; 2]>,
    work: usize,
}

impl<'a> Search<'a> {
    fn new(graph: &'a Graph<'a>) -> Search<'a> {
        Search {
            graph,
            reached: vec![(usize::MAX, 0, 0); graph.transactions()],
            passed: vec![[usize::MAX; 2]; graph.accesses.len()],
            work: 0,
        }
    }

    fn cycle_through(&mut self, start: usize, longest: usize) -> Option<Vec<Edge>> {
        let graph = self.graph;
        let mut queue = VecDeque::from([(start, 1)]);
        while let Some((transaction, length)) = queue.pop_front().filter(|it| it.1 <= longest) {
            for &from in graph.accesses_of(transaction) {
                let writes = graph.accesses[from].writes;
                let mut to = from;
                self.work += 1;
                while let Some(next) = graph.next(to) {
                    to = next;
                    self.work += 1;
                    let passed = &mut self.passed[to][usize::from(writes)];
                    if *passed == start {
                        break;
                    }
                    let other = graph.accesses[to].transaction;
                    if transaction != start {
                        *passed = start;
                    } else if other == start && graph.accesses[to].writes == writes {
                        // The start leaves no marks, since others must find the way back to it.
                        break;
                    }
                    if other == transaction || !graph.conflict(writes, to) {
                        continue;
                    }
                    if other == start {
                        return Some(self.path(start, from, to));
                    }
                    if self.reached[other].0 != start {
                        self.reached[other] = (start, from, to);
                        queue.push_back((other, length + 1));
                    }
                }
            }
        }
        None
    }

    fn path(&self, start: usize, mut from: usize, mut to: usize) -> Vec<Edge> {
        let accesses = self.graph.accesses;
        let mut edges = Vec::new();
        loop {
            edges.push(Edge {
                from: accesses[from].position,
                to: accesses[to].position,
            });
            if accesses[from].transaction == start {
                edges.reverse();
                return edges;
            }
            (_, from, to) = self.reached[accesses[from].transaction];
        }
    }
}
