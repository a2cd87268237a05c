//! Finds out whether rows that were read from one site after another were all there at one instant.
//!
//! An audit writes nothing and takes no lock, so it cannot make them be. But if a second reading finds every site
//! unchanged, and between the two no transaction was committed at only some of them, they were.

use std::hash::{DefaultHasher, Hash, Hasher};

use tenet_runtime::Plan;
use tenet_runtime::plan::RelationId;
use tenet_sql::Catalog;

use crate::{Database, Error};

/// Sums up a bag of rows, whatever their order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Checksum(u64);

/// What a first reading found.
pub(crate) struct Reading {
    pub catalogs: Vec<Catalog>,
    pub relations: Vec<(RelationId, Checksum)>,
}

impl Checksum {
    pub fn add(&mut self, row: &[Option<&str>]) {
        let mut hasher = DefaultHasher::new();
        row.hash(&mut hasher);
        self.0 = self.0.wrapping_add(hasher.finish());
    }
}

impl Reading {
    pub fn was_one_cut(&self, plan: &Plan, databases: &mut [Database<'_>]) -> Result<bool, Error> {
        let is_settled = |it: &Database<'_>| it.prepared().is_ok_and(|it| it.is_empty());
        if !databases.iter().all(is_settled) {
            return Ok(false);
        }
        let mut is_unchanged = true;
        for (database, catalog) in databases.iter_mut().zip(&self.catalogs) {
            database.read(plan, catalog, |auditor| {
                for (id, first) in &self.relations {
                    if is_unchanged && plan.relation(*id).site == Some(auditor.site) {
                        is_unchanged = auditor.read(*id, &mut |_| Ok(()))? == *first;
                    }
                }
                Ok(())
            })?;
        }
        Ok(is_unchanged)
    }
}
