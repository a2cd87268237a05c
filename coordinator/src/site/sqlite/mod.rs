//! SQLite files.

mod catalog;
mod companions;
mod definition;
mod functions;
mod number;
mod scratch;
mod session;
mod verify;

use std::borrow::Cow;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::types::ValueRef;
use rusqlite::{OpenFlags, TransactionBehavior};
use tenet_sql::sqlite::{Names, Sqlite, identifier};
use tenet_sql::{Backend, Catalog, Target, Terms};

use self::companions::Companions;
use super::{Access, Address, Connection, EachRow, LOCK_TIMEOUT, Reader, Work};
use crate::Error;
pub(crate) use scratch::Scratch;
pub(crate) use session::open;

struct File(rusqlite::Connection);

struct Queries<'a>(&'a rusqlite::Connection);

/// Opens `sqlite:PATH`, which must exist.
pub(super) fn connect(address: &Address, access: Access) -> Result<Box<dyn Connection>, Error> {
    let connection = open_file(&existing_file(address)?, access, LOCK_TIMEOUT)?;
    Ok(Box::new(File(connection)))
}

fn open_file(path: &Path, access: Access, wait: Duration) -> Result<rusqlite::Connection, Error> {
    let flags = match access {
        Access::Read => OpenFlags::SQLITE_OPEN_READ_ONLY,
        Access::Write => OpenFlags::SQLITE_OPEN_READ_WRITE,
    };
    let connection =
        rusqlite::Connection::open_with_flags(path, flags | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
    connection.busy_timeout(wait.min(LOCK_TIMEOUT))?;
    // The file's own views and triggers get no more rights than they need.
    connection.execute_batch("PRAGMA trusted_schema = OFF; PRAGMA foreign_keys = OFF; SELECT count(*) FROM sqlite_schema")?;
    let encoding: String = connection.query_row("PRAGMA encoding", [], |row| row.get(0))?;
    if encoding != "UTF-8" {
        return Err(Error::Invalid(format!(
            "its text is in {encoding}, which does not sort by code point; copy it to UTF-8 with the shell's `.dump`"
        )));
    }
    functions::register(&connection)?;
    Ok(connection)
}

/// An absolute path, so that SQLite cannot take it for `:memory:` or a URI with options.
fn existing_file(address: &Address) -> Result<PathBuf, Error> {
    match address.file().unwrap_or(Path::new("")).canonicalize() {
        Ok(path) if path.is_file() => Ok(path),
        Ok(_) => Err(Error::Database("it is not a file".to_owned())),
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => {
            Err(Error::Database("there is no such file".to_owned()))
        }
        Err(error) => Err(Error::database(error)),
    }
}

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Error {
        if error.to_string().contains(functions::OVERFLOW) {
            return Error::Inexact(error.to_string());
        }
        Error::Database(match error {
            rusqlite::Error::SqlInputError { msg, .. } => msg,
            other => other.to_string().trim_start_matches("tenet: ").to_owned(),
        })
    }
}

