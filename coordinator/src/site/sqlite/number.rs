//! Decimals of any size, as text that sorts as they do.
//!
//! A key is a sign, the position of the point, and the digits with no zeros at their end. A negative number has
//! the last two turned round, and then a character above all digits, so that a longer one sorts first.

use bigdecimal::num_bigint::Sign;
use bigdecimal::{BigDecimal, ToPrimitive};
use tenet_runtime::exact::MAX_DIGITS;

const MIDDLE: i64 = 5000;

/// The key of a number, unless it overflows.
pub(super) fn key(number: &BigDecimal) -> Option<String> {
    let (digits, scale) = number.normalized().into_bigint_and_scale();
    let text = digits.magnitude().to_string();
    if text.len() as u64 > MAX_DIGITS || scale.unsigned_abs() > MAX_DIGITS {
        return None;
    }
    let magnitude = format!("{:04}{text}", MIDDLE + text.len().to_i64()? - scale);
    Some(match digits.sign() {
        Sign::Minus => format!("n{}~", turned(&magnitude)),
        Sign::NoSign => "o".to_owned(),
        Sign::Plus => format!("p{magnitude}"),
    })
}

/// The number with this key.
pub(super) fn from_key(key: &str) -> Option<BigDecimal> {
    let (sign, magnitude) = match key.split_at_checked(1)? {
        ("n", rest) => ("-", turned(rest.strip_suffix('~')?)),
        ("p", rest) => ("", rest.to_owned()),
        _ => return Some(BigDecimal::default()),
    };
    let (point, digits) = magnitude.split_at_checked(4)?;
    let scale = MIDDLE + digits.len().to_i64()? - point.parse::<i64>().ok()?;
    Some(BigDecimal::new(
        format!("{sign}{digits}").parse().ok()?,
        scale,
    ))
}

/// The decimal that a float stands for. As in the triggers, one of 15 digits may be off by its last bit.
pub(super) fn meant_by(float: f64) -> Option<BigDecimal> {
    let short = format!("{float:.14e}");
    let is_near = (short.parse::<f64>().ok()? - float).abs() <= float.abs() * 2.3e-16;
    if is_near { short } else { format!("{float:e}") }
        .parse()
        .ok()
}

fn turned(digits: &str) -> String {
    digits
        .chars()
        .filter_map(|digit| char::from_digit(9 - digit.to_digit(10)?, 10))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_sort_as_their_numbers_do() {
        let numbers = [
            "-1e30", "-10.5", "-10", "-9.99", "-0.11", "-0.1", "-1e-30", "0.00", "1e-30", "0.1",
            "0.11", "9.99", "10", "10.5",
        ];
        let numbers = numbers.map(|text| text.parse::<BigDecimal>().unwrap());
        let keys = numbers.each_ref().map(|number| key(number).unwrap());
        assert!(keys.is_sorted_by(|a, b| a < b), "{keys:?}");
        assert_eq!(keys.map(|key| from_key(&key).unwrap()), numbers);
    }
}
