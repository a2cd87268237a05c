//! MariaDB, over its own protocol.

mod catalog;
mod options;

use mysql::prelude::Queryable;
use mysql::{Conn, Value};
use tenet_sql::mariadb::{Installation, Manifest, MariaDb, Record, session};
use tenet_sql::{Backend, Catalog, Target};

use super::{Access, Address, Connection, EachRow, LOCK_TIMEOUT, Reader, Work};
use crate::Error;

const OLDEST_VERSION: [u32; 2] = [10, 11];

const NO_SUCH_TABLE: u16 = 1146;
const LOCK_WAIT_TIMEOUT: u16 = 1205;
const SIGNALLED: u16 = 1644;
const OUT_OF_RANGE: u16 = 1690;

/// The warnings that mean a value was clipped or a result cut short.
const INEXACT: [u16; 5] = [1264, 1265, 1301, 1916, 1931];

struct Session {
    conn: Conn,
    database: String,
}

pub(super) fn connect(address: &Address, access: Access) -> Result<Box<dyn Connection>, Error> {
    let mut session = Session {
        conn: options::open(address)?,
        database: String::new(),
    };
    let version = session.texts("SELECT VERSION()")?.concat();
    let numbers = version
        .split('.')
        .map_while(|part| part.parse::<u32>().ok());
    if !version.contains("MariaDB") || numbers.lt(OLDEST_VERSION) {
        let [major, minor] = OLDEST_VERSION;
        return Err(Error::Database(format!(
            "the server's version is {version}, and Tenet needs MariaDB {major}.{minor} or later"
        )));
    }
    session.run(&format!(
        "{}, sql_quote_show_create = 1, completion_type = 0, lock_wait_timeout = {}",
        self::session(),
        LOCK_TIMEOUT.as_secs()
    ))?;
    session.run(match access {
        Access::Read => "SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY",
        Access::Write => "SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ",
    })?;
    session.database = session.texts("SELECT DATABASE()")?.concat();
    Ok(Box::new(session))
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
        let outcome = work(self);
        outcome.and(self.run(&manifest.release()))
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
        let mut tables = catalog::tables(&mut self.conn, &self.database, false)?;
        for schema in schemas.iter().filter(|schema| **schema != self.database) {
            tables.extend(catalog::tables(&mut self.conn, schema, true)?);
        }
        tables.sort_by(|a, b| a.name.cmp(&b.name));
        tables.dedup_by(|a, b| a.name == b.name);
        Ok(Catalog { tables })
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

    fn install(&mut self, target: &Target<'_>, validate: &mut Work<'_>) -> Result<(), Error> {
        let (installation, manifest) = (Installation::new(target)?, Manifest::new(target.name));
        self.in_turn(manifest, |session| {
            let mut steps = installation.preflight.iter().chain(&installation.preparation);
            let prepared = steps.try_for_each(|statement| session.run(statement));
            prepared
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
