//! The lines of a `.jsonl` file as rows of a relation.
//!
//! A row may leave out a null and may have extra fields, so only the whole file shows that a field is misnamed.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use tenet_runtime::Batch;
use tenet_runtime::plan::{ColumnId, Relation};

use crate::failure::LineError;
use crate::input::{BYTE_ORDER_MARK, Chunk};
use crate::json;
use crate::wording::excerpt;

/// The most extra fields that are remembered from a chunk, or from all before it.
const EXTRAS_KEPT: usize = 1_000;

pub struct Fields<'a> {
    relation: &'a Relation,
    seen: Mutex<Seen>,
}

struct Seen {
    /// For each column, whether any row names it.
    named: Vec<bool>,
    /// The first line of each field that stands for no column.
    extras: BTreeMap<String, u64>,
}

impl Seen {
    fn new(relation: &Relation) -> Self {
        Seen {
            named: vec![false; relation.columns.len()],
            extras: BTreeMap::new(),
        }
    }
}

impl<'a> Fields<'a> {
    pub fn new(relation: &'a Relation) -> Self {
        let seen = Mutex::new(Seen::new(relation));
        Fields { relation, seen }
    }

    pub fn read(&self, chunk: &Chunk, batch: &mut Batch) -> Result<(), LineError> {
        let (mut cells, mut row) = (Vec::new(), Vec::new());
        let Seen {
            mut named,
            mut extras,
        } = Seen::new(self.relation);
        let mut is_complete = false;
        for (line, text) in (chunk.first_line()..).zip(chunk.text()?.lines()) {
            let text = text.strip_prefix(BYTE_ORDER_MARK).unwrap_or(text);
            if text.trim_ascii_start().is_empty() {
                continue;
            }
            let on_column = |id: ColumnId| named[id.index()] = true;
            let on_extra = |name: &str| {
                if !is_complete && extras.len() < EXTRAS_KEPT && !extras.contains_key(name) {
                    extras.insert(name.to_owned(), line);
                }
            };
            json::read_row(
                self.relation,
                text,
                &mut cells,
                &mut row,
                on_column,
                on_extra,
            )
            .map_err(|message| LineError { line, message })?;
            batch.push(&row).map_err(|e| LineError::new(line, e))?;
            is_complete = is_complete || named.iter().all(|it| *it);
        }
        let mut seen = self.seen.lock().unwrap_or_else(PoisonError::into_inner);
        seen.named
            .iter_mut()
            .zip(named)
            .for_each(|(all, own)| *all |= own);
        if seen.extras.len() < EXTRAS_KEPT {
            for (name, line) in extras {
                let first = seen.extras.entry(name).or_insert(line);
                *first = line.min(*first);
            }
        }
        Ok(())
    }

    /// After the last row, refuses an extra field that is nearly the name of a column that no row has, and notes any other.
    pub fn check(self) -> Result<Option<LineError>, LineError> {
        let seen = self.seen.into_inner();
        let Seen { named, extras } = seen.unwrap_or_else(PoisonError::into_inner);
        let columns = self.relation.columns.iter().zip(named);
        let mut absent = columns.filter(|it| !it.1).map(|it| &*it.0.name).peekable();
        let first = absent.peek().copied();
        for column in absent {
            let near = tenet_compiler::nearest_name(column, extras.keys().map(|it| &**it));
            if let Some((field, line)) = near.and_then(|it| extras.get_key_value(it)) {
                let message = format_args!(
                    "no row has the field `{column}`; the nearest is `{}`; if that is another, add \"{column}\": null to a row",
                    excerpt(field)
                );
                return Err(LineError::new(*line, message));
            }
        }
        let extra = extras.iter().min_by_key(|it| it.1);
        Ok(first.zip(extra).map(|(column, (field, line))| {
            let note = format_args!(
                "no row has the field `{column}`, so it is null in all, while `{}` is ignored",
                excerpt(field)
            );
            LineError::new(*line, note)
        }))
    }
}
