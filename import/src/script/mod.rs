//! Runs a script of SQL on an engine or a [`Writer`], one transaction at a time.

mod write;
mod writer;

use std::sync::Arc;

use tenet_runtime::plan::RelationId;
use tenet_runtime::{Engine, Error, Plan};

pub use self::writer::{Cells, Decide, Writer};
use crate::Dialect;
use crate::schema::{Collation, Column, Name, Schema, Sort, Table};
use crate::text::{Cursor, Statement, Statements};

/// A script of `BEGIN`, `INSERT`, `UPDATE`, `DELETE`, `COMMIT` and `ROLLBACK`.
///
/// ```
/// use tenet_import::{Ending, Script};
///
/// let spec = "relation t (n: int); constraint small: forall r in t: r.n < 10;";
/// let mut engine = tenet_runtime::Engine::new(tenet_compiler::compile("t.tenet", spec)?.plan)?;
/// let mut script = Script::new("INSERT INTO t VALUES (6); UPDATE t SET n = n * 2;", engine.plan());
///
/// assert!(matches!(script.run_next(&mut engine).unwrap().ending, Ending::Committed));
/// assert!(matches!(script.run_next(&mut engine).unwrap().ending, Ending::Refused(_)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Script<'a> {
    statements: Statements<'a>,
    tables: Arc<Tables>,
}

/// What became of one transaction of a script.
#[derive(Debug)]
#[non_exhaustive]
pub struct ScriptTransaction<'a> {
    /// The line of its first statement.
    pub line: u64,
    /// The value of its `-- id:` comment.
    pub id: Option<&'a str>,
    /// The value of its `-- expect:` comment: `accepted`, `rejected` or `error`.
    pub expected: Option<&'a str>,
    /// How it ended.
    pub ending: Ending,
}

/// How a transaction of a script ended. Only one that is committed changes anything.
#[derive(Debug)]
pub enum Ending {
    /// It broke no rule.
    Committed,
    /// The script rolled it back, so it was not judged.
    RolledBack,
    /// The engine would not commit it.
    Refused(Error),
    /// It has a statement that could not be run.
    Faulty {
        /// The line of the first such statement.
        line: u64,
        /// What is wrong with it.
        reason: String,
    },
}

/// The relations of a plan, as tables.
struct Tables {
    plan: Arc<Plan>,
    schema: Schema,
    /// The relation of each table.
    relations: Vec<RelationId>,
    /// The name of each one's real table, to which it answers too.
    real_names: Vec<Name>,
}

#[derive(Clone, Copy, PartialEq)]
enum Control {
    Begin,
    Commit,
    Rollback,
}

impl<'a> Script<'a> {
    /// A script for engines with this plan.
    pub fn new(sql: &'a str, plan: &Arc<Plan>) -> Self {
        Script {
            statements: Statements::new(sql, Dialect::Standard),
            tables: Arc::new(Tables::new(plan)),
        }
    }

    /// Runs the next transaction, unless the script is at its end.
    pub fn run_next(&mut self, engine: &mut Engine) -> Option<ScriptTransaction<'a>> {
        let mut transaction = engine.begin();
        let mut outcome = self.write_next(&mut transaction)?;
        if let Ending::Committed = outcome.ending
            && let Err(error) = transaction.commit()
        {
            outcome.ending = Ending::Refused(error);
        }
        Some(outcome)
    }

    /// Reads the next transaction and writes nothing. Only faults that need no rows are found.
    pub fn skip_next(&mut self) -> Option<ScriptTransaction<'a>> {
        self.write_next(&mut writer::Nowhere)
    }

    /// Makes the next transaction's writes. The caller commits them if it ends [`Ending::Committed`], and
    /// otherwise rolls them back. A clone of the script, made before, can try it again.
    pub fn write_next(&mut self, writer: &mut dyn Writer) -> Option<ScriptTransaction<'a>> {
        let first = self.statements.next()?;
        let line = first.line;
        let mut outcome = ScriptTransaction {
            line,
            id: None,
            expected: None,
            ending: Ending::Committed,
        };
        if first.text.is_empty() {
            outcome.read_comments(&first);
            if let (Some(_), Some(&(line, _))) = (outcome.expected.take(), first.comments.last()) {
                outcome.fail(line, "no transaction follows the `expect` comment");
            }
            return outcome.is_faulty().then_some(outcome);
        }

        let mut control = self.tables.step(&first, writer, &mut outcome);
        match control {
            Some(Control::Begin) => control = self.run_to_end(writer, &mut outcome),
            Some(_) => outcome.fail(line, "no transaction is open"),
            None => {}
        }
        match control {
            _ if outcome.is_faulty() => {}
            Some(Control::Rollback) if outcome.expected.is_some() => {
                outcome.fail(
                    line,
                    "a transaction that is rolled back has no verdict to expect",
                );
            }
            Some(Control::Rollback) => outcome.ending = Ending::RolledBack,
            _ => {}
        }
        Some(outcome)
    }

    /// Runs the statements after a `BEGIN`, and returns the one that ends them.
    fn run_to_end(
        &mut self,
        writer: &mut dyn Writer,
        outcome: &mut ScriptTransaction<'a>,
    ) -> Option<Control> {
        for statement in &mut self.statements {
            match self.tables.step(&statement, writer, outcome) {
                Some(Control::Begin) => {
                    outcome.fail(statement.line, "a transaction is already open")
                }
                None => {}
                end => return end,
            }
        }
        outcome.fail(
            outcome.line,
            "the transaction that begins here is still open at the end of the file",
        );
        None
    }
}

