//! A cursor over one line of JSON.
//!
//! It reads punctuation, numbers and plain strings itself, which is faster than serde's visitors
//! and keeps every digit of a number. Escapes and nested values that nobody asked for go to `serde_json`.

use std::borrow::Cow;

use serde::de::IgnoredAny;

use crate::wording::excerpt;

pub struct Scanner<'a> {
    text: &'a str,
    position: usize,
}

impl<'a> Scanner<'a> {
    pub fn new(text: &'a str) -> Self {
        Scanner { text, position: 0 }
    }

    /// The first byte of what comes next.
    #[inline]
    pub fn peek(&mut self) -> Option<u8> {
        loop {
            match self.byte() {
                Some(b' ' | b'\t' | b'\r' | b'\n') => self.position += 1,
                other => return other,
            }
        }
    }

    /// Reads an object, known to users as `what`. `field` gets each key, and must read its value.
    #[inline]
    pub fn object(
        &mut self,
        what: &str,
        mut field: impl FnMut(&mut Self, &str) -> Result<(), String>,
    ) -> Result<(), String> {
        self.sequence(what, *b"{}", "`,` or `}`", |scanner| {
            let key = scanner.string("a name in quotes")?;
            scanner.require(b':', "`:`")?;
            field(scanner, &key)
        })
    }

    /// Reads a list, known to users as `what`. `element` must read one value.
    #[inline]
    pub fn list(
        &mut self,
        what: &str,
        element: impl FnMut(&mut Self) -> Result<(), String>,
    ) -> Result<(), String> {
        self.sequence(what, *b"[]", "`,` or `]`", element)
    }

    /// Reads a string, known to users as `what`. It is borrowed unless it has escapes.
    #[inline(always)]
    pub fn string(&mut self, what: &str) -> Result<Cow<'a, str>, String> {
        self.require(b'"', what)?;
        let start = self.position;
        self.skip_while(|byte| byte != b'"' && byte != b'\\' && byte >= b' ');
        if self.take(b'"') {
            return Ok(Cow::Borrowed(&self.text[start..self.position - 1]));
        }
        self.position = start - 1;
        self.delegate().map(Cow::Owned)
    }

    /// Reads any value, and gives it as it is written.
    #[inline]
    pub fn raw(&mut self) -> Result<&'a str, String> {
        let first = self.peek();
        let start = self.position;
        match first {
            Some(b'-' | b'0'..=b'9') => self.number()?,
            Some(b'"') => drop(self.string("a string")?),
            Some(b'[' | b'{') => drop(self.delegate::<IgnoredAny>()?),
            _ => self.word()?,
        }
        Ok(self.since(start))
    }

    /// Confirms that nothing follows.
    pub fn end(&mut self) -> Result<(), String> {
        match self.peek() {
            None => Ok(()),
            Some(_) => Err(self.expected("the end of the line")),
        }
    }

    pub fn position(&self) -> usize {
        self.position
    }

    /// What has been read since an earlier position.
    pub fn since(&self, start: usize) -> &'a str {
        &self.text[start..self.position]
    }

    /// A second cursor, at an earlier position.
    pub fn at(&self, position: usize) -> Self {
        Scanner { position, ..*self }
    }

    #[inline]
    fn sequence(
        &mut self,
        what: &str,
        [open, close]: [u8; 2],
        after_element: &str,
        mut element: impl FnMut(&mut Self) -> Result<(), String>,
    ) -> Result<(), String> {
        self.require(open, what)?;
        if self.peek() != Some(close) {
            loop {
                element(self)?;
                if self.peek() != Some(b',') {
                    break;
                }
                self.position += 1;
            }
        }
        self.require(close, after_element)
    }

    #[inline]
    fn number(&mut self) -> Result<(), String> {
        self.take(b'-');
        if !self.take(b'0') {
            self.digits()?;
        }
        if self.take(b'.') {
            self.digits()?;
        }
        if self.take(b'e') || self.take(b'E') {
            if !self.take(b'+') {
                self.take(b'-');
            }
            self.digits()?;
        }
        Ok(())
    }

    #[inline]
    fn digits(&mut self) -> Result<(), String> {
        match self.skip_while(|byte| byte.is_ascii_digit()) {
            0 => Err(self.expected("a digit")),
            _ => Ok(()),
        }
    }

    fn word(&mut self) -> Result<(), String> {
        let rest = &self.text[self.position..];
        let mut words = ["null", "true", "false"].into_iter();
        let word = words.find(|word| rest.starts_with(word));
        self.position += word.ok_or_else(|| self.expected("a value"))?.len();
        Ok(())
    }

    /// Has `serde_json` read the string, list or object that starts here.
    #[cold]
    fn delegate<T: serde::Deserialize<'a>>(&mut self) -> Result<T, String> {
        let rest = &self.text[self.position..];
        let mut values = serde_json::Deserializer::from_str(rest).into_iter();
        let value = values.next().ok_or_else(|| self.expected("a value"))?;
        let value = value.map_err(|error| {
            let message = error.to_string();
            let cause = message.split(" at line ").next().unwrap_or_default();
            let byte = self.position + error.column();
            format!("invalid JSON at byte {byte}: {cause}")
        })?;
        self.position += values.byte_offset();
        Ok(value)
    }

    #[inline]
    fn byte(&self) -> Option<u8> {
        self.text.as_bytes().get(self.position).copied()
    }

    #[inline]
    fn take(&mut self, byte: u8) -> bool {
        let found = self.byte() == Some(byte);
        if found {
            self.position += 1;
        }
        found
    }

    #[inline]
    fn skip_while(&mut self, wanted: impl Fn(u8) -> bool) -> usize {
        let rest = &self.text.as_bytes()[self.position..];
        let length = rest.iter().position(|&byte| !wanted(byte));
        let length = length.unwrap_or(rest.len());
        self.position += length;
        length
    }

    #[inline]
    fn require(&mut self, byte: u8, what: &str) -> Result<(), String> {
        if self.peek() != Some(byte) {
            return Err(self.expected(what));
        }
        self.position += 1;
        Ok(())
    }

    #[cold]
    fn expected(&self, what: &str) -> String {
        let byte = self.position + 1;
        match &self.text[self.position..] {
            "" => format!("expected {what}, but the line ends"),
            rest => format!("expected {what} at byte {byte}, found `{}`", excerpt(rest)),
        }
    }
}

