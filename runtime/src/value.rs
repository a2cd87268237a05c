//! Values as applications see them, and their text forms.

use std::borrow::Cow;
use std::fmt;

use jiff::SignedDuration;
use jiff::civil::Date;
use rust_decimal::Decimal;
use uuid::Uuid;

use crate::Timestamp;
use crate::plan::{Literal, Type};

/// The content of one cell. Text may be borrowed, so that writing a row allocates nothing.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value<'a> {
    /// No value.
    Null,
    /// An `int`. It is also accepted for a `decimal` column.
    Int(i64),
    /// A `decimal`.
    Decimal(Decimal),
    /// A `float`. It must be finite.
    Float(f64),
    /// A `text`.
    Text(Cow<'a, str>),
    /// A `bool`.
    Bool(bool),
    /// A `date`, in the years 1 to 9999.
    Date(Date),
    /// A `timestamp`.
    Timestamp(Timestamp),
    /// A `uuid`.
    Uuid(Uuid),
}

/// Why a text is not a value of some type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ParseValueError {
    pub(crate) expected: &'static str,
}

impl fmt::Display for ParseValueError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "expected {}", self.expected)
    }
}

impl std::error::Error for ParseValueError {}

impl<'a> Value<'a> {
    /// Reads the text form of a value, which is what [`Display`](fmt::Display) writes.
    ///
    /// Decimals are read exactly or refused. A timestamp with no zone is in UTC.
    #[inline]
    pub fn parse(ty: Type, text: &'a str) -> Result<Self, ParseValueError> {
        let (value, expected) = match ty {
            Type::Text => return Ok(Value::Text(Cow::Borrowed(text))),
            Type::Int => (
                text.parse().ok().map(Value::Int),
                "an int: a whole number of at most 64 bits",
            ),
            Type::Decimal => (
                parse_decimal(text).map(Value::Decimal),
                "a decimal of at most 28 digits, such as 9.90",
            ),
            Type::Float => (
                text.parse()
                    .ok()
                    .filter(|x| f64::is_finite(*x))
                    .map(Value::Float),
                "a finite float, such as 1.5e3",
            ),
            Type::Bool => (text.parse().ok().map(Value::Bool), "a bool: true or false"),
            Type::Date => (
                parse_date(text).map(Value::Date),
                "a date, such as 2024-01-31",
            ),
            Type::Timestamp => return text.parse().map(Value::Timestamp),
            Type::Uuid => (
                Uuid::try_parse(text).ok().map(Value::Uuid),
                "a uuid, such as 123e4567-e89b-12d3-a456-426614174000",
            ),
        };
        value.ok_or(ParseValueError { expected })
    }

    /// Its type, unless it is null.
    pub fn ty(&self) -> Option<Type> {
        Some(match self {
            Value::Null => return None,
            Value::Int(_) => Type::Int,
            Value::Decimal(_) => Type::Decimal,
            Value::Float(_) => Type::Float,
            Value::Text(_) => Type::Text,
            Value::Bool(_) => Type::Bool,
            Value::Date(_) => Type::Date,
            Value::Timestamp(_) => Type::Timestamp,
            Value::Uuid(_) => Type::Uuid,
        })
    }

    /// The same value, borrowing nothing.
    pub fn into_owned(self) -> Value<'static> {
        match self {
            Value::Null => Value::Null,
            Value::Int(x) => Value::Int(x),
            Value::Decimal(x) => Value::Decimal(x),
            Value::Float(x) => Value::Float(x),
            Value::Text(x) => Value::Text(Cow::Owned(x.into_owned())),
            Value::Bool(x) => Value::Bool(x),
            Value::Date(x) => Value::Date(x),
            Value::Timestamp(x) => Value::Timestamp(x),
            Value::Uuid(x) => Value::Uuid(x),
        }
    }
}

/// Writes the value bare: text has no quotes and is not escaped.
impl fmt::Display for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Value::Null => f.write_str("null"),
            Value::Int(x) => x.fmt(f),
            Value::Decimal(x) => x.fmt(f),
            Value::Float(x) => fmt::Debug::fmt(x, f),
            Value::Text(x) => x.fmt(f),
            Value::Bool(x) => x.fmt(f),
            Value::Date(x) => x.fmt(f),
            Value::Timestamp(x) => x.fmt(f),
            Value::Uuid(x) => x.fmt(f),
        }
    }
}

