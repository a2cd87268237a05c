//! How a trigger reads a cell, and which cells it cannot read.

use tenet_runtime::plan::Type;

use super::decimal;
use crate::sqlite::syntax;

/// The value of a cell that [`is_readable`]. An index can be made of the same expression.
pub fn read(cell: &str, ty: Type) -> String {
    match ty {
        Type::Int | Type::Bool | Type::Date => cell.to_owned(),
        Type::Text => syntax::bare_text(cell),
        Type::Uuid => format!("lower({cell})"),
        Type::Float => format!("CAST({cell} AS REAL)"),
        Type::Decimal => decimal::read(cell),
        // SQLite's own parser keeps only milliseconds, so the fraction is read apart.
        Type::Timestamp => format!(
            "(CASE substr({cell}, 20, 1) WHEN '.' \
             THEN unixepoch(substr({cell}, 1, 19) || ltrim(substr({cell}, 21), '0123456789')) * 1000000 \
             + (CAST(round(substr({cell}, 20, 8) * 1e7) AS INT) + 5) / 10 \
             ELSE unixepoch({cell}) * 1000000 END)"
        ),
    }
}

/// Whether a cell that is not null holds exactly one value of the type. Null where it does not.
pub fn is_readable(cell: &str, ty: Type) -> String {
    let is_text = format!("typeof({cell}) = 'text' AND instr(CAST({cell} AS BLOB), x'00') = 0");
    match ty {
        Type::Int => format!("typeof({cell}) = 'integer'"),
        Type::Bool => format!("typeof({cell}) = 'integer' AND {cell} IN (0, 1)"),
        Type::Float => {
            format!("typeof({cell}) IN ('integer', 'real') AND abs({cell} + 0.0) < 9e999")
        }
        Type::Text => is_text,
        Type::Uuid => syntax::is_plain_uuid(cell),
        Type::Decimal => decimal::is_readable(cell),
        Type::Date => is_date(&syntax::bare_text(cell)),
        Type::Timestamp => format!(
            "{is_text} AND {} AND (length({cell}) = 10 OR substr({cell}, 11, 1) IN ('T', ' ') \
             AND substr({cell}, 12, 2) BETWEEN '00' AND '23' AND substr({cell}, 12) NOT GLOB '*[^-+:.0-9Z]*' \
             AND {cell} || 'Z' NOT GLOB '*.[^0-9]*' AND {cell} NOT GLOB '*.*.*') AND {} IS NOT NULL",
            is_date(&format!("substr({cell}, 1, 10)")),
            read(cell, ty)
        ),
    }
}

/// What [`is_readable`] asks for, in words.
pub fn expectation(ty: Type) -> &'static str {
    match ty {
        Type::Int => "an integer",
        Type::Bool => "0 or 1",
        Type::Float => "a finite number",
        Type::Text => "text with no NUL character",
        Type::Uuid => "a uuid as text with hyphens, all in one case",
        Type::Decimal => "a decimal of at most 15 digits and 14 places; round() a computed one",
        Type::Date => "a date such as 2024-01-31",
        Type::Timestamp => {
            "a timestamp such as 2024-01-31 09:30:00 or 2024-01-31T09:30:00.25+01:00"
        }
    }
}

/// The date of a Julian day. SQLite 3.40 takes the year 300 for a leap year when it prints one.
pub fn date_of(day: &str) -> String {
    format!("replace(date({day}), '0300-02-29', '0300-03-01')")
}

fn is_date(text: &str) -> String {
    format!(
        "{text} >= '0001' AND {text} = {}",
        date_of(&format!("julianday({text})"))
    )
}
