//! `tenet replay`

use std::mem::ManuallyDrop;

use clap::builder::PossibleValuesParser;
use tenet_schedule::{ViewBased, replay, scheduler_named, scheduler_names};

use super::Outcome;
use super::history::Recorded;
use crate::failure::Failure;
use crate::report::{self, Output, Progress};

/// Feed a history to a scheduler, and show what it delays or aborts
#[derive(clap::Args)]
#[command(after_help = "Example:
  echo 'r1(x) r2(x) w1(x) w2(x)' | tenet replay items.tenet - --scheduler ticket")]
pub struct Replay {
    #[command(flatten)]
    recorded: Recorded,

    /// The scheduler
    #[arg(long, value_name = "NAME", value_parser = PossibleValuesParser::new(scheduler_names()))]
    scheduler: String,

    /// Write JSON, for programs
    #[arg(long)]
    json: bool,
}

impl Replay {
    pub fn execute(self) -> Result<Outcome, Failure> {
        let history = self.recorded.read()?;
        let mut scheduler = match (&*self.scheduler, self.recorded.private_global_data) {
            (name, false) => scheduler_named(name, history.plan()).map_err(Failure::new)?,
            ("view-based", true) => Box::new(ViewBased::new(history.plan(), true)),
            (_, true) => return Err(Failure::new("--private-global-data is for `view-based`")),
        };
        let progress = Progress::new("Replaying");
        let result = ManuallyDrop::new(replay(&history, &mut *scheduler));
        drop(progress);
        if self.json {
            Output::plain().finish(|out| report::replay::json(out, &result))?;
        } else {
            Output::styled().finish(|out| report::replay::people(out, &result))?;
        }
        Ok(match result.stuck.is_empty() {
            true => Outcome::Passed,
            false => Outcome::Failed,
        })
    }
}
