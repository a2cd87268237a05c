//! Instants. Those of `jiff` end a day short of 9999-12-31, which databases commonly hold to mean "for ever".

use std::fmt;
use std::str::FromStr;

use jiff::SignedDuration;
use jiff::civil::DateTime;
use jiff::fmt::temporal::Pieces;

use crate::value::{DAYS, ParseValueError};

const MICROS_A_DAY: i64 = 86_400_000_000;
const EPOCH: DateTime = DateTime::constant(1970, 1, 1, 0, 0, 0, 0);

const EXPECTED: ParseValueError = ParseValueError {
    expected: "a timestamp, such as 2024-01-31 09:30:00 or 2024-01-31T09:30:00+01:00",
};

/// An instant in the years 1 to 9999 of UTC, to the microsecond.
///
/// It is read from text such as `2024-01-31 09:30:00` or `2024-01-31T09:30:00+01:00`, and written in UTC.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(i64);

impl Timestamp {
    /// The start of 0001-01-01.
    pub const MIN: Timestamp = Timestamp(*DAYS.start() * MICROS_A_DAY);
    /// The last microsecond of 9999-12-31.
    pub const MAX: Timestamp = Timestamp((*DAYS.end() + 1) * MICROS_A_DAY - 1);

    /// The instant so many microseconds after the start of 1970, if it is in range.
    #[inline]
    pub fn from_microsecond(micros: i64) -> Option<Timestamp> {
        (Self::MIN.0..=Self::MAX.0)
            .contains(&micros)
            .then_some(Timestamp(micros))
    }

    /// The microseconds since the start of 1970.
    #[inline]
    pub fn as_microsecond(self) -> i64 {
        self.0
    }

    /// The instant nearest to a time in UTC, if it is in range.
    pub fn from_utc(time: DateTime) -> Option<Timestamp> {
        Timestamp::nearest(time.duration_since(EPOCH))
    }

    /// Its date and time in UTC.
    pub fn to_utc(self) -> DateTime {
        EPOCH.saturating_add(SignedDuration::from_micros(self.0))
    }

    fn nearest(since_epoch: SignedDuration) -> Option<Timestamp> {
        let micros = (since_epoch.as_nanos() + 500).div_euclid(1000);
        Timestamp::from_microsecond(micros.try_into().ok()?)
    }
}

/// With no offset the time is in UTC.
impl FromStr for Timestamp {
    type Err = ParseValueError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let pieces = Pieces::parse(text).map_err(|_| EXPECTED)?;
        let offset = match (pieces.to_numeric_offset(), pieces.time_zone_annotation()) {
            (Some(offset), _) => SignedDuration::from_secs(offset.seconds().into()),
            (None, None) => SignedDuration::ZERO,
            (None, Some(_)) => return Err(EXPECTED),
        };
        let time = pieces.date().to_datetime(pieces.time().unwrap_or_default());
        Timestamp::nearest(time.duration_since(EPOCH) - offset).ok_or(EXPECTED)
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}Z", self.to_utc())
    }
}

impl fmt::Debug for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::Timestamp;

    #[test]
    fn it_spans_the_years_of_a_date() {
        let read = |text: &str| text.parse::<Timestamp>().ok();
        assert_eq!(Timestamp::MIN.to_string(), "0001-01-01T00:00:00Z");
        assert_eq!(Timestamp::MAX.to_string(), "9999-12-31T23:59:59.999999Z");
        assert_eq!(read("9999-12-31 23:59:59.9999994"), Some(Timestamp::MAX));
        assert_eq!(read("0001-01-01T01:00+01:00"), Some(Timestamp::MIN));
        for text in [
            "9999-12-31 23:59:59.9999995",
            "9999-12-31T23:00-01:00",
            "0000-12-31 23:59",
        ] {
            assert_eq!(read(text), None, "{text}");
        }
    }
}
