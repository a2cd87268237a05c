//! What the coordinator asks of a database while transactions run.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use tenet_runtime::Plan;
use tenet_runtime::plan::{LockMode, RelationId, SiteId, Type, Write};
use tenet_sql::catalog::Column;
use tenet_sql::{Backend, Catalog, Term, Terms};

use super::Address;
use crate::request::{Answer, Isolation, Step};

/// What a [`Session`] is opened with.
#[derive(Clone, Debug)]
pub(crate) struct Setup {
    pub plan: Arc<Plan>,
    /// The name of the installation.
    pub name: String,
    /// One site of a server, or every SQLite site, since files can only commit together on one connection.
    pub sites: Vec<(SiteId, Address)>,
    /// How long a statement waits for a lock.
    pub lock_timeout: Duration,
    /// How long a statement may run, and a server may stay silent beyond that.
    pub statement_timeout: Duration,
    /// After how long a server ends a transaction whose coordinator has gone quiet.
    pub idle_timeout: Duration,
}

/// Why a session failed, divided by what to do about it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    /// A wait timed out, or the database broke a deadlock or a conflict. Another try may succeed.
    Busy(String),
    /// The connection is gone, so whether its last statement took effect is unknown.
    Lost(String),
    /// A constraint or trigger of the database refused a write.
    Integrity(String),
    /// Anything else. Another try would fail too.
    Failed(String),
}

/// One try at a transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Attempt {
    /// Random, and the same for all sites that were installed together.
    pub cluster: u64,
    /// Random.
    pub number: u64,
    /// Whether it is the commit of SQLite files that decides it, and not the home's prepare.
    pub files_decide: bool,
}

/// The part of an attempt that runs at one site. Its text names a prepared transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Branch {
    pub attempt: Attempt,
    pub site: SiteId,
}

/// What a site knows of how it was installed.
#[derive(Clone, Debug)]
pub(crate) struct Description {
    /// The real tables, named as this session must name them.
    pub catalog: Catalog,
    pub terms: Terms,
}

/// A value for one of the coordinator's own statements: its type, and what `Value::parse` reads, or null.
/// A decimal may have any number of digits.
pub(crate) type Argument = (Type, Option<String>);

/// A row of a result, in which each column was `Dialect::output` of something.
pub(crate) type Cells = Vec<Option<String>>;

/// A row of the table of decisions.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Claim<'a> {
    /// [`Attempt::number`]. No two rows share it.
    pub attempt: u64,
    /// The client's id, of at most 200 bytes, compared exactly. No two rows share one.
    pub id: Option<&'a str>,
    /// At most 64 ASCII characters that sum up the request.
    pub digest: &'a str,
}

/// What the writes of a transaction came to at one site.
#[derive(Clone, Debug)]
pub(crate) struct Captured {
    /// Every row that came or went, with a cell for each declared column. An update is one of each.
    pub rows: Vec<(RelationId, Write, Cells)>,
    pub own_rules: OwnRules,
}

/// What a site's triggers made of the rules that they enforce.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum OwnRules {
    /// They hold, and their locks are taken.
    Kept,
    /// The triggers found this. The transaction can still be read, and must be rolled back.
    Broken(String),
    /// Their locks are taken, and the coordinator must judge them.
    Unjudged,
}

/// A lock on one key of one denial.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ConstraintLock {
    /// The denial's position among all those of the plan.
    pub denial: u32,
    /// A hash of the key.
    pub key: u64,
    pub mode: LockMode,
}

/// What became of an attempt, as a table of decisions shows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fate {
    /// Its row is there.
    Committed,
    /// A transaction that is running or prepared holds its row, or may.
    Open,
    /// Nothing holds its row, so an attempt that has made its claim can commit no more.
    Dead,
}

/// A connection that runs the coordinator's transactions, one at a time.
///
/// Outside a transaction each statement commits alone. No method waits longer than the [`Setup`] allows.
pub(crate) trait Session: Send {
    /// Its kind of database.
    fn backend(&self) -> &'static dyn Backend;

    /// Whether it has [`prepare`](Self::prepare). SQLite has not.
    fn can_prepare(&self) -> bool;

    /// Reads a site's tables and its record, or `None` if nothing is installed.
    fn describe(&mut self, site: SiteId) -> Result<Option<Description>, Fault>;

    /// How a query names its argument at this position, from 0, as `Term::sql` must be. It may stand several times.
    fn parameter(&self, position: usize, ty: Type) -> String;

    /// The same, as a value to store in a real column.
    fn stored_parameter(&self, position: usize, ty: Type, column: &Column) -> String;

    /// The quoted name of a site's table of entries: `name` is text and its key, `value` is text, and `tally` is a
    /// 64-bit integer. None is null. Both texts compare exactly, and a name has at most 250 bytes.
    fn entries(&self, site: SiteId) -> String;

    /// Runs one of the coordinator's queries. It takes no locks, and sees what is committed by now along with the
    /// open transaction's writes, unless that is [`Isolation::Serializable`]. Texts that recur are prepared once.
    fn query(&mut self, sql: &str, arguments: &[Argument]) -> Result<Vec<Cells>, Fault>;

    /// The same for each list of arguments, in one exchange where the database allows that.
    fn query_each(&mut self, sql: &str, calls: &[Vec<Argument>]) -> Result<Vec<Vec<Cells>>, Fault> {
        calls.iter().map(|it| self.query(sql, it)).collect()
    }

