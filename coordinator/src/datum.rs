//! Values while the coordinator computes with them. Unlike a `Value`, a decimal here may be of any length.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::rc::Rc;

use bigdecimal::BigDecimal;
use tenet_runtime::Value;
use tenet_runtime::exact::MAX_DIGITS;
use tenet_runtime::plan::{Literal, Type};

/// A value for each column.
pub(crate) type Row = Rc<[Datum]>;

/// Values of one type are equal and ordered as the language has them.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Datum {
    Null,
    /// A result that its type cannot hold. It is an error only if a verdict depends on it.
    Overflow,
    Int(i64),
    Decimal(BigDecimal),
    Float(Finite),
    Text(Rc<str>),
    Bool(bool),
    /// Days since 1970.
    Date(i64),
    /// Microseconds since 1970.
    Timestamp(i64),
    Uuid(u128),
}

/// A finite float that is not the negative zero.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Finite(pub f64);

impl Datum {
    pub fn float(number: f64) -> Datum {
        match number.is_finite() {
            true => Datum::Float(Finite(number + 0.0)),
            false => Datum::Overflow,
        }
    }

    /// A computed decimal.
    pub fn decimal(number: BigDecimal) -> Datum {
        let shortest = number.normalized();
        let scale = shortest.fractional_digit_count();
        match shortest.digits().max(scale.unsigned_abs()) <= MAX_DIGITS {
            true => Datum::Decimal(shortest.with_scale(scale.max(0))),
            false => Datum::Overflow,
        }
    }

    pub fn date(days: i64) -> Datum {
        match Literal::Date(days).value() {
            Some(_) => Datum::Date(days),
            None => Datum::Overflow,
        }
    }

    pub fn of_literal(literal: &Literal) -> Datum {
        match literal {
            Literal::Null(_) => Datum::Null,
            Literal::Int(int) => Datum::Int(*int),
            Literal::Decimal(digits, scale) => {
                Datum::Decimal(BigDecimal::new((*digits).into(), (*scale).into()))
            }
            Literal::Text(text) => Datum::Text(text.as_ref().into()),
            Literal::Bool(truth) => Datum::Bool(*truth),
            Literal::Date(days) => Datum::Date(*days),
            Literal::Timestamp(micros) => Datum::Timestamp(*micros),
            Literal::Uuid(bits) => Datum::Uuid(*bits),
        }
    }

    /// A value for a column of this type, unless it is of another or out of range.
    pub fn of_value(value: &Value<'_>, ty: Type) -> Option<Datum> {
        match (value, ty) {
            (Value::Null, _) => Some(Datum::Null),
            (Value::Int(int), Type::Decimal) => Some(Datum::Decimal((*int).into())),
            // This takes back what `value` gave.
            (Value::Text(text), Type::Decimal) if !text.contains(['e', 'E']) => {
                Datum::parse(ty, Some(text)).filter(|long| long.value() == *value)
            }
            _ if value.ty() != Some(ty) => None,
            (Value::Float(number), _) => number.is_finite().then(|| Datum::float(*number)),
            _ => Literal::of(value).as_ref().map(Datum::of_literal),
        }
    }

    /// Reads what `Dialect::output` wrote.
    pub fn parse(ty: Type, cell: Option<&str>) -> Option<Datum> {
        match (cell, ty) {
            (None, _) => Some(Datum::Null),
            (Some(text), Type::Decimal) => text.parse().ok().map(Datum::Decimal),
            (Some(text), _) => Datum::of_value(&Value::parse(ty, text).ok()?, ty),
        }
    }

    /// The same as a `Value`. A decimal that is too long for one becomes text.
    pub fn value(&self) -> Value<'static> {
        let literal = match self {
            Datum::Null | Datum::Overflow => return Value::Null,
            Datum::Int(int) => return Value::Int(*int),
            Datum::Float(number) => return Value::Float(number.0),
            Datum::Text(text) => return Value::Text(text.to_string().into()),
            Datum::Bool(truth) => return Value::Bool(*truth),
            Datum::Decimal(number) => {
                let text = number.to_plain_string();
                let value = Value::parse(Type::Decimal, &text).map(Value::into_owned);
                return value.unwrap_or(Value::Text(text.into()));
            }
            Datum::Date(days) => Literal::Date(*days),
            Datum::Timestamp(micros) => Literal::Timestamp(*micros),
            Datum::Uuid(bits) => Literal::Uuid(*bits),
        };
        literal.value().map_or(Value::Null, Value::into_owned)
    }

    /// The form in which it is sent to a site.
    pub fn text(&self) -> Option<String> {
        self.is_known().then(|| self.value().to_string())
    }

    /// A text that is the same for equal values.
    pub fn canonical(&self) -> String {
        match self {
            Datum::Decimal(number) => number.normalized().to_plain_string(),
            other => other.value().to_string(),
        }
    }

    pub fn is_known(&self) -> bool {
        !matches!(self, Datum::Null | Datum::Overflow)
    }
}

impl Eq for Finite {}

impl Ord for Finite {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.total_cmp(&other.0)
    }
}

impl PartialOrd for Finite {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Hash for Finite {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.to_bits().hash(state);
    }
}
