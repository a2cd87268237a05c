//! What could not be translated.

use std::fmt;

use tenet_runtime::Printable;

/// Something in a schema that its spec lacks. It displays as one line, with control characters escaped.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Omission {
    /// Its line, if it comes from a file.
    pub line: Option<u64>,
    /// What it is, such as "check `positive` of `account`".
    pub subject: String,
    /// Why it is left out.
    pub reason: String,
}

impl Omission {
    pub(crate) fn new(
        line: Option<u64>,
        subject: impl Into<String>,
        reason: impl Into<String>,
    ) -> Self {
        Omission {
            line,
            subject: subject.into(),
            reason: reason.into(),
        }
    }
}

impl fmt::Display for Omission {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(line) = self.line {
            write!(f, "line {line}: ")?;
        }
        write!(
            f,
            "{}: {}",
            Printable(&self.subject),
            Printable(&self.reason)
        )
    }
}

/// Whether a character would steer a terminal, or stands for bytes that were not text.
pub(crate) fn is_unprintable(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffd}')
}

/// The start of a text that may be too long to quote.
pub(crate) fn excerpt(text: &str) -> String {
    match text.char_indices().nth(80) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}
