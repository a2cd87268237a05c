//! `tenet install`

use std::collections::BTreeMap;
use std::io::{self, Write};

use serde::Serialize;
use serde_json::json;
use tenet_coordinator::site::Access;
use tenet_coordinator::{Database, Error, Installation, Options};
use tenet_runtime::{Plan, Violation};
use unicode_width::UnicodeWidthStr;

use super::{Outcome, Spec};
use crate::failure::Failure;
use crate::report::guarantees::Entry;
use crate::report::style::{GOOD, STRONG, WARNING};
use crate::report::{self, Output, Progress, Rules, json};
use crate::sites::{self, Installed};
use crate::wording::{Printable, counted};

/// Make the databases refuse every write that would break a rule
#[derive(clap::Args)]
#[command(after_help = "Examples:
  tenet install shop.tenet --site postgres://app@localhost/shop --create-indexes
  tenet install shop.tenet --site sqlite:shop.db --dry-run")]
pub struct Install {
    #[command(flatten)]
    spec: Spec,

    #[command(flatten)]
    installed: Installed,

    /// Tolerate the violations that are already there, and refuse only new ones
    #[arg(long)]
    allow_existing: bool,

    /// Create the indexes that the checks need
    #[arg(long)]
    create_indexes: bool,

    /// Leave to the coordinator the rules that the database's triggers cannot enforce [default: with several sites]
    #[arg(long)]
    delegate: bool,

    /// Enforce no rule, and install only what a scheduler needs: for programs that keep the rules themselves
    #[arg(long, conflicts_with_all = ["delegate", "create_indexes"])]
    trust_programs: bool,

    /// The site that holds the coordinators' locks and decisions [default: the first PostgreSQL, else MariaDB]
    #[arg(long, value_name = "SITE")]
    home: Option<String>,

    /// Check the existing rows and print the SQL, but change nothing
    #[arg(long)]
    dry_run: bool,

    /// Replace an installation of the same name even if it shares no rule with this spec
    #[arg(long)]
    force: bool,

    /// Write JSON, for programs
    #[arg(long)]
    json: bool,

    /// Show at most this many witnesses for each broken rule
    #[arg(long, value_name = "N", default_value_t = 10)]
    limit: usize,
}

impl Install {
    pub fn execute(self) -> Result<Outcome, Failure> {
        let plan = self.spec.compile()?;
        let options = self.options(&plan)?;
        let access = if self.dry_run {
            Access::Read
        } else {
            Access::Write
        };
        let mut databases = self.installed.open(&self.spec.path, &plan, access)?;
        let progress = Progress::new("Installing");
        let installations = tenet_coordinator::install(&plan, &mut databases, &options);
        drop(progress);
        let installations = match installations {
            Err(Error::Violated(violations)) => return Err(self.refuse(&plan, &violations)?),
            other => other?,
        };
        let mut sites = databases.iter().zip(&installations);
        if self.json {
            let sites =
                sites.map(|(database, done)| (database.site(), self.site_json(database, done)));
            let report = json!({"installed": !self.dry_run, "violations": [], "sites": BTreeMap::from_iter(sites)});
            Output::plain().finish(|out| json::line(out, &report))?;
        } else if self.dry_run {
            // Standard output is the script alone, so that it can be kept as a migration.
            let scripts = installations.iter().map(|done| done.script.text.trim_end());
            Output::plain()
                .finish(|out| writeln!(out, "{}", Vec::from_iter(scripts).join("\n\n")))?;
            report::aside(|out| {
                sites.try_for_each(|(database, done)| self.describe(out, &plan, database, done))
            });
        } else {
            Output::styled().finish(|out| {
                sites.try_for_each(|(database, done)| self.describe(out, &plan, database, done))
            })?;
        }
        Ok(Outcome::Passed)
    }