impl Connection for File {
    fn backend(&self) -> &'static dyn Backend {
        &Sqlite
    }

    fn catalog(&mut self) -> Result<Catalog, Error> {
        catalog::read(&*self.0.transaction()?)
    }

    fn definitions(&mut self) -> Result<Vec<String>, Error> {
        let sql = format!(
            "SELECT sql FROM sqlite_schema WHERE sql NOT NULL AND {} ORDER BY type <> 'table', rowid",
            catalog::is_users()
        );
        rows(&self.0, &sql, [], |row| row.get(0))
    }

    fn snapshot(&mut self, work: &mut Work<'_>) -> Result<(), Error> {
        work(&mut Queries(&*self.0.transaction()?))
    }

    fn installed(&mut self, name: &str) -> Result<Option<Vec<String>>, Error> {
        let transaction = self.0.transaction()?;
        if entries(&transaction, &Names(name).replaces())?.is_empty() {
            return Ok(None);
        }
        let record = verify::record(&transaction, Names(name))?.into_iter();
        Ok(Some(
            record
                .filter(|(property, _)| property == "rule")
                .map(|(_, rule)| rule)
                .collect(),
        ))
    }

    fn terms(&mut self, name: &str) -> Result<Option<Terms>, Error> {
        verify::terms(&*self.0.transaction()?, Names(name))
    }

    fn install(&mut self, target: &Target<'_>, validate: &mut Work<'_>) -> Result<(), Error> {
        let script = Sqlite.script(target)?;
        let transaction = self
            .0
            .transaction_with_behavior(TransactionBehavior::Immediate)?;
        drop_all(&transaction, &Names(target.name).replaces())?;
        // The audit is quicker with the indexes, and they go again if it fails.
        for index in script.indexes.iter().filter(|_| target.create_indexes) {
            transaction.execute_batch(&index.replacen("INDEX", "INDEX IF NOT EXISTS", 1))?;
        }
        // Its temporary tables must not outlive it.
        transaction.execute_batch("SAVEPOINT tenet_audit")?;
        validate(&mut Queries(&transaction))?;
        transaction.execute_batch("ROLLBACK TO tenet_audit; RELEASE tenet_audit")?;
        let hazards = verify::dangling_references(&transaction)?;
        if !hazards.is_empty() {
            return Err(Error::Refused(hazards));
        }
        transaction.execute_batch(&script.text)?;
        Ok(transaction.commit()?)
    }

    fn verify(&mut self, target: &Target<'_>) -> Result<Vec<String>, Error> {
        verify::differences(&*self.0.transaction()?, target)
    }

    fn uninstall(&mut self, name: &str) -> Result<(), Error> {
        let transaction = self
            .0
            .transaction_with_behavior(TransactionBehavior::Immediate)?;
        drop_all(&transaction, &Names(name).owns())?;
        transaction.commit()?;
        if let Some(database) = self.0.path().map(Path::new) {
            Companions { database, name }.remove();
        }
        Ok(())
    }
}

impl Reader for Queries<'_> {
    fn query(&mut self, sql: &str, each: &mut EachRow<'_>) -> Result<(), Error> {
        let mut statement = self.0.prepare(sql)?;
        let width = statement.column_count();
        let mut rows = statement.query([])?;
        while let Some(row) = rows.next()? {
            let cells = (0..width).map(|position| row.get_ref(position).map(as_text));
            let cells = cells.collect::<Result<Vec<_>, _>>()?;
            each(&cells.iter().map(Option::as_deref).collect::<Vec<_>>())?;
        }
        Ok(())
    }
}

fn as_text(cell: ValueRef<'_>) -> Option<Cow<'_, str>> {
    match cell {
        ValueRef::Null => None,
        ValueRef::Integer(int) => Some(int.to_string().into()),
        ValueRef::Real(float) => Some(format!("{float:?}").into()),
        ValueRef::Text(bytes) | ValueRef::Blob(bytes) => Some(String::from_utf8_lossy(bytes)),
    }
}

/// A row of `sqlite_schema`.
struct Entry {
    kind: String,
    name: String,
    table: String,
    sql: String,
}

/// The entries of the schema that meet a condition, oldest first.
fn entries(connection: &rusqlite::Connection, condition: &str) -> Result<Vec<Entry>, Error> {
    let sql = format!(
        "SELECT type, name, tbl_name, coalesce(sql, '') FROM sqlite_schema WHERE {condition} ORDER BY rowid"
    );
    rows(connection, &sql, [], |row| {
        Ok(Entry {
            kind: row.get(0)?,
            name: row.get(1)?,
            table: row.get(2)?,
            sql: row.get(3)?,
        })
    })
}

fn rows<T>(
    connection: &rusqlite::Connection,
    sql: &str,
    parameters: impl rusqlite::Params,
    read: impl FnMut(&rusqlite::Row<'_>) -> rusqlite::Result<T>,
) -> Result<Vec<T>, Error> {
    Ok(connection
        .prepare(sql)?
        .query_map(parameters, read)?
        .collect::<Result<_, _>>()?)
}

fn drop_all(connection: &rusqlite::Connection, condition: &str) -> Result<(), Error> {
    for Entry { kind, name, .. } in entries(connection, condition)?.iter().rev() {
        connection.execute_batch(&format!("DROP {kind} IF EXISTS {}", identifier(name)))?;
    }
    Ok(())
}
