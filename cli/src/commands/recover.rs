//! `tenet recover`

use std::io::Write;
use std::sync::Arc;

use serde_json::json;
use tenet_coordinator::{SagaRecovery, Sagas};

use super::{Outcome, Spec};
use crate::failure::Failure;
use crate::report::{Output, Progress, json};
use crate::sites::Coordinated;
use crate::wording::counted;

/// Finish the transactions that a dead coordinator left in doubt, and undo its unfinished sagas
#[derive(clap::Args)]
#[command(after_help = "A running `tenet serve` does this by itself.

Example:
  tenet recover factories.tenet --site london=postgres://app@db1/shop --site hq=mysql://app@db2/office")]
pub struct Recover {
    #[command(flatten)]
    spec: Spec,

    #[command(flatten)]
    coordinated: Coordinated,

    /// Write JSON, for programs
    #[arg(long)]
    json: bool,
}

impl Recover {
    pub fn execute(self) -> Result<Outcome, Failure> {
        let plan = Arc::new(self.spec.compile()?);
        let progress = Progress::new("Recovering");
        let settings = self.coordinated.settings();
        let coordinator = self.coordinated.connect(&self.spec.path, &plan, settings)?;
        let mut done = coordinator.recover();
        let mut sagas = SagaRecovery::default();
        if done.failures.is_empty() {
            match Sagas::recover(&coordinator) {
                Ok(found) => sagas = found,
                Err(error) => done.failures.push(error.to_string()),
            }
        }
        done.failures.extend(sagas.stuck.iter().map(|saga| {
            let (name, cause) = (saga.id.as_ref().unwrap_or(&saga.name), &saga.cause);
            let site = &plan.sites[saga.undo.site.index()];
            format!("the undo of saga `{name}` at site `{site}` is kept, since it fails: {cause}")
        }));
        drop(progress);

        if self.json {
            let report = json!({
                "committed": done.committed,
                "rolled_back": done.rolled_back,
                "open": done.open,
                "pruned": done.pruned,
                "failures": done.failures,
                "sagas": {
                    "undone": sagas.undone,
                    "open": sagas.open,
                    "stuck": json::stuck_sagas(&plan, &sagas.stuck),
                },
            });
            Output::plain().finish(|out| json::line(out, &report))?;
        } else {
            let transactions = |count: usize| counted(count as u64, "transaction");
            Output::styled().finish(|out| {
                match (done.committed, done.rolled_back) {
                    (0, 0) if done.open == 0 && done.failures.is_empty() => {
                        writeln!(out, "Nothing was in doubt.")?;
                    }
                    (committed, undone) => {
                        let committed = transactions(committed);
                        writeln!(out, "Committed {committed} and rolled back {undone}.")?;
                    }
                }
                if done.open > 0 {
                    let open = transactions(done.open);
                    writeln!(out, "Left {open} that a coordinator is still working on.")?;
                }
                if sagas.undone > 0 {
                    writeln!(
                        out,
                        "Undid {}.",
                        counted(sagas.undone as u64, "unfinished saga")
                    )?;
                }
                if sagas.open > 0 {
                    let open = counted(sagas.open as u64, "unfinished saga");
                    writeln!(out, "Left {open} to the process that has the lead.")?;
                }
                match done.pruned {
                    0 => Ok(()),
                    pruned => writeln!(out, "Forgot {}.", counted(pruned, "old decision")),
                }
            })?;
        }
        match done.failures.is_empty() {
            true => Ok(Outcome::Passed),
            false => Err(Failure::List("recovery is not complete", done.failures)),
        }
    }
}
