//! One `AFTER` trigger for each table and event.
//!
//! For an ordinary client it applies the guards, takes the locks, searches, and signals. For a coordinator it
//! captures the change and takes the same locks, but leaves the search to it, since only the end state counts.
//!
//! An `AFTER` trigger sees the row as it was stored, whatever the user's `BEFORE` triggers made of it.
//! A `BEFORE INSERT` trigger takes the same locks early. That adds no safety, but a writer then waits before its
//! row exists, and so cannot deadlock with the holder, whose search would wait for that row.

use indexmap::IndexSet;
use tenet_runtime::plan::{ColumnId, Constraint, RelationId, Write};

use super::native::{Native, enforcement};
use super::settings::assign;
use super::{MariaDb, capture, checks, locks, message, tables, text};
use crate::query::{Renderer, all};
use crate::{Dialect, Target, Unsupported};

const BUCKET: &str = "tenet_bucket";
const FINDING: &str = "tenet_finding";
/// What the writer shows as the secret. An ordinary client shows null.
const PASS: &str = "tenet_pass";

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
    tables::watched(target)
        .flat_map(|id| [Event::Insert, Event::Update, Event::Delete].map(|event| (id, event)))
}

pub(super) struct Trigger {
    pub relation: RelationId,
    /// Such as `AFTER INSERT`.
    pub moment: &'static str,
    pub statements: String,
}

impl Trigger {
    /// Its body, given the variable in which coordinators show the secret.
    pub fn body(&self, variable: &str) -> String {
        let pass = format!("VARBINARY(64) DEFAULT {variable}");
        let types = [
            (PASS, pass.as_str()),
            (BUCKET, "INT"),
            (FINDING, "TEXT CHARACTER SET utf8mb4"),
        ];
        let used = types
            .iter()
            .filter(|(name, _)| self.statements.contains(name));
        let declared: String = used
            .map(|(name, ty)| format!("DECLARE {name} {ty};\n"))
            .collect();
        format!("BEGIN\n{}\nEND", indented(&(declared + &self.statements)))
    }
}

pub(super) fn triggers(
    target: &Target<'_>,
    lock_table: &str,
    change_table: &str,
) -> Result<Vec<Trigger>, Unsupported> {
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
        after.extend(when(
            &format!("{PASS} IS NULL"),
            writer.when_changed(writer.guards()?)?,
        ));
        after.extend(when(
            &format!("{PASS} IS NOT NULL"),
            writer.when_changed([writer.capture(change_table)?])?,
        ));
        for &(rule, native) in &rules {
            let locks = writer.locks(rule, first_denial, false)?;
            let mut work = writer.when_changed(locks)?;
            let checks = writer.when_changed(writer.checks(rule)?)?;
            work.extend(when(&format!("{PASS} IS NULL"), checks));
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
                triggers.push(Trigger {
                    relation,
                    moment,
                    statements: lines.join("\n"),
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
    fn capture(&self, table: &str) -> Result<Work, Unsupported> {
        let note = capture::note(self.target, table, PASS, self.relation, self.event.writes())?;
        let columns = self.target.plan.relation(self.relation).column_ids();
        Ok((columns.collect(), vec![note]))
    }

    fn guards(&self) -> Result<IndexSet<Work>, Unsupported> {
        let renderer = Renderer::new(self.target.plan, &MariaDb, self.target.catalog);
        let mut work = IndexSet::new();
        for guard in self.target.guards() {
            if guard.relation != self.relation || !self.event.writes().contains(&guard.write) {
                continue;
            }
            let row = renderer.stored_row(self.relation, row_name(guard.write))?;
            let applies = all(renderer.over_row(self.relation, &row, guard.filter)?);
            let finding = format!("IF({applies}, {}, NULL)", text(&guard.message()));
            let mut lines = vec![assign(FINDING, &finding)];
            lines.extend(signal(message::GUARDED, guard.constraint));
            work.insert((guard.columns.to_vec(), lines));
        }
        Ok(work)
    }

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
                lines.extend(signal(message::VIOLATED, rule));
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

/// Fails the statement if something has been found.
fn signal(state: &str, rule: &Constraint) -> Vec<String> {
    let lines = message::signal(state, FINDING, &rule.name);
    when(&format!("{FINDING} IS NOT NULL"), lines.into())
}
