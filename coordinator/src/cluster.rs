//! The sites of one installation, as a coordinator finds them when it connects.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use tenet_runtime::Plan;
use tenet_runtime::plan::SiteId;
use tenet_sql::{Catalog, Terms, sites_of};

use crate::judge::{Language, Program};
use crate::link::Link;
use crate::pool::{Host, Lent, Seats};
use crate::site::Address;
use crate::site::session::{Description, Fault, Setup};
use crate::{Error, Refusal, Settings, schema};

/// All that a coordinator knows. All of it comes from the plan and the databases.
pub(crate) struct Cluster {
    pub plan: Arc<Plan>,
    pub settings: Settings,
    pub hosts: Vec<Arc<Host>>,
    /// The position in `hosts` of the SQLite files, if there are any.
    pub files: Option<usize>,
    pub sites: Vec<Site>,
    pub link: Link,
    /// Whether the home had another link at the last look. Its locks and branches would then be unknown to others.
    pub is_unlinked: AtomicBool,
    pub program: Program,
    /// For each constraint, whether no trigger enforces it.
    pub coordinated: Vec<bool>,
    /// For each constraint, the one site that it reads, if it reads just one.
    pub within: Vec<Option<SiteId>>,
    pub seats: Arc<Seats>,
}

pub(crate) struct Site {
    /// Its position in [`Cluster::hosts`].
    pub host: usize,
    pub catalog: Catalog,
    pub terms: Terms,
    pub stamp: String,
    /// Its kind of database, by `Backend::name`.
    pub kind: &'static str,
}

impl Cluster {
    pub fn connect(
        plan: Arc<Plan>,
        addresses: &[Address],
        settings: Settings,
        home: Option<SiteId>,
    ) -> Result<Cluster, Error> {
        settings.check()?;
        if addresses.len() != plan.sites.len() {
            let (sites, given) = (plan.sites.len(), addresses.len());
            let text = format!("the plan has {sites} sites, and {given} addresses are given");
            return Err(Error::Invalid(text));
        }
        let (hosts, files) = hosts(&plan, addresses, &settings);
        let lend = |host: &Arc<Host>| host.lend().map_err(|it| failure(&plan, host.sites(), it));
        let mut sessions = hosts.iter().map(lend).collect::<Result<Vec<_>, _>>()?;

        let fingerprint = Terms::fingerprint(&plan);
        let sites = Error::gather((0..plan.sites.len()).map(SiteId::from).map(|site| {
            let host = hosts
                .iter()
                .position(|it| it.sites().any(|own| own == site));
            let host = host.unwrap_or_default();
            Site::describe(&plan, site, host, &mut sessions[host], &fingerprint)
        }))?;
        let options = |site: &Site| (site.terms.allow_existing, site.terms.trusting);
        if sites
            .windows(2)
            .any(|it| options(&it[0]) != options(&it[1]))
        {
            return Err(Error::Invalid(
                "the sites were installed with different options; run `tenet install` again".into(),
            ));
        }
        let link = Link::establish(&plan, &sites, &mut sessions, home)?;
        let program = link_program(&plan, &sites, &sessions)?;
        sessions.into_iter().for_each(Lent::give_back);

        let only_site = |rule| match sites_of(&plan, rule)[..] {
            [site] => Some(site),
            _ => None,
        };
        let within: Vec<Option<SiteId>> = plan.constraints.iter().map(only_site).collect();
        let coordinated = plan.constraints.iter().zip(&within).map(|(rule, site)| {
            let terms = &sites[site.map_or(0, SiteId::index)].terms;
            !terms.trusting && (site.is_none() || terms.delegated.iter().any(|it| *it == rule.name))
        });
        Ok(Cluster {
            coordinated: coordinated.collect(),
            seats: Seats::new(settings.connections),
            plan,
            settings,
            hosts,
            files,
            sites,
            link,
            is_unlinked: AtomicBool::new(false),
            program,
            within,
        })
    }

    pub fn site(&self, site: SiteId) -> &Site {
        &self.sites[site.index()]
    }

    pub fn site_ids(&self) -> impl Iterator<Item = SiteId> + use<> {
        (0..self.sites.len()).map(SiteId::from)
    }

    pub fn host(&self, site: SiteId) -> &Arc<Host> {
        &self.hosts[self.site(site).host]
    }

