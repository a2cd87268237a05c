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

/// How the names start under which the coordinator attaches files.
const ATTACHED: &str = "tenet_file";

/// The schema of the file at this position on the coordinator's connection.
pub fn schema(position: usize) -> String {
    match position {
        0 => "main".to_owned(),
        _ => format!("{ATTACHED}{position}"),
    }
}

/// A table on Tenet's own connections, where another file may have one of the same name.
pub(super) fn qualified_table(name: &TableName) -> String {
    match name.schema.as_deref() {
        Some(schema) if schema == "main" || schema.starts_with(ATTACHED) => {
            format!("{}.{}", identifier(schema), identifier(&name.name))
        }
        _ => table(name),
    }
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

/// How a column is declared to hold uuids.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UuidForm {
    /// As text with hyphens.
    Plain,
    /// As 32 digits.
    Digits,
    /// As 16 bytes.
    Bytes,
}

/// What a column turns its values into, where it can.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Affinity {
    /// Numbers, and is declared to hold whole ones.
    Integer,
    /// Text.
    Text,
    /// Nothing.
    Blob,
    /// Floats.
    Real,
    /// Numbers.
    Numeric,
}

fn declares(column: &Column, words: &[&str]) -> bool {
    let declared = column.declared_type.to_ascii_uppercase();
    words.iter().any(|word| declared.contains(word))
}

impl UuidForm {
    /// That of a column.
    pub fn of(column: &Column) -> UuidForm {
        match () {
            () if declares(column, &["BLOB", "BINARY"]) => UuidForm::Bytes,
            () if declares(column, &["(32)"]) => UuidForm::Digits,
            () => UuidForm::Plain,
        }
    }
}

impl Affinity {
    /// That of a column.
    pub fn of(column: &Column) -> Affinity {
        match () {
            () if declares(column, &["INT"]) => Affinity::Integer,
            () if declares(column, &["CHAR", "CLOB", "TEXT"]) => Affinity::Text,
            () if declares(column, &["BLOB"]) || column.declared_type.is_empty() => Affinity::Blob,
            () if declares(column, &["REAL", "FLOA", "DOUB"]) => Affinity::Real,
            () => Affinity::Numeric,
        }
    }
}

/// Whether a column is declared to hold uuids as bytes or as bare digits.
pub(super) fn holds_compact_uuids(stored: &Stored) -> bool {
    let column = stored.column.as_ref();
    column.is_some_and(|column| UuidForm::of(column) != UuidForm::Plain)
}

/// Whether a column's affinity lets it keep values of this type.
pub(super) fn can_hold(column: &Column, ty: Type) -> bool {
    match Affinity::of(column) {
        _ if ty == Type::Decimal => true,
        Affinity::Integer => ty.is_number() || ty == Type::Bool,
        Affinity::Text => !ty.is_number() && ty != Type::Bool,
        Affinity::Real => ty == Type::Float,
        Affinity::Blob | Affinity::Numeric => true,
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
