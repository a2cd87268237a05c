//! UTF-16 read as UTF-8.

use std::collections::VecDeque;
use std::io::{self, Read};

/// Stands for malformed UTF-16. It is never valid UTF-8, so the reader reports it with its line, where a
/// replacement character would change the data unnoticed.
const MALFORMED: u8 = 0xFF;

pub struct Utf16<R> {
    source: R,
    unit: fn([u8; 2]) -> u16,
    /// The bytes of a character that has not fully arrived.
    partial: Vec<u8>,
    decoded: VecDeque<u8>,
}

impl<R: Read> Utf16<R> {
    pub fn new(source: R, unit: fn([u8; 2]) -> u16) -> Self {
        Utf16 {
            source,
            unit,
            partial: Vec::new(),
            decoded: VecDeque::new(),
        }
    }

    fn decode_whole_characters(&mut self) {
        let (mut pairs, _) = self.partial.as_chunks();
        if let Some((last, others)) = pairs.split_last()
            && (0xD800..0xDC00).contains(&(self.unit)(*last))
        {
            pairs = others;
        }
        for character in char::decode_utf16(pairs.iter().copied().map(self.unit)) {
            match character {
                Ok(c) => self.decoded.extend(c.encode_utf8(&mut [0; 4]).bytes()),
                Err(_) => self.decoded.push_back(MALFORMED),
            }
        }
        self.partial.drain(..pairs.len() * 2);
    }
}

impl<R: Read> Read for Utf16<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.decoded.is_empty() {
            let mut block = [0; 16 << 10];
            let length = self.source.read(&mut block)?;
            if length == 0 {
                if !self.partial.is_empty() {
                    self.partial.clear();
                    self.decoded.push_back(MALFORMED);
                }
                break;
            }
            self.partial.extend_from_slice(&block[..length]);
            self.decode_whole_characters();
        }
        self.decoded.read(buffer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decoded(first: &[u8], second: &[u8]) -> Vec<u8> {
        let mut bytes = Vec::new();
        let mut reader = Utf16::new(first.chain(second), u16::from_le_bytes);
        reader.read_to_end(&mut bytes).unwrap();
        bytes
    }

    #[test]
    fn a_read_may_end_inside_a_character() {
        let text = "a𝄞é\n😀";
        let bytes: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for cut in 0..=bytes.len() {
            assert_eq!(decoded(&bytes[..cut], &bytes[cut..]), text.as_bytes());
        }
    }

    #[test]
    fn half_a_character_is_not_dropped() {
        assert_eq!(decoded(b"a\0\x00\xD8", b"b\0"), b"a\xFFb");
        assert_eq!(decoded(b"a\0\x00\xD8", b""), b"a\xFF");
        assert_eq!(decoded(b"a\0b", b""), b"a\xFF");
    }
}
