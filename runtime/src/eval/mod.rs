//! Runs linked expressions and queries against the store, which it only reads.

mod calculate;
mod expression;
mod lookup;
mod reduce;
mod rule;
mod search;
mod seen;

pub(crate) use expression::Op;
pub(crate) use lookup::{Limit, Lookup, Subgroup};
pub(crate) use reduce::{Reducer, Reduction};
pub(crate) use rule::{Changes, Check, Rule};
pub(crate) use search::{Binder, Loop, Search, Source};
pub(crate) use seen::Seen;

use crate::store::{Index, Overlay, Pool, RowId, Store, Table, Word};

/// The result of an expression.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outcome {
    Value(Word),
    Null,
    /// Passed on like an unknown, so that it is an error only where a verdict depends on it, and the
    /// order of evaluation does not matter.
    Overflow,
}

/// Whether some conditions are all true.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Truth {
    True,
    NotTrue,
    /// The others are true, and at least one overflowed.
    Overflow,
}

/// A verdict depends on a value that overflowed.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Overflow;

/// Whether a search goes on.
pub(crate) type Flow = std::ops::ControlFlow<()>;

/// The working memory of evaluation. It is kept between transactions, so that checks allocate nothing.
#[derive(Default)]
pub(crate) struct Frame {
    /// A copy of the row that each variable is bound to.
    registers: Vec<Word>,
    /// The id of that row.
    rows: Vec<RowId>,
    /// A stack of index keys under construction.
    keys: Vec<Word>,
    /// Computed text.
    pub scratch: Pool,
    pub queries: u64,
    pub rows_read: u64,
}

impl Frame {
    pub fn new(registers: usize, variables: usize) -> Frame {
        Frame {
            registers: vec![0; registers],
            rows: vec![0; variables],
            ..Frame::default()
        }
    }
}

pub(crate) struct Context<'a> {
    pub tables: &'a [Table],
    pub indexes: &'a [Index],
    reducers: &'a [Reducer],
    pool: &'a Pool,
    changed_rows: usize,
    pub frame: &'a mut Frame,
}

impl<'a> Context<'a> {
    /// Forgets computed text, which the store may have interned under other ids meanwhile.
    #[inline]
    pub fn new(store: &'a Store, reducers: &'a [Reducer], frame: &'a mut Frame) -> Context<'a> {
        frame.scratch.clear();
        Context {
            tables: &store.tables,
            indexes: &store.indexes,
            reducers,
            pool: &store.pool,
            changed_rows: store.changed_rows,
            frame,
        }
    }

    /// For expressions over one row, with no subqueries.
    pub fn over_row(row: &[Word], pool: &'a Pool, frame: &'a mut Frame) -> Context<'a> {
        frame.scratch.clear();
        frame.registers.clear();
        frame.registers.extend_from_slice(row);
        Context {
            tables: &[],
            indexes: &[],
            reducers: &[],
            pool,
            changed_rows: 0,
            frame,
        }
    }

    #[inline]
    pub fn texts(&mut self) -> Overlay<'_> {
        Overlay {
            shared: self.pool,
            scratch: &mut self.frame.scratch,
        }
    }

    #[inline]
    pub fn bind(&mut self, binder: Binder, row: RowId, words: &[Word]) {
        self.frame.rows[binder.variable] = row;
        self.frame.registers[binder.offset..][..words.len()].copy_from_slice(words);
    }

    /// The id of the row that a variable is bound to.
    #[inline]
    pub fn row_id(&self, binder: Binder) -> RowId {
        self.frame.rows[binder.variable]
    }

    /// The row that a variable is bound to.
    pub fn row(&self, binder: Binder) -> &[Word] {
        &self.frame.registers[binder.offset..][..self.tables[binder.table].layout.width]
    }

    pub fn pool(&self) -> &'a Pool {
        self.pool
    }
}

impl Outcome {
    pub const FALSE: Outcome = Outcome::Value(0);
    pub const TRUE: Outcome = Outcome::Value(1);

    #[inline]
    pub fn of_bool(value: bool) -> Outcome {
        Outcome::Value(Word::from(value))
    }

    /// `None` is an overflow.
    #[inline]
    fn checked(word: Option<Word>) -> Outcome {
        word.map_or(Outcome::Overflow, Outcome::Value)
    }
}

impl Truth {
    /// The conjunction with conditions that are known to be true or to have overflowed.
    #[inline]
    fn and(self, earlier: Truth) -> Truth {
        if self == Truth::True { earlier } else { self }
    }
}
