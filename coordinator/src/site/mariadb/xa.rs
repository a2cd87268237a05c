//! Prepared branches: their names, and finishing those of other connections.
//!
//! When a connection closes, the server offers its prepared branch to others a moment before InnoDB has let go of it.
//! An `XA COMMIT` in that moment succeeds and commits nothing, and the branch is not listed again until a restart. So
//! the owner of a branch holds a named lock, and nobody else touches the branch until that has been free for a while.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use tenet_sql::fingerprint;

use super::codes::BRANCH_GONE;
use super::link::{Link, Reply};
use crate::site::session::{Branch, Fault};

pub(super) const RECOVER: &str = "XA RECOVER";

/// How long a closing connection is given to get from its named locks to InnoDB. It does no I/O between them.
const GRACE: Duration = Duration::from_millis(500);

/// A branch's name on its server, which has one list of them for all its databases.
#[derive(Clone)]
pub(super) struct Xid {
    branch: Branch,
    qualifier: String,
}

/// When each prepared branch was first seen without its owner.
#[derive(Default)]
pub(super) struct Orphans(HashMap<Branch, Instant>);

impl Xid {
    pub fn new(branch: Branch, database: &str) -> Xid {
        let qualifier = fingerprint(database);
        Xid { branch, qualifier }
    }

    /// An `XA` statement about it, such as `START`.
    pub fn xa(&self, verb: &str) -> String {
        format!("XA {verb} '{}', '{}'", self.branch, self.qualifier)
    }

    /// The statement by which a connection shows that it owns the branch.
    pub fn own(&self) -> String {
        format!("DO GET_LOCK({}, 0)", self.lock())
    }

    pub fn disown(&self) -> String {
        format!("DO RELEASE_LOCK({})", self.lock())
    }

    fn lock(&self) -> String {
        format!("'{}.{}'", self.branch, self.qualifier)
    }
}

impl Orphans {
    /// Tenet's prepared branches in the database, with or without owners.
    pub fn survey(&mut self, link: &mut Link) -> Result<Vec<Branch>, Fault> {
        let prepared = branches(&link.one(RECOVER)?, &link.database);
        self.0.retain(|branch, _| prepared.contains(branch));
        for &branch in &prepared {
            let lock = Xid::new(branch, &link.database).lock();
            if link
                .one(&format!("SELECT IS_FREE_LOCK({lock})"))?
                .numbers()
                .eq([1])
            {
                self.0.entry(branch).or_insert_with(Instant::now);
            } else {
                self.0.remove(&branch);
            }
        }
        Ok(prepared)
    }

    pub fn resolve(&mut self, link: &mut Link, branch: Branch, commit: bool) -> Result<(), Fault> {
        let held = || Fault::Busy("the connection that prepared it is still open".to_owned());
        if !self.survey(link)?.contains(&branch) {
            return Ok(());
        }
        let since = self.0.get(&branch).ok_or_else(held)?;
        std::thread::sleep(GRACE.saturating_sub(since.elapsed()));
        let verb = if commit { "COMMIT" } else { "ROLLBACK" };
        match link.run(&Xid::new(branch, &link.database).xa(verb)) {
            Ok(_) => Ok(()),
            Err(failure) if !failure.is(&BRANCH_GONE) => Err(failure.fault),
            // The server says the same of a branch that is over and of one that another connection is finishing.
            Err(_) if self.survey(link)?.contains(&branch) => Err(held()),
            Err(_) => Ok(()),
        }
    }
}

/// Tenet's branches in a database, among those that [`RECOVER`] gave.
pub(super) fn branches(recovered: &Reply, database: &str) -> Vec<Branch> {
    let qualifier = fingerprint(database);
    let branch = |row: &Vec<Option<Vec<u8>>>| {
        let name = str::from_utf8(row.last()?.as_deref()?).ok()?;
        Branch::parse(name.strip_suffix(&qualifier)?)
    };
    recovered.rows.iter().filter_map(branch).collect()
}
