//! Rust identifiers for a spec's names, which may hold anything.
//!
//! They are ASCII, because the lints against confusable letters can only be allowed for a whole crate.

use std::collections::HashSet;

use deunicode::deunicode_with_tofu;
use heck::{ToSnakeCase, ToUpperCamelCase};

const KEYWORDS: &str = "abstract as async await become box break const continue do dyn else enum \
    extern false final fn for gen if impl in let loop macro match mod move mut override priv pub ref \
    return static struct trait true try type typeof unsafe unsized use virtual where while yield";

/// The keywords that have no raw form.
const PATH_KEYWORDS: &str = "crate self super";

/// Generated names, and those of the prelude that a glob import of the module would hide.
const TAKEN_TYPES: &str = "Database Spec PLAN Self AsMut AsRef Box Clone Copy Default Drop Eq Err \
    Extend Fn FnMut FnOnce From Future Into IntoIterator Iterator None Ok Option Ord PartialEq \
    PartialOrd Result Send Sized Some String Sync ToOwned ToString TryFrom TryInto Vec";

fn is_in(words: &str, word: &str) -> bool {
    words.split(' ').any(|each| each == word)
}

pub(super) fn raw_if_keyword(name: &str) -> String {
    let prefix = if is_in(KEYWORDS, name) { "r#" } else { "" };
    format!("{prefix}{name}")
}

/// A distinct struct name for each relation.
pub(super) fn type_names(names: &[&str]) -> Vec<String> {
    distinct(names, "", |name| {
        let name = words(name, "relation").to_upper_camel_case();
        let suffix = if is_in(TAKEN_TYPES, &name) { "Row" } else { "" };
        name + suffix
    })
}

/// A distinct field name for each column. It may still be a keyword that has a raw form.
pub(super) fn field_names(names: &[&str]) -> Vec<String> {
    distinct(names, "_", |name| {
        let name = words(name, "column");
        let suffix = if is_in(PATH_KEYWORDS, &name) { "_" } else { "" };
        name + suffix
    })
}

/// The name in snake case, after `kind` unless it starts with a letter.
fn words(name: &str, kind: &str) -> String {
    let words = deunicode_with_tofu(name, " ").to_snake_case();
    match words.chars().next() {
        Some('a'..='z') => words,
        Some(_) => format!("{kind}_{words}"),
        None => kind.to_owned(),
    }
}

/// Numbers the identifiers that clash. A name that is already in snake case has the first claim.
fn distinct(names: &[&str], separator: &str, convert: impl Fn(&str) -> String) -> Vec<String> {
    let mut identifiers: Vec<String> = names.iter().map(|name| convert(name)).collect();
    let mut clashing: Vec<usize> = (0..names.len()).collect();
    clashing.sort_by_cached_key(|&i| words(names[i], "") != names[i]);
    let mut taken = HashSet::new();
    clashing.retain(|&i| !taken.insert(identifiers[i].clone()));
    for i in clashing {
        let stem = identifiers[i].trim_end_matches('_').to_owned();
        let mut number = 1;
        while !taken.insert(identifiers[i].clone()) {
            number += 1;
            identifiers[i] = format!("{stem}{separator}{number}");
        }
    }
    identifiers
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn plain_names_keep_their_identifiers() {
        assert_eq!(
            field_names(&[
                "ID",
                "id",
                "id_2",
                "Self",
                "self",
                "_",
                "1st",
                "Größe",
                "unitPrice"
            ]),
            [
                "id_3",
                "id",
                "id_2",
                "self_2",
                "self_",
                "column",
                "column_1st",
                "grosse",
                "unit_price"
            ]
        );
        assert_eq!(
            type_names(&[
                "ORDER",
                "order",
                "order line",
                "option",
                "database",
                "2024",
                "p_l_a_n"
            ]),
            [
                "Order2",
                "Order",
                "OrderLine",
                "OptionRow",
                "DatabaseRow",
                "Relation2024",
                "PLANRow"
            ]
        );
    }
}
