//! The syntax of delimited files.
//!
//! The `csv` crate cannot tell `""` from an empty cell, which here is text from null, and it reads on
//! past a quote that is never closed.

use std::borrow::Cow;
use std::io::{self, Write};

use memchr::{memchr, memrchr};

use super::conventions::NULL_MARKER;
use crate::failure::LineError;
use crate::input::count_lines;

/// The most cells in a record. The widest spreadsheets have 16,384.
const CELL_LIMIT: usize = 100_000;

/// The delimiter of a file with one column. No text has this byte.
pub const NO_DELIMITER: u8 = 0xFF;

/// How a file separates its cells.
#[derive(Clone, Copy)]
pub struct Dialect {
    pub delimiter: u8,
    pub padding: Padding,
}

/// Which spaces outside quotes are no part of a cell.
#[derive(Clone, Copy, PartialEq)]
pub enum Padding {
    None,
    /// Those around a quoted cell.
    BesideQuotes,
    /// Those, and one after each delimiter.
    OneSpace,
    /// All before and after it.
    Aligned,
}

impl Dialect {
    /// How many bytes of padding open a cell, which may be the `first` of its record.
    fn indent(self, cell: &[u8], first: bool) -> usize {
        let all = spaces(cell.iter());
        match self.padding {
            Padding::None => 0,
            _ if cell.get(all) == Some(&b'"') => all,
            Padding::BesideQuotes => 0,
            Padding::OneSpace => usize::from(!first && all > 0),
            Padding::Aligned => all,
        }
    }

    /// Whether a quote that follows these bytes is the start of a cell.
    fn opens_cell(self, before: &[u8]) -> bool {
        let start = match self.padding {
            Padding::None => before.len(),
            _ => before.len() - spaces(before.iter().rev()),
        };
        start == 0 || [b'\n', self.delimiter].contains(&before[start - 1])
    }
}

fn spaces<'a>(bytes: impl Iterator<Item = &'a u8>) -> usize {
    bytes.take_while(|byte| **byte == b' ').count()
}

/// One cell of a record.
#[derive(Clone, Copy)]
pub struct Cell<'a> {
    /// As it is written, with any quotes.
    pub written: &'a str,
    /// The line where it starts.
    pub line: u64,
}

impl<'a> Cell<'a> {
    /// Its content, unless it is empty and has no quotes.
    #[inline]
    pub fn text(&self) -> Option<Cow<'a, str>> {
        if *self.written.as_bytes().first()? != b'"' {
            return Some(self.written.into());
        }
        let inside = &self.written[1..self.written.len() - 1];
        Some(match memchr(b'"', inside.as_bytes()) {
            Some(_) => inside.replace("\"\"", "\"").into(),
            None => inside.into(),
        })
    }

    /// Whether it has nothing but white space, in quotes or not.
    #[inline]
    pub fn is_blank(&self) -> bool {
        !matches!(self.written.as_bytes(), [b'#'..=b'~', ..])
            && self.text().is_none_or(|text| text.trim().is_empty())
    }
}

/// The records of a text that starts with one.
pub struct Records<'a> {
    text: &'a str,
    dialect: Dialect,
    position: usize,
    line: u64,
}

impl<'a> Records<'a> {
    pub fn new(text: &'a str, dialect: Dialect, first_line: u64) -> Self {
        Records {
            text,
            dialect,
            position: 0,
            line: first_line,
        }
    }

    /// How many bytes have been read.
    pub fn position(&self) -> usize {
        self.position
    }

    /// Puts the next record in `cells` and gives its first line. A blank line is one empty cell.
    #[inline]
    pub fn next(&mut self, cells: &mut Vec<Cell<'a>>) -> Result<Option<u64>, LineError> {
        match self.dialect.padding {
            Padding::None => self.record::<false>(cells),
            _ => self.record::<true>(cells),
        }
    }

    #[inline]
    fn record<const PADDED: bool>(
        &mut self,
        cells: &mut Vec<Cell<'a>>,
    ) -> Result<Option<u64>, LineError> {
        let (bytes, first_line) = (self.text.as_bytes(), self.line);
        let Dialect { delimiter, padding } = self.dialect;
        if self.position == bytes.len() {
            return Ok(None);
        }
        cells.clear();
        loop {
            if PADDED {
                let rest = &bytes[self.position..];
                self.position += self.dialect.indent(rest, cells.is_empty());
            }
            let (start, line) = (self.position, self.line);
            if bytes.get(start) == Some(&b'"') {
                self.skip_quoted()?;
            } else {
                self.position += bare_length(&bytes[start..], delimiter);
            }
            let mut written = &self.text[start..self.position];
            if PADDED && (padding == Padding::Aligned || written.starts_with('"')) {
                written = written.trim_end_matches(' ');
                self.position += spaces(bytes[self.position..].iter());
            }
            cells.push(Cell { written, line });
            self.position += match bytes[self.position..] {
                [byte, ..] if byte == delimiter && cells.len() < CELL_LIMIT => {
                    self.position += 1;
                    continue;
                }
                [] => 0,
                [b'\n', ..] => 1,
                [b'\r', b'\n', ..] => 2,
                [byte, ..] => return Err(self.stray(byte, line)),
            };
            self.line += 1;
            return Ok(Some(first_line));
        }
    }

