//! Typed writes.

use std::fmt;
use std::marker::PhantomData;

use super::{Cell, Column, Field, Item, Keyed, Record, Spec, Table, Values};
use crate::plan::ColumnId;
use crate::{Engine, Error, LockRequest, Value};

/// Writes that are judged together. Dropping it rolls them back.
///
/// It reads its own writes; views change only at the commit. Deletes and updates return
/// how many rows they selected. A value that cannot be stored, such as a NaN, makes the commit fail.
#[must_use = "a transaction is rolled back unless it is committed"]
pub struct Transaction<'db, S> {
    // It remembers a failed write, which is why the results of its writes can be dropped.
    inner: crate::Transaction<'db>,
    spec: PhantomData<fn() -> S>,
}

impl<'db, S: Spec> Transaction<'db, S> {
    #[inline]
    pub(super) fn around(inner: crate::Transaction<'db>) -> Self {
        let spec = PhantomData;
        Transaction { inner, spec }
    }

    /// Adds a row.
    #[inline]
    pub fn insert<'a, R: Table<'a, Spec = S>>(&mut self, row: R) {
        let _ = self.inner.insert(R::RELATION, row.values().as_ref());
    }

    /// Replaces the row that has the same key as this one, if there is one.
    #[inline]
    pub fn update<'a, R: Keyed<'a, Spec = S>>(&mut self, row: R) -> usize {
        let set = row.values().with_columns(ColumnId::from);
        self.update_selected::<R>(by_key::<R>(row.key()).as_ref(), set.as_ref())
    }

    /// Sets one column of the row with this key.
    #[inline]
    pub fn set<'a, R: Keyed<'a, Spec = S>, T: Field<'a>>(
        &mut self,
        column: Column<R, T>,
        key: R::Key<'_>,
        value: T,
    ) -> usize {
        self.update_selected::<R>(by_key::<R>(key).as_ref(), &[column.is(value).entry])
    }

    /// Sets columns of the rows that have this value in a column.
    #[inline]
    pub fn update_where<'a, R: Table<'a, Spec = S>, T: Field<'a>, const N: usize>(
        &mut self,
        column: Column<R, T>,
        value: T,
        set: [Cell<'a, R>; N],
    ) -> usize {
        self.update_matching([column.is(value)], set)
    }

    /// Sets columns of the rows that have all the selected values.
    #[inline]
    pub fn update_matching<'a, R: Table<'a, Spec = S>, const M: usize, const N: usize>(
        &mut self,
        selection: [Cell<'a, R>; M],
        set: [Cell<'a, R>; N],
    ) -> usize {
        let selection = selection.map(|cell| cell.entry);
        self.update_selected::<R>(&selection, &set.map(|cell| cell.entry))
    }

    /// Sets an item.
    #[inline]
    pub fn set_item<'a, R: Item<'a, Spec = S>>(&mut self, item: R) {
        self.update_selected::<R>(&[], item.values().with_columns(ColumnId::from).as_ref());
    }

    /// Deletes the row with this key.
    #[inline]
    pub fn delete<'a, R: Keyed<'a, Spec = S>>(&mut self, key: R::Key<'_>) -> usize {
        self.delete_selected::<R>(by_key::<R>(key).as_ref())
    }

    /// Deletes every row that equals this one.
    #[inline]
    pub fn delete_equal<'a, R: Table<'a, Spec = S>>(&mut self, row: R) -> usize {
        self.delete_selected::<R>(row.values().with_columns(ColumnId::from).as_ref())
    }

    /// Deletes the rows that have this value in a column. `None` selects null.
    #[inline]
    pub fn delete_where<'a, R: Table<'a, Spec = S>, T: Field<'a>>(
        &mut self,
        column: Column<R, T>,
        value: T,
    ) -> usize {
        self.delete_matching([column.is(value)])
    }

    /// Deletes the rows that have all the selected values.
    #[inline]
    pub fn delete_matching<'a, R: Table<'a, Spec = S>, const N: usize>(
        &mut self,
        selection: [Cell<'a, R>; N],
    ) -> usize {
        self.delete_selected::<R>(&selection.map(|cell| cell.entry))
    }

    reads!();

    /// A dry run: what committing now would answer. The transaction stays open.
    pub fn check(&mut self) -> Result<(), Error> {
        self.inner.check()
    }

    /// The constraint locks that these writes would need beside concurrent transactions.
    pub fn locks(&mut self) -> Result<Vec<LockRequest>, Error> {
        self.inner.locks()
    }

    /// Keeps the writes if they break no rule, and otherwise rolls them back.
    #[inline]
    pub fn commit(self) -> Result<(), Error> {
        self.inner.commit()
    }

    /// The untyped engine, with this transaction's writes.
    #[inline]
    pub fn engine(&self) -> &Engine {
        self.inner.engine()
    }

    /// The same transaction, for writes whose relation is known only at run time.
    pub fn untyped(&mut self) -> &mut crate::Transaction<'db> {
        &mut self.inner
    }

    #[inline]
    fn update_selected<'a, R: Record<'a>>(
        &mut self,
        selection: &[(ColumnId, Value<'_>)],
        set: &[(ColumnId, Value<'_>)],
    ) -> usize {
        self.inner.update(R::RELATION, selection, set).unwrap_or(0)
    }

    #[inline]
    fn delete_selected<'a, R: Record<'a>>(&mut self, selection: &[(ColumnId, Value<'_>)]) -> usize {
        self.inner.delete(R::RELATION, selection).unwrap_or(0)
    }
}

#[inline]
fn by_key<'a, 'k, R: Keyed<'a>>(key: R::Key<'k>) -> impl AsRef<[(ColumnId, Value<'k>)]> {
    R::key_values(key).with_columns(|position| R::KEY[position])
}

impl<S> fmt::Debug for Transaction<'_, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").finish_non_exhaustive()
    }
}
