//! The triggers that keep other clients from writes which only the coordinator can judge.
//!
//! Such a write puts a row into [`Names::door`], and fails if it finds the row there. The coordinator's connection
//! has a temporary trigger that keeps the row out, so its proof is never in the file.

use indexmap::IndexMap;
use tenet_runtime::plan::{RelationId, Write};

use super::event::Event;
use super::reads::Columns;
use super::{Builder, Enforcement, Object};
use crate::coordination::Guard;
use crate::query::{all, list};
use crate::sqlite::Names;
use crate::sqlite::syntax::{abort, identifier, text};
use crate::{Dialect, Unsupported};

const UNSEEN_REPLACE: &str = "with recursive_triggers off, this statement could replace a row that only the Tenet \
                              coordinator may remove; run PRAGMA recursive_triggers = ON; on each connection";

impl Builder<'_> {
    /// Adds the door, and what the rules that are left to the coordinator need.
    pub(super) fn coordinate(&self, made: &mut Enforcement) -> Result<(), Unsupported> {
        let door = Names(self.target.name).door();
        let comment = "What only the coordinator may do.";
        let mut objects = vec![Object::table(&door, "reason").with_comment(comment)];
        if !made.acquittal.is_empty() {
            objects.push(Object::trigger(
                &self.name(&["acquit"]),
                &format!("AFTER INSERT ON {door}"),
                &[format!("NEW.reason = '{}'", Names::JUDGED)],
                &made.acquittal,
            ));
        }

        let (read, guards) = (self.coordinated_columns()?, self.target.guards());
        let mut unwatched = Vec::new();
        for (&relation, columns) in &read {
            let own = guards.iter().filter(|guard| guard.relation == relation);
            let own: Vec<&Guard<'_>> = own.collect();
            let watched = made.watched.get(&relation);
            // A table that the site's own rules read demands `recursive_triggers` of every write.
            if watched.is_none() && own.iter().any(|guard| guard.write == Write::Delete) {
                unwatched.push(relation);
            }
            let rest = watched.map_or(columns.clone(), |watched| columns - watched);
            made.validation.extend(self.readable(relation, &rest)?);
            objects.extend(self.on_new_values("values", relation, &rest, Vec::new())?);
            for event in Event::ALL {
                let statements = self.refusals(&own, event)?;
                if !statements.is_empty() {
                    objects.push(self.after("refer", relation, event, &[], &statements));
                }
            }
        }
        objects.extend(self.against_unseen_replace(&unwatched));
        made.objects.extend(objects);
        Ok(())
    }

    /// The site's tables that the coordinator's rules read, with their columns.
    fn coordinated_columns(&self) -> Result<IndexMap<RelationId, Columns>, Unsupported> {
        let mut tables: IndexMap<RelationId, Columns> = IndexMap::new();
        for rule in self.target.coordinated() {
            for read in &rule.polarity {
                if self.target.plan.relation(read.relation).site == Some(self.target.site) {
                    super::require_triggers(self.target, read.relation)
                        .map_err(|why| Unsupported(format!("`{}`: {why}", rule.name)))?;
                    let columns = tables.entry(read.relation).or_default();
                    columns.extend(&read.columns);
                }
            }
        }
        Ok(tables)
    }

    /// The statements that refuse an event under some guards of its table.
    fn refusals(&self, guards: &[&Guard<'_>], event: Event) -> Result<Vec<String>, Unsupported> {
        let door = Names(self.target.name).door();
        let (mut statements, mut tested) = (Vec::new(), Vec::new());
        for guard in guards {
            let mut halves = event.writes().iter();
            let (Some((_, alias)), Some(mut conditions)) = (
                halves.find(|(write, _)| *write == guard.write),
                event.changes(&self.renderer, guard.relation, guard.columns),
            ) else {
                continue;
            };
            // What can overflow waits behind the door, where it cannot fail the coordinator's writes.
            let mut fallible = Vec::new();
            let row = self.renderer.stored_row(guard.relation, alias)?;
            for condition in guard.filter.chunks(1) {
                // Leaving out what a trigger cannot hold only refuses more.
                let terms = self.renderer.over_row(guard.relation, &row, condition);
                for term in terms.unwrap_or_default() {
                    match self.dialect.require_complete(&term.sql) {
                        Ok(()) if self.dialect.may_fail(&term) => fallible.push(term.sql),
                        Ok(()) => conditions.push(term.sql),
                        Err(_) => {}
                    }
                }
            }
            let test = (conditions.clone(), fallible.clone());
            if tested.contains(&test) {
                continue;
            }
            tested.push(test);

            let mut knock = self.renderer.select();
            knock.conditions = conditions;
            let knock = self.finish(&knock.sql(&text(Names::WRITE)))?;
            statements.push(format!("INSERT INTO {door} {knock}"));
            let error = abort(&guard.message());
            if fallible.is_empty() {
                statements.push(format!("SELECT {error} FROM {door}"));
            } else {
                let refusal = format!(
                    "SELECT CASE WHEN {} THEN {error} END FROM {door}",
                    all(fallible)
                );
                let always = |_| format!("SELECT {error} FROM {door}");
                statements.push(self.finish(&refusal).unwrap_or_else(always));
                statements.push(format!("DELETE FROM {door} WHERE reason NOT NULL"));
            }
        }
        Ok(statements)
    }

    /// Without `recursive_triggers`, a row that `REPLACE` pushes out fires nothing. Plain writes need not be refused
    /// for that: a statement's `OR REPLACE` overrides the `OR IGNORE` of its triggers, and so gives itself away.
    fn against_unseen_replace(&self, relations: &[RelationId]) -> Vec<Object> {
        if relations.is_empty() {
            return Vec::new();
        }
        let [probe, conflict, replacing] =
            ["probe", "conflict", "replacing"].map(|job| self.name(&[job]));
        let table_name = |relation: &RelationId| {
            let written = &self.target.plan.relation(*relation).table;
            text(written.strip_prefix("main.").unwrap_or(written))
        };
        let mut replacing_table = Object::table(&replacing, "name COLLATE NOCASE");
        replacing_table.rows = Some(format!(
            "SELECT name FROM sqlite_master WHERE type = 'table' AND sql LIKE '%ON%CONFLICT%REPLACE%' \
             AND name COLLATE NOCASE IN ({})",
            list(relations.iter().map(table_name))
        ));
        let statements = [
            // Only if this trigger fires again for the inner row does it keep that row out.
            "SELECT RAISE(IGNORE) WHERE NEW.name IS NULL".to_owned(),
            format!("DELETE FROM {probe} WHERE name IS NULL"),
            format!("INSERT INTO {probe} VALUES (NULL)"),
            format!(
                "SELECT {} FROM {probe}, {replacing} AS own WHERE own.name = NEW.name",
                abort(UNSEEN_REPLACE)
            ),
            format!("INSERT OR IGNORE INTO {conflict} SELECT 0 FROM {probe}"),
            format!("DELETE FROM {probe} WHERE name IS NULL"),
            "SELECT RAISE(IGNORE)".to_owned(),
        ];
        let message = identifier(&format!("tenet: {UNSEEN_REPLACE}"));
        let mut objects = vec![
            replacing_table,
            Object::table(&conflict, &format!("id CONSTRAINT {message} CHECK (0)")),
            Object::table(&probe, "name"),
            Object::trigger(
                &self.name(&["probe", "test"]),
                &format!("BEFORE INSERT ON {probe}"),
                &[],
                &statements,
            ),
        ];
        for relation in relations {
            let own = &self.target.plan.relation(*relation).name;
            let table = self.renderer.table(*relation);
            objects.extend([Event::Insert, Event::Update].map(|event| {
                Object::trigger(
                    &self.name(&["displace", own, event.name()]),
                    &format!("BEFORE {} ON {table}", event.name()),
                    &[],
                    &[format!(
                        "INSERT INTO {probe} VALUES ({})",
                        table_name(relation)
                    )],
                )
            }));
        }
        objects
    }
}