    pub fn home(&self) -> SiteId {
        self.link.home
    }

    pub fn is_file(&self, site: SiteId) -> bool {
        self.files == Some(self.site(site).host)
    }

    /// The sites that are SQLite files.
    pub fn file_sites(&self) -> impl Iterator<Item = SiteId> {
        self.files.iter().flat_map(|host| self.hosts[*host].sites())
    }

    /// The options of the installation, which all sites share.
    pub fn terms(&self) -> &Terms {
        &self.site(self.home()).terms
    }

    /// What a fault means to a transaction that it stops short of its commit.
    pub fn refusal(&self, site: SiteId, fault: &Fault) -> Refusal {
        let text = self.placed(site, fault);
        match fault {
            Fault::Busy(_) | Fault::Lost(_) => Refusal::Retry(text),
            Fault::Integrity(_) | Fault::Failed(_) => Refusal::Error(text),
        }
    }

    pub fn placed(&self, site: SiteId, fault: &Fault) -> String {
        failure(&self.plan, [site], fault.clone()).to_string()
    }
}

impl Site {
    fn describe(
        plan: &Plan,
        site: SiteId,
        host: usize,
        session: &mut Lent,
        fingerprint: &str,
    ) -> Result<Site, Error> {
        let name = &plan.sites[site.index()];
        let described = session
            .describe(site)
            .map_err(|it| failure(plan, [site], it))?;
        let Some(Description { mut catalog, terms }) = described else {
            return Err(Error::Invalid(format!(
                "nothing is installed at site `{name}`; run `tenet install` with the same sites first"
            )));
        };
        if terms.plan != fingerprint {
            return Err(Error::Invalid(format!(
                "site `{name}` was installed from another version of the spec; run `tenet install` again"
            )));
        }
        if terms.site != *name {
            return Err(Error::Invalid(format!(
                "the database given for site `{name}` was installed as site `{}`",
                terms.site
            )));
        }
        schema::compare(plan, site, &catalog, &*session.backend().dialect())?;
        // Every structured change looks its table up.
        let tables = schema::relations_at(plan, site).filter_map(|(_, it)| catalog.find(&it.table));
        let used: Vec<_> = tables.map(|table| table.name.clone()).collect();
        catalog.tables.retain(|table| used.contains(&table.name));
        Ok(Site {
            host,
            catalog,
            stamp: terms.stamp(),
            terms,
            kind: session.backend().name(),
        })
    }
}

/// A host for each server, and one for all the files, with its position.
fn hosts(
    plan: &Arc<Plan>,
    addresses: &[Address],
    settings: &Settings,
) -> (Vec<Arc<Host>>, Option<usize>) {
    let host = |sites| {
        Host::new(Setup {
            plan: Arc::clone(plan),
            name: settings.name.clone(),
            sites,
            lock_timeout: settings.lock_timeout,
            statement_timeout: settings.statement_timeout,
            idle_timeout: settings.idle_timeout,
        })
    };
    let sites = (0..).map(SiteId).zip(addresses.iter().cloned());
    let (files, servers): (Vec<_>, Vec<_>) = sites.partition(|it| it.1.scheme() == "sqlite");
    let mut hosts: Vec<_> = servers.into_iter().map(|site| host(vec![site])).collect();
    let position = (!files.is_empty()).then_some(hosts.len());
    hosts.extend(position.map(|_| host(files)));
    (hosts, position)
}

fn link_program(plan: &Plan, sites: &[Site], sessions: &[Lent]) -> Result<Program, Error> {
    let languages = sites.iter().map(|site| {
        let session = &sessions[site.host];
        Language {
            dialect: session.backend().dialect(),
            catalog: &site.catalog,
            parameter: Box::new(|position, ty| session.parameter(position, ty)),
        }
    });
    Ok(Program::link(plan, &languages.collect::<Vec<_>>())?)
}

/// A fault as an error, which names its site if the plan has several.
pub(crate) fn failure(plan: &Plan, sites: impl IntoIterator<Item = SiteId>, fault: Fault) -> Error {
    let error = Error::Database(fault.to_string());
    match Vec::from_iter(sites)[..] {
        [site] => error.at_site(plan, &plan.sites[site.index()]),
        _ => error,
    }
}
