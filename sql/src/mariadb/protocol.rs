//! The tables that coordinators use, and their statements.

use std::collections::BTreeSet;
use std::time::Duration;

use tenet_runtime::Plan;
use tenet_runtime::plan::LockMode;

use super::manifest::{Manifest, OwnTable, Place};
use super::{capture, locks, text};
use crate::catalog::TableName;
use crate::query::list;

pub(super) const DECISIONS: &str = "(attempt BIGINT UNSIGNED PRIMARY KEY, id VARBINARY(200) UNIQUE, \
     digest VARBINARY(64) NOT NULL, decided DATETIME(6) NOT NULL, INDEX (decided)) ENGINE = InnoDB";

pub(super) const ENTRIES: &str = "(name VARCHAR(250) PRIMARY KEY, value LONGTEXT NOT NULL DEFAULT '', \
     tally BIGINT NOT NULL DEFAULT 0) ENGINE = InnoDB ROW_FORMAT = DYNAMIC \
     CHARACTER SET utf8mb4 COLLATE utf8mb4_nopad_bin";

/// Where a coordinator's connection keeps the secret.
const SECRET: &str = "@tenet_secret";

/// Makes a `DELETE` use its key. On a small table it might scan, and wait for other transactions' rows.
const BY_KEY: &str = "SET STATEMENT sql_safe_updates = 1 FOR";

/// Coordinators number their denials from here, apart from those of the triggers.
const FIRST_DENIAL: u64 = 1 << 31;

/// As many sessions as this can share a lock without waiting.
const STRIPES: u32 = 16;

/// How many rows one statement locks or prunes.
const BATCH: usize = 1000;

/// The statements about decisions and entries, which are the same for every version of an installation.
#[derive(Clone, Copy, Debug)]
pub struct Ledger<'a> {
    manifest: Manifest<'a>,
}

/// The statements that speak to the triggers and locks of one version of an installation.
#[derive(Clone, Debug)]
pub struct Protocol {
    name: String,
    variable: String,
    schema: Option<String>,
}

impl<'a> Ledger<'a> {
    /// Those of the installation with this [`Target::name`](crate::Target::name).
    pub fn new(name: &'a str) -> Self {
        let manifest = Manifest::new(name);
        Ledger { manifest }
    }

    /// The quoted name of the table of entries.
    pub fn entries(&self) -> String {
        format!("`{}`", self.manifest.own(OwnTable::Entries))
    }

    fn decisions(&self) -> String {
        self.manifest.own(OwnTable::Decisions)
    }

    /// Adds a decision, or fails on a duplicate key.
    pub fn claim(&self, attempt: u64, id: Option<&str>, digest: &str) -> String {
        format!(
            "INSERT INTO {} (attempt, id, digest, decided) VALUES ({attempt}, {}, {}, UTC_TIMESTAMP(6))",
            self.decisions(),
            id.map_or("NULL".to_owned(), text),
            text(digest)
        )
    }

    /// A query for the digest of an attempt's decision. It fails at once if a transaction holds that row.
    pub fn probe_attempt(&self, attempt: u64) -> String {
        self.probe(&format!("attempt = {attempt}"))
    }

    /// The same for a client's id.
    pub fn probe_id(&self, id: &str) -> String {
        self.probe(&format!("id = {}", text(id)))
    }

    fn probe(&self, condition: &str) -> String {
        let table = self.decisions();
        format!("SELECT digest FROM {table} WHERE {condition} LOCK IN SHARE MODE NOWAIT")
    }

    /// A query for some of the attempts that were decided longer ago than this.
    pub fn expired(&self, age: Duration) -> String {
        format!(
            "SELECT attempt FROM {} WHERE decided < UTC_TIMESTAMP(6) - INTERVAL {} MICROSECOND LIMIT {BATCH}",
            self.decisions(),
            age.as_micros().min(1 << 55)
        )
    }

    /// Deletes the decisions of some attempts.
    pub fn forget(&self, attempts: &[u64]) -> String {
        let table = self.decisions();
        format!(
            "{BY_KEY} DELETE FROM {table} WHERE attempt IN ({})",
            list(attempts)
        )
    }

    /// A query that gives 1 if the session has the lead, or can take it.
    pub fn lead(&self) -> String {
        let name = self.manifest.named_lock(" lead");
        format!("SELECT IF(IS_USED_LOCK({name}) <=> CONNECTION_ID(), 1, GET_LOCK({name}, 0))")
    }

