//! `lower` and `upper` for all of Unicode. SQLite's own know only ASCII.

use tenet_runtime::text::{lower, upper};

use super::steps;
use crate::sqlite::syntax::text;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Case {
    Lower,
    Upper,
}

impl Case {
    pub fn name(self) -> &'static str {
        match self {
            Case::Lower => "lower",
            Case::Upper => "upper",
        }
    }

    /// Text in this case. `table` holds the rows of [`Case::letters`].
    pub fn apply(self, value: &str, table: &str) -> String {
        let letter = "substr(s, i, 1)";
        let by_letter = format!(
            "(WITH RECURSIVE tenet_part(i, done) AS (SELECT 1, '' UNION ALL SELECT i + 1, \
             done || coalesce((SELECT mapped FROM {table} WHERE letter = {letter}), {letter}) \
             FROM tenet_part WHERE i <= length(s)) SELECT done FROM tenet_part WHERE i > length(s))"
        );
        steps(&[
            format!("SELECT {value} AS s"),
            format!(
                "SELECT CASE WHEN {} THEN {by_letter} ELSE {}(s) END",
                is_wide("s"),
                self.name()
            ),
        ])
    }

    /// What an index can hold of a cell: its value in this case if SQLite can work that out, or else its length.
    pub fn index_key(self, cell: &str) -> String {
        format!(
            "(CASE WHEN {} THEN length({cell}) ELSE {}({cell}) END)",
            is_wide(cell),
            self.name()
        )
    }

    /// A query for each letter that changes, with what it becomes.
    pub fn letters(self) -> String {
        /// No letter past the first two planes has a case.
        const LAST: char = '\u{1ffff}';
        let all = String::from_iter('\0'..=LAST);
        let mapped = match self {
            Case::Lower => lower(&all),
            Case::Upper => upper(&all),
        };
        let pairs = all.chars().zip(mapped.chars());
        let (from, to): (String, String) = pairs.filter(|(from, to)| from != to).unzip();
        format!(
            "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {}) \
             SELECT substr({}, i, 1), substr({}, i, 1) FROM n",
            from.chars().count(),
            text(&from),
            text(&to)
        )
    }
}

fn is_wide(text: &str) -> String {
    format!("length({text}) < length(CAST({text} AS BLOB))")
}
