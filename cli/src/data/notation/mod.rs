//! The ways in which a column may write its values.

mod date;
mod number;

use tenet_runtime::Value;
use tenet_runtime::plan::Type;

pub use date::DateOrder;
pub use number::DecimalMark;

use date::DateForm;

/// The most bytes in a value other than text. Every digit of a float fits.
const LONGEST_VALUE: usize = 2_000;

#[derive(Clone, Copy, PartialEq)]
pub enum Notation {
    /// The type's own text form, and no other.
    Own,
    Number(DecimalMark),
    /// The words for true and false, in any case.
    Words(&'static str, &'static str),
    Date(DateForm),
}

impl Notation {
    /// Every notation of a type. The first takes in the type's own text form.
    pub fn of(ty: Type) -> &'static [Notation] {
        use DateOrder::{Dmy, Mdy};
        use Notation::{Date, Number, Own, Words};

        match ty {
            Type::Text | Type::Uuid => &[Own],
            Type::Int | Type::Decimal | Type::Float => {
                &[Number(DecimalMark::Point), Number(DecimalMark::Comma)]
            }
            Type::Bool => &[
                Words("true", "false"),
                Words("t", "f"),
                Words("yes", "no"),
                Words("y", "n"),
                Words("1", "0"),
                Words("on", "off"),
            ],
            Type::Date | Type::Timestamp => &[
                Date(DateForm::YearFirst('-')),
                Date(DateForm::YearFirst('/')),
                Date(DateForm::YearFirst('.')),
                Date(DateForm::Compact),
                Date(DateForm::YearLast(Dmy, '/')),
                Date(DateForm::YearLast(Mdy, '/')),
                Date(DateForm::YearLast(Dmy, '-')),
                Date(DateForm::YearLast(Mdy, '-')),
                Date(DateForm::YearLast(Dmy, '.')),
                Date(DateForm::YearLast(Mdy, '.')),
                Date(DateForm::NamedMonth),
            ],
        }
    }

    /// The value of a text with no space around it. In an `int` column a fraction gives a decimal.
    pub fn read(self, ty: Type, text: &str) -> Option<Value<'static>> {
        match self {
            _ if text.len() > LONGEST_VALUE && ty != Type::Text => None,
            Notation::Own => parse(ty, text),
            Notation::Number(mark) => number::read(ty, text, mark),
            Notation::Words(yes, no) => {
                let is = |word| text.eq_ignore_ascii_case(word);
                (is(yes) || is(no)).then(|| Value::Bool(is(yes)))
            }
            Notation::Date(form) => date::read(ty, text, form),
        }
    }

    /// Whether it goes with what the options say.
    pub fn is_allowed(self, mark: Option<DecimalMark>, order: Option<DateOrder>) -> bool {
        match self {
            Notation::Number(own) => mark.is_none_or(|it| it == own),
            // No country writes the month first with points.
            Notation::Date(DateForm::YearLast(own, '.')) => own == order.unwrap_or(DateOrder::Dmy),
            Notation::Date(DateForm::YearLast(own, _)) => order.is_none_or(|it| it == own),
            _ => true,
        }
    }

    fn date_order(self) -> Option<DateOrder> {
        match self {
            Notation::Date(DateForm::YearLast(order, _)) => Some(order),
            _ => None,
        }
    }

    /// The option that chooses it over its rival, for one column.
    pub fn option(self, scope: &str) -> String {
        match (self, self.date_order()) {
            (_, Some(DateOrder::Dmy)) => format!("--date-order {scope}=dmy"),
            (_, Some(DateOrder::Mdy)) => format!("--date-order {scope}=mdy"),
            (Notation::Number(DecimalMark::Comma), _) => format!("--decimal-mark {scope}=comma"),
            _ => format!("--decimal-mark {scope}=point"),
        }
    }
}

