//! The forms that triggers and audits share.

use std::fmt::Write;

use tenet_runtime::Value;
use tenet_runtime::plan::{Comparison, Literal, Operator, Type};

use crate::catalog::{Column, TableName};
use crate::dialect::{Stored, Term, Unsupported, standard};
use crate::query::{Select, all};

/// A name, quoted.
pub fn identifier(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// A file has the one schema `main`, so any other dot is part of the name.
pub(super) fn table(table: &TableName) -> String {
    match table.schema.as_deref() {
        None | Some("main") => identifier(&table.name),
        Some(_) => identifier(&table.to_string()),
    }
}

/// Text as a constant. The shell would change line ends, so text with a control character goes as bytes.
pub(super) fn text(text: &str) -> String {
    if !text.contains(char::is_control) {
        return format!("'{}'", text.replace('\'', "''"));
    }
    let bytes = text.bytes().fold(String::new(), |mut hex, byte| {
        let _ = write!(hex, "{byte:02x}");
        hex
    });
    format!("CAST(x'{bytes}' AS TEXT)")
}

/// Text that fits on one line of a comment or a message.
pub(super) fn one_line(text: &str) -> String {
    text.replace(char::is_control, " ")
}

/// An expression that fails its statement. Only a trigger may hold it.
pub(super) fn abort(message: &str) -> String {
    format!(
        "RAISE(ABORT, {})",
        text(&one_line(&format!("tenet: {message}")))
    )
}

/// Any constant but a decimal. Dates and uuids are text, and timestamps count microseconds.
pub(super) fn literal(literal: &Literal) -> Result<String, Unsupported> {
    Ok(match (literal, literal.value()) {
        (Literal::Int(int) | Literal::Timestamp(int), _) if *int < 0 => format!("({int})"),
        (Literal::Int(int) | Literal::Timestamp(int), _) => int.to_string(),
        (_, Some(Value::Null)) => "NULL".to_owned(),
        (_, Some(Value::Bool(truth))) => u8::from(truth).to_string(),
        (_, Some(value)) => text(&value.to_string()),
        (_, None) => return Err(Unsupported("a constant is out of range".to_owned())),
    })
}

/// Text with neither the collation nor the affinity of its column: either would change comparisons.
pub(super) fn bare_text(column: &str) -> String {
    format!("(+{column} COLLATE BINARY)")
}

/// A condition that a uuid is spelled as [`find`] expects: with hyphens, and all in one case.
pub(super) fn is_plain_uuid(column: &str) -> String {
    let text = bare_text(column);
    format!(
        "(typeof({column}) = 'text' AND {text} GLOB '????????-????-????-????-????????????' \
         AND length(replace({text}, '-', '')) = 32 AND length(CAST({text} AS BLOB)) = 36 \
         AND ({text} NOT GLOB '*[^-0-9a-f]*' OR {text} NOT GLOB '*[^-0-9A-F]*'))"
    )
}

/// Whether a column is declared to hold uuids as bytes or as bare digits.
pub(super) fn holds_compact_uuids(stored: &Stored) -> bool {
    stored.column.as_ref().is_some_and(|column| {
        let declared = column.declared_type.to_ascii_uppercase();
        ["BLOB", "BINARY", "(32)"]
            .iter()
            .any(|sign| declared.contains(sign))
    })
}

/// Whether a column's affinity lets it keep values of this type.
pub(super) fn can_hold(column: &Column, ty: Type) -> bool {
    let declared = column.declared_type.to_ascii_uppercase();
    let has = |words: &[&str]| words.iter().any(|word| declared.contains(word));
    match ty {
        Type::Decimal => true,
        _ if has(&["INT"]) => ty.is_number() || ty == Type::Bool,
        _ if has(&["CHAR", "CLOB", "TEXT"]) => !ty.is_number() && ty != Type::Bool,
        _ if has(&["REAL", "FLOA", "DOUB"]) => ty == Type::Float,
        _ => true,
    }
}

/// Conditions on a real column that follow from its being `value`, and that an index on it can answer.
fn find(column: &Term, relation: &str, value: &Term) -> Vec<String> {
    let Some(stored) = &column.stored else {
        return Vec::new();
    };
    let bare = &stored.sql;
    let collation = stored
        .column
        .as_ref()
        .and_then(|column| column.collation.as_deref());
    let is_untyped = stored
        .column
        .as_ref()
        .is_some_and(|column| column.declared_type.is_empty());
    let is_built_in = |name: &str| {
        ["BINARY", "NOCASE", "RTRIM"]
            .iter()
            .any(|own| own.eq_ignore_ascii_case(name))
    };
    // An explicit collation on the other side would win over the column's own.
    let other = match &value.stored {
        Some(stored) => format!("+{}", stored.sql),
        None => value.sql.clone(),
    };
    match column.ty {
        Type::Text if collation.is_none_or(is_built_in) => {
            vec![format!("{bare} {relation} {other}")]
        }
        Type::Uuid if !holds_compact_uuids(stored) => vec![match relation {
            "=" => format!("{bare} IN ({value}, upper({value}))"),
            _ => format!("({bare} IS {value} OR {bare} = upper({value}))"),
        }],
        // The other column's affinity would rule out the index of one that has none.
        Type::Int | Type::Bool | Type::Date if is_untyped && value.stored.is_some() => {
            vec![format!("{bare} {relation} {other}")]
        }
        _ => Vec::new(),
    }
}

pub(super) fn is_searchable(column: &Term) -> bool {
    matches!(column.ty, Type::Int | Type::Bool | Type::Date)
        || !find(column, "=", column).is_empty()
}

fn equal(left: &Term, relation: &str, right: &Term) -> String {
    let mut conditions = find(left, relation, right);
    conditions.extend(find(right, relation, left));
    conditions.push(format!("({left} {relation} {right})"));
    all(conditions)
}

pub(super) fn compare(comparison: Comparison, left: &Term, right: &Term) -> String {
    match comparison {
        Comparison::Equal => equal(left, "=", right),
        _ => standard::compare(comparison, left, right),
    }
}

pub(super) fn same(left: &Term, right: &Term) -> String {
    equal(left, "IS", right)
}

/// An aggregate of `value` over `rows`. SQLite gives an aggregate to the innermost query whose columns are left in
/// it once it is simplified, so a computed value becomes a column first.
pub(super) fn reduce(
    value: &Term,
    rows: &Select,
    aggregate: impl Fn(&Term) -> Result<String, Unsupported>,
) -> Result<String, Unsupported> {
    if value.stored.is_some() {
        return Ok(rows.scalar(&aggregate(value)?));
    }
    let values = rows.scalar(&format!("{value} AS x"));
    Ok(format!(
        "(SELECT {} FROM {values})",
        aggregate(&Term::new("x", value.ty))?
    ))
}

/// The operators that SQLite has right by itself, or nearly.
pub(super) fn apply(operator: Operator, operands: &[Term]) -> Result<String, Unsupported> {
    /// A call takes 127 arguments at most.
    const ARGUMENTS: usize = 100;

    Ok(match (operator, operands) {
        (Operator::Like, [value, pattern]) => format!("({value} GLOB {})", glob(&pattern.sql)),
        (Operator::Length, [value]) => format!("length({value})"),
        (Operator::Subtract, [a, b]) if b.ty == Type::Date => {
            format!("CAST(julianday({a}) - julianday({b}) AS INT)")
        }
        (Operator::Cast(Type::Timestamp), [date]) => format!("(unixepoch({date}) * 1000000)"),
        (Operator::Coalesce, [first, ..]) if operands.len() > ARGUMENTS => {
            let parts = operands
                .chunks(ARGUMENTS)
                .map(|part| Ok(Term::new(apply(operator, part)?, first.ty)));
            apply(operator, &parts.collect::<Result<Vec<_>, _>>()?)?
        }
        _ => standard::apply(operator, operands)?,
    })
}

/// `LIKE` ignores case, so its pattern becomes one for `GLOB`.
fn glob(pattern: &str) -> String {
    let steps = [
        ("[", "[[]"),
        ("*", "[*]"),
        ("?", "[?]"),
        ("%", "*"),
        ("_", "?"),
    ];
    let is_constant = pattern.starts_with('\'');
    steps.iter().fold(
        pattern.to_owned(),
        |pattern, (from, to)| match is_constant {
            true => pattern.replace(from, to),
            false => format!("replace({pattern}, '{from}', '{to}')"),
        },
    )
}
