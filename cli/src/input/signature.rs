//! What the first bytes of a file say that it is.

use std::io::{self, Read};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// Reads the start of a source, without the mark of UTF-8, and gives its encoding if that shows.
pub fn read(
    source: &mut impl Read,
    regular: bool,
) -> io::Result<(Vec<u8>, Option<&'static Encoding>)> {
    let mut start = Vec::new();
    let mut extend = |start: &mut Vec<u8>, more| source.by_ref().take(more).read_to_end(start);
    // No more than is needed, so that a short first line in a pipe is not kept waiting.
    extend(&mut start, if regular { 1_024 } else { 2 })?;
    match start[..] {
        [0xEF, 0xBB] => extend(&mut start, 1)?,
        [0xFF, 0xFE] | [_, 0] | [0, _] | [b'P', b'K'] | [0xD0, 0xCF] => extend(&mut start, 2)?,
        _ => 0,
    };
    let refusal = |reason| Err(io::Error::other(reason));
    let encoding = match start[..] {
        [0xEF, 0xBB, 0xBF, ..] => return Ok((start.split_off(3), Some(UTF_8))),
        [b'P', b'K', 3, 4, ..] | [0xD0, 0xCF, 0x11, 0xE0, ..] => {
            return refusal("it is a workbook or an archive, not text; save a table as CSV");
        }
        [0x1F, 0x8B, ..] => return refusal("it is compressed with gzip; unpack it"),
        [0xFF, 0xFE, 0, 0, ..]
        | [0, 0, 0xFE, 0xFF, ..]
        | [1..=0xFF, 0, 0, 0, ..]
        | [0, 0, 0, 1..=0xFF, ..] => {
            return refusal("it is in UTF-32; save it as UTF-8");
        }
        [0xFF, 0xFE, ..] | [1..=0xFF, 0, ..] => Some(UTF_16LE),
        [0xFE, 0xFF, ..] | [0, 1..=0xFF, ..] => Some(UTF_16BE),
        _ if has_wide_feeds(&start, *b"\n\0") => Some(UTF_16LE),
        _ if has_wide_feeds(&start, *b"\0\n") => Some(UTF_16BE),
        _ => None,
    };
    Ok((start, encoding))
}

/// Whether a text that starts in another script ends its lines with this unit of UTF-16.
fn has_wide_feeds(start: &[u8], feed: [u8; 2]) -> bool {
    let (units, _) = start.as_chunks();
    let Some(end) = units.iter().position(|it| *it == feed) else {
        return false;
    };
    // Text in UTF-8 may have a zero in a row, but its first line is printable.
    let first_line = &start[..end * 2];
    let is_control = |it: &u8| it.is_ascii_control() && !it.is_ascii_whitespace();
    let is_narrow = first_line
        .iter()
        .take(8)
        .all(|it| it.is_ascii_graphic() || *it == b' ');
    !is_narrow
        && !first_line.contains(&b'\n')
        && (first_line.iter().any(is_control) || str::from_utf8(first_line).is_err())
}
