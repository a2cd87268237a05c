//! One JSON object a line on standard error. If nobody reads them, lines are dropped and requests go on.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, SyncSender};
use std::thread;
use std::time::{Duration, Instant};

use tracing::level_filters::LevelFilter;

use crate::failure::Failure;

const MOST_WAITING: usize = 4096;
const LAST_CHANCE: Duration = Duration::from_secs(1);

/// Dropping it waits a moment for the lines that are still to be written.
pub struct Logs(Queue);

#[derive(Clone)]
struct Queue {
    lines: SyncSender<Vec<u8>>,
    waiting: Arc<AtomicU64>,
    dropped: Arc<AtomicU64>,
}

impl Logs {
    pub fn start(level: LevelFilter) -> Result<Logs, Failure> {
        let (lines, arrivals) = mpsc::sync_channel::<Vec<u8>>(MOST_WAITING);
        let queue = Queue {
            lines,
            waiting: Arc::default(),
            dropped: Arc::default(),
        };
        let waiting = Arc::clone(&queue.waiting);
        let write = move || {
            for line in arrivals {
                let _ = io::stderr().write_all(&line);
                waiting.fetch_sub(1, Ordering::Relaxed);
            }
        };
        thread::Builder::new().spawn(write).map_err(Failure::new)?;
        let writer = queue.clone();
        let subscriber = tracing_subscriber::fmt()
            .json()
            .flatten_event(true)
            .with_target(false)
            .with_max_level(level)
            .with_writer(move || writer.clone());
        tracing::subscriber::set_global_default(subscriber.finish()).map_err(Failure::new)?;
        Ok(Logs(queue))
    }

    /// The count of the lines that found no room.
    pub(super) fn dropped(&self) -> Arc<AtomicU64> {
        Arc::clone(&self.0.dropped)
    }
}

impl Drop for Logs {
    fn drop(&mut self) {
        let start = Instant::now();
        while self.0.waiting.load(Ordering::Relaxed) > 0 && start.elapsed() < LAST_CHANCE {
            thread::sleep(Duration::from_millis(1));
        }
    }
}

impl Write for Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.waiting.fetch_add(1, Ordering::Relaxed);
        if self.lines.try_send(line.to_vec()).is_err() {
            self.waiting.fetch_sub(1, Ordering::Relaxed);
            self.dropped.fetch_add(1, Ordering::Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
