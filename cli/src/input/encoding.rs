//! Which encoding a file has.
//!
//! A byte-order mark says so. Otherwise nothing has to be decided while the bytes are ASCII, so the
//! first one that is not decides for the whole file, and UTF-8 is read only once.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::transcoder::Transcoder;
use super::western::{self, Western};
use crate::report::{self, style::WARNING};
use crate::wording::Printable;

/// What `--encoding` names.
static DECLARED: OnceLock<&'static Encoding> = OnceLock::new();

/// Sets the encoding of every input that has no byte-order mark and is not UTF-8.
pub fn declare(encoding: &'static Encoding) {
    DECLARED.get_or_init(|| encoding);
}

pub fn named(name: &str) -> Result<&'static Encoding, &'static str> {
    let label = match name.to_ascii_lowercase().as_str() {
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        _ => name,
    };
    match Encoding::for_label(label.as_bytes()) {
        Some(encoding) if encoding.is_ascii_compatible() => Ok(encoding),
        Some(encoding) if [UTF_16LE, UTF_16BE].contains(&encoding) => {
            Err("UTF-16 is recognised without this option")
        }
        _ => Err("expected a name such as windows-1251, iso-8859-2, shift_jis or gbk"),
    }
}

/// Gives a source as UTF-8 with no byte-order mark. A `regular` file can be read again by its path.
pub fn decode(
    mut source: impl Read + 'static,
    path: &Path,
    regular: bool,
) -> io::Result<Box<dyn Read>> {
    // No more than is needed, so that a short first line in a pipe is not kept waiting.
    let mut start = Vec::new();
    source.by_ref().take(2).read_to_end(&mut start)?;
    if start == b"\xEF\xBB" {
        source.by_ref().take(1).read_to_end(&mut start)?;
    }
    let utf16 = match start[..] {
        [0xEF, 0xBB, 0xBF] => return Ok(Box::new(source)),
        [0xFF, 0xFE] | [1..0x80, 0] => Some(UTF_16LE),
        [0xFE, 0xFF] | [0, 1..0x80] => Some(UTF_16BE),
        _ => None,
    };
    let source = Cursor::new(start).chain(source);
    Ok(match utf16 {
        Some(encoding) => Box::new(Transcoder::new(source, encoding)),
        None => Box::new(Unmarked {
            source: Box::new(source),
            path: path.to_owned(),
            regular,
            decided: false,
        }),
    })
}

/// A source with no byte-order mark.
struct Unmarked {
    source: Box<dyn Read>,
    path: PathBuf,
    regular: bool,
    decided: bool,
}

impl Unmarked {
    fn wrap<R: Read + 'static>(&mut self, outer: impl FnOnce(Box<dyn Read>) -> R) {
        let inner = std::mem::replace(&mut self.source, Box::new(io::empty()));
        self.source = Box::new(outer(inner));
    }

    fn put_back(&mut self, bytes: Vec<u8>) {
        self.wrap(|rest| Cursor::new(bytes).chain(rest));
    }

    /// Chooses the encoding. The source is at its first byte outside ASCII.
    fn decide(&mut self) -> io::Result<()> {
        self.decided = true;
        match DECLARED.get().copied() {
            Some(encoding) if encoding == UTF_8 => {}
            Some(_) if self.regular && self.every_piece(|it| str::from_utf8(it).is_ok())? => {}
            Some(encoding) => self.wrap(|source| Transcoder::new(source, encoding)),
            None if self.starts_as_utf8()? => {}
            // Left as it is, the text is refused at its first line that is not UTF-8.
            None if self.regular && !self.every_piece(western::is_plausible)? => {}
            None => {
                let path = self.path.to_string_lossy();
                report::aside(|out| {
                    writeln!(
                        out,
                        "{WARNING}note{WARNING:#}: {} is not UTF-8, and is read as Windows-1252; \
                         --encoding names another",
                        Printable(&path)
                    )
                });
                self.wrap(Western::new);
            }
        }
        Ok(())
    }

    /// Whether the bytes up to the next one in ASCII are UTF-8.
    fn starts_as_utf8(&mut self) -> io::Result<bool> {
        let mut run = Vec::new();
        while run.len() < 64 && !run.last().is_some_and(u8::is_ascii) {
            if self.source.by_ref().take(1).read_to_end(&mut run)? == 0 {
                break;
            }
        }
        let is_utf8 = match str::from_utf8(&run) {
            Ok(_) => true,
            Err(error) => error.error_len().is_none() && error.valid_up_to() > 0,
        };
        self.put_back(run);
        Ok(is_utf8)
    }

    fn every_piece(&self, test: impl Fn(&[u8]) -> bool) -> io::Result<bool> {
        let (mut file, mut piece) = (BufReader::new(File::open(&self.path)?), Vec::new());
        while read_piece(&mut file, &mut piece)? {
            if !test(&piece) {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

impl Read for Unmarked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.source.read(buffer)?;
        if self.decided {
            return Ok(length);
        }
        let ascii = Encoding::ascii_valid_up_to(&buffer[..length]);
        if ascii < length {
            self.put_back(buffer[ascii..length].to_vec());
            if ascii == 0 {
                self.decide()?;
                return self.source.read(buffer);
            }
        }
        Ok(ascii)
    }
}

/// Reads a line, or a part of a long one that splits no character of UTF-8. False at the end.
pub(super) fn read_piece(source: &mut impl BufRead, piece: &mut Vec<u8>) -> io::Result<bool> {
    const LONGEST: usize = 64 << 10;
    piece.clear();
    let mut limited = source.by_ref().take(LONGEST as u64);
    limited.read_until(b'\n', piece)?;
    while (LONGEST..LONGEST + 3).contains(&piece.len())
        && let Some(&byte @ 0x80..0xC0) = source.fill_buf()?.first()
    {
        piece.push(byte);
        source.consume(1);
    }
    Ok(!piece.is_empty())
}
