//! The coordinator's transactions on SQLite files.
//!
//! All the files are on one connection, where SQLite commits to them as one if they have rollback journals. A
//! transaction holds the write lock of each file that it has begun, which is every lock that it needs there.

mod capture;
mod decisions;
mod link;
mod qualify;
mod step;
mod values;

use std::borrow::Cow;
use std::time::Duration;

use rusqlite::OptionalExtension;
use tenet_runtime::plan::{SiteId, Type};
use tenet_sql::Backend;
use tenet_sql::catalog::Column;
use tenet_sql::sqlite::{Names, Sqlite, identifier};

use self::capture::Capture;
use self::decisions::Decisions;
use self::link::{File, Link};
use self::step::Steps;
use super::as_text;
use crate::request::{Answer, Isolation, Step};
use crate::site::session::{
    Argument, Branch, Captured, Cells, Claim, ConstraintLock, Description, Fate, Fault, OwnRules,
    Session, Setup,
};

struct Files {
    setup: Setup,
    link: Link,
    steps: Steps,
    /// It is made for the first transaction, since many sessions only read.
    capture: Option<Capture>,
    open: Option<Transaction>,
    leads: Vec<(SiteId, std::fs::File)>,
}

#[derive(Default)]
struct Transaction {
    begun: Vec<SiteId>,
    /// The files in which a row has changed.
    written: Vec<SiteId>,
    captured: Vec<SiteId>,
    /// A write that fails can leave part of its work behind, and unnoticed by the triggers.
    has_failed: bool,
}

/// Opens every SQLite site.
pub(crate) fn open(setup: &Setup) -> Result<Box<dyn Session>, Fault> {
    let mut link = Link::open(setup)?;
    Ok(Box::new(Files {
        setup: setup.clone(),
        steps: Steps::confine(&mut link.connection)?,
        link,
        capture: None,
        open: None,
        leads: Vec::new(),
    }))
}

fn not_installed(file: &File) -> Fault {
    let path = file.path.display();
    Fault::Failed(format!(
        "nothing is installed in {path}; run `tenet install`"
    ))
}

