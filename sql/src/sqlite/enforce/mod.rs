//! Builds the objects that enforce each rule.
//!
//! SQLite has no trigger on commit, but it does check deferred foreign keys then. So row triggers keep a table
//! of each denial's bindings, and every row of that table refers to a row that cannot exist. A file has one
//! writer at a time, so nothing is locked.

mod broken;
mod coordinator;
mod cycles;
mod event;
mod guards;
mod object;
mod reads;
mod views;
mod watch;

use indexmap::{IndexMap, IndexSet};
use tenet_runtime::plan::{Audit, Constraint, RelationId, RelationKind};

use self::broken::Broken;
pub use self::object::Object;
use self::reads::Columns;
use self::watch::Watch;
use super::Names;
use super::syntax::abort;
use super::values::TriggerSql;
use crate::catalog::TableKind;
use crate::query::Renderer;
use crate::{Target, Unsupported, object_name};

pub(super) struct Builder<'a> {
    target: &'a Target<'a>,
    dialect: &'a TriggerSql<'a>,
    renderer: Renderer<'a>,
}

/// What enforces some rules.
#[derive(Default)]
pub(super) struct Enforcement {
    pub objects: Vec<Object>,
    /// The statements of a trigger that judges, or tolerates, the rows that are there at install.
    pub validation: Vec<String>,
    /// The statements that lift the vetoes which can outlast a lawful transaction, once the coordinator has judged it.
    pub acquittal: Vec<String>,
    /// The blocks of the view of violations.
    pub descriptions: Vec<String>,
    /// The tables that the rules read, with their columns.
    pub watched: IndexMap<RelationId, Columns>,
    /// The tables after whose writes a whole rule is evaluated.
    pub scanning: IndexSet<RelationId>,
}

impl<'a> Builder<'a> {
    /// The catalog is left out, so that a script for migrations makes the same objects as `install`.
    pub fn new(target: &'a Target<'a>, dialect: &'a TriggerSql<'a>) -> Self {
        Builder {
            target,
            dialect,
            renderer: Renderer::new(target.plan, dialect, None),
        }
    }

    /// Adds what one rule needs.
    pub fn enforce(
        &self,
        constraint: &Constraint,
        all: &mut Enforcement,
    ) -> Result<(), Unsupported> {
        let is_transition = constraint.audit == Audit::Transition;
        if is_transition && !constraint.denials.is_empty() && !keeps_item(self.target, constraint) {
            return Err(no_net_change());
        }
        for (number, denial) in constraint.denials.iter().enumerate() {
            let broken = Broken::new(self, constraint, number);
            let mut watch = Watch::new(self, &broken, denial);
            all.objects.extend(broken.objects()?);
            all.objects.extend(watch.objects()?);
            all.descriptions.push(broken.description());
            all.scanning.extend(watch.scanning);
            for (relation, columns) in watch.watched {
                all.watched.entry(relation).or_default().extend(columns);
            }
            if is_transition {
                let forget = format!("DELETE FROM {} WHERE veto", broken.table);
                all.acquittal.push(forget);
                continue;
            }
            all.validation.push(if self.target.allow_existing {
                all.acquittal.push(broken.tolerate_vetoed()?);
                broken.tolerate_all()?
            } else {
                let error = abort(&format!(
                    "existing rows break `{}`; `tenet check` lists them",
                    constraint.name
                ));
                self.finish(&broken.frame().query(&denial.rule.body)?.sql(&error))?
            });
        }
        Ok(())
    }

    /// Adds what all the rules share.
    pub fn complete(&self, all: &mut Enforcement) -> Result<(), Unsupported> {
        let mut readable = Vec::new();
        let first_guard = all.objects.len();
        for (&relation, columns) in &all.watched {
            // The newest trigger fires first, so a bad value is named before a check stumbles on it.
            all.objects.extend(self.guards(relation, columns)?);
            readable.extend(self.readable(relation, columns)?);
        }
        if let Some(guard) = all.objects.get_mut(first_guard) {
            guard.comment =
                Some("The connections and values that would defeat the checks.".to_owned());
        }
        all.validation.splice(0..0, readable);
        self.coordinate(all)?;

        let mut shared = self.probes();
        for (case, name) in self.dialect.case_tables() {
            let mut table =
                Object::new("table", &name, "(letter PRIMARY KEY, mapped) WITHOUT ROWID");
            table.rows = Some(case.letters());
            shared.push(table);
        }
        all.objects.splice(0..0, shared);
        Ok(())
    }

    fn name(&self, parts: &[&str]) -> String {
        object_name(self.target.name, parts)
    }

    fn nothing(&self) -> String {
        Names(self.target.name).nothing()
    }

    /// A query as a trigger can hold it.
    fn finish(&self, query: &str) -> Result<String, Unsupported> {
        self.dialect.require_complete(query)?;
        super::depth::flatten(query)
    }
}

/// Fails if the catalog shows that a relation's table can have no triggers.
pub(super) fn require_triggers(
    target: &Target<'_>,
    relation: RelationId,
) -> Result<(), Unsupported> {
    let Some(table) = target.table(relation) else {
        return Ok(());
    };
    let kind = match &table.kind {
        TableKind::View => "a view",
        TableKind::Other(kind) => kind,
        TableKind::Plain | TableKind::Partitioned => return Ok(()),
    };
    Err(Unsupported(format!(
        "`{}` is {kind}, which no trigger can guard; state the rule over ordinary tables",
        table.name
    )))
}

/// Whether a rule is an `ITEM.kept`: the one rule about change that the state of its table all but decides.
pub(super) fn keeps_item(target: &Target<'_>, constraint: &Constraint) -> bool {
    let [read] = &*constraint.polarity else {
        return false;
    };
    let item = target.plan.relation(read.relation);
    item.kind == RelationKind::Item
        && constraint.name.strip_suffix(".kept") == Some(&item.name)
        && constraint.audit == Audit::Transition
}

fn no_net_change() -> Unsupported {
    Unsupported(
        "it judges a transaction's net change, and SQLite's triggers cannot tell where one transaction ends and \
         the next begins; state it as a rule about the rows, or keep this data in PostgreSQL or the engine"
            .to_owned(),
    )
}