    /// A query that gives a session its stripe: one that no other has, if there is one.
    pub fn stripe(&self) -> String {
        let tries = (0..STRIPES).map(|stripe| {
            let name = self.manifest.named_lock(&format!(" stripe {stripe}"));
            format!(" WHEN GET_LOCK({name}, 0) THEN {stripe}")
        });
        format!(
            "SELECT CASE{} ELSE CONNECTION_ID() % {STRIPES} END",
            String::from_iter(tries)
        )
    }
}

impl Protocol {
    /// Those of the version with this fingerprint, whose door lies in this database or else the connection's.
    pub fn new(name: &str, fingerprint: &str, schema: Option<&str>) -> Self {
        Protocol {
            name: name.to_owned(),
            variable: capture::variable(name, fingerprint),
            schema: schema.map(str::to_owned),
        }
    }

    fn place(&self, table: OwnTable) -> Place {
        let (schema, name) = (self.schema.clone(), Manifest::new(&self.name).own(table));
        Place {
            name: TableName { schema, name },
        }
    }

    /// A query that fetches the secret into the session, and gives its checksum if it could.
    pub fn learn_secret(&self) -> String {
        let secret = capture::secret(&self.name, &self.place(OwnTable::Changes));
        format!("SELECT CRC32({SECRET} := {secret})")
    }

    /// Statements after which writes are captured. The last two give the secret's checksum, and the position at which
    /// the captured rows will start.
    pub fn start_capture(&self) -> String {
        format!(
            "SET {} = {SECRET}; SELECT CRC32({SECRET}); SELECT UUID_SHORT()",
            self.variable
        )
    }

    /// The statement after which every write to a captured table fails.
    pub fn stop_capture(&self) -> String {
        format!("SET {} = ''", self.variable)
    }

    /// Statements that remove the captured rows, and give each as its relation, whether it is new, and its cells.
    ///
    /// Two rows with no relation go in first, as fences. A scan locks the row beyond its end, and at `SERIALIZABLE`
    /// the gap before its start, and those could be another transaction's.
    pub fn drain(&self, start: u64) -> String {
        let (table, pass) = (self.place(OwnTable::Changes).sql(), &self.variable);
        let own = format!("{BY_KEY} DELETE FROM {table} WHERE connection = CONNECTION_ID()");
        format!(
            "SET @tenet_end = UUID_SHORT(); \
             INSERT INTO {table} PARTITION (p0) (connection, position, pass, cells) \
             VALUES (CONNECTION_ID(), {start}, {pass}, ''), (CONNECTION_ID(), @tenet_end, {pass}, ''); \
             {own} AND position >= {start} AND position < @tenet_end RETURNING relation, is_new, cells; \
             {own} AND position = @tenet_end"
        )
    }

    /// Statements that take constraint locks, each given as a denial's position in the plan, a hashed key and a mode.
    ///
    /// All sessions take their rows in one order. `stripe` is the session's, from [`Ledger::stripe`].
    pub fn lock(
        &self,
        plan: &Plan,
        wanted: impl IntoIterator<Item = (u32, u64, LockMode)>,
        stripe: u32,
    ) -> Vec<String> {
        let denials = plan.constraints.iter().flat_map(|rule| &rule.denials);
        let striped: Vec<bool> = denials.map(|it| locks::is_striped(plan, it)).collect();
        let mut rows = BTreeSet::new();
        for (denial, key, mode) in wanted {
            let stripes = match (striped.get(denial as usize), mode) {
                (Some(false), _) => 0..1,
                (_, LockMode::Shared) => stripe..stripe + 1,
                (_, LockMode::Exclusive) => 0..STRIPES,
            };
            // An odd divisor lets every bit of the key count.
            let bucket = key % u64::from(locks::BUCKETS - 1);
            rows.extend(stripes.map(|stripe| (FIRST_DENIAL + u64::from(denial), bucket, stripe)));
        }
        let rows = rows
            .iter()
            .map(|(denial, bucket, stripe)| format!("({denial}, {bucket}, {stripe})"));
        let table = self.place(OwnTable::Locks).sql();
        let batches = Vec::from_iter(rows);
        let batches = batches.chunks(BATCH);
        batches.map(|rows| locks::take(&table, rows)).collect()
    }
}