impl Files {
    fn names(&self) -> Names<'_> {
        Names(&self.setup.name)
    }

    fn decisions(&self, site: SiteId) -> Result<Decisions<'_>, Fault> {
        Ok(Decisions::of(
            &self.link,
            self.link.file(site)?,
            self.names(),
        ))
    }

    /// The same, for work that takes and gives back the file's lock.
    fn idle_decisions(&self, site: SiteId) -> Result<Decisions<'_>, Fault> {
        match self.open {
            Some(_) => Err(Fault::Failed("a transaction is open".to_owned())),
            None => self.decisions(site),
        }
    }

    /// The open transaction, if it can still commit. After some errors SQLite ends it unasked.
    fn transaction(&self) -> Result<(&Transaction, &Capture), Fault> {
        match (&self.open, &self.capture) {
            (Some(open), Some(capture))
                if !open.has_failed && !self.link.connection.is_autocommit() =>
            {
                Ok((open, capture))
            }
            (Some(_), _) => Err(Fault::Failed("the transaction has failed".to_owned())),
            (None, _) => Err(Fault::Failed("no transaction is open".to_owned())),
        }
    }

    fn require_begun(&self, site: SiteId) -> Result<(), Fault> {
        match self.transaction()?.0.begun.contains(&site) {
            true => Ok(()),
            false => Err(Fault::Failed(format!(
                "the transaction has not begun at `{}`",
                self.setup.plan.sites[site.index()]
            ))),
        }
    }

    /// Adds a file to the transaction, or starts one.
    fn join(&self, branch: Branch, stamp: &str, capture: &Capture) -> Result<(), Fault> {
        let Branch { site, attempt } = branch;
        let (file, names) = (self.link.file(site)?, self.names());
        if self.open.is_none() {
            self.link.start();
            self.link.run("BEGIN", [])?;
        }
        match self.link.lock(file, names, self.setup.lock_timeout) {
            Err(Fault::Failed(text)) if text.starts_with("no such table") => {
                Err(not_installed(file))
            }
            other => other,
        }?;
        // Only a server's branch can be left in doubt.
        if self.link.files.len() < self.setup.plan.sites.len() {
            file.companions(names).note_writer(attempt.number)?;
        }
        let record = file.table(&names.record());
        let sql = format!("SELECT 1 FROM {record} WHERE property = 'stamp' AND value = ?1");
        if !self.link.start().prepare_cached(&sql)?.exists([stamp])? {
            return Err(Fault::Failed(format!(
                "other rules have been installed in {} since this coordinator started; restart it with their spec",
                file.path.display()
            )));
        }
        capture.start(&self.link, site)
    }

    /// Does work that may change a file of the open transaction.
    fn changing<T>(
        &mut self,
        site: SiteId,
        work: impl FnOnce(&Self) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        self.require_begun(site)?;
        let before = self.link.start().total_changes();
        let mut result = work(self);
        if let Some(open) = &mut self.open {
            if self.link.connection.total_changes() != before && !open.written.contains(&site) {
                open.written.push(site);
                result = result
                    .and_then(|value| require_atomic(&self.link, &open.written).map(|()| value));
            }
            open.has_failed |= result.is_err();
        }
        result
    }

    fn run(&self, sql: &str, arguments: &[Argument]) -> Result<u64, Fault> {
        let mut statement = self.link.start().prepare_cached(sql)?;
        values::bind(&mut statement, arguments)?;
        Ok(statement.raw_execute()? as u64)
    }

    fn try_commit(&self) -> Result<(), Fault> {
        let (open, capture) = self.transaction()?;
        self.link.start();
        capture.clear(&self.link)?;
        match self.link.run("COMMIT", []) {
            Err(Fault::Integrity(_)) if self.transaction().is_ok() => self.commit_as_judged(open),
            other => other.map(drop),
        }
    }

    /// The triggers cannot see where a transaction starts, and so veto a few that the coordinator knows to be lawful.
    fn commit_as_judged(&self, open: &Transaction) -> Result<(), Fault> {
        for site in open
            .captured
            .iter()
            .filter(|site| open.written.contains(site))
        {
            let (file, names) = (self.link.file(*site)?, self.names());
            let door = file.table(&names.door());
            self.link
                .run(&format!("INSERT INTO {door} VALUES (?1)"), [Names::JUDGED])?;
            self.link.run(&format!("DELETE FROM {door}"), [])?;
            let broken = format!(
                "SELECT rule FROM {} LIMIT 1",
                file.table(&names.violations())
            );
            let rule = self
                .link
                .connection
                .query_row(&broken, [], |row| row.get::<_, String>(0));
            if let Some(rule) = rule.optional()? {
                return Err(Fault::Integrity(format!(
                    "the file's triggers find `{rule}` broken"
                )));
            }
        }
        self.link.run("COMMIT", []).map(drop)
    }
}

/// A file with a write-ahead log commits by itself, whatever becomes of the others.
fn require_atomic(link: &Link, written: &[SiteId]) -> Result<(), Fault> {
    for site in written.iter().filter(|_| written.len() > 1) {
        let file = link.file(*site)?;
        let sql = format!("PRAGMA {}.journal_mode", file.schema);
        let mode: String = link.connection.query_row(&sql, [], |row| row.get(0))?;
        if mode == "wal" {
            return Err(Fault::Failed(format!(
                "the transaction writes to several SQLite files, which cannot commit as one while {} is in WAL \
                 mode; run PRAGMA journal_mode = DELETE there, or write to one file at a time",
                file.path.display()
            )));
        }
    }
    Ok(())
}

