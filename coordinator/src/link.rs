//! What ties the sites of one installation together, and which of them is the home.

use tenet_runtime::Plan;
use tenet_runtime::plan::SiteId;

use crate::Error;
use crate::cluster::{Site, failure};
use crate::entries::Entries;
use crate::pool::Lent;
use crate::site::session::{Fault, Session};

/// The entry that holds the link at every site.
const LINK: &str = "tenet.link";

/// The entry whose tally is a site's ticket.
pub(crate) const TICKET: &str = "tenet.ticket";

/// The kinds of database, by how well they serve as the home. SQLite cannot hold a lock through a crash.
const HOMES: [&str; 3] = ["postgres", "mariadb", "sqlite"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Link {
    /// A random number, in the name of each prepared transaction.
    pub cluster: u64,
    /// The site that holds the locks and the decisions.
    pub home: SiteId,
}

impl Link {
    /// Reads the link, after recording it wherever it is missing.
    pub fn establish(
        plan: &Plan,
        sites: &[Site],
        sessions: &mut [Lent],
        wanted_home: Option<SiteId>,
    ) -> Result<Link, Error> {
        let mut order: Vec<SiteId> = (0..sites.len()).map(SiteId::from).collect();
        let mut at =
            |site: SiteId, work: &dyn Fn(&mut Entries<'_>) -> Result<Option<String>, Fault>| {
                let session = &mut *sessions[sites[site.index()].host];
                work(&mut Entries::new(session, site)).map_err(|fault| failure(plan, [site], fault))
            };
        let mut recorded = None;
        for &site in &order {
            recorded = recorded.or(at(site, &|entries| entries.get(LINK))?);
        }

        let rank = |site: SiteId| HOMES.iter().position(|it| *it == sites[site.index()].kind);
        order.sort_by_key(|site| rank(*site));
        let best = order.first().copied().unwrap_or(SiteId(0));
        let name = |site: SiteId| &plan.sites[site.index()];
        let is_unfit =
            |home: SiteId| sites[home.index()].kind == "sqlite" && rank(home) != rank(best);
        let unfit = |home| {
            Error::Invalid(format!(
                "site `{}` is SQLite, which can be the home only if every site is; \
                 run `tenet uninstall` if it was, and install with another --home",
                name(home)
            ))
        };
        let home = wanted_home.unwrap_or(best);
        if is_unfit(home) {
            return Err(unfit(home));
        }
        let mut text = match recorded {
            Some(text) => text,
            None => format!("{:016x} {}", random().map_err(Error::Database)?, name(home)),
        };

        // Coordinators that start together agree, since each adopts what the first site has.
        for (position, &site) in order.iter().enumerate() {
            at(site, &|entries| ensure(entries, TICKET, ""))?;
            let found = at(site, &|entries| ensure(entries, LINK, &text))?.unwrap_or_default();
            if position > 0 && found != text {
                return Err(Error::Invalid(format!(
                    "sites `{}` and `{}` were not installed together; check their URLs, \
                     or run `tenet uninstall` and install them again",
                    name(best),
                    name(site)
                )));
            }
            text = found;
        }
        match Link::parse(plan, &text) {
            Some(link) if is_unfit(link.home) => Err(unfit(link.home)),
            Some(link) if wanted_home.is_none_or(|wanted| wanted == link.home) => Ok(link),
            _ => Err(Error::Invalid(
                "another site is recorded as the home, and holds the accepted ids; \
                 to move it, run `tenet recover` and `tenet uninstall` with the earlier spec first"
                    .to_owned(),
            )),
        }
    }

    /// Whether the home still records it. Sites that are uninstalled and installed again get another.
    pub fn stands(self, plan: &Plan, home: &mut dyn Session) -> Result<bool, Fault> {
        let recorded = Entries::new(home, self.home).get(LINK)?;
        Ok(recorded.and_then(|text| Link::parse(plan, &text)) == Some(self))
    }

    fn parse(plan: &Plan, text: &str) -> Option<Link> {
        let (cluster, home) = text.split_once(' ')?;
        Some(Link {
            cluster: u64::from_str_radix(cluster, 16).ok()?,
            home: plan.sites.iter().position(|site| site == home)?.into(),
        })
    }
}

/// An entry's value, which is this one if it had none.
fn ensure(entries: &mut Entries<'_>, name: &str, value: &str) -> Result<Option<String>, Fault> {
    if let Some(found) = entries.get(name)? {
        return Ok(Some(found));
    }
    match entries.insert(name, value) {
        Ok(()) | Err(Fault::Integrity(_)) => entries.get(name),
        Err(fault) => Err(fault),
    }
}

/// Sixty-four bits from the operating system.
pub(crate) fn random() -> Result<u64, String> {
    getrandom::u64().map_err(|error| format!("the system gives no random numbers: {error}"))
}
