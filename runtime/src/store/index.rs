//! An index: what it computes from a row, and the groups that it keeps.

use super::groups::{Entered, Groups};
use super::{Pool, Projection, RowId, Table, TableId, Word, word};
use crate::eval::{Context, Frame, Op, Outcome, Truth};
use crate::plan::{ColumnId, Type};

/// A position in the store's indexes. The plan's indexes exist once for each version of a relation in use.
pub(crate) type IndexNumber = usize;

pub(crate) struct Index {
    pub table: TableId,
    pub definition: Definition,
    pub groups: Groups,
    /// Rows left out because an expression overflowed. While there are any, queries scan instead, so that
    /// an index never changes what is an error.
    pub overflowed: usize,
    pub built: bool,
}

pub(crate) struct Definition {
    pub filter: Box<[Op]>,
    /// The parts of the key, then the order and the reach if there are any, then the totals.
    pub values: Box<[Op]>,
    pub types: Box<[Type]>,
    pub key_parts: usize,
    pub sort_parts: usize,
    /// The columns that all these read.
    pub reads: Projection,
    /// The columns that decide where a row goes: all but those that only totals read.
    pub places: Projection,
    /// The `where` that it serves, if its key is plain columns.
    pub selects: Option<Selects>,
    /// Whether it computes text or decimals, which must then be interned.
    pub interns: bool,
}

#[derive(Clone)]
pub(crate) struct Selects {
    /// The columns of the key.
    pub columns: Box<[ColumnId]>,
    /// The columns that its filter asks to be null.
    pub nulls: Box<[ColumnId]>,
    /// Whether `columns` is the relation's key.
    pub unique: bool,
}

/// Working space for evaluating definitions.
#[derive(Default)]
pub(crate) struct Workspace {
    frame: Frame,
    values: Vec<Word>,
    old_values: Vec<Word>,
}

/// The pool, which only indexes that intern need to change. The others can be built side by side.
pub(crate) enum PoolAccess<'a> {
    Shared(&'a Pool),
    Exclusive(&'a mut Pool),
}

impl PoolAccess<'_> {
    #[inline]
    fn get(&self) -> &Pool {
        match self {
            PoolAccess::Shared(pool) => pool,
            PoolAccess::Exclusive(pool) => pool,
        }
    }
}

impl Index {
    /// Enters a row (`present`) or takes it out.
    #[inline]
    pub fn update(
        &mut self,
        row: RowId,
        words: &[Word],
        present: bool,
        space: &mut Workspace,
        pool: &mut PoolAccess<'_>,
    ) {
        let definition = &self.definition;
        // The commonest index by far: every row, by one column.
        if let ([], [Op::Plain(offset)], 1) = (
            &*definition.filter,
            &*definition.values,
            definition.key_parts,
        ) {
            let entered = Entered {
                key: &[words[*offset as usize]],
                order: 0,
                reach: 0,
                totals: &[],
            };
            return self.groups.update(row, entered, present, pool.get());
        }
        match definition.evaluate(words, space, pool) {
            Truth::NotTrue => {}
            Truth::Overflow if present => self.overflowed += 1,
            Truth::Overflow => self.overflowed -= 1,
            Truth::True => {
                let (key, rest) = space.values.split_at(definition.key_parts);
                let (sort, totals) = rest.split_at(definition.sort_parts);
                let part = |position: usize| sort.get(position).copied().unwrap_or(0);
                let entered = Entered {
                    key,
                    order: part(0),
                    reach: part(1),
                    totals,
                };
                self.groups.update(row, entered, present, pool.get());
            }
        }
    }

    /// Follows a row that is changed in place.
    #[inline]
    pub fn replace(
        &mut self,
        row: RowId,
        old: &[Word],
        new: &[Word],
        space: &mut Workspace,
        pool: &mut PoolAccess<'_>,
    ) {
        let definition = &self.definition;
        if definition.reads.same(old, new) {
            return;
        }
        if definition.places.same(old, new) && definition.evaluate(old, space, pool) == Truth::True
        {
            std::mem::swap(&mut space.values, &mut space.old_values);
            if definition.evaluate(new, space, pool) == Truth::True {
                let (key, totals) = (
                    ..definition.key_parts,
                    definition.key_parts + definition.sort_parts..,
                );
                return self.groups.retotal(
                    &space.values[key],
                    &space.old_values[totals.clone()],
                    &space.values[totals],
                    pool.get(),
                );
            }
        }
        self.update(row, old, false, space, pool);
        self.update(row, new, true, space, pool);
    }

    pub fn build(&mut self, table: &Table, mut pool: PoolAccess<'_>) {
        let mut space = Workspace::default();
        for (row, words) in table.rows() {
            self.update(row, words, true, &mut space, &mut pool);
        }
        self.built = true;
    }
}

impl Definition {
    /// Whether a row belongs in the index. If so, its values are in the workspace.
    #[inline]
    fn evaluate(&self, row: &[Word], space: &mut Workspace, pool: &mut PoolAccess<'_>) -> Truth {
        space.values.clear();
        if self.filter.is_empty() {
            // Most indexes only copy cells.
            for value in &self.values {
                match value {
                    Op::Plain(offset) => space.values.push(row[*offset as usize]),
                    _ => return self.compute(row, space, pool),
                }
            }
            return Truth::True;
        }
        self.compute(row, space, pool)
    }

    fn compute(&self, row: &[Word], space: &mut Workspace, pool: &mut PoolAccess<'_>) -> Truth {
        let Workspace { frame, values, .. } = space;
        values.clear();
        let mut context = Context::over_row(row, pool.get(), frame);
        let mut truth = context.test(&self.filter);
        if truth == Truth::NotTrue {
            return truth;
        }
        for value in &self.values {
            match context.evaluate(value) {
                Outcome::Value(word) => values.push(word),
                Outcome::Null => return Truth::NotTrue,
                Outcome::Overflow => truth = Truth::Overflow,
            }
        }
        if let (true, Truth::True, PoolAccess::Exclusive(pool)) = (self.interns, truth, pool) {
            for (value, &ty) in values.iter_mut().zip(&self.types) {
                *value = word::map_id(*value, ty, |id| pool.adopt(id, &frame.scratch));
            }
        }
        truth
    }
}
