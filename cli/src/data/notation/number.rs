//! Numbers with a decimal comma or with their digits in groups.

use tenet_runtime::Value;
use tenet_runtime::plan::Type;

use super::{is_digits, parse};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum DecimalMark {
    Point,
    Comma,
}

impl DecimalMark {
    pub fn sign(self) -> char {
        match self {
            DecimalMark::Point => '.',
            DecimalMark::Comma => ',',
        }
    }
}

/// What may stand between groups of digits with either mark.
const GAPS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

pub fn read(ty: Type, text: &str, mark: DecimalMark) -> Option<Value<'static>> {
    let (point, other) = match mark {
        DecimalMark::Point => ('.', ','),
        DecimalMark::Comma => (',', '.'),
    };
    if !text.contains([other, ','])
        && let Some(value) = parse(ty, text)
    {
        return Some(value);
    }
    let (sign, text) = match text.strip_prefix(['-', '\u{2212}']) {
        Some(rest) => ("-", rest),
        None => ("", text.strip_prefix('+').unwrap_or(text)),
    };
    let (digits, exponent) = text.split_at(text.find(['e', 'E']).unwrap_or(text.len()));
    let (whole, fraction) = match digits.split_once(point) {
        Some(("", fraction)) if is_digits(fraction) => ("0", fraction),
        Some((whole, fraction)) if is_digits(fraction) => (whole, fraction),
        Some(_) => return None,
        None => (digits, ""),
    };
    let whole = ungrouped(whole, other)?;
    let point = if fraction.is_empty() { "" } else { "." };
    let plain = [sign, &whole, point, fraction, exponent].concat();
    match ty {
        Type::Int if !exponent.is_empty() => None,
        Type::Int if fraction.bytes().all(|it| it == b'0') => parse(ty, &[sign, &whole].concat()),
        Type::Int => parse(Type::Decimal, &plain),
        _ => parse(ty, &plain),
    }
}

/// The digits of a whole number, if any groups in it are thousands, or India's lakhs and crores.
fn ungrouped(text: &str, separator: char) -> Option<String> {
    let Some(gap) = text.chars().find(|c| !c.is_ascii_digit()) else {
        return is_digits(text).then(|| text.to_owned());
    };
    let groups: Vec<_> = text.split(gap).collect();
    let [first, middle @ .., last] = &groups[..] else {
        return None;
    };
    let are_of = |size| first.len() <= size && middle.iter().all(|it| it.len() == size);
    let is_grouped = (gap == separator || GAPS.contains(&gap))
        && groups.iter().all(|group| is_digits(group))
        && !first.starts_with('0')
        && last.len() == 3
        && (are_of(3) || (gap == ',' && are_of(2)));
    is_grouped.then(|| groups.concat())
}
