//! Running sums.

use bigdecimal::BigDecimal;

use super::{Texts, Word, decimal};
use crate::plan::Type;

/// An exact sum. Taking a value out undoes putting it in, floats included, so it never drifts.
#[derive(Clone, Default)]
pub(crate) struct Total {
    digits: i128,
    scale: u32,
    /// The part that 128 bits could not take.
    excess: Option<Box<BigDecimal>>,
}

impl Total {
    /// Adds a value (`sign` is 1) or takes it out (-1).
    #[inline]
    pub fn add(&mut self, ty: Type, word: Word, sign: i8, texts: &impl Texts) {
        match ty {
            Type::Int => self.digits += i128::from(word as i64) * i128::from(sign),
            _ => self.add_fraction(ty, word, sign, texts),
        }
    }

    fn add_fraction(&mut self, ty: Type, word: Word, sign: i8, texts: &impl Texts) {
        let wide = if ty == Type::Float {
            BigDecimal::try_from(f64::from_bits(word)).unwrap_or_default()
        } else {
            let aligned = decimal::parts(word)
                .and_then(|parts| decimal::align((self.digits, self.scale), parts));
            let sum = aligned
                .and_then(|(a, b, scale)| Some((a.checked_add(b * i128::from(sign))?, scale)));
            if let Some(sum) = sum {
                (self.digits, self.scale) = sum;
                return;
            }
            decimal::widen(word, texts)
        };
        **self.excess.get_or_insert_default() += wide * sign;
    }

    /// Its digits and scale, if they are the whole of it.
    #[inline]
    pub fn parts(&self) -> Option<(i128, u32)> {
        self.excess.is_none().then_some((self.digits, self.scale))
    }

    pub fn widen(&self) -> BigDecimal {
        let short = BigDecimal::new(self.digits.into(), self.scale.into());
        self.excess
            .iter()
            .fold(short, |sum, excess| sum + &**excess)
    }
}
