//! Finds the rows that a delete or an update means.

use super::{Engine, Scratch, writable};
use crate::link::selection_index;
use crate::plan::{ColumnId, Relation, RelationId};
use crate::store::word::Unfit;
use crate::store::{Cell, IndexNumber, Pool, Selects, Table, Word, misfit};
use crate::{Error, Value};

/// Stands for text that the pool lacks. No cell holds it, so it selects nothing.
const UNKNOWN_TEXT: Word = u32::MAX as Word;

/// The word that a cell with this value reads as, without interning anything.
#[inline]
pub(super) fn known_word(
    cell: Cell,
    value: &Value<'_>,
    pool: &Pool,
) -> Result<Option<Word>, Unfit> {
    let word = cell.encode(value, |text| pool.find(text).unwrap_or(UNKNOWN_TEXT))?;
    Ok(word.map(|word| word & cell.mask()))
}

#[inline]
pub(super) fn cell(relation: &Relation, table: &Table, column: ColumnId) -> Result<Cell, Error> {
    let missing = || {
        Error::InvalidWrite(format!(
            "`{}` has no column number {}",
            relation.name.escape_debug(),
            column.0
        ))
    };
    table
        .layout
        .cells
        .get(column.index())
        .copied()
        .ok_or_else(missing)
}

impl Engine {
    /// Leaves the ids of the selected rows in the scratch space.
    pub(super) fn select(
        &mut self,
        id: RelationId,
        selection: &[(ColumnId, Value<'_>)],
    ) -> Result<(), Error> {
        let relation = writable(&self.plan, id)?;
        self.scratch.wanted.clear();
        for (column, value) in selection {
            let word = known_word(
                cell(relation, &self.store.tables[id.index()], *column)?,
                value,
                &self.store.pool,
            );
            self.scratch.wanted.push((
                *column,
                word.map_err(|unfit| misfit(relation, *column, value, Some(unfit)))?,
            ));
        }
        let index = match self.serving_index(id) {
            None if !selection.is_empty() => Some(self.add_serving_index(id)?),
            found => found,
        };

        let Scratch {
            selected,
            wanted,
            row: key,
            frame,
            ..
        } = &mut self.scratch;
        let table = &self.store.tables[id.index()];
        selected.clear();
        match index.map(|index| &self.store.indexes[index]) {
            None => selected.extend(table.rows().map(|(row, _)| row)),
            Some(index) => {
                let columns = index
                    .definition
                    .selects
                    .iter()
                    .flat_map(|selects| &selects.columns);
                key.clear();
                key.extend(columns.filter_map(|&column| wanted_in(wanted, column).flatten()));
                if let Some(group) = index.groups.find(key) {
                    selected.extend(index.groups.chain(group));
                }
            }
        }
        frame.rows_read += selected.len() as u64;
        selected.retain(|&row| {
            wanted.iter().all(|&(column, word)| {
                table.layout.cells[column.index()].read(table.row(row)) == word
            })
        });
        Ok(())
    }

    /// An index on exactly the wanted columns, or on a key among them.
    #[inline]
    fn serving_index(&self, id: RelationId) -> Option<IndexNumber> {
        let wanted = &self.scratch.wanted;
        let serves = |selects: &Selects| {
            selects
                .columns
                .iter()
                .all(|&column| matches!(wanted_in(wanted, column), Some(Some(_))))
                && selects
                    .nulls
                    .iter()
                    .all(|&column| wanted_in(wanted, column) == Some(None))
                && (selects.unique
                    || wanted.iter().all(|(column, _)| {
                        selects.columns.contains(column) || selects.nulls.contains(column)
                    }))
        };
        let mut indexes = self.store.tables[id.index()].indexes.iter().copied();
        indexes.find(|&number| {
            let index = &self.store.indexes[number];
            index.overflowed == 0 && index.definition.selects.as_ref().is_some_and(serves)
        })
    }

    #[cold]
    fn add_serving_index(&mut self, id: RelationId) -> Result<IndexNumber, Error> {
        let (relation, wanted) = (self.plan.relation(id), &self.scratch.wanted);
        let asked = |null: bool| -> Vec<ColumnId> {
            let is_asked = |&column: &ColumnId| {
                wanted_in(wanted, column).is_some_and(|word| word.is_none() == null)
            };
            relation.column_ids().filter(is_asked).collect()
        };
        let added = selection_index(&mut self.store, id, relation, &asked(false), &asked(true))?;
        self.store.build_indexes(|index| index == added);
        Ok(added)
    }
}

/// What a selection asks of a column, if anything: a word, or null.
#[inline]
fn wanted_in(wanted: &[(ColumnId, Option<Word>)], column: ColumnId) -> Option<Option<Word>> {
    wanted
        .iter()
        .find(|(other, _)| *other == column)
        .map(|&(_, word)| word)
}
