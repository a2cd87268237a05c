//! The live data: tables of fixed-width rows, their indexes, interned text, and the journal that can undo.

pub(crate) mod decimal;
mod directory;
mod groups;
mod index;
mod layout;
mod net_change;
mod pool;
mod sweep;
mod table;
mod total;
mod tree;
pub(crate) mod word;

pub(crate) use directory::Group;
pub(crate) use groups::Groups;
pub(crate) use index::{Definition, Index, IndexNumber, Selects};
pub(crate) use layout::{Cell, LIVE, Layout, Projection, is_live, misfit};
pub(crate) use net_change::Balance;
pub(crate) use pool::{Overlay, Pool, Texts};
pub(crate) use table::{RowId, Table};
pub(crate) use total::Total;
pub(crate) use tree::{Forest, NodeId};
pub(crate) use word::Word;

use index::{PoolAccess, Workspace};
use layout::TOUCHED;

use crate::plan::Write;

/// A position in the store's tables. The first ones are the plan's relations, in their order.
pub(crate) type TableId = usize;

#[derive(Default)]
pub(crate) struct Store {
    pub tables: Vec<Table>,
    pub indexes: Vec<Index>,
    pub pool: Pool,
    /// The tables whose journal is not empty.
    pub touched: Vec<TableId>,
    /// About how many rows the transaction has touched; never fewer.
    pub changed_rows: usize,
    sweeper: sweep::Sweeper,
    space: Workspace,
    spare_row: Vec<Word>,
}

impl Store {
    #[inline]
    pub fn insert(&mut self, table: TableId, words: &[Word]) {
        let row = self.tables[table].allocate(words);
        self.set_live(table, row, true);
    }

    /// The slot of a view's row. A row that is new gets one, and is not live yet.
    pub fn intern_row(&mut self, table: TableId, words: &[Word]) -> RowId {
        self.tables[table].find(words).unwrap_or_else(|| {
            let row = self.tables[table].allocate(words);
            self.tables[table].register(row);
            self.touch(table, row);
            row
        })
    }

    /// Puts the row in a slot into its table, or deletes it. It must not be so already.
    #[inline]
    pub fn set_live(&mut self, table: TableId, row: RowId, live: bool) {
        self.touch(table, row);
        let rows = &mut self.tables[table];
        rows.row_mut(row)[0] ^= LIVE;
        rows.written[if live { Write::Insert } else { Write::Delete } as usize] = true;
        rows.live = if live { rows.live + 1 } else { rows.live - 1 };
        self.index_row(table, row, live);
    }

    /// Changes a row in place.
    pub fn update(&mut self, table: TableId, row: RowId, words: &[Word]) {
        self.touch(table, row);
        self.tables[table].written = [true; 2];
        self.overwrite(table, row, words);
    }

    #[inline]
    fn touch(&mut self, table: TableId, row: RowId) {
        if self.tables[table].change_count() == 0 {
            self.touched.push(table);
        }
        self.changed_rows += 1;
        self.tables[table].touch(row);
    }

    #[inline]
    fn index_row(&mut self, table: TableId, row: RowId, present: bool) {
        let rows = &self.tables[table];
        let (words, mut pool) = (rows.row(row), PoolAccess::Exclusive(&mut self.pool));
        for &index in &rows.indexes {
            self.indexes[index].update(row, words, present, &mut self.space, &mut pool);
        }
    }

    /// Gives a touched slot new words, live or not. Only the indexes that read a changed column move it.
    fn overwrite(&mut self, table: TableId, row: RowId, new: &[Word]) {
        let rows = &mut self.tables[table];
        let (old, mut pool) = (rows.row(row), PoolAccess::Exclusive(&mut self.pool));
        for &index in &rows.indexes {
            let index = &mut self.indexes[index];
            match (is_live(old), is_live(new)) {
                (true, true) => index.replace(row, old, new, &mut self.space, &mut pool),
                (true, false) => index.update(row, old, false, &mut self.space, &mut pool),
                (false, true) => index.update(row, new, true, &mut self.space, &mut pool),
                (false, false) => {}
            }
        }
        rows.live = rows.live + usize::from(is_live(new)) - usize::from(is_live(old));
        let words = rows.row_mut(row);
        words.copy_from_slice(new);
        words[0] |= TOUCHED;
    }

    /// Puts the chosen tables back as they were before the transaction, and makes their journals describe
    /// the way forward again. Doing it twice changes nothing.
    pub fn reverse(&mut self, chosen: impl Fn(TableId) -> bool) {
        let mut words = std::mem::take(&mut self.spare_row);
        for position in 0..self.touched.len() {
            let table = self.touched[position];
            if chosen(table) {
                self.tables[table].written.reverse();
                for entry in 0..self.tables[table].change_count() {
                    let row = self.tables[table].exchange_entry(entry, &mut words);
                    self.overwrite(table, row, &words);
                }
            }
        }
        self.spare_row = words;
    }

    /// Keeps the chosen tables as they are, and forgets their journals.
    pub fn settle(&mut self, chosen: impl Fn(TableId) -> bool) {
        let mut touched = std::mem::take(&mut self.touched);
        touched.retain(|&table| {
            if chosen(table) {
                self.tables[table].settle();
                self.clear_net_change(table);
            }
            !chosen(table)
        });
        if touched.is_empty() {
            self.changed_rows = 0;
        }
        self.touched = touched;
    }

    /// Builds those of the chosen indexes that are not built, and keeps them up to date from now on.
    pub fn build_indexes(&mut self, chosen: impl Fn(IndexNumber) -> bool) {
        let Store {
            tables,
            indexes,
            pool,
            ..
        } = self;
        let mut due: Vec<&mut Index> = Vec::new();
        for (number, index) in indexes.iter_mut().enumerate() {
            if !index.built && chosen(number) {
                tables[index.table].indexes.push(number);
                if index.definition.interns {
                    index.build(&tables[index.table], PoolAccess::Exclusive(pool));
                } else {
                    due.push(index);
                }
            }
        }
        // The largest go first, so that the cores finish together.
        due.sort_by_key(|index| std::cmp::Reverse(tables[index.table].len()));
        let rows = due
            .iter()
            .skip(1)
            .map(|index| tables[index.table].len())
            .sum();
        crate::parallel::for_each(due.into_iter(), rows, |index| {
            index.build(&tables[index.table], PoolAccess::Shared(pool))
        });
    }
}

/// Makes room by a quarter at a time. Doubling would leave up to half of the store's memory unused.
#[inline]
fn reserve_gently<T>(items: &mut Vec<T>, additional: usize) {
    if items.capacity() - items.len() < additional {
        items.reserve_exact(additional + items.len() / 4 + 8);
    }
}

/// The entry for a row in a list that grows as needed.
#[inline]
fn slot<T: Clone + Default>(items: &mut Vec<T>, row: RowId) -> &mut T {
    let row = row as usize;
    if row >= items.len() {
        reserve_gently(items, row + 1 - items.len());
        items.resize(row + 1, T::default());
    }
    &mut items[row]
}
