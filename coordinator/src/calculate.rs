//! The language's operators and aggregates, for values that come from different sites and for SQLite's functions.

use bigdecimal::{BigDecimal, ToPrimitive, Zero};
use tenet_runtime::exact::{divide, to_float};
use tenet_runtime::plan::{AggregateFunction, Comparison, Operator, Type};
use tenet_runtime::text::{like, lower, upper};

use crate::datum::Datum;

const MICROS_A_DAY: i64 = 86_400_000_000;

/// `or` if true is decisive, and `and` if false is. It reads no operand past one that decides.
pub(crate) fn junction<E>(
    decisive: bool,
    operands: impl IntoIterator<Item = Result<Datum, E>>,
) -> Result<Datum, E> {
    let mut result = Datum::Bool(!decisive);
    for operand in operands {
        match operand? {
            Datum::Bool(truth) if truth == decisive => return Ok(Datum::Bool(truth)),
            Datum::Overflow => result = Datum::Overflow,
            Datum::Null if result != Datum::Overflow => result = Datum::Null,
            _ => {}
        }
    }
    Ok(result)
}

/// An operator that needs all its operands.
pub(crate) fn apply(operator: Operator, operands: &[Datum]) -> Datum {
    use {Datum as D, Operator as O};

    let compare = |how, a: &D, b: &D| {
        Ok::<_, std::convert::Infallible>(apply(O::Compare(how), &[a.clone(), b.clone()]))
    };
    match (operator, operands) {
        (O::IsNull, [D::Overflow]) => D::Overflow,
        (O::IsNull, [a]) => D::Bool(*a == D::Null),
        (O::In, [a, options @ ..]) => {
            let equal = options.iter().map(|b| compare(Comparison::Equal, a, b));
            let Ok(found) = junction(true, equal);
            found
        }
        (O::Between, [a, low, high]) => {
            let ends = [(low, a), (a, high)].map(|(a, b)| compare(Comparison::LessOrEqual, a, b));
            let Ok(within) = junction(false, ends);
            within
        }
        _ if operands.contains(&D::Null) => D::Null,
        _ if operands.contains(&D::Overflow) => D::Overflow,
        (O::Compare(how), [a, b]) => D::Bool(how.holds(a.cmp(b))),
        (O::Like, [D::Text(a), D::Text(pattern)]) => D::Bool(like(a, pattern)),
        (_, [a]) => unary(operator, a),
        (_, [a, b]) => arithmetic(operator, a, b),
        _ => D::Overflow,
    }
}

fn unary(operator: Operator, operand: &Datum) -> Datum {
    use {Datum as D, Operator as O};

    match (operator, operand) {
        (O::Not, D::Bool(truth)) => D::Bool(!truth),
        (O::Negate, D::Int(a)) => int(a.checked_neg()),
        (O::Negate, D::Decimal(a)) => D::Decimal(-a),
        (O::Negate, D::Float(a)) => D::float(-a.0),
        (O::Abs, D::Int(a)) => int(a.checked_abs()),
        (O::Abs, D::Decimal(a)) => D::Decimal(a.abs()),
        (O::Abs, D::Float(a)) => D::float(a.0.abs()),
        (O::Lower, D::Text(a)) => D::Text(lower(a).into()),
        (O::Upper, D::Text(a)) => D::Text(upper(a).into()),
        (O::Trim, D::Text(a)) => D::Text(a.trim_matches(' ').into()),
        (O::Length, D::Text(a)) => D::Int(a.chars().count() as i64),
        (O::Cast(Type::Decimal), D::Int(a)) => D::Decimal((*a).into()),
        (O::Cast(Type::Float), D::Int(a)) => D::float(*a as f64),
        (O::Cast(Type::Float), D::Decimal(a)) => D::float(to_float(a)),
        (O::Cast(Type::Timestamp), D::Date(days)) => D::Timestamp(days * MICROS_A_DAY),
        _ => D::Overflow,
    }
}

fn arithmetic(operator: Operator, a: &Datum, b: &Datum) -> Datum {
    use {Datum as D, Operator as O};

    let on_ints = |a: i64, b: i64| match operator {
        O::Add => a.checked_add(b),
        O::Subtract => a.checked_sub(b),
        O::Multiply => a.checked_mul(b),
        _ => Some(a.wrapping_rem(b)),
    };
    let is_zero = match b {
        D::Int(b) => *b == 0,
        D::Decimal(b) => b.is_zero(),
        other => *other == D::float(0.0),
    };
    match (a, b) {
        _ if is_zero && matches!(operator, O::Divide | O::Remainder) => D::Null,
        (D::Int(a), D::Int(b)) | (D::Date(a), D::Date(b)) => int(on_ints(*a, *b)),
        (D::Date(a), D::Int(b)) => on_ints(*a, *b).map_or(D::Overflow, D::date),
        (D::Decimal(a), D::Decimal(b)) => match operator {
            O::Add => D::decimal(a + b),
            O::Subtract => D::decimal(a - b),
            O::Multiply => D::decimal(a * b),
            O::Divide => divide(a, b).map_or(D::Null, D::decimal),
            _ => D::decimal(a % b),
        },
        (D::Float(a), D::Float(b)) => D::float(match operator {
            O::Add => a.0 + b.0,
            O::Subtract => a.0 - b.0,
            O::Multiply => a.0 * b.0,
            _ => a.0 / b.0,
        }),
        _ => D::Overflow,
    }
}

/// An aggregate of known values of this type.
pub(crate) fn aggregate(function: AggregateFunction, ty: Type, values: Vec<Datum>) -> Datum {
    use AggregateFunction as F;

    let count = values.len() as i64;
    match function {
        F::Count => Datum::Int(count),
        F::Min | F::Only => values.into_iter().min().unwrap_or(Datum::Null),
        F::Max => values.into_iter().max().unwrap_or(Datum::Null),
        F::Sum | F::Avg => total(function, ty, values.iter().filter_map(exactly).sum(), count),
    }
}

/// The sum or the average of so many numbers of this type.
pub(crate) fn total(function: AggregateFunction, ty: Type, sum: BigDecimal, count: i64) -> Datum {
    match (function, ty) {
        (AggregateFunction::Sum, Type::Int) => int(sum.to_i64()),
        (AggregateFunction::Sum, Type::Float) => Datum::float(to_float(&sum)),
        (AggregateFunction::Sum, _) => Datum::decimal(sum),
        _ if count == 0 => Datum::Null,
        (_, Type::Float) => Datum::float(to_float(&sum) / count as f64),
        _ => divide(&sum, &count.into()).map_or(Datum::Null, Datum::decimal),
    }
}

/// Floats too are added exactly, so that their order does not matter.
pub(crate) fn exactly(number: &Datum) -> Option<BigDecimal> {
    match number {
        Datum::Int(int) => Some((*int).into()),
        Datum::Decimal(decimal) => Some(decimal.clone()),
        Datum::Float(float) => BigDecimal::try_from(float.0).ok(),
        _ => None,
    }
}

fn int(result: Option<i64>) -> Datum {
    result.map_or(Datum::Overflow, Datum::Int)
}
