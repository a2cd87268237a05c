//! Standard output: buffered, and calm about a reader that has left.

use std::io::{self, BufWriter, ErrorKind, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use crate::failure::Failure;
use crate::interrupt;

/// Set once the reader has left.
static IS_CLOSED: AtomicBool = AtomicBool::new(false);

pub struct Output(Arc<Mutex<BufWriter<Pipe>>>);

impl Output {
    /// For programs. Every byte passes unchanged.
    pub fn plain() -> Self {
        Output::to(Box::new(io::stdout()))
    }

    /// For people. Styles pass only to a terminal that wants them.
    pub fn styled() -> Self {
        Output::to(Box::new(anstream::stdout()))
    }

    fn to(stream: Box<dyn Write + Send>) -> Self {
        let buffer = BufWriter::with_capacity(64 << 10, Pipe(stream));
        Output(Arc::new(Mutex::new(buffer)))
    }

    /// Has Ctrl-C deliver what is in the buffer, with no [`write`](Self::write) cut in two.
    pub fn flushed_on_interrupt(self) -> Self {
        let buffer: Arc<Mutex<dyn Write + Send>> = self.0.clone();
        interrupt::flush_first(Arc::downgrade(&buffer));
        self
    }

    pub fn write(
        &mut self,
        write: impl FnOnce(&mut BufWriter<Pipe>) -> io::Result<()>,
    ) -> Result<(), Failure> {
        let mut buffer = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        write(&mut buffer).map_err(Failure::output)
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
        IS_CLOSED.load(Ordering::Relaxed)
    }
}

/// A stream that discards what is written once its reader has left.
pub struct Pipe(Box<dyn Write + Send>);

impl Pipe {
    fn attempt(&mut self, action: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
        if IS_CLOSED.load(Ordering::Relaxed) {
            return Ok(());
        }
        match action(&mut self.0) {
            Err(error) if error.kind() == ErrorKind::BrokenPipe => {
                IS_CLOSED.store(true, Ordering::Relaxed);
                Ok(())
            }
            result => result,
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
