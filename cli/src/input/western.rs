//! Windows-1252, where nobody has said that a text has it.
//!
//! Any bytes can be decoded as Windows-1252, so they are only if the result looks like a Western language.

use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader, Read};

use encoding_rs::WINDOWS_1252;

use super::MALFORMED;
use super::encoding::read_piece;

const UNASSIGNED: &[u8] = b"\x81\x8D\x8F\x90\x9D";
/// All but unused, and common as the first byte of a character in Shift JIS.
const RARE: &[u8] = b"\x83\x88\x98";
/// What may follow the last letter of a word: quotes, dashes, an ellipsis, a hard space and marks of trade.
const CLOSING: &[u8] = b"\x85\x91\x92\x93\x94\x96\x97\x99\xA0\xAB\xAE\xBB";
/// Signs that stand in no word, and are letters in the code pages of DOS and Central Europe.
const NOT_IN_WORDS: &[u8] = b"\x82\x84\x86\x87\x89\xA1\xA2\xA3\xA4\xA5\xAF\xB1\xB3\xB9\xBC\xBE\xBF";
/// Punctuation, and the German and Nordic letters, of which several may well stand together.
const SOCIABLE: &[u8] = b"\x80\x84\x85\x91\x92\x93\x94\x95\x96\x97\xA0\xAB\xB7\xBB\
    \xC4\xC5\xC6\xC9\xD6\xD8\xDC\xDF\xE4\xE5\xE6\xE9\xF6\xF8\xFC";

/// How a line looks as Windows-1252, from best to worst.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Look {
    Western,
    /// As most lines do in another code page, and a few in this one.
    Odd,
    /// It has UTF-8, or bytes that mean nothing.
    Impossible,
}

/// A line that keeps a whole text from being taken for Windows-1252.
pub fn objection(mut text: impl BufRead) -> io::Result<Option<u64>> {
    let (mut piece, mut line) = (Vec::new(), 1);
    let (mut western, mut odd, mut first_odd) = (0_u64, 0_u64, None);
    while read_piece(&mut text, &mut piece)? {
        match look(&piece) {
            Look::Western => western += u64::from(!piece.is_ascii()),
            Look::Odd => (odd, first_odd) = (odd + 1, first_odd.or(Some(line))),
            Look::Impossible => return Ok(Some(line)),
        }
        line += u64::from(piece.ends_with(b"\n"));
    }
    Ok(first_odd.filter(|_| odd * 9 > western))
}

/// Whether bytes are UTF-8 only by accident, as in `CAFÉ’S` and `„groß“`. As UTF-8 they would put a phonetic sign
/// or a letter of another script into a Latin word. The `run` ends with its first byte in ASCII.
pub fn is_utf8_by_accident(before: [u8; 2], run: &[u8]) -> bool {
    let ([letter, sign] | [letter, sign, 0..0x80]) = *run else {
        return false;
    };
    let ends_word = match letter {
        // `É™` is also the schwa of Azerbaijani.
        0xC9 if run.get(2).is_some_and(u8::is_ascii_lowercase) && sign == 0x99 => false,
        0xC9..=0xCB | 0xD3..=0xD6 | 0xDA..=0xDC => before.iter().all(u8::is_ascii_uppercase),
        0xDF => before[1].is_ascii_alphabetic(),
        _ => false,
    };
    ends_word && CLOSING.contains(&sign)
}

fn is_plausible(line: &[u8]) -> bool {
    look(line) == Look::Western
}

fn look(line: &[u8]) -> Look {
    if line.is_ascii() {
        return Look::Western;
    }
    let is_inside_word = |three: &[u8]| {
        matches!(three, [before, sign @ 0x80..=0xFF, after]
            if before.is_ascii_alphabetic() && after.is_ascii_lowercase() && NOT_IN_WORDS.contains(sign))
    };
    let least = match line.windows(3).any(is_inside_word) {
        true => Look::Odd,
        false => Look::Western,
    };
    let is_utf8 = str::from_utf8(line).is_ok();
    let runs = line.split(u8::is_ascii).filter(|it| !it.is_empty());
    runs.map(|run| look_of_run(run, is_utf8))
        .fold(least, Look::max)
}

/// Judges bytes outside ASCII that stand together.
fn look_of_run(run: &[u8], is_line_utf8: bool) -> Look {
    // The ends of `CAFÉ’`, `« café »` and `“HYVÄ”` are UTF-8 by accident.
    let is_accident = matches!(run, [0xC6..=0xFF, _] | [0xE0 | 0xE9, 0xA0, 0xBB])
        || matches!(run, [0xC3..=0xC5 | 0xE0 | 0xE1 | 0xE4..=0xEF, signs @ ..]
            if !is_line_utf8 && signs.iter().all(|it| CLOSING.contains(it)));
    // A sign that is repeated to draw a line counts once.
    let letters = run.chunk_by(u8::eq).filter(|it| !SOCIABLE.contains(&it[0]));
    if (!is_accident && str::from_utf8(run).is_ok()) || run.iter().any(|it| UNASSIGNED.contains(it))
    {
        Look::Impossible
    } else if letters.count() >= 4 || run.iter().any(|it| RARE.contains(it)) {
        Look::Odd
    } else {
        Look::Western
    }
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
            "“HYVÄ” “IRMÃ” “café…” ××××× §§§§",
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
