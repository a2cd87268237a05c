//! One site of a plan, connected.

use tenet_runtime::Plan;
use tenet_runtime::plan::SiteId;
use tenet_sql::catalog::TableName;
use tenet_sql::{Backend, Catalog};

use crate::site::{self, Access, Address, Connection};
use crate::{Error, schema};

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
