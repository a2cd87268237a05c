//! The two small files that coordinators keep beside a database, for what others must see while it is locked.
//!
//! Neither matters once the coordinators have stopped. The database itself cannot serve: closing a handle on it would
//! drop SQLite's locks.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::Write;
use std::path::{Path, PathBuf};

use crate::site::session::Fault;

const LEAD: &str = "lead";
const WRITER: &str = "writer";

/// How the note in the writer's file starts, with the version of its form.
const NOTE: &str = "tenet1 ";

/// Those of one installation.
pub(super) struct Companions<'a> {
    pub database: &'a Path,
    pub name: &'a str,
}

impl Companions<'_> {
    /// A lock that one handle has at a time, until it is closed.
    pub fn try_lead(&self) -> Result<Option<File>, Fault> {
        let file = self.open(LEAD)?;
        match file.try_lock() {
            Ok(()) => Ok(Some(file)),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(self.failure(LEAD, &error)),
        }
    }

    /// Says which attempt has just taken the database's write lock.
    pub fn note_writer(&self, attempt: u64) -> Result<(), Fault> {
        let note = format!("{NOTE}{attempt:016x}");
        let written = self.open(WRITER)?.write_all(note.as_bytes());
        written.map_err(|error| self.failure(WRITER, &error))
    }

    /// The last attempt to have taken it, if that is known. All earlier ones have ended.
    pub fn last_writer(&self) -> Option<u64> {
        let note = fs::read_to_string(self.path(WRITER)).ok()?;
        u64::from_str_radix(note.strip_prefix(NOTE)?, 16).ok()
    }

    /// Removes those that are there.
    pub fn remove(&self) {
        for job in [LEAD, WRITER] {
            let _ = fs::remove_file(self.path(job));
        }
    }

    fn path(&self, job: &str) -> PathBuf {
        let mut path = self.database.as_os_str().to_owned();
        path.push(format!("-tenet-{}-{job}", self.name));
        path.into()
    }

    fn open(&self, job: &str) -> Result<File, Fault> {
        let (path, mut options) = (self.path(job), OpenOptions::new());
        let opened = options.write(true).open(&path).or_else(|_| {
            let file = options.create(true).open(&path)?;
            // Whoever may write the database may use it, where its maker can arrange that.
            let _ =
                fs::metadata(self.database).and_then(|own| file.set_permissions(own.permissions()));
            Ok(file)
        });
        opened.map_err(|error| self.failure(job, &error))
    }

    fn failure(&self, job: &str, error: &std::io::Error) -> Fault {
        Fault::Failed(format!("cannot use {}: {error}", self.path(job).display()))
    }
}
