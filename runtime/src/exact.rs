//! Arithmetic that databases round in their own ways, for back ends that must agree with the engine.

use bigdecimal::num_bigint::BigInt;
use bigdecimal::{BigDecimal, RoundingMode, Zero};

use crate::plan::QUOTIENT_PLACES;

/// A computed decimal with more digits than this is an overflow.
pub const MAX_DIGITS: u64 = 1000;

/// `a / b` to [`QUOTIENT_PLACES`], rounded once; `None` for a zero divisor.
pub fn divide(a: &BigDecimal, b: &BigDecimal) -> Option<BigDecimal> {
    if b.is_zero() {
        return None;
    }
    // Truncating at one more place keeps the digit that decides the rounding.
    let places = QUOTIENT_PLACES + 1;
    let scale = a.fractional_digit_count().max(b.fractional_digit_count());
    let digits = |number: &BigDecimal| number.with_scale(scale).into_bigint_and_scale().0;
    let truncated = BigDecimal::new(
        digits(a) * BigInt::from(10).pow(places) / digits(b),
        places.into(),
    );
    Some(truncated.with_scale_round(QUOTIENT_PLACES.into(), RoundingMode::HalfUp))
}

/// The nearest float. Going through text rounds correctly, which scaling by a power of ten does not.
pub fn to_float(number: &BigDecimal) -> f64 {
    let (digits, scale) = number.as_bigint_and_scale();
    format!("{digits}e{}", -scale).parse().unwrap_or(f64::NAN)
}
