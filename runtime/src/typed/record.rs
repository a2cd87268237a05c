//! What generated code says about a spec and its rows. Applications do not implement these traits.

use crate::plan::{ColumnId, RelationId};
use crate::{Plan, Row, Value};

/// An embedded spec.
pub trait Spec {
    /// Its plan.
    fn plan() -> &'static Plan;
}

/// A row of a relation, an item or a view, whose text is borrowed for `'a`.
pub trait Record<'a>: Copy {
    /// The spec that declares it.
    type Spec: Spec;

    /// Its relation in that spec's plan.
    const RELATION: RelationId;

    /// The row as this struct, or `None` if it has other types.
    fn read(row: Row<'a>) -> Option<Self>;
}

/// A row that can be written: that of a relation or an item.
#[diagnostic::on_unimplemented(message = "`{Self}` is not a row of a relation or an item")]
pub trait Stored<'a>: Record<'a> {
    /// The value of each column.
    fn values(self) -> impl Values<'a>;
}

/// A row of a relation.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a row of a relation",
    note = "a view cannot be written, and an item is written with `set_item`"
)]
pub trait Table<'a>: Stored<'a> {}

/// The one row of an item.
#[diagnostic::on_unimplemented(message = "`{Self}` is not an item")]
pub trait Item<'a>: Stored<'a> {}

/// A row of a relation that has a key.
#[diagnostic::on_unimplemented(
    message = "`{Self}` has no key",
    note = "`delete_equal`, `delete_where` and `update_where` need none"
)]
pub trait Keyed<'a>: Table<'a> {
    /// The type of the key's column, or a tuple if it has several.
    type Key<'k>;

    /// The columns of the key.
    const KEY: &'static [ColumnId];

    /// This row's key.
    fn key(self) -> Self::Key<'a>;

    /// The value of each column of a key.
    fn key_values<'k>(key: Self::Key<'k>) -> impl Values<'k>;
}

/// An array of values. It stays on the stack, so that a write allocates nothing.
pub trait Values<'a>: AsRef<[Value<'a>]> {
    /// Each value, with the column that its position stands for.
    fn with_columns(
        self,
        column: impl Fn(usize) -> ColumnId,
    ) -> impl AsRef<[(ColumnId, Value<'a>)]>;
}

impl<'a, const N: usize> Values<'a> for [Value<'a>; N] {
    #[inline]
    fn with_columns(
        self,
        column: impl Fn(usize) -> ColumnId,
    ) -> impl AsRef<[(ColumnId, Value<'a>)]> {
        let mut position = 0;
        self.map(|value| {
            position += 1;
            (column(position - 1), value)
        })
    }
}
