//! The things that an installation adds to a schema.

use crate::query::all;

/// A table, an index, a trigger or a view.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Object {
    /// Its type, as `sqlite_schema` has it.
    pub kind: &'static str,
    /// Its name, which needs no quotes.
    pub name: String,
    /// The statement that creates it, as `sqlite_schema` keeps it.
    pub sql: String,
    /// A query for the rows that a table starts with, and as many of which it must keep.
    pub rows: Option<String>,
    /// Whether an upgrade leaves it as it is.
    pub(crate) is_kept: bool,
    pub(crate) comment: Option<String>,
}

impl Object {
    pub(crate) fn new(kind: &'static str, name: &str, definition: &str) -> Object {
        Object {
            kind,
            name: name.to_owned(),
            sql: format!("CREATE {} {name} {definition}", kind.to_ascii_uppercase()),
            rows: None,
            is_kept: false,
            comment: None,
        }
    }

    pub(crate) fn kept(self) -> Object {
        Object {
            is_kept: true,
            ..self
        }
    }

    pub(crate) fn with_comment(self, comment: &str) -> Object {
        Object {
            comment: Some(comment.to_owned()),
            ..self
        }
    }

    /// The statement that creates it unless it is there.
    pub(crate) fn if_missing(&self) -> String {
        let kind = self.kind.to_ascii_uppercase();
        self.sql
            .replacen(&kind, &format!("{kind} IF NOT EXISTS"), 1)
    }

    /// Whether an upgrade drops it by name. An index goes with its table.
    pub(crate) fn is_replaced(&self) -> bool {
        self.kind != "index" && !self.is_kept
    }

    pub(crate) fn table(name: &str, columns: &str) -> Object {
        Object::new("table", name, &format!("({columns})"))
    }

    pub(crate) fn index(name: &str, table: &str, columns: &str) -> Object {
        Object::new("index", name, &format!("ON {table} ({columns})"))
    }

    pub(crate) fn trigger(
        name: &str,
        timing: &str,
        when: &[String],
        statements: &[String],
    ) -> Object {
        let when = match when {
            [] => String::new(),
            _ => format!("\nWHEN {}", all(when)),
        };
        let body = statements.join(";\n  ");
        Object::new(
            "trigger",
            name,
            &format!("{timing}{when}\nBEGIN\n  {body};\nEND"),
        )
    }
}
