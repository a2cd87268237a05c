//! URLs that keep their passwords to themselves.

use std::fmt;
use std::ops::Range;
use std::path::Path;

const HIDDEN: &str = "***";

/// Where a database is: `postgres://…`, `mysql://…` or `sqlite:PATH`. It prints without its password.
#[derive(Clone, PartialEq, Eq)]
pub struct Address(String);

impl Address {
    /// Takes a URL as it is. Connecting finds what is wrong with it.
    pub fn new(url: impl Into<String>) -> Self {
        Address(url.into())
    }

    /// The whole URL, password and all: for drivers, never for output.
    pub fn expose(&self) -> &str {
        &self.0
    }

    /// What comes before the first colon.
    pub fn scheme(&self) -> &str {
        self.0.split_once(':').map_or("", |(scheme, _)| scheme)
    }

    /// The file that it names, if it is SQLite's.
    pub fn file(&self) -> Option<&Path> {
        let written = self.0.strip_prefix("sqlite:")?;
        Some(Path::new(match written.strip_prefix("//") {
            Some(rest) if !Path::new(written).exists() => rest,
            _ => written,
        }))
    }

    /// The text, with any copy of the URL or of its password hidden.
    pub fn redact(&self, text: &str) -> String {
        let text = text.replace(&self.0, &self.to_string());
        let secret = self.secret().map_or("", |range| &self.0[range]);
        let is_word = |c: Option<char>| c.is_some_and(char::is_alphanumeric);
        let (mut redacted, mut from) = (String::new(), 0);
        // A short password is hidden only as a whole word, or the holes in other words would spell it.
        for (start, _) in text.match_indices(secret).filter(|_| !secret.is_empty()) {
            let end = start + secret.len();
            let inside =
                is_word(text[..start].chars().last()) || is_word(text[end..].chars().next());
            if !inside || secret.len() >= 8 {
                redacted.extend([&text[from..start], HIDDEN]);
                from = end;
            }
        }
        redacted + &text[from..]
    }

    /// All that could be a password. One that is not escaped may hold any character, so this errs on the wide side.
    fn secret(&self) -> Option<Range<usize>> {
        if self.scheme() == "sqlite" {
            return None;
        }
        let url = &self.0;
        let authority = url.find("://").map_or(0, |at| at + 3);
        let colon = url[authority..].find(':').map(|at| authority + at + 1);
        let in_authority = colon.zip(url.rfind('@')).filter(|(from, to)| from <= to);
        let lower = url.to_ascii_lowercase();
        let keys = ["password=", "pass=", "passwd=", "pwd="].into_iter();
        let parameter = keys
            .filter_map(|key| Some(lower.find(key)? + key.len()))
            .min();
        match (in_authority, parameter) {
            (Some((from, _)), Some(other)) => Some(from.min(other)..url.len()),
            (Some((from, to)), None) => Some(from..to),
            (None, parameter) => Some(parameter?..url.len()),
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.secret() {
            Some(Range { start, end }) => {
                write!(f, "{}{HIDDEN}{}", &self.0[..start], &self.0[end..])
            }
            None => f.write_str(&self.0),
        }
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn passwords_are_hidden() {
        for (url, shown) in [
            ("postgres://u:secret@h:1/d", "postgres://u:***@h:1/d"),
            ("postgres://u:s@c/r?e#t@h/d", "postgres://u:***@h/d"),
            (
                "postgres://h/d?password=se&cret",
                "postgres://h/d?password=***",
            ),
            ("mysql://u@h:3306/d", "mysql://u@h:3306/d"),
            ("u:secret@h/d", "u:***@h/d"),
            ("sqlite:a:b@c.db", "sqlite:a:b@c.db"),
        ] {
            assert_eq!(Address::new(url).to_string(), shown);
        }
        let address = Address::new("mysql://u:on@h/d");
        assert_eq!(address.redact("connection: 'on'"), "connection: '***'");
    }
}
