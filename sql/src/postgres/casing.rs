//! `lower` and `upper` as the language defines them, which no collation of PostgreSQL does on every system.

use std::sync::LazyLock;

use super::text::string;

/// No code point past this one has a case.
const LAST_CASED: char = '\u{1ffff}';

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Case {
    Lower,
    Upper,
}

impl Case {
    pub const BOTH: [Case; 2] = [Case::Lower, Case::Upper];

    pub fn name(self) -> &'static str {
        match self {
            Case::Lower => "lower",
            Case::Upper => "upper",
        }
    }

    fn map(self, c: char) -> char {
        match self {
            Case::Lower => c.to_lowercase().next(),
            Case::Upper => Some(c.to_uppercase())
                .filter(|mapped| mapped.len() == 1)
                .and_then(|mut mapped| mapped.next()),
        }
        .unwrap_or(c)
    }

    /// The last two arguments of a `translate` that changes case.
    fn table(self) -> String {
        let pairs = ('A'..=LAST_CASED).map(|c| (c, self.map(c)));
        let (from, to): (String, String) = pairs.filter(|(from, to)| from != to).unzip();
        format!("{}, {}", string(&from), string(&to))
    }

    /// An expression that maps the text with this name. ASCII takes the quick way.
    pub fn of(self, text: &str) -> String {
        static TABLES: LazyLock<[String; 2]> = LazyLock::new(|| Case::BOTH.map(Case::table));
        format!(
            "CASE WHEN pg_catalog.octet_length({text}) OPERATOR(pg_catalog.=) pg_catalog.length({text}) \
             THEN pg_catalog.{}({text} COLLATE pg_catalog.\"C\") ELSE pg_catalog.translate({text}, {}) END",
            self.name(),
            TABLES[self as usize]
        )
    }
}
