//! The rows of one relation, and what the open transaction did to them.

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::layout::{LIVE, TOUCHED, is_live};
use super::{IndexNumber, Layout, Projection, TableId, Word};
use crate::plan::{Relation, RelationId, RelationKind, Write};

/// A slot of a table. It keeps its row until the end of the transaction that deletes it.
pub(crate) type RowId = u32;

/// A journal gives back what it took beyond this many words.
const RETAINED_WORDS: usize = 1 << 14;

pub(crate) struct Table {
    pub relation: RelationId,
    pub layout: Layout,
    /// The indexes that are built, and so kept up to date.
    pub indexes: Vec<IndexNumber>,
    /// The tables of its net change, if the plan reads them.
    pub inserted: Option<TableId>,
    pub deleted: Option<TableId>,
    /// All its columns.
    pub whole: Projection,
    pub(super) live: usize,
    words: Vec<Word>,
    slots: usize,
    free: Vec<RowId>,
    /// The rows touched, and each one's words as they were before.
    touched: Vec<RowId>,
    before: Vec<Word>,
    /// Whether the journal may hold an insert, and whether a delete.
    pub(super) written: [bool; 2],
    /// For a view, the slot of each distinct row, deleted ones included until the transaction ends.
    distinct: Option<HashTable<RowId>>,
    hasher: RandomState,
}

/// What a transaction did to one slot.
#[derive(Clone, Copy)]
pub(crate) struct Change<'a> {
    pub row: RowId,
    pub before: &'a [Word],
    pub after: &'a [Word],
}

impl<'a> Change<'a> {
    /// The row that appeared, as far as these columns can tell.
    #[inline]
    pub fn inserted(self, columns: &Projection) -> Option<&'a [Word]> {
        let unchanged = || is_live(self.before) && columns.same(self.before, self.after);
        (is_live(self.after) && !unchanged()).then_some(self.after)
    }

    /// The row that went, as far as these columns can tell.
    #[inline]
    pub fn deleted(self, columns: &Projection) -> Option<&'a [Word]> {
        self.reversed().inserted(columns)
    }

    #[inline]
    pub fn half(self, write: Write, columns: &Projection) -> Option<&'a [Word]> {
        match write {
            Write::Insert => self.inserted(columns),
            Write::Delete => self.deleted(columns),
        }
    }

    #[inline]
    pub fn reversed(self) -> Self {
        Change {
            before: self.after,
            after: self.before,
            ..self
        }
    }
}

impl Table {
    pub fn new(id: RelationId, relation: &Relation) -> Table {
        let layout = Layout::of(relation);
        Table {
            relation: id,
            whole: layout.project_all(),
            layout,
            indexes: Vec::new(),
            inserted: None,
            deleted: None,
            live: 0,
            words: Vec::new(),
            slots: 0,
            free: Vec::new(),
            touched: Vec::new(),
            before: Vec::new(),
            written: [false; 2],
            distinct: (relation.kind == RelationKind::View).then(HashTable::new),
            hasher: RandomState::default(),
        }
    }

    /// How many rows it has.
    #[inline]
    pub fn len(&self) -> usize {
        self.live
    }

    /// One more than the greatest row id.
    pub fn slots(&self) -> usize {
        self.slots
    }

    #[inline]
    pub fn row(&self, row: RowId) -> &[Word] {
        &self.words[row as usize * self.layout.width..][..self.layout.width]
    }

    #[inline]
    pub(super) fn row_mut(&mut self, row: RowId) -> &mut [Word] {
        &mut self.words[row as usize * self.layout.width..][..self.layout.width]
    }

    pub fn rows(&self) -> impl Iterator<Item = (RowId, &[Word])> {
        (0..)
            .zip(self.words.chunks_exact(self.layout.width))
            .filter(|(_, row)| is_live(row))
    }

