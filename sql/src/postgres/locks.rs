//! Lock rows.
//!
//! A lock is an upsert of a row, since only a new version of a row stops a `REPEATABLE READ` transaction from
//! judging by its old snapshot. The rows must stay, so keys are hashed into a fixed number of slots. Where there
//! are shared locks a key has several slots, its stripes: a sharer takes one, and an exclusive holder all.

use tenet_runtime::Plan;
use tenet_runtime::plan::{Lock, LockMode};

use super::design::{Design, Duty, Method};
use super::dialect::cast;
use super::names::Names;
use super::text::Code;
use crate::Term;

const SLOTS: usize = 1 << 16;
const STRIPES: usize = 16;

/// A range of lock rows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Space {
    number: usize,
    is_striped: bool,
}

/// The space of each duty. Denials that lock the same expression of a row use one, so that one upsert serves all.
pub(super) fn spaces(plan: &Plan, duties: &[Duty<'_>]) -> Vec<Option<Space>> {
    let locks: Vec<&[Lock]> = duties.iter().map(locks_taken).collect();
    let sharers = |locks: &'_ [Lock]| -> Vec<Lock> {
        let shared = locks.iter().filter(|lock| lock.mode == LockMode::Shared);
        let several = shared.filter(|lock| !plan.relation(lock.relation).is_keyed_by(&lock.key));
        several.cloned().collect()
    };
    let unshared = locks.iter().filter(|locks| sharers(locks).is_empty());
    let taken_alone: Vec<&Lock> = unshared.copied().flatten().collect();
    let waits_anyway = |lock: &Lock| taken_alone.iter().any(|other| other.includes(lock));

    let mut spaces: Vec<Option<Space>> = Vec::new();
    for (number, own) in locks.iter().enumerate() {
        let is_striped = !sharers(own).iter().all(waits_anyway);
        let overlaps = |other: &Lock| own.iter().any(|lock| is_alike(lock, other));
        let mut earlier = spaces.iter().zip(&locks);
        let joined = earlier.find_map(|(space, others)| {
            space.filter(|space| !space.is_striped && !is_striped && others.iter().any(overlaps))
        });
        spaces.push((!own.is_empty()).then(|| joined.unwrap_or(Space { number, is_striped })));
    }
    spaces
}

/// With no exclusive lock, no shared one can conflict.
fn locks_taken<'a>(duty: &Duty<'a>) -> &'a [Lock] {
    let locks = &duty.denial.locks;
    let can_conflict = locks.iter().any(|lock| lock.mode == LockMode::Exclusive);
    match can_conflict && duty.method != Method::InReplicaRole {
        true => locks,
        false => &[],
    }
}

fn is_alike(a: &Lock, b: &Lock) -> bool {
    (a.relation, &a.key) == (b.relation, &b.key)
}

/// Whether another denial takes the same lock row, for these writes and more.
pub(super) fn is_redundant(design: &Design<'_>, duty: &Duty<'_>, lock: &Lock) -> bool {
    let unstriped = duty.space.filter(|space| !space.is_striped);
    let others = design
        .duties
        .iter()
        .filter(|other| unstriped.is_some() && other.space == unstriped);
    let mut locks = others.flat_map(|other| &other.denial.locks);
    locks.any(|other| other.includes(lock) && !lock.includes(other))
}

impl Space {
    /// The statement that notes a lock on a key.
    pub fn request(self, mode: LockMode, key: &[Term]) -> String {
        // Each part has the language's type, so that equal values of different columns hash alike.
        let hash = key.iter().fold("0".to_owned(), |seed, part| {
            format!(
                "hash_array_extended(ARRAY[{}], {seed})",
                cast(part, part.ty)
            )
        });
        let first = self.number * SLOTS;
        let slot = |mask: usize| format!("{first} + ({hash} & {mask})");
        match (self.is_striped, mode) {
            (false, _) => format!("slots := slots || ({});", slot(SLOTS - 1)),
            // Transactions that overlap have numbers that are close together, and so differ here.
            (true, LockMode::Shared) => format!(
                "slots := slots || ({} + CAST(CAST(NEW.id AS text) AS bigint) % {STRIPES});",
                slot(SLOTS - STRIPES)
            ),
            (true, LockMode::Exclusive) => {
                format!("stripes := stripes || ({});", slot(SLOTS - STRIPES))
            }
        }
    }
}

/// Takes the locks that were noted, in one order for all, so that commits cannot deadlock over them.
pub(super) fn acquire(design: &Design<'_>, names: &Names) -> Code {
    let mut code = Code::default();
    if design.duties.iter().all(|duty| duty.space.is_none()) {
        return code;
    }
    let upsert = |rows: &str| {
        let table = names.locks();
        Code::of([
            format!("INSERT INTO {table} (slot) {rows}"),
            "ON CONFLICT (slot) DO UPDATE SET taken = true;".to_owned(),
        ])
    };
    let every = format!(
        "SELECT unnest(slots) UNION SELECT s.first + generate_series(0, {}) \
         FROM (SELECT DISTINCT unnest(stripes) AS first) AS s ORDER BY 1",
        STRIPES - 1
    );
    let mut old_snapshot = Code::default();
    old_snapshot.when(
        "NOT EXISTS (SELECT FROM pg_class WHERE oid = TG_RELID)",
        Code::of([
            "RAISE serialization_failure USING HINT = 'Run the transaction again.',",
            "  MESSAGE = 'could not serialize access: the rules were installed after this transaction began';",
        ]),
    );
    let mut locking =
        Code::of(["-- Writes from before the installation left no lock rows to conflict with."]);
    locking.when(
        "current_setting('transaction_isolation') <> 'read committed'",
        old_snapshot,
    );
    locking.either(
        "stripes IS NULL AND slots[1] = ALL (slots)",
        upsert("VALUES (slots[1])"),
        upsert(&every),
    );
    code.when("slots IS NOT NULL OR stripes IS NOT NULL", locking);
    code
}
