//! `tenet run`

use std::io::{self, IsTerminal};
use std::mem::ManuallyDrop;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tenet_import::{Ending, Script};
use tenet_runtime::{Engine, Error, Loader, Plan, Violation};

use super::{Outcome, Spec};
use crate::data::{self, Destination};
use crate::failure::Failure;
use crate::input::{Input, Lines};
use crate::json::{Changes, Id, TransactionReader, Verdict};
use crate::report::style::WARNING;
use crate::report::{self, Answer, Output, Progress, Refusal, Rules, Tally, json, people};
use crate::wording::counted;

/// Apply transactions in order, each accepted or rolled back
#[derive(clap::Args)]
#[command(after_help = r#"Examples:
  tenet run shop.tenet changes.jsonl --data state/ --save state/
  tenet run shop.tenet changes.sql
  echo '{"changes": [{"insert": "product", "row": {"nr": 2}}]}' | tenet run shop.tenet - --json"#)]
pub struct Run {
    #[command(flatten)]
    spec: Spec,

    /// A file with one JSON transaction a line, a .sql script, or - to answer standard input line by line
    changes: PathBuf,

    /// Start from the state in this folder instead of an empty one
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,

    /// Not available yet: committing to live databases needs the coordinator
    #[arg(long, value_name = "NAME=URL")]
    site: Vec<String>,

    /// Write one JSON line for each transaction, for programs
    #[arg(long)]
    json: bool,

    /// Write the final state to this folder, as CSV
    #[arg(long, value_name = "DIR")]
    save: Option<PathBuf>,

    /// Tolerate the violations in the start state, and reject only new ones
    #[arg(long)]
    allow_existing: bool,

    #[command(flatten)]
    conventions: data::Conventions,
}

impl Run {
    pub fn execute(self) -> Result<Outcome, Failure> {
        if !self.site.is_empty() {
            return Err(Failure::new(
                "running changes on live databases needs the coordinator, which does not exist yet; \
                 use `tenet install` and write with any SQL client, or leave out --site to run in memory",
            ));
        }
        let plan = Arc::new(self.spec.compile()?);
        // What is quick to get wrong comes before the load, and what waits for a writer after it.
        let file = (self.changes != Path::new("-")).then(|| Input::open(&self.changes));
        let file = file.transpose()?;
        let destination = self.save.as_deref().map(|dir| Destination::new(dir, &plan));
        let destination = destination.transpose()?;
        // Exiting frees a large state faster than dropping it does.
        let mut engine = ManuallyDrop::new(self.start(&plan)?);

        // Verdicts on the terminal are progress enough, and a stream may be idle for good reason.
        let progress = if file.is_some() && !io::stdout().is_terminal() {
            Progress::counting("Running", "transaction")
        } else {
            Progress::default()
        };
        let input = file.map_or_else(Input::standard, Ok)?;
        let mut output = if self.json {
            Output::plain()
        } else {
            Output::styled()
        };
        let tally = if self
            .changes
            .extension()
            .is_some_and(|it| it.eq_ignore_ascii_case("sql"))
        {
            self.answer_script(&input.into_script()?, &mut engine, &mut output, progress)?
        } else {
            self.answer_all(Lines::new(input), &mut engine, &mut output, progress)?
        };
        output.flush()?;

        if let Some(destination) = destination {
            destination.save(&engine, &self.conventions)?;
        }
        if !self.json {
            output.finish(|out| people::tally(out, &tally))?;
        }
        Ok(match tally.unexpected {
            0 => Outcome::Passed,
            _ => Outcome::Failed,
        })
    }

