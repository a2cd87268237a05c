//! Where a row keeps its cells.
//!
//! A row is a header of flags, then one word a column. The header has [`LIVE`], [`TOUCHED`] and a null
//! flag for each column. A null cell is zero.

use std::hash::{BuildHasher, Hasher};

use super::word::{self, Unfit};
use super::{Texts, Word, decimal};
use crate::plan::{ColumnId, Relation, Type};
use crate::{Error, Value};

/// The row is in its table. Otherwise its slot is free, or will be when the transaction ends.
pub(crate) const LIVE: Word = 1;
/// The journal of the open transaction has the row.
pub(crate) const TOUCHED: Word = 2;
const FLAGS: usize = 2;

#[inline]
pub(crate) fn is_live(row: &[Word]) -> bool {
    row[0] & LIVE != 0
}

#[derive(Clone)]
pub(crate) struct Layout {
    /// Words in a row.
    pub width: usize,
    pub cells: Box<[Cell]>,
}

/// Where one column lies, from the start of a row or of a frame.
#[derive(Clone, Copy)]
pub(crate) struct Cell {
    pub ty: Type,
    pub nullable: bool,
    pub offset: u32,
    null_offset: u32,
    null_bit: u8,
}

impl Layout {
    pub fn of(relation: &Relation) -> Layout {
        let header = (FLAGS + relation.columns.len()).div_ceil(64);
        let cells = relation
            .columns
            .iter()
            .enumerate()
            .map(|(position, column)| Cell {
                ty: column.ty,
                nullable: column.nullable,
                offset: (header + position) as u32,
                null_offset: ((FLAGS + position) / 64) as u32,
                null_bit: ((FLAGS + position) % 64) as u8,
            });
        Layout {
            width: header + relation.columns.len(),
            cells: cells.collect(),
        }
    }

    /// Appends the row with these values to `words`, unless they do not fit the relation.
    #[inline]
    pub fn append(
        &self,
        relation: &Relation,
        values: &[Value<'_>],
        words: &mut Vec<Word>,
        mut intern: impl FnMut(&str) -> Word,
    ) -> Result<(), Error> {
        if values.len() != self.cells.len() {
            let (name, columns) = (relation.name.escape_debug(), self.cells.len());
            return Err(Error::InvalidWrite(format!(
                "`{name}` has {columns} columns, not {}",
                values.len()
            )));
        }
        let start = words.len();
        words.resize(start + self.width, 0);
        let row = &mut words[start..];
        row[0] = LIVE;
        for (column, (cell, value)) in self.cells.iter().zip(values).enumerate() {
            match cell.encode(value, &mut intern) {
                Ok(word) if word.is_some() || cell.nullable => cell.write(row, word),
                unfit => {
                    words.truncate(start);
                    return Err(misfit(relation, column.into(), value, unfit.err()));
                }
            }
        }
        Ok(())
    }

    pub fn project(&self, columns: impl IntoIterator<Item = ColumnId>) -> Projection {
        let mut masks = vec![0; self.width];
        for column in columns {
            let cell = self.cells[column.index()];
            masks[cell.offset as usize] = cell.mask();
            masks[cell.null_offset as usize] |= Word::from(cell.nullable) << cell.null_bit;
        }
        Projection(
            masks
                .into_iter()
                .enumerate()
                .filter(|&(_, mask)| mask != 0)
                .collect(),
        )
    }

    pub fn project_all(&self) -> Projection {
        self.project((0..self.cells.len()).map(ColumnId::from))
    }

    /// Replaces each pool id in a row.
    pub fn map_ids(&self, row: &mut [Word], mut replace: impl FnMut(Word) -> Word) {
        for cell in self.cells.iter().filter(|cell| word::is_pooled(cell.ty)) {
            if !cell.is_null(row) {
                let word = &mut row[cell.offset as usize];
                *word = word::map_id(*word, cell.ty, &mut replace);
            }
        }
    }
}

/// Says why a value cannot go into a column. With no `unfit`, it is a forbidden null.
#[cold]
pub(crate) fn misfit(
    relation: &Relation,
    column: ColumnId,
    value: &Value<'_>,
    unfit: Option<Unfit>,
) -> Error {
    let column = relation.column(column);
    let place = format!(
        "`{}.{}`",
        relation.name.escape_debug(),
        column.name.escape_debug()
    );
    Error::InvalidWrite(match (unfit, value.ty()) {
        (Some(Unfit::WrongType), Some(given)) => {
            format!("{place} has type {}, not {given}", column.ty)
        }
        (Some(Unfit::OutOfRange), _) => format!("{place} cannot hold {value}"),
        _ => format!("{place} cannot be null"),
    })
}

impl Cell {
    /// The same cell of a row that starts at `start`.
    pub fn at(self, start: usize) -> Cell {
        Cell {
            offset: self.offset + start as u32,
            null_offset: self.null_offset + start as u32,
            ..self
        }
    }

    /// The bits that decide equality.
    #[inline]
    pub fn mask(self) -> Word {
        if self.ty == Type::Decimal {
            !decimal::WRITTEN_SCALE
        } else {
            Word::MAX
        }
    }

    #[inline]
    fn is_null(self, row: &[Word]) -> bool {
        self.nullable && row[self.null_offset as usize] >> self.null_bit & 1 != 0
    }

    #[inline]
    pub fn read(self, row: &[Word]) -> Option<Word> {
        (!self.is_null(row)).then(|| row[self.offset as usize] & self.mask())
    }

    #[inline]
    pub fn write(self, row: &mut [Word], word: Option<Word>) {
        row[self.offset as usize] = word.unwrap_or(0);
        if self.nullable {
            let flags = &mut row[self.null_offset as usize];
            *flags = *flags & !(1 << self.null_bit) | Word::from(word.is_none()) << self.null_bit;
        }
    }

    #[inline]
    pub fn encode(
        self,
        value: &Value<'_>,
        intern: impl FnMut(&str) -> Word,
    ) -> Result<Option<Word>, Unfit> {
        match value {
            Value::Null => Ok(None),
            _ => word::encode(value, self.ty, intern).map(Some),
        }
    }

    pub fn value<'a>(self, row: &[Word], texts: &'a impl Texts) -> Value<'a> {
        if self.is_null(row) {
            Value::Null
        } else {
            word::decode(row[self.offset as usize], self.ty, texts)
        }
    }
}

/// Some columns of a layout, as the bits of each word that belong to them.
#[derive(Clone, Default)]
pub(crate) struct Projection(Box<[(usize, Word)]>);

impl Projection {
    #[inline]
    pub fn same(&self, a: &[Word], b: &[Word]) -> bool {
        self.0
            .iter()
            .all(|&(offset, mask)| (a[offset] ^ b[offset]) & mask == 0)
    }

    pub fn words<'a>(&'a self, row: &'a [Word]) -> impl Iterator<Item = Word> + 'a {
        self.0.iter().map(|&(offset, mask)| row[offset] & mask)
    }

    pub fn hash(&self, row: &[Word], hasher: &impl BuildHasher) -> u64 {
        let mut state = hasher.build_hasher();
        self.words(row).for_each(|word| state.write_u64(word));
        state.finish()
    }
}
