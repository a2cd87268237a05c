//! MariaDB, over its own protocol.

mod arguments;
mod catalog;
mod codes;
mod link;
mod options;
mod session;
mod settings;
mod steps;
mod version;
mod xa;

use std::time::{Duration, Instant};

use mysql::prelude::Queryable;
use mysql::{Conn, Value};
use tenet_sql::mariadb::{self, Installation, Manifest, MariaDb, Record};
use tenet_sql::{Backend, Catalog, Target, Terms};

use super::session::Branch;
use super::{Access, Address, Connection, EachRow, LOCK_TIMEOUT, Reader, Work};
use crate::Error;
use codes::{LOCK_WAIT_TIMEOUT, NO_SUCH_COLUMN, NO_SUCH_TABLE, OUT_OF_RANGE, SIGNALLED};
use options::Options;
pub(crate) use session::open;

const OLDEST_VERSION: [u32; 2] = [10, 11];

/// How long an installer gives coordinators to finish the branches that they have prepared.
const SETTLING: Duration = Duration::from_secs(3);

/// The warnings that mean a value was clipped or a result cut short.
const INEXACT: [u16; 5] = [1264, 1265, 1301, 1916, 1931];

struct Session {
    conn: Conn,
    database: String,
}

pub(super) fn connect(address: &Address, access: Access) -> Result<Box<dyn Connection>, Error> {
    let options = Options::parse(address.expose()).map_err(Error::Invalid)?;
    let mut session = Session {
        conn: options.open().map_err(failure)?,
        database: String::new(),
    };
    require_version(&session.texts("SELECT VERSION()")?.concat())?;
    session.run(&format!(
        "{}, sql_quote_show_create = 1, completion_type = 0, lock_wait_timeout = {}",
        mariadb::session(),
        LOCK_TIMEOUT.as_secs()
    ))?;
    session.run(match access {
        Access::Read => "SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY",
        Access::Write => "SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ",
    })?;
    session.database = session.texts("SELECT DATABASE()")?.concat();
    Ok(Box::new(session))
}

fn require_version(version: &str) -> Result<(), Error> {
    let numbers = version
        .split('.')
        .map_while(|part| part.parse::<u32>().ok());
    if !version.contains("MariaDB") || numbers.lt(OLDEST_VERSION) {
        let [major, minor] = OLDEST_VERSION;
        return Err(Error::Database(format!(
            "the server's version is {version}, and Tenet needs MariaDB {major}.{minor} or later"
        )));
    }
    Ok(())
}

/// A driver's error, without the names of the Rust types around it.
fn failure(error: mysql::Error) -> Error {
    match error {
        mysql::Error::MySqlError(error) if error.code == LOCK_WAIT_TIMEOUT => {
            Error::Database(format!(
                "another client's transaction kept a table in use for {} s; try again once it ends",
                LOCK_TIMEOUT.as_secs()
            ))
        }
        mysql::Error::MySqlError(error) if error.code == OUT_OF_RANGE => {
            Error::Inexact(error.message)
        }
        mysql::Error::MySqlError(error) => {
            Error::Database(format!("{} (error {})", error.message, error.code))
        }
        mysql::Error::IoError(error) => Error::database(error),
        mysql::Error::CodecError(error) => Error::database(error),
        mysql::Error::DriverError(error) => Error::database(error),
        mysql::Error::TlsError(error) => Error::database(error),
        other => Error::database(other),
    }
}

impl Session {
    /// The first cell of each row of each result, without the nulls.
    fn cells(&mut self, sql: &str) -> Result<Vec<String>, mysql::Error> {
        let (mut results, mut cells) = (self.conn.query_iter(sql)?, Vec::new());
        while let Some(rows) = results.iter() {
            for row in rows {
                if let Some(Value::Bytes(bytes)) = row?.as_ref(0) {
                    cells.push(String::from_utf8_lossy(bytes).into_owned());
                }
            }
        }
        Ok(cells)
    }

    fn texts(&mut self, sql: &str) -> Result<Vec<String>, Error> {
        self.cells(sql).map_err(failure)
    }

    fn run(&mut self, sql: &str) -> Result<(), Error> {
        self.texts(sql).map(drop)
    }

    /// Does the work while no other installer does.
    fn in_turn(
        &mut self,
        manifest: Manifest<'_>,
        work: impl FnOnce(&mut Self) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.run(&manifest.acquire())?;
        let outcome = self.settle().and_then(|()| work(self));
        outcome.and(self.run(&manifest.release()))
    }

    /// Waits for the branches that are prepared now. Their writes are yet to appear, and no table lock stops them.
    fn settle(&mut self) -> Result<(), Error> {
        let (mut open, deadline) = (self.prepared()?, Instant::now() + SETTLING);
        while !open.is_empty() {
            if Instant::now() > deadline {
                return Err(Error::Database(
                    "a coordinator has left transactions in doubt; run `tenet recover` first"
                        .to_owned(),
                ));
            }
            std::thread::sleep(SETTLING / 100);
            let still = self.prepared()?;
            open.retain(|branch| still.contains(branch));
        }
        Ok(())
    }

    fn prepared(&mut self) -> Result<Vec<Branch>, Error> {
        let mut replies = link::replies(&mut self.conn, xa::RECOVER).map_err(failure)?;
        Ok(xa::branches(
            &replies.pop().unwrap_or_default(),
            &self.database,
        ))
    }

