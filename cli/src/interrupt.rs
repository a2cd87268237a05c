//! Ctrl-C and SIGTERM.
//!
//! They end the process as they would any other, but once a command has something to lose, only after the
//! work that must not be broken off, and after the verdicts that are still in a buffer.

use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, Once, PoisonError, Weak};
use std::thread;

type Buffer = Weak<Mutex<dyn Write + Send>>;

static IS_WAITING: AtomicBool = AtomicBool::new(false);
static UNBROKEN_WORK: Mutex<()> = Mutex::new(());
static BUFFER: Mutex<Option<Buffer>> = Mutex::new(None);

/// Makes a signal wait until this is dropped.
#[must_use]
pub struct Postponement(Option<MutexGuard<'static, ()>>);

pub fn postpone() -> Postponement {
    listen();
    Postponement(Some(lock(&UNBROKEN_WORK)))
}

impl Drop for Postponement {
    fn drop(&mut self) {
        self.0.take();
        while is_waiting() {
            thread::park();
        }
    }
}

/// Whether a signal has come, so that work which can be undone should be.
pub fn is_waiting() -> bool {
    IS_WAITING.load(Ordering::Relaxed)
}

/// Names the buffer that a signal flushes.
pub fn flush_first(buffer: Buffer) {
    *lock(&BUFFER) = Some(buffer);
    listen();
}

fn lock<T: ?Sized>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// If the system refuses, the signals keep their default effect.
fn listen() {
    static LISTENING: Once = Once::new();
    LISTENING.call_once(|| {
        #[cfg(unix)]
        unix::listen();
    });
}

#[cfg(unix)]
mod unix {
    use std::sync::mpsc;
    use std::time::{Duration, Instant};

    use signal_hook::consts::{SIGINT, SIGTERM};
    use signal_hook::iterator::Signals;
    use signal_hook::low_level::emulate_default_handler;

    use super::*;

    /// A signal that comes sooner than this after the first is its echo, as `timeout` sends one.
    const ECHO: Duration = Duration::from_secs(1);

    pub fn listen() {
        let (ready, readiness) = mpsc::channel::<()>();
        let _ = thread::Builder::new().spawn(move || {
            let signals = Signals::new([SIGINT, SIGTERM]);
            drop(ready);
            signals.map(watch)
        });
        let _ = readiness.recv();
    }

    fn watch(mut signals: Signals) {
        let mut first: Option<Instant> = None;
        for signal in signals.forever() {
            match first {
                None => {
                    first = Some(Instant::now());
                    IS_WAITING.store(true, Ordering::Relaxed);
                    let _ = thread::Builder::new().spawn(move || end_in_order(signal));
                }
                // A database or the reader of the output may never answer.
                Some(first) if first.elapsed() > ECHO => drop(emulate_default_handler(signal)),
                Some(_) => {}
            }
        }
    }

    /// Keeps each lock to the end, so that nothing new is begun.
    fn end_in_order(signal: i32) {
        let _idle = lock(&UNBROKEN_WORK);
        let buffer = lock(&BUFFER).as_ref().and_then(Weak::upgrade);
        let mut buffer = buffer.as_deref().map(lock);
        let _ = buffer.as_mut().map(|it| it.flush());
        let _ = emulate_default_handler(signal);
    }
}