    /// Loads the start state, which must keep the rules unless its violations are allowed.
    fn start(&self, plan: &Arc<Plan>) -> Result<Engine, Failure> {
        let mut loader = Loader::new(Arc::clone(plan))?;
        if let Some(folder) = &self.data {
            data::load(folder, &self.conventions, &mut loader)?;
        }
        let progress = Progress::new("Checking the start state");
        let started = if self.allow_existing {
            loader.finish_tolerating()
        } else {
            loader.finish().map(|engine| (engine, Vec::new()))
        };
        drop(progress);

        let report = |violations: &[Violation]| {
            report::aside(|out| Rules::new(plan).write_audit(out, violations));
            let empty = if self.data.is_some() { "" } else { "empty " };
            let rules = counted(violations.len() as u64, "rule");
            format!("the {empty}start state breaks {rules}")
        };
        match started {
            Ok((engine, old)) if old.is_empty() => Ok(engine),
            Ok((engine, old)) => {
                let state = report(&old);
                let consequence = "only new violations are rejected";
                report::aside(|out| {
                    writeln!(out, "{WARNING}warning{WARNING:#}: {state}; {consequence}")
                });
                Ok(engine)
            }
            Err(Error::Violated(violations)) => Err(Failure::new(format_args!(
                "{}; give --data that keeps the rules, or --allow-existing to reject only new violations",
                report(&violations)
            ))),
            Err(error) => Err(error.into()),
        }
    }

    fn answer_all(
        &self,
        mut lines: Lines,
        engine: &mut Engine,
        output: &mut Output,
        progress: Progress,
    ) -> Result<Tally, Failure> {
        let plan = Arc::clone(engine.plan());
        let (reader, rules) = (TransactionReader::new(&plan), Rules::new(&plan));
        let (mut tally, mut spare) = (Tally::default(), Changes::default());
        while let Some(line) = lines.next(|| output.flush())? {
            // With nobody reading, only a state that is to be saved is worth the rest of the work.
            if output.is_closed() && self.save.is_none() {
                break;
            }
            let (number, mut changes) = (line.number, spare);
            let transaction = reader.read(line, &mut changes);
            let answer = Answer {
                id: transaction.id,
                line: number,
                expected: transaction.expected,
                refusal: match transaction.fault {
                    Some(fault) => Some(Refusal::Error(fault)),
                    None => commit(engine, &changes).err().map(Refusal::from),
                },
            };
            self.write(output, &rules, &answer)?;
            tally.add(&answer);
            progress.set(tally.total());
            spare = changes.recycle();
        }
        Ok(tally)
    }

    fn answer_script(
        &self,
        sql: &str,
        engine: &mut Engine,
        output: &mut Output,
        progress: Progress,
    ) -> Result<Tally, Failure> {
        let plan = Arc::clone(engine.plan());
        let (mut script, rules, mut tally) =
            (Script::new(sql, &plan), Rules::new(&plan), Tally::default());
        let placed = |line, reason| {
            Refusal::PlacedError(format!("{}, line {line}: {reason}", self.changes.display()))
        };
        while !(output.is_closed() && self.save.is_none())
            && let Some(transaction) = script.run_next(engine)
        {
            let (line, id) = (
                transaction.line,
                transaction.id.map(|id| serde_json::json!(id).to_string()),
            );
            let answer = Answer {
                id: id.as_deref().map_or(Id::Line(line), Id::Given),
                line,
                expected: transaction
                    .expected
                    .and_then(Verdict::named)
                    .unwrap_or(Verdict::Accepted),
                refusal: match transaction.ending {
                    Ending::RolledBack => continue,
                    Ending::Committed => None,
                    Ending::Refused(Error::Violated(violations)) => {
                        Some(Refusal::Violations(violations))
                    }
                    Ending::Refused(error) => Some(placed(line, error.to_string())),
                    Ending::Faulty { line, reason } => Some(placed(line, reason)),
                },
            };
            self.write(output, &rules, &answer)?;
            tally.add(&answer);
            progress.set(tally.total());
        }
        Ok(tally)
    }

    #[inline]
    fn write(
        &self,
        output: &mut Output,
        rules: &Rules<'_>,
        answer: &Answer<'_>,
    ) -> Result<(), Failure> {
        if self.json {
            output.write(|out| json::answer(out, answer))
        } else {
            output.write(|out| people::answer(out, rules, answer))
        }
    }
}

fn commit(engine: &mut Engine, changes: &Changes<'_>) -> Result<(), Error> {
    let mut transaction = engine.begin();
    changes.apply(&mut transaction)?;
    transaction.commit()
}
