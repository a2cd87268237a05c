//! Sorted groups of rows.

use std::cmp::Ordering;

use super::{Pool, RowId, Word, word};
use crate::plan::Type;

pub(crate) const NONE: RowId = RowId::MAX;

/// One treap for each group of an index, with a node for each row.
///
/// A node also knows the greatest `reach` beneath it, which makes an interval tree of it: a search for
/// rows that start before one instant and end after another skips every subtree that ends too early.
pub(crate) struct Forest {
    pub order: Type,
    pub reach: Option<Type>,
    nodes: Vec<Node>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Node {
    /// The lesser and the greater subtree.
    pub children: [RowId; 2],
    pub order: Word,
    pub reach: Word,
    pub greatest_reach: Word,
}

impl Forest {
    pub fn new(order: Type, reach: Option<Type>) -> Forest {
        Forest {
            order,
            reach,
            nodes: Vec::new(),
        }
    }

    #[inline]
    pub fn node(&self, row: RowId) -> &Node {
        &self.nodes[row as usize]
    }

    /// The least (`side` 0) or greatest (1) value in a tree.
    pub fn end(&self, mut root: RowId, side: usize) -> Word {
        while self.node(root).children[side] != NONE {
            root = self.node(root).children[side];
        }
        self.node(root).order
    }

    /// Adds a row to a tree, and returns the new root.
    pub fn insert(
        &mut self,
        root: RowId,
        row: RowId,
        order: Word,
        reach: Word,
        pool: &Pool,
    ) -> RowId {
        *super::slot(&mut self.nodes, row) = Node {
            children: [NONE; 2],
            order,
            reach,
            greatest_reach: reach,
        };
        self.place(root, row, pool)
    }

    fn place(&mut self, root: RowId, row: RowId, pool: &Pool) -> RowId {
        if root == NONE {
            return row;
        }
        let side = self.side(root, row, pool);
        let child = self.place(self.node(root).children[side], row, pool);
        if priority(child) <= priority(root) {
            self.attach(root, side, child, pool);
            return root;
        }
        self.attach(root, side, self.node(child).children[1 - side], pool);
        self.attach(child, 1 - side, root, pool);
        child
    }

    /// Takes a row out of its tree, and returns the new root.
    pub fn remove(&mut self, root: RowId, row: RowId, pool: &Pool) -> RowId {
        if root == row {
            return self.join(self.node(root).children, pool);
        }
        let side = self.side(root, row, pool);
        let child = self.remove(self.node(root).children[side], row, pool);
        self.attach(root, side, child, pool);
        root
    }

    fn join(&mut self, [lesser, greater]: [RowId; 2], pool: &Pool) -> RowId {
        if lesser == NONE || greater == NONE {
            return lesser.min(greater);
        }
        let (top, side, rest) = if priority(lesser) > priority(greater) {
            (lesser, 1, [self.node(lesser).children[1], greater])
        } else {
            (greater, 0, [lesser, self.node(greater).children[0]])
        };
        let child = self.join(rest, pool);
        self.attach(top, side, child, pool);
        top
    }

    /// On which side of `root` a row belongs. Row ids break ties.
    #[inline]
    fn side(&self, root: RowId, row: RowId, pool: &Pool) -> usize {
        let order = word::compare(
            self.order,
            self.node(row).order,
            self.node(root).order,
            pool,
        );
        usize::from(order.then(row.cmp(&root)) == Ordering::Greater)
    }

    #[inline]
    fn attach(&mut self, parent: RowId, side: usize, child: RowId, pool: &Pool) {
        self.nodes[parent as usize].children[side] = child;
        let Some(ty) = self.reach else { return };
        let node = self.node(parent);
        let below = node
            .children
            .iter()
            .filter(|&&child| child != NONE)
            .map(|&child| self.node(child).greatest_reach);
        let greatest = below.fold(node.reach, |a, b| {
            std::cmp::max_by(a, b, |a, b| word::compare(ty, *a, *b, pool))
        });
        self.nodes[parent as usize].greatest_reach = greatest;
    }

    /// Every value in a node, those of removed rows included.
    pub fn values(&self) -> impl Iterator<Item = (Word, Type)> {
        let of_node = |node: &Node| {
            [
                Some((node.order, self.order)),
                self.reach.map(|ty| (node.reach, ty)),
            ]
        };
        self.nodes.iter().flat_map(of_node).flatten()
    }
}

/// A fixed shuffle of row ids (MurmurHash3's finaliser), so that a tree is balanced in any order of writes.
#[inline]
fn priority(row: RowId) -> u32 {
    let mixed = (row ^ row >> 16).wrapping_mul(0x85eb_ca6b);
    let mixed = (mixed ^ mixed >> 13).wrapping_mul(0xc2b2_ae35);
    mixed ^ mixed >> 16
}
