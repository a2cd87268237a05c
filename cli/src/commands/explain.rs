//! `tenet explain`

use std::io::Write;
use std::path::PathBuf;

use super::{Outcome, Spec};
use crate::failure::Failure;
use crate::report::guarantees::Guarantees;
use crate::report::{Output, html, json};

/// Say why each write is safe or checked, with its query, locks and cost
#[derive(clap::Args)]
#[command(after_help = "Examples:
  tenet explain shop.tenet
  tenet explain shop.tenet total_matches
  tenet explain shop.tenet --html rules.html")]
pub struct Explain {
    #[command(flatten)]
    spec: Spec,

    /// Explain only this constraint or `forbid`
    constraint: Option<String>,

    /// Write JSON, for programs
    #[arg(long)]
    json: bool,

    /// Also write a page with the polarity table and a map of the sites
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
}

#[derive(serde::Serialize)]
struct Report<'a> {
    #[serde(flatten)]
    explanation: tenet_compiler::Explanation,
    guarantees: Guarantees<'a>,
}

impl Explain {
    pub fn execute(self) -> Result<Outcome, Failure> {
        let plan = self.spec.compile()?;
        let explanation =
            tenet_compiler::explain(&plan, self.constraint.as_deref()).map_err(Failure::new)?;
        html::save(self.html.as_deref(), || {
            html::explain::render(
                &self.spec.path,
                &plan,
                self.constraint.as_deref(),
                &explanation,
            )
        })?;
        let guarantees = Guarantees::new(&plan, self.constraint.as_deref());
        if self.json {
            let report = Report {
                explanation,
                guarantees,
            };
            Output::plain().finish(|out| json::line(out, &report))?;
        } else {
            let text = explanation.to_string();
            Output::styled().finish(|out| write!(out, "{}\n{guarantees}", text.trim_end()))?;
        }
        Ok(Outcome::Passed)
    }
}
