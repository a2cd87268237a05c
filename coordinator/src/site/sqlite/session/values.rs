//! Values on their way into statements, and out of them.

use std::fmt::Write;

use bigdecimal::{BigDecimal, ToPrimitive};
use rusqlite::functions::{Context, FunctionFlags};
use rusqlite::types::{Value as Cell, ValueRef};
use rusqlite::{Connection, Statement};
use tenet_runtime::Value;
use tenet_runtime::plan::{Literal, Type};
use tenet_sql::catalog::Column;
use tenet_sql::sqlite::{Affinity, Function, UuidForm};

use super::super::{functions, number};
use crate::request::Parameter;
use crate::site::session::{Argument, Fault};

/// A float has no more significant digits than this.
const FLOAT_DIGITS: u64 = 17;

/// Turns a decimal, which is bound as it is written, into the form that queries compare.
const KEY: &str = "tenet_decimal_key";

/// The functions that store a decimal exactly, each with the affinity of its columns.
const STORES: [(&str, Affinity); 3] = [
    ("tenet_store_number", Affinity::Numeric),
    ("tenet_store_real", Affinity::Real),
    ("tenet_store_any", Affinity::Blob),
];

pub fn register(connection: &Connection) -> rusqlite::Result<()> {
    let flags = FunctionFlags::SQLITE_UTF8 | FunctionFlags::SQLITE_DETERMINISTIC;
    connection.create_scalar_function(KEY, 1, flags, |context| {
        with_decimal(context, |number| {
            let key = number::key(number).map(Cell::Text);
            key.ok_or_else(|| functions::OVERFLOW.to_owned())
        })
    })?;
    for (name, affinity) in STORES {
        connection.create_scalar_function(name, 1, flags, move |context| {
            with_decimal(context, |number| stored_decimal(number, affinity))
        })?;
    }
    Ok(())
}

fn with_decimal(
    context: &Context<'_>,
    convert: impl Fn(&BigDecimal) -> Result<Cell, String>,
) -> rusqlite::Result<Cell> {
    let Some(text) = context.get::<Option<String>>(0)? else {
        return Ok(Cell::Null);
    };
    let number = text.parse().map_err(|_| format!("{text} is not a decimal"));
    let cell = number.and_then(|number| convert(&number));
    cell.map_err(|why| rusqlite::Error::UserFunctionError(why.into()))
}

fn stored_decimal(number: &BigDecimal, affinity: Affinity) -> Result<Cell, String> {
    let is_whole = number.is_integer() && affinity != Affinity::Real;
    if let Some(int) = number.to_i64().filter(|_| is_whole) {
        return Ok(Cell::Integer(int));
    }
    let text = number.to_plain_string();
    // A column may turn a whole float into an integer, which has all its digits.
    let is_kept = |float: &f64| {
        number::meant_by(*float).as_ref() == Some(number)
            && (!number.is_integer() || BigDecimal::try_from(*float).as_ref() == Ok(number))
    };
    match text.parse().ok().filter(is_kept) {
        Some(float) => Ok(Cell::Real(float)),
        None if affinity == Affinity::Blob => Ok(Cell::Text(text)),
        None => Err(format!(
            "SQLite would round {text} in a column of numbers; use fewer digits, or a TEXT column"
        )),
    }
}

pub fn parameter(position: usize, ty: Type) -> String {
    let bound = format!("?{}", position + 1);
    match ty {
        Type::Decimal => format!("{KEY}({bound})"),
        _ => bound,
    }
}

pub fn stored_parameter(position: usize, ty: Type, column: &Column) -> String {
    let bound = format!("?{}", position + 1);
    match ty {
        Type::Decimal => {
            let affinity = match Affinity::of(column) {
                Affinity::Integer => Affinity::Numeric,
                other => other,
            };
            let store = STORES.iter().find(|(_, own)| *own == affinity);
            store.map_or(bound.clone(), |(name, _)| format!("{name}({bound})"))
        }
        // As `CURRENT_TIMESTAMP` writes it, so that the two sort together.
        Type::Timestamp => format!(
            "replace(rtrim({}({bound}), 'Z'), 'T', ' ')",
            Function::Print(ty).name()
        ),
        Type::Uuid => match UuidForm::of(column) {
            UuidForm::Plain => bound,
            UuidForm::Digits => format!("replace({bound}, '-', '')"),
            UuidForm::Bytes => format!("unhex({bound}, '-')"),
        },
        _ => bound,
    }
}

/// Binds the arguments that one of the coordinator's statements has room for.
pub fn bind(statement: &mut Statement<'_>, arguments: &[Argument]) -> Result<(), Fault> {
    let named = arguments.iter().take(statement.parameter_count());
    for (position, (ty, text)) in named.enumerate() {
        let cell = match text {
            Some(text) => argument(*ty, text)
                .ok_or_else(|| Fault::Failed(format!("{text:?} is no value of the type {ty}")))?,
            None => Cell::Null,
        };
        statement.raw_bind_parameter(position + 1, cell)?;
    }
    Ok(())
}

fn argument(ty: Type, text: &str) -> Option<Cell> {
    if ty == Type::Decimal {
        return Some(Cell::Text(text.to_owned()));
    }
    let value = Value::parse(ty, text).ok()?;
    Some(match value {
        Value::Int(int) => Cell::Integer(int),
        Value::Bool(truth) => Cell::Integer(truth.into()),
        // Adding zero turns -0 into 0.
        Value::Float(float) => Cell::Real(float + 0.0),
        Value::Timestamp(_) => match Literal::of(&value)? {
            Literal::Timestamp(micros) => Cell::Integer(micros),
            _ => return None,
        },
        other => Cell::Text(other.to_string()),
    })
}

/// What a client's parameter is to SQLite: a number is what the same digits would be in the statement.
pub fn of_parameter(parameter: &Parameter) -> Result<Cell, Fault> {
    let digits = match parameter {
        Parameter::Null => return Ok(Cell::Null),
        Parameter::Bool(truth) => return Ok(Cell::Integer((*truth).into())),
        Parameter::Text(text) => return Ok(Cell::Text(text.clone())),
        Parameter::Number(digits) => digits,
    };
    if let Ok(int) = digits.parse() {
        return Ok(Cell::Integer(int));
    }
    let exact = digits.parse::<BigDecimal>().ok();
    let fits = exact.is_some_and(|exact| exact.normalized().digits() <= FLOAT_DIGITS);
    let float = digits
        .parse::<f64>()
        .ok()
        .filter(|it| fits && it.is_finite());
    float.map(Cell::Real).ok_or_else(|| {
        Fault::Failed(format!(
            "SQLite's numbers cannot hold {digits}; send it as text"
        ))
    })
}

pub fn to_parameter(cell: ValueRef<'_>) -> Parameter {
    match cell {
        ValueRef::Null => Parameter::Null,
        ValueRef::Integer(int) => Parameter::Number(int.to_string()),
        ValueRef::Real(float) if float.is_finite() => Parameter::Number(format!("{float:?}")),
        ValueRef::Real(float) => Parameter::Text(float.to_string()),
        ValueRef::Text(bytes) => Parameter::Text(String::from_utf8_lossy(bytes).into_owned()),
        ValueRef::Blob(bytes) => {
            Parameter::Text(bytes.iter().fold("\\x".to_owned(), |mut hex, byte| {
                let _ = write!(hex, "{byte:02x}");
                hex
            }))
        }
    }
}
