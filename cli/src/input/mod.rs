//! The one way in for specs, change streams and data files.
//!
//! Whatever a file's encoding, its readers see UTF-8 with no byte-order mark, and a line feed after each line.

mod chunks;
pub mod encoding;
mod endings;
mod lines;
mod signature;
mod transcoder;
mod western;

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

pub use chunks::{Chunk, Chunks};
pub use lines::{Line, Lines};

use crate::failure::{Failure, LineError};
use crate::report::{self, style::WARNING};
use crate::wording::Printable;
use endings::Endings;

/// It also starts a later line, where two files have been joined.
pub const BYTE_ORDER_MARK: &str = "\u{feff}";

/// Stands for bytes that cannot be decoded. It is never valid UTF-8, so the reader reports it with its line,
/// where a replacement character would change the data unnoticed.
const MALFORMED: u8 = 0xFF;

/// The most bytes in a line or a row.
const SIZE_LIMIT: usize = 64 << 20;
const SIZE_LIMIT_IN_WORDS: &str = "64 MiB";

/// The most bytes in a file of settings, whose parser needs fifty times as many.
const SETTINGS_LIMIT: usize = 4 << 20;

/// The most bytes in a file of SQL.
const SQL_LIMIT: usize = 1 << 30;

/// An open file or standard input.
pub struct Input {
    path: PathBuf,
    bytes: Box<dyn Read>,
    /// The size on disk, if it is a regular file.
    size: Option<u64>,
    diagnosis: Diagnosis,
}

impl Input {
    pub fn open(path: &Path) -> Result<Self, Failure> {
        let file = File::open(path).map_err(|error| Failure::io("read", path, &error))?;
        let regular = file.metadata().ok().filter(|it| it.is_file());
        Input::new(path, file, regular.map(|it| it.len()))
    }

    pub fn standard() -> Result<Self, Failure> {
        Input::new(Path::new("standard input"), io::stdin().lock(), None)
    }

    fn new(path: &Path, source: impl Read + 'static, size: Option<u64>) -> Result<Self, Failure> {
        let diagnosis = Diagnosis::default();
        let decoded = encoding::decode(source, path, size.is_some(), &diagnosis);
        let decoded = decoded.map_err(|error| Failure::io("read", path, &error))?;
        Ok(Input {
            path: path.to_owned(),
            bytes: Box::new(Endings::new(decoded, size.is_some())),
            size,
            diagnosis,
        })
    }

    /// The text of a spec, with every line ended by a bare line feed.
    pub fn into_spec(self) -> Result<String, Failure> {
        self.into_text_within(tenet_compiler::limits::SPEC_BYTES)
    }

    /// The same, of a file of settings.
    pub fn into_settings(self) -> Result<String, Failure> {
        self.into_text_within(SETTINGS_LIMIT)
    }

    fn into_text_within(mut self, limit: usize) -> Result<String, Failure> {
        let bytes = self.whole(limit)?;
        let text =
            (self.diagnosis.text_of(&bytes, 1)).map_err(|error| error.in_file(&self.path))?;
        Ok(text.replace("\r\n", "\n"))
    }

    /// A script of SQL.
    pub fn into_script(mut self) -> Result<String, Failure> {
        let bytes = self.whole(SQL_LIMIT)?;
        (self.diagnosis.text_of(&bytes, 1)).map_err(|error| error.in_file(&self.path))?;
        String::from_utf8(with_bare_feeds(bytes)).map_err(Failure::new)
    }

    /// A dump, in whose rows any bytes may stand. What is not text becomes U+FFFD.
    pub fn into_dump(mut self) -> Result<String, Failure> {
        let text = String::from_utf8(with_bare_feeds(self.whole(SQL_LIMIT)?));
        Ok(text.unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned()))
    }

    fn whole(&mut self, limit: usize) -> Result<Vec<u8>, Failure> {
        let mut bytes = Vec::new();
        let mut is_too_large = self.size.is_some_and(|size| size > limit as u64);
        if !is_too_large {
            // Growing by doubling could ask for twice the file. If this fails, so will the read.
            let _ = bytes.try_reserve_exact(self.size.map_or(0, |size| size as usize + 1));
            self.fill(&mut bytes, limit)?;
            let mut excess = Vec::new();
            self.fill(&mut excess, usize::from(bytes.len() == limit))?;
            is_too_large = !excess.is_empty();
        }
        if is_too_large {
            let (path, size) = (self.path.display(), limit >> 20);
            return Err(Failure::new(format_args!(
                "{path} is larger than {size} MiB"
            )));
        }
        Ok(bytes)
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

/// SQL with LF for CRLF, if all its lines end so. Among other endings, CRLF in a literal is meant.
fn with_bare_feeds(mut sql: Vec<u8>) -> Vec<u8> {
    let mut feeds = memchr::memchr_iter(b'\n', &sql).peekable();
    if feeds.peek().is_some() && feeds.all(|at| sql[..at].ends_with(b"\r")) {
        sql.dedup_by(|next, kept| {
            let is_ending = (*kept, *next) == (b'\r', b'\n');
            if is_ending {
                *kept = b'\n';
            }
            is_ending
        });
    }
    sql
}

/// What to say of bytes that could not be decoded. The decoder knows why, and the reader on which line.
#[derive(Clone, Default)]
struct Diagnosis(Arc<OnceLock<String>>);

impl Diagnosis {
    fn set(&self, message: &str) {
        self.0.get_or_init(|| message.to_owned());
    }

    fn text_of<'a>(&self, bytes: &'a [u8], first_line: u64) -> Result<&'a str, LineError> {
        str::from_utf8(bytes).map_err(|error| {
            let line = first_line + count_lines(&bytes[..error.valid_up_to()]);
            let usual = "the text is not valid UTF-8, and the whole is not plainly in one other encoding; \
                         save it as UTF-8, or name its encoding, as in --encoding windows-1251";
            LineError::new(line, self.0.get().map_or(usual, String::as_str))
        })
    }
}

/// Says on standard error how a file was understood: once, however often it is read.
pub fn note(text: &str) {
    static GIVEN: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    let mut given = GIVEN.lock().unwrap_or_else(PoisonError::into_inner);
    if given.insert(text.to_owned()) {
        report::aside(|out| writeln!(out, "{WARNING}note{WARNING:#}: {}", Printable(text)));
    }
}

/// The number of line feeds.
pub fn count_lines(bytes: &[u8]) -> u64 {
    memchr::memchr_iter(b'\n', bytes).count() as u64
}
