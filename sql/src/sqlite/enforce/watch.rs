//! The triggers that keep a denial's table of bindings true after each write.
//!
//! A write that can break the rule runs the plan's checks, and records what they find. A write that can repair
//! it does nothing while the table is empty, and otherwise looks again at the bindings that its row is joined to.
//!
//! Cascades run between a row's delete and its `AFTER` trigger. Two rows of one join may then both be gone before
//! either is looked at, so where that matters a `BEFORE` trigger keeps a copy until the row's turn has come.

use indexmap::{IndexMap, IndexSet};
use tenet_runtime::plan::{Check, Denial, RelationId, VariableId, Version, Write};

use super::broken::Broken;
use super::event::Event;
use super::reads::{Columns, Place, is_plain_over};
use super::views::Views;
use super::{Builder, Object};
use crate::Unsupported;
use crate::query::{Frame, Row, Select, Source, all, list};

/// Each variable that may stand for a row that is gone doubles the statements, so past this many, scan.
const MOST_LOST: usize = 3;

pub struct Watch<'a> {
    builder: &'a Builder<'a>,
    broken: &'a Broken<'a>,
    views: Views<'a>,
    /// The tables that the denial reads, with the columns whose update can matter.
    pub watched: IndexMap<RelationId, Columns>,
    /// The tables whose rows are kept while they go.
    stashed: IndexSet<RelationId>,
    /// The tables after whose writes the whole rule is evaluated.
    pub scanning: IndexSet<RelationId>,
}

impl<'a> Watch<'a> {
    pub fn new(builder: &'a Builder<'a>, broken: &'a Broken<'a>, denial: &'a Denial) -> Self {
        let views = Views::new(builder, broken, denial);
        let mut watched = views.beneath.clone();
        for &Place { variable, .. } in &broken.reads.places {
            if !broken.reads.is_view(variable) {
                let columns = watched.entry(broken.reads.relation(variable)).or_default();
                columns.extend(broken.reads.columns(variable));
                columns.extend(broken.kept(variable));
            }
        }
        Watch {
            builder,
            broken,
            views,
            watched,
            stashed: IndexSet::new(),
            scanning: IndexSet::new(),
        }
    }

    pub fn objects(&mut self) -> Result<Vec<Object>, Unsupported> {
        let mut bodies = Vec::new();
        for relation in self.watched.keys().copied().collect::<Vec<_>>() {
            for event in Event::ALL {
                bodies.push((
                    relation,
                    event,
                    self.checks(relation, event)?,
                    self.repairs(relation, event)?,
                ));
            }
        }
        let mut objects = Vec::new();
        objects.extend(self.stashed.iter().map(|&relation| {
            Object::table(&self.stash(relation), &list(self.stash_columns(relation)))
        }));
        for (relation, event, mut checks, mut repairs) in bodies {
            let Some(changes) =
                event.changes(&self.builder.renderer, relation, &self.watched[&relation])
            else {
                continue;
            };
            let own = &self.builder.target.plan.relation(relation).name;
            let mut add = |job: &str, time: &str, when: &[String], statements: &[String]| {
                let name = self.broken.name(&[job, own, event.name()]);
                let timing = format!(
                    "{time} {} ON {}",
                    event.name(),
                    self.builder.renderer.table(relation)
                );
                if !statements.is_empty() {
                    objects.push(Object::trigger(&name, &timing, when, statements));
                }
            };
            // Statements whose order matters share one trigger.
            let renames = self.renames(relation, event)?;
            if !renames.is_empty() {
                checks.splice(0..0, renames);
                checks.append(&mut repairs);
            }
            if event != Event::Insert && self.stashed.contains(&relation) {
                let (keep, release) = self.stash_statements(relation);
                add("keep", "BEFORE", &changes, &[keep]);
                checks.append(&mut repairs);
                checks.push(release);
            }
            add("check", "AFTER", &changes, &checks);
            let is_needed = [
                &[format!("EXISTS (SELECT 1 FROM {})", self.broken.table)],
                &changes[..],
            ]
            .concat();
            add("repair", "AFTER", &is_needed, &repairs);
        }
        Ok(objects)
    }

