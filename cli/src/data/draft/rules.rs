//! The keys and references that a state suggests.
//!
//! Much holds by chance in a few rows, so a rule needs the columns' names on its side too.

use foldhash::HashSet;
use tenet_runtime::plan::{Column, Type};
use tenet_runtime::{Engine, Value};

use super::Outline;
use crate::names::{alike, snake_case};

/// The last words of names of columns that identify something.
const IDENTIFIERS: [&str; 9] = [
    "id", "nr", "no", "num", "number", "code", "key", "sku", "uuid",
];

/// The last words of names of columns that tell apart the rows with one identifier.
const ORDINALS: [&str; 9] = [
    "sequence", "seq", "position", "line", "index", "version", "date", "day", "time",
];

/// How many columns are tried as parts of a key.
const KEY_CANDIDATES: usize = 6;

/// A column whose values are those of another relation's key of one column.
pub struct Reference {
    pub from: usize,
    pub column: usize,
    pub to: usize,
    /// How many rows have a value that is not.
    pub dangling: u64,
}

fn last_word(name: &str) -> String {
    let name = snake_case(name);
    name.rsplit('_').next().unwrap_or_default().to_owned()
}

pub fn is_identifier(name: &str) -> bool {
    IDENTIFIERS.contains(&&*last_word(name))
}

/// Gives the outlines their keys, and finds the references between them.
pub fn find(outlines: &mut [Outline], engine: &Engine) -> Vec<Reference> {
    for outline in outlines.iter_mut() {
        outline.key = key(outline, engine).unwrap_or_default();
    }
    let mut references: Vec<Reference> = Vec::new();
    for (to, target) in outlines.iter().enumerate() {
        let [key] = target.key[..] else { continue };
        let keys: HashSet<String> = tuples(target, &[key], engine).flatten().collect();
        for (from, source) in outlines.iter().enumerate() {
            for (column, candidate) in source.columns.iter().enumerate() {
                let is_own_key = source.key == [column];
                if candidate.ty != target.columns[key].ty
                    || (is_own_key && (from == to || !names(candidate, target)))
                {
                    continue;
                }
                let values = || tuples(source, &[column], engine).flatten();
                let dangling = if names(candidate, target) || shares_name(candidate, target) {
                    let dangling = values().filter(|it| !keys.contains(it)).count();
                    (dangling * 2 < values().count()).then_some(dangling as u64)
                } else {
                    // Small numbers are among any ids, but words are not by chance.
                    let is_key =
                        |it: String| it.contains(char::is_alphabetic) && keys.contains(&it);
                    let is_copy =
                        || from == to && values().eq(tuples(target, &[key], engine).flatten());
                    (values().all(is_key) && values().next().is_some() && !is_copy()).then_some(0)
                };
                references.extend(dangling.map(|dangling| Reference {
                    from,
                    column,
                    to,
                    dangling,
                }));
            }
        }
    }
    references.sort_by_key(|it| (it.from, it.column, it.dangling));
    references.dedup_by_key(|it| (it.from, it.column));
    references
}

/// Whether a column is named after a relation, as `customer`, `customer_id` and `billing_customer_nr` are.
fn names(column: &Column, relation: &Outline) -> bool {
    let name = snake_case(&column.name);
    let subject = match name.rsplit_once('_') {
        Some((subject, _)) if is_identifier(&name) => subject,
        _ => &name,
    };
    let mut endings = subject.match_indices('_').map(|(at, _)| &subject[at + 1..]);
    let is_it = |word: &str| {
        let plural = word.strip_suffix('y').map(|stem| format!("{stem}ies"));
        let forms = ["", "s", "es"].map(|ending| format!("{word}{ending}"));
        forms
            .iter()
            .chain(&plural)
            .any(|it| alike(it, &relation.name))
    };
    is_it(subject) || endings.any(is_it)
}

/// Whether a column has the name of a relation's key, and that is more than `id`.
fn shares_name(column: &Column, relation: &Outline) -> bool {
    let key = snake_case(&relation.columns[relation.key[0]].name);
    key.contains('_') && format!("_{}", snake_case(&column.name)).ends_with(&format!("_{key}"))
}

/// The likeliest one, two or three columns whose values no two rows share.
fn key(outline: &Outline, engine: &Engine) -> Option<Vec<usize>> {
    let columns = &outline.columns;
    let can_be_part = |place: &usize| {
        let Column { ty, nullable, .. } = columns[*place];
        !nullable && !matches!(ty, Type::Decimal | Type::Float | Type::Bool)
    };
    let is_own = |place: &usize| {
        let column = &columns[*place];
        let is_bare = IDENTIFIERS.iter().any(|it| alike(it, &column.name));
        is_bare || (is_identifier(&column.name) && names(column, outline))
    };
    let is_part = |place: &usize| {
        let name = &columns[*place].name;
        *place == 0 || is_identifier(name) || ORDINALS.contains(&&*last_word(name))
    };
    let usable = || (0..columns.len()).filter(can_be_part);
    let mut parts: Vec<_> = usable().filter(is_part).take(KEY_CANDIDATES).collect();
    // A position in a list is the likelier key than what stands there.
    parts.sort_by_key(|&it| it != 0 && !ORDINALS[..6].contains(&&*last_word(&columns[it].name)));

    let singles = usable()
        .filter(is_own)
        .chain(usable().filter(|it| *it == 0));
    let mut candidates: Vec<_> = singles.map(|place| vec![place]).collect();
    if let [first, others @ ..] = &parts[..] {
        candidates.extend(others.iter().map(|second| vec![*first, *second]));
        for (index, second) in others.iter().enumerate() {
            let thirds = others[index + 1..].iter();
            candidates.extend(thirds.map(|third| vec![*first, *second, *third]));
        }
    }
    tuples(outline, &[], engine).next()?;
    candidates.into_iter().find(|candidate| {
        let mut seen = HashSet::default();
        tuples(outline, candidate, engine).all(|tuple| seen.insert(tuple))
    })
}

/// Some columns of each row, as a text that is the same exactly where they are. None where one is null.
fn tuples<'e>(
    outline: &Outline,
    columns: &[usize],
    engine: &'e Engine,
) -> impl Iterator<Item = Option<String>> + use<'e> {
    let (id, columns) = (
        engine.plan().relation_named(&outline.name),
        columns.to_vec(),
    );
    let rows = id.into_iter().flat_map(|id| engine.rows(id));
    rows.map(move |row| {
        let part = |&column: &usize| match row.values().nth(column)? {
            Value::Null => None,
            value => {
                let text = value.to_string();
                Some(format!("{} {text}", text.len()))
            }
        };
        columns.iter().map(part).collect()
    })
}
