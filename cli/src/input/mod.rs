//! The one way in for specs, change streams and data files.
//!
//! Whatever a file's byte-order mark says, its readers see UTF-8 without the mark.

mod chunks;
mod lines;
mod utf16;

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

pub use chunks::{Chunk, Chunks};
pub use lines::{Line, Lines};

use crate::failure::{Failure, LineError};
use utf16::Utf16;

/// The most bytes in a line, a row or a spec.
const SIZE_LIMIT: usize = 64 << 20;
const SIZE_LIMIT_IN_WORDS: &str = "64 MiB";

/// The most bytes in a file of SQL.
const SQL_LIMIT: usize = 1 << 30;

/// An open file or standard input.
pub struct Input {
    path: PathBuf,
    bytes: Box<dyn Read>,
}

impl Input {
    pub fn open(path: &Path) -> Result<Self, Failure> {
        let file = File::open(path).map_err(|error| Failure::io("read", path, &error))?;
        Input::new(path, file)
    }

    pub fn standard() -> Result<Self, Failure> {
        Input::new(Path::new("standard input"), io::stdin().lock())
    }

    fn new(path: &Path, source: impl Read + 'static) -> Result<Self, Failure> {
        let bytes = decode(source).map_err(|error| Failure::io("read", path, &error))?;
        let path = path.to_owned();
        Ok(Input { path, bytes })
    }

    /// The whole text, with every line ended by a bare line feed.
    pub fn into_text(mut self) -> Result<String, Failure> {
        let mut bytes = Vec::new();
        self.fill(&mut bytes, SIZE_LIMIT + 1)?;
        if bytes.len() > SIZE_LIMIT {
            let path = self.path.display();
            let message = format_args!("{path} is larger than {SIZE_LIMIT_IN_WORDS}");
            return Err(Failure::new(message));
        }
        let text = text_of(&bytes, 1).map_err(|error| error.in_file(&self.path))?;
        Ok(text.replace("\r\n", "\n"))
    }

    /// A script of SQL, exactly as it is written.
    pub fn into_script(mut self) -> Result<String, Failure> {
        let bytes = self.whole_sql()?;
        text_of(&bytes, 1).map_err(|error| error.in_file(&self.path))?;
        String::from_utf8(bytes).map_err(Failure::new)
    }

    /// A dump, in whose rows any bytes may stand. What is not text becomes U+FFFD.
    pub fn into_dump(mut self) -> Result<String, Failure> {
        let text = String::from_utf8(self.whole_sql()?);
        Ok(text.unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned()))
    }

    fn whole_sql(&mut self) -> Result<Vec<u8>, Failure> {
        let mut bytes = Vec::new();
        self.fill(&mut bytes, SQL_LIMIT + 1)?;
        match bytes.len() > SQL_LIMIT {
            true => Err(Failure::new(format_args!(
                "{} is larger than 1 GiB",
                self.path.display()
            ))),
            false => Ok(bytes),
        }
    }

    /// Reads until the buffer has this length or the input ends.
    fn fill(&mut self, buffer: &mut Vec<u8>, length: usize) -> Result<(), Failure> {
        let missing = length.saturating_sub(buffer.len());
        match self.bytes.by_ref().take(missing as u64).read_to_end(buffer) {
            Ok(_) => Ok(()),
            Err(error) => Err(Failure::io("read", &self.path, &error)),
        }
    }
}

/// Takes the byte-order mark off, and converts UTF-16.
fn decode(mut source: impl Read + 'static) -> io::Result<Box<dyn Read>> {
    const UTF8: &[u8] = b"\xEF\xBB\xBF";
    const UTF16_LE: &[u8] = b"\xFF\xFE";
    const UTF16_BE: &[u8] = b"\xFE\xFF";

    // Byte by byte, so that a short first line in a pipe is not kept waiting.
    let mut start = Vec::new();
    while [UTF8, UTF16_LE, UTF16_BE]
        .iter()
        .any(|mark| mark.len() > start.len() && mark.starts_with(&start))
    {
        if source.by_ref().take(1).read_to_end(&mut start)? == 0 {
            return Ok(Box::new(io::Cursor::new(start)));
        }
    }
    Ok(match start.as_slice() {
        UTF8 => Box::new(source),
        UTF16_LE => Box::new(Utf16::new(source, u16::from_le_bytes)),
        UTF16_BE => Box::new(Utf16::new(source, u16::from_be_bytes)),
        _ => Box::new(io::Cursor::new(start).chain(source)),
    })
}

fn text_of(bytes: &[u8], first_line: u64) -> Result<&str, LineError> {
    str::from_utf8(bytes).map_err(|error| {
        let line = first_line + count_lines(&bytes[..error.valid_up_to()]);
        let message = "the text is not valid UTF-8 (or UTF-16 with a byte-order mark)";
        LineError::new(line, message)
    })
}

/// The number of line feeds.
pub fn count_lines(bytes: &[u8]) -> u64 {
    memchr::memchr_iter(b'\n', bytes).count() as u64
}
