//! Three-valued logic, with a fourth value for a formula in which something overflowed.

use super::Overflow;
use crate::model::Datum;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Truth {
    True,
    False,
    Unknown,
    Overflowed,
}

impl From<Option<bool>> for Truth {
    fn from(truth: Option<bool>) -> Truth {
        match truth {
            Some(true) => Truth::True,
            Some(false) => Truth::False,
            None => Truth::Unknown,
        }
    }
}

impl Truth {
    pub fn of(value: Result<Datum, Overflow>) -> Truth {
        match value {
            Ok(Datum::Bool(truth)) => Some(truth).into(),
            Ok(Datum::Null) => Truth::Unknown,
            Ok(other) => panic!("`{other}` is not a truth value"),
            Err(Overflow) => Truth::Overflowed,
        }
    }

    pub fn value(self) -> Result<Datum, Overflow> {
        match self {
            Truth::True | Truth::False => Ok(Datum::Bool(self == Truth::True)),
            Truth::Unknown => Ok(Datum::Null),
            Truth::Overflowed => Err(Overflow),
        }
    }

    /// Makes unknown false, as `where` does.
    pub fn is_true(self) -> Truth {
        match self {
            Truth::Unknown => Truth::False,
            other => other,
        }
    }

    pub fn not(self) -> Truth {
        match self {
            Truth::True => Truth::False,
            Truth::False => Truth::True,
            other => other,
        }
    }

    pub fn and(self, other: Truth) -> Truth {
        match (self, other) {
            (Truth::False, _) | (_, Truth::False) => Truth::False,
            (Truth::Overflowed, _) | (_, Truth::Overflowed) => Truth::Overflowed,
            (Truth::Unknown, _) | (_, Truth::Unknown) => Truth::Unknown,
            (Truth::True, Truth::True) => Truth::True,
        }
    }

    pub fn or(self, other: Truth) -> Truth {
        self.not().and(other.not()).not()
    }
}
