//! Constraint locks (Böttcher): a write that can break a rule locks the rule, or one key of it, until it ends.
//!
//! A history says less than a database does. A write counts as both a delete and an insert unless its value, or the
//! one that it replaces, shows otherwise. Where a lock's key is not told, the whole rule is locked.

mod stored;

use std::sync::Arc;

use tenet_runtime::plan::{Expr, Lock, LockMode, Locking, RelationKind, Write};
use tenet_runtime::{Plan, Value};

use crate::locks::{Locks, Mode};
use crate::rows::{Cells, key_text, known_cells, named_slice};
use crate::view::{literal, rules_out};
use crate::{Decision, Effects, Event, Item, Op, Scheduler, TransactionId};
use stored::Stored;

/// A denial's position among all, and a key of it.
type Key = (usize, Option<String>);

/// The scheduler `constraint-locks`. It orders writes, and leaves the checks to whoever has the data.
#[derive(Debug)]
pub struct ConstraintLocks {
    plan: Arc<Plan>,
    /// For each relation its locks, each with its denial and whether that is keyed.
    duties: Vec<Vec<(usize, bool, Lock)>>,
    locks: Locks<Key>,
    stored: Stored,
    name: String,
}

impl ConstraintLocks {
    /// A scheduler with the plan's locks.
    pub fn new(plan: &Arc<Plan>) -> ConstraintLocks {
        let mut duties = vec![Vec::new(); plan.relations.len()];
        let denials = plan.constraints.iter().flat_map(|it| &it.denials);
        for (number, denial) in denials.enumerate() {
            for lock in &denial.locks {
                let keyed = denial.locking == Locking::Keyed;
                duties[lock.relation.index()].push((number, keyed, lock.clone()));
            }
        }
        ConstraintLocks {
            plan: Arc::clone(plan),
            duties,
            locks: Locks::default(),
            stored: Stored::default(),
            name: String::new(),
        }
    }

    fn has_duties(&self, item: Item) -> bool {
        !self.duties[item.relation.index()].is_empty()
    }

    fn wanted(
        &self,
        transaction: TransactionId,
        item: Item,
        new: Option<&Value<'static>>,
    ) -> Vec<(Key, Mode)> {
        let relation = self.plan.relation(item.relation);
        let old = self.stored.value(transaction, item);
        let has_rows = relation.kind == RelationKind::Table;
        let row = |value: Option<&Value<'static>>| -> Option<Cells> {
            let exists = !has_rows || value != Some(&Value::Null);
            exists.then(|| known_cells(relation, &self.name, value))
        };
        let (has_old, has_new) = (old.is_some(), new.is_some());
        let (old, new) = (row(old), row(new));
        let mut wanted = Vec::new();
        for (denial, keyed, lock) in &self.duties[item.relation.index()] {
            // Each half is harmless if the other is known to have a row that is the same to this lock.
            let (cells, other) = match lock.write {
                Write::Insert => (&new, old.as_ref().filter(|_| has_old)),
                Write::Delete => (&old, new.as_ref().filter(|_| has_new)),
            };
            let Some(cells) = cells else { continue };
            let is_same = |other: &Cells| {
                (lock.columns.iter().map(|column| column.index()))
                    .all(|column| cells[column].is_some() && cells[column] == other[column])
            };
            let known = |expr: &Expr| {
                let column = expr.as_column()?;
                literal(relation.column(column).ty, cells[column.index()].as_ref()?)
            };
            if other.is_some_and(is_same)
                || (lock.filter.iter()).any(|it| rules_out(&self.plan, it, &known))
            {
                continue;
            }
            let key = lock.key.iter().map(|part| match part {
                Expr::Column(_, column) => cells[column.index()].as_ref(),
                _ => None,
            });
            match key.collect::<Option<Vec<_>>>().filter(|_| *keyed) {
                Some(key) if key.contains(&&Value::Null) => {}
                Some(key) => {
                    let parts: Vec<String> = key.into_iter().map(key_text).collect();
                    wanted.push(((*denial, None), Mode::Intent));
                    wanted.push(((*denial, Some(parts.join("/"))), lock.mode.into()));
                }
                None if *keyed && lock.mode == LockMode::Shared => {
                    wanted.push(((*denial, None), Mode::Shared));
                }
                None => wanted.push(((*denial, None), lock.mode.into())),
            }
        }
        // The strongest mode first, so that no lock has to be made stronger.
        wanted.sort_by(|a, b| a.0.cmp(&b.0).then(b.1.cmp(&a.1)));
        wanted
    }
}

impl Scheduler for ConstraintLocks {
    fn offer(&mut self, event: &Event, _: &mut Effects) -> Decision {
        let Op::Write(item, value) = &event.op else {
            return Decision::Run;
        };
        let wanted = self.wanted(event.transaction, *item, value.as_ref());
        let decision = self.locks.acquire(event.transaction, wanted);
        if decision == Decision::Run && self.has_duties(*item) {
            let is_row = named_slice(self.plan.relation(item.relation), &self.name).is_none();
            let target = (item.relation, is_row.then_some(item.id));
            self.stored.write(event.transaction, target, value.as_ref());
        }
        decision
    }

    fn finished(&mut self, event: &Event, effects: &mut Effects) {
        match &event.op {
            Op::Read(item, Some(value)) if self.has_duties(*item) => {
                self.stored.read(event.transaction, *item, value);
            }
            Op::Commit | Op::Abort => {
                self.stored.end(event.transaction, event.op == Op::Commit);
                self.locks.release(event.transaction, effects);
            }
            _ => {}
        }
    }

    fn about(&mut self, name: &str) {
        name.clone_into(&mut self.name);
    }

    fn remembered(&self) -> usize {
        self.stored.transactions().max(self.locks.transactions())
    }
}
