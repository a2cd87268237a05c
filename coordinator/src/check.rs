//! Audits the sites of a plan.

use tenet_runtime::plan::{Audit, Constraint, RelationId};
use tenet_runtime::{Loader, Plan, Violation};
use tenet_sql::query::Renderer;
use tenet_sql::{Catalog, sites_of};

use crate::audit::Auditor;
use crate::cut::{Checksum, Reading};
use crate::{Database, Error, schema};

/// What an audit of live databases found.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Findings {
    /// How many rows the relations and items have.
    pub rows: u64,
    /// The broken rules, in the plan's order.
    pub violations: Vec<Violation>,
    /// The rules that were judged in memory, since they span sites or the database's SQL cannot state them.
    pub in_memory: Vec<String>,
    /// Those of them that span sites.
    pub across_sites: Vec<String>,
    /// Whether the rows that those read were all there at one instant. If not, writes during the audit may have
    /// hidden a violation of them or feigned one.
    pub one_cut: bool,
}

/// Audits a plan's databases, one for each site, with at most `limit` witnesses for each rule.
///
/// Each is read in one read-only snapshot. Rules run in the database where they can; only the relations that
/// the others read are copied into memory. Transition rules cannot be judged on one state.
pub fn check(plan: &Plan, databases: &mut [Database<'_>], limit: usize) -> Result<Findings, Error> {
    let rules = Vec::from_iter(&plan.constraints);
    let (mut findings, reading) = audit(plan, &rules, databases, limit)?;
    findings.one_cut = findings.across_sites.is_empty() || reading.was_one_cut(plan, databases)?;
    Ok(findings)
}

/// Audits some of a plan's rules.
pub(crate) fn audit(
    plan: &Plan,
    rules: &[&Constraint],
    databases: &mut [Database<'_>],
    limit: usize,
) -> Result<(Findings, Reading), Error> {
    for (position, name) in plan.sites.iter().enumerate() {
        let own = databases
            .iter()
            .filter(|database| database.site.index() == position);
        if own.count() != 1 {
            return Err(Error::Invalid(format!(
                "site `{name}` needs exactly one database"
            )));
        }
    }
    let catalogs = Error::gather(databases.iter_mut().map(Database::matching_catalog))?;

    let mut findings = Findings::default();
    let mut left = Vec::new();
    for &constraint in rules.iter().filter(|c| c.audit != Audit::Transition) {
        let sites = sites_of(plan, constraint);
        let can_run = |(database, catalog): (&Database<'_>, &Catalog)| {
            let dialect = database.backend().dialect();
            sites == [database.site]
                && Renderer::new(plan, &*dialect, Some(catalog))
                    .audit(constraint)
                    .is_ok()
        };
        if !databases.iter().zip(&catalogs).any(can_run) {
            findings.in_memory.push(constraint.name.to_string());
            findings
                .across_sites
                .extend((sites.len() > 1).then(|| constraint.name.to_string()));
            left.push(constraint);
        }
    }

    let mut memory = Memory::new(plan, &left)?;
    for (database, catalog) in databases.iter_mut().zip(&catalogs) {
        let (site, dialect) = (database.site, database.backend().dialect());
        let renderer = &Renderer::new(plan, &*dialect, Some(catalog));
        database.connection.snapshot(&mut |reader| {
            let mut auditor = Auditor {
                renderer,
                site,
                reader,
            };
            findings.rows += auditor.survey()?;
            for &constraint in rules {
                if sites_of(plan, constraint) == [site]
                    && let Ok(Some(query)) = auditor.translate(constraint)
                {
                    findings
                        .violations
                        .extend(auditor.judge(constraint, &query, limit)?);
                }
            }
            memory.fill(&mut auditor)
        })?;
    }
    findings.violations.extend(memory.audit(limit)?);
    let position = |violation: &Violation| {
        plan.constraints
            .iter()
            .position(|c| c.name == *violation.constraint)
    };
    findings.violations.sort_by_cached_key(position);
    let relations = memory.copied;
    Ok((
        findings,
        Reading {
            catalogs,
            relations,
        },
    ))
}

/// The rules that no database can judge, and the rows that they read.
pub(crate) struct Memory {
    loader: Loader,
    relations: Vec<RelationId>,
    copied: Vec<(RelationId, Checksum)>,
}

impl Memory {
    pub fn new(plan: &Plan, constraints: &[&Constraint]) -> Result<Memory, Error> {
        let reads = constraints
            .iter()
            .flat_map(|constraint| &constraint.polarity);
        let plan = Plan {
            constraints: constraints.iter().copied().cloned().collect(),
            ..plan.clone()
        };
        Ok(Memory {
            loader: Loader::new(plan).map_err(Error::database)?,
            relations: reads.map(|read| read.relation).collect(),
            copied: Vec::new(),
        })
    }

    /// Copies what one site has of the rows.
    pub fn fill(&mut self, auditor: &mut Auditor<'_>) -> Result<(), Error> {
        for (id, _) in schema::relations_at(auditor.renderer.plan, auditor.site) {
            if self.relations.contains(&id) {
                self.copied
                    .push((id, auditor.stream(id, &mut self.loader)?));
            }
        }
        Ok(())
    }

    pub fn audit(&mut self, limit: usize) -> Result<Vec<Violation>, Error> {
        self.loader.audit(limit).map_err(Error::database)
    }
}
