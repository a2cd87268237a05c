//! Puts a site's rules into its database, confirms that they are intact, and takes them out.

use tenet_runtime::plan::SiteId;
use tenet_runtime::{Plan, Violation};
use tenet_sql::query::Renderer;
use tenet_sql::{Catalog, Guarantee, Script, Target, guard_nulls};

use crate::audit::Auditor;
use crate::extract::Extract;
use crate::site::Reader;
use crate::{Database, Error};

/// How to install.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// What keeps this installation apart from others in the database: 1 to 16 of `a-z` and `0-9`.
    pub name: String,
    /// Whether to tolerate the violations that are already there.
    pub allow_existing: bool,
    /// Whether to create the indexes that the checks need.
    pub create_indexes: bool,
    /// Whether to leave to the coordinator the rules that triggers cannot enforce. With several sites they always are.
    pub delegate: bool,
    /// Whether to trust programs to keep the rules, and install only what coordinators need.
    pub trusting: bool,
    /// The site that holds the coordinators' locks and decisions. By default it is the one recorded, or else the
    /// first PostgreSQL, MariaDB or SQLite site, in that order.
    pub home: Option<SiteId>,
    /// Whether to act on an installation of this name even if it seems to be another spec's.
    pub force: bool,
    /// Whether to find out what would happen, and change nothing.
    pub dry_run: bool,
    /// How many witnesses to find for each broken rule.
    pub limit: usize,
}

/// What was installed, or would be.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Installation {
    /// The SQL.
    pub script: Script,
    /// Each rule's name and guarantee.
    pub guarantees: Vec<(String, Guarantee)>,
    /// The violations that were already there.
    pub tolerated: Vec<Violation>,
    /// Whether it takes the place of an earlier installation.
    pub replaces: bool,
    /// The rules of that installation that are enforced no longer.
    pub dropped: Vec<String>,
}

impl Default for Options {
    fn default() -> Self {
        Options {
            name: Target::DEFAULT_NAME.to_owned(),
            allow_existing: false,
            create_indexes: false,
            delegate: false,
            trusting: false,
            home: None,
            force: false,
            dry_run: false,
            limit: 10,
        }
    }
}