/// Why no notation reads a text.
pub fn fault(ty: Type, text: &str) -> String {
    let forms = Notation::of(ty).iter().filter_map(|it| match it {
        Notation::Date(form) => Some(*form),
        _ => None,
    });
    // No type but text takes the empty text, and the error says what it does take.
    let expected = Value::parse(ty, "").err().map(|it| it.to_string());
    let expected = expected.unwrap_or_default();
    match date::fault(ty, text, forms) {
        Some(cause) => format!("{cause}; {expected}"),
        None => expected,
    }
}

fn parse(ty: Type, text: &str) -> Option<Value<'static>> {
    Value::parse(ty, text).ok().map(Value::into_owned)
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The digits that a text starts with, and the rest.
fn split_digits(text: &str) -> (&str, &str) {
    text.split_at(text.bytes().take_while(u8::is_ascii_digit).count())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Every different value that a text has in some notation.
    fn readings(ty: Type, text: &str) -> String {
        let values = Notation::of(ty).iter().filter_map(|it| it.read(ty, text));
        let mut values: Vec<_> = values.map(|value| value.to_string()).collect();
        values.dedup();
        values.join(" | ")
    }

    #[test]
    fn numbers() {
        for (text, expected) in [
            ("1,234", "1234 | 1.234"),
            ("-1.234", "-1.234 | -1234"),
            ("0,234", "0.234"),
            ("1234,567", "1234.567"),
            ("1,234.50", "1234.50"),
            ("1.234.567,5", "1234567.5"),
            ("\u{2212}1\u{a0}234,5", "-1234.5"),
            ("1'234.5", "1234.5"),
            ("12,34,567.5", "1234567.5"),
            ("1,5E+03", "1500"),
            ("1,23,4", ""),
            ("1.2.3", ""),
            ("1,234 567.0", ""),
            ("1.5,000", ""),
            ("12 5", ""),
            ("--1", ""),
            ("5,", ""),
            ("(5)", ""),
        ] {
            assert_eq!(readings(Type::Decimal, text), expected, "{text}");
        }
        assert_eq!(readings(Type::Int, "12.0"), "12");
        assert_eq!(readings(Type::Int, "1,000"), "1000 | 1");
        // A spreadsheet that shows an id like this has lost its last digits.
        assert_eq!(readings(Type::Int, "1.23457E+11"), "");
    }

    #[test]
    fn dates() {
        for text in [
            "2024-3-25",
            "20240325",
            "2024/03/25",
            "25.03.2024",
            "3/25/2024",
            "25-03-2024",
            "25-MAR-2024",
            "March 25, 2024",
            "2024-03-25 00:00:00",
            "2024-03-25T00:00:00.000Z",
            "2024-03-25 00:00:00+00",
        ] {
            assert_eq!(readings(Type::Date, text), "2024-03-25", "{text}");
        }
        let both = "2024-04-03 | 2024-03-04";
        assert_eq!(readings(Type::Date, "03/04/2024"), both);
        for text in [
            "3/25/24",
            "25032024",
            "45376",
            "30.02.2024",
            "25 Mars 2024",
            "25.03/2024",
            "2024-03-25 09:30",
            "2024-03-25T00:00+01:00",
        ] {
            assert_eq!(readings(Type::Date, text), "", "{text}");
        }
    }

    #[test]
    fn timestamps() {
        for (text, time) in [
            ("25.03.2024", "00:00:00"),
            ("25.03.2024, 9:30", "09:30:00"),
            ("3/25/2024 12:05:09 AM", "00:05:09"),
            ("3/25/2024 12:05 pm", "12:05:00"),
            ("3/25/2024 1:05:09.25 PM", "13:05:09.25"),
            ("20240325 09:30:00 +01:00", "08:30:00"),
            ("2024-03-25 09:30:00 UTC", "09:30:00"),
        ] {
            let expected = format!("2024-03-25T{time}Z");
            assert_eq!(readings(Type::Timestamp, text), expected, "{text}");
        }
        for text in [
            "3/25/2024 13:05 PM",
            "3/25/2024 9:30 CET",
            "3/25/2024 9",
            "3/25/20249:30",
        ] {
            assert_eq!(readings(Type::Timestamp, text), "", "{text}");
        }
    }
}
