//! A stream read one line at a time, as each arrives.

use std::io::{BufRead, BufReader, ErrorKind, Read};
use std::path::PathBuf;

use super::{BYTE_ORDER_MARK, Diagnosis, Input, SIZE_LIMIT, SIZE_LIMIT_IN_WORDS};
use crate::failure::Failure;

/// A line that is not blank.
pub struct Line<'a> {
    pub number: u64,
    /// Its text without the ending, or why that cannot be read.
    pub text: Result<&'a str, String>,
}

pub struct Lines {
    path: PathBuf,
    reader: BufReader<Box<dyn Read>>,
    diagnosis: Diagnosis,
    line: Vec<u8>,
    number: u64,
    ended: bool,
    /// Whether the rest of a line that is too long has yet to be passed.
    is_cut_short: bool,
}

impl Lines {
    pub fn new(input: Input) -> Self {
        Lines {
            path: input.path,
            reader: BufReader::with_capacity(128 << 10, input.bytes),
            diagnosis: input.diagnosis,
            line: Vec::new(),
            number: 0,
            ended: false,
            is_cut_short: false,
        }
    }

    /// The next line. Calls `before_waiting` ahead of every read that could block.
    pub fn next(
        &mut self,
        mut before_waiting: impl FnMut() -> Result<(), Failure>,
    ) -> Result<Option<Line<'_>>, Failure> {
        while !self.ended {
            self.read_line(&mut before_waiting)?;
            let number = self.number;
            if self.line.len() > SIZE_LIMIT {
                let text = Err(format!("the line is longer than {SIZE_LIMIT_IN_WORDS}"));
                return Ok(Some(Line { number, text }));
            }
            if self.line.starts_with(BYTE_ORDER_MARK.as_bytes()) {
                self.line.drain(..BYTE_ORDER_MARK.len());
            }
            if !self.line.trim_ascii_start().is_empty() {
                let line = self.line.strip_suffix(b"\r").unwrap_or(&self.line);
                let text = self
                    .diagnosis
                    .text_of(line, number)
                    .map_err(|error| error.message);
                return Ok(Some(Line { number, text }));
            }
        }
        Ok(None)
    }

    /// Reads past the next line feed. A line over the limit is left as soon as that is known.
    fn read_line(
        &mut self,
        before_waiting: &mut impl FnMut() -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        self.line.clear();
        self.number += 1;
        loop {
            if self.reader.buffer().is_empty() {
                before_waiting()?;
            }
            let available = match self.reader.fill_buf() {
                Ok(available) => available,
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                Err(error) => return Err(Failure::io("read", &self.path, &error)),
            };
            self.ended = available.is_empty();
            let ending = memchr::memchr(b'\n', available);
            let length = ending.unwrap_or(available.len());
            let is_old = self.is_cut_short;
            if !is_old {
                self.line.extend_from_slice(&available[..length]);
            }
            self.reader.consume(length + usize::from(ending.is_some()));
            let is_too_long = self.line.len() > SIZE_LIMIT;
            self.is_cut_short = ending.is_none() && (is_old || is_too_long);
            if self.ended || is_too_long || (ending.is_some() && !is_old) {
                return Ok(());
            }
        }
    }
}
