//! Windows-1252, where nobody has said that a text has it.
//!
//! Any bytes can be decoded as Windows-1252, so they are only if the result looks like a Western language.

use std::collections::VecDeque;
use std::io::{self, BufReader, Read};

use encoding_rs::WINDOWS_1252;

use super::MALFORMED;
use super::encoding::read_piece;

/// Unassigned or all but unused, and common as the first byte of a character in Shift JIS.
const FOREIGN: &[u8] = b"\x81\x83\x88\x8D\x8F\x90\x98\x9D";
/// Signs that stand in no word, and are letters in the code pages of DOS and Central Europe.
const NOT_IN_WORDS: &[u8] = b"\x82\x84\x86\x87\x89\xA1\xA2\xA3\xA4\xA5\xAF\xB1\xB3\xB9\xBC\xBE\xBF";
/// Punctuation, and the German and Nordic letters, of which several may well stand together.
const SOCIABLE: &[u8] = b"\x80\x84\x85\x91\x92\x93\x94\x95\x96\x97\xA0\xAB\xB7\xBB\
    \xC4\xC5\xC6\xC9\xD6\xD8\xDC\xDF\xE4\xE5\xE6\xE9\xF6\xF8\xFC";

pub fn is_plausible(line: &[u8]) -> bool {
    let is_inside_word = |three: &[u8]| {
        matches!(three, [before, sign @ 0x80..=0xFF, after]
            if before.is_ascii_alphabetic() && after.is_ascii_lowercase() && NOT_IN_WORDS.contains(sign))
    };
    line.is_ascii()
        || (line.split(u8::is_ascii).all(is_plausible_run) && !line.windows(3).any(is_inside_word))
}

/// Judges bytes outside ASCII that stand together.
fn is_plausible_run(run: &[u8]) -> bool {
    // The ends of `CAFÉ’` and `« café »` are UTF-8 by accident.
    let is_accident = matches!(run, [0xC6..=0xFF, _] | [0xE0 | 0xE9, 0xA0, 0xBB]);
    let is_utf8 = !run.is_empty() && !is_accident && str::from_utf8(run).is_ok();
    let is_other_script = run.iter().filter(|it| !SOCIABLE.contains(it)).count() >= 4;
    !(is_utf8 || is_other_script || run.iter().any(|it| FOREIGN.contains(it)))
}

/// Decodes each line that is plausible. A pipe cannot be judged ahead, so a later line may not be.
pub struct Western<R> {
    source: BufReader<R>,
    piece: Vec<u8>,
    decoded: VecDeque<u8>,
}

impl<R: Read> Western<R> {
    pub fn new(source: R) -> Self {
        Western {
            source: BufReader::new(source),
            piece: Vec::new(),
            decoded: VecDeque::new(),
        }
    }
}

impl<R: Read> Read for Western<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.decoded.is_empty() && read_piece(&mut self.source, &mut self.piece)? {
            if is_plausible(&self.piece) {
                let (text, _) = WINDOWS_1252.decode_without_bom_handling(&self.piece);
                self.decoded.extend(text.as_bytes());
            } else {
                let mark = |byte: &u8| if byte.is_ascii() { *byte } else { MALFORMED };
                self.decoded.extend(self.piece.iter().map(mark));
            }
        }
        self.decoded.read(buffer)
    }
}

#[cfg(test)]
mod tests {
    use encoding_rs::{EUC_KR, GBK, SHIFT_JIS, UTF_8, WINDOWS_1250, WINDOWS_1251};

    use super::*;

    #[test]
    fn western_languages_are_told_from_other_code_pages() {
        for text in [
            "Größe, süß: ÄÖÜäöüß",
            "informações, São João",
            "«\u{a0}Été\u{a0}» l’œuvre… 5 €",
            "CAFÉ’S ¿Qué? 20 m³ ½ £5",
        ] {
            assert!(is_plausible(&WINDOWS_1252.encode(text).0), "{text}");
        }
        for (encoding, text) in [
            (WINDOWS_1251, "Москва"),
            (WINDOWS_1250, "Wrocław"),
            (GBK, "北京市"),
            (SHIFT_JIS, "カタカナ"),
            (EUC_KR, "서울특별시"),
            (UTF_8, "café"),
        ] {
            assert!(!is_plausible(&encoding.encode(text).0), "{text}");
        }
    }
}
