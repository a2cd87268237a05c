//! Finds each site's database, from the command line and from `tenet.toml`.

mod coordinated;
mod settings;

use std::path::Path;

use tenet_coordinator::site::{Access, Address};
use tenet_coordinator::{Database, Error, Options};
use tenet_runtime::Plan;
use tenet_runtime::plan::SiteId;
use tenet_sql::Target;

pub use self::coordinated::{Coordinated, require_rules, seconds};
use self::settings::Settings;
use crate::failure::Failure;
use crate::wording::unknown;

/// The databases, as arguments.
#[derive(clap::Args)]
pub struct Sites {
    /// A site's database: postgres://…, mysql://… or sqlite:PATH. With one site, the URL alone will do
    /// [default: from the tenet.toml beside SPEC]
    #[arg(long, value_name = "NAME=URL")]
    site: Vec<String>,
}

/// The arguments that pick out an installation.
#[derive(clap::Args)]
pub struct Installed {
    #[command(flatten)]
    sites: Sites,

    /// Leave out every site but this one
    #[arg(long, value_name = "SITE")]
    only: Option<String>,

    /// What keeps this spec's installation apart from others in a database
    #[arg(long, default_value = Target::DEFAULT_NAME, value_parser = installation_name)]
    pub name: String,
}

impl Sites {
    /// The address of each site, or of the only one wanted. `otherwise` ends the advice to those who gave none.
    pub fn addresses(
        &self,
        spec: &Path,
        plan: &Plan,
        only: Option<SiteId>,
        otherwise: &str,
    ) -> Result<Vec<(SiteId, Address)>, Failure> {
        let mut given = vec![None; plan.sites.len()];
        for argument in &self.site {
            let (site, url) = split(plan, argument)?;
            if given[site.index()].replace(Address::new(url)).is_some() {
                let name = &plan.sites[site.index()];
                return Err(Failure::new(format_args!("site `{name}` is given twice")));
            }
        }
        let given = given
            .into_iter()
            .enumerate()
            .map(|(id, address)| (SiteId::from(id), address));
        let wanted: Vec<_> = given
            .filter(|(id, _)| only.is_none_or(|only| only == *id))
            .collect();
        let settings = match wanted.iter().all(|(_, address)| address.is_some()) {
            true => Settings::default(),
            false => Settings::beside(spec)?,
        };
        let complete = |(id, given): (SiteId, Option<Address>)| {
            let name = &plan.sites[id.index()];
            match given.map_or_else(|| settings.address(name), |given| Ok(Some(given)))? {
                Some(address) => Ok((id, address)),
                None => Err(Failure::new(format_args!(
                    "no database is given for site `{name}`; use --site {name}=URL, \
                     or `{name} = \"URL\"` under [sites] in a tenet.toml beside the spec{otherwise}"
                ))),
            }
        };
        wanted.into_iter().map(complete).collect()
    }
}

impl Installed {
    /// Connects to the chosen sites.
    pub fn open<'p>(
        &self,
        spec: &Path,
        plan: &'p Plan,
        access: Access,
    ) -> Result<Vec<Database<'p>>, Failure> {
        let only = self
            .only
            .as_deref()
            .map(|name| named(plan, name))
            .transpose()?;
        let addresses = self.sites.addresses(spec, plan, only, "")?;
        for (position, (site, address)) in addresses.iter().enumerate() {
            if let Some((other, _)) = addresses[..position]
                .iter()
                .find(|(_, other)| other == address)
            {
                let [first, second] = [other, site].map(|site| &plan.sites[site.index()]);
                return Err(Failure::new(format_args!(
                    "sites `{first}` and `{second}` are one database; make them one site in the spec, \
                     or take them in turn with --only SITE and a --name for each"
                )));
            }
        }
        open(plan, &addresses, access)
    }

    pub fn options(&self) -> Options {
        let mut options = Options::default();
        options.name.clone_from(&self.name);
        options
    }
}

/// Connects to each site.
pub fn open<'p>(
    plan: &'p Plan,
    addresses: &[(SiteId, Address)],
    access: Access,
) -> Result<Vec<Database<'p>>, Failure> {
    let connect = |(site, address): &(SiteId, Address)| {
        let name = &plan.sites[site.index()];
        Ok(Database::open(plan, *site, address, access).map_err(|error| at(plan, name, error))?)
    };
    addresses.iter().map(connect).collect()
}

/// Says which site an error is from, if there are several.
pub fn at(plan: &Plan, site: &str, error: Error) -> Error {
    match error {
        Error::Database(text) if plan.sites.len() > 1 => {
            Error::Database(format!("site `{site}`: {text}"))
        }
        Error::Invalid(text) if plan.sites.len() > 1 => {
            Error::Invalid(format!("site `{site}`: {text}"))
        }
        other => other,
    }
}

pub fn named(plan: &Plan, name: &str) -> Result<SiteId, Failure> {
    let position = plan.sites.iter().position(|site| site == name);
    // A URL in a name's place must not be cut short before its password is hidden.
    let shown = Address::new(name).to_string();
    let names = plan.sites.iter().map(|site| &**site);
    position
        .map(SiteId::from)
        .ok_or_else(|| Failure::new(unknown("site", &shown, names)))
}

pub fn installation_name(name: &str) -> Result<String, &'static str> {
    Target::check_name(name).map(|()| name.to_owned())
}

/// The text without the password of any URL on the command line, wherever that was put.
pub fn without_passwords(text: &str) -> String {
    let arguments = std::env::args_os().map(|argument| argument.to_string_lossy().into_owned());
    arguments.fold(text.to_owned(), |text, argument| {
        match argument.find("://") {
            Some(start) => {
                let tail = &argument[start..];
                text.replace(tail, &Address::new(tail).to_string())
            }
            None => text,
        }
    })
}

fn split<'a>(plan: &Plan, argument: &'a str) -> Result<(SiteId, &'a str), Failure> {
    let is_name = |name: &str| !name.contains(':') || plan.sites.iter().any(|site| site == name);
    match (argument.split_once('='), &*plan.sites) {
        (Some((name, url)), _) if is_name(name) => Ok((named(plan, name)?, url)),
        (_, [_]) => Ok((SiteId(0), argument)),
        (_, several) => Err(Failure::new(format_args!(
            "the spec has the sites `{}`, so each needs its name: --site NAME=URL",
            several.join("`, `")
        ))),
    }
}
