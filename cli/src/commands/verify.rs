//! `tenet verify`

use std::collections::BTreeMap;
use std::io::{self, Write};

use serde_json::json;
use tenet_coordinator::Database;
use tenet_coordinator::site::Access;

use super::{Outcome, Spec};
use crate::failure::Failure;
use crate::report::style::{BAD, GOOD};
use crate::report::{Output, json};
use crate::sites::Installed;
use crate::wording::Printable;

/// Confirm that what `install` put into the databases is intact and up to date
#[derive(clap::Args)]
#[command(after_help = "Example:
  tenet verify shop.tenet --site postgres://app@localhost/shop")]
pub struct Verify {
    #[command(flatten)]
    spec: Spec,

    #[command(flatten)]
    installed: Installed,

    /// Write JSON, for programs
    #[arg(long)]
    json: bool,
}

impl Verify {
    pub fn execute(self) -> Result<Outcome, Failure> {
        let plan = self.spec.compile()?;
        let mut databases = self.installed.open(&self.spec.path, &plan, Access::Read)?;
        let problems = tenet_coordinator::verify(&plan, &mut databases, &self.installed.name)?;
        let found = Vec::from_iter(databases.into_iter().zip(problems));
        let intact = found.iter().all(|(_, problems)| problems.is_empty());
        if self.json {
            let sites = found.iter().map(|(database, problems)| {
                let kind = database.backend().name();
                (
                    database.site(),
                    json!({"database": kind, "problems": problems}),
                )
            });
            let report = json!({"intact": intact, "sites": BTreeMap::from_iter(sites)});
            Output::plain().finish(|out| json::line(out, &report))?;
        } else {
            Output::styled().finish(|out| {
                found
                    .iter()
                    .try_for_each(|(database, problems)| describe(out, database, problems))
            })?;
        }
        Ok(if intact {
            Outcome::Passed
        } else {
            Outcome::Failed
        })
    }
}

fn describe(out: &mut impl Write, database: &Database<'_>, problems: &[String]) -> io::Result<()> {
    let (site, kind) = (Printable(database.site()), database.backend().title());
    if problems.is_empty() {
        return writeln!(out, "Site `{site}` ({kind}) is {GOOD}intact{GOOD:#}.");
    }
    writeln!(out, "Site `{site}` ({kind}) is {BAD}not intact{BAD:#}:")?;
    for problem in problems {
        writeln!(out, "  {}", Printable(problem))?;
    }
    writeln!(
        out,
        "`tenet install` checks the rows and puts the rules in place."
    )
}
