//! `tenet explain`

use std::io::{self, Write};
use std::path::PathBuf;

use super::{Outcome, Spec};
use crate::failure::Failure;
use crate::report::guarantees::Guarantees;
use crate::report::style::{GOOD, STRONG, WARNING};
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
        let (spec, only) = (&*self.spec.path, self.constraint.as_deref());
        let guarantees = Guarantees::new(&plan, only);
        html::save(self.html.as_deref(), &[spec], || {
            html::explain::render(spec, &plan, only, &explanation, &guarantees)
        })?;
        if self.json {
            let report = Report {
                explanation,
                guarantees,
            };
            Output::plain().finish(|out| json::line(out, &report))?;
        } else {
            let text = explanation.to_string();
            Output::styled().finish(|out| {
                (text.trim_end().lines()).try_for_each(|line| write_coloured(out, line))?;
                write!(out, "{guarantees}")
            })?;
        }
        Ok(Outcome::Passed)
    }
}

/// Makes a rule's heading and a write's verdict stand out.
fn write_coloured(out: &mut impl Write, line: &str) -> io::Result<()> {
    if line.starts_with("constraint ") || line.starts_with("forbid ") {
        return writeln!(out, "{STRONG}{line}{STRONG:#}");
    }
    for (verdict, style) in [("safe", GOOD), ("check", WARNING)] {
        if let Some((write, reason)) = line.split_once(&format!(" → {verdict}")) {
            return writeln!(out, "{write} → {style}{verdict}{style:#}{reason}");
        }
    }
    writeln!(out, "{line}")
}
