//! The reads and writes of one global transaction: which locks they take, and what they add to its view.
//!
//! A search locks the set of rows that share its values in some list of join columns, or else the whole relation. A
//! write locks its row, and announces itself on every such set that the row is in, so no search misses a new row.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use tenet_runtime::plan::{ColumnId, RelationId, RelationKind, SiteId};
use tenet_runtime::{Plan, Value};
use tenet_schedule::{Item, Op, Review, Slice, View, row_name, row_value};

use super::branches::Branches;
use super::{Discipline, Shared};
use crate::record::summary;
use crate::transaction::{vet_change, vet_selection};
use crate::{Accepted, Action, Change, Refusal, Request};

pub(super) type Row = Vec<Value<'static>>;

pub(super) struct Program {
    pub branches: Branches,
    shared: Arc<Shared>,
    plan: Arc<Plan>,
    view: View,
    /// How much of the view is known to be sound.
    reviewed: usize,
    /// The names of the rows that it has written, each with how many of its own rows now have that name.
    written: HashMap<String, usize>,
}

impl Program {
    pub fn new(shared: &Arc<Shared>, branches: Branches) -> Program {
        Program {
            branches,
            shared: Arc::clone(shared),
            plan: Arc::clone(&shared.cluster.plan),
            view: View::default(),
            reviewed: 0,
            written: HashMap::new(),
        }
    }

