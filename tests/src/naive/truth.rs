//! Three-valued logic, over the set of values that a formula may have.
//!
//! The set has one member unless something overflowed. `false and OVERFLOW` is then still false.

use super::Overflow;
use crate::model::Datum;

/// True, false, or unknown as `None`.
type Truth = Option<bool>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Truths(u8);

impl Truths {
    pub const TRUE: Truths = Truths::only(Some(true));
    pub const FALSE: Truths = Truths::only(Some(false));
    pub const ANY: Truths = Truths(0b111);

    pub const fn only(truth: Truth) -> Truths {
        Truths(match truth {
            Some(true) => 1,
            Some(false) => 2,
            None => 4,
        })
    }

    pub fn of(value: Result<Datum, Overflow>) -> Truths {
        match value {
            Ok(Datum::Bool(truth)) => Truths::only(Some(truth)),
            Ok(Datum::Null) => Truths::only(None),
            Ok(other) => panic!("`{other}` is not a truth value"),
            Err(Overflow) => Truths::ANY,
        }
    }

    pub fn value(self) -> Result<Datum, Overflow> {
        match self.0 {
            1 | 2 => Ok(Datum::Bool(self == Truths::TRUE)),
            4 => Ok(Datum::Null),
            _ => Err(Overflow),
        }
    }

    pub fn may_be(self, truth: Truth) -> bool {
        self.0 & Truths::only(truth).0 != 0
    }

    pub fn either(self, other: Truths) -> Truths {
        Truths(self.0 | other.0)
    }

    fn flat_map(self, f: impl Fn(Truth) -> Truths) -> Truths {
        let mut all = Truths(0);
        for truth in [Some(true), Some(false), None] {
            if self.may_be(truth) {
                all = all.either(f(truth));
            }
        }
        all
    }

    fn combine(self, other: Truths, f: impl Fn(Truth, Truth) -> Truth) -> Truths {
        self.flat_map(|a| other.flat_map(|b| Truths::only(f(a, b))))
    }

    /// Makes unknown false, as `where` does.
    pub fn is_true(self) -> Truths {
        self.flat_map(|a| Truths::only(Some(a == Some(true))))
    }

    pub fn not(self) -> Truths {
        self.flat_map(|a| Truths::only(a.map(|a| !a)))
    }

    pub fn and(self, other: Truths) -> Truths {
        self.combine(other, |a, b| match (a, b) {
            (Some(false), _) | (_, Some(false)) => Some(false),
            (Some(true), Some(true)) => Some(true),
            _ => None,
        })
    }

    pub fn or(self, other: Truths) -> Truths {
        self.not().and(other.not()).not()
    }

    pub fn iff(self, other: Truths) -> Truths {
        self.combine(other, |a, b| Some(a? == b?))
    }
}
