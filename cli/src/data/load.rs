//! Loading a data folder on all cores.

use std::collections::VecDeque;
use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{panic, thread};

use tenet_runtime::plan::{Relation, RelationId};
use tenet_runtime::{Batch, Loader};

use super::column::ColumnReader;
use super::fields::Fields;
use super::files::{self, Format};
use super::header::Head;
use super::table::Table;
use super::{Conventions, csv, nulls};
use crate::failure::{Failure, LineError};
use crate::input::{self, Chunk, Chunks, Input};
use crate::report::Progress;

/// Loads every relation and item from its file, and counts the rows.
pub fn load(folder: &Path, conventions: &Conventions, loader: &mut Loader) -> Result<u64, Failure> {
    let plan = Arc::clone(loader.plan());
    conventions.check_scopes(&plan)?;
    let names = files::list(folder).map_err(|e| Failure::io("read the folder", folder, &e))?;

    // A missing file is reported before any time is spent on the others.
    let mut sources = Vec::new();
    for (id, relation) in plan.stored_relations() {
        let (path, format) = files::find(folder, &names, &plan, relation)?;
        sources.push(Source {
            id,
            relation,
            path,
            format,
            conventions,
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
    conventions: &'p Conventions,
}

impl Source<'_> {
    fn load(&self, loader: &mut Loader, on_rows: impl FnMut(usize)) -> Result<(), Failure> {
        let mut chunks = Chunks::new(Input::open(&self.path)?);
        match self.format {
            Format::JsonLines => {
                let chunks = chunks.cut(|bytes| memchr::memrchr(b'\n', bytes));
                let fields = Fields::new(self.relation);
                let read: Read<'_> = &|chunk, _, batch| fields.read(chunk, batch);
                Intake::new(self, read, Vec::new(), loader).run(chunks, on_rows)?;
                self.heed(fields.check())
            }
            Format::Delimited(usual) => {
                let placed = |error: LineError| error.in_file(&self.path);
                let head = Head::new(chunks.head()?, usual).map_err(placed)?;
                let found = head.header_of(self.relation, self.conventions.null_marker());
                let mut found = found.map_err(placed)?;
                self.heed(Ok(found.note.take()))?;
                let (table, readers) = Table::new(self.relation, &head, found, self.conventions);
                chunks.skip(table.header.end);
                let dialect = table.header.dialect;
                let chunks = chunks.cut(|bytes| csv::last_record_ending(bytes, dialect));
                let read: Read<'_> = &|chunk, readers, batch| table.read(chunk, readers, batch);
                Intake::new(self, read, readers, loader).run(chunks, on_rows)
            }
        }
    }

    /// Stops at a fault, or prints a note.
    fn heed(&self, verdict: Result<Option<LineError>, LineError>) -> Result<(), Failure> {
        let note = verdict.map_err(|error| error.in_file(&self.path))?;
        if let Some(LineError { line, message }) = note {
            input::note(&format!("{}, line {line}: {message}", self.path.display()));
        }
        Ok(())
    }
}

type Read<'a> =
    &'a (dyn Fn(&Chunk, &mut [ColumnReader<'_>], &mut Batch) -> Result<(), LineError> + Sync);

/// The rows of a chunk, and what its readers have learnt from them.
type Parsed<'p> = Result<(Batch, Vec<ColumnReader<'p>>), LineError>;

/// A part of a file that waits until no column's notation is in doubt.
enum Waiting {
    Rows(Batch),
    /// It has a cell whose value was a guess, and must be read again.
    Text(Chunk),
}

/// Takes the chunks of a file in their order, so that the result is that of reading it from end to end.
struct Intake<'a, 'p> {
    source: &'a Source<'p>,
    read: Read<'a>,
    /// What the chunks so far have shown of each column.
    readers: Vec<ColumnReader<'p>>,
    waiting: Vec<Waiting>,
    loader: &'a mut Loader,
}

