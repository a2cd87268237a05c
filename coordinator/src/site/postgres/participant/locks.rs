//! Constraint locks as advisory locks, which a prepared transaction keeps through a crash.
//!
//! The server has room for some thousands in all, and refuses new connections when that is full. So the holder of a
//! key also shares a lock on its denial, and a transaction with many keys takes that one alone.

use tenet_runtime::plan::LockMode;
use tenet_sql::fingerprint;
use tenet_sql::query::list;

use crate::site::session::ConstraintLock;

/// The most keys that one transaction locks: the server's default share for a connection.
const MOST_KEYS: usize = 64;

/// The statements that take these sorted locks, in order.
pub(super) fn statements(installation: &str, locks: &[ConstraintLock]) -> Vec<String> {
    let call = |(key, is_exclusive): &(i64, bool)| {
        let mode = if *is_exclusive { "" } else { "_shared" };
        format!("pg_catalog.pg_advisory_xact_lock{mode}({key})")
    };
    let select = |some: &[_]| format!("SELECT {}", list(some.iter().map(call)));
    let all = advisory_locks(installation, locks);
    all.chunks(MOST_KEYS).map(select).collect()
}

/// The advisory lock that stands for something of an installation's.
pub(super) fn advisory_key(installation: &str, what: &str) -> i64 {
    let hash = fingerprint(&format!("{installation} {what}"));
    u64::from_str_radix(&hash, 16).map_or(0, u64::cast_signed)
}

/// The advisory locks for these sorted locks, in the order to take them, each with whether it is exclusive.
fn advisory_locks(installation: &str, locks: &[ConstraintLock]) -> Vec<(i64, bool)> {
    let denials = locks.chunk_by(|a, b| a.denial == b.denial);
    // The exclusive lock on a key sorts after the shared one, and serves for both.
    let strongest = |locks: &[ConstraintLock]| -> Vec<ConstraintLock> {
        let keys = locks.chunk_by(|a, b| a.key == b.key);
        keys.filter_map(|same| same.last().copied()).collect()
    };
    let denials: Vec<Vec<ConstraintLock>> = denials.map(strongest).collect();
    let mut sizes: Vec<usize> = denials.iter().map(Vec::len).collect();
    sizes.sort_unstable();
    let mut total = 0;
    let too_many = sizes.into_iter().find(|size| {
        total += size;
        total > MOST_KEYS
    });

    let mut taken = Vec::new();
    for keys in &denials {
        let Some(denial) = keys.first().map(|lock| lock.denial) else {
            continue;
        };
        let is_whole = too_many.is_some_and(|size| keys.len() >= size);
        taken.push((advisory_key(installation, &denial.to_string()), is_whole));
        taken.extend(keys.iter().filter(|_| !is_whole).map(|lock| {
            let key = advisory_key(installation, &format!("{denial} {}", lock.key));
            (key, lock.mode == LockMode::Exclusive)
        }));
    }
    taken
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shared(denial: u32, keys: u64) -> impl Iterator<Item = ConstraintLock> {
        let mode = LockMode::Shared;
        (0..keys).map(move |key| ConstraintLock { denial, key, mode })
    }

    fn modes(locks: impl IntoIterator<Item = ConstraintLock>) -> Vec<bool> {
        let taken = advisory_locks("main", &Vec::from_iter(locks));
        taken.into_iter().map(|(_, mode)| mode).collect()
    }

    #[test]
    fn a_key_is_locked_once_in_its_strongest_mode() {
        let exclusive = ConstraintLock {
            denial: 0,
            key: 1,
            mode: LockMode::Exclusive,
        };
        assert_eq!(modes(shared(0, 2).chain([exclusive])), [false, false, true]);
    }

    #[test]
    fn only_the_denials_with_most_keys_are_locked_whole() {
        assert_eq!(modes(shared(0, 64)), [false; 65]);
        assert_eq!(
            modes(shared(0, 64).chain(shared(1, 1))),
            [true, false, false]
        );
    }
}
