//! One connection to several files, on which nothing waits or runs for too long.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::{FairMutex, Mutex};
use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode};
use tenet_runtime::plan::SiteId;
use tenet_sql::sqlite::{Names, identifier, schema};
use tenet_sql::{Catalog, Terms};

use super::super::companions::Companions;
use super::super::{catalog, existing_file, open_file, verify};
use super::values;
use crate::Error;
use crate::site::Access;
use crate::site::session::{Fault, Setup};

/// SQLite attaches ten files to the one that it opened.
const MOST_FILES: usize = 11;

/// How many instructions a statement runs between two looks at the clock.
const INSTRUCTIONS: i32 = 10_000;

const CACHED_STATEMENTS: usize = 256;

/// A file on the connection.
pub struct File {
    pub site: SiteId,
    pub path: PathBuf,
    pub schema: String,
    /// SQLite's writers poll for the lock, and some lose again and again. So those of one process line up.
    line: Arc<FairMutex<()>>,
}

pub struct Link {
    pub connection: Connection,
    pub files: Vec<File>,
    deadlines: Arc<Mutex<Deadlines>>,
    lock_timeout: Duration,
    statement_timeout: Duration,
}

/// `None` is beyond the clock's range.
#[derive(Default)]
struct Deadlines {
    waiting: Option<Instant>,
    running: Option<Instant>,
}

impl File {
    /// The quoted name of one of its tables.
    pub fn table(&self, name: &str) -> String {
        format!("{}.{}", identifier(&self.schema), identifier(name))
    }

    pub fn companions<'a>(&'a self, names: Names<'a>) -> Companions<'a> {
        Companions {
            database: &self.path,
            name: names.0,
        }
    }
}

impl Link {
    /// The first file is the main one, beside which SQLite puts the journal of a commit to several.
    pub fn open(setup: &Setup) -> Result<Link, Fault> {
        let files = files(setup)?;
        let Some((first, others)) = files.split_first() else {
            return Err(Fault::Failed("no site is a SQLite file".to_owned()));
        };
        let connection = open_file(&first.path, Access::Write, setup.lock_timeout)
            .map_err(|error| unopened(&first.path, error))?;
        for file in others {
            let attach = format!("ATTACH ?1 AS {}", file.schema);
            let attached = connection.execute(&attach, [file.path.to_string_lossy()]);
            attached.map_err(|error| unopened(&file.path, error.into()))?;
        }
        // Spilling pages before the commit would lock out the readers, of whom the checks are some.
        connection.execute_batch(
            "PRAGMA trusted_schema = ON; PRAGMA foreign_keys = ON; PRAGMA recursive_triggers = ON; \
             PRAGMA cache_spill = OFF; PRAGMA temp_store = MEMORY",
        )?;
        for file in &files {
            // Other sites follow this commit, so no loss of power may undo it.
            connection.execute_batch(&format!("PRAGMA {}.synchronous = EXTRA", file.schema))?;
        }
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_DEFENSIVE, true)?;
        connection.set_prepared_statement_cache_capacity(CACHED_STATEMENTS);
        values::register(&connection)?;

