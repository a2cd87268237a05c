//! `tenet explain`

use std::io::Write;

use super::{Outcome, Spec};
use crate::failure::Failure;
use crate::report::{Output, json};

/// Say why each write is safe or checked, with its query, locks and cost
#[derive(clap::Args)]
#[command(after_help = "Examples:
  tenet explain shop.tenet
  tenet explain shop.tenet total_matches")]
pub struct Explain {
    #[command(flatten)]
    spec: Spec,

    /// Explain only this constraint
    constraint: Option<String>,

    /// Write JSON, for programs
    #[arg(long)]
    json: bool,
}

impl Explain {
    pub fn execute(self) -> Result<Outcome, Failure> {
        let plan = self.spec.compile()?;
        let explanation =
            tenet_compiler::explain(&plan, self.constraint.as_deref()).map_err(Failure::new)?;
        if self.json {
            Output::plain().finish(|out| json::line(out, &explanation))?;
        } else {
            let text = explanation.to_string();
            Output::styled().finish(|out| writeln!(out, "{}", text.trim_end()))?;
        }
        Ok(Outcome::Passed)
    }
}
