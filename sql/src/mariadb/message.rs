//! The error that a client gets.

use tenet_runtime::Plan;
use tenet_runtime::plan::{ColumnId, Constraint, Type};

use super::{MariaDb, text};
use crate::query::{Shown, list};
use crate::{Dialect, Term};

/// The SQLSTATE of a broken rule.
pub(super) const VIOLATED: &str = "23514";

/// The SQLSTATE of a write that only a coordinator may make.
pub(super) const GUARDED: &str = "42501";

/// The server cuts a message at 511 bytes, even within a character.
const LONGEST_BYTES: usize = 500;

/// Limits on the parts, so that a long one leaves room for those after it.
const LONGEST_MESSAGE: usize = 200;
const LONGEST_VALUE: usize = 60;

/// More columns than this would not fit anyway.
const MOST_COLUMNS: usize = 12;

/// The text that names a broken rule, with its message and the rows that break it.
pub(super) fn violation(plan: &Plan, constraint: &Constraint, shown: &Shown) -> String {
    let mut words = format!("`{}` is violated", constraint.name);
    if let Some(message) = &constraint.message {
        words = format!("{words}: {}", shortened(message, LONGEST_MESSAGE));
    }
    let (mut parts, mut separator) = (Vec::new(), " (");
    let mut show = |words: &mut String, value: &Term| {
        parts.extend([text(&std::mem::take(words)), printed(value)]);
    };
    for (variable, relation, row) in &shown.rows {
        let declared = plan.relation(*relation);
        let separator = std::mem::replace(&mut separator, "; ");
        words += &format!("{separator}{variable} = {}(", declared.name);
        let mut columns: Vec<ColumnId> = declared.column_ids().collect();
        let read = constraint
            .polarity
            .iter()
            .filter(|cell| cell.relation == *relation);
        let telling: Vec<_> = declared
            .key
            .iter()
            .chain(read.map(|cell| &cell.columns))
            .flatten()
            .collect();
        columns.sort_by_key(|id| !telling.contains(&id));
        for (position, id) in columns.into_iter().take(MOST_COLUMNS).enumerate() {
            let comma = if position == 0 { "" } else { ", " };
            words += &format!("{comma}{}: ", declared.column(id).name);
            show(&mut words, &row[id.index()]);
        }
        words.push(')');
    }
    for (label, value) in &shown.values {
        let separator = std::mem::replace(&mut separator, "; ");
        words += &format!("{separator}{} is ", shortened(label, LONGEST_VALUE));
        show(&mut words, value);
    }
    if !parts.is_empty() {
        words.push(')');
    }
    parts.push(text(&words));
    format!("CONCAT({})", list(parts))
}

/// Statements that fail the client's statement with the message in a variable.
pub(super) fn signal(state: &str, variable: &str, rule: &str) -> [String; 2] {
    [
        format!(
            "WHILE LENGTH({variable}) > {LONGEST_BYTES} DO SET {variable} = \
             CONCAT(LEFT({variable}, LEAST(CHAR_LENGTH({variable}), {LONGEST_BYTES}) - 4), '...'); END WHILE;"
        ),
        format!(
            "SIGNAL SQLSTATE '{state}' SET MESSAGE_TEXT = {variable}, CONSTRAINT_NAME = {};",
            text(&rule.chars().take(64).collect::<String>())
        ),
    ]
}

fn printed(value: &Term) -> String {
    let output = MariaDb.output(value);
    let output = match value.ty {
        Type::Text => format!(
            "CONCAT('''', REGEXP_REPLACE(REPLACE(LEFT({output}, {LONGEST_VALUE}), '''', ''''''), '[[:cntrl:]]', '?'), '''')"
        ),
        _ => format!("CONVERT({output} USING utf8mb4)"),
    };
    format!("COALESCE({output}, 'null')")
}

fn shortened(words: &str, longest: usize) -> String {
    let mut short = String::new();
    for c in words.chars() {
        if short.len() >= longest {
            return short + "...";
        }
        match c.is_control() {
            true => short.extend(c.escape_debug()),
            false => short.push(c),
        }
    }
    short
}
