//! The lock plan.
//!
//! Böttcher locks a whole constraint for every write that can break it. Two refinements are sound:
//!
//! - **Keys** (de Haan and Koppelaars, 2007). If equalities tie every row that a denial reads to one value,
//!   the denial is a separate one for each such value.
//! - **Modes.** Two inserts for the same leading variable never meet in one binding, so they can share a
//!   lock, as long as every other threat takes it exclusively.

use indexmap::IndexSet;
use tenet_runtime::plan::{Expr, Lock, LockMode, Locking, Relation, RelationKind, Version};

use super::exprs::{is_constant, is_of_row};
use super::reach::{Place, Reads, Threat, threats};
use super::views::Views;
use crate::print;

/// Following a key through views takes time exponential in its parts, so there it has few.
const KEY_PARTS_THROUGH_VIEWS: usize = 2;

pub(super) fn locks(
    denial: &Reads,
    relations: &[Relation],
    views: &Views,
) -> (Locking, Vec<Expr>, Vec<Lock>) {
    let is_view = |place: &Place| views.contains_key(&place.relation);
    let is_own_change = |place: &Place| place.version != Version::Current && !is_view(place);
    let is_one_row =
        matches!(denial.places.as_slice(), [only] if only.is_leading && !is_view(only));
    if is_one_row || denial.places.iter().all(is_own_change) {
        return (Locking::Unneeded, Vec::new(), Vec::new());
    }

    let (mut key, untied) = key_terms(denial, relations, views);
    if denial.places.iter().any(is_view) {
        key.truncate(KEY_PARTS_THROUGH_VIEWS);
    }
    let threats = threats(denial, &key, relations, views).unwrap_or_default();
    let sharer = sharer(denial, &threats, relations);
    let mut locks: Vec<Lock> = Vec::new();
    for threat in threats {
        let shares =
            is_own_change(&denial.places[threat.through]) || Some(threat.through) == sharer;
        let lock = Lock {
            relation: threat.place.relation,
            write: threat.write,
            columns: threat.columns.into(),
            filter: threat.place.filter.clone().into(),
            key: threat.key.into(),
            mode: if shares {
                LockMode::Shared
            } else {
                LockMode::Exclusive
            },
        };
        if !locks.iter().any(|other| covers(other, &lock)) {
            locks.retain(|other| !covers(&lock, other));
            locks.push(lock);
        }
    }
    let locking = if key.is_empty() {
        Locking::Whole(reason(denial, untied, relations).into())
    } else {
        Locking::Keyed
    };
    (locking, key, locks)
}

/// Whether every write that takes `narrow` also takes `wide`, on the same key and at least as strongly.
fn covers(wide: &Lock, narrow: &Lock) -> bool {
    wide.includes(narrow) && wide.mode >= narrow.mode
}

/// The terms of the first leading row to which all rows are tied, and a place that some term does not reach.
fn key_terms<'a>(
    denial: &'a Reads,
    relations: &[Relation],
    views: &'a Views,
) -> (Vec<Expr>, Option<&'a Place>) {
    let Some(first) = denial.places.first().filter(|place| place.is_leading) else {
        return (Vec::new(), None);
    };
    let classes = denial
        .places
        .iter()
        .flat_map(|place| &place.ties)
        // A part that equals a constant is the same in every key.
        .filter(|(class, _)| !class.iter().any(is_constant))
        .flat_map(|(class, _)| class);
    let mut candidates: IndexSet<Expr> = classes
        .filter(|term| is_of_row(term, first.variable))
        .cloned()
        .collect();
    if views.contains_key(&first.relation) {
        candidates.extend(
            relations[first.relation.index()]
                .column_ids()
                .map(|column| Expr::Column(first.variable, column)),
        );
    }
    let (mut key, mut untied) = (Vec::new(), None);
    for term in candidates {
        match threats(denial, std::slice::from_ref(&term), relations, views) {
            Ok(_) => key.push(term),
            Err(place) => untied = untied.or(Some(place)),
        }
    }
    (key, untied)
}

/// The leading place whose inserts share their lock: by preference one with many rows to a key.
///
/// A transition rule has none, since there the sharers are the rows of the transaction's own change.
fn sharer(denial: &Reads, threats: &[Threat<'_>], relations: &[Relation]) -> Option<usize> {
    if denial
        .places
        .iter()
        .any(|place| place.version != Version::Current)
    {
        return None;
    }
    let direct = threats.iter().filter(|threat| {
        threat.place.is_leading && std::ptr::eq(threat.place, &denial.places[threat.through])
    });
    let sharer = direct
        .min_by_key(|threat| relations[threat.place.relation.index()].is_keyed_by(&threat.key));
    sharer.map(|threat| threat.through)
}

fn reason(denial: &Reads, untied: Option<&Place>, relations: &[Relation]) -> String {
    let has_leading_row = denial.places.first().is_some_and(|place| place.is_leading);
    match untied.or(denial.places.get(1)).filter(|_| has_leading_row) {
        Some(place) if relations[place.relation.index()].kind == RelationKind::Item => {
            format!(
                "every row depends on the item `{}`",
                print::escaped(&relations[place.relation.index()].name)
            )
        }
        Some(place) => format!(
            "no equality ties `{} in {}` to a value that all its rows share",
            print::escaped(&place.name),
            print::escaped(&relations[place.relation.index()].name),
        ),
        None => "it is not about any one row, so all rows can matter to each other".to_owned(),
    }
}
