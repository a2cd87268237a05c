//! `tenet run`

mod live;
mod memory;
mod statements;
mod transcript;

use std::io::{self, IsTerminal};
use std::mem::ManuallyDrop;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tenet_runtime::{Plan, Violation};

use self::live::Live;
use self::transcript::Transcript;
use super::{Outcome, Spec};
use crate::data::{Conventions, Destination};
use crate::failure::Failure;
use crate::input::{Input, Lines};
use crate::report::style::WARNING;
use crate::report::{self, Progress, Rules};
use crate::sites::Coordinated;
use crate::wording::counted;

/// Apply transactions in order, each accepted or rolled back
#[derive(clap::Args)]
#[command(
    after_help = r#"With --site, or a tenet.toml beside SPEC, the transactions are really committed.
Otherwise, and with --data, --save or --in-memory, they run in memory.

Examples:
  tenet run shop.tenet changes.jsonl --data state/ --save state/
  tenet run shop.tenet changes.sql --site postgres://app@localhost/shop
  echo '{"changes": [{"insert": "product", "row": {"nr": 2}}]}' | tenet run shop.tenet - --json"#
)]
pub struct Run {
    #[command(flatten)]
    spec: Spec,

    /// A file with one JSON transaction a line, a .sql script, or - to answer standard input line by line
    changes: PathBuf,

    /// Start from the state in this folder instead of an empty one
    #[arg(long, value_name = "DIR", conflicts_with = "site")]
    data: Option<PathBuf>,

    /// Leave the databases of the tenet.toml beside SPEC alone
    #[arg(long, conflicts_with = "site")]
    in_memory: bool,

    #[command(flatten)]
    coordinated: Coordinated,

    /// Write one JSON line for each transaction, for programs
    #[arg(long)]
    json: bool,

    /// Write the final state to this folder, as CSV
    #[arg(long, value_name = "DIR", conflicts_with = "site")]
    save: Option<PathBuf>,

    /// Tolerate the violations in the start state, and reject only new ones
    #[arg(long)]
    allow_existing: bool,

    #[command(flatten)]
    conventions: Conventions,
}

/// The transactions to run.
enum Source {
    Lines(Lines),
    Script(String),
}

impl Run {
    pub fn execute(self) -> Result<Outcome, Failure> {
        let plan = Arc::new(self.spec.compile()?);
        // What is quick to get wrong comes before the start state, and what waits for a writer after it.
        let file = (self.changes != Path::new("-")).then(|| Input::open(&self.changes));
        let file = file.transpose()?;
        let is_in_memory = self.in_memory || self.data.is_some() || self.save.is_some();
        if !is_in_memory && self.coordinated.is_given(&self.spec.path)? {
            let live = Live::start(&self, &plan)?;
            let (source, mut transcript) = self.open(file, &plan)?;
            let answered = live.answer(source, &mut transcript);
            transcript.flush()?;
            answered?;
            return transcript.finish();
        }

        let destination = self.save.as_deref().map(|dir| Destination::new(dir, &plan));
        let destination = destination.transpose()?;
        // Exiting frees a large state faster than dropping it does.
        let mut engine = ManuallyDrop::new(memory::start(&self, &plan)?);
        let (source, mut transcript) = self.open(file, &plan)?;
        memory::answer(source, &mut engine, &mut transcript, destination.is_some())?;
        transcript.flush()?;
        if let Some(destination) = destination {
            destination.save(&engine, &self.conventions)?;
        }
        transcript.finish()
    }

    fn open<'a>(
        &'a self,
        file: Option<Input>,
        plan: &'a Plan,
    ) -> Result<(Source, Transcript<'a>), Failure> {
        // Verdicts on the terminal are progress enough, and a stream may be idle for good reason.
        let progress = if file.is_some() && !io::stdout().is_terminal() {
            Progress::counting("Running", "transaction")
        } else {
            Progress::default()
        };
        let input = file.map_or_else(Input::standard, Ok)?;
        let source = match self.changes.extension() {
            Some(it) if it.eq_ignore_ascii_case("sql") => Source::Script(input.into_script()?),
            _ => Source::Lines(Lines::new(input)),
        };
        Ok((
            source,
            Transcript::new(plan, &self.changes, self.json, progress),
        ))
    }
}

/// Shows the violations in a start state, and sums them up.
fn report_start(plan: &Plan, state: &str, violations: &[Violation]) -> String {
    report::aside(|out| Rules::new(plan).write_audit(out, violations));
    format!(
        "the {state} breaks {}",
        counted(violations.len() as u64, "rule")
    )
}

fn warn_of_tolerated(summary: &str) {
    report::aside(|out| {
        writeln!(
            out,
            "{WARNING}warning{WARNING:#}: {summary}; only new violations are rejected"
        )
    });
}
