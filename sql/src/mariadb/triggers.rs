//! One `AFTER` trigger for each table and event: it takes the locks, searches, and signals.
//!
//! An `AFTER` trigger sees the row as it was stored, whatever the user's `BEFORE` triggers made of it.
//! A `BEFORE INSERT` trigger takes the same locks early. That adds no safety, but a writer then waits before its
//! row exists, and so cannot deadlock with the holder, whose search would wait for that row.

use indexmap::{IndexMap, IndexSet};
use tenet_runtime::plan::{ColumnId, Constraint, RelationId, Write};

use super::native::{Native, enforcement};
use super::settings::assign;
use super::{MariaDb, checks, locks, message};
use crate::query::{Renderer, all};
use crate::{Dialect, Target, Unsupported};

const BUCKET: &str = "tenet_bucket";
const FINDING: &str = "tenet_finding";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Event {
    Insert,
    Update,
    Delete,
}

impl Event {
    pub fn writes(self) -> &'static [Write] {
        match self {
            Event::Insert => &[Write::Insert],
            Event::Update => &[Write::Delete, Write::Insert],
            Event::Delete => &[Write::Delete],
        }
    }
}

pub(super) fn row_name(write: Write) -> &'static str {
    match write {
        Write::Insert => "NEW",
        Write::Delete => "OLD",
    }
}

/// Every event on every table of the site.
pub(super) fn events(target: &Target<'_>) -> impl Iterator<Item = (RelationId, Event)> {
    let stored = target.plan.stored_relations();
    let own = stored.filter(|(_, relation)| relation.site == Some(target.site));
    own.flat_map(|(id, _)| [Event::Insert, Event::Update, Event::Delete].map(|event| (id, event)))
}

pub(super) struct Trigger {
    pub relation: RelationId,
    /// Such as `AFTER INSERT`.
    pub moment: &'static str,
    pub body: String,
}

pub(super) fn triggers(target: &Target<'_>, lock_table: &str) -> Result<Vec<Trigger>, Unsupported> {
    let rules = target
        .constraints()
        .map(|(_, rule)| (rule, enforcement(target, rule)));
    let rules: Vec<_> = rules
        .filter(|(_, native)| *native != Some(Native::Unique))
        .collect();
    let mut triggers = Vec::new();
    for (relation, event) in events(target) {
        let writer = Writer {
            target,
            lock_table,
            relation,
            event,
        };
        let (mut before, mut after, mut first_denial) = (Vec::new(), Vec::new(), 0);
        for &(rule, native) in &rules {
            let locks = writer.locks(rule, first_denial, false)?;
            let work = writer.when_changed(locks.into_iter().chain(writer.checks(rule)?))?;
            if native.is_some() {
                after.extend(when("NOT @@foreign_key_checks", work));
            } else {
                after.extend(work);
                if event == Event::Insert {
                    before.extend(writer.when_changed(writer.locks(
                        rule,
                        first_denial,
                        true,
                    )?)?);
                }
            }
            first_denial += rule.denials.len();
        }
        let moment = match event {
            Event::Insert => "AFTER INSERT",
            Event::Update => "AFTER UPDATE",
            Event::Delete => "AFTER DELETE",
        };
        for (moment, lines) in [("BEFORE INSERT", before), (moment, after)] {
            if !lines.is_empty() {
                let body = body(lines);
                triggers.push(Trigger {
                    relation,
                    moment,
                    body,
                });
            }
        }
    }
    Ok(triggers)
}

/// Statements, with the columns whose update calls for them.
type Work = (Vec<ColumnId>, Vec<String>);

struct Writer<'a> {
    target: &'a Target<'a>,
    lock_table: &'a str,
    relation: RelationId,
    event: Event,
}

impl Writer<'_> {
    fn locks(
        &self,
        rule: &Constraint,
        first_denial: usize,
        early: bool,
    ) -> Result<IndexSet<Work>, Unsupported> {
        let mut work = IndexSet::new();
        for (denial, number) in rule.denials.iter().zip(first_denial..) {
            for taking in locks::takings(self.target, denial, self.relation, self.event)? {
                let mut is_due = format!("{BUCKET} IS NOT NULL");
                if early {
                    is_due = format!("{is_due} AND {}", taking.is_settled);
                }
                let mut lines = vec![assign(BUCKET, &taking.bucket)];
                lines.extend(when(
                    &is_due,
                    vec![taking.statement(self.lock_table, number, BUCKET)],
                ));
                work.insert((taking.columns, lines));
            }
        }
        Ok(work)
    }

    fn checks(&self, rule: &Constraint) -> Result<Vec<Work>, Unsupported> {
        let found = format!("{FINDING} IS NOT NULL");
        let mut work = Vec::new();
        for denial in &rule.denials {
            for search in checks::searches(self.target, rule, denial, self.relation, self.event)? {
                let mut lines = vec![assign(FINDING, &search.finding)];
                if let Some(new_finding) = &search.new_finding {
                    lines.extend(when(&found, vec![assign(FINDING, new_finding)]));
                }
                lines.extend(when(&found, message::signal(FINDING, &rule.name).into()));
                work.push((search.columns, lines));
            }
        }
        Ok(work)
    }

    /// The work in its order, under a test of the columns for each run that shares them.
    fn when_changed(
        &self,
        work: impl IntoIterator<Item = Work>,
    ) -> Result<Vec<String>, Unsupported> {
        let work: Vec<Work> = work.into_iter().collect();
        let renderer = Renderer::new(self.target.plan, &MariaDb, self.target.catalog);
        let old = renderer.stored_row(self.relation, "OLD")?;
        let new = renderer.stored_row(self.relation, "NEW")?;
        let mut lines = Vec::new();
        for run in work.chunk_by(|a, b| a.0 == b.0) {
            let (columns, statements) =
                (&run[0].0, run.iter().flat_map(|(_, lines)| lines.clone()));
            if self.event != Event::Update {
                lines.extend(statements);
            } else if !columns.is_empty() {
                let same = columns
                    .iter()
                    .map(|id| MariaDb.same(&old[id.index()], &new[id.index()]));
                lines.extend(when(&format!("NOT {}", all(same)), statements.collect()));
            }
        }
        Ok(lines)
    }
}

pub(super) fn when(condition: &str, lines: Vec<String>) -> Vec<String> {
    if lines.is_empty() {
        return lines;
    }
    let mut block = vec![format!("IF {condition} THEN")];
    block.extend(lines.iter().map(|line| indented(line)));
    block.push("END IF;".to_owned());
    block
}

/// No name or constant holds a line break, so each one is layout.
pub(super) fn indented(lines: &str) -> String {
    format!("  {}", lines.replace('\n', "\n  "))
}

fn body(lines: Vec<String>) -> String {
    let lines = lines.join("\n");
    let types = IndexMap::from([(BUCKET, "INT"), (FINDING, "TEXT CHARACTER SET utf8mb4")]);
    let used = types.iter().filter(|(name, _)| lines.contains(**name));
    let declared: String = used
        .map(|(name, ty)| format!("DECLARE {name} {ty};\n"))
        .collect();
    format!("BEGIN\n{}\nEND", indented(&(declared + &lines)))
}