    fn renames(&self, relation: RelationId, event: Event) -> Result<Vec<String>, Unsupported> {
        let mut statements = Vec::new();
        if self.builder.target.allow_existing && event == Event::Update {
            for &variable in &self.broken.rule.variables {
                if self.broken.reads.relation(variable) == relation
                    && self.broken.is_stored(variable)
                {
                    statements.extend(self.broken.rename(variable)?);
                }
            }
        }
        Ok(statements)
    }

    /// The statements that record what an event has broken.
    fn checks(&mut self, relation: RelationId, event: Event) -> Result<Vec<String>, Unsupported> {
        let mut statements = Vec::new();
        let mut scans = false;
        for &(write, alias) in event.writes() {
            let row = self.builder.renderer.stored_row(relation, alias)?;
            for check in &self.broken.rule.checks {
                if check.write == write && self.broken.reads.relation(check.row) == relation {
                    match self.check(check, event, &row)? {
                        Some(own) => statements.extend(own),
                        None => scans = true,
                    }
                }
            }
            match self.views.checks(relation, write, event, &row)? {
                Some(own) => statements.extend(own),
                None => scans = true,
            }
        }
        if scans {
            self.scanning.insert(relation);
            let mut frame = self.broken.frame();
            let bindings = frame.query(&self.broken.rule.body)?;
            statements = vec![self.broken.record(&frame, &bindings)?];
        }
        Ok(statements)
    }

    /// One check of the plan, unless it would need the rows that a view has lost.
    fn check(
        &mut self,
        check: &Check,
        event: Event,
        row: &Row,
    ) -> Result<Option<Vec<String>>, Unsupported> {
        let broken = self.broken;
        let is_lost =
            |id: &VariableId| broken.constraint.scope.variable(*id).version == Version::Either;
        let lost: Vec<VariableId> = check.query.variables().filter(is_lost).collect();
        if lost.len() > MOST_LOST || lost.iter().any(|variable| broken.reads.is_view(*variable)) {
            return Ok(None);
        }
        // A row with a new key is a new row to the table of bindings.
        let mut columns = broken.kept(check.row);
        columns.extend(&check.columns);
        let Some(changes) = event.changes(
            &self.builder.renderer,
            broken.reads.relation(check.row),
            &columns,
        ) else {
            return Ok(Some(Vec::new()));
        };
        let mut statements = Vec::new();
        for mut frame in self.frames(&lost) {
            frame.bind(check.row, row.clone());
            let mut bindings = frame.check(broken.rule, check)?;
            bindings.conditions.splice(0..0, changes.clone());
            statements.push(broken.record(&frame, &bindings)?);
        }
        Ok(Some(statements))
    }

    /// The statements that forget what an event has repaired.
    fn repairs(&mut self, relation: RelationId, event: Event) -> Result<Vec<String>, Unsupported> {
        let broken = self.broken;
        let mut statements = Vec::new();
        let mut recounts = Vec::new();
        let mut is_anywhere = false;
        for &(write, alias) in event.writes() {
            let row = self.builder.renderer.stored_row(relation, alias)?;
            is_anywhere |= self.views.can_repair(relation, write);
            // What one write can break, the opposite write can repair.
            let mut checks = broken.rule.checks.iter();
            let can_repair = checks
                .any(|check| check.write != write && broken.reads.relation(check.row) == relation);
            for place in &broken.reads.places {
                if broken.reads.relation(place.variable) != relation
                    || !broken.is_stored(place.variable)
                {
                    continue;
                }
                let is_leading = place.path.len() == 1;
                if is_leading && self.builder.target.allow_existing {
                    recounts.push(broken.recount(broken.has_row(
                        &broken.table,
                        place.variable,
                        &row,
                    ))?);
                }
                if can_repair && !(is_leading && write == Write::Insert) {
                    for (bindings, alias) in self.joined(place, write, &row)? {
                        statements.push(self.forget(bindings, &alias)?);
                    }
                }
            }
        }
        if is_anywhere {
            let (bindings, alias) = broken.scan();
            statements = vec![self.forget(bindings, &alias)?];
        }
        let binds_view = broken
            .rule
            .variables
            .iter()
            .any(|id| broken.reads.is_view(*id));
        if self.builder.target.allow_existing
            && binds_view
            && self.views.beneath.contains_key(&relation)
        {
            recounts = vec![broken.recount(Vec::new())?];
        }
        statements.extend(recounts);
        Ok(statements)
    }

