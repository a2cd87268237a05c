//! One site of a plan, connected.

use std::sync::Arc;

use tenet_runtime::Plan;
use tenet_runtime::plan::SiteId;
use tenet_sql::catalog::TableName;
use tenet_sql::query::Renderer;
use tenet_sql::{Backend, Catalog, Target};

use crate::audit::Auditor;
use crate::entries::Entries;
use crate::site::session::{Branch, Fault, Session, Setup};
use crate::site::{self, Access, Address, Connection};
use crate::{Error, Settings, schema};

/// The database that holds one site of a plan.
pub struct Database<'p> {
    pub(crate) plan: &'p Plan,
    pub(crate) site: SiteId,
    pub(crate) address: Address,
    pub(crate) connection: Box<dyn Connection>,
}

impl<'p> Database<'p> {
    /// Connects.
    pub fn open(
        plan: &'p Plan,
        site: SiteId,
        address: &Address,
        access: Access,
    ) -> Result<Self, Error> {
        if site.index() >= plan.sites.len() {
            return Err(Error::Invalid(format!("the plan has no site {}", site.0)));
        }
        let connection = site::connect(address, access)?;
        Ok(Database {
            plan,
            site,
            address: address.clone(),
            connection,
        })
    }

    /// The name of its site.
    pub fn site(&self) -> &'p str {
        &self.plan.sites[self.site.index()]
    }

    /// Its kind.
    pub fn backend(&self) -> &'static dyn Backend {
        self.connection.backend()
    }

    pub(crate) fn is_file(&self) -> bool {
        self.address.scheme() == "sqlite"
    }

    /// The branches that coordinators have prepared in it, and not finished.
    pub(crate) fn prepared(&self) -> Result<Vec<Branch>, Fault> {
        if self.is_file() {
            return Ok(Vec::new());
        }
        self.session(Target::DEFAULT_NAME)?.prepared()
    }

    /// The values of those entries of an installation whose names start so. One that is missing or damaged has none.
    pub(crate) fn entries(&self, installation: &str, prefix: &str) -> Vec<String> {
        let read = |mut session: Box<dyn Session>| {
            Entries::new(&mut *session, self.site).starting_with(prefix)
        };
        let entries = self
            .session(installation)
            .and_then(read)
            .unwrap_or_default();
        entries.into_iter().map(|(_, value)| value).collect()
    }

    fn session(&self, name: &str) -> Result<Box<dyn Session>, Fault> {
        let settings = Settings::default();
        site::open_session(&Setup {
            plan: Arc::new(self.plan.clone()),
            name: name.to_owned(),
            sites: vec![(self.site, self.address.clone())],
            lock_timeout: settings.lock_timeout,
            statement_timeout: settings.statement_timeout,
            idle_timeout: settings.idle_timeout,
        })
    }

    /// Does the work in one read-only snapshot.
    pub(crate) fn read(
        &mut self,
        plan: &Plan,
        catalog: &Catalog,
        mut work: impl FnMut(&mut Auditor<'_>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (site, dialect) = (self.site, self.backend().dialect());
        let renderer = &Renderer::new(plan, &*dialect, Some(catalog));
        self.connection.snapshot(&mut |reader| {
            work(&mut Auditor {
                renderer,
                site,
                reader,
            })
        })
    }

    /// The real tables, if they have all that the spec declares.
    pub(crate) fn matching_catalog(&mut self) -> Result<Catalog, Error> {
        let relations = schema::relations_at(self.plan, self.site);
        let schemas =
            relations.filter_map(|(_, relation)| TableName::parse(&relation.table).schema);
        let catalog = self.connection.catalog_with(&schemas.collect::<Vec<_>>())?;
        schema::compare(self.plan, self.site, &catalog, &*self.backend().dialect())?;
        Ok(catalog)
    }
}
