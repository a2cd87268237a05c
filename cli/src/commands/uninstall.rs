//! `tenet uninstall`

use std::collections::BTreeMap;
use std::io::Write;

use serde_json::json;
use tenet_coordinator::site::Access;

use super::{Outcome, Spec};
use crate::failure::Failure;
use crate::report::{Output, json};
use crate::sites::Installed;
use crate::wording::{Printable, counted};

/// Take out of the databases all that `install` put in
#[derive(clap::Args)]
#[command(after_help = "Example:
  tenet uninstall shop.tenet --site postgres://app@localhost/shop")]
pub struct Uninstall {
    #[command(flatten)]
    spec: Spec,

    #[command(flatten)]
    installed: Installed,

    /// Remove the installation of this name even if it shares no rule with this spec, or other sites are left that may need it
    #[arg(long)]
    force: bool,

    /// Write JSON, for programs
    #[arg(long)]
    json: bool,
}

impl Uninstall {
    pub fn execute(self) -> Result<Outcome, Failure> {
        let plan = self.spec.compile()?;
        let mut options = self.installed.options();
        options.force = self.force;
        let mut databases = self.installed.open(&self.spec.path, &plan, Access::Write)?;
        let removed = tenet_coordinator::uninstall(&plan, &mut databases, &options)?;
        let mut sites = databases.iter().zip(removed);
        if self.json {
            let sites = sites.map(|(database, rules)| {
                let kind = database.backend().name();
                (database.site(), json!({"database": kind, "removed": rules}))
            });
            let report = json!({"sites": BTreeMap::from_iter(sites)});
            Output::plain().finish(|out| json::line(out, &report))?;
        } else {
            Output::styled().finish(|out| {
                sites.try_for_each(|(database, rules)| {
                    let (site, kind) = (Printable(database.site()), database.backend().title());
                    match rules.map(|rules| counted(rules.len() as u64, "rule")) {
                        Some(rules) => {
                            writeln!(out, "Removed {rules} from site `{site}` ({kind}).")
                        }
                        None => writeln!(out, "Nothing was installed at site `{site}` ({kind})."),
                    }
                })
            })?;
        }
        Ok(Outcome::Passed)
    }
}