impl<'a, 'p> Intake<'a, 'p> {
    fn new(
        source: &'a Source<'p>,
        read: Read<'a>,
        readers: Vec<ColumnReader<'p>>,
        loader: &'a mut Loader,
    ) -> Self {
        Intake {
            source,
            read,
            readers,
            waiting: Vec::new(),
            loader,
        }
    }

    /// Parses a few chunks at a time, each on a thread.
    fn run(
        mut self,
        mut chunks: impl Iterator<Item = Result<Chunk, Failure>>,
        mut on_rows: impl FnMut(usize),
    ) -> Result<(), Failure> {
        let path = &self.source.path;
        // One more than the cores, so that none idles while this thread reads and appends.
        let window = thread::available_parallelism().map_or(1, NonZero::get) + 1;
        thread::scope(|scope| {
            let (mut parsing, mut ending) = (VecDeque::new(), None);
            loop {
                while ending.is_none() && parsing.len() < window {
                    match chunks.next() {
                        Some(Ok(chunk)) => {
                            let parser = self.parser()?;
                            let work = move || (parser(&chunk), chunk);
                            let thread = thread::Builder::new().spawn_scoped(scope, work);
                            parsing.push_back(thread.map_err(|e| Failure::io("load", path, &e))?);
                        }
                        Some(Err(failure)) => ending = Some(Err(failure)),
                        None => ending = Some(Ok(())),
                    }
                }
                let Some(oldest) = parsing.pop_front() else {
                    return ending.unwrap_or(Ok(()));
                };
                let (parsed, chunk) = oldest.join().unwrap_or_else(|p| panic::resume_unwind(p));
                on_rows(self.take(parsed, chunk)?);
            }
        })?;
        let near_commas = self.readers.iter().any(ColumnReader::has_decimal_commas);
        for reader in &mut self.readers {
            self.source.heed(reader.settle(near_commas))?;
        }
        (self.source).heed(nulls::check(&self.readers, self.source.conventions))?;
        self.release()
    }

    /// Parses one chunk with what is known now.
    fn parser(&self) -> Result<impl FnOnce(&Chunk) -> Parsed<'p> + Send + use<'a, 'p>, Failure> {
        let (mut batch, read) = (self.loader.batch(self.source.id)?, self.read);
        let mut forks: Vec<_> = self.readers.iter().map(ColumnReader::fork).collect();
        Ok(move |chunk: &Chunk| read(chunk, &mut forks, &mut batch).map(|()| (batch, forks)))
    }

    fn parse_again(&self, chunk: &Chunk) -> Result<(Batch, Vec<ColumnReader<'p>>), Failure> {
        self.parser()?(chunk).map_err(|error| error.in_file(&self.source.path))
    }

    /// Takes the next chunk, which was parsed before all earlier ones were known, and counts its rows.
    fn take(&mut self, parsed: Parsed<'p>, chunk: Chunk) -> Result<usize, Failure> {
        let agree = |forks: &[ColumnReader<'p>]| {
            (self.readers.iter().zip(forks)).all(|(reader, fork)| reader.agrees_with(fork))
        };
        let (batch, forks) = match parsed {
            Ok((batch, forks)) if agree(&forks) => (batch, forks),
            _ => self.parse_again(&chunk)?,
        };
        let rows = batch.len();
        self.waiting
            .push(match forks.iter().any(ColumnReader::has_guessed) {
                true => Waiting::Text(chunk),
                false => Waiting::Rows(batch),
            });
        for (reader, fork) in self.readers.iter_mut().zip(forks) {
            reader.join(fork);
        }
        if !self.readers.iter().any(ColumnReader::is_in_doubt) {
            self.release()?;
        }
        Ok(rows)
    }

    fn release(&mut self) -> Result<(), Failure> {
        for part in std::mem::take(&mut self.waiting) {
            let batch = match part {
                Waiting::Rows(batch) => batch,
                Waiting::Text(chunk) => self.parse_again(&chunk)?.0,
            };
            self.loader.append(batch)?;
        }
        Ok(())
    }
}
