//! Exact decimals in one word.
//!
//! From the lowest bit, a word has 5 bits for the scale that the value was written with, 5 for its least
//! scale, and 54 for its digits. A longer value is interned as text, and the digits hold its id. Reading a
//! cell masks the written scale off, so that `1.0` equals `1.00` and yet each prints as it came.

use std::cmp::Ordering;

use bigdecimal::{BigDecimal, RoundingMode, ToPrimitive};
use rust_decimal::Decimal;

use super::{Texts, Word};
use crate::Value;
use crate::exact::MAX_DIGITS;
use crate::plan::QUOTIENT_PLACES;

pub(crate) const WRITTEN_SCALE: Word = 0b1_1111;
const SCALE_SHIFT: u32 = 5;
const DIGITS_SHIFT: u32 = 10;
const INTERNED: u32 = 31;
const INLINE_DIGITS: std::ops::Range<i128> = -(1 << 53)..1 << 53;

type Intern<'a> = &'a mut dyn FnMut(&str) -> Word;

/// The word of `digits / 10^scale`.
pub(crate) fn encode(digits: i128, scale: u32, intern: Intern<'_>) -> Word {
    inline(digits, scale).unwrap_or_else(|| {
        interned(
            &BigDecimal::new(digits.into(), scale.into()).normalized(),
            intern,
        )
    })
}

/// The word of a number of any size, unless it is beyond [`MAX_DIGITS`].
pub(crate) fn encode_wide(number: &BigDecimal, intern: Intern<'_>) -> Option<Word> {
    let number = number.normalized();
    let scale = number.fractional_digit_count();
    if number.digits() > MAX_DIGITS || scale.unsigned_abs() > MAX_DIGITS {
        return None;
    }
    let scale = scale.max(0);
    let (digits, _) = number.with_scale(scale).into_bigint_and_scale();
    let short = digits
        .to_i128()
        .and_then(|digits| inline(digits, scale as u32));
    Some(short.unwrap_or_else(|| interned(&number, intern)))
}

fn inline(mut digits: i128, mut scale: u32) -> Option<Word> {
    // Dividing 128 bits is slow, and most numbers have 64.
    let ends_in_zero = |digits: i128| {
        i64::try_from(digits).map_or_else(|_| digits % 10 == 0, |short| short % 10 == 0)
    };
    while scale > 0 && ends_in_zero(digits) {
        (digits, scale) = (digits / 10, scale - 1);
    }
    (INLINE_DIGITS.contains(&digits) && scale < INTERNED).then(|| pack(digits as Word, scale))
}

fn interned(normalized: &BigDecimal, intern: Intern<'_>) -> Word {
    pack(intern(&normalized.to_plain_string()), INTERNED)
}

fn pack(digits: Word, scale: u32) -> Word {
    digits << DIGITS_SHIFT | Word::from(scale) << SCALE_SHIFT
}

/// The digits and scale of a word that holds them itself.
#[inline]
pub(crate) fn parts(word: Word) -> Option<(i128, u32)> {
    let scale = (word >> SCALE_SHIFT) as u32 & INTERNED;
    (scale != INTERNED).then_some((i128::from(word as i64 >> DIGITS_SHIFT), scale))
}

pub(crate) fn widen(word: Word, texts: &impl Texts) -> BigDecimal {
    match parts(word) {
        Some((digits, scale)) => BigDecimal::new(digits.into(), scale.into()),
        None => texts.text(word >> DIGITS_SHIFT).parse().unwrap_or_default(),
    }
}

pub(crate) fn map_id(word: Word, replace: impl FnOnce(Word) -> Word) -> Word {
    match parts(word) {
        Some(_) => word,
        None => pack(replace(word >> DIGITS_SHIFT), INTERNED) | word & WRITTEN_SCALE,
    }
}

/// A stored decimal comes back exactly. A computed one is rounded to fit, or failing that shown as text.
pub(crate) fn decode(word: Word, texts: &impl Texts) -> Value<'static> {
    let short = parts(word)
        .and_then(|(digits, scale)| Decimal::try_from_i128_with_scale(digits, scale).ok());
    let mut decimal = match short {
        Some(decimal) => decimal,
        None => {
            let wide = widen(word, texts);
            let rounded = wide.with_scale_round(QUOTIENT_PLACES.into(), RoundingMode::HalfUp);
            match rounded.normalized().to_plain_string().parse() {
                Ok(decimal) => decimal,
                Err(_) => return Value::Text(wide.to_plain_string().into()),
            }
        }
    };
    decimal.rescale(decimal.scale().max((word & WRITTEN_SCALE) as u32));
    Value::Decimal(decimal)
}

/// Two numbers' digits at their common scale, and that scale, if 128 bits hold them.
#[inline]
pub(crate) fn align(
    (a, a_scale): (i128, u32),
    (b, b_scale): (i128, u32),
) -> Option<(i128, i128, u32)> {
    let raise = |digits: i128, by: u32| digits.checked_mul(10_i128.checked_pow(by)?);
    match a_scale.cmp(&b_scale) {
        Ordering::Equal => Some((a, b, a_scale)),
        Ordering::Less => Some((raise(a, b_scale - a_scale)?, b, b_scale)),
        Ordering::Greater => Some((a, raise(b, a_scale - b_scale)?, a_scale)),
    }
}

pub(crate) fn compare(a: Word, b: Word, texts: &impl Texts) -> Ordering {
    match parts(a).zip(parts(b)).and_then(|(a, b)| align(a, b)) {
        Some((a, b, _)) => a.cmp(&b),
        None => widen(a, texts).cmp(&widen(b, texts)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exact::divide;
    use crate::store::Pool;

    #[test]
    fn equal_numbers_have_one_word_however_they_arise() {
        let mut pool = Pool::default();
        for (digits, scale) in [
            (0, 5),
            (1500, 2),
            (-1 << 53, 0),
            (1 << 53, 0),
            (10_i128.pow(30), 3),
            (70, 32),
        ] {
            let word = encode(digits, scale, &mut |text| pool.intern(text));
            let padded = BigDecimal::new((digits * 100).into(), i64::from(scale) + 2);
            assert_eq!(
                encode_wide(&padded, &mut |text| pool.intern(text)),
                Some(word)
            );
            assert_eq!(widen(word, &pool), padded);
        }
    }

    #[test]
    fn quotients_round_halves_away_from_zero() {
        let quotient = |a: &str, b: &str| {
            divide(&a.parse().unwrap(), &b.parse().unwrap())
                .map(|q| q.normalized().to_plain_string())
        };
        assert_eq!(
            quotient("-2", "3").unwrap(),
            "-0.6666666666666666666666666667"
        );
        assert_eq!(
            quotient("-1e-28", "2").unwrap(),
            "-0.0000000000000000000000000001"
        );
        assert_eq!(quotient("7", "0.2").unwrap(), "35");
        assert_eq!(quotient("7", "0.0"), None);
    }
}
