//! The indexes that the queries ask for, each once.

use indexmap::{IndexMap, IndexSet};
use tenet_runtime::plan::{Expr, Index, IndexId, List};

#[derive(Default)]
pub(super) struct Indexes {
    /// Each index without its totals, so that a sum shares the index of an `exists` over the same rows.
    totals: IndexMap<Index, IndexSet<Expr>>,
}

impl Indexes {
    pub fn add(&mut self, index: Index) -> IndexId {
        let entry = self.totals.entry(index);
        let id = entry.index().into();
        entry.or_default();
        id
    }

    /// Has an index keep a sum, and gives its position there.
    pub fn add_total(&mut self, id: IndexId, value: Expr) -> u32 {
        self.totals[id.index()].insert_full(value).0 as u32
    }

    pub fn len(&self) -> usize {
        self.totals.len()
    }

    /// Forgets the indexes added since there were this many.
    pub fn truncate(&mut self, len: usize) {
        self.totals.truncate(len);
    }

    pub fn get(&self, id: IndexId) -> Option<&Index> {
        self.totals.get_index(id.index()).map(|(index, _)| index)
    }

    pub fn finish(self) -> List<Index> {
        let with_totals = |(index, totals): (Index, IndexSet<Expr>)| Index {
            totals: totals.into_iter().collect(),
            ..index
        };
        self.totals.into_iter().map(with_totals).collect()
    }
}
