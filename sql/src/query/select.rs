//! Query blocks, and lists of SQL.

use std::fmt::Display;

/// The longest chain of `AND` or `OR` without parentheses. Databases limit the depth of an expression, and
/// count each link as a level.
const LONGEST_CHAIN: usize = 32;

/// A query block that has yet to be told what to select.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Select {
    /// The tables, each with its alias.
    pub from: Vec<String>,
    /// The conditions, all of which must be true.
    pub conditions: Vec<String>,
    pub(super) locking: String,
    pub(super) no_table: &'static str,
}

impl Select {
    /// The whole `SELECT`.
    pub fn sql(&self, columns: &str) -> String {
        self.sql_with(columns, "")
    }

    /// The whole `SELECT`, with clauses such as `GROUP BY` or `LIMIT`.
    pub fn sql_with(&self, columns: &str, clauses: &str) -> String {
        let (from, locking) = match self.from.as_slice() {
            [] => (self.no_table.to_owned(), ""),
            tables => (format!("FROM {}", list(tables)), self.locking.as_str()),
        };
        let filter = match self.conditions.len() {
            0 => String::new(),
            1..=LONGEST_CHAIN => format!("WHERE {}", self.conditions.join(" AND ")),
            _ => format!("WHERE {}", all(&self.conditions)),
        };
        let parts = ["SELECT", columns, &from, &filter, clauses, locking];
        let parts: Vec<&str> = parts.into_iter().filter(|part| !part.is_empty()).collect();
        parts.join(" ")
    }

    /// A subquery with one value.
    pub fn scalar(&self, value: &str) -> String {
        format!("({})", self.sql(value))
    }

    /// Whether it has a row.
    pub fn exists(&self) -> String {
        format!("(EXISTS ({}))", self.sql("1"))
    }

    /// Adds the tables and conditions of another block.
    pub fn join(&mut self, other: Select) {
        self.from.extend(other.from);
        self.conditions.extend(other.conditions);
    }
}

/// The name of the column at this position in a [`Source::Values`](super::Source::Values).
pub fn column(position: usize) -> String {
    format!("c{position}")
}

/// `a, b, …`
pub fn list(items: impl IntoIterator<Item = impl Display>) -> String {
    texts(items).join(", ")
}

/// `a AS c0, b AS c1, …`
pub fn named(items: impl IntoIterator<Item = impl Display>) -> String {
    let items = items.into_iter().enumerate();
    list(items.map(|(position, item)| format!("{item} AS {}", column(position))))
}

/// `(a AND b AND …)`, which is true of no conditions.
pub fn all(conditions: impl IntoIterator<Item = impl Display>) -> String {
    chain(&texts(conditions), " AND ", "(1 = 1)")
}

/// `(a OR b OR …)`, which is false of no conditions.
pub fn any(conditions: impl IntoIterator<Item = impl Display>) -> String {
    chain(&texts(conditions), " OR ", "(1 = 0)")
}

fn texts(items: impl IntoIterator<Item = impl Display>) -> Vec<String> {
    items.into_iter().map(|item| item.to_string()).collect()
}

fn chain(links: &[String], word: &str, empty: &str) -> String {
    match links {
        [] => empty.to_owned(),
        [only] => only.clone(),
        _ if links.len() <= LONGEST_CHAIN => format!("({})", links.join(word)),
        _ => {
            let parts = links.chunks(LONGEST_CHAIN);
            chain(
                &texts(parts.map(|part| chain(part, word, empty))),
                word,
                empty,
            )
        }
    }
}
