//! Installs a plan in all its sites together, confirms that it is intact, and takes it out of them.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tenet_runtime::plan::{Constraint, SiteId};
use tenet_runtime::{Plan, Violation};
use tenet_sql::sites_of;

use crate::check::{CheckOptions, audit};
use crate::cluster::Cluster;
use crate::link::{LINK, Link};
use crate::{Database, Error, Installation, Options, Settings, saga};

/// How long coordinators are given to finish the branches that they have prepared.
const SETTLING: Duration = Duration::from_secs(3);

/// Installs a plan in these of its databases, with an [`Installation`] for each.
///
/// No transaction covers several databases, so all are tried before any is changed. The rules that span sites are
/// audited then, and again once no write can go unchecked. They need every site to be given.
pub fn install(
    plan: &Plan,
    databases: &mut [Database<'_>],
    options: &Options,
) -> Result<Vec<Installation>, Error> {
    let spanning = spanning_rules(plan, databases, options)?;
    settle(plan, databases)?;
    review_link(plan, databases, &options.name, options.home)?;
    let at = |database: &mut Database<'_>, options: &Options| {
        let installed = database.install(options);
        installed.map_err(|error| error.at_site(plan, database.site()))
    };
    if options.dry_run || databases.len() > 1 {
        let trial = Options {
            dry_run: true,
            ..options.clone()
        };
        let trials = Error::gather(databases.iter_mut().map(|it| at(it, &trial)));
        let mut trials = match trials {
            Err(Error::Violated(mut broken)) => {
                broken.extend(violations(plan, &spanning, databases, options)?);
                return Err(Error::Violated(broken));
            }
            other => other?,
        };
        admit(
            violations(plan, &spanning, databases, options)?,
            &mut trials,
            options,
        )?;
        if options.dry_run {
            return Ok(trials);
        }
    }

    let (mut installations, mut finished) = (Vec::new(), Vec::new());
    for database in databases.iter_mut() {
        installations.push(at(database, options).map_err(|it| unfinished(it, &finished))?);
        finished.push(database.site());
    }
    let found = violations(plan, &spanning, databases, options);
    if let Err(error) = found.and_then(|it| admit(it, &mut installations, options)) {
        // An upgrade cannot be taken back, and its guards are better than none.
        if installations.iter().any(|it| it.replaces) {
            return Err(unfinished(error, &finished));
        }
        Error::gather(databases.iter_mut().map(|it| it.uninstall(options)))?;
        return Err(error);
    }
    if are_linked(plan, databases) {
        link(plan, databases, options).map_err(|error| unfinished(error, &finished))?;
    }
    Ok(installations)
}

/// For each of these databases, the ways in which the installation of this name falls short of the spec. If the
/// sites do not belong together, the first says so.
pub fn verify(
    plan: &Plan,
    databases: &mut [Database<'_>],
    name: &str,
) -> Result<Vec<Vec<String>>, Error> {
    let at = |it: &mut Database<'_>| {
        it.verify(name)
            .map_err(|error| error.at_site(plan, it.site()))
    };
    let mut problems = databases
        .iter_mut()
        .map(at)
        .collect::<Result<Vec<_>, _>>()?;
    if let (Err(error), Some(first)) = (
        review_link(plan, databases, name, None),
        problems.first_mut(),
    ) {
        first.push(error.to_string());
    }
    Ok(problems)
}

/// Takes the rules out of these databases. It answers for each with those that were installed, if any were.
///
/// All are tried before any is changed.
pub fn uninstall(
    plan: &Plan,
    databases: &mut [Database<'_>],
    options: &Options,
) -> Result<Vec<Option<Vec<String>>>, Error> {
    let at = |database: &mut Database<'_>, options: &Options| {
        let removed = database.uninstall(options);
        removed.map_err(|error| error.at_site(plan, database.site()))
    };
    let trial = Options {
        dry_run: true,
        ..options.clone()
    };
    let installed = Error::gather(databases.iter_mut().map(|it| at(it, &trial)))?;
    settle(plan, databases)?;
    refuse_losses(plan, databases, options)?;
    // A server keeps its rules while it has a branch, and the files may hold that branch's decision.
    let mut in_order = Vec::from_iter(databases);
    in_order.sort_by_key(|it| it.is_file());
    for database in in_order {
        at(database, options)?;
    }
    Ok(installed)
}

