//! Derives views, and keeps them up to date.
//!
//! Maintenance is delete-and-rederive (Gupta, Mumick and Subrahmanian, 1993). For each stratum:
//!
//! 1. Delete every row with a derivation that the change may have broken.
//! 2. Put back those that can still be derived in one step.
//! 3. Add what follows from those, and from the change.
//!
//! What a transaction may have taken from a rule is what undoing it may give, so step 1 runs the rule's
//! ordinary checks with the inputs reversed. Rows that only support each other in a cycle all fall in
//! step 1, and nothing brings them back.

use std::collections::BTreeSet;

use datafrog::Iteration;

use super::{Engine, Scratch};
use crate::Error;
use crate::eval::{Changes, Context, Flow, Outcome, Truth};
use crate::link::{Branch, Program, Stratum};
use crate::store::{LIVE, RowId, Store, TableId, is_live};

/// A row of a view, by its slot.
type Fact = (TableId, RowId);

impl Engine {
    /// Derives every view from scratch. They must be empty.
    pub(super) fn derive_views(&mut self) -> Result<(), Error> {
        for stratum in &self.program.strata {
            let mut deriver = Deriver {
                stratum,
                program: &self.program,
                store: &mut self.store,
                scratch: &mut self.scratch,
            };
            let first = deriver.heads(None)?;
            deriver.saturate(first)?;
        }
        Ok(())
    }

    pub(super) fn maintain_views(&mut self) -> Result<(), Error> {
        let mut due = BTreeSet::<usize>::new();
        let mut noticed = 0;
        loop {
            for &table in &self.store.touched[noticed..] {
                due.extend(&self.program.relations[table].strata);
            }
            noticed = self.store.touched.len();
            let Some(next) = due.pop_first() else {
                return Ok(());
            };
            let stratum: &Stratum = &self.program.strata[next];
            Deriver {
                stratum,
                program: &self.program,
                store: &mut self.store,
                scratch: &mut self.scratch,
            }
            .maintain()?;
        }
    }
}

struct Deriver<'a> {
    stratum: &'a Stratum,
    program: &'a Program,
    store: &'a mut Store,
    scratch: &'a mut Scratch,
}

impl Deriver<'_> {
    fn maintain(&mut self) -> Result<(), Error> {
        let suspects = self.suspects()?;
        for &(view, row) in &suspects {
            self.store.set_live(view, row, false);
        }
        let mut first = self.heads(Some(Changes::Journal))?;
        first.extend(suspects.into_iter().filter(|&fact| self.is_supported(fact)));
        self.saturate(first)?;
        let stratum = self.stratum;
        self.store
            .compute_net_change(|table| stratum.branches.iter().any(|branch| branch.view == table));
        Ok(())
    }

    /// The rows with a derivation that the transaction may have broken.
    fn suspects(&mut self) -> Result<Vec<Fact>, Error> {
        if !self
            .stratum
            .branches
            .iter()
            .any(|branch| branch.rule.may_have_lost(&self.store.tables))
        {
            return Ok(Vec::new());
        }
        self.reverse_inputs();
        let suspects = self
            .heads(Some(Changes::Journal))
            .and_then(|first| self.fixpoint(first, true));
        self.reverse_inputs();
        suspects
    }

    fn reverse_inputs(&mut self) {
        let is_input = |table| self.stratum.inputs.binary_search(&table).is_ok();
        self.store.reverse(is_input);
        self.store.compute_net_change(is_input);
    }

    /// Adds these rows, and all that follow from them.
    fn saturate(&mut self, first: Vec<Fact>) -> Result<(), Error> {
        self.fixpoint(first, false).map(drop)
    }

    /// Semi-naive evaluation: each round joins only the facts that the round before found.
    ///
    /// With `present` it collects rows that are in the views. Otherwise it collects those that are not, and adds them.
    fn fixpoint(&mut self, mut found: Vec<Fact>, present: bool) -> Result<Vec<Fact>, Error> {
        if found.is_empty() {
            return Ok(found);
        }
        let mut iteration = Iteration::new();
        let facts = iteration.variable::<Fact>("facts");
        loop {
            found.retain(|&(view, row)| is_live(self.store.tables[view].row(row)) == present);
            facts.extend(found.drain(..));
            if !iteration.changed() {
                return Ok(facts.complete().elements);
            }
            let recent = facts.recent.borrow();
            if !present {
                recent
                    .iter()
                    .for_each(|&(view, row)| self.store.set_live(view, row, true));
            }
            if self.stratum.recursive {
                found = self.heads(Some(Changes::Inserted(&recent)))?;
            }
        }
    }

    /// The head of each binding that the changes give a branch. With no changes, that of every binding.
    fn heads(&mut self, changes: Option<Changes<'_>>) -> Result<Vec<Fact>, Error> {
        let mut facts = Vec::new();
        for branch in &self.stratum.branches {
            let Scratch {
                frame,
                seen,
                row: rows,
                ..
            } = &mut *self.scratch;
            let layout = &self.store.tables[branch.view].layout;
            let mut context = Context::new(self.store, &self.program.reducers, frame);
            rows.clear();
            let mut emit = |context: &mut Context<'_>, truth| {
                let start = rows.len();
                rows.resize(start + layout.width, 0);
                rows[start] = LIVE;
                for (cell, value) in layout.cells.iter().zip(&branch.head) {
                    match context.evaluate(value) {
                        Outcome::Value(word) => cell.write(&mut rows[start..], Some(word)),
                        Outcome::Null => cell.write(&mut rows[start..], None),
                        Outcome::Overflow => return Flow::Break(()),
                    }
                }
                if truth == Truth::True {
                    Flow::Continue(())
                } else {
                    Flow::Break(())
                }
            };
            let flow = match changes {
                Some(changes) => context.new_bindings(&branch.rule, changes, seen, &mut emit),
                None => context.search(&branch.rule.body, &mut emit),
            };
            if flow.is_break() {
                return Err(self.overflow(branch));
            }
            for row in rows.chunks_exact_mut(layout.width) {
                let Store { tables, pool, .. } = &mut *self.store;
                tables[branch.view]
                    .layout
                    .map_ids(row, |id| pool.adopt(id, &frame.scratch));
                facts.push((branch.view, self.store.intern_row(branch.view, row)));
            }
        }
        Ok(facts)
    }

    /// Whether some branch derives a row from what there is now.
    fn is_supported(&mut self, (view, row): Fact) -> bool {
        for branch in self
            .stratum
            .branches
            .iter()
            .filter(|branch| branch.view == view)
        {
            let mut context =
                Context::new(self.store, &self.program.reducers, &mut self.scratch.frame);
            context.frame.queries += 1;
            context.bind(branch.goal, row, self.store.tables[view].row(row));
            let Some(search) = branch
                .supports
                .iter()
                .min_by_key(|search| context.breadth(search))
            else {
                continue;
            };
            // A binding that overflows is new, so finding the new ones has already reported it.
            let flow = context.search(search, &mut |_, truth| {
                if truth == Truth::True {
                    Flow::Break(())
                } else {
                    Flow::Continue(())
                }
            });
            if flow.is_break() {
                return true;
            }
        }
        false
    }

    fn overflow(&self, branch: &Branch) -> Error {
        Error::overflow("view", &self.program.relations[branch.view].name)
    }
}