    fn skip_quoted(&mut self) -> Result<(), LineError> {
        let bytes = self.text.as_bytes();
        let end = closing_quote(bytes, self.position + 1)
            .ok_or_else(|| LineError::new(self.line, "a quote opens here and is not closed"))?;
        self.line += count_lines(&bytes[self.position..end]);
        self.position = end + 1;
        Ok(())
    }

    /// The error for a byte that follows a cell and ends neither it nor the record.
    #[cold]
    fn stray(&self, byte: u8, cell_line: u64) -> LineError {
        if byte == self.dialect.delimiter {
            let message = format_args!("the row has more than {CELL_LIMIT} cells");
            return LineError::new(self.line, message);
        }
        if byte == b'\r' {
            let message = "a carriage return outside quotes; other lines end with LF or CRLF";
            return LineError::new(self.line, message);
        }
        let message = format_args!(
            "a quote opens here and is not closed at the end of its cell: text follows the next \
             quote, on line {}; write a quote inside a quoted cell as \"\"",
            self.line
        );
        LineError::new(cell_line, message)
    }
}

/// The length of a cell without quotes. Cells are too short for `memchr` to pay, so this looks at a word at a time.
#[inline]
fn bare_length(bytes: &[u8], delimiter: u8) -> usize {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    let endings = [delimiter, b'\n', b'\r'];
    let (words, tail) = bytes.as_chunks();
    for (index, word) in words.iter().enumerate() {
        // A byte that equals an ending becomes zero, and the first zero is the first to borrow.
        let found = endings.iter().fold(0, |found, &ending| {
            let differences = u64::from_le_bytes(*word) ^ (ONES * u64::from(ending));
            found | (differences.wrapping_sub(ONES) & !differences & (ONES << 7))
        });
        if found != 0 {
            return index * 8 + found.trailing_zeros() as usize / 8;
        }
    }
    words.len() * 8 + tail.iter().take_while(|b| !endings.contains(b)).count()
}

/// The quote that closes a cell whose content starts at `position`.
fn closing_quote(bytes: &[u8], mut position: usize) -> Option<usize> {
    loop {
        position += memchr(b'"', &bytes[position..])?;
        if bytes.get(position + 1) != Some(&b'"') {
            return Some(position);
        }
        position += 2;
    }
}

/// The last line feed that is outside quotes. Only a quote at the start of a cell opens any.
pub fn last_record_ending(bytes: &[u8], dialect: Dialect) -> Option<usize> {
    let (mut position, mut ending) = (0, None);
    loop {
        let quote = memchr(b'"', &bytes[position..]).map(|offset| position + offset);
        let outside = &bytes[position..quote.unwrap_or(bytes.len())];
        ending = memrchr(b'\n', outside).map(|at| position + at).or(ending);
        let Some(quote) = quote else { return ending };
        position = quote + 1;
        if dialect.opens_cell(&bytes[..quote]) {
            let Some(end) = closing_quote(bytes, position) else {
                return ending;
            };
            position = end + 1;
        }
    }
}

/// Whether text in a comma-separated file could be misread, trimmed or taken for null with no quotes.
pub fn needs_quotes(text: &str) -> bool {
    ["", NULL_MARKER].contains(&text)
        || text.contains([',', '"', '\n', '\r', '\u{feff}'])
        || text.trim() != text
}

/// Writes text as a cell of a comma-separated file, in quotes if it needs them or `is_special`.
pub fn write_text(out: &mut impl Write, text: &str, is_special: bool) -> io::Result<()> {
    if is_special || needs_quotes(text) {
        write!(out, "\"{}\"", text.replace('"', "\"\""))
    } else {
        out.write_all(text.as_bytes())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bare_cell_ends_at_its_first_ending_only() {
        for filler in 0..=u8::MAX {
            for (ending, length) in [b',', b'\n', b'\r'].into_iter().cycle().zip(0..21) {
                let mut bytes = [filler; 20].to_vec();
                bytes.insert(length, ending);
                let expected = bytes.iter().position(|byte| b",\n\r".contains(byte));
                assert_eq!(Some(bare_length(&bytes, b',')), expected);
            }
        }
    }

    #[test]
    fn chunks_are_cut_exactly_where_records_end() {
        let text = "\"a\nb\",5\" disk\r\n\"\"\"\n\",x\"\"y\n\n,\"\"\n\"\n\"\"\n,\",\"z\"\n\
                    a, \"\nb\"\na,  \"\nb\"\n \"\nb\"\n";
        for (padding, count) in [
            (Padding::None, 11),
            (Padding::BesideQuotes, 8),
            (Padding::OneSpace, 8),
            (Padding::Aligned, 8),
        ] {
            let delimiter = b',';
            let dialect = Dialect { delimiter, padding };
            let (mut records, mut endings) = (Records::new(text, dialect, 1), Vec::new());
            while records.next(&mut Vec::new()).unwrap().is_some() {
                endings.push(records.position() - 1);
            }
            assert_eq!(endings.len(), count);
            for length in 0..=text.len() {
                let expected = endings.iter().copied().rfind(|ending| *ending < length);
                let found = last_record_ending(&text.as_bytes()[..length], dialect);
                assert_eq!(found, expected, "{:?}", &text[..length]);
            }
        }
    }
}
