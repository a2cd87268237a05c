//! Dates and times as spreadsheets write them. Each is put into ISO 8601, which the runtime judges.

use tenet_runtime::Value;
use tenet_runtime::plan::Type;

use super::{is_digits, parse, split_digits};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum DateOrder {
    #[value(alias = "day-first")]
    Dmy,
    #[value(alias = "month-first")]
    Mdy,
}

/// A year always has four digits, since two leave the century open.
#[derive(Clone, Copy, PartialEq)]
pub enum DateForm {
    /// `2024/03/25`, with this separator.
    YearFirst(char),
    /// `20240325`
    Compact,
    /// `25.03.2024` or `3/25/2024`
    YearLast(DateOrder, char),
    /// `25 Mar 2024` or `March 25, 2024`
    NamedMonth,
}

const MONTHS: &str =
    "january february march april may june july august september october november december";

pub fn read(ty: Type, text: &str, form: DateForm) -> Option<Value<'static>> {
    // A timestamp's own form may be compact, so for timestamps the two are one notation.
    let form = match (form, ty) {
        (DateForm::Compact, Type::Timestamp) => return None,
        (DateForm::YearFirst('-'), _) => match parse(ty, text) {
            Some(value) => return Some(value),
            None if ty == Type::Timestamp && split_digits(text).0.len() == 8 => DateForm::Compact,
            None => form,
        },
        _ => form,
    };
    let mut rest = Rest(text);
    let (year, month, day) = rest.date(form)?;
    let date = format!("{year:04}-{month:02}-{day:02}");
    let time = match rest.0 {
        "" => return parse(ty, &date),
        _ => rest.time()?,
    };
    match ty {
        Type::Timestamp => parse(ty, &format!("{date}T{time}")),
        _ if time.bytes().all(|it| b"0:.,Z+-".contains(&it)) => parse(ty, &date),
        _ => None,
    }
}

/// What keeps a text that is nearly a date from being read in any of these forms.
pub fn fault(
    ty: Type,
    text: &str,
    forms: impl Iterator<Item = DateForm> + Clone,
) -> Option<&'static str> {
    forms.clone().next()?;
    let mut dates = forms.filter_map(|form| {
        let mut rest = Rest(text);
        let (year, month, day) = rest.date(form)?;
        let exists = parse(Type::Date, &format!("{year:04}-{month:02}-{day:02}")).is_some();
        Some((exists, rest.0))
    });
    let first_word = text.split([' ', 'T']).next().unwrap_or_default();
    let parts: Vec<_> = first_word.split(['/', '.', '-']).collect();
    let is_short = |part: &str| part.len() <= 2 && is_digits(part);
    Some(match (dates.clone().find(|it| it.0), &parts[..]) {
        (Some((_, rest)), _) if !rest.contains(':') => return None,
        (Some(_), _) if ty == Type::Date => "it has a time other than midnight in UTC",
        (Some(_), _) => "its time or zone cannot be read, and a zone must be an offset, Z or UTC",
        _ if dates.next().is_some() => "there is no such day",
        (_, [first, _, last]) if is_short(first) && is_short(last) => {
            "a year of two digits leaves the century open"
        }
        (_, [days] | [days, _]) if days.len() == 5 && is_digits(days) => {
            "it looks like a spreadsheet's count of days, so format the column as dates there"
        }
        _ => return None,
    })
}

/// What is left of a text.
struct Rest<'a>(&'a str);

impl Rest<'_> {
    fn date(&mut self, form: DateForm) -> Option<(u32, u32, u32)> {
        const GAP: [char; 4] = [' ', '-', ',', '.'];
        Some(match form {
            DateForm::YearFirst(separator) => (
                self.number(4, 4)?,
                self.past(&[separator])?.number(1, 2)?,
                self.past(&[separator])?.number(1, 2)?,
            ),
            DateForm::Compact => {
                let digits = self.number(8, 8)?;
                (digits / 10_000, digits / 100 % 100, digits % 100)
            }
            DateForm::YearLast(order, separator) => {
                let first = self.number(1, 2)?;
                let second = self.past(&[separator])?.number(1, 2)?;
                let year = self.past(&[separator])?.number(4, 4)?;
                match order {
                    DateOrder::Dmy => (year, second, first),
                    DateOrder::Mdy => (year, first, second),
                }
            }
            DateForm::NamedMonth => {
                let (month, day) = match self.number(1, 2) {
                    Some(day) => (self.past(&GAP)?.month()?, day),
                    None => (self.month()?, self.past(&GAP)?.number(1, 2)?),
                };
                (self.past(&GAP)?.number(4, 4)?, month, day)
            }
        })
    }

    /// All that follows a date, as a time of day with any offset.
    fn time(&mut self) -> Option<String> {
        let hour = self.past(&[' ', 'T', ','])?.number(1, 2)?;
        let is_clock = |c: char| c.is_ascii_digit() || matches!(c, ':' | '.' | ',');
        let end = self.0.find(|c| !is_clock(c)).unwrap_or(self.0.len());
        let (minutes, words) = self.0.split_at(end);
        let words = words.trim_start().to_ascii_uppercase();
        let (hour, zone) = match words.split_at_checked(2) {
            Some(("AM" | "PM", _)) if !(1..=12).contains(&hour) => return None,
            Some(("AM", zone)) => (hour % 12, zone.trim_start()),
            Some(("PM", zone)) => (hour % 12 + 12, zone.trim_start()),
            _ => (hour, words.as_str()),
        };
        let zone = match zone {
            "UTC" | "GMT" => "Z",
            offset => offset,
        };
        let has_minutes = minutes.starts_with(':');
        has_minutes.then(|| format!("{hour:02}{minutes}{zone}"))
    }

    fn number(&mut self, shortest: usize, longest: usize) -> Option<u32> {
        let (digits, rest) = split_digits(self.0);
        if !(shortest..=longest).contains(&digits.len()) {
            return None;
        }
        self.0 = rest;
        digits.parse().ok()
    }

    fn month(&mut self) -> Option<u32> {
        let length = self.0.bytes().take_while(u8::is_ascii_alphabetic).count();
        let word = self.0[..length].to_ascii_lowercase();
        self.0 = &self.0[length..];
        let mut months = (1..).zip(MONTHS.split(' '));
        let (number, _) = months.find(|(_, name)| length >= 3 && name.starts_with(&word))?;
        Some(number)
    }

    /// Passes one of these separators, and any spaces after it.
    fn past(&mut self, separators: &[char]) -> Option<&mut Self> {
        self.0 = self.0.strip_prefix(separators)?.trim_start_matches(' ');
        Some(self)
    }
}
