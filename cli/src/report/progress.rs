//! A line on the terminal that shows that long work is going on.

use std::io::{self, IsTerminal, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::wording::counted;

const QUIET_START: Duration = Duration::from_millis(500);
const REDRAW: Duration = Duration::from_millis(100);

/// Shown on standard error if that is a terminal and the work lasts. Dropping it clears the line.
#[derive(Default)]
pub struct Progress {
    count: Arc<AtomicU64>,
    painter: Option<(Sender<()>, JoinHandle<()>)>,
}

impl Progress {
    pub fn new(activity: &'static str) -> Self {
        Progress::start(activity, None)
    }

    /// Also shows how many of `unit` are done.
    pub fn counting(activity: &'static str, unit: &'static str) -> Self {
        Progress::start(activity, Some(unit))
    }

    pub fn set(&self, count: u64) {
        self.count.store(count, Ordering::Relaxed);
    }

    fn start(activity: &'static str, unit: Option<&'static str>) -> Self {
        let mut progress = Progress::default();
        if io::stderr().is_terminal() {
            let count = Arc::clone(&progress.count);
            let describe = move || match unit {
                Some(unit) => {
                    let done = counted(count.load(Ordering::Relaxed), unit);
                    format!("{activity}: {done}")
                }
                None => activity.to_owned(),
            };
            let (stop, stopped) = mpsc::channel();
            let painter = thread::Builder::new().spawn(move || paint(describe, &stopped));
            progress.painter = painter.ok().map(|painter| (stop, painter));
        }
        progress
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some((stop, painter)) = self.painter.take() {
            drop(stop);
            let _ = painter.join();
        }
    }
}

fn paint(describe: impl Fn() -> String, stopped: &Receiver<()>) {
    let start = Instant::now();
    let (mut pause, mut width) = (QUIET_START, 0);
    while stopped.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
        let line = format!("{} ({} s)", describe(), start.elapsed().as_secs());
        let _ = write!(io::stderr(), "\r{line:width$}");
        (pause, width) = (REDRAW, width.max(line.len()));
    }
    if width > 0 {
        let _ = write!(io::stderr(), "\r{:width$}\r", "");
    }
}
