//! `tenet check`

use std::mem::ManuallyDrop;
use std::path::PathBuf;
use std::sync::Arc;

use tenet_coordinator::CheckOptions;
use tenet_coordinator::site::Access;
use tenet_runtime::plan::{Audit, Constraint, RelationKind};
use tenet_runtime::{Loader, Plan};

use super::{Outcome, Spec};
use crate::data;
use crate::failure::Failure;
use crate::report::{Findings, Output, Progress, Rules, html, json, junit, people};
use crate::sites::{self, Sites};

/// Audit a whole state against the rules, without changing it
#[derive(clap::Args)]
#[command(after_help = "Examples:
  tenet check shop.tenet --data export/ --limit 3
  tenet check shop.tenet --site postgres://app@localhost/shop")]
pub struct Check {
    #[command(flatten)]
    spec: Spec,

    /// A folder with one .csv, .tsv, .txt or .jsonl file for each relation and item
    #[arg(long, value_name = "DIR", conflicts_with = "site")]
    data: Option<PathBuf>,

    #[command(flatten)]
    conventions: data::Conventions,

    #[command(flatten)]
    sites: Sites,

    /// Write JSON, for programs
    #[arg(long)]
    json: bool,

    /// Also write a page with the broken rules and their rows
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,

    /// Also write JUnit XML for a CI server, with a test for each rule
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,

    /// Show at most this many witnesses for each rule; counts stay exact
    #[arg(long, value_name = "N", default_value_t = 10)]
    limit: usize,

    /// If the rules that span sites read more rows than this, copy them to a temporary file and not into memory
    #[arg(long, value_name = "N", default_value_t = CheckOptions::default().rows_in_memory, conflicts_with = "data")]
    rows_in_memory: u64,
}

impl Check {
    pub fn execute(self) -> Result<Outcome, Failure> {
        let plan = Arc::new(self.spec.compile()?);
        let mut inputs = vec![self.spec.path.clone()];
        let (rows, violations, across_sites, one_cut) = match &self.data {
            Some(folder) => {
                inputs.extend(data::files_in(folder));
                // Exiting frees a large state faster than dropping it does.
                let mut loader = ManuallyDrop::new(Loader::new(Arc::clone(&plan))?);
                let rows = data::load(folder, &self.conventions, &mut loader)?;
                let _progress = Progress::new("Checking");
                (rows, loader.audit(self.limit)?, Vec::new(), true)
            }
            None => {
                let addresses =
                    self.sites
                        .addresses(&self.spec.path, &plan, None, ", or --data DIR")?;
                inputs.extend(
                    addresses
                        .iter()
                        .filter_map(|(_, it)| Some(it.file()?.to_owned())),
                );
                let _progress = Progress::new("Checking");
                let mut databases = sites::open(&plan, &addresses, Access::Read)?;
                let mut options = CheckOptions::default();
                (options.limit, options.rows_in_memory) = (self.limit, self.rows_in_memory);
                let found = tenet_coordinator::check_with(&plan, &mut databases, &options)?;
                (
                    found.rows,
                    found.violations,
                    found.across_sites,
                    found.one_cut,
                )
            }
        };

        let (transitions, judged): (Vec<_>, Vec<_>) =
            (plan.constraints.iter()).partition(|constraint| constraint.audit == Audit::Transition);
        let unchecked = transitions.iter().filter(|c| !is_implicit(&plan, c));
        let findings = Findings {
            rows,
            judged: judged.len() as u64,
            violations: &violations,
            across_sites: &across_sites,
            one_cut,
            unchecked: unchecked.map(|constraint| &*constraint.name).collect(),
        };
        let (spec, inputs) = (
            &self.spec.path,
            Vec::from_iter(inputs.iter().map(PathBuf::as_path)),
        );
        html::save(self.html.as_deref(), &inputs, || {
            html::check::render(spec, &plan, &findings)
        })?;
        html::save(self.junit.as_deref(), &inputs, || {
            junit::render(spec, &plan, &findings)
        })?;
        if self.json {
            Output::plain().finish(|out| json::findings(out, &findings))?;
        } else {
            Output::styled().finish(|out| people::findings(out, &Rules::new(&plan), &findings))?;
        }
        Ok(match violations.len() {
            0 => Outcome::Passed,
            _ => Outcome::Failed,
        })
    }
}

/// Whether this is the rule that the compiler adds to keep an item's row from being deleted.
fn is_implicit(plan: &Plan, constraint: &Constraint) -> bool {
    let subject = constraint.name.strip_suffix(".kept");
    let subject = subject.and_then(|name| plan.relation_named(name));
    subject.is_some_and(|id| plan.relation(id).kind == RelationKind::Item)
}
