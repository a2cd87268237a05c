//! What a transaction changed, on balance.

use std::collections::HashMap;

use indexmap::IndexMap;
use tenet_runtime::plan::{ColumnId, RelationId, Write};

use crate::datum::{Datum, Row};

/// The state on one side of a transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum World {
    /// What is committed.
    Before,
    /// That, with the transaction's writes.
    After,
}

/// By how many copies each row of each relation rose or fell.
#[derive(Clone, Debug, Default)]
pub(crate) struct NetChange(IndexMap<RelationId, IndexMap<Row, i64>>);

impl World {
    pub fn other(self) -> World {
        match self {
            World::Before => World::After,
            World::After => World::Before,
        }
    }

    fn sign(self) -> i64 {
        if self == World::After { 1 } else { -1 }
    }

    /// The world that has the rows of a write which leads to this one.
    pub(super) fn holding(self, write: Write) -> World {
        match write {
            Write::Insert => self,
            Write::Delete => self.other(),
        }
    }
}

impl NetChange {
    pub fn add(&mut self, relation: RelationId, write: Write, row: Row) {
        let rows = self.0.entry(relation).or_default();
        let copies = rows.entry(row.clone()).or_default();
        *copies += if write == Write::Insert { 1 } else { -1 };
        if *copies == 0 {
            rows.swap_remove(&row);
        }
    }

    pub fn touches(&self, relation: RelationId) -> bool {
        self.0.get(&relation).is_some_and(|rows| !rows.is_empty())
    }

    /// The rows that one world has and the other lacks, as a bag.
    pub fn only_in(&self, relation: RelationId, world: World) -> Vec<Row> {
        let rows = self.0.get(&relation).into_iter().flatten();
        rows.flat_map(|(row, copies)| (0..copies * world.sign()).map(|_| row.clone()))
            .collect()
    }

    /// Every row that the transaction added.
    pub fn gained(&self) -> impl Iterator<Item = (RelationId, &Row)> {
        self.0.iter().flat_map(|(relation, rows)| {
            let gained = rows.iter().filter(|(_, copies)| **copies > 0);
            gained.map(|(row, _)| (*relation, row))
        })
    }

    /// Those of some rows of one world that the other has too.
    pub fn shared(&self, relation: RelationId, world: World, rows: &[Row]) -> Vec<Row> {
        let mut met: HashMap<&Row, i64> = HashMap::new();
        let changed = self.0.get(&relation);
        let shared = rows.iter().filter(|row| {
            let surplus = changed
                .and_then(|it| it.get(*row))
                .map_or(0, |it| it * world.sign());
            let copies = met.entry(row).or_default();
            *copies += 1;
            *copies > surplus
        });
        shared.cloned().collect()
    }

    /// The rows that only one world has, to someone who reads just these columns.
    pub(super) fn noticed(
        &self,
        relation: RelationId,
        world: World,
        columns: &[ColumnId],
    ) -> Vec<Row> {
        let [own, other] = [world, world.other()].map(|world| self.only_in(relation, world));
        unmatched(own, &other, columns)
    }
}

/// The rows for which the others have no match in these columns. A matched pair is an update that leaves them alone.
pub(super) fn unmatched(mut rows: Vec<Row>, others: &[Row], columns: &[ColumnId]) -> Vec<Row> {
    if others.is_empty() {
        return rows;
    }
    let mut matches: IndexMap<Vec<Datum>, usize> = IndexMap::new();
    for row in others {
        *matches.entry(project(row, columns)).or_default() += 1;
    }
    rows.retain(|row| match matches.get_mut(&project(row, columns)) {
        Some(left @ 1..) => {
            *left -= 1;
            false
        }
        _ => true,
    });
    rows
}

pub(super) fn project(row: &Row, columns: &[ColumnId]) -> Vec<Datum> {
    columns.iter().map(|id| row[id.index()].clone()).collect()
}