    fn options(&self, plan: &Plan) -> Result<Options, Failure> {
        let mut options = self.installed.options();
        options.allow_existing = self.allow_existing;
        options.create_indexes = self.create_indexes;
        options.delegate = self.delegate;
        options.trusting = self.trust_programs;
        options.home = (self.home.as_deref().map(|it| sites::named(plan, it))).transpose()?;
        options.force = self.force;
        options.limit = self.limit;
        options.dry_run = self.dry_run;
        Ok(options)
    }

    /// Names the rows that are in the way.
    fn refuse(&self, plan: &Plan, violations: &[Violation]) -> Result<Failure, Failure> {
        #[derive(Serialize)]
        struct Refusal<V> {
            installed: bool,
            violations: V,
        }

        if self.json {
            let refusal = Refusal {
                installed: false,
                violations: json::counted(violations),
            };
            Output::plain().finish(|out| json::line(out, &refusal))?;
        }
        report::aside(|out| Rules::new(plan).write_audit(out, violations));
        Ok(Failure::new(format_args!(
            "the existing rows break {}; repair them, or use --allow-existing to refuse only new violations",
            counted(violations.len() as u64, "rule")
        )))
    }

    fn site_json(&self, database: &Database<'_>, done: &Installation) -> serde_json::Value {
        let guarantees = done
            .guarantees
            .iter()
            .map(|(rule, guarantee)| (rule, Entry::new(Ok(guarantee))));
        json!({
            "database": database.backend().name(),
            "guarantees": BTreeMap::from_iter(guarantees),
            "indexes": done.script.indexes,
            "indexes_created": self.create_indexes && !self.dry_run,
            "tolerated": json::counted(&done.tolerated),
            "replaced": done.replaces,
            "dropped": done.dropped,
            "script": self.dry_run.then_some(&done.script.text),
        })
    }

    fn describe(
        &self,
        out: &mut dyn Write,
        plan: &Plan,
        database: &Database<'_>,
        done: &Installation,
    ) -> io::Result<()> {
        let verb = if self.dry_run {
            "Would install"
        } else {
            "Installed"
        };
        let rules = counted(done.guarantees.len() as u64, "rule");
        let (site, kind) = (Printable(database.site()), database.backend().title());
        let earlier = if done.replaces {
            ", in place of the earlier installation"
        } else {
            ""
        };
        writeln!(
            out,
            "{GOOD}{verb}{GOOD:#} {rules} at site `{site}` ({kind}){earlier}."
        )?;
        let names = Vec::from_iter(
            done.guarantees
                .iter()
                .map(|(rule, _)| Printable(rule).to_string()),
        );
        let widest = names.iter().map(|name| name.width()).max().unwrap_or(0);
        for (name, (_, guarantee)) in names.iter().zip(&done.guarantees) {
            let (gap, guarantee) = (widest - name.width(), guarantee.to_string());
            writeln!(
                out,
                "  {STRONG}{name}{STRONG:#}{:gap$}  {}",
                "",
                Printable(&guarantee)
            )?;
        }
        writeln!(out, "{}", database.backend().advice())?;
        if !done.dropped.is_empty() {
            writeln!(
                out,
                "\n{WARNING}No longer enforced{WARNING:#}: {}",
                Printable(&done.dropped.join(", "))
            )?;
        }
        if !done.script.indexes.is_empty() {
            writeln!(
                out,
                "\n{}",
                match (self.create_indexes, self.dry_run) {
                    (true, false) => "Created the indexes that the checks need:",
                    (true, true) => "Would create the indexes that the checks need:",
                    (false, _) =>
                        "The checks scan without these indexes, which --create-indexes creates:",
                }
            )?;
            for index in &done.script.indexes {
                writeln!(out, "  {};", Printable(index))?;
            }
        }
        if !done.tolerated.is_empty() {
            writeln!(
                out,
                "\n{WARNING}Tolerated{WARNING:#}, since they were there before:\n"
            )?;
            Rules::new(plan).write_audit(out, &done.tolerated)?;
        }
        Ok(())
    }
}
