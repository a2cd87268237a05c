//! One file's table of the coordinator's commits.

use std::time::Duration;

use rusqlite::{OptionalExtension, ToSql, params};
use tenet_sql::sqlite::Names;

use super::link::{File, Link};
use crate::site::session::{Claim, Fate, Fault};

/// How long a question about a decision waits for the writers.
const GLANCE: Duration = Duration::from_millis(100);

const NOW: &str = "CAST(unixepoch('subsec') * 1000 AS INTEGER)";

pub struct Decisions<'a> {
    link: &'a Link,
    file: &'a File,
    names: Names<'a>,
    table: String,
}

impl<'a> Decisions<'a> {
    pub fn of(link: &'a Link, file: &'a File, names: Names<'a>) -> Self {
        let table = file.table(&names.decisions());
        Decisions {
            link,
            file,
            names,
            table,
        }
    }

    /// The caller has the file's write lock, so nobody else holds the id.
    pub fn claim(&self, claim: Claim<'_>) -> Result<Option<String>, Fault> {
        let earlier = self.digest("id", &claim.id)?;
        if earlier.is_none() {
            let sql = format!("INSERT INTO {} VALUES (?1, ?2, ?3, {NOW})", self.table);
            let row = params![claim.attempt.cast_signed(), claim.id, claim.digest];
            self.link.run(&sql, row)?;
        }
        Ok(earlier)
    }

    /// The lock may never be free: later transactions take it, and then wait for this attempt's locks at a server.
    pub fn fate(&self, attempt: u64) -> Result<Fate, Fault> {
        let last = self.file.companions(self.names).last_writer();
        let has_ended = last.is_some_and(|last| last != attempt);
        self.look_for("attempt", &attempt.cast_signed(), has_ended)
    }

    pub fn fate_of_id(&self, id: &str) -> Result<Fate, Fault> {
        self.look_for("id", &id, false)
    }

    pub fn digest_of(&self, id: &str) -> Result<Option<String>, Fault> {
        self.link.start();
        self.digest("id", &id)
    }

    /// Unless a row's writer is known to have ended, whoever has the write lock may be about to commit it.
    fn look_for(&self, column: &str, value: &dyn ToSql, has_ended: bool) -> Result<Fate, Fault> {
        let is_there = || self.digest(column, value).map(|digest| digest.is_some());
        self.link.start_waiting(GLANCE / 2);
        let found = is_there().and_then(|is_committed| {
            if is_committed || has_ended {
                return Ok(is_committed);
            }
            self.link.run("BEGIN", [])?;
            let locked = self.link.lock(self.file, self.names, GLANCE / 2);
            let found = locked.and_then(|()| is_there());
            self.link.roll_back()?;
            found
        });
        match found {
            Ok(true) => Ok(Fate::Committed),
            Ok(false) => Ok(Fate::Dead),
            Err(Fault::Busy(_)) => Ok(Fate::Open),
            Err(fault) => Err(fault),
        }
    }

    pub fn prune(&self, age: Duration) -> Result<u64, Fault> {
        let age = i64::try_from(age.as_millis()).unwrap_or(i64::MAX);
        let old = format!("FROM {} WHERE decided <= {NOW} - ?1", self.table);
        // Most times there is nothing to take the write lock for.
        let any = format!("SELECT 1 {old} LIMIT 1");
        if !self.link.start().prepare_cached(&any)?.exists([age])? {
            return Ok(0);
        }
        Ok(self.link.run(&format!("DELETE {old}"), [age])? as u64)
    }

    fn digest(&self, column: &str, value: &dyn ToSql) -> Result<Option<String>, Fault> {
        let sql = format!("SELECT digest FROM {} WHERE {column} = ?1", self.table);
        let mut statement = self.link.connection.prepare_cached(&sql)?;
        Ok(statement.query_row([value], |row| row.get(0)).optional()?)
    }
}
