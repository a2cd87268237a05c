use super::{Engine, LockRequest, Row, writable};
use crate::plan::{ColumnId, RelationId, RelationKind};
use crate::store::{RowId, misfit};
use crate::{Error, Value};

/// Writes that are kept together or not at all. Dropping it rolls them back.
///
/// A write that fails dooms the transaction: [`commit`](Transaction::commit) returns the same error.
#[derive(Debug)]
#[must_use = "a transaction that is not committed is rolled back"]
pub struct Transaction<'a> {
    engine: &'a mut Engine,
    failure: Option<Error>,
}

/// What [`Transaction::edit`] does with one row.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Edit {
    /// Nothing.
    Keep,
    /// Deletes it.
    Delete,
    /// Sets these columns.
    Set(Vec<(ColumnId, Value<'static>)>),
}

impl<'a> Transaction<'a> {
    #[inline]
    pub(super) fn new(engine: &'a mut Engine) -> Self {
        // A transaction that was leaked, and so never dropped, must not ride along with this one.
        engine.roll_back();
        Transaction {
            engine,
            failure: None,
        }
    }

    /// Adds a row, given as one value for each column.
    #[inline]
    pub fn insert(&mut self, relation: RelationId, row: &[Value<'_>]) -> Result<(), Error> {
        let result = self.engine.insert(relation, row);
        self.remember(result)
    }

    /// Deletes the rows that have these values, and says how many there were.
    ///
    /// Null selects null, and an empty selection selects every row.
    pub fn delete(
        &mut self,
        relation: RelationId,
        selection: &[(ColumnId, Value<'_>)],
    ) -> Result<usize, Error> {
        let result = self.engine.delete(relation, selection);
        self.remember(result)
    }

    /// Sets columns in the rows that [`delete`](Transaction::delete) would select, and says how many there were.
    ///
    /// With an empty selection it also gives an item its first value.
    pub fn update(
        &mut self,
        relation: RelationId,
        selection: &[(ColumnId, Value<'_>)],
        set: &[(ColumnId, Value<'_>)],
    ) -> Result<usize, Error> {
        let result = self.engine.update(relation, selection, set);
        self.remember(result)
    }

    /// Shows `decide` each row that [`delete`](Transaction::delete) would select, once, and does as it says.
    ///
    /// Says how many rows it did not keep. An error from `decide` dooms the transaction, as a failed write does.
    pub fn edit(
        &mut self,
        relation: RelationId,
        selection: &[(ColumnId, Value<'_>)],
        decide: impl FnMut(Row<'_>) -> Result<Edit, Error>,
    ) -> Result<usize, Error> {
        let result = self.engine.edit(relation, selection, decide);
        self.remember(result)
    }

    /// Reads relations and items with the writes so far. Views change only at the commit.
    pub fn engine(&self) -> &Engine {
        self.engine
    }

    /// Says what a commit would say now. The transaction stays open.
    pub fn check(&mut self) -> Result<(), Error> {
        self.doomed()?;
        let verdict = self.engine.judge();
        self.engine.roll_back_views();
        verdict
    }

    /// The locks that its writes so far would need beside concurrent transactions, in a fixed order.
    pub fn locks(&mut self) -> Result<Vec<LockRequest>, Error> {
        self.doomed()?;
        Ok(self.engine.locks())
    }

    /// Keeps the writes if they break no rule, and otherwise rolls them back.
    #[inline]
    pub fn commit(self) -> Result<(), Error> {
        self.doomed()?;
        self.engine.judge()?;
        self.engine.unmet.clear();
        self.engine.store.settle(|_| true);
        Ok(())
    }

    #[inline]
    fn remember<T>(&mut self, result: Result<T, Error>) -> Result<T, Error> {
        if let (Err(error), None) = (&result, &self.failure) {
            self.failure = Some(error.clone());
        }
        result
    }

    #[inline]
    fn doomed(&self) -> Result<(), Error> {
        self.failure.clone().map_or(Ok(()), Err)
    }
}

impl Drop for Transaction<'_> {
    #[inline]
    fn drop(&mut self) {
        self.engine.roll_back();
        self.engine.store.sweep_if_due();
    }
}

impl Engine {
    fn insert(&mut self, id: RelationId, values: &[Value<'_>]) -> Result<(), Error> {
        let relation = writable(&self.plan, id)?;
        let (store, row) = (&mut self.store, &mut self.scratch.row);
        row.clear();
        store.tables[id.index()]
            .layout
            .append(relation, values, row, |text| store.pool.intern(text))?;
        store.insert(id.index(), row);
        Ok(())
    }

    fn delete(
        &mut self,
        id: RelationId,
        selection: &[(ColumnId, Value<'_>)],
    ) -> Result<usize, Error> {
        self.select(id, selection)?;
        for &row in &self.scratch.selected {
            self.store.set_live(id.index(), row, false);
        }
        Ok(self.scratch.selected.len())
    }

    fn update(
        &mut self,
        id: RelationId,
        selection: &[(ColumnId, Value<'_>)],
        set: &[(ColumnId, Value<'_>)],
    ) -> Result<usize, Error> {
        self.select(id, selection)?;
        self.encode_assignments(id, set)?;
        let selected = self.scratch.selected.len();
        let unset_item = self.plan.relation(id).kind == RelationKind::Item
            && selection.is_empty()
            && selected == 0;
        if unset_item && let Some((_, value)) = set.last() {
            return self.insert(id, std::slice::from_ref(value)).map(|()| 1);
        }
        for position in 0..selected {
            self.assign(id, self.scratch.selected[position]);
        }
        Ok(selected)
    }

    fn edit(
        &mut self,
        id: RelationId,
        selection: &[(ColumnId, Value<'_>)],
        mut decide: impl FnMut(Row<'_>) -> Result<Edit, Error>,
    ) -> Result<usize, Error> {
        self.select(id, selection)?;
        let mut edited = 0;
        for position in 0..self.scratch.selected.len() {
            let (row, table) = (
                self.scratch.selected[position],
                &self.store.tables[id.index()],
            );
            let shown = Row {
                words: table.row(row),
                layout: &table.layout,
                pool: &self.store.pool,
            };
            match decide(shown)? {
                Edit::Keep => continue,
                Edit::Delete => self.store.set_live(id.index(), row, false),
                Edit::Set(set) => {
                    self.encode_assignments(id, &set)?;
                    self.assign(id, row);
                }
            }
            edited += 1;
        }
        Ok(edited)
    }

    /// Makes the assignments that were last encoded.
    #[inline]
    fn assign(&mut self, id: RelationId, row: RowId) {
        let (table, scratch) = (&self.store.tables[id.index()], &mut self.scratch);
        scratch.row.clear();
        scratch.row.extend_from_slice(table.row(row));
        for &(column, word) in &scratch.assigned {
            table.layout.cells[column.index()].write(&mut scratch.row, word);
        }
        self.store.update(id.index(), row, &scratch.row);
    }

    fn encode_assignments(
        &mut self,
        id: RelationId,
        set: &[(ColumnId, Value<'_>)],
    ) -> Result<(), Error> {
        let (relation, store) = (self.plan.relation(id), &mut self.store);
        self.scratch.assigned.clear();
        for (column, value) in set {
            let cell = super::select::cell(relation, &store.tables[id.index()], *column)?;
            match cell.encode(value, |text| store.pool.intern(text)) {
                Ok(word) if word.is_some() || cell.nullable => {
                    self.scratch.assigned.push((*column, word))
                }
                unfit => return Err(misfit(relation, *column, value, unfit.err())),
            }
        }
        Ok(())
    }

    #[inline]
    fn roll_back(&mut self) {
        if !self.store.touched.is_empty() {
            self.store.reverse(|_| true);
            self.store.settle(|_| true);
        }
    }

    fn roll_back_views(&mut self) {
        let is_view = |table: usize| self.plan.relations[table].kind == RelationKind::View;
        self.store.reverse(is_view);
        self.store.settle(is_view);
    }
}