    /// Fails if the connection is gone, and tells the server that it is in use.
    fn ping(&mut self) -> Result<(), Fault> {
        let one = self.backend().dialect().output(&Term::new("1", Type::Int));
        self.query(&format!("SELECT {one}"), &[]).map(drop)
    }

    /// Runs one of the coordinator's writes, and says how many rows it matched.
    fn write(&mut self, sql: &str, arguments: &[Argument]) -> Result<u64, Fault>;

    /// Runs a client's statement in the open transaction. Parameters are `$1`, `$2`, … on every database.
    fn execute(&mut self, step: &Step) -> Result<Answer, Fault>;

    /// Plans a client's statement in the open transaction, without running it.
    fn explain(&mut self, step: &Step) -> Result<(), Fault> {
        let sql = format!("EXPLAIN {}", step.sql);
        self.execute(&Step::new(step.site, sql, step.parameters.clone()))
            .map(drop)
    }

    /// Starts a branch, in which the guards stand aside and writes are captured. It fails if the site's
    /// [`Terms::stamp`] is not this one.
    ///
    /// SQLite takes the file's write lock, and may be called again to add another file.
    fn begin(&mut self, branch: Branch, stamp: &str, isolation: Isolation) -> Result<(), Fault>;

    /// Adds a row to a site's decisions, in the open transaction. If a committed row has the id, it adds none and
    /// answers with that row's digest. It waits for a transaction that holds the id.
    fn claim(&mut self, site: SiteId, claim: Claim<'_>) -> Result<Option<String>, Fault>;

    /// The digest of the committed decision with this id. Only files are asked, since a server's claim says as much.
    fn digest_of(&mut self, _site: SiteId, _id: &str) -> Result<Option<String>, Fault> {
        Ok(None)
    }

    /// The first SQLite file in which the open transaction has changed a row.
    fn changed_file(&self) -> Option<SiteId> {
        None
    }

    /// The same as [`claim`](Self::claim) for a row with no id, if the next call is [`lock`](Self::lock). The row
    /// need not be there until that returns, which saves a round trip.
    fn claim_before_lock(&mut self, site: SiteId, claim: Claim<'_>) -> Result<(), Fault> {
        self.claim(site, claim).map(drop)
    }

    /// Says that there is at most one more write or step before [`capture`](Self::capture). Both may then be sent at
    /// once, and the first may fail for the second.
    fn expect_capture(&mut self) {}

    /// Ends the client's writes at a site: runs whatever was deferred, and hands over what was captured. No
    /// captured table can change after it.
    fn capture(&mut self, site: SiteId) -> Result<Captured, Fault>;

    /// Takes locks, which come sorted. They last until the branch ends, also through a crash once it is prepared.
    fn lock(&mut self, locks: &[ConstraintLock]) -> Result<(), Fault>;

    /// Prepares the open branch. Only `Ok` means that it is prepared, and only [`Fault::Lost`] that it may be.
    fn prepare(&mut self) -> Result<(), Fault>;

    /// Commits the open branch, prepared or not. One that was prepared and is gone counts as done.
    fn commit(&mut self) -> Result<(), Fault>;

    /// Rolls back the open branch, prepared or not, if there is one.
    fn roll_back(&mut self) -> Result<(), Fault>;

    /// The prepared branches in this database whose names are Tenet's.
    fn prepared(&mut self) -> Result<Vec<Branch>, Fault>;

    /// Commits or rolls back a branch that another connection prepared. `Ok` means that it is prepared no longer.
    fn resolve(&mut self, branch: Branch, commit: bool) -> Result<(), Fault>;

    /// Looks for an attempt among a site's decisions, waiting a tenth of a second at most. It leaves no row.
    fn fate(&mut self, site: SiteId, attempt: u64) -> Result<Fate, Fault>;

    /// The same for a client's id.
    fn fate_of_id(&mut self, site: SiteId, id: &str) -> Result<Fate, Fault>;

    /// Deletes a site's decisions that are older than this by the database's clock, and says how many there were.
    fn prune(&mut self, site: SiteId, age: Duration) -> Result<u64, Fault>;

    /// Takes a lock that one session has at a time, until it closes or its process dies. It does not wait.
    fn try_lead(&mut self, site: SiteId) -> Result<bool, Fault>;
}

const BRANCH_PREFIX: &str = "tenet1";

impl fmt::Display for Branch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Attempt {
            cluster,
            number,
            files_decide,
        } = self.attempt;
        let decider = if files_decide { 'f' } else { 'h' };
        let site = self.site.0;
        write!(
            f,
            "{BRANCH_PREFIX}.{cluster:016x}.{number:016x}.{decider}.{site}"
        )
    }
}

impl Branch {
    /// Reads what `Display` wrote.
    pub fn parse(name: &str) -> Option<Branch> {
        let parts: Vec<&str> = name.split('.').collect();
        let [BRANCH_PREFIX, cluster, number, decider @ ("f" | "h"), site] = parts[..] else {
            return None;
        };
        let attempt = Attempt {
            cluster: u64::from_str_radix(cluster, 16).ok()?,
            number: u64::from_str_radix(number, 16).ok()?,
            files_decide: decider == "f",
        };
        let site = SiteId(site.parse().ok()?);
        Some(Branch { attempt, site })
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Fault::Busy(text) | Fault::Lost(text) | Fault::Integrity(text) | Fault::Failed(text)) =
            self;
        f.write_str(text)
    }
}
