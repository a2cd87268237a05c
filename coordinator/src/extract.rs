//! A copy of the rows that some rules read, for the rules that no one database can judge.

use std::collections::BTreeSet;

use tenet_runtime::plan::{Constraint, Relation, RelationId, SiteId};
use tenet_runtime::{Loader, Plan};

use crate::audit::Auditor;
use crate::check::{CheckOptions, Findings, audit};
use crate::cut::Checksum;
use crate::site::{Address, Scratch};
use crate::{Database, Error};

pub(crate) struct Extract {
    /// It has only those rules. On disk, all its relations are at one site.
    plan: Plan,
    store: Store,
    /// The relations that have been copied, each with the sum of its rows.
    pub copied: Vec<(RelationId, Checksum)>,
}

enum Store {
    Memory(Box<Loader>),
    Disk(Scratch),
}

impl Extract {
    pub fn in_memory(plan: &Plan, rules: &[&Constraint]) -> Result<Extract, Error> {
        let plan = with_only(plan, rules);
        let loader = Loader::new(plan.clone()).map_err(Error::database)?;
        Ok(Extract {
            plan,
            store: Store::Memory(Box::new(loader)),
            copied: Vec::new(),
        })
    }

    /// It is in memory all the same if SQLite's tables cannot have the relations' columns.
    pub fn on_disk(plan: &Plan, rules: &[&Constraint]) -> Result<Extract, Error> {
        if !plan.stored_relations().all(|(_, it)| Scratch::can_hold(it)) {
            return Extract::in_memory(plan, rules);
        }
        let mut plan = with_only(plan, rules);
        // Two sites may each have a table of the same name.
        let moved = |(position, relation): (usize, &Relation)| Relation {
            site: relation.site.map(|_| SiteId(0)),
            table: format!("rows{position}").into(),
            ..relation.clone()
        };
        plan.relations = plan.relations.iter().enumerate().map(moved).collect();
        plan.sites = ["copy".into()].into_iter().collect();
        let scratch = Scratch::new(plan.stored_relations().map(|(_, it)| it))
            .map_err(|error| error.during("cannot make a temporary file"))?;
        Ok(Extract {
            plan,
            store: Store::Disk(scratch),
            copied: Vec::new(),
        })
    }

    /// Copies what one site has of the rows.
    pub fn fill(&mut self, auditor: &mut Auditor<'_>) -> Result<(), Error> {
        for id in read_at(auditor.renderer.plan, &self.plan.constraints, auditor.site) {
            let checksum = match &mut self.store {
                Store::Memory(loader) => {
                    auditor.stream(id, |row| loader.insert(id, row).map_err(Error::database))
                }
                Store::Disk(scratch) => auditor.stream(id, scratch.writer(self.plan.relation(id))?),
            };
            self.copied.push((id, checksum?));
        }
        Ok(())
    }

    /// The broken rules, and where each rule was judged.
    pub fn audit(self, limit: usize) -> Result<Findings, Error> {
        let plan = &self.plan;
        let names = plan.constraints.iter().map(|it| it.name.to_string());
        let scratch = match self.store {
            Store::Memory(mut loader) => {
                return Ok(Findings {
                    violations: loader.audit(limit).map_err(Error::database)?,
                    in_memory: names.collect(),
                    ..Findings::default()
                });
            }
            Store::Disk(scratch) => scratch,
        };
        let copy = Database {
            plan,
            site: SiteId(0),
            address: Address::new("sqlite:"),
            connection: scratch.into_connection()?,
        };
        let options = CheckOptions {
            limit,
            rows_in_memory: u64::MAX,
        };
        let rules = Vec::from_iter(&plan.constraints);
        let (mut found, _) = audit(plan, &rules, &mut [copy], &options)
            .map_err(|error| error.during("in a temporary copy of the sites"))?;
        found.on_disk = names.filter(|it| !found.in_memory.contains(it)).collect();
        Ok(found)
    }
}

/// The relations of a site that these rules read.
pub(crate) fn read_at<'c>(
    plan: &Plan,
    rules: impl IntoIterator<Item = &'c Constraint>,
    site: SiteId,
) -> BTreeSet<RelationId> {
    let reads = rules.into_iter().flat_map(|rule| &rule.polarity);
    let is_here = |id: &RelationId| plan.relation(*id).site == Some(site);
    reads.map(|read| read.relation).filter(is_here).collect()
}

fn with_only(plan: &Plan, rules: &[&Constraint]) -> Plan {
    Plan {
        constraints: rules.iter().copied().cloned().collect(),
        ..plan.clone()
    }
}