impl Database<'_> {
    /// Makes the database refuse every write that would break one of the site's rules.
    ///
    /// It installs all of them or none, and takes the place of an earlier version of the spec. It audits no rule that
    /// spans sites: [`install`](crate::install()) does.
    pub fn install(&mut self, options: &Options) -> Result<Installation, Error> {
        let catalog = self.matching_catalog()?;
        let plan = guard_nulls(self.plan, self.site, Some(&catalog));
        let mut target = self.target(&plan, Some(&catalog), &options.name);
        target.allow_existing = options.allow_existing;
        target.create_indexes = options.create_indexes;
        target.trusting = options.trusting;
        let delegated = match options.delegate || plan.sites.len() > 1 {
            true => target.beyond_triggers(self.backend()),
            false => Vec::new(),
        };
        target.delegated = &delegated;
        let compiled = target.compile(self.backend()).map_err(Error::Refused)?;
        let earlier = self.own_installation(options)?;

        let (declared, dialect) = (self.plan, self.backend().dialect());
        let renderer = Renderer::new(declared, &*dialect, Some(&catalog));
        let mut tolerated = Vec::new();
        let mut validate = |reader: &mut dyn Reader| {
            let auditor = Auditor {
                renderer: &renderer,
                site: target.site,
                reader,
            };
            tolerated = existing_violations(auditor, options.limit)?;
            match tolerated.is_empty() || options.allow_existing {
                true => Ok(()),
                false => Err(Error::Violated(std::mem::take(&mut tolerated))),
            }
        };
        match options.dry_run {
            true => self.connection.snapshot(&mut validate)?,
            false => self.connection.install(&target, &mut validate)?,
        }

        let replaces = earlier.is_some();
        let mut dropped = earlier.unwrap_or_default();
        dropped.retain(|rule| compiled.guarantees.iter().all(|(kept, _)| kept != rule));
        Ok(Installation {
            script: compiled.script,
            guarantees: compiled.guarantees,
            tolerated,
            replaces,
            dropped,
        })
    }

    /// Each way in which the installation of this name falls short of the spec. With none, it is intact.
    pub fn verify(&mut self, name: &str) -> Result<Vec<String>, Error> {
        let Some(installed) = self.installed(name)? else {
            return Ok(vec!["nothing is installed".to_owned()]);
        };
        let catalog = match self.matching_catalog() {
            Err(Error::Mismatch(ways)) => return Ok(ways),
            other => other?,
        };
        let problems = self.differences(Some(&catalog), name, &installed)?;
        if problems.is_empty() {
            return Ok(problems);
        }
        // A script for migrations was written without the catalog, and is as good.
        let as_script = self.differences(None, name, &installed);
        Ok(as_script
            .ok()
            .filter(|others| others.len() < problems.len())
            .unwrap_or(problems))
    }

    /// Takes the site's rules out. It answers with those that were installed, if any were.
    pub fn uninstall(&mut self, options: &Options) -> Result<Option<Vec<String>>, Error> {
        let installed = self.own_installation(options)?;
        if !options.dry_run {
            self.connection.uninstall(&options.name)?;
        }
        Ok(installed)
    }

    fn differences(
        &mut self,
        catalog: Option<&Catalog>,
        name: &str,
        installed: &[String],
    ) -> Result<Vec<String>, Error> {
        let plan = guard_nulls(self.plan, self.site, catalog);
        let terms = self.connection.terms(name)?;
        let mut target = self.target(&plan, catalog, name);
        if let Some(terms) = &terms {
            target.allow_existing = terms.allow_existing;
            target.delegated = &terms.delegated;
            target.trusting = terms.trusting;
        }
        let wanted = match target.compile(self.backend()) {
            Ok(compiled) => compiled.guarantees,
            Err(refusals) => return Ok(refusals),
        };
        let wanted: Vec<String> = wanted.into_iter().map(|(rule, _)| rule).collect();
        let missing = wanted.iter().filter(|rule| !installed.contains(rule));
        let extra = installed.iter().filter(|rule| !wanted.contains(rule));
        let mut problems: Vec<String> = missing
            .map(|rule| format!("rule `{rule}` is not installed"))
            .collect();
        problems.extend(
            extra.map(|rule| format!("rule `{rule}` is installed, but is not in the spec")),
        );
        problems.extend(self.connection.verify(&target)?);
        Ok(problems)
    }

    fn target<'a>(
        &self,
        plan: &'a Plan,
        catalog: Option<&'a Catalog>,
        name: &'a str,
    ) -> Target<'a> {
        let mut target = Target::new(plan, self.site);
        target.catalog = catalog;
        target.name = name;
        target
    }

    fn installed(&mut self, name: &str) -> Result<Option<Vec<String>>, Error> {
        Target::check_name(name).map_err(|rule| Error::Invalid(rule.to_owned()))?;
        self.connection.installed(name)
    }

    /// The rules installed under the name, unless they have nothing in common with this spec.
    fn own_installation(&mut self, options: &Options) -> Result<Option<Vec<String>>, Error> {
        let installed = self.installed(&options.name)?;
        let plan = guard_nulls(self.plan, self.site, None);
        let target = Target::new(&plan, self.site);
        let is_ours = |rule: &String| target.rules().any(|own| own.name == *rule);
        match &installed {
            Some(rules) if !options.force && !rules.is_empty() && !rules.iter().any(is_ours) => {
                Err(Error::Invalid(format!(
                    "the rules installed under the name `{}` (`{}`) seem to be another spec's; \
                     give this one its own --name, or use --force to remove them",
                    options.name,
                    rules.join("`, `")
                )))
            }
            _ => Ok(installed),
        }
    }
}

fn existing_violations(mut auditor: Auditor<'_>, limit: usize) -> Result<Vec<Violation>, Error> {
    let plan = auditor.renderer.plan;
    auditor.survey()?;
    let (mut violations, mut left) = (Vec::new(), Vec::new());
    for (_, constraint) in Target::new(plan, auditor.site).constraints() {
        match auditor.renderer.audit(constraint) {
            Ok(Some(query)) => violations.extend(auditor.judge(constraint, &query, limit)?),
            Ok(None) => {}
            Err(_) => left.push(constraint),
        }
    }
    let mut extract = Extract::in_memory(plan, &left)?;
    extract.fill(&mut auditor)?;
    violations.extend(extract.audit(limit)?.violations);
    Ok(violations)
}