    fn forget(&self, bindings: Select, alias: &str) -> Result<String, Unsupported> {
        self.broken
            .forget(bindings, alias, &self.views.holds(alias)?)
    }

    /// Blocks that between them have each recorded binding to which a changed row matters at this place.
    fn joined(
        &mut self,
        place: &Place<'_>,
        write: Write,
        row: &Row,
    ) -> Result<Vec<(Select, String)>, Unsupported> {
        let broken = self.broken;
        let (mut recorded, alias) = broken.scan();
        let [_, inner @ ..] = place.path.as_slice() else {
            return Ok(Vec::new());
        };
        let Some(innermost) = inner.last() else {
            recorded.conditions = broken.has_row(&alias, place.variable, row);
            return Ok(vec![(recorded, alias)]);
        };
        // Leaving a variable out, with its conditions, only widens the search.
        let is_between =
            |variable: &VariableId| *variable != place.variable && broken.is_stored(*variable);
        let mut between: Vec<VariableId> = inner
            .iter()
            .flat_map(|query| query.variables())
            .filter(is_between)
            .collect();
        let mut lost: Vec<VariableId> = innermost
            .variables()
            .filter(|id| write == Write::Delete && is_between(id))
            .collect();
        if lost.len() > MOST_LOST {
            between.retain(|variable| !lost.contains(variable));
            lost.clear();
        }
        let is_bound = |id| {
            id == place.variable || between.contains(&id) || broken.rule.variables.contains(&id)
        };
        let mut blocks = Vec::new();
        for mut frame in self.frames(&lost) {
            let mut select = recorded.clone();
            for &variable in &broken.rule.variables {
                frame.bind(variable, broken.row(&alias, variable));
            }
            frame.bind(place.variable, row.clone());
            for &variable in &between {
                select.join(frame.scan(variable)?);
            }
            let conditions = inner.iter().flat_map(|query| query.all_conditions());
            frame.require(
                &mut select,
                conditions.filter(|condition| is_plain_over(condition, is_bound)),
            )?;
            blocks.push((select, alias.clone()));
        }
        Ok(blocks)
    }

    /// A frame for each way of finding these variables in their tables or among the rows that are going.
    /// One union of the two would keep SQLite from using the table's indexes.
    fn frames(&mut self, lost: &[VariableId]) -> Vec<Frame<'a>> {
        let mut frames = vec![self.broken.frame()];
        for &variable in lost {
            let relation = self.broken.reads.relation(variable);
            self.stashed.insert(relation);
            let tables = [self.builder.renderer.table(relation), self.stash(relation)];
            let choices = frames
                .iter()
                .flat_map(|frame| tables.iter().map(move |table| (frame.clone(), table)));
            let choose = |(mut frame, table): (Frame<'a>, &String)| {
                frame.range(variable, Source::Stored(table.clone()));
                frame
            };
            frames = choices.map(choose).collect();
        }
        frames
    }

    fn stash(&self, relation: RelationId) -> String {
        self.broken
            .name(&["going", &self.builder.target.plan.relation(relation).name])
    }

    fn stash_columns(&self, relation: RelationId) -> Vec<String> {
        let columns = self.builder.target.plan.relation(relation).column_ids();
        let needed = columns.filter(|id| id.index() == 0 || self.watched[&relation].contains(id));
        needed
            .map(|id| self.builder.renderer.column_name(relation, id))
            .collect()
    }

    /// A write that is then ignored leaves its copy behind, which at worst proposes a binding needlessly.
    fn stash_statements(&self, relation: RelationId) -> (String, String) {
        let (stash, columns) = (self.stash(relation), self.stash_columns(relation));
        let is_copy = all(columns.iter().map(|name| format!("{name} IS OLD.{name}")));
        let old = list(columns.iter().map(|name| format!("OLD.{name}")));
        (
            format!(
                "INSERT INTO {stash} SELECT {old} WHERE NOT EXISTS (SELECT 1 FROM {stash} WHERE {is_copy})"
            ),
            format!("DELETE FROM {stash} WHERE {is_copy}"),
        )
    }
}
