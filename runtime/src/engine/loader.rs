//! Fills a state in bulk.

use std::fmt;
use std::sync::Arc;

use super::enforce::WITNESS_LIMIT;
use super::{Engine, writable};
use crate::plan::{Plan, RelationId};
use crate::store::{Layout, Pool, RowId, Word};
use crate::{Error, Value, Violation};

/// A state being filled. Rows are only stored until [`audit`](Loader::audit) or
/// [`finish`](Loader::finish) indexes and checks them all at once.
#[derive(Debug)]
pub struct Loader {
    engine: Engine,
    /// Whether views and indexes have been computed from the rows so far.
    derived: bool,
}

/// Rows for one relation, which another thread can prepare for a [`Loader`].
pub struct Batch {
    plan: Arc<Plan>,
    relation: RelationId,
    layout: Layout,
    words: Vec<Word>,
    pool: Pool,
}

impl Loader {
    /// A loader with no rows.
    pub fn new(plan: impl Into<Arc<Plan>>) -> Result<Loader, Error> {
        Ok(Loader {
            engine: Engine::unindexed(plan.into())?,
            derived: false,
        })
    }

    /// The plan that the rows are for.
    pub fn plan(&self) -> &Arc<Plan> {
        &self.engine.plan
    }

    /// Adds a row, given as one value for each column.
    pub fn insert(&mut self, id: RelationId, values: &[Value<'_>]) -> Result<(), Error> {
        self.reopen(id, 1)?;
        let Engine {
            plan,
            store,
            scratch,
            ..
        } = &mut self.engine;
        let table = &mut store.tables[id.index()];
        scratch.row.clear();
        table
            .layout
            .append(plan.relation(id), values, &mut scratch.row, |text| {
                store.pool.intern(text)
            })?;
        table.extend(&scratch.row);
        Ok(())
    }

    /// An empty batch for a relation or an item.
    pub fn batch(&self, relation: RelationId) -> Result<Batch, Error> {
        let layout = Layout::of(writable(self.plan(), relation)?);
        Ok(Batch {
            plan: self.plan().clone(),
            relation,
            layout,
            words: Vec::new(),
            pool: Pool::default(),
        })
    }

    /// Adds the rows of a batch after those that there are.
    pub fn append(&mut self, mut batch: Batch) -> Result<(), Error> {
        if !Arc::ptr_eq(&batch.plan, self.plan()) {
            return Err(Error::InvalidWrite(
                "the batch belongs to a loader with another plan".into(),
            ));
        }
        self.reopen(batch.relation, batch.len())?;
        let store = &mut self.engine.store;
        if batch.pool.id_bound() > 0 {
            let ids: Vec<Word> = (0..batch.pool.id_bound() as Word)
                .map(|id| store.pool.intern(batch.pool.get(id)))
                .collect();
            for row in batch.words.chunks_exact_mut(batch.layout.width) {
                batch.layout.map_ids(row, |id| ids[id as usize]);
            }
        }
        store.tables[batch.relation.index()].extend(&batch.words);
        Ok(())
    }

    /// Every broken rule, with an exact count and at most `witness_limit` witnesses.
    ///
    /// It builds only the indexes that it needs. Transition rules cannot be judged on one state.
    pub fn audit(&mut self, witness_limit: usize) -> Result<Vec<Violation>, Error> {
        let violations = self.violations(witness_limit, false)?;
        Ok(violations
            .into_iter()
            .map(|(_, violation)| violation)
            .collect())
    }

    /// An engine with these rows, or [`Error::Violated`] if they break a rule.
    pub fn finish(self) -> Result<Engine, Error> {
        let (engine, violations) = self.finish_tolerating()?;
        if violations.is_empty() {
            Ok(engine)
        } else {
            Err(Error::Violated(violations))
        }
    }

    /// An engine with these rows, and the rules that they break. It refuses new violations only.
    pub fn finish_tolerating(mut self) -> Result<(Engine, Vec<Violation>), Error> {
        let (broken, violations): (Vec<usize>, _) =
            self.violations(WITNESS_LIMIT, true)?.into_iter().unzip();
        let mut engine = self.engine;
        broken
            .into_iter()
            .for_each(|constraint| engine.tolerated[constraint] = true);
        engine.store.schedule_sweep();
        Ok((engine, violations))
    }

    fn violations(
        &mut self,
        witness_limit: usize,
        all_indexes: bool,
    ) -> Result<Vec<(usize, Violation)>, Error> {
        let engine = &mut self.engine;
        engine
            .store
            .tables
            .iter_mut()
            .for_each(|table| table.shrink());
        // Recursion runs the checks of its branches, whose indexes are not marked as an audit's.
        let all_indexes = all_indexes
            || engine
                .program
                .strata
                .iter()
                .any(|stratum| stratum.recursive);
        engine
            .store
            .build_indexes(|index| all_indexes || engine.program.audit_indexes[index]);
        if !std::mem::replace(&mut self.derived, true) {
            if let Err(error) = engine.derive_views() {
                self.forget_derived()?;
                return Err(error);
            }
            engine.store.settle(|_| true);
        }
        engine.audit(witness_limit)
    }

    /// Makes ready for more rows.
    #[inline]
    fn reopen(&mut self, id: RelationId, rows: usize) -> Result<(), Error> {
        let relation = writable(&self.engine.plan, id)?;
        if self.engine.store.tables[id.index()].slots() + rows >= RowId::MAX as usize {
            return Err(Error::InvalidWrite(format!(
                "`{}` cannot have more than {} rows",
                relation.name.escape_debug(),
                RowId::MAX - 1
            )));
        }
        if self.derived {
            self.forget_derived()
        } else {
            Ok(())
        }
    }

    /// Keeps the stored rows, and starts again with no views or indexes.
    #[cold]
    fn forget_derived(&mut self) -> Result<(), Error> {
        let mut fresh = Engine::unindexed(self.plan().clone())?;
        // Linking gives the plan's constants the same ids each time, so the old pool serves.
        std::mem::swap(&mut fresh.store.pool, &mut self.engine.store.pool);
        for (id, _) in fresh.plan.stored_relations() {
            let table = &mut fresh.store.tables[id.index()];
            self.engine.store.tables[id.index()]
                .rows()
                .for_each(|(_, row)| table.extend(row));
        }
        *self = Loader {
            engine: fresh,
            derived: false,
        };
        Ok(())
    }
}

impl Batch {
    /// Adds a row, given as one value for each column.
    #[inline]
    pub fn push(&mut self, values: &[Value<'_>]) -> Result<(), Error> {
        self.layout.append(
            self.plan.relation(self.relation),
            values,
            &mut self.words,
            |text| self.pool.intern(text),
        )
    }

    /// How many rows it has.
    pub fn len(&self) -> usize {
        self.words.len() / self.layout.width
    }

    /// Whether it has no rows.
    pub fn is_empty(&self) -> bool {
        self.words.is_empty()
    }
}

impl fmt::Debug for Batch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batch")
            .field("relation", &self.plan.relation(self.relation).name)
            .field("len", &self.len())
            .finish()
    }
}
