//! Lock rows, which make transactions that could break a rule together take turns.
//!
//! A lock is taken by really changing its row: no other kind outlives `XA PREPARE` and a restart. Keys are
//! hashed into buckets, which bounds the table. Where many writers share a key, as a parent's children do,
//! its bucket has stripes: a sharer changes one, and an exclusive holder all.

use tenet_runtime::Plan;
use tenet_runtime::plan::{ColumnId, Denial, Expr, Lock, LockMode, RelationId, Type};

use super::MariaDb;
use super::triggers::{Event, row_name};
use crate::query::{Renderer, all, list};
use crate::{Target, Term, Unsupported};

pub(super) const BUCKETS: u32 = 1 << 16;
const STRIPES: u32 = 8;

pub(super) const DEFINITION: &str = "(denial INT UNSIGNED NOT NULL, bucket SMALLINT UNSIGNED NOT NULL, \
     stripe TINYINT UNSIGNED NOT NULL, turn BIGINT UNSIGNED NOT NULL DEFAULT 0, \
     PRIMARY KEY (denial, bucket, stripe)) ENGINE = InnoDB";

/// One lock that a written row may call for.
#[derive(PartialEq, Eq, Hash)]
pub(super) struct Taking {
    /// An update calls for it only if it changes one of these.
    pub columns: Vec<ColumnId>,
    /// The row's bucket, or null if it takes no lock.
    pub bucket: String,
    /// True unless the key may yet be filled in by `AUTO_INCREMENT`.
    pub is_settled: String,
    stripes: Vec<String>,
}

impl Taking {
    /// The statement that takes it, given the variable that holds the bucket.
    pub fn statement(&self, table: &str, denial: usize, bucket: &str) -> String {
        let rows = self
            .stripes
            .iter()
            .map(|stripe| format!("({denial}, {bucket}, {stripe})"));
        take(table, &Vec::from_iter(rows)) + ";"
    }
}

/// The statement that changes lock rows, in the order given.
pub(super) fn take(table: &str, rows: &[String]) -> String {
    format!(
        "INSERT INTO {table} (denial, bucket, stripe) VALUES {} ON DUPLICATE KEY UPDATE turn = turn + 1",
        list(rows)
    )
}

pub(super) fn takings(
    target: &Target<'_>,
    denial: &Denial,
    relation: RelationId,
    event: Event,
) -> Result<Vec<Taking>, Unsupported> {
    let renderer = Renderer::new(target.plan, &MariaDb, target.catalog);
    let is_striped = is_striped(target.plan, denial);
    let mut takings = Vec::new();
    for lock in &denial.locks {
        if lock.relation != relation || !event.writes().contains(&lock.write) {
            continue;
        }
        let row = renderer.stored_row(relation, row_name(lock.write))?;
        let key = renderer.over_row(relation, &row, &lock.key)?;
        let hash = match key.is_empty() {
            true => "0".to_owned(),
            false => format!(
                "CRC32(CONCAT({})) % {BUCKETS}",
                list(key.iter().map(spelled))
            ),
        };
        let bucket = match renderer.over_row(relation, &row, &lock.filter)? {
            filter if filter.is_empty() => hash,
            filter => format!("IF({}, {hash}, NULL)", all(filter)),
        };
        let counters = key
            .iter()
            .filter(|part| part.ty == Type::Int && part.stored.is_some());
        takings.push(Taking {
            columns: lock.columns.to_vec(),
            bucket,
            is_settled: all(counters.map(|part| format!("({part} <> 0)"))),
            stripes: match lock.mode {
                _ if !is_striped => vec!["0".to_owned()],
                LockMode::Shared => vec![format!("CONNECTION_ID() % {STRIPES}")],
                LockMode::Exclusive => (0..STRIPES).map(|stripe| stripe.to_string()).collect(),
            },
        });
    }
    Ok(takings)
}

pub(super) fn is_striped(plan: &Plan, denial: &Denial) -> bool {
    denial.locks.iter().any(|lock| is_crowded(plan, lock))
}

/// Whether a lock is shared, and by more than the one row that has its key.
fn is_crowded(plan: &Plan, lock: &Lock) -> bool {
    let is_in_key = |id| {
        lock.key
            .iter()
            .any(|part| matches!(part, Expr::Column(_, column) if column == id))
    };
    let key = plan.relation(lock.relation).key.as_ref();
    lock.mode == LockMode::Shared && !key.is_some_and(|key| key.iter().all(is_in_key))
}

/// Text that is the same for equal values, whatever their columns' scale or precision.
fn spelled(part: &Term) -> String {
    match part.ty {
        Type::Decimal | Type::Float => format!("({part} + 0e0), '/'"),
        Type::Timestamp => format!("CAST({part} AS DATETIME(6)), '/'"),
        // `ZEROFILL` would pad it.
        Type::Int => format!("({part} + 0), '/'"),
        _ => format!("{part}, '/'"),
    }
}
