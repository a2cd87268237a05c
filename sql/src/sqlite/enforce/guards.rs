//! The triggers that refuse a connection or a value which would defeat the checks.
//!
//! With `trusted_schema` off a trigger cannot read a pragma, so each is found out by its effect.

use tenet_runtime::plan::RelationId;

use super::event::Event;
use super::reads::Columns;
use super::{Builder, Object};
use crate::Unsupported;
use crate::query::any;
use crate::sqlite::Names;
use crate::sqlite::syntax::abort;
use crate::sqlite::values::stored;

const REMEDY: &str = "run PRAGMA foreign_keys = ON; PRAGMA recursive_triggers = ON; on each connection, outside a transaction";

impl Builder<'_> {
    /// The table that every veto refers to, and the two that try out the pragmas.
    pub(super) fn probes(&self) -> Vec<Object> {
        let (gate, echo) = (self.name(&["gate"]), Names(self.target.name).echo());
        let mut echo_table = Object::table(
            &echo,
            &format!("id INTEGER PRIMARY KEY, echo REFERENCES {echo} ON UPDATE CASCADE"),
        );
        echo_table.rows = Some("VALUES (0, 0)".to_owned());
        let statements = [
            // Only if this trigger fires again for the inner row does it keep that row out.
            "SELECT RAISE(IGNORE) WHERE NEW.test = 'inner'".to_owned(),
            format!("INSERT INTO {gate} VALUES ('inner')"),
            format!(
                "SELECT {} FROM {gate}",
                abort(&format!(
                    "with recursive_triggers off, REPLACE could break the rules; {REMEDY}"
                ))
            ),
            "SELECT RAISE(IGNORE) WHERE NEW.test <> 'both'".to_owned(),
            format!("UPDATE {echo} SET id = 1 - id"),
            format!(
                "SELECT {} WHERE NOT EXISTS (SELECT 1 FROM {echo} WHERE echo = id)",
                abort(&format!(
                    "with foreign_keys off, a commit could break the rules; {REMEDY}"
                ))
            ),
            "SELECT RAISE(IGNORE)".to_owned(),
        ];
        vec![
            Object::table(&self.nothing(), "id INTEGER PRIMARY KEY CHECK (0)"),
            echo_table,
            Object::table(&gate, "test"),
            Object::trigger(
                &self.name(&["gate", "test"]),
                &format!("BEFORE INSERT ON {gate}"),
                &[],
                &statements,
            ),
        ]
    }

    /// The guards of one table, of which the rules read these columns.
    pub(super) fn guards(
        &self,
        relation: RelationId,
        columns: &Columns,
    ) -> Result<Vec<Object>, Unsupported> {
        let test = |which: &str| format!("INSERT INTO {} VALUES ('{which}')", self.name(&["gate"]));
        let mut objects = vec![
            self.after("guard", relation, Event::Delete, &[], &[test("both")]),
            // Any update can displace a row, through a unique column that no rule reads.
            self.after(
                "displace",
                relation,
                Event::Update,
                &[],
                &[test("recursion")],
            ),
        ];
        objects.extend(self.on_new_values("guard", relation, columns, vec![test("both")])?);
        Ok(objects)
    }

    /// Triggers that run some statements whenever these columns get values, and refuse those that cannot be read.
    pub(super) fn on_new_values(
        &self,
        job: &str,
        relation: RelationId,
        columns: &Columns,
        mut statements: Vec<String>,
    ) -> Result<Vec<Object>, Unsupported> {
        statements.extend(self.value_guards(relation, columns, "NEW", "")?);
        if statements.is_empty() {
            return Ok(Vec::new());
        }
        let mut objects = vec![self.after(job, relation, Event::Insert, &[], &statements)];
        if let Some(mut changes) = Event::Update.changes(&self.renderer, relation, columns) {
            let names = columns
                .iter()
                .map(|column| self.renderer.column_name(relation, *column));
            changes.extend(names.map(|name| format!("typeof(OLD.{name}) <> typeof(NEW.{name})")));
            objects.push(self.after(job, relation, Event::Update, &[any(changes)], &statements));
        }
        Ok(objects)
    }

    pub(super) fn after(
        &self,
        job: &str,
        relation: RelationId,
        event: Event,
        when: &[String],
        statements: &[String],
    ) -> Object {
        let own = &self.target.plan.relation(relation).name;
        let timing = format!(
            "AFTER {} ON {}",
            event.name(),
            self.renderer.table(relation)
        );
        Object::trigger(
            &self.name(&[job, own, event.name()]),
            &timing,
            when,
            statements,
        )
    }

    /// Statements that fail if any row has a cell in these columns that cannot be read.
    pub(super) fn readable(
        &self,
        relation: RelationId,
        columns: &Columns,
    ) -> Result<Vec<String>, Unsupported> {
        let from = format!(" FROM {} AS t", self.renderer.table(relation));
        self.value_guards(relation, columns, "t", &from)
    }

    /// Statements that fail if the row at `alias`, which `from` may bind, has a cell that cannot be read.
    fn value_guards(
        &self,
        relation: RelationId,
        columns: &Columns,
        alias: &str,
        from: &str,
    ) -> Result<Vec<String>, Unsupported> {
        let declared = self.target.plan.relation(relation);
        let guard = |&id| {
            let (column, cell) = (
                declared.column(id),
                format!("{alias}.{}", self.renderer.column_name(relation, id)),
            );
            let error = abort(&format!(
                "{}.{} must hold {}",
                declared.table,
                column.name,
                stored::expectation(column.ty)
            ));
            let is_readable = stored::is_readable(&cell, column.ty);
            self.finish(&format!(
                "SELECT {error}{from} WHERE {cell} IS NOT NULL AND ({is_readable}) IS NOT 1"
            ))
        };
        columns.iter().map(guard).collect()
    }
}
