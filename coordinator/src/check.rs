//! Audits the sites of a plan.

use tenet_runtime::plan::{Audit, Constraint};
use tenet_runtime::{Plan, Violation};
use tenet_sql::query::Renderer;
use tenet_sql::{Catalog, sites_of};

use crate::cut::Reading;
use crate::extract::{Extract, read_at};
use crate::{Database, Error};

/// The bounds of an audit.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CheckOptions {
    /// The most witnesses for each rule.
    pub limit: usize,
    /// The most rows that are copied into memory. If the rules that no database can judge read more, the copy is a
    /// temporary file.
    pub rows_in_memory: u64,
}

impl Default for CheckOptions {
    fn default() -> Self {
        CheckOptions {
            limit: 10,
            rows_in_memory: 1_000_000,
        }
    }
}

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
    /// The rules that were judged in a temporary file instead, since they read too many rows.
    pub on_disk: Vec<String>,
    /// Those of both kinds that span sites.
    pub across_sites: Vec<String>,
    /// Whether the rows that those read were all there at one instant. If not, writes during the audit may have
    /// hidden a violation of them or feigned one.
    pub one_cut: bool,
}

/// Audits a plan's databases, one for each site, with at most `limit` witnesses for each rule.
///
/// Each is read in one read-only snapshot. Rules run in the database where they can; only the relations that
/// the others read are copied. Transition rules cannot be judged on one state.
pub fn check(plan: &Plan, databases: &mut [Database<'_>], limit: usize) -> Result<Findings, Error> {
    let options = CheckOptions {
        limit,
        ..CheckOptions::default()
    };
    check_with(plan, databases, &options)
}

/// The same as [`check`], within other bounds.
pub fn check_with(
    plan: &Plan,
    databases: &mut [Database<'_>],
    options: &CheckOptions,
) -> Result<Findings, Error> {
    let rules = Vec::from_iter(&plan.constraints);
    let (mut findings, reading) = audit(plan, &rules, databases, options)?;
    findings.one_cut = findings.across_sites.is_empty() || reading.was_one_cut(plan, databases)?;
    Ok(findings)
}

/// Audits some of a plan's rules.
pub(crate) fn audit(
    plan: &Plan,
    rules: &[&Constraint],
    databases: &mut [Database<'_>],
    options: &CheckOptions,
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
            findings
                .across_sites
                .extend((sites.len() > 1).then(|| constraint.name.to_string()));
            left.push(constraint);
        }
    }

    let mut extract = match rows_read(plan, &left, databases, &catalogs)? {
        rows if rows <= options.rows_in_memory => Extract::in_memory(plan, &left)?,
        _ => Extract::on_disk(plan, &left)?,
    };
    for (database, catalog) in databases.iter_mut().zip(&catalogs) {
        database.read(plan, catalog, |auditor| {
            findings.rows += auditor.survey()?;
            for &constraint in rules {
                if sites_of(plan, constraint) == [auditor.site]
                    && let Ok(Some(query)) = auditor.renderer.audit(constraint)
                {
                    let found = auditor.judge(constraint, &query, options.limit)?;
                    findings.violations.extend(found);
                }
            }
            extract.fill(auditor)
        })?;
    }
    let relations = extract.copied.clone();
    let in_copy = extract.audit(options.limit)?;
    findings.violations.extend(in_copy.violations);
    (findings.in_memory, findings.on_disk) = (in_copy.in_memory, in_copy.on_disk);
    let position = |violation: &Violation| {
        plan.constraints
            .iter()
            .position(|c| c.name == *violation.constraint)
    };
    findings.violations.sort_by_cached_key(position);
    Ok((
        findings,
        Reading {
            catalogs,
            relations,
        },
    ))
}

/// How many rows these rules read.
fn rows_read(
    plan: &Plan,
    rules: &[&Constraint],
    databases: &mut [Database<'_>],
    catalogs: &[Catalog],
) -> Result<u64, Error> {
    let mut rows = 0;
    for (database, catalog) in databases.iter_mut().zip(catalogs) {
        for id in read_at(plan, rules.iter().copied(), database.site) {
            database.read(plan, catalog, |auditor| {
                auditor.count(id).map(|count| rows += count)
            })?;
        }
    }
    Ok(rows)
}