impl Literal {
    /// The constant with this value. Null needs a type and floats are cast from decimals, so neither has one.
    pub fn of(value: &Value<'_>) -> Option<Literal> {
        Some(match value {
            Value::Null | Value::Float(_) => return None,
            Value::Int(x) => Literal::Int(*x),
            Value::Decimal(x) => Literal::Decimal(x.mantissa(), x.scale()),
            Value::Text(x) => Literal::Text(x.to_string().into()),
            Value::Bool(x) => Literal::Bool(*x),
            Value::Date(x) => Literal::Date(days_of(*x)?),
            Value::Timestamp(x) => Literal::Timestamp(x.as_microsecond()),
            Value::Uuid(x) => Literal::Uuid(x.as_u128()),
        })
    }

    /// Its value, unless that is out of its type's range.
    pub fn value(&self) -> Option<Value<'_>> {
        Some(match self {
            Literal::Null(_) => Value::Null,
            Literal::Int(x) => Value::Int(*x),
            Literal::Decimal(digits, scale) => {
                Value::Decimal(Decimal::try_from_i128_with_scale(*digits, *scale).ok()?)
            }
            Literal::Text(x) => Value::Text(Cow::Borrowed(x)),
            Literal::Bool(x) => Value::Bool(*x),
            Literal::Date(days) => Value::Date(date_of(*days)?),
            Literal::Timestamp(micros) => Value::Timestamp(Timestamp::from_microsecond(*micros)?),
            Literal::Uuid(x) => Value::Uuid(Uuid::from_u128(*x)),
        })
    }
}

const EPOCH: Date = jiff::civil::date(1970, 1, 1);

/// The years 1 to 9999, which every database can hold, in days since the epoch.
pub(crate) const DAYS: std::ops::RangeInclusive<i64> = -719_162..=2_932_896;

pub(crate) fn days_of(date: Date) -> Option<i64> {
    Some(date.duration_since(EPOCH).as_hours() / 24).filter(|days| DAYS.contains(days))
}

pub(crate) fn date_of(days: i64) -> Option<Date> {
    let hours = DAYS.contains(&days).then(|| days * 24)?;
    EPOCH.checked_add(SignedDuration::from_hours(hours)).ok()
}

fn parse_decimal(text: &str) -> Option<Decimal> {
    // `Decimal` would skip underscores, and round what it reads with an exponent.
    if text.contains('_') {
        return None;
    }
    if let Ok(decimal) = Decimal::from_str_exact(text) {
        return Some(decimal);
    }
    let wide: bigdecimal::BigDecimal = (text.len() <= 200).then(|| text.parse().ok())??;
    if wide.fractional_digit_count().unsigned_abs() > 200 {
        return None;
    }
    Decimal::from_str_exact(&wide.normalized().to_plain_string()).ok()
}

fn parse_date(text: &str) -> Option<Date> {
    // The parser would accept a time of day, and drop it.
    let date = (text.len() == "2024-01-31".len()).then(|| text.parse().ok())??;
    days_of(date).map(|_| date)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reprinted(ty: Type, text: &str) -> Option<String> {
        Value::parse(ty, text).ok().map(|value| value.to_string())
    }

    #[test]
    fn decimals_are_read_exactly_or_refused() {
        assert_eq!(reprinted(Type::Decimal, "9.90").unwrap(), "9.90");
        assert_eq!(reprinted(Type::Decimal, "1.5e3").unwrap(), "1500");
        assert_eq!(reprinted(Type::Decimal, "-25E-3").unwrap(), "-0.025");
        let too_fine = "0.12345678901234567890123456789012";
        for text in [too_fine, "1e40", "1e999999999", "1e-40", "1_0", "", "."] {
            assert_eq!(reprinted(Type::Decimal, text), None, "{text}");
        }
    }

    #[test]
    fn timestamps_are_instants() {
        for text in [
            "2024-03-01 09:00:00",
            "2024-03-01T14:00:00+05:00",
            "2024-03-01T09:00Z",
        ] {
            assert_eq!(
                reprinted(Type::Timestamp, text).unwrap(),
                "2024-03-01T09:00:00Z"
            );
        }
        assert_eq!(
            reprinted(Type::Timestamp, "2024-03-01T09:00[Europe/Paris]"),
            None
        );
    }

    #[test]
    fn dates_keep_to_their_range_and_have_no_time() {
        assert_eq!(date_of(*DAYS.start()).unwrap().to_string(), "0001-01-01");
        assert_eq!(date_of(*DAYS.end()).unwrap().to_string(), "9999-12-31");
        for text in ["2023-02-29", "2024-01-31 09:30:00", "0000-01-01"] {
            assert_eq!(reprinted(Type::Date, text), None, "{text}");
        }
    }
}
