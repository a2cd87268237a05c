//! Sorted groups of rows.

use super::{Pool, RowId, Word, word};
use crate::plan::Type;

/// A node with more entries than this is split.
const MAX_ENTRIES: usize = 24;

pub(crate) type NodeId = u32;

/// One B+ tree for each group of an index.
///
/// An inner entry also knows the greatest `reach` beneath it, which makes an interval tree of it: a search
/// for rows that start before one instant and end after another skips every subtree that ends too early.
/// As in most databases, nodes are not merged, only dropped when empty.
pub(crate) struct Forest {
    pub order: Type,
    pub reach: Option<Type>,
    nodes: Vec<Vec<Entry>>,
    free: Vec<NodeId>,
}

/// A row, or a subtree with the `order` and `row` of its first row and its greatest `reach`.
#[derive(Clone, Copy)]
pub(crate) struct Entry {
    pub order: Word,
    pub reach: Word,
    pub row: RowId,
    child: NodeId,
}

const LEAF: NodeId = NodeId::MAX;

impl Entry {
    pub fn of_row(row: RowId, order: Word, reach: Word) -> Entry {
        Entry {
            order,
            reach,
            row,
            child: LEAF,
        }
    }

    #[inline]
    pub fn child(&self) -> Option<NodeId> {
        (self.child != LEAF).then_some(self.child)
    }
}

impl Forest {
    pub fn new(order: Type, reach: Option<Type>) -> Forest {
        Forest {
            order,
            reach,
            nodes: Vec::new(),
            free: Vec::new(),
        }
    }

    /// The entries of a node, by `order` and then by row. There is at least one.
    #[inline]
    pub fn entries(&self, node: NodeId) -> &[Entry] {
        &self.nodes[node as usize]
    }

    pub fn least(&self, root: NodeId) -> Word {
        self.entries(root)[0].order
    }

    pub fn greatest(&self, root: NodeId) -> Word {
        let last = self.entries(root)[self.entries(root).len() - 1];
        last.child()
            .map_or(last.order, |child| self.greatest(child))
    }

    /// Adds a row to a tree, or starts one. Returns the new root.
    pub fn insert(&mut self, root: Option<NodeId>, row: Entry, pool: &Pool) -> NodeId {
        let Some(root) = root else {
            return self.allocate(&[row]);
        };
        match self.insert_below(root, row, pool) {
            Some(sibling) => {
                self.allocate(&[self.summary(root, pool), self.summary(sibling, pool)])
            }
            None => root,
        }
    }

    /// Returns the upper half of the node if it had to be split.
    fn insert_below(&mut self, node: NodeId, row: Entry, pool: &Pool) -> Option<NodeId> {
        let mut position = self.entries_up_to(node, &row, pool);
        let mut added = row;
        let above = position.saturating_sub(1);
        if let Some(child) = self.entries(node)[above].child() {
            let sibling = self.insert_below(child, row, pool);
            self.nodes[node as usize][above] = self.summary(child, pool);
            (position, added) = (above + 1, self.summary(sibling?, pool));
        }
        self.nodes[node as usize].insert(position, added);
        let entries: [Entry; MAX_ENTRIES + 1] = self.entries(node).try_into().ok()?;
        self.nodes[node as usize].truncate(MAX_ENTRIES / 2);
        Some(self.allocate(&entries[MAX_ENTRIES / 2..]))
    }

    /// Takes a row out of its tree. Returns the new root, which means nothing if that was the last row.
    pub fn remove(&mut self, mut root: NodeId, row: Entry, pool: &Pool) -> NodeId {
        self.remove_below(root, row, pool);
        while let [only] = self.entries(root)
            && let Some(child) = only.child()
        {
            self.free.push(std::mem::replace(&mut root, child));
        }
        root
    }

    /// Says whether the node has entries left.
    fn remove_below(&mut self, node: NodeId, row: Entry, pool: &Pool) -> bool {
        let position = self.entries_up_to(node, &row, pool).saturating_sub(1);
        match self.entries(node)[position].child() {
            Some(child) if self.remove_below(child, row, pool) => {
                self.nodes[node as usize][position] = self.summary(child, pool)
            }
            _ => drop(self.nodes[node as usize].remove(position)),
        }
        if self.entries(node).is_empty() {
            self.free.push(node);
        }
        !self.entries(node).is_empty()
    }

    /// How many entries of a node do not come after a row. Reading them in turn suits the cache best.
    #[inline]
    fn entries_up_to(&self, node: NodeId, row: &Entry, pool: &Pool) -> usize {
        let is_before = |entry: &&Entry| {
            word::compare(self.order, entry.order, row.order, pool)
                .then(entry.row.cmp(&row.row))
                .is_le()
        };
        self.entries(node).iter().take_while(is_before).count()
    }

    #[inline]
    fn summary(&self, node: NodeId, pool: &Pool) -> Entry {
        let reaches = self.entries(node).iter().map(|entry| entry.reach);
        let reach = self
            .reach
            .and_then(|ty| reaches.max_by(|a, b| word::compare(ty, *a, *b, pool)));
        Entry {
            reach: reach.unwrap_or(0),
            child: node,
            ..self.entries(node)[0]
        }
    }

    fn allocate(&mut self, entries: &[Entry]) -> NodeId {
        let id = self.free.pop().unwrap_or_else(|| {
            self.nodes.push(Vec::new());
            self.nodes.len() as NodeId - 1
        });
        entries.clone_into(&mut self.nodes[id as usize]);
        id
    }

    /// Every value in a node, perhaps with some of removed rows.
    pub fn values(&self) -> impl Iterator<Item = (Word, Type)> {
        let of_entry = |entry: &Entry| {
            [
                Some((entry.order, self.order)),
                self.reach.map(|ty| (entry.reach, ty)),
            ]
        };
        self.nodes.iter().flatten().flat_map(of_entry).flatten()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    /// The rows under a node, after checking each inner entry against its subtree.
    fn rows(forest: &Forest, node: NodeId) -> Vec<(Word, RowId, Word)> {
        let of_entry = |entry: &Entry| {
            let Some(child) = entry.child() else {
                return vec![(entry.order, entry.row, entry.reach)];
            };
            let below = rows(forest, child);
            assert_eq!((entry.order, entry.row), (below[0].0, below[0].1));
            assert_eq!(Some(entry.reach), below.iter().map(|row| row.2).max());
            below
        };
        forest.entries(node).iter().flat_map(of_entry).collect()
    }

    #[test]
    fn stays_sorted_and_summarised_while_it_grows_and_drains() {
        let (mut forest, pool) = (Forest::new(Type::Int, Some(Type::Int)), Pool::default());
        let (mut root, mut expected) = (None, BTreeSet::new());
        let toggled = (0..2000)
            .chain((0..2000).map(|n| n * 7 % 2000))
            .chain((0..2000).rev());
        for (step, row) in toggled.enumerate() {
            let (order, reach) = (Word::from(row * 31 % 500), Word::from(row * 7919 % 1009));
            let entry = Entry::of_row(row, order, reach);
            root = match root {
                Some(root) if expected.remove(&(order, row, reach)) => {
                    Some(forest.remove(root, entry, &pool)).filter(|_| !expected.is_empty())
                }
                _ => expected
                    .insert((order, row, reach))
                    .then(|| forest.insert(root, entry, &pool)),
            };
            if let Some(root) = root.filter(|_| step % 37 == 0) {
                assert!(rows(&forest, root).iter().eq(&expected));
                assert_eq!(
                    (forest.least(root), forest.greatest(root)),
                    (expected.first().unwrap().0, expected.last().unwrap().0)
                );
            }
        }
    }
}
