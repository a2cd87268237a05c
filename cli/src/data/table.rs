//! The records of a delimited file as rows of a relation.

use std::borrow::Cow;
use std::fmt::Display;

use tenet_runtime::plan::{Column, Relation, Type};
use tenet_runtime::{Batch, Value};

use super::csv::{Cell, Records};
use crate::failure::LineError;
use crate::input::Chunk;
use crate::wording::{counted, excerpt};

/// How a file lays out a relation, as its header says.
pub struct Table<'r> {
    relation: &'r Relation,
    delimiter: u8,
    /// The number of cells in every record.
    width: usize,
    /// For each column of the relation, its place in a record.
    places: Vec<usize>,
}

impl<'r> Table<'r> {
    /// Takes the header off the start of a chunk, unless the chunk has only blank lines.
    pub fn from_header(
        relation: &'r Relation,
        delimiter: u8,
        chunk: &mut Chunk,
    ) -> Result<Option<Self>, LineError> {
        let mut records = Records::new(chunk.text()?, delimiter, chunk.first_line());
        let mut header = Vec::new();
        while let Some(line) = records.next(&mut header)? {
            if is_blank(&header) {
                continue;
            }
            let names = header.iter().map(|cell| cell.text().unwrap_or_default());
            let names: Vec<_> = names.collect();
            let places = relation.columns.iter().map(|c| place_of(&c.name, &names));
            let places: Result<_, String> = places.collect();
            let table = Table {
                relation,
                delimiter,
                width: names.len(),
                places: places.map_err(|message| LineError::new(line, message))?,
            };
            chunk.skip(records.position());
            return Ok(Some(table));
        }
        Ok(None)
    }

    pub fn read(&self, chunk: &Chunk, batch: &mut Batch) -> Result<(), LineError> {
        let mut records = Records::new(chunk.text()?, self.delimiter, chunk.first_line());
        let (mut cells, mut row) = (Vec::new(), Vec::new());
        while let Some(line) = records.next(&mut cells)? {
            if cells.len() != self.width {
                if is_blank(&cells) {
                    continue;
                }
                let (found, width) = (counted(cells.len() as u64, "cell"), self.width);
                let message = format_args!("the row has {found}, but the header has {width}");
                return Err(LineError::new(line, message));
            }
            row.clear();
            for (column, &place) in self.relation.columns.iter().zip(&self.places) {
                row.push(value_of(column, cells[place])?);
            }
            batch.push(&row).map_err(|e| LineError::new(line, e))?;
        }
        Ok(())
    }
}

fn is_blank(record: &[Cell<'_>]) -> bool {
    matches!(record, [only] if only.text().is_none())
}

fn place_of(column: &str, header: &[Cow<'_, str>]) -> Result<usize, String> {
    let mut places = (0..header.len()).filter(|&place| header[place] == column);
    match (places.next(), places.next()) {
        (Some(place), None) => Ok(place),
        (Some(_), Some(_)) => Err(format!("the header has the column `{column}` twice")),
        (None, _) => {
            let names: Vec<_> = header.iter().map(|name| excerpt(name)).collect();
            let hint = match tenet_compiler::nearest_name(column, names.iter().map(|n| &**n)) {
                Some(nearest) => format!("the nearest is `{nearest}`"),
                None => format!("it has `{}`", excerpt(&names.join("`, `"))),
            };
            Err(format!("the header has no column `{column}`; {hint}"))
        }
    }
}

#[inline]
fn value_of<'a>(column: &Column, cell: Cell<'a>) -> Result<Value<'a>, LineError> {
    let value = match cell.text() {
        None if column.nullable => Ok(Value::Null),
        None => return Err(refusal(column, cell, &"the column does not allow null")),
        Some(Cow::Borrowed(text)) => Value::parse(column.ty, text),
        Some(text) if column.ty == Type::Text => Ok(Value::Text(text)),
        Some(text) => Value::parse(column.ty, &text).map(Value::into_owned),
    };
    value.map_err(|cause| refusal(column, cell, &cause))
}

#[cold]
fn refusal(column: &Column, cell: Cell<'_>, cause: &dyn Display) -> LineError {
    let content = match cell.text() {
        Some(text) => format!("\"{}\"", excerpt(&text)),
        None => "empty".to_owned(),
    };
    let message = format_args!("column `{}` is {content}: {cause}", column.name);
    LineError::new(cell.line, message)
}
