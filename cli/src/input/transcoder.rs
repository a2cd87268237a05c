//! A known encoding read as UTF-8.

use std::collections::VecDeque;
use std::io::{self, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding};

use super::MALFORMED;

pub struct Transcoder<R> {
    source: R,
    /// None once the source has ended.
    decoder: Option<Decoder>,
    decoded: VecDeque<u8>,
}

impl<R: Read> Transcoder<R> {
    pub fn new(source: R, encoding: &'static Encoding) -> Self {
        Transcoder {
            source,
            decoder: Some(encoding.new_decoder_with_bom_removal()),
            decoded: VecDeque::new(),
        }
    }
}

impl<R: Read> Read for Transcoder<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.decoded.is_empty()
            && let Some(decoder) = &mut self.decoder
        {
            let (mut block, mut text) = ([0; 16 << 10], [0; 16 << 10]);
            let length = self.source.read(&mut block)?;
            let mut rest = &block[..length];
            loop {
                let (result, read, written) =
                    decoder.decode_to_utf8_without_replacement(rest, &mut text, length == 0);
                rest = &rest[read..];
                self.decoded.extend(&text[..written]);
                match result {
                    DecoderResult::InputEmpty => break,
                    DecoderResult::OutputFull => {}
                    DecoderResult::Malformed(..) => self.decoded.push_back(MALFORMED),
                }
            }
            if length == 0 {
                self.decoder = None;
            }
        }
        self.decoded.read(buffer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decoded(first: &[u8], second: &[u8]) -> Vec<u8> {
        let mut bytes = Vec::new();
        let mut reader = Transcoder::new(first.chain(second), encoding_rs::UTF_16LE);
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