    fn has(&mut self, manifest: Manifest<'_>) -> Result<bool, Error> {
        match self.cells(&manifest.record()) {
            Err(mysql::Error::MySqlError(error)) if error.code == NO_SUCH_TABLE => Ok(false),
            outcome => outcome.map(|_| true).map_err(failure),
        }
    }

    /// Removes what a failed installation made, and answers with its error.
    fn undo(&mut self, manifest: Manifest<'_>, error: Error) -> Error {
        let undone = self
            .run("UNLOCK TABLES")
            .and_then(|()| match self.has(manifest) {
                Ok(true) => self.run(&manifest.cleanup()),
                // A manifest that cannot be read cannot have been written.
                _ => Ok(()),
            });
        match undone {
            Ok(()) => error,
            Err(cause) => Error::Database(format!(
                "{error}\nsome of the new objects remain ({cause}); `install` or `uninstall` will remove them"
            )),
        }
    }
}

impl Reader for Session {
    fn query(&mut self, sql: &str, each: &mut EachRow<'_>) -> Result<(), Error> {
        for row in self.conn.query_iter(sql).map_err(failure)? {
            let values = row.map_err(failure)?.unwrap_raw();
            let cells = values.iter().map(|value| match value {
                Some(Value::Bytes(bytes)) => str::from_utf8(bytes).map(Some),
                _ => Ok(None),
            });
            each(
                &cells
                    .collect::<Result<Vec<_>, _>>()
                    .map_err(Error::database)?,
            )?;
        }
        let warnings: Vec<(String, u16, String)> =
            self.conn.query("SHOW WARNINGS").map_err(failure)?;
        match warnings
            .into_iter()
            .find(|(_, code, _)| INEXACT.contains(code))
        {
            Some((_, _, warning)) => Err(Error::Inexact(warning)),
            None => Ok(()),
        }
    }
}

impl Connection for Session {
    fn backend(&self) -> &'static dyn Backend {
        &MariaDb
    }

    fn catalog(&mut self) -> Result<Catalog, Error> {
        self.catalog_with(&[])
    }

    fn catalog_with(&mut self, schemas: &[String]) -> Result<Catalog, Error> {
        catalog::read(&mut self.conn, &self.database, schemas)
    }

    fn definitions(&mut self) -> Result<Vec<String>, Error> {
        catalog::definitions(&mut self.conn)
    }

    fn snapshot(&mut self, work: &mut Work<'_>) -> Result<(), Error> {
        self.run("START TRANSACTION READ ONLY, WITH CONSISTENT SNAPSHOT")?;
        let outcome = work(self);
        outcome.and(self.run("ROLLBACK"))
    }

    fn installed(&mut self, name: &str) -> Result<Option<Vec<String>>, Error> {
        let manifest = Manifest::new(name);
        self.has(manifest)?
            .then(|| self.texts(&manifest.rules()))
            .transpose()
    }

    fn terms(&mut self, name: &str) -> Result<Option<Terms>, Error> {
        match self.cells(&Manifest::new(name).terms()) {
            Err(mysql::Error::MySqlError(error))
                if matches!(error.code, NO_SUCH_TABLE | NO_SUCH_COLUMN) =>
            {
                Ok(None)
            }
            cells => Ok(Terms::parse(&cells.map_err(failure)?.concat())),
        }
    }

    fn install(&mut self, target: &Target<'_>, validate: &mut Work<'_>) -> Result<(), Error> {
        let (installation, manifest) = (Installation::new(target)?, Manifest::new(target.name));
        self.in_turn(manifest, |session| {
            let mut steps = installation.preflight.iter().chain(&installation.preparation);
            let prepared = steps.try_for_each(|statement| session.run(statement));
            prepared
                .and_then(|()| session.settle())
                .and_then(|()| session.snapshot(validate))
                .and_then(|()| session.run(&manifest.commit()))
                .map_err(|error| session.undo(manifest, error))?;
            session.run(&manifest.cleanup()).map_err(|cause| {
                Error::Database(format!(
                    "the rules are installed, but some earlier triggers remain ({cause}); install again to remove them"
                ))
            })
        })
    }

    fn verify(&mut self, target: &Target<'_>) -> Result<Vec<String>, Error> {
        let manifest = Manifest::new(target.name);
        let mut faults = self.texts(&manifest.faults())?;
        let Some(record) = Record::parse(&self.texts(&manifest.record())?.concat()) else {
            faults.push(
                "the installation is unfinished, or another release of Tenet made it".to_owned(),
            );
            return Ok(faults);
        };
        let mut target = *target;
        target.allow_existing = record.allow_existing;
        let wanted = Installation::new(&target)?;
        if wanted.record != record {
            faults
                .push("the triggers are outdated: the spec or the tables have changed".to_owned());
        }
        match wanted
            .preflight
            .map(|statement| self.cells(&statement))
            .transpose()
        {
            Err(mysql::Error::MySqlError(error)) if error.code == SIGNALLED => {
                faults.push(error.message)
            }
            outcome => drop(outcome.map_err(failure)?),
        }
        Ok(faults)
    }

    fn uninstall(&mut self, name: &str) -> Result<(), Error> {
        let manifest = Manifest::new(name);
        let statements = manifest.uninstall();
        self.in_turn(manifest, |session| {
            statements.iter().try_for_each(|sql| session.run(sql))
        })
    }
}
