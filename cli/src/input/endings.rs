//! Files whose lines end with a carriage return alone.

use std::io::{self, Read};

use memchr::memchr;

enum State {
    /// No line has ended yet.
    Undecided,
    LineFeeds,
    Returns {
        after_return: bool,
    },
}

/// Turns carriage returns into line feeds if the source starts out with none of those.
pub struct Endings<R> {
    source: R,
    state: State,
}

impl<R> Endings<R> {
    pub fn new(source: R) -> Self {
        let state = State::Undecided;
        Endings { source, state }
    }
}

impl<R: Read> Read for Endings<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let length = self.source.read(buffer)?;
            let block = &mut buffer[..length];
            if let State::Undecided = self.state {
                if memchr(b'\n', block).is_some() {
                    self.state = State::LineFeeds;
                } else if memchr(b'\r', block).is_some_and(|at| at + 1 < length) {
                    let after_return = false;
                    self.state = State::Returns { after_return };
                }
            }
            let State::Returns { after_return } = &mut self.state else {
                return Ok(length);
            };
            let mut kept = 0;
            for place in 0..length {
                let byte = block[place];
                if !(std::mem::replace(after_return, byte == b'\r') && byte == b'\n') {
                    block[kept] = if byte == b'\r' { b'\n' } else { byte };
                    kept += 1;
                }
            }
            if kept > 0 || length == 0 {
                return Ok(kept);
            }
        }
    }
}
