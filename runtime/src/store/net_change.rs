//! The tables behind `inserted(R)` and `deleted(R)`.

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::{Projection, RowId, Store, Table, TableId, Word};

/// By how many copies a transaction raised or lowered each row of a table, as some columns see rows.
pub(crate) struct Balance<'a> {
    columns: &'a Projection,
    copies: HashTable<(&'a [Word], i64)>,
    hasher: RandomState,
}

impl<'a> Balance<'a> {
    /// Leaves out the updates that do not change `noticed`.
    pub fn of(table: &'a Table, noticed: &Projection, columns: &'a Projection) -> Balance<'a> {
        let mut balance = Balance {
            columns,
            copies: HashTable::new(),
            hasher: RandomState::default(),
        };
        for change in table.changes() {
            if let Some(row) = change.inserted(noticed) {
                *balance.copies(row) += 1;
            }
            if let Some(row) = change.deleted(noticed) {
                *balance.copies(row) -= 1;
            }
        }
        balance
    }

    pub fn copies(&mut self, row: &'a [Word]) -> &mut i64 {
        let Balance {
            columns,
            copies,
            hasher,
        } = self;
        let entry = copies.entry(
            columns.hash(row, hasher),
            |(other, _)| columns.same(row, other),
            |(other, _)| columns.hash(other, hasher),
        );
        &mut entry.or_insert((row, 0)).into_mut().1
    }
}

impl Store {
    /// Brings the tables of net change up to date with the journals of the chosen tables.
    #[inline]
    pub fn compute_net_change(&mut self, chosen: impl Fn(TableId) -> bool) {
        for position in 0..self.touched.len() {
            let id = self.touched[position];
            if (self.tables[id].inserted.is_some() || self.tables[id].deleted.is_some())
                && chosen(id)
            {
                self.fill_net_change(id);
            }
        }
    }

    fn fill_net_change(&mut self, id: TableId) {
        self.clear_net_change(id);
        let table = &self.tables[id];
        let mut balance = Balance::of(table, &table.whole, &table.whole);
        let (mut gained, mut lost) = (Vec::new(), Vec::new());
        for change in table.changes() {
            for (change, sign, rows) in
                [(change, 1, &mut gained), (change.reversed(), -1, &mut lost)]
            {
                let Some(row) = change.inserted(&table.whole) else {
                    continue;
                };
                let copies = balance.copies(row);
                if copies.signum() == sign {
                    *copies -= sign;
                    rows.extend_from_slice(row);
                }
            }
        }
        drop(balance);
        for (target, words) in [(table.inserted, gained), (table.deleted, lost)] {
            if let Some(target) = target {
                self.tables[target].extend(&words);
                self.index_all(target, true);
            }
        }
    }

    #[inline]
    pub(super) fn clear_net_change(&mut self, id: TableId) {
        for target in [self.tables[id].inserted, self.tables[id].deleted]
            .into_iter()
            .flatten()
        {
            self.index_all(target, false);
            self.tables[target].clear();
        }
    }

    fn index_all(&mut self, table: TableId, present: bool) {
        (0..self.tables[table].slots() as RowId)
            .for_each(|row| self.index_row(table, row, present));
    }
}
