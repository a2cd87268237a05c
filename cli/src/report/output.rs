//! Standard output: buffered, and calm about a reader that has left.

use std::io::{self, BufWriter, ErrorKind, Write};

use crate::failure::Failure;

pub struct Output(BufWriter<Pipe>);

impl Output {
    /// For programs. Every byte passes unchanged.
    pub fn plain() -> Self {
        Output::to(Box::new(io::stdout().lock()))
    }

    /// For people. Styles pass only to a terminal that wants them.
    pub fn styled() -> Self {
        Output::to(Box::new(anstream::stdout().lock()))
    }

    fn to(stream: Box<dyn Write>) -> Self {
        Output(BufWriter::with_capacity(64 << 10, Pipe(Some(stream))))
    }

    pub fn write(
        &mut self,
        write: impl FnOnce(&mut BufWriter<Pipe>) -> io::Result<()>,
    ) -> Result<(), Failure> {
        write(&mut self.0).map_err(Failure::output)
    }

    pub fn flush(&mut self) -> Result<(), Failure> {
        self.write(Write::flush)
    }

    /// Writes the last of the output.
    pub fn finish(
        mut self,
        write: impl FnOnce(&mut BufWriter<Pipe>) -> io::Result<()>,
    ) -> Result<(), Failure> {
        self.write(write)?;
        self.flush()
    }

    /// Whether the reader has closed the pipe.
    pub fn is_closed(&self) -> bool {
        self.0.get_ref().0.is_none()
    }
}

/// A stream that discards what is written once its reader has left.
pub struct Pipe(Option<Box<dyn Write>>);

impl Pipe {
    fn attempt(&mut self, action: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
        match self.0.as_mut().map(|stream| action(stream)) {
            Some(Err(error)) if error.kind() == ErrorKind::BrokenPipe => {
                self.0 = None;
                Ok(())
            }
            result => result.unwrap_or(Ok(())),
        }
    }
}

impl Write for Pipe {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.attempt(|stream| stream.write_all(bytes))?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.attempt(|stream| stream.flush())
    }
}
