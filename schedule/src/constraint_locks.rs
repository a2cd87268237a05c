//! Constraint locks (Böttcher): a write that can break a rule locks the rule, or one key of it, until it ends.
//!
//! A history says less than a database does. A write counts as both a delete and an insert unless its value, or an
//! earlier one of its transaction, shows otherwise. Where a lock's key is not told, the whole rule is locked.

use std::sync::Arc;

use foldhash::HashMap;
use tenet_runtime::plan::{Expr, Lock, LockMode, Locking, RelationKind, Write};
use tenet_runtime::{Plan, Value};

use crate::locks::{Locks, Mode};
use crate::rows::{Cells, key_text, known_cells};
use crate::{Decision, Effects, Event, Item, ItemId, Op, Scheduler, TransactionId};

/// A denial's position among all, and a key of it.
type Key = (usize, Option<String>);

/// The scheduler `constraint-locks`. It orders writes, and leaves the checks to whoever has the data.
#[derive(Debug)]
pub struct ConstraintLocks {
    plan: Arc<Plan>,
    /// For each relation its locks, each with its denial and whether that is keyed.
    duties: Vec<Vec<(usize, bool, Lock)>>,
    locks: Locks<Key>,
    /// What each transaction last read or wrote.
    seen: HashMap<TransactionId, HashMap<ItemId, Option<Value<'static>>>>,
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
            seen: HashMap::default(),
            name: String::new(),
        }
    }

    fn wanted(
        &self,
        transaction: TransactionId,
        item: Item,
        new: Option<&Value<'static>>,
    ) -> Vec<(Key, Mode)> {
        let relation = self.plan.relation(item.relation);
        let old = (self.seen.get(&transaction)).and_then(|seen| seen.get(&item.id)?.as_ref());
        let has_rows = relation.kind == RelationKind::Table;
        let row = |value: Option<&Value<'static>>| -> Option<Cells> {
            let exists = !has_rows || value != Some(&Value::Null);
            exists.then(|| known_cells(relation, &self.name, value))
        };
        let is_update = old.is_some() && new.is_some();
        let (old, new) = (row(old), row(new));
        let mut wanted = Vec::new();
        for (denial, keyed, lock) in &self.duties[item.relation.index()] {
            if let (true, Some(old), Some(new)) = (is_update, &old, &new)
                && (lock.columns.iter().map(|column| column.index()))
                    .all(|column| old[column].is_some() && old[column] == new[column])
            {
                continue;
            }
            let cells = match lock.write {
                Write::Insert => &new,
                Write::Delete => &old,
            };
            let Some(cells) = cells else { continue };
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
        self.locks.acquire(event.transaction, wanted)
    }

    fn finished(&mut self, event: &Event, effects: &mut Effects) {
        match &event.op {
            Op::Read(item, value) | Op::Write(item, value) => {
                let seen = self.seen.entry(event.transaction).or_default();
                seen.insert(item.id, value.clone());
            }
            Op::Commit | Op::Abort => {
                self.seen.remove(&event.transaction);
                self.locks.release(event.transaction, effects);
            }
            _ => {}
        }
    }

    fn about(&mut self, name: &str) {
        name.clone_into(&mut self.name);
    }

    fn remembered(&self) -> usize {
        self.seen.len().max(self.locks.transactions())
    }
}