    pub fn read(
        &mut self,
        relation: RelationId,
        selection: &[(ColumnId, Value<'static>)],
    ) -> Result<Vec<Row>, Refusal> {
        vet_selection(&self.plan, relation, selection)?;
        let rows = self.observe(&slice(relation, selection)?)?;
        self.review()?;
        Ok(rows)
    }

    /// What a write replaces is part of the view too, since it is lost to later reads.
    pub fn change(&mut self, change: &Change) -> Result<u64, Refusal> {
        vet_change(&self.plan, change)?;
        let relation = change.relation();
        if self.shared.discipline == Discipline::Ticket && !self.shared.records {
            self.branches.lock_site(site_of(&self.plan, relation))?;
            return self.branches.sites()?.change(change);
        }
        let (old, new) = self.rows_of(change)?;
        let replaced: HashSet<String> = old.iter().map(|row| self.name(relation, row)).collect();
        for row in &new {
            if let Some(key) = self.key(relation, row)
                && !replaced.contains(&key.name(&self.plan))
            {
                self.claim(&key)?;
            }
        }
        self.review()?;
        for row in old.iter().chain(&new) {
            self.lock_row(relation, row)?;
        }
        let count = self.branches.sites()?.change(change)?;

        let (plan, mut gone) = (Arc::clone(&self.plan), replaced);
        (self.written).extend(gone.iter().map(|name| (name.clone(), 0)));
        let mut values = Vec::new();
        for row in &new {
            let name = self.name(relation, row);
            gone.remove(&name);
            *self.written.entry(name.clone()).or_default() += 1;
            values.push((name, row_value(plan.relation(relation), Some(row))));
        }
        for (name, value) in gone
            .into_iter()
            .map(|name| (name, Value::Null))
            .chain(values)
        {
            let op = Op::Write(self.item(relation, &name)?, Some(value));
            self.branches.record(op, &name);
        }
        Ok(count)
    }

    /// Runs a whole request, site by site. Nobody knows what a step reads, so a request with one has no view, and
    /// must be isolated.
    pub fn run(&mut self, request: &Request, has_steps: bool) -> Result<Accepted, Refusal> {
        let plan = Arc::clone(&self.plan);
        let site = |action: &Action| match action {
            Action::Change(change) => site_of(&plan, change.relation()),
            Action::Step(step) => step.site,
        };
        let mut actions: Vec<_> = request.actions.iter().enumerate().collect();
        actions.sort_by_key(|(_, action)| site(action));
        (self.branches).reserve(actions.iter().map(|(_, action)| site(action)))?;
        let mut answers = Vec::new();
        for (position, action) in actions {
            if has_steps {
                self.branches.lock_site(site(action))?;
            }
            match action {
                Action::Change(change) if has_steps => _ = self.branches.sites()?.change(change)?,
                Action::Change(change) => _ = self.change(change)?,
                Action::Step(step) => {
                    answers.push((position, self.branches.sites()?.execute(step)?))
                }
            }
        }
        if has_steps && self.shared.records {
            for (op, name) in summary(&plan, request) {
                self.branches.record(op, &name);
            }
        }
        answers.sort_by_key(|(position, _)| *position);
        Ok(Accepted {
            answers: answers.into_iter().map(|(_, answer)| answer).collect(),
            ..self.branches.commit()?
        })
    }

    /// The rows that a change removes, and those that it adds.
    fn rows_of(&mut self, change: &Change) -> Result<(Vec<Row>, Vec<Row>), Refusal> {
        let (selection, set) = match change {
            Change::Insert { row, .. } => return Ok((Vec::new(), vec![row.clone()])),
            Change::Update { selection, set, .. } => (selection, Some(set)),
            Change::Delete { selection, .. } => (selection, None),
        };
        let old = self.claim(&slice(change.relation(), selection)?)?;
        let Some(set) = set else {
            return Ok((old, Vec::new()));
        };
        let is_item = self.plan.relation(change.relation()).kind == RelationKind::Item;
        let mut new = match is_item && selection.is_empty() && old.is_empty() {
            true => vec![vec![Value::Null]],
            false => old.clone(),
        };
        for row in &mut new {
            for (column, value) in set {
                row[column.index()] = value.clone();
            }
        }
        Ok((old, new))
    }

    /// Reads rows that it is about to write. Two that shared a lock on one row first would deadlock.
    fn claim(&mut self, slice: &Slice) -> Result<Vec<Row>, Refusal> {
        if slice.has_key(&self.plan) {
            self.branches.lock_to_write(self.lock_for(slice)?)?;
        }
        self.observe(slice)
    }

    fn observe(&mut self, wanted: &Slice) -> Result<Vec<Row>, Refusal> {
        let plan = Arc::clone(&self.plan);
        let (slice, relation) = (wanted.clone().widened_to_key(&plan), wanted.relation);
        self.branches.lock_to_read(self.lock_for(&slice)?)?;
        let mut rows = self.branches.sites()?.select(relation, &slice.selection)?;
        let name = slice.name(&plan);
        if !slice.has_key(&plan) {
            self.see(relation, &name, None)?;
        } else if rows.is_empty() && !self.written.contains_key(&name) {
            self.see(relation, &name, Some(Value::Null))?;
        }
        let mut copies: HashMap<String, usize> = HashMap::new();
        for row in &rows {
            let mut name = self.name(relation, row);
            let own = self.written.get(&name).copied();
            if self.key(relation, row).is_none() {
                let copy = copies.entry(name.clone()).or_default();
                *copy += 1;
                match copy.saturating_sub(own.unwrap_or(0)) {
                    0 => continue,
                    1 => {}
                    copy => name += &format!("/#{copy}"),
                }
            } else if own.is_some() {
                continue;
            }
            self.see(
                relation,
                &name,
                Some(row_value(plan.relation(relation), Some(row))),
            )?;
        }
        if slice != *wanted {
            rows.retain(|row| wanted.contains(row));
        }
        Ok(rows)
    }

    fn see(
        &mut self,
        relation: RelationId,
        name: &str,
        value: Option<Value<'static>>,
    ) -> Result<(), Refusal> {
        if self.shared.discipline == Discipline::ViewBased {
            self.view.read(&self.plan, relation, name, value.as_ref());
        }
        if self.shared.records {
            (self.branches).record(Op::Read(self.item(relation, name)?, value), name);
        }
        Ok(())
    }

    /// Widens the view to its closure, and refuses it unless it is consistent.
    fn review(&mut self) -> Result<(), Refusal> {
        let mut last_size = 0;
        while self.reviewed < self.view.len() {
            match self.shared.rules.review(&self.view, self.reviewed) {
                Review::Sound => self.reviewed = self.view.len(),
                Review::Read(slices) if last_size < self.view.len() => {
                    last_size = self.view.len();
                    (self.shared.added_reads).fetch_add(slices.len() as u64, Relaxed);
                    (slices.iter()).try_for_each(|slice| self.observe(slice).map(drop))?;
                }
                Review::Inconsistent(reason) => {
                    return Err(Refusal::Retry(format!(
                        "its view is inconsistent: {reason}"
                    )));
                }
                Review::Read(_) | Review::Undecided => {
                    let cause = "whether its view is consistent cannot be decided";
                    return Err(Refusal::Error(cause.to_owned()));
                }
            }
        }
        Ok(())
    }

    /// The narrowest thing to lock that has all of a slice.
    fn lock_for(&self, slice: &Slice) -> Result<Item, Refusal> {
        let lists = self.shared.join_columns[slice.relation.index()].iter();
        let cells = |list: &Vec<ColumnId>| -> Option<Vec<_>> {
            (list.iter().map(|it| Some((*it, slice.value(*it)?.clone())))).collect()
        };
        let wider = match slice.has_key(&self.plan) {
            true => slice.clone().widened_to_key(&self.plan),
            false => {
                let longest = lists.filter_map(cells).max_by_key(Vec::len);
                Slice::new(slice.relation, longest.unwrap_or_default())
            }
        };
        self.item(slice.relation, &wider.name(&self.plan))
    }

    fn lock_row(&mut self, relation: RelationId, row: &Row) -> Result<(), Refusal> {
        let lists = self.shared.join_columns[relation.index()].iter();
        let sets = lists.map(|list| part(relation, row, list).widened_to_key(&self.plan));
        let names: Vec<String> = sets.map(|set| set.name(&self.plan)).collect();
        for name in names.into_iter().chain([self.name(relation, row)]) {
            self.branches.lock_to_write(self.item(relation, &name)?)?;
        }
        Ok(())
    }

    /// The slice that has just this row, if it has a key.
    fn key(&self, relation: RelationId, row: &Row) -> Option<Slice> {
        let key = self.plan.relation(relation).key.as_ref()?;
        Some(part(relation, row, key)).filter(|slice| slice.has_key(&self.plan))
    }

    /// A row with no key is named by all its values.
    fn name(&self, relation: RelationId, row: &Row) -> String {
        match self.key(relation, row) {
            Some(key) => key.name(&self.plan),
            None => row_name(self.plan.relation(relation), row),
        }
    }

    fn item(&self, relation: RelationId, name: &str) -> Result<Item, Refusal> {
        let nowhere = || Refusal::Error(format!("`{}` is stored nowhere", name.escape_debug()));
        Item::named(&self.plan, relation, name).ok_or_else(nowhere)
    }
}

/// For a relation that has been found to be stored.
fn site_of(plan: &Plan, relation: RelationId) -> SiteId {
    plan.relation(relation).site.unwrap_or(SiteId(0))
}

fn slice(relation: RelationId, selection: &[(ColumnId, Value<'static>)]) -> Result<Slice, Refusal> {
    let slice = Slice::new(relation, selection.iter().cloned());
    match slice.selection.len() == selection.len() {
        true => Ok(slice),
        false => Err(Refusal::Error(
            "a selection names a column twice".to_owned(),
        )),
    }
}

/// The rows that agree with one in some columns.
fn part(relation: RelationId, row: &Row, columns: &[ColumnId]) -> Slice {
    let cells = columns.iter().map(|it| (*it, row[it.index()].clone()));
    Slice::new(relation, cells)
}
