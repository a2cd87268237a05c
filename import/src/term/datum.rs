//! Values while they are computed with, when numbers have no limit yet.

use std::cmp::Ordering;
use std::fmt;

use bigdecimal::{BigDecimal, ToPrimitive, Zero};
use tenet_runtime::plan::Type;
use tenet_runtime::{Date, Timestamp, Uuid, Value};

use super::quoted;
use crate::Result;
use crate::omission::excerpt;

/// More digits than any float has.
pub(super) const MOST_DIGITS: u64 = 1000;

#[derive(Clone, PartialEq, PartialOrd)]
pub(crate) enum Datum {
    Null,
    /// An int or a decimal.
    Exact(BigDecimal),
    Float(f64),
    Text(String),
    Bool(bool),
    Date(Date),
    Timestamp(Timestamp),
    Uuid(Uuid),
}

impl Datum {
    /// Reads a number, and says whether it is an int or a decimal.
    pub fn number(text: &str) -> Result<(Datum, Type)> {
        if let Ok(int) = text.parse::<i64>() {
            return Ok((Datum::Exact(int.into()), Type::Int));
        }
        let number = (text.len() as u64 <= MOST_DIGITS).then(|| text.parse::<BigDecimal>().ok());
        match number
            .flatten()
            .filter(|it| it.fractional_digit_count().unsigned_abs() <= MOST_DIGITS)
        {
            Some(number) => Ok((Datum::Exact(number), Type::Decimal)),
            None => Err(format!("`{}` is not a number within range", excerpt(text))),
        }
    }

    /// Reads text in quotes that meets a value of another type.
    pub fn parse(ty: Type, text: &str) -> Result<Datum> {
        let text = match (ty, &*text.to_ascii_lowercase()) {
            (Type::Bool, "t" | "true" | "yes" | "on" | "1") => "true",
            (Type::Bool, "f" | "false" | "no" | "off" | "0") => "false",
            _ => text,
        };
        let value = Value::parse(ty, text)
            .map_err(|error| format!("{}: {error}", quoted(&excerpt(text), '\'')))?;
        Ok(Datum::from(&value))
    }

    pub fn is_zero(&self) -> bool {
        match self {
            Datum::Exact(number) => number.is_zero(),
            other => *other == Datum::Float(0.0),
        }
    }

    pub(super) fn float(&self) -> Option<f64> {
        match self {
            Datum::Float(float) => Some(*float),
            // Going through text rounds correctly.
            Datum::Exact(number) => number
                .to_scientific_notation()
                .parse()
                .ok()
                .filter(|x: &f64| x.is_finite()),
            _ => None,
        }
    }

    pub(super) fn instant(&self) -> Option<Timestamp> {
        match self {
            Datum::Timestamp(instant) => Some(*instant),
            Datum::Date(date) => Timestamp::from_utc(date.at(0, 0, 0, 0)),
            _ => None,
        }
    }

    /// The order of two values whose types meet, unless one is null.
    pub fn compare(&self, other: &Datum) -> Option<Ordering> {
        match (self, other) {
            (Datum::Null, _) | (_, Datum::Null) => None,
            (Datum::Float(_), _) | (_, Datum::Float(_)) => {
                self.float()?.partial_cmp(&other.float()?)
            }
            (Datum::Timestamp(_), _) | (_, Datum::Timestamp(_)) => {
                self.instant()?.partial_cmp(&other.instant()?)
            }
            _ => self.partial_cmp(other),
        }
    }

    /// The value for a column of this type, if the column can hold it.
    pub fn stored(&self, ty: Type) -> Option<Value<'static>> {
        Some(match (self, ty) {
            (Datum::Null, _) => Value::Null,
            (Datum::Exact(number), Type::Int) if number.is_integer() => {
                Value::Int(number.to_i64()?)
            }
            (Datum::Exact(number), Type::Decimal) => {
                let read = |number: &BigDecimal| {
                    Value::parse(ty, &number.to_plain_string())
                        .ok()
                        .map(Value::into_owned)
                };
                read(number).or_else(|| read(&number.normalized()))?
            }
            (Datum::Float(float), Type::Int | Type::Decimal) => {
                Datum::number(&float.to_string()).ok()?.0.stored(ty)?
            }
            (_, Type::Float) => Value::Float(self.float()?),
            (_, Type::Timestamp) => Value::Timestamp(self.instant()?),
            (Datum::Text(text), Type::Text) => Value::Text(text.clone().into()),
            (Datum::Bool(truth), Type::Bool) => Value::Bool(*truth),
            (Datum::Date(date), Type::Date) => Value::Date(*date),
            (Datum::Uuid(uuid), Type::Uuid) => Value::Uuid(*uuid),
            _ => return None,
        })
    }
}

impl From<&Value<'_>> for Datum {
    fn from(value: &Value<'_>) -> Datum {
        match value {
            Value::Int(int) => Datum::Exact((*int).into()),
            Value::Decimal(it) => {
                Datum::Exact(BigDecimal::new(it.mantissa().into(), it.scale().into()))
            }
            Value::Float(float) => Datum::Float(*float),
            Value::Text(text) => Datum::Text(text.to_string()),
            Value::Bool(truth) => Datum::Bool(*truth),
            Value::Date(date) => Datum::Date(*date),
            Value::Timestamp(instant) => Datum::Timestamp(*instant),
            Value::Uuid(uuid) => Datum::Uuid(*uuid),
            _ => Datum::Null,
        }
    }
}

/// Writes it as a literal of the language.
impl fmt::Display for Datum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Datum::Null => f.write_str("null"),
            Datum::Exact(number) => f.write_str(&number.to_plain_string()),
            Datum::Float(float) => write!(f, "{float:?}"),
            Datum::Text(text) => f.write_str(&quoted(text, '\'')),
            Datum::Bool(truth) => write!(f, "{truth}"),
            Datum::Date(date) => write!(f, "date '{date}'"),
            Datum::Timestamp(instant) => write!(f, "timestamp '{instant}'"),
            Datum::Uuid(uuid) => write!(f, "uuid '{uuid}'"),
        }
    }
}
