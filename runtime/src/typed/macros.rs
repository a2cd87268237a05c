//! The two macros that an application needs.

use crate::Decimal;

/// Declares a module with the code that `tenet_compiler::build` generated.
///
/// `include_spec!(pub mod shop)` includes that of `shop.tenet`. Where the file has another name than
/// the module, give it without its extension: `include_spec!(mod shop = "web-shop")`.
#[macro_export]
macro_rules! include_spec {
    ($visibility:vis mod $module:ident $(;)?) => {
        $crate::include_spec!($visibility mod $module = ::core::stringify!($module));
    };
    ($visibility:vis mod $module:ident = $stem:expr $(;)?) => {
        #[doc = ::core::concat!("The rows and rules of the spec `", $stem, "`.")]
        $visibility mod $module {
            ::core::include!(::core::concat!(::core::env!("OUT_DIR"), "/", $stem, ".rs"));
        }
    };
}

/// A [`Decimal`] constant, exactly as written.
///
/// ```
/// use tenet_runtime::dec;
/// assert_eq!(dec!(-1_009.90).to_string(), "-1009.90");
/// ```
///
/// A number that a decimal cannot hold does not compile.
///
/// ```compile_fail,E0080
/// tenet_runtime::dec!(0.12345678901234567890123456789);
/// ```
// The macro of `rust_decimal` names that crate, so every application would have to depend on it.
#[macro_export]
macro_rules! dec {
    ($number:literal) => {
        const {
            $crate::typed::decimal_literal(::core::stringify!($number))
                .expect("`dec!` takes a plain number of at most 28 digits, such as 9.90")
        }
    };
}

/// Reads the argument of [`dec!`](crate::dec) at compile time.
pub const fn decimal_literal(text: &str) -> Option<Decimal> {
    let (sign, mut rest) = match text.as_bytes() {
        [b'-', rest @ ..] => (-1, rest),
        rest => (1, rest),
    };
    let (mut digits, mut scale, mut in_fraction) = (0i128, 0, false);
    while let [byte, tail @ ..] = rest {
        match byte {
            b'0'..=b'9' if digits < 1 << 96 => {
                digits = digits * 10 + (*byte - b'0') as i128;
                scale += in_fraction as u32;
            }
            b'.' if !in_fraction => in_fraction = true,
            b'_' | b' ' => {}
            _ => return None,
        }
        rest = tail;
    }
    if digits >= 1 << 96 || scale > Decimal::MAX_SCALE {
        return None;
    }
    let (low, middle, high) = (digits as u32, (digits >> 32) as u32, (digits >> 64) as u32);
    Some(Decimal::from_parts(low, middle, high, sign < 0, scale))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimal_literals_are_exact_or_refused() {
        let largest = Decimal::MAX.to_string();
        for text in [
            "0",
            "9.90",
            "-0.001",
            "12345678901234567890.12345678",
            &largest,
        ] {
            assert_eq!(decimal_literal(text).unwrap().to_string(), text);
        }
        let too_long = "9".repeat(60);
        for text in [
            "79228162514264337593543950336",
            &too_long,
            "1e3",
            "0x10",
            "1.0f64",
            "\"1\"",
        ] {
            assert_eq!(decimal_literal(text), None, "{text}");
        }
    }
}
