//! Operators, calls and aggregates on values.

use std::cmp::Ordering;

use bigdecimal::{BigDecimal, RoundingMode, ToPrimitive, Zero};

use crate::model::{Comparison, Datum, Float, Function, Operator, Type};

/// What happens to a result past the limits of `int` or `date`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arithmetic {
    /// It is kept.
    Exact,
    /// It overflows, as in the language.
    Checked,
    /// An `int` wraps round. Where this changes a verdict, the verdict surely depends on the overflow.
    Wrapping,
}

/// A value that its type cannot hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Overflow;

/// 0001-01-01 to 9999-12-31.
const CALENDAR: std::ops::RangeInclusive<i128> = -719_162..=2_932_896;

pub fn compare(comparison: Comparison, left: &Datum, right: &Datum) -> Option<bool> {
    let (left_type, right_type) = (left.ty()?, right.ty()?);
    let order = if left_type == right_type {
        left.cmp(right)
    } else {
        let wider = Some(left_type.max(right_type));
        Ord::cmp(&left.clone().widened(wider), &right.clone().widened(wider))
    };
    Some(match comparison {
        Comparison::Equal => order == Ordering::Equal,
        Comparison::NotEqual => order != Ordering::Equal,
        Comparison::Less => order == Ordering::Less,
        Comparison::LessOrEqual => order != Ordering::Greater,
        Comparison::Greater => order == Ordering::Greater,
        Comparison::GreaterOrEqual => order != Ordering::Less,
    })
}

impl Arithmetic {
    /// An arithmetic or text operator on values that are not null, giving a value of type `ty`.
    pub(super) fn apply(
        self,
        operator: Operator,
        operands: &[Datum],
        ty: Option<Type>,
    ) -> Result<Datum, Overflow> {
        use {Datum::Text, Operator as O};
        Ok(match (operator, operands) {
            (O::Like, [Text(text), Text(pattern)]) => Datum::Bool(like(text, pattern)),
            (O::Lower, [Text(text)]) => Text(map_case(text, char::to_lowercase)),
            (O::Upper, [Text(text)]) => Text(map_case(text, char::to_uppercase)),
            (O::Trim, [Text(text)]) => Text(text.trim_matches(' ').to_owned()),
            (O::Length, [Text(text)]) => Datum::Int(text.chars().count() as i64),
            (O::Negate, [x]) => self.narrow(-exact(x), ty)?,
            (O::Abs, [x]) => self.narrow(exact(x).abs(), ty)?,
            (_, [a, b]) if ty == Some(Type::Float) => match (operator, float(a), float(b)) {
                (O::Add, a, b) => finite(a + b)?,
                (O::Subtract, a, b) => finite(a - b)?,
                (O::Multiply, a, b) => finite(a * b)?,
                (_, _, 0.0) => Datum::Null,
                (_, a, b) => finite(a / b)?,
            },
            (O::Add, [a, b]) => self.narrow(exact(a) + exact(b), ty)?,
            (O::Subtract, [a, b]) => self.narrow(exact(a) - exact(b), ty)?,
            (O::Multiply, [a, b]) => self.narrow(exact(a) * exact(b), ty)?,
            (O::Divide | O::Remainder, [_, b]) if exact(b).is_zero() => Datum::Null,
            (O::Divide, [a, b]) => Datum::Decimal(quotient(exact(a), exact(b))),
            (O::Remainder, [a, b]) => self.narrow(exact(a) % exact(b), ty)?,
            _ => panic!("{operator:?} does not take {operands:?}"),
        })
    }

    /// An aggregate of values of type `ty`, none of them null.
    pub(super) fn reduce(
        self,
        function: Function,
        values: Vec<Datum>,
        ty: Option<Type>,
    ) -> Result<Datum, Overflow> {
        let count = Datum::Int(values.len() as i64);
        let total = || values.iter().map(exact).sum::<BigDecimal>();
        let extreme = |beyond| {
            let keep = |a, b| match compare(beyond, b, a) {
                Some(true) => b,
                _ => a,
            };
            values.iter().reduce(keep).cloned().unwrap_or(Datum::Null)
        };
        match function {
            Function::Count => Ok(count),
            Function::Sum => self.narrow(total(), ty),
            Function::Min => Ok(extreme(Comparison::Less)),
            Function::Max => Ok(extreme(Comparison::Greater)),
            Function::Avg => self.apply(Operator::Divide, &[Datum::Decimal(total()), count], ty),
        }
    }

