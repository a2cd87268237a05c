//! A file cut into pieces of whole rows, which can be parsed apart from each other.

use super::{Input, SIZE_LIMIT, SIZE_LIMIT_IN_WORDS, count_lines, text_of};
use crate::failure::{Failure, LineError};

const CHUNK_SIZE: usize = 1 << 20;

/// Some whole rows of a file.
pub struct Chunk {
    bytes: Vec<u8>,
    first_line: u64,
}

impl Chunk {
    pub fn text(&self) -> Result<&str, LineError> {
        text_of(&self.bytes, self.first_line)
    }

    pub fn first_line(&self) -> u64 {
        self.first_line
    }

    /// Drops so many bytes from its start.
    pub fn skip(&mut self, length: usize) {
        self.first_line += count_lines(&self.bytes[..length]);
        self.bytes.drain(..length);
    }
}

pub struct Chunks<F> {
    input: Input,
    last_row_ending: F,
    /// The start of a row that the previous chunk left out.
    rest: Vec<u8>,
    line: u64,
}

impl<F: Fn(&[u8]) -> Option<usize>> Chunks<F> {
    /// Given bytes that start with a row, `last_row_ending` finds the last line feed that ends one.
    pub fn new(input: Input, last_row_ending: F) -> Self {
        Chunks {
            input,
            last_row_ending,
            rest: Vec::new(),
            line: 1,
        }
    }

    fn read(&mut self) -> Result<Option<Chunk>, Failure> {
        let mut bytes = std::mem::take(&mut self.rest);
        loop {
            let wanted = (bytes.len() * 2).clamp(CHUNK_SIZE, SIZE_LIMIT + 1);
            bytes.reserve_exact(wanted - bytes.len());
            self.input.fill(&mut bytes, wanted)?;
            if bytes.len() < wanted {
                break;
            }
            if let Some(ending) = (self.last_row_ending)(&bytes) {
                self.rest = bytes.split_off(ending + 1);
                break;
            }
            if bytes.len() > SIZE_LIMIT {
                let message =
                    format!("the row is longer than {SIZE_LIMIT_IN_WORDS}; is a quote not closed?");
                return Err(LineError::new(self.line, message).in_file(&self.input.path));
            }
        }
        let first_line = self.line;
        self.line += count_lines(&bytes);
        Ok((!bytes.is_empty()).then_some(Chunk { bytes, first_line }))
    }
}

impl<F: Fn(&[u8]) -> Option<usize>> Iterator for Chunks<F> {
    type Item = Result<Chunk, Failure>;

    fn next(&mut self) -> Option<Self::Item> {
        self.read().transpose()
    }
}