        let mut link = Link {
            connection,
            files,
            deadlines: Arc::default(),
            lock_timeout: setup.lock_timeout,
            statement_timeout: setup.statement_timeout,
        };
        link.watch_the_clock()?;
        Ok(link)
    }

    fn watch_the_clock(&mut self) -> rusqlite::Result<()> {
        let is_past = |deadline: Option<Instant>| deadline.is_some_and(|end| end <= Instant::now());
        let deadlines = Arc::clone(&self.deadlines);
        self.connection.busy_handler(Some(move |tries: i32| {
            std::thread::sleep(Duration::from_micros(50) * tries.clamp(1, 20).unsigned_abs());
            !is_past(deadlines.lock().waiting)
        }))?;
        let deadlines = Arc::clone(&self.deadlines);
        let is_late = move || is_past(deadlines.lock().running);
        self.connection
            .progress_handler(INSTRUCTIONS, Some(is_late))
    }

    /// The connection, with a fresh allowance of time.
    pub fn start(&self) -> &Connection {
        self.start_waiting(self.lock_timeout)
    }

    /// The same, with its own limit on the waits for locks.
    pub fn start_waiting(&self, wait: Duration) -> &Connection {
        let now = Instant::now();
        *self.deadlines.lock() = Deadlines {
            waiting: now.checked_add(wait),
            running: now.checked_add(self.statement_timeout),
        };
        &self.connection
    }

    /// Runs a statement that recurs, and says how many rows it matched.
    pub fn run(&self, sql: &str, parameters: impl rusqlite::Params) -> Result<usize, Fault> {
        Ok(self.connection.prepare_cached(sql)?.execute(parameters)?)
    }

    pub fn file(&self, site: SiteId) -> Result<&File, Fault> {
        let file = self.files.iter().find(|file| file.site == site);
        file.ok_or_else(|| Fault::Failed(format!("site {} is not a SQLite file", site.0)))
    }

    /// Takes one file's write lock for the open transaction, and changes nothing. `BEGIN IMMEDIATE` would take all.
    pub fn lock(&self, file: &File, names: Names<'_>, wait: Duration) -> Result<(), Fault> {
        let busy = || Fault::Busy(format!("another writer holds {}", file.path.display()));
        self.start_waiting(wait);
        let _first_in_line = file.line.try_lock_for(wait).ok_or_else(busy)?;
        let nothing = format!("DELETE FROM {} WHERE 0", file.table(&names.door()));
        match self.run(&nothing, []) {
            Err(Fault::Busy(_)) => Err(busy()),
            other => other.map(drop),
        }
    }

    /// Ends the transaction, unless an error has.
    pub fn roll_back(&self) -> Result<(), Fault> {
        if self.start().is_autocommit() {
            return Ok(());
        }
        // Closing the connection is the other way to end it.
        let lost = |fault: Fault| Fault::Lost(fault.to_string());
        self.run("ROLLBACK", []).map(drop).map_err(lost)
    }

    /// A file's tables, named as this connection must name them, and what is installed there.
    pub fn survey(&self, file: &File, names: Names<'_>) -> Result<(Catalog, Option<Terms>), Fault> {
        let read = || -> Result<_, Error> {
            let mut connection = open_file(&file.path, Access::Write, self.lock_timeout)?;
            let snapshot = connection.transaction()?;
            Ok((catalog::read(&snapshot)?, verify::terms(&snapshot, names)?))
        };
        let (mut catalog, terms) = read().map_err(|error| unopened(&file.path, error))?;
        for table in &mut catalog.tables {
            let parents = table.foreign_keys.iter_mut().map(|key| &mut key.parent);
            for name in parents.chain([&mut table.name]) {
                name.schema = Some(file.schema.clone());
            }
        }
        Ok((catalog, terms))
    }
}

fn files(setup: &Setup) -> Result<Vec<File>, Fault> {
    if setup.sites.len() > MOST_FILES {
        return Err(Fault::Failed(format!(
            "{} sites are SQLite files, and SQLite can commit to {MOST_FILES} at most together; \
             merge some of them, or move them to a server",
            setup.sites.len()
        )));
    }
    let mut files: Vec<File> = Vec::new();
    for (position, (site, address)) in setup.sites.iter().enumerate() {
        let path = existing_file(address)
            .map_err(|error| Fault::Failed(format!("cannot connect to {address}: {error}")))?;
        if let Some(other) = files.iter().find(|other| other.path == path) {
            let [first, second] = [other.site, *site].map(|it| &setup.plan.sites[it.index()]);
            return Err(Fault::Failed(format!(
                "the sites `{first}` and `{second}` are both {}; give each its own file",
                path.display()
            )));
        }
        files.push(File {
            site: *site,
            schema: schema(position),
            line: line_for(&path),
            path,
        });
    }
    Ok(files)
}

fn line_for(path: &Path) -> Arc<FairMutex<()>> {
    static LINES: Mutex<BTreeMap<PathBuf, Weak<FairMutex<()>>>> = Mutex::new(BTreeMap::new());
    let mut lines = LINES.lock();
    lines.retain(|_, line| line.strong_count() > 0);
    let line = lines.get(path).and_then(Weak::upgrade).unwrap_or_default();
    lines.insert(path.to_owned(), Arc::downgrade(&line));
    line
}

fn unopened(path: &Path, error: Error) -> Fault {
    let text = format!("cannot read {}: {error}", path.display());
    match text.ends_with("database is locked") {
        true => Fault::Busy(text),
        false => Fault::Failed(text),
    }
}

impl From<rusqlite::Error> for Fault {
    fn from(error: rusqlite::Error) -> Fault {
        let code = error.sqlite_error_code();
        let text = Error::from(error).to_string();
        match code {
            Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked) => Fault::Busy(text),
            Some(ErrorCode::OperationInterrupted) => {
                Fault::Busy("a statement ran past its time limit".to_owned())
            }
            Some(ErrorCode::ConstraintViolation) => Fault::Integrity(text),
            Some(ErrorCode::SystemIoFailure) => Fault::Lost(text),
            _ => Fault::Failed(text),
        }
    }
}
