//! A state under a plan, and the transactions that change it.

mod audit;
mod enforce;
mod loader;
mod locks;
mod select;
mod tolerate;
mod transaction;
mod views;
mod witness;

use std::fmt;
use std::sync::Arc;

pub use loader::{Batch, Loader};
pub use locks::LockRequest;
pub use transaction::{Edit, Transaction};

use crate::eval::{Frame, Seen};
use crate::link::{Program, link};
use crate::plan::{ColumnId, Plan, Relation, RelationId, RelationKind};
use crate::store::{Layout, Pool, RowId, Store, Word};
use crate::{Error, Value};

/// Data in memory that keeps the rules of a [`Plan`].
pub struct Engine {
    plan: Arc<Plan>,
    program: Program,
    store: Store,
    /// Whether each constraint was broken by the start state, and is held only to not getting worse.
    tolerated: Vec<bool>,
    /// The denials that the empty start state breaks. The first commit checks them in full.
    unmet: Vec<usize>,
    scratch: Scratch,
}

/// Buffers that are kept between transactions, so that one in a steady state allocates nothing.
#[derive(Default)]
struct Scratch {
    frame: Frame,
    seen: Seen,
    due: Vec<usize>,
    row: Vec<Word>,
    selected: Vec<RowId>,
    wanted: Vec<(ColumnId, Option<Word>)>,
    assigned: Vec<(ColumnId, Option<Word>)>,
}

/// How much work an [`Engine`] has done.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Statistics {
    /// Queries run to check rules and to maintain views.
    pub queries: u64,
    /// Rows that those queries, and the selections of deletes and updates, looked at.
    pub rows_read: u64,
}

/// A row of an [`Engine`].
#[derive(Clone, Copy)]
pub struct Row<'a> {
    words: &'a [Word],
    layout: &'a Layout,
    pool: &'a Pool,
}

impl Engine {
    /// An engine with no rows. If that breaks a rule, such as "there is an administrator", the first
    /// commit must put it right.
    pub fn new(plan: impl Into<Arc<Plan>>) -> Result<Engine, Error> {
        let (mut engine, _) = Loader::new(plan)?.finish_tolerating()?;
        let broken = engine
            .program
            .constraints
            .iter()
            .zip(&engine.tolerated)
            .filter(|(_, tolerated)| **tolerated);
        engine.unmet = broken
            .flat_map(|(constraint, _)| constraint.denials.clone())
            .collect();
        engine.tolerated.fill(false);
        Ok(engine)
    }

    /// An engine with no rows and no indexes built.
    fn unindexed(plan: Arc<Plan>) -> Result<Engine, Error> {
        let (store, program) = link(&plan)?;
        let scratch = Scratch {
            frame: program.frame(),
            ..Scratch::default()
        };
        let tolerated = vec![false; program.constraints.len()];
        Ok(Engine {
            plan,
            program,
            store,
            tolerated,
            unmet: Vec::new(),
            scratch,
        })
    }

    /// The plan that it enforces.
    pub fn plan(&self) -> &Arc<Plan> {
        &self.plan
    }

    /// Starts a transaction. Dropping it rolls it back.
    pub fn begin(&mut self) -> Transaction<'_> {
        Transaction::new(self)
    }

    /// The rows of a relation, an item or a view, in no particular order.
    pub fn rows(&self, relation: RelationId) -> impl Iterator<Item = Row<'_>> {
        let table = self.store.tables[..self.plan.relations.len()].get(relation.index());
        table.into_iter().flat_map(|table| {
            table.rows().map(|(_, words)| Row {
                words,
                layout: &table.layout,
                pool: &self.store.pool,
            })
        })
    }

    /// How many rows a relation, an item or a view has.
    pub fn len(&self, relation: RelationId) -> usize {
        let table = self.store.tables[..self.plan.relations.len()].get(relation.index());
        table.map_or(0, |table| table.len())
    }

    /// The row with this key. The values are in the order in which the key names its columns.
    pub fn get(&self, relation: RelationId, key: &[Value<'_>]) -> Option<Row<'_>> {
        let groups =
            &self.store.indexes[self.program.relations.get(relation.index())?.key_index?].groups;
        let columns = self
            .plan
            .relation(relation)
            .key
            .as_ref()
            .filter(|columns| columns.len() == key.len())?;
        let (table, pool) = (&self.store.tables[relation.index()], &self.store.pool);
        let word = |(column, value): (&ColumnId, _)| {
            select::known_word(table.layout.cells[column.index()], value, pool).ok()?
        };
        let group = match (&**columns, key) {
            ([column], [value]) => groups.find(&[word((column, value))?]),
            _ => groups.find(
                &columns
                    .iter()
                    .zip(key)
                    .map(word)
                    .collect::<Option<Vec<_>>>()?,
            ),
        };
        Some(Row {
            words: table.row(groups.head(group?)),
            layout: &table.layout,
            pool,
        })
    }

    /// The work done since it was made.
    pub fn statistics(&self) -> Statistics {
        Statistics {
            queries: self.scratch.frame.queries,
            rows_read: self.scratch.frame.rows_read,
        }
    }
}

/// A relation or item, which unlike a view can be written.
#[inline]
fn writable(plan: &Plan, id: RelationId) -> Result<&Relation, Error> {
    match plan.relations.get(id.index()) {
        Some(relation) if relation.kind != RelationKind::View => Ok(relation),
        Some(view) => Err(Error::InvalidWrite(format!(
            "`{}` is a view, and cannot be written",
            view.name.escape_debug()
        ))),
        None => Err(Error::InvalidWrite(format!(
            "the plan has no relation number {}",
            id.0
        ))),
    }
}

impl<'a> Row<'a> {
    /// The value in one column, or null if there is no such column.
    #[inline]
    pub fn get(&self, column: ColumnId) -> Value<'a> {
        self.layout
            .cells
            .get(column.index())
            .map_or(Value::Null, |cell| cell.value(self.words, self.pool))
    }

    /// The values of all columns, in the order of declaration.
    pub fn values(&self) -> impl Iterator<Item = Value<'a>> + use<'a> {
        let Row {
            words,
            layout,
            pool,
        } = *self;
        layout.cells.iter().map(move |cell| cell.value(words, pool))
    }
}

impl fmt::Debug for Row<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.values()).finish()
    }
}

impl fmt::Debug for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sizes = self.plan.relations.iter().zip(&self.store.tables);
        f.write_str("Engine ")?;
        f.debug_map()
            .entries(sizes.map(|(relation, table)| (&relation.name, table.len())))
            .finish()
    }
}