    /// One entry of the journal.
    #[inline]
    pub fn change(&self, entry: usize) -> Change<'_> {
        let (row, width) = (self.touched[entry], self.layout.width);
        Change {
            row,
            before: &self.before[entry * width..][..width],
            after: self.row(row),
        }
    }

    pub fn changes(&self) -> impl Iterator<Item = Change<'_>> {
        (0..self.change_count()).map(|entry| self.change(entry))
    }

    #[inline]
    pub fn change_count(&self) -> usize {
        self.touched.len()
    }

    /// False if the transaction surely made no such write here. An update is both.
    #[inline]
    pub fn may_have(&self, write: Write) -> bool {
        self.written[write as usize]
    }

    /// Adds live rows with no journal and no indexing, as a bulk load does.
    pub fn extend(&mut self, words: &[Word]) {
        let rows = words.len() / self.layout.width;
        self.words.extend_from_slice(words);
        self.slots += rows;
        self.live += rows;
    }

    /// Gives back the room that a bulk load reserved and did not use.
    pub fn shrink(&mut self) {
        self.words.shrink_to_fit();
    }

    /// Forgets every row of a table that has no journal.
    pub(super) fn clear(&mut self) {
        self.words.clear();
        self.words.shrink_to(RETAINED_WORDS);
        (self.slots, self.live) = (0, 0);
    }

    /// A slot that holds these words, and is not live yet.
    #[inline]
    pub(super) fn allocate(&mut self, words: &[Word]) -> RowId {
        let row = match self.free.pop() {
            Some(row) => {
                self.row_mut(row).copy_from_slice(words);
                row
            }
            None => {
                super::reserve_gently(&mut self.words, words.len());
                self.words.extend_from_slice(words);
                self.slots += 1;
                self.slots as RowId - 1
            }
        };
        self.row_mut(row)[0] &= !(LIVE | TOUCHED);
        row
    }

    /// The slot of a view that holds this row, live or not.
    pub fn find(&self, words: &[Word]) -> Option<RowId> {
        let hash = self.whole.hash(words, &self.hasher);
        let found = self
            .distinct
            .as_ref()?
            .find(hash, |&row| self.whole.same(self.row(row), words));
        found.copied()
    }

    /// Makes a slot of a view known to [`Table::find`].
    pub(super) fn register(&mut self, row: RowId) {
        let Table {
            words,
            layout,
            whole,
            hasher,
            distinct,
            ..
        } = self;
        let hash = |&row: &RowId| whole.hash(&words[row as usize * layout.width..], hasher);
        if let Some(distinct) = distinct {
            distinct.insert_unique(hash(&row), row, hash);
        }
    }

    /// Notes a row in the journal, before its first change.
    #[inline]
    pub(super) fn touch(&mut self, row: RowId) {
        let words = &mut self.words[row as usize * self.layout.width..][..self.layout.width];
        if words[0] & TOUCHED == 0 {
            words[0] |= TOUCHED;
            self.touched.push(row);
            self.before.extend_from_slice(words);
        }
    }

    /// Exchanges what a journal entry remembers with the row as it is, which goes to `words` meanwhile.
    pub(super) fn exchange_entry(&mut self, entry: usize, words: &mut Vec<Word>) -> RowId {
        let (row, width) = (self.touched[entry], self.layout.width);
        let remembered = &mut self.before[entry * width..][..width];
        words.clear();
        words.extend_from_slice(remembered);
        remembered.copy_from_slice(&self.words[row as usize * width..][..width]);
        row
    }

    /// Ends the journal: the rows stay as they are, and the slots of deleted ones are free again.
    pub(super) fn settle(&mut self) {
        for &row in &self.touched {
            let words = &mut self.words[row as usize * self.layout.width..][..self.layout.width];
            words[0] &= !TOUCHED;
            if is_live(words) {
                continue;
            }
            self.free.push(row);
            if let Some(distinct) = &mut self.distinct
                && let Ok(entry) =
                    distinct.find_entry(self.whole.hash(words, &self.hasher), |&other| other == row)
            {
                entry.remove();
            }
        }
        self.written = [false; 2];
        self.touched.clear();
        self.before.clear();
        if self.before.capacity() > RETAINED_WORDS {
            (self.touched, self.before) = (Vec::new(), Vec::new());
        }
    }
}
