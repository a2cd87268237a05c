//! Which encoding a file has.
//!
//! A byte-order mark says so. Otherwise nothing has to be decided while the bytes are ASCII, so the
//! first one that is not decides for the whole file, and UTF-8 is read only once.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::transcoder::Transcoder;
use super::western::{self, Western};
use super::{Diagnosis, note, signature};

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
pub(super) fn decode(
    mut source: impl Read + 'static,
    path: &Path,
    regular: bool,
    diagnosis: &Diagnosis,
) -> io::Result<Box<dyn Read>> {
    let (start, encoding) = signature::read(&mut source, regular)?;
    let source = Cursor::new(start).chain(source);
    Ok(match encoding {
        Some(encoding) if encoding == UTF_8 => Box::new(source),
        Some(encoding) => {
            diagnosis.set("the text is not valid UTF-16: it has half a character, as a file does that is cut short");
            Box::new(Transcoder::new(source, encoding))
        }
        None => Box::new(Unmarked {
            source: Box::new(source),
            path: path.to_owned(),
            regular,
            diagnosis: diagnosis.clone(),
            latest: [0; 2],
            decided: false,
        }),
    })
}

/// A source with no byte-order mark.
struct Unmarked {
    source: Box<dyn Read>,
    path: PathBuf,
    regular: bool,
    diagnosis: Diagnosis,
    /// The last two bytes that were given out.
    latest: [u8; 2],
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
        let declared = DECLARED.get().copied();
        if declared == Some(UTF_8) || (declared.is_some() && !self.regular) {
            self.transcode(declared.unwrap_or(UTF_8));
            return Ok(());
        }
        let run = self.first_run()?;
        let is_accident = western::is_utf8_by_accident(self.latest, &run);
        let starts_as_utf8 = match str::from_utf8(&run) {
            Ok(_) => !is_accident,
            Err(error) => error.error_len().is_none() && error.valid_up_to() > 0,
        };
        match declared {
            Some(encoding)
                if is_accident && encoding == WINDOWS_1252 && self.objection()?.is_none() =>
            {
                self.transcode(encoding)
            }
            Some(_) if self.is_all_utf8()? => {}
            Some(encoding) => self.transcode(encoding),
            None if starts_as_utf8 => {}
            // What is valid must read back as it was written, however rare its letters.
            None if is_accident && (!self.regular || self.is_all_utf8()?) => note(&format!(
                "{} is read as UTF-8, but could be Windows-1252; --encoding says which",
                self.path.display()
            )),
            None => self.try_western()?,
        }
        Ok(())
    }

    fn transcode(&mut self, encoding: &'static Encoding) {
        if encoding != UTF_8 {
            let name = encoding.name();
            (self.diagnosis).set(&format!(
                "the text is not valid {name}, which --encoding names"
            ));
            self.wrap(|source| Transcoder::new(source, encoding));
        }
    }

    /// A line that keeps the whole file from being taken for Windows-1252.
    fn objection(&self) -> io::Result<Option<u64>> {
        western::objection(BufReader::new(File::open(&self.path)?))
    }

    fn try_western(&mut self) -> io::Result<()> {
        if !self.regular {
            self.wrap(Western::new);
        } else if let Some(line) = self.objection()? {
            // Left as it is, the text is refused at its first line that is not UTF-8.
            self.diagnosis.set(&format!(
                "the text is not valid UTF-8, and line {line} does not look like Windows-1252; \
                 save it as UTF-8, or name its encoding, as in --encoding windows-1251"
            ));
            return Ok(());
        } else {
            self.transcode(WINDOWS_1252);
        }
        note(&format!(
            "{} is not UTF-8, and is read as Windows-1252; --encoding names another",
            self.path.display()
        ));
        Ok(())
    }

    /// The bytes up to and with the next one in ASCII, which stay to be read.
    fn first_run(&mut self) -> io::Result<Vec<u8>> {
        let mut run = Vec::new();
        while run.len() < 64 && !run.last().is_some_and(u8::is_ascii) {
            if self.source.by_ref().take(1).read_to_end(&mut run)? == 0 {
                break;
            }
        }
        self.put_back(run.clone());
        Ok(run)
    }

    fn is_all_utf8(&self) -> io::Result<bool> {
        let (mut file, mut piece) = (BufReader::new(File::open(&self.path)?), Vec::new());
        while read_piece(&mut file, &mut piece)? {
            if str::from_utf8(&piece).is_err() {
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
        for &byte in &buffer[ascii.saturating_sub(2)..ascii] {
            self.latest = [self.latest[1], byte];
        }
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
