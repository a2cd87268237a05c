//! What ties the sites of one installation together, and which of them is the home.

use tenet_runtime::Plan;
use tenet_runtime::plan::SiteId;

use crate::Error;
use crate::cluster::{Site, failure};
use crate::entries::Entries;
use crate::pool::Lent;
use crate::site::session::{Fault, Session};

/// The entry that holds the link at every site.
pub(crate) const LINK: &str = "tenet.link";

/// The entry whose tally is a site's ticket.
pub(crate) const TICKET: &str = "tenet.ticket";

/// The kinds of database, by how well they serve as the home. SQLite cannot hold a lock through a crash.
const HOMES: [&str; 3] = ["postgres", "mariadb", "sqlite"];

const MOVED: &str = "another site is recorded as the home, and holds the accepted ids; \
    to move it, run `tenet recover` and `tenet uninstall` with the earlier spec first";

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
        let mut found = Vec::new();
        for &site in &order {
            found.push((
                sites[site.index()].kind,
                at(site, &|entries| entries.get(LINK))?,
            ));
        }
        let mut text = Link::agreed(plan, &found, wanted_home)?.text(plan);

        // Coordinators that start together agree, since each adopts what the first site has.
        order.sort_by_key(|site| rank(sites[site.index()].kind));
        for site in order {
            at(site, &|entries| ensure(entries, TICKET, ""))?;
            text = at(site, &|entries| ensure(entries, LINK, &text))?.unwrap_or_default();
            found[site.index()].1 = Some(text.clone());
        }
        Link::agreed(plan, &found, wanted_home)
    }

    /// The link that the sites record, or else a new one. Each comes with its kind of database and its entry.
    pub fn agreed(
        plan: &Plan,
        sites: &[(&str, Option<String>)],
        wanted_home: Option<SiteId>,
    ) -> Result<Link, Error> {
        let entries = plan.sites.iter().zip(sites);
        let mut entries = entries.filter_map(|(name, (_, entry))| Some((name, entry.as_deref()?)));
        let rank_of = |site: &SiteId| rank(sites[site.index()].0);
        let best = (0..sites.len()).map(SiteId::from).min_by_key(rank_of);
        let best = best.unwrap_or(SiteId(0));
        let link = match entries.next() {
            None => Link {
                cluster: random().map_err(Error::Database)?,
                home: wanted_home.unwrap_or(best),
            },
            Some((first, text)) => {
                if let Some((other, _)) = entries.find(|(_, other)| *other != text) {
                    return Err(Error::Invalid(format!(
                        "sites `{first}` and `{other}` were not installed together; check their URLs, \
                         or run `tenet uninstall` and install them again"
                    )));
                }
                let link = Link::parse(plan, text);
                let link = link.filter(|it| wanted_home.is_none_or(|wanted| wanted == it.home));
                link.ok_or_else(|| Error::Invalid(MOVED.to_owned()))?
            }
        };
        if sites[link.home.index()].0 == "sqlite" && rank_of(&link.home) != rank_of(&best) {
            return Err(Error::Invalid(format!(
                "site `{}` is SQLite, which can be the home only if every site is; \
                 run `tenet uninstall` if it was, and install with another --home",
                plan.sites[link.home.index()]
            )));
        }
        Ok(link)
    }

    /// Whether the home still records it. Sites that are uninstalled and installed again get another.
    pub fn stands(self, plan: &Plan, home: &mut dyn Session) -> Result<bool, Fault> {
        let recorded = Entries::new(home, self.home).get(LINK)?;
        Ok(recorded.and_then(|text| Link::parse(plan, &text)) == Some(self))
    }

    fn text(self, plan: &Plan) -> String {
        format!("{:016x} {}", self.cluster, plan.sites[self.home.index()])
    }

    fn parse(plan: &Plan, text: &str) -> Option<Link> {
        let (cluster, home) = text.split_once(' ')?;
        Some(Link {
            cluster: u64::from_str_radix(cluster, 16).ok()?,
            home: plan.sites.iter().position(|site| site == home)?.into(),
        })
    }
}

fn rank(kind: &str) -> Option<usize> {
    HOMES.iter().position(|it| *it == kind)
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
