//! Finds the rows of a view that are in a slice.

use std::sync::{Mutex, PoisonError};

use foldhash::HashMap;
use tenet_runtime::Plan;
use tenet_runtime::plan::{ColumnId, RelationId};

use super::View;
use crate::rows::Slice;

/// One for each list of columns that has been searched. They grow with the view, which is reviewed after each read.
#[derive(Debug, Default)]
pub(super) struct Indexes(Mutex<HashMap<(RelationId, Vec<ColumnId>), Index>>);

#[derive(Debug, Default)]
struct Index {
    /// How many of the view's facts it has seen.
    seen: usize,
    /// By the name of their slice, or under `None` if their values are not told.
    rows: HashMap<Option<String>, Vec<usize>>,
}

impl View {
    /// The positions of the rows in a slice. A row whose values are not told may be in any, and counts if `untold`.
    pub(super) fn rows_in(&self, plan: &Plan, slice: &Slice, untold: bool) -> Vec<usize> {
        let mut indexes = (self.indexes.0.lock()).unwrap_or_else(PoisonError::into_inner);
        let index = (indexes.entry((slice.relation, slice.columns()))).or_default();
        for (position, fact) in (index.seen..).zip(self.facts[index.seen..].values()) {
            if fact.relation == slice.relation && fact.may_be_row() {
                let columns = slice.selection.iter();
                let cells = columns.map(|(it, _)| Some((*it, fact.cell(*it)?.clone())));
                let cells: Option<Vec<_>> = cells.collect();
                let name = cells.map(|cells| Slice::new(slice.relation, cells).name(plan));
                index.rows.entry(name).or_default().push(position);
            }
        }
        index.seen = self.facts.len();
        let told = index.rows.get(&Some(slice.name(plan)));
        let others = index.rows.get(&None).filter(|_| untold);
        told.into_iter().chain(others).flatten().copied().collect()
    }
}
