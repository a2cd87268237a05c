//! The value of a term for one row, as the statements of a script need it.

use bigdecimal::{BigDecimal, RoundingMode, ToPrimitive};
use jiff::Span;
use tenet_runtime::plan::{ColumnId, Comparison, Operator, QUOTIENT_PLACES, Type};
use tenet_runtime::text;

use super::datum::MOST_DIGITS;
use super::{Datum, Function, Node, Term};
use crate::{Cells, Result};

const OUT_OF_RANGE: &str = "a value is out of range";

/// As long as a cell of a data file can be. A few statements could double a text until memory ran out.
const LONGEST_TEXT: usize = 64 << 20;

impl Term {
    /// With no row, every column is null.
    pub fn evaluate(&self, row: Option<&dyn Cells>) -> Result<Datum> {
        let all = |operands: &[Term]| {
            operands
                .iter()
                .map(|it| it.evaluate(row))
                .collect::<Result<Vec<_>>>()
        };
        let (operator, operands) = match self.node() {
            Node::Constant(datum) => return Ok(datum.clone()),
            Node::Column { position, .. } => {
                return Ok(row.map_or(Datum::Null, |row| {
                    Datum::from(&row.get(ColumnId::from(*position)))
                }));
            }
            Node::Call(function, operands) => return call(*function, &all(operands)?),
            Node::Apply(operator, operands) => (*operator, operands.as_slice()),
            _ => return Err("subqueries are not supported".to_owned()),
        };
        match (operator, operands) {
            (Operator::And | Operator::Or, _) => connect(
                operator == Operator::Or,
                operands.iter().map(|it| it.evaluate(row)),
            ),
            (Operator::If, [test, first, _]) if test.evaluate(row)? == Datum::Bool(true) => {
                first.evaluate(row)
            }
            (Operator::If, [_, _, second]) => second.evaluate(row),
            (Operator::Coalesce, _) => {
                let mut values = operands.iter().map(|it| it.evaluate(row));
                values
                    .find(|value| *value != Ok(Datum::Null))
                    .unwrap_or(Ok(Datum::Null))
            }
            _ => apply(operator, &all(operands)?),
        }
    }
}

/// `or` if true decides it, and `and` if false does.
fn connect(decisive: bool, conditions: impl IntoIterator<Item = Result<Datum>>) -> Result<Datum> {
    let mut result = Datum::Bool(!decisive);
    for condition in conditions {
        match condition? {
            Datum::Null => result = Datum::Null,
            Datum::Bool(truth) if truth == decisive => return Ok(Datum::Bool(truth)),
            _ => {}
        }
    }
    Ok(result)
}

fn apply(operator: Operator, values: &[Datum]) -> Result<Datum> {
    use {Datum as D, Operator as O};
    let compare = |how: Comparison, a: &D, b: &D| {
        Ok(a.compare(b)
            .map_or(D::Null, |order| D::Bool(how.holds(order))))
    };
    let zero = || D::Exact(0.into());
    let result = match (operator, values) {
        (O::IsNull, [a]) => Some(D::Bool(*a == D::Null)),
        (O::Compare(how), [a, b]) => return compare(how, a, b),
        (O::In, [a, list @ ..]) => {
            return connect(true, list.iter().map(|b| compare(Comparison::Equal, a, b)));
        }
        (O::Between, [a, low, high]) => {
            return connect(
                false,
                [(low, a), (a, high)].map(|(a, b)| compare(Comparison::LessOrEqual, a, b)),
            );
        }
        _ if values.contains(&D::Null) => Some(D::Null),
        (O::Not, [D::Bool(truth)]) => Some(D::Bool(!truth)),
        (O::Like, [D::Text(a), D::Text(pattern)]) => Some(D::Bool(text::like(a, pattern))),
        (O::Lower, [D::Text(a)]) => Some(D::Text(text::lower(a))),
        (O::Upper, [D::Text(a)]) => Some(D::Text(text::upper(a))),
        (O::Trim, [D::Text(a)]) => Some(D::Text(a.trim_matches(' ').to_owned())),
        (O::Length, [D::Text(a)]) => Some(D::Exact((a.chars().count() as u64).into())),
        (O::Cast(Type::Float), [a]) => a.float().map(D::Float),
        (O::Cast(Type::Timestamp), [a]) => a.instant().map(D::Timestamp),
        (O::Abs, [a]) if a.compare(&zero()).is_some_and(|order| order.is_lt()) => {
            arithmetic(O::Subtract, &zero(), a)
        }
        (O::Abs | O::Cast(_), [a]) => Some(a.clone()),
        (O::Negate, [a]) => arithmetic(O::Subtract, &zero(), a),
        (O::Divide | O::Remainder, [_, b]) if b.is_zero() => {
            return Err("division by zero".to_owned());
        }
        (_, [a, b]) => arithmetic(operator, a, b),
        _ => None,
    };
    result.ok_or_else(|| OUT_OF_RANGE.to_owned())
}

fn arithmetic(operator: Operator, a: &Datum, b: &Datum) -> Option<Datum> {
    match (a, b) {
        (Datum::Date(a), Datum::Date(b)) => {
            Some(Datum::Exact((a.duration_since(*b).as_hours() / 24).into()))
        }
        (Datum::Date(date), Datum::Exact(days)) => {
            let days = Span::new().try_days(days.to_i64()?).ok()?;
            let days = if operator == Operator::Add {
                days
            } else {
                days.negate()
            };
            date.checked_add(days).ok().map(Datum::Date)
        }
        (Datum::Exact(a), Datum::Exact(b)) => {
            let result = match operator {
                Operator::Add => a + b,
                Operator::Subtract => a - b,
                Operator::Multiply => a * b,
                Operator::Remainder => a % b,
                _ => rounded(&(a / b), QUOTIENT_PLACES.into()).normalized(),
            };
            let digits = result
                .digits()
                .max(result.fractional_digit_count().unsigned_abs());
            (digits <= MOST_DIGITS).then_some(Datum::Exact(result))
        }
        _ => {
            let (a, b) = (a.float()?, b.float()?);
            let result = match operator {
                Operator::Add => a + b,
                Operator::Subtract => a - b,
                Operator::Multiply => a * b,
                _ => a / b,
            };
            result.is_finite().then_some(Datum::Float(result))
        }
    }
}

fn rounded(number: &BigDecimal, places: i64) -> BigDecimal {
    number.with_scale_round(places, RoundingMode::HalfUp)
}

fn call(function: Function, values: &[Datum]) -> Result<Datum> {
    let result = match (function, values) {
        _ if values.contains(&Datum::Null) => Some(Datum::Null),
        (Function::Concatenate, [Datum::Text(a), Datum::Text(b)]) => {
            (a.len() + b.len() <= LONGEST_TEXT).then(|| Datum::Text(format!("{a}{b}")))
        }
        (Function::Round, [Datum::Exact(number), Datum::Exact(places)]) => {
            let places = places
                .to_i64()
                .filter(|places| places.unsigned_abs() <= MOST_DIGITS);
            places.map(|places| Datum::Exact(rounded(number, places)))
        }
        _ => None,
    };
    result.ok_or_else(|| OUT_OF_RANGE.to_owned())
}

impl Datum {
    /// The value with no more digits than a decimal column holds.
    pub fn shortened(self) -> Datum {
        match self {
            Datum::Exact(number) => {
                let places = number.fractional_digit_count();
                let excess = (number.digits() as i64).max(places) - i64::from(QUOTIENT_PLACES);
                Datum::Exact(rounded(&number, places - excess.clamp(0, places.max(0))))
            }
            other => other,
        }
    }
}