    /// An exact result as a value of its type.
    fn narrow(self, exact: BigDecimal, ty: Option<Type>) -> Result<Datum, Overflow> {
        let checked = self == Arithmetic::Checked;
        match ty {
            Some(Type::Int) => match exact.to_i64() {
                Some(int) => Ok(Datum::Int(int)),
                None if checked => Err(Overflow),
                None if self == Arithmetic::Wrapping => Ok(Datum::Int(
                    exact.to_i128().expect("operands have 64 bits") as i64,
                )),
                None => Ok(Datum::Decimal(exact)),
            },
            Some(Type::Date) => match exact.to_i128() {
                Some(days) if !checked || CALENDAR.contains(&days) => Ok(Datum::Date(days)),
                _ if checked => Err(Overflow),
                _ if exact > 0 => Ok(Datum::Date(i128::MAX)),
                _ => Ok(Datum::Date(i128::MIN)),
            },
            Some(Type::Float) => finite(float(&Datum::Decimal(exact))),
            _ => Ok(Datum::Decimal(exact)),
        }
    }
}

fn exact(datum: &Datum) -> BigDecimal {
    match datum {
        Datum::Int(x) => (*x).into(),
        Datum::Decimal(x) => x.clone(),
        Datum::Float(x) => x.0.try_into().expect("floats are finite"),
        Datum::Date(days) => (*days).into(),
        other => panic!("`{other}` is not a number"),
    }
}

fn float(number: &Datum) -> f64 {
    number.to_string().parse().expect("a number")
}

fn finite(x: f64) -> Result<Datum, Overflow> {
    (x.is_finite().then_some(Datum::Float(Float(x)))).ok_or(Overflow)
}

/// Rounds to 28 places, halves away from zero. Cutting off after the 29th place cannot change that.
fn quotient(dividend: BigDecimal, divisor: BigDecimal) -> BigDecimal {
    let places = i64::max(
        dividend.fractional_digit_count(),
        divisor.fractional_digit_count(),
    );
    let digits = |x: BigDecimal, places| x.with_scale(places).into_bigint_and_scale().0;
    let cut = digits(dividend, places + 29) / digits(divisor, places);
    BigDecimal::new(cut, 29).with_scale_round(28, RoundingMode::HalfUp)
}

fn map_case<I: ExactSizeIterator<Item = char>>(text: &str, map: fn(char) -> I) -> String {
    let one = |c| match map(c) {
        mut mapped if mapped.len() == 1 => mapped.next().unwrap_or(c),
        _ => c,
    };
    text.chars().map(one).collect()
}

fn like(text: &str, pattern: &str) -> bool {
    let (mut rest, mut rest_of_pattern) = (text.chars(), pattern.chars());
    match (rest.next(), rest_of_pattern.next()) {
        (first, Some('%')) => {
            like(text, rest_of_pattern.as_str())
                || (first.is_some() && like(rest.as_str(), pattern))
        }
        (Some(c), Some(p)) => (p == '_' || p == c) && like(rest.as_str(), rest_of_pattern.as_str()),
        (first, wanted) => first == wanted,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn result(operator: Operator, ty: Type, operands: [&str; 2]) -> Option<String> {
        let operands = operands.map(|text| Datum::parse(ty, text));
        let result = Arithmetic::Checked.apply(operator, &operands, Some(ty));
        result.ok().map(|datum| datum.to_string())
    }

    #[test]
    fn quotients_round_halves_away_from_zero() {
        let divide = |operands| result(Operator::Divide, Type::Decimal, operands).unwrap();
        assert_eq!(divide(["-2", "3"]), "-0.6666666666666666666666666667");
        assert_eq!(divide(["-1e-28", "2"]), "-0.0000000000000000000000000001");
        assert_eq!(divide(["1", "0.0"]), "null");
    }

    #[test]
    fn remainders_have_the_sign_of_the_dividend() {
        let remainder = |ty, operands| result(Operator::Remainder, ty, operands).unwrap();
        assert_eq!(remainder(Type::Int, ["-7", "2"]), "-1");
        assert_eq!(remainder(Type::Decimal, ["3.5", "-2"]), "1.5");
    }

    #[test]
    fn ints_overflow_at_64_bits() {
        let add = |operands| result(Operator::Add, Type::Int, operands);
        assert_eq!(add(["9223372036854775807", "1"]), None);
        assert_eq!(
            add(["-9223372036854775807", "-1"]),
            Some(i64::MIN.to_string())
        );
    }

    #[test]
    fn a_float_sum_is_rounded_once() {
        let values = [1e16, 1.0, -1e16].map(|x| Datum::Float(Float(x))).to_vec();
        let sum = Arithmetic::Checked.reduce(Function::Sum, values, Some(Type::Float));
        assert_eq!(sum, Ok(Datum::Float(Float(1.0))));
    }

    #[test]
    fn like_matches_code_points() {
        assert!(like("é", "_") && like("", "%") && like("abab", "%b"));
        assert!(!like("A", "a") && !like("", "_") && !like("ab", "a"));
    }
}
