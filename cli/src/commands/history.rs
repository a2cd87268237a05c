//! `tenet history`

use std::mem::ManuallyDrop;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tenet_runtime::Plan;
use tenet_schedule::{Reader, Theorem, judge};

use super::{Outcome, Spec};
use crate::failure::{Failure, LineError};
use crate::input::{Input, Lines};
use crate::report::history::{Class, json, people};
use crate::report::style::WARNING;
use crate::report::{self, Output, Progress, html};
use crate::wording::Printable;

/// Say which correctness criteria a recorded history meets, and which forbidden cycles it has
#[derive(clap::Args)]
#[command(after_help = "Examples:
  tenet history shop.tenet recorded.jsonl --require serializable
  echo 'r1(x) r2(x) w1(x) w2(x)' | tenet history items.tenet -")]
pub struct History {
    #[command(flatten)]
    recorded: Recorded,

    /// Exit with 1 unless the history is in these classes
    #[arg(long, value_name = "CLASS", value_delimiter = ',')]
    require: Vec<Class>,

    /// Write JSON, for programs
    #[arg(long)]
    json: bool,

    /// Also write a page with a timeline by site, and each cycle marked
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,

    /// Show at most this many faulty views, and edges of a cycle; JSON has all
    #[arg(long, value_name = "N", default_value_t = 10)]
    limit: usize,
}

/// A history with its spec.
#[derive(clap::Args)]
pub struct Recorded {
    #[command(flatten)]
    spec: Spec,

    /// The events, as JSON Lines or in the form `r1(x) w2(x, 5) c1`; - is standard input
    file: PathBuf,

    /// Declare that no local transaction reads global data, so that views need no closure
    #[arg(long)]
    pub private_global_data: bool,
}

impl History {
    pub fn execute(self) -> Result<Outcome, Failure> {
        let history = self.recorded.read()?;
        let progress = Progress::new("Judging");
        let judgement = ManuallyDrop::new(judge(&history, self.recorded.private_global_data));
        drop(progress);
        let inputs = [&*self.recorded.spec.path, &self.recorded.file];
        html::save(self.html.as_deref(), &inputs, || {
            html::history::render(&self.recorded.file, &history, &judgement, self.limit)
        })?;
        if self.json {
            Output::plain().finish(|out| json::judgement(out, &history, &judgement))?;
        } else {
            Output::styled().finish(|out| {
                people::judgement(out, &history, &judgement, &self.require, self.limit)
            })?;
        }
        let is_met = |class: &Class| class.holds(&judgement) == Some(true);
        Ok(
            match judgement.forbidden.is_empty() && self.require.iter().all(is_met) {
                true => Outcome::Passed,
                false => Outcome::Failed,
            },
        )
    }
}

impl Recorded {
    /// Exiting frees a large history faster than dropping it does.
    pub fn read(&self) -> Result<ManuallyDrop<tenet_schedule::History>, Failure> {
        let plan = Arc::new(self.spec.compile()?);
        check_private_global_data(&plan, self.private_global_data)?;
        let (input, path) = match self.file == Path::new("-") {
            true => (Input::standard()?, Path::new("standard input")),
            false => (Input::open(&self.file)?, &*self.file),
        };
        let (mut lines, mut reader) = (Lines::new(input), Reader::new(plan));
        let progress = Progress::counting("Reading", "line");
        let mut given = 0;
        while let Some(line) = lines.next(|| Ok(()))? {
            let faulty = |cause| LineError::new(line.number, cause).in_file(path);
            let blanks = (given + 1..line.number).map(|_| "");
            for text in blanks.chain([line.text.map_err(faulty)?]) {
                reader.line(text).map_err(|error| faulty(error.cause))?;
            }
            given = line.number;
            progress.set(given);
        }
        let history = ManuallyDrop::new(reader.finish());
        if let [first, others @ ..] = history.doubts() {
            let more = match others.len() {
                0 => String::new(),
                count => format!(", nor through {count} more such"),
            };
            let name = path.to_string_lossy();
            drop(progress);
            report::aside(|out| {
                let path = Printable(&name);
                writeln!(
                    out,
                    "{WARNING}warning{WARNING:#}: {path}, {first}; no forbidden cycle through it can be found{more}"
                )
            });
        }
        Ok(history)
    }
}

/// Refuses the declaration where it cannot have the effect that it is made for.
pub fn check_private_global_data(plan: &Plan, declared: bool) -> Result<(), Failure> {
    if declared && Theorem::of(plan, declared) != Theorem::Five {
        return Err(Failure::new(
            "--private-global-data needs a spec in which no constraint reads both local and global data",
        ));
    }
    Ok(())
}
