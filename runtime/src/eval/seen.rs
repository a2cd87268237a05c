//! Remembers bindings, so that each is rechecked once.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::{Binder, Context};
use crate::store::RowId;

/// The bindings already considered, by the ids of their rows.
#[derive(Default)]
pub(crate) struct Seen {
    width: usize,
    count: usize,
    rows: Vec<RowId>,
    /// The positions of the bindings, once there are too many to compare in turn.
    table: HashTable<usize>,
    hasher: RandomState,
}

impl Seen {
    const FEW: usize = 16;

    #[inline]
    pub(super) fn reset(&mut self, width: usize) {
        if self.count > Self::FEW {
            (self.rows, self.table) = Default::default();
        }
        self.rows.clear();
        (self.width, self.count) = (width, 0);
    }

    pub(super) fn contains(&mut self, context: &Context<'_>, binders: &[Binder]) -> bool {
        let found = self.count > 0 && self.stage(context, binders);
        self.rows.truncate(self.count * self.width);
        found
    }

    /// Whether the binding is new.
    #[inline]
    pub(super) fn insert(&mut self, context: &Context<'_>, binders: &[Binder]) -> bool {
        if let ([only], ..Self::FEW) = (binders, self.count) {
            let row = context.row_id(*only);
            let is_new = self.rows.iter().all(|&known| known != row);
            if is_new {
                self.rows.push(row);
                self.count += 1;
            }
            return is_new;
        }
        self.insert_slowly(context, binders)
    }

    fn insert_slowly(&mut self, context: &Context<'_>, binders: &[Binder]) -> bool {
        if self.stage(context, binders) {
            self.rows.truncate(self.count * self.width);
            return false;
        }
        self.count += 1;
        if self.count > Self::FEW {
            let Seen {
                rows,
                table,
                hasher,
                width,
                ..
            } = self;
            let hash = |&position: &usize| hasher.hash_one(&rows[position * *width..][..*width]);
            for position in table.len()..self.count {
                table.insert_unique(hash(&position), position, hash);
            }
        }
        true
    }

    /// Writes a binding after the others, and says whether it is among them.
    #[inline]
    fn stage(&mut self, context: &Context<'_>, binders: &[Binder]) -> bool {
        binders
            .iter()
            .for_each(|&binder| self.rows.push(context.row_id(binder)));
        let (known, staged) = self.rows.split_at(self.count * self.width);
        let equal = |position: usize| {
            known[position * self.width..]
                .iter()
                .zip(staged)
                .all(|(a, b)| a == b)
        };
        if self.count > Self::FEW {
            self.table
                .find(self.hasher.hash_one(staged), |&position| equal(position))
                .is_some()
        } else {
            (0..self.count).any(equal)
        }
    }
}
