//! The functions with which an audit is exact for the whole language.

use bigdecimal::BigDecimal;
use rusqlite::functions::{Aggregate, Context, FunctionFlags};
use rusqlite::types::{Value as Cell, ValueRef};
use rusqlite::{Connection, Result};
use tenet_runtime::plan::{AggregateFunction, Literal, Type};
use tenet_runtime::{Uuid, Value};
use tenet_sql::sqlite::Function;

use super::number;
use crate::calculate::{apply, exactly, total};
use crate::datum::Datum;

pub(super) fn register(connection: &Connection) -> Result<()> {
    let flags = FunctionFlags::SQLITE_UTF8 | FunctionFlags::SQLITE_DETERMINISTIC;
    for function in Function::all() {
        let name = function.name();
        match function {
            Function::Total(total, ty) => {
                connection.create_aggregate_function(&*name, 1, flags, Total(total, ty))?
            }
            _ => connection.create_scalar_function(&*name, -1, flags, move |context| {
                call(function, context)
            })?,
        }
    }
    Ok(())
}

fn call(function: Function, context: &Context<'_>) -> Result<Cell> {
    let arguments: Vec<ValueRef<'_>> = (0..context.len()).map(|at| context.get_raw(at)).collect();
    match (function, &*arguments) {
        _ if arguments.contains(&ValueRef::Null) => Ok(Cell::Null),
        (Function::Read(ty), &[cell]) => Ok(read(ty, cell).unwrap_or(Cell::Null)),
        (Function::Print(ty), &[value]) => or_overflow(print(ty, value).map(Cell::Text)),
        (Function::Apply(operator, ty), &[a]) => cell(apply(operator, &[datum(ty, a)])),
        (Function::Apply(operator, ty), &[a, b]) => {
            // What is added to a date is a number of days.
            let second = if ty == Type::Date { Type::Int } else { ty };
            cell(apply(operator, &[datum(ty, a), datum(second, b)]))
        }
        _ => Err(rusqlite::Error::InvalidParameterCount(arguments.len(), 1)),
    }
}

/// SQLite hands a function's error back as text alone.
pub(super) const OVERFLOW: &str = "a value overflows its type";

fn or_overflow(result: Option<Cell>) -> Result<Cell> {
    result.ok_or_else(|| rusqlite::Error::UserFunctionError(OVERFLOW.into()))
}

fn read(ty: Type, cell: ValueRef<'_>) -> Option<Cell> {
    let parsed = || Value::parse(ty, cell.as_str().ok()?).ok();
    match (ty, cell) {
        (Type::Int, ValueRef::Integer(int)) | (Type::Bool, ValueRef::Integer(int @ (0 | 1))) => {
            Some(Cell::Integer(int))
        }
        (Type::Float, ValueRef::Integer(int)) => float(int as f64),
        (Type::Float, ValueRef::Real(real)) => float(real),
        (Type::Decimal, ValueRef::Integer(int)) => decimal(&int.into()),
        (Type::Decimal, ValueRef::Real(real)) => read(
            ty,
            number::meant_by(real)?
                .normalized()
                .to_plain_string()
                .as_str()
                .into(),
        ),
        (Type::Uuid, ValueRef::Blob(bytes)) => {
            Some(Cell::Text(Uuid::from_slice(bytes).ok()?.to_string()))
        }
        (Type::Int | Type::Bool | Type::Float, _) => None,
        _ => match Literal::of(&parsed()?)? {
            Literal::Decimal(digits, scale) => {
                decimal(&BigDecimal::new(digits.into(), scale.into()))
            }
            Literal::Timestamp(micros) => Some(Cell::Integer(micros)),
            other => Some(Cell::Text(other.value()?.to_string())),
        },
    }
}

/// What a cell that is not null stands for, as `Value::parse` reads it, unless it is no value of this type.
pub(super) fn printed(ty: Type, cell: ValueRef<'_>) -> Option<String> {
    let value = read(ty, cell)?;
    match (ty, value) {
        (Type::Bool, Cell::Integer(int)) => Some((int == 1).to_string()),
        (Type::Timestamp, Cell::Integer(micros)) => print(ty, ValueRef::Integer(micros)),
        (Type::Decimal, Cell::Text(key)) => print(ty, key.as_str().into()),
        (_, Cell::Text(text)) => Some(text),
        (_, Cell::Integer(int)) => Some(int.to_string()),
        (_, Cell::Real(float)) => Some(format!("{float:?}")),
        (_, Cell::Null | Cell::Blob(_)) => None,
    }
}

fn print(ty: Type, value: ValueRef<'_>) -> Option<String> {
    match ty {
        Type::Decimal => Some(number::from_key(value.as_str().ok()?)?.to_plain_string()),
        _ => Some(
            Literal::Timestamp(value.as_i64().ok()?)
                .value()?
                .to_string(),
        ),
    }
}

fn decimal(number: &BigDecimal) -> Option<Cell> {
    number::key(number).map(Cell::Text)
}

fn float(float: f64) -> Option<Cell> {
    // Adding zero turns -0 into 0.
    float.is_finite().then_some(Cell::Real(float + 0.0))
}

/// An operand of this type, in the form that it has between the functions.
fn datum(ty: Type, value: ValueRef<'_>) -> Datum {
    let known = match (ty, value) {
        (Type::Float, ValueRef::Integer(int)) => Some(Datum::float(int as f64)),
        (Type::Decimal, ValueRef::Integer(int)) => Some(Datum::Decimal(int.into())),
        (_, ValueRef::Integer(int)) => Some(Datum::Int(int)),
        (_, ValueRef::Real(real)) => Some(Datum::float(real)),
        _ => value.as_str().ok().and_then(|text| match ty {
            Type::Decimal => number::from_key(text).map(Datum::Decimal),
            Type::Text => Some(Datum::Text(text.into())),
            _ => Datum::parse(ty, Some(text)),
        }),
    };
    known.unwrap_or(Datum::Overflow)
}

fn cell(result: Datum) -> Result<Cell> {
    or_overflow(match result {
        Datum::Null => Some(Cell::Null),
        Datum::Int(int) => Some(Cell::Integer(int)),
        Datum::Bool(truth) => Some(Cell::Integer(truth.into())),
        Datum::Float(number) => Some(Cell::Real(number.0)),
        Datum::Decimal(number) => decimal(&number),
        other => other.text().map(Cell::Text),
    })
}

struct Total(AggregateFunction, Type);

impl Aggregate<(BigDecimal, i64), Cell> for Total {
    fn init(&self, _: &mut Context<'_>) -> Result<(BigDecimal, i64)> {
        Ok(Default::default())
    }

    fn step(&self, context: &mut Context<'_>, (sum, count): &mut (BigDecimal, i64)) -> Result<()> {
        if let Some(value) = exactly(&datum(self.1, context.get_raw(0))) {
            *sum += value;
            *count += 1;
        }
        Ok(())
    }

    fn finalize(&self, _: &mut Context<'_>, so_far: Option<(BigDecimal, i64)>) -> Result<Cell> {
        match so_far {
            Some((sum, count @ 1..)) => cell(total(self.0, self.1, sum, count)),
            _ => Ok(Cell::Null),
        }
    }
}
