//! Arithmetic and text functions on values that are not null.

use bigdecimal::BigDecimal;

use super::Outcome;
use crate::exact::{divide, to_float};
use crate::plan::{Operator, Type};
use crate::store::{Overlay, Texts, Word, decimal, word};
use crate::text::{like, lower, upper};
use crate::value::DAYS;

const MICROS_A_DAY: i64 = 86_400_000_000;

pub(super) fn unary(operator: Operator, ty: Type, a: Word, texts: &mut Overlay<'_>) -> Outcome {
    let int = a as i64;
    match (operator, ty) {
        (Operator::Negate, _) => binary(Operator::Subtract, ty, 0, a, texts),
        (Operator::Abs, _) if word::compare(ty, a, 0, texts).is_lt() => {
            unary(Operator::Negate, ty, a, texts)
        }
        (Operator::Abs, _) => Outcome::Value(a),
        (Operator::Length, _) => Outcome::Value(texts.text(a).chars().count() as Word),
        (Operator::Lower, _) => map_text(a, texts, lower),
        (Operator::Upper, _) => map_text(a, texts, upper),
        (Operator::Trim, _) => map_text(a, texts, |text| text.trim_matches(' ').to_owned()),
        (Operator::Cast(Type::Decimal), _) => short_decimal(int.into(), 0, texts),
        (Operator::Cast(Type::Float), Type::Int) => float(int as f64),
        (Operator::Cast(Type::Float), _) => float(to_float(&decimal::widen(a, texts))),
        _ => Outcome::checked(int.checked_mul(MICROS_A_DAY).map(|micros| micros as Word)),
    }
}

#[inline]
pub(super) fn binary(
    operator: Operator,
    ty: Type,
    a: Word,
    b: Word,
    texts: &mut Overlay<'_>,
) -> Outcome {
    // Zero is the word 0 in every numeric type.
    if b == 0 && matches!(operator, Operator::Divide | Operator::Remainder) {
        return Outcome::Null;
    }
    match ty {
        Type::Text => Outcome::of_bool(like(texts.text(a), texts.text(b))),
        Type::Decimal => on_decimals(operator, a, b, texts),
        Type::Float => on_floats(operator, f64::from_bits(a), f64::from_bits(b)),
        _ => {
            let result = on_ints(operator, a as i64, b as i64);
            Outcome::checked(
                result
                    .filter(|days| ty != Type::Date || DAYS.contains(days))
                    .map(|int| int as Word),
            )
        }
    }
}

fn on_ints(operator: Operator, a: i64, b: i64) -> Option<i64> {
    match operator {
        Operator::Add => a.checked_add(b),
        Operator::Subtract => a.checked_sub(b),
        Operator::Multiply => a.checked_mul(b),
        _ => Some(a.wrapping_rem(b)),
    }
}

fn on_floats(operator: Operator, a: f64, b: f64) -> Outcome {
    float(match operator {
        Operator::Add => a + b,
        Operator::Subtract => a - b,
        Operator::Multiply => a * b,
        _ => a / b,
    })
}

fn on_decimals(operator: Operator, a: Word, b: Word, texts: &mut Overlay<'_>) -> Outcome {
    let short = decimal::parts(a)
        .zip(decimal::parts(b))
        .and_then(|(a, b)| match operator {
            Operator::Multiply => Some((a.0 * b.0, a.1 + b.1)),
            Operator::Divide => None,
            _ => {
                let (a, b, scale) = decimal::align(a, b)?;
                let digits = match operator {
                    Operator::Add => a.checked_add(b),
                    Operator::Subtract => a.checked_sub(b),
                    _ => a.checked_rem(b),
                };
                Some((digits?, scale))
            }
        });
    if let Some((digits, scale)) = short {
        return short_decimal(digits, scale, texts);
    }
    let (a, b) = (decimal::widen(a, texts), decimal::widen(b, texts));
    match operator {
        Operator::Add => wide_decimal(&(a + b), texts),
        Operator::Subtract => wide_decimal(&(a - b), texts),
        Operator::Multiply => wide_decimal(&(a * b), texts),
        Operator::Divide => quotient(&a, &b, texts),
        _ if b == 0 => Outcome::Null,
        _ => wide_decimal(&(a % b), texts),
    }
}

pub(super) fn quotient(a: &BigDecimal, b: &BigDecimal, texts: &mut Overlay<'_>) -> Outcome {
    divide(a, b).map_or(Outcome::Null, |quotient| wide_decimal(&quotient, texts))
}

pub(super) fn short_decimal(digits: i128, scale: u32, texts: &mut Overlay<'_>) -> Outcome {
    Outcome::Value(decimal::encode(digits, scale, &mut |text| {
        texts.intern(text)
    }))
}

pub(super) fn wide_decimal(number: &BigDecimal, texts: &mut Overlay<'_>) -> Outcome {
    Outcome::checked(decimal::encode_wide(number, &mut |text| texts.intern(text)))
}

pub(super) fn float(x: f64) -> Outcome {
    Outcome::checked(word::of_float(x))
}

fn map_text(id: Word, texts: &mut Overlay<'_>, map: impl Fn(&str) -> String) -> Outcome {
    let mapped = map(texts.text(id));
    Outcome::Value(if mapped == texts.text(id) {
        id
    } else {
        texts.intern(&mapped)
    })
}
