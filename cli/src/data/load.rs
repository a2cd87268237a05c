//! Loading a data folder on all cores.

use std::collections::VecDeque;
use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{iter, panic, thread};

use tenet_runtime::plan::{Relation, RelationId};
use tenet_runtime::{Batch, Loader};

use super::files::{self, Format};
use super::{csv, table::Table};
use crate::failure::{Failure, LineError};
use crate::input::{Chunk, Chunks, Input};
use crate::json;
use crate::report::Progress;

/// Loads every relation and item from its file, and counts the rows.
pub fn load(folder: &Path, loader: &mut Loader) -> Result<u64, Failure> {
    let plan = Arc::clone(loader.plan());
    let names = files::list(folder).map_err(|e| Failure::io("read the folder", folder, &e))?;

    // A missing file is reported before any time is spent on the others.
    let mut sources = Vec::new();
    for (id, relation) in plan.stored_relations() {
        let (path, format) = files::find(folder, &names, relation)?;
        sources.push(Source {
            id,
            relation,
            path,
            format,
        });
    }

    let progress = Progress::counting("Loading", "row");
    let mut rows = 0;
    for source in sources {
        source.load(loader, |count| {
            rows += count as u64;
            progress.set(rows);
        })?;
    }
    Ok(rows)
}

/// The file of one relation.
struct Source<'p> {
    id: RelationId,
    relation: &'p Relation,
    path: PathBuf,
    format: Format,
}

impl Source<'_> {
    fn load(&self, loader: &mut Loader, on_rows: impl FnMut(usize)) -> Result<(), Failure> {
        let input = Input::open(&self.path)?;
        match self.format {
            Format::JsonLines => {
                let chunks = Chunks::new(input, |bytes| memchr::memrchr(b'\n', bytes));
                let read = |chunk: &_, batch: &mut _| read_json_lines(self.relation, chunk, batch);
                self.load_chunks(chunks, read, loader, on_rows)
            }
            Format::Delimited(delimiter) => {
                let mut chunks =
                    Chunks::new(input, |bytes| csv::last_record_ending(bytes, delimiter));
                let (table, first) = self.read_header(&mut chunks, delimiter)?;
                let read = |chunk: &_, batch: &mut _| table.read(chunk, batch);
                self.load_chunks(iter::once(Ok(first)).chain(chunks), read, loader, on_rows)
            }
        }
    }

    /// The layout of the file, and the rows that share a chunk with its header.
    fn read_header(
        &self,
        chunks: impl Iterator<Item = Result<Chunk, Failure>>,
        delimiter: u8,
    ) -> Result<(Table<'_>, Chunk), Failure> {
        for chunk in chunks {
            let mut chunk = chunk?;
            let table = Table::from_header(self.relation, delimiter, &mut chunk);
            if let Some(table) = table.map_err(|error| error.in_file(&self.path))? {
                return Ok((table, chunk));
            }
        }
        let message = "the file is empty; even with no rows it needs a header";
        Err(LineError::new(1, message).in_file(&self.path))
    }

    /// Parses a few chunks at a time, each on a thread, and takes their rows and errors in file order.
    fn load_chunks(
        &self,
        mut chunks: impl Iterator<Item = Result<Chunk, Failure>>,
        read: impl Fn(&Chunk, &mut Batch) -> Result<(), LineError> + Sync,
        loader: &mut Loader,
        mut on_rows: impl FnMut(usize),
    ) -> Result<(), Failure> {
        // One more than the cores, so that none idles while this thread reads and appends.
        let window = thread::available_parallelism().map_or(1, NonZero::get) + 1;
        thread::scope(|scope| {
            let (mut parsing, mut ending) = (VecDeque::new(), None);
            loop {
                while ending.is_none() && parsing.len() < window {
                    match chunks.next() {
                        Some(Ok(chunk)) => {
                            let (mut batch, read) = (loader.batch(self.id)?, &read);
                            let work = move || read(&chunk, &mut batch).map(|()| batch);
                            let thread = thread::Builder::new().spawn_scoped(scope, work);
                            parsing.push_back(
                                thread.map_err(|e| Failure::io("load", &self.path, &e))?,
                            );
                        }
                        Some(Err(failure)) => ending = Some(Err(failure)),
                        None => ending = Some(Ok(())),
                    }
                }
                let Some(oldest) = parsing.pop_front() else {
                    return ending.unwrap_or(Ok(()));
                };
                let parsed = oldest.join().unwrap_or_else(|p| panic::resume_unwind(p));
                let batch = parsed.map_err(|error| error.in_file(&self.path))?;
                on_rows(batch.len());
                loader.append(batch)?;
            }
        })
    }
}

fn read_json_lines(relation: &Relation, chunk: &Chunk, batch: &mut Batch) -> Result<(), LineError> {
    let (mut cells, mut row) = (Vec::new(), Vec::new());
    for (line, text) in (chunk.first_line()..).zip(chunk.text()?.lines()) {
        if !text.trim_ascii_start().is_empty() {
            json::read_row(relation, text, &mut cells, &mut row)
                .map_err(|message| LineError { line, message })?;
            batch.push(&row).map_err(|e| LineError::new(line, e))?;
        }
    }
    Ok(())
}
