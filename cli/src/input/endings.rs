//! Files whose lines end with a carriage return alone, or with two and a line feed.

use std::io::{self, Cursor, Read};

use memchr::{memchr, memchr2};

const BLOCK: usize = 64 << 10;

/// How far the first ending is looked for.
const LONGEST_SAMPLE: usize = 1 << 20;

#[derive(Clone, Copy, PartialEq)]
enum Style {
    /// LF or CRLF, which every reader knows.
    Feeds,
    Returns,
    /// CRLF that Windows has given a second CR.
    DoubledReturns,
}

impl Style {
    fn of(sample: &[u8]) -> Style {
        let first = memchr(b'\n', sample);
        if first.is_some_and(|end| sample[..end].ends_with(b"\r\r")) {
            return Style::DoubledReturns;
        }
        // A spreadsheet breaks the lines in a quoted cell with LF, whatever ends its rows.
        let (mut returns, mut feeds, mut quoted) = (0, 0, false);
        for (place, byte) in sample.iter().enumerate() {
            match byte {
                b'"' => quoted = !quoted,
                _ if quoted && first.is_some() => {}
                b'\r' => returns += usize::from(sample.get(place + 1) != Some(&b'\n')),
                b'\n' => feeds += 1,
                _ => {}
            }
        }
        match returns > feeds && !sample.ends_with(b"\n") {
            true => Style::Returns,
            false => Style::Feeds,
        }
    }
}

/// Turns such endings into line feeds, if the source starts out with them.
pub struct Endings<R> {
    /// What was read to find the style.
    sample: Cursor<Vec<u8>>,
    source: R,
    /// Whether reading ahead never waits.
    regular: bool,
    style: Option<Style>,
    after_return: bool,
}

impl<R: Read> Endings<R> {
    pub fn new(source: R, regular: bool) -> Self {
        Endings {
            sample: Cursor::default(),
            source,
            regular,
            style: None,
            after_return: false,
        }
    }

    /// Reads past the first ending, and in a regular file some more.
    fn find_style(&mut self) -> io::Result<Style> {
        let (sample, mut block) = (self.sample.get_mut(), vec![0; BLOCK]);
        let mut first = None;
        while sample.len() < LONGEST_SAMPLE {
            let (start, length) = (sample.len(), self.source.read(&mut block)?);
            sample.extend(&block[..length]);
            first = first.or_else(|| Some(start + memchr2(b'\r', b'\n', &block[..length])?));
            let has_ending = first.is_some_and(|at| sample[at..].iter().any(|it| *it != b'\r'));
            if length == 0 || (has_ending && (!self.regular || sample.len() >= BLOCK)) {
                break;
            }
        }
        Ok(Style::of(sample))
    }
}

impl<R: Read> Read for Endings<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let style = match self.style {
            Some(style) => style,
            None => self.find_style()?,
        };
        self.style = Some(style);
        loop {
            let length = (&mut self.sample).chain(&mut self.source).read(buffer)?;
            if style == Style::Feeds {
                return Ok(length);
            }
            let mut kept = 0;
            for place in 0..length {
                let byte = buffer[place];
                let goes_on = byte == b'\n' || (byte == b'\r' && style == Style::DoubledReturns);
                if !(std::mem::replace(&mut self.after_return, byte == b'\r') && goes_on) {
                    buffer[kept] = if byte == b'\r' { b'\n' } else { byte };
                    kept += 1;
                }
            }
            if kept > 0 || length == 0 {
                return Ok(kept);
            }
        }
    }
}
