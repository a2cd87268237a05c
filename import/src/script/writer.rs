//! Where a script's writes go.

use tenet_runtime::plan::{ColumnId, RelationId};
use tenet_runtime::{Edit, Error, Row, Transaction, Value};

use crate::Result;

type Assignments = Vec<(ColumnId, Value<'static>)>;

/// A row that a statement looks at.
pub trait Cells {
    /// The value in one column.
    fn get(&self, column: ColumnId) -> Value<'_>;
}

/// What a statement does with a row, or why it fails on it.
pub type Decide<'a> = &'a dyn Fn(&dyn Cells) -> Result<Edit>;

/// An open transaction. An error is the reason why a statement failed, and no write follows it.
pub trait Writer {
    /// Adds a row.
    fn insert(&mut self, relation: RelationId, row: Vec<Value<'static>>) -> Result<()>;

    /// Shows `decide` each row that has the values of `selection`, as it was before the call, and does as it says.
    fn edit(
        &mut self,
        relation: RelationId,
        selection: Assignments,
        decide: Decide<'_>,
    ) -> Result<()>;

    /// Whether an item has no value yet.
    fn is_unset(&mut self, item: RelationId) -> Result<bool>;

    /// Gives an item its first value.
    fn set(&mut self, item: RelationId, value: Assignments) -> Result<()>;
}

impl Cells for Row<'_> {
    fn get(&self, column: ColumnId) -> Value<'_> {
        Row::get(self, column)
    }
}

impl Cells for &[Value<'_>] {
    fn get(&self, column: ColumnId) -> Value<'_> {
        <[_]>::get(self, column.index()).map_or(Value::Null, Value::clone)
    }
}

impl Writer for Transaction<'_> {
    fn insert(&mut self, relation: RelationId, row: Vec<Value<'static>>) -> Result<()> {
        worded(Transaction::insert(self, relation, &row))
    }

    fn edit(
        &mut self,
        relation: RelationId,
        selection: Assignments,
        decide: Decide<'_>,
    ) -> Result<()> {
        worded(Transaction::edit(self, relation, &selection, |row| {
            decide(&row).map_err(Error::InvalidWrite)
        }))
    }

    fn is_unset(&mut self, item: RelationId) -> Result<bool> {
        Ok(self.engine().len(item) == 0)
    }

    fn set(&mut self, item: RelationId, value: Assignments) -> Result<()> {
        worded(self.update(item, &[], &value))
    }
}

/// Has no rows, and keeps none.
pub(super) struct Nowhere;

impl Writer for Nowhere {
    fn insert(&mut self, _: RelationId, _: Vec<Value<'static>>) -> Result<()> {
        Ok(())
    }

    fn edit(&mut self, _: RelationId, _: Assignments, _: Decide<'_>) -> Result<()> {
        Ok(())
    }

    fn is_unset(&mut self, _: RelationId) -> Result<bool> {
        Ok(false)
    }

    fn set(&mut self, _: RelationId, _: Assignments) -> Result<()> {
        Ok(())
    }
}

fn worded<T>(result: std::result::Result<T, Error>) -> Result<()> {
    result.map(drop).map_err(|error| error.to_string())
}
