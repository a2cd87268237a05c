//! Writes down what runs, as a history that `tenet history` reads.

use std::fmt;
use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use tenet_runtime::Plan;
use tenet_schedule::{Event, EventJson};

/// Where a history goes, one event a line. Clones write to the same place.
///
/// If writing fails, that is logged and the recording ends. Transactions go on.
#[derive(Clone)]
pub struct Recorder {
    /// Tells this recording's transactions from those of others in the same file.
    run: u32,
    out: Arc<Mutex<Option<Box<dyn Write + Send>>>>,
}

impl Recorder {
    /// Records to a stream.
    pub fn new(out: impl Write + Send + 'static) -> Recorder {
        Recorder {
            run: getrandom::u32().unwrap_or_else(|_| std::process::id()),
            out: Arc::new(Mutex::new(Some(Box::new(out)))),
        }
    }

    /// Records at the end of a file, which is made if it is not there.
    pub fn appending(path: &Path) -> io::Result<Recorder> {
        let file = File::options().create(true).append(true).open(path)?;
        Ok(Recorder::new(file))
    }

    /// Writes events together, each with the name of its item if it has one.
    pub(crate) fn write<'a>(
        &self,
        plan: &Plan,
        events: impl IntoIterator<Item = (&'a Event, &'a str)>,
    ) {
        let lines = events.into_iter().map(|(event, item)| {
            let name = format!("{:08x}.{}", self.run, event.transaction.0);
            format!("{}\n", EventJson::new(plan, &name, item, &event.op))
        });
        let lines: String = lines.collect();
        let mut out = self.out.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(stream) = out.as_mut()
            && let Err(error) = (stream.write_all(lines.as_bytes())).and_then(|()| stream.flush())
        {
            tracing::error!(%error, "the history cannot be written, and ends here");
            *out = None;
        }
    }
}

impl fmt::Debug for Recorder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recorder").finish_non_exhaustive()
    }
}