impl Session for Files {
    fn backend(&self) -> &'static dyn Backend {
        &Sqlite
    }

    fn can_prepare(&self) -> bool {
        false
    }

    fn describe(&mut self, site: SiteId) -> Result<Option<Description>, Fault> {
        let (catalog, terms) = self.link.survey(self.link.file(site)?, self.names())?;
        Ok(terms.map(|terms| Description { catalog, terms }))
    }

    fn parameter(&self, position: usize, ty: Type) -> String {
        values::parameter(position, ty)
    }

    fn stored_parameter(&self, position: usize, ty: Type, column: &Column) -> String {
        values::stored_parameter(position, ty, column)
    }

    fn entries(&self, site: SiteId) -> String {
        let file = self.link.file(site);
        file.map(|file| file.table(&self.names().entries()))
            .unwrap_or_default()
    }

    fn query(&mut self, sql: &str, arguments: &[Argument]) -> Result<Vec<Cells>, Fault> {
        if self.open.is_some() {
            self.transaction()?;
        }
        let mut statement = self.link.start().prepare_cached(sql)?;
        values::bind(&mut statement, arguments)?;
        let width = statement.column_count();
        let rows = statement.raw_query().mapped(|row| {
            let cell = |position| Ok(as_text(row.get_ref(position)?).map(Cow::into_owned));
            (0..width).map(cell).collect::<rusqlite::Result<Cells>>()
        });
        Ok(rows.collect::<Result<_, _>>()?)
    }

    fn write(&mut self, sql: &str, arguments: &[Argument]) -> Result<u64, Fault> {
        if self.open.is_none() {
            return self.run(sql, arguments);
        }
        // The table written is the first that the statement names.
        let place = |file: &File| {
            Some((
                sql.find(&format!("{}.", identifier(&file.schema)))?,
                file.site,
            ))
        };
        let Some((_, site)) = self.link.files.iter().filter_map(place).min() else {
            return Err(Fault::Failed("a write names no file".to_owned()));
        };
        self.changing(site, |files| files.run(sql, arguments))
    }

    fn execute(&mut self, step: &Step) -> Result<Answer, Fault> {
        self.changing(step.site, |Files { link, steps, .. }| {
            steps.run(&link.connection, link.file(step.site)?, "", step)
        })
    }

    fn explain(&mut self, step: &Step) -> Result<(), Fault> {
        self.changing(step.site, |Files { link, steps, .. }| {
            steps
                .run(&link.connection, link.file(step.site)?, "EXPLAIN ", step)
                .map(drop)
        })
    }

    fn begin(&mut self, branch: Branch, stamp: &str, _: Isolation) -> Result<(), Fault> {
        if self.open.is_some() && self.transaction()?.0.begun.contains(&branch.site) {
            return Ok(());
        }
        let capture = match self.capture.take() {
            Some(capture) => capture,
            None => Capture::install(&self.link, &self.setup.plan, self.names())?,
        };
        let joined = self.join(branch, stamp, &capture);
        self.capture = Some(capture);
        match joined {
            Ok(()) => self.open.get_or_insert_default().begun.push(branch.site),
            Err(_) if self.open.is_none() => self.link.roll_back()?,
            Err(_) => {}
        }
        joined
    }

    fn claim(&mut self, site: SiteId, claim: Claim<'_>) -> Result<Option<String>, Fault> {
        self.changing(site, |files| files.decisions(site)?.claim(claim))
    }

    fn changed_file(&self) -> Option<SiteId> {
        self.open.as_ref()?.written.first().copied()
    }

    fn capture(&mut self, site: SiteId) -> Result<Captured, Fault> {
        self.require_begun(site)?;
        self.link.start();
        let rows = self
            .transaction()?
            .1
            .finish(&self.link, &self.setup.plan, site)?;
        self.open
            .iter_mut()
            .for_each(|open| open.captured.push(site));
        Ok(Captured {
            rows,
            own_rules: OwnRules::Unjudged,
        })
    }

    fn lock(&mut self, _: &[ConstraintLock]) -> Result<(), Fault> {
        self.transaction().map(drop)
    }

    fn prepare(&mut self) -> Result<(), Fault> {
        Err(Fault::Failed(
            "SQLite cannot prepare a transaction".to_owned(),
        ))
    }

    fn commit(&mut self) -> Result<(), Fault> {
        let outcome = self.try_commit();
        // A commit that fails leaves the transaction open.
        self.roll_back()?;
        outcome
    }

    fn roll_back(&mut self) -> Result<(), Fault> {
        self.open = None;
        self.link.roll_back()
    }

    fn prepared(&mut self) -> Result<Vec<Branch>, Fault> {
        Ok(Vec::new())
    }

    fn resolve(&mut self, _: Branch, _: bool) -> Result<(), Fault> {
        Ok(())
    }

    fn fate(&mut self, site: SiteId, attempt: u64) -> Result<Fate, Fault> {
        self.idle_decisions(site)?.fate(attempt)
    }

    fn fate_of_id(&mut self, site: SiteId, id: &str) -> Result<Fate, Fault> {
        self.idle_decisions(site)?.fate_of_id(id)
    }

    fn digest_of(&mut self, site: SiteId, id: &str) -> Result<Option<String>, Fault> {
        self.decisions(site)?.digest_of(id)
    }

    fn prune(&mut self, site: SiteId, age: Duration) -> Result<u64, Fault> {
        self.idle_decisions(site)?.prune(age)
    }

    fn try_lead(&mut self, site: SiteId) -> Result<bool, Fault> {
        if self.leads.iter().any(|(own, _)| *own == site) {
            return Ok(true);
        }
        let lead = self.link.file(site)?.companions(self.names()).try_lead()?;
        Ok(lead.map(|lock| self.leads.push((site, lock))).is_some())
    }
}
