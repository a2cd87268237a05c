//! A file cut into pieces of whole rows, which can be parsed apart from each other.

use super::{Diagnosis, Input, SIZE_LIMIT, SIZE_LIMIT_IN_WORDS, count_lines};
use crate::failure::{Failure, LineError};

const CHUNK_SIZE: usize = 1 << 20;

/// Some whole rows of a file.
pub struct Chunk {
    bytes: Vec<u8>,
    first_line: u64,
    diagnosis: Diagnosis,
}

impl Chunk {
    pub fn text(&self) -> Result<&str, LineError> {
        self.diagnosis.text_of(&self.bytes, self.first_line)
    }

    pub fn first_line(&self) -> u64 {
        self.first_line
    }
}

pub struct Chunks {
    input: Input,
    /// What has been read and is in no chunk yet. It starts with a row.
    rest: Vec<u8>,
    line: u64,
}

impl Chunks {
    pub fn new(input: Input) -> Self {
        Chunks {
            input,
            rest: Vec::new(),
            line: 1,
        }
    }

    /// The first lines of the file, which stay to be read.
    pub fn head(&mut self) -> Result<&str, Failure> {
        self.rest.reserve_exact(CHUNK_SIZE);
        self.input.fill(&mut self.rest, CHUNK_SIZE)?;
        let length = match memchr::memrchr(b'\n', &self.rest) {
            _ if self.rest.len() < CHUNK_SIZE => self.rest.len(),
            Some(ending) => ending + 1,
            None => {
                let message = "the line is longer than 1 MiB, which is too long for a header";
                return Err(LineError::new(1, message).in_file(&self.input.path));
            }
        };
        let text = self.input.diagnosis.text_of(&self.rest[..length], 1);
        text.map_err(|error| error.in_file(&self.input.path))
    }

    /// Drops so many bytes of the [head](Self::head).
    pub fn skip(&mut self, length: usize) {
        self.line += count_lines(&self.rest[..length]);
        self.rest.drain(..length);
    }

    /// Given bytes that start with a row, `last_row_ending` finds the last line feed that ends one.
    pub fn cut(
        mut self,
        last_row_ending: impl Fn(&[u8]) -> Option<usize>,
    ) -> impl Iterator<Item = Result<Chunk, Failure>> {
        std::iter::from_fn(move || self.read(&last_row_ending).transpose())
    }

    fn read(
        &mut self,
        last_row_ending: impl Fn(&[u8]) -> Option<usize>,
    ) -> Result<Option<Chunk>, Failure> {
        let mut bytes = std::mem::take(&mut self.rest);
        loop {
            let wanted = (bytes.len() * 2).clamp(CHUNK_SIZE, SIZE_LIMIT + 1);
            bytes.reserve_exact(wanted - bytes.len());
            self.input.fill(&mut bytes, wanted)?;
            if bytes.len() < wanted {
                break;
            }
            if let Some(ending) = last_row_ending(&bytes) {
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
        Ok((!bytes.is_empty()).then_some(Chunk {
            bytes,
            first_line,
            diagnosis: self.input.diagnosis.clone(),
        }))
    }
}