/// Whether more than `limit` lists and objects are ever open at once. The text need not be valid.
pub fn nests_deeper(text: &[u8], limit: usize) -> bool {
    let (mut depth, mut quoted) = (0_usize, false);
    let mut bytes = text.iter();
    while let Some(byte) = bytes.next() {
        match (byte, quoted) {
            (b'"', _) => quoted = !quoted,
            (b'\\', true) => _ = bytes.next(),
            (b'[' | b'{', false) if depth == limit => return true,
            (b'[' | b'{', false) => depth += 1,
            (b']' | b'}', false) => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    false
}

#[cfg(test)]
mod tests {
    use super::*;

    fn walk(scanner: &mut Scanner<'_>) -> Result<(), String> {
        match scanner.peek() {
            Some(b'{') => scanner.object("an object", |scanner, _| walk(scanner)),
            Some(b'[') => scanner.list("a list", walk),
            _ => scanner.raw().map(drop),
        }
    }

    #[test]
    fn it_accepts_exactly_what_serde_json_accepts() {
        let sample =
            r#"{"a": [0, -1.50e+3, "é\n\u00e9", true, null, []], "": {"b":false}, "c": {}}"#;
        let mut valid = 0;
        for (place, old) in sample.char_indices() {
            let (before, after) = (&sample[..place], &sample[place + old.len_utf8()..]);
            let mut texts = vec![before.to_owned(), format!("{before}{after}")];
            for new in "{}[]\",:\\ \t\x01019.eE+-né".chars() {
                texts.push(format!("{before}{new}{after}"));
                texts.push(format!("{before}{new}{old}{after}"));
            }
            for text in texts {
                let mut scanner = Scanner::new(&text);
                let ours = walk(&mut scanner).and_then(|()| scanner.end());
                let theirs = serde_json::from_str::<IgnoredAny>(&text);
                assert_eq!(ours.is_ok(), theirs.is_ok(), "{text}: {ours:?}");
                valid += usize::from(ours.is_ok());
            }
        }
        assert!(valid > 100);
    }
}
