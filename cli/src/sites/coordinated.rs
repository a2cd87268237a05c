//! The arguments of the commands that act as a coordinator.

use std::num::NonZeroU16;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tenet_coordinator::site::{Access, Address};
use tenet_coordinator::{Coordinator, Settings};
use tenet_runtime::Plan;
use tenet_runtime::plan::SiteId;
use tenet_sql::Target;

use super::{Sites, installation_name};
use crate::failure::Failure;

const HEADING: &str = "Coordinator";

#[derive(clap::Args)]
pub struct Coordinated {
    #[command(flatten)]
    sites: Sites,

    /// The name that the spec was installed under
    #[arg(long, default_value = Target::DEFAULT_NAME, value_parser = installation_name, help_heading = HEADING)]
    name: String,

    /// How long to wait for a lock before answering `retry` [default: 5]
    #[arg(long, value_name = "SECONDS", value_parser = seconds, help_heading = HEADING)]
    lock_timeout: Option<Duration>,

    /// How long one statement may run [default: 10]
    #[arg(long, value_name = "SECONDS", value_parser = seconds, help_heading = HEADING)]
    statement_timeout: Option<Duration>,

    /// How long an open transaction may do nothing before it is rolled back [default: 15]
    #[arg(long, value_name = "SECONDS", value_parser = seconds, help_heading = HEADING)]
    idle_timeout: Option<Duration>,

    /// How many days an accepted id is remembered; give every coordinator the same [default: 7]
    #[arg(long, value_name = "DAYS", help_heading = HEADING)]
    retention: Option<NonZeroU16>,
}

impl Coordinated {
    /// Whether the command line names a database, or the settings beside the spec do.
    pub fn is_given(&self, spec: &Path) -> Result<bool, Failure> {
        Ok(!self.sites.site.is_empty() || super::Settings::beside(spec)?.has_sites())
    }

    pub fn addresses(&self, spec: &Path, plan: &Plan) -> Result<Vec<(SiteId, Address)>, Failure> {
        self.sites.addresses(spec, plan, None, "")
    }

    pub fn settings(&self) -> Settings {
        let mut settings = Settings::default();
        settings.name.clone_from(&self.name);
        let days = |days: NonZeroU16| Duration::from_secs(u64::from(days.get()) * 86_400);
        for (setting, given) in [
            (&mut settings.lock_timeout, self.lock_timeout),
            (&mut settings.statement_timeout, self.statement_timeout),
            (&mut settings.idle_timeout, self.idle_timeout),
            (&mut settings.retention, self.retention.map(days)),
        ] {
            *setting = given.unwrap_or(*setting);
        }
        settings
    }

    pub fn connect(
        &self,
        spec: &Path,
        plan: &Arc<Plan>,
        settings: Settings,
    ) -> Result<Coordinator, Failure> {
        let addresses = self.addresses(spec, plan)?.into_iter();
        let addresses: Vec<_> = addresses.map(|(_, address)| address).collect();
        Ok(Coordinator::connect(
            Arc::clone(plan),
            &addresses,
            settings,
        )?)
    }

    /// The same for one that is to write. It would approve whatever a missing trigger hid from it.
    pub fn connect_to_intact(
        &self,
        spec: &Path,
        plan: &Arc<Plan>,
        settings: Settings,
    ) -> Result<Coordinator, Failure> {
        let coordinator = self.connect(spec, plan, settings)?;
        let mut databases = super::open(plan, &self.addresses(spec, plan)?, Access::Read)?;
        let found = tenet_coordinator::verify(plan, &mut databases, &self.name)?;
        let problems = databases
            .iter()
            .zip(found)
            .flat_map(|(database, problems)| {
                problems
                    .into_iter()
                    .map(|it| format!("site `{}`: {it}", database.site()))
            });
        match Vec::from_iter(problems) {
            none if none.is_empty() => Ok(coordinator),
            problems => Err(Failure::List(
                "the installation is not intact; run `tenet install` again",
                problems,
            )),
        }
    }
}

/// Refuses an installation under which `who` would let a violation through.
pub fn require_rules(coordinator: &Coordinator, who: &str) -> Result<(), Failure> {
    match coordinator.is_trusting() {
        false => Ok(()),
        true => Err(Failure::new(format_args!(
            "the spec was installed with --trust-programs, so {who} could not enforce its rules; \
             run `tenet install` without it"
        ))),
    }
}

/// Reads a time limit. The databases count in milliseconds, and take none as no limit.
pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text
        .parse()
        .ok()
        .filter(|it| (0.001..=86_400.0).contains(it));
    seconds
        .map(Duration::from_secs_f64)
        .ok_or("expected a number of seconds from 0.001 to 86400")
}
