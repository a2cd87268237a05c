//! The functions with which an audit is exact for the whole language.

use bigdecimal::{BigDecimal, ToPrimitive, Zero};
use rusqlite::functions::{Aggregate, Context, FunctionFlags};
use rusqlite::types::{Value as Cell, ValueRef};
use rusqlite::{Connection, Result};
use tenet_runtime::plan::{AggregateFunction, Literal, Operator, Type};
use tenet_runtime::{Uuid, Value, exact, text};
use tenet_sql::sqlite::Function;

use super::number;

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
        (Function::Apply(operator, ty), &[a]) => or_overflow(unary(operator, ty, a)),
        (Function::Apply(operator, ty), &[a, b]) => or_overflow(binary(operator, ty, a, b)),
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
        Type::Decimal => Some(exact_value(value)?.to_plain_string()),
        _ => Some(
            Literal::Timestamp(value.as_i64().ok()?)
                .value()?
                .to_string(),
        ),
    }
}

/// An int, a float or a decimal, with no rounding.
fn exact_value(value: ValueRef<'_>) -> Option<BigDecimal> {
    match value {
        ValueRef::Integer(int) => Some(int.into()),
        ValueRef::Real(real) => real.try_into().ok(),
        _ => number::from_key(value.as_str().ok()?),
    }
}

fn decimal(number: &BigDecimal) -> Option<Cell> {
    number::key(number).map(Cell::Text)
}

fn float(float: f64) -> Option<Cell> {
    // Adding zero turns -0 into 0.
    float.is_finite().then_some(Cell::Real(float + 0.0))
}

fn of_type(ty: Type, number: &BigDecimal) -> Option<Cell> {
    match ty {
        Type::Int => number.to_i64().map(Cell::Integer),
        Type::Float => float(exact::to_float(number)),
        _ => decimal(number),
    }
}

fn unary(operator: Operator, ty: Type, a: ValueRef<'_>) -> Option<Cell> {
    let mapped = |map: fn(&str) -> String| Some(Cell::Text(map(a.as_str().ok()?)));
    match operator {
        Operator::Lower => mapped(text::lower),
        Operator::Upper => mapped(text::upper),
        Operator::Cast(to) => of_type(to, &exact_value(a)?),
        Operator::Negate => of_type(ty, &-exact_value(a)?),
        _ => of_type(ty, &exact_value(a)?.abs()),
    }
}

fn binary(operator: Operator, ty: Type, a: ValueRef<'_>, b: ValueRef<'_>) -> Option<Cell> {
    match ty {
        Type::Date => shifted(operator, a.as_str().ok()?, b.as_i64().ok()?),
        Type::Int => on_ints(operator, a.as_i64().ok()?, b.as_i64().ok()?),
        Type::Float => on_floats(operator, a.as_f64().ok()?, b.as_f64().ok()?),
        _ => on_decimals(operator, exact_value(a)?, exact_value(b)?),
    }
}

fn shifted(operator: Operator, date: &str, days: i64) -> Option<Cell> {
    let Literal::Date(start) = Literal::of(&Value::parse(Type::Date, date).ok()?)? else {
        return None;
    };
    let end = match operator {
        Operator::Add => start.checked_add(days),
        _ => start.checked_sub(days),
    };
    Some(Cell::Text(Literal::Date(end?).value()?.to_string()))
}

fn on_ints(operator: Operator, a: i64, b: i64) -> Option<Cell> {
    match operator {
        Operator::Add => a.checked_add(b).map(Cell::Integer),
        Operator::Subtract => a.checked_sub(b).map(Cell::Integer),
        Operator::Multiply => a.checked_mul(b).map(Cell::Integer),
        _ if b == 0 => Some(Cell::Null),
        _ => Some(Cell::Integer(a.wrapping_rem(b))),
    }
}

fn on_floats(operator: Operator, a: f64, b: f64) -> Option<Cell> {
    match operator {
        Operator::Add => float(a + b),
        Operator::Subtract => float(a - b),
        Operator::Multiply => float(a * b),
        _ if b == 0.0 => Some(Cell::Null),
        _ => float(a / b),
    }
}

fn on_decimals(operator: Operator, a: BigDecimal, b: BigDecimal) -> Option<Cell> {
    match operator {
        Operator::Add => decimal(&(a + b)),
        Operator::Subtract => decimal(&(a - b)),
        Operator::Multiply => decimal(&(a * b)),
        _ if b.is_zero() => Some(Cell::Null),
        Operator::Divide => decimal(&exact::divide(&a, &b)?),
        _ => decimal(&(a % b)),
    }
}

struct Total(AggregateFunction, Type);

impl Aggregate<(BigDecimal, u64), Cell> for Total {
    fn init(&self, _: &mut Context<'_>) -> Result<(BigDecimal, u64)> {
        Ok(Default::default())
    }

    fn step(&self, context: &mut Context<'_>, (sum, count): &mut (BigDecimal, u64)) -> Result<()> {
        if let Some(value) = exact_value(context.get_raw(0)) {
            *sum += value;
            *count += 1;
        }
        Ok(())
    }

    fn finalize(&self, _: &mut Context<'_>, total: Option<(BigDecimal, u64)>) -> Result<Cell> {
        let Some((sum, count @ 1..)) = total else {
            return Ok(Cell::Null);
        };
        or_overflow(match *self {
            Total(AggregateFunction::Sum, ty) => of_type(ty, &sum),
            Total(_, Type::Float) => float(exact::to_float(&sum) / count as f64),
            Total(..) => on_decimals(Operator::Divide, sum, count.into()),
        })
    }
}