/// Fails if transactions stay in doubt. Once one site has changed, no coordinator could start to finish them.
fn settle(plan: &Plan, databases: &[Database<'_>]) -> Result<(), Error> {
    for database in databases.iter().filter(|_| plan.sites.len() > 1) {
        // A damaged installation may admit no session, and must still be mended or removed.
        let mut open = database.prepared().unwrap_or_default();
        let deadline = Instant::now() + SETTLING;
        while !open.is_empty() {
            if Instant::now() > deadline {
                let text =
                    "a coordinator has left transactions in doubt; run `tenet recover` first";
                return Err(Error::Database(text.to_owned()).at_site(plan, database.site()));
            }
            std::thread::sleep(SETTLING / 30);
            if let Ok(still) = database.prepared() {
                open.retain(|branch| still.contains(branch));
            }
        }
    }
    Ok(())
}

/// Fails if something would go with the installation that is still needed.
fn refuse_losses(plan: &Plan, databases: &[Database<'_>], options: &Options) -> Result<(), Error> {
    let is_partial = databases.len() < plan.sites.len() && !options.force;
    for database in databases {
        let has = |prefix| !database.entries(&options.name, prefix).is_empty();
        let text = if has(saga::UNDO_PREFIX) {
            "it holds the undos of unfinished sagas; stop the coordinators and run `tenet recover` first"
        } else if is_partial && has(LINK) {
            "the other sites' transactions in doubt could not be finished without it; uninstall all sites together, \
             or stop the coordinators, run `tenet recover`, and use --force"
        } else {
            continue;
        };
        return Err(Error::Database(text.to_owned()).at_site(plan, database.site()));
    }
    Ok(())
}

/// Fails if these are all of several sites, and no coordinator could tie them together.
fn review_link(
    plan: &Plan,
    databases: &[Database<'_>],
    name: &str,
    home: Option<SiteId>,
) -> Result<(), Error> {
    if !are_linked(plan, databases) {
        return Ok(());
    }
    let mut in_order = Vec::from_iter(databases);
    in_order.sort_by_key(|it| it.site);
    let found = in_order
        .iter()
        .map(|it| (it.backend().name(), it.entries(name, LINK).pop()));
    Link::agreed(plan, &Vec::from_iter(found), home).map(drop)
}

fn are_linked(plan: &Plan, databases: &[Database<'_>]) -> bool {
    databases.len() > 1 && databases.len() == plan.sites.len()
}

/// The rules that read one of these sites and another.
fn spanning_rules<'p>(
    plan: &'p Plan,
    databases: &[Database<'_>],
    options: &Options,
) -> Result<Vec<&'p Constraint>, Error> {
    let spans = |rule: &&Constraint| {
        let sites = sites_of(plan, rule);
        sites.len() > 1 && databases.iter().any(|it| sites.contains(&it.site))
    };
    let rules: Vec<_> = plan.constraints.iter().filter(spans).collect();
    match rules.first() {
        Some(rule) if databases.len() < plan.sites.len() => Err(Error::Invalid(format!(
            "`{}` spans sites, so it needs the coordinator, and all sites must be installed together",
            rule.name
        ))),
        _ if options
            .home
            .is_some_and(|home| home.index() >= plan.sites.len()) =>
        {
            Err(Error::Invalid("the home is no site of the plan".to_owned()))
        }
        _ => Ok(rules),
    }
}

fn violations(
    plan: &Plan,
    rules: &[&Constraint],
    databases: &mut [Database<'_>],
    options: &Options,
) -> Result<Vec<Violation>, Error> {
    let options = CheckOptions {
        limit: options.limit,
        ..CheckOptions::default()
    };
    match rules {
        [] => Ok(Vec::new()),
        _ => Ok(audit(plan, rules, databases, &options)?.0.violations),
    }
}

/// Fails on violations, unless they are to be tolerated. The first site then reports them.
fn admit(
    violations: Vec<Violation>,
    installations: &mut [Installation],
    options: &Options,
) -> Result<(), Error> {
    match installations.first_mut() {
        _ if violations.is_empty() => {}
        Some(first) if options.allow_existing => first.tolerated.extend(violations),
        _ => return Err(Error::Violated(violations)),
    }
    Ok(())
}

/// Records the home, and shows that a coordinator can start.
fn link(plan: &Plan, databases: &[Database<'_>], options: &Options) -> Result<(), Error> {
    let mut sites: Vec<_> = databases
        .iter()
        .map(|it| (it.site, it.address.clone()))
        .collect();
    sites.sort_by_key(|(site, _)| *site);
    let addresses: Vec<_> = sites.into_iter().map(|(_, address)| address).collect();
    let settings = Settings {
        name: options.name.clone(),
        ..Settings::default()
    };
    Cluster::connect(Arc::new(plan.clone()), &addresses, settings, options.home).map(drop)
}

fn unfinished(error: Error, finished: &[&str]) -> Error {
    match finished {
        [] => error,
        _ => Error::Database(format!(
            "{error}\nthe rules are installed at `{}`; mend that, and install again to finish",
            finished.join("`, `")
        )),
    }
}