impl<'a> ScriptTransaction<'a> {
    fn is_faulty(&self) -> bool {
        matches!(self.ending, Ending::Faulty { .. })
    }

    fn fail(&mut self, line: u64, reason: &str) {
        if !self.is_faulty() {
            self.ending = Ending::Faulty {
                line,
                reason: reason.to_owned(),
            };
        }
    }

    fn read_comments(&mut self, statement: &Statement<'a>) {
        for &(line, comment) in &statement.comments {
            match comment
                .split_once(':')
                .map(|(label, value)| (label, value.trim()))
            {
                Some(("id", id)) => self.id = Some(id),
                Some(("expect", value)) => match value.split(|c: char| !c.is_alphanumeric()).next()
                {
                    verdict @ Some("accepted" | "rejected" | "error")
                        if self.expected.is_none() || self.expected == verdict =>
                    {
                        self.expected = verdict;
                    }
                    _ => self.fail(
                        line,
                        "a transaction expects one of `accepted`, `rejected` and `error`",
                    ),
                },
                _ => {}
            }
        }
    }
}

impl Tables {
    fn new(plan: &Arc<Plan>) -> Tables {
        let mut schema = Schema::new(Dialect::Standard);
        let (mut relations, mut real_names) = (Vec::new(), Vec::new());
        for (id, relation) in plan.stored_relations() {
            let columns = relation.columns.iter().map(|column| {
                let sort = Ok(Sort {
                    ty: column.ty,
                    collation: Collation::Exact,
                });
                Column::new(column.name.to_string(), None, sort, column.nullable)
            });
            schema.tables.push(Table::new(
                Name::new(vec![relation.name.to_string()]),
                columns.collect(),
            ));
            relations.push(id);
            real_names.push(Name::new(
                relation.table.splitn(2, '.').map(str::to_owned).collect(),
            ));
        }
        Tables {
            plan: Arc::clone(plan),
            schema,
            relations,
            real_names,
        }
    }

    /// Makes a statement's writes, unless an earlier one failed, or else says what it does to the transaction.
    fn step<'a>(
        &self,
        statement: &Statement<'a>,
        writer: &mut dyn Writer,
        outcome: &mut ScriptTransaction<'a>,
    ) -> Option<Control> {
        outcome.read_comments(statement);
        let mut found = None;
        let result = statement.tokens().and_then(|tokens| {
            let mut rest = tokens.cursor();
            found = control(&mut rest);
            match found {
                Some(_) => rest.end(),
                None if outcome.is_faulty() || statement.text.is_empty() => Ok(()),
                None => self.write(rest, writer),
            }
        });
        if let Err(reason) = result {
            outcome.fail(statement.line, &reason);
        }
        found
    }
}

fn control(rest: &mut Cursor<'_>) -> Option<Control> {
    if rest.at("ROLLBACK") && rest.has("TO") {
        return None;
    }
    let control = match rest.eat_any(&[
        "BEGIN",
        "START TRANSACTION",
        "COMMIT",
        "END",
        "ROLLBACK",
        "ABORT",
    ])? {
        "BEGIN" | "START TRANSACTION" => Control::Begin,
        "COMMIT" | "END" => Control::Commit,
        _ => Control::Rollback,
    };
    // Transactions run one after another, so every level of isolation is met.
    let noise = [
        "TRANSACTION",
        "WORK",
        "DEFERRED",
        "IMMEDIATE",
        "EXCLUSIVE",
        "ISOLATION LEVEL",
        "SERIALIZABLE",
        "REPEATABLE READ",
        "READ COMMITTED",
        "READ UNCOMMITTED",
        "READ WRITE",
        ",",
    ];
    while rest.eat_any(&noise).is_some() {}
    Some(control)
}
