use std::cmp::Ordering;
use std::fmt;

use bigdecimal::BigDecimal;
use jiff::Timestamp;

const MICROS_A_DAY: i128 = 86_400_000_000;

/// A type of the language. Of two that mix, the greater is the wider.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[allow(missing_docs, reason = "each is named as in the language")]
pub enum Type {
    Int,
    Decimal,
    Float,
    Text,
    Bool,
    Date,
    Timestamp,
    Uuid,
}

impl Type {
    /// Every type.
    pub const ALL: [Type; 8] = [
        Type::Int,
        Type::Decimal,
        Type::Float,
        Type::Text,
        Type::Bool,
        Type::Date,
        Type::Timestamp,
        Type::Uuid,
    ];

    /// Whether it is `int`, `decimal` or `float`.
    pub fn is_number(self) -> bool {
        self <= Type::Float
    }

    /// Whether its values may stand where those of `wanted` may.
    pub fn fits(self, wanted: Type) -> bool {
        self == wanted
            || (wanted.is_number() && self < wanted)
            || (self, wanted) == (Type::Date, Type::Timestamp)
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

/// A value. Those of one type are equal and ordered as in the language, and null equals null.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Datum {
    /// No value, or the truth value unknown.
    Null,
    /// An `int`.
    Int(i64),
    /// A `decimal`, or an `int` that exact arithmetic took past 64 bits.
    Decimal(BigDecimal),
    /// A `float`.
    Float(Float),
    /// A `text`.
    Text(String),
    /// A `bool`.
    Bool(bool),
    /// A `date`, in days since 1970.
    Date(i128),
    /// A `timestamp`, in microseconds since 1970.
    Timestamp(i128),
    /// A `uuid`.
    Uuid(u128),
}

/// A finite float, whose two zeros are equal.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Float(pub f64);

impl Eq for Float {}

impl Ord for Float {
    fn cmp(&self, other: &Self) -> Ordering {
        (self.0 + 0.0).total_cmp(&(other.0 + 0.0))
    }
}

impl PartialOrd for Float {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Datum {
    /// Reads the form that a value displays in. Panics on any other text.
    pub fn parse(ty: Type, text: &str) -> Datum {
        let micros = |text: &str| i128::from(text.parse::<Timestamp>().unwrap().as_microsecond());
        match ty {
            Type::Int => Datum::Int(text.parse().unwrap()),
            Type::Decimal => Datum::Decimal(text.parse().unwrap()),
            Type::Float => Datum::Float(Float(text.parse().unwrap())),
            Type::Text => Datum::Text(text.to_owned()),
            Type::Bool => Datum::Bool(text.parse().unwrap()),
            Type::Date => {
                let date: jiff::civil::Date = text.parse().unwrap();
                Datum::Date(i128::from(date.duration_since(EPOCH).as_hours() / 24))
            }
            Type::Timestamp => Datum::Timestamp(micros(text)),
            Type::Uuid => Datum::Uuid(u128::from_str_radix(&text.replace('-', ""), 16).unwrap()),
        }
    }

    /// Its type, unless it is null.
    pub fn ty(&self) -> Option<Type> {
        Some(match self {
            Datum::Null => return None,
            Datum::Int(_) => Type::Int,
            Datum::Decimal(_) => Type::Decimal,
            Datum::Float(_) => Type::Float,
            Datum::Text(_) => Type::Text,
            Datum::Bool(_) => Type::Bool,
            Datum::Date(_) => Type::Date,
            Datum::Timestamp(_) => Type::Timestamp,
            Datum::Uuid(_) => Type::Uuid,
        })
    }

    /// Whether it is null.
    pub fn is_null(&self) -> bool {
        matches!(self, Datum::Null)
    }

    /// The same value in a wider type. Any other type leaves it as it is.
    pub fn widened(self, to: Option<Type>) -> Datum {
        match (self, to) {
            (Datum::Int(x), Some(Type::Decimal)) => Datum::Decimal(x.into()),
            (number @ (Datum::Int(_) | Datum::Decimal(_)), Some(Type::Float)) => {
                Datum::parse(Type::Float, &number.to_string())
            }
            (Datum::Date(days), Some(Type::Timestamp)) => {
                Datum::Timestamp(days.saturating_mul(MICROS_A_DAY))
            }
            (same, _) => same,
        }
    }

    /// The value as a changes file holds it.
    pub fn to_json(&self) -> serde_json::Value {
        match self {
            Datum::Null => serde_json::Value::Null,
            Datum::Int(x) => (*x).into(),
            Datum::Float(x) => x.0.into(),
            Datum::Bool(x) => (*x).into(),
            other => other.to_string().into(),
        }
    }
}

const EPOCH: jiff::civil::Date = jiff::civil::date(1970, 1, 1);

/// Writes the value bare, as in a CSV cell.
impl fmt::Display for Datum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Datum::Null => f.write_str("null"),
            Datum::Int(x) => x.fmt(f),
            Datum::Decimal(x) => x.write_plain_string(f),
            Datum::Float(x) => write!(f, "{:?}", x.0),
            Datum::Text(x) => x.fmt(f),
            Datum::Bool(x) => x.fmt(f),
            Datum::Date(days) => {
                (EPOCH + jiff::SignedDuration::from_hours(*days as i64 * 24)).fmt(f)
            }
            Datum::Timestamp(micros) => Timestamp::from_microsecond(*micros as i64).unwrap().fmt(f),
            Datum::Uuid(x) => {
                let hex = format!("{x:032x}");
                let groups = [0..8, 8..12, 12..16, 16..20, 20..32].map(|range| &hex[range]);
                f.write_str(&groups.join("-"))
            }
        }
    }
}
