//! The records of a delimited file as rows of a relation.

use tenet_runtime::Batch;
use tenet_runtime::plan::{Relation, Type};

use super::Conventions;
use super::column::{ColumnReader, Setting};
use super::csv::{Cell, Dialect, Records};
use super::header::Header;
use crate::failure::LineError;
use crate::input::Chunk;
use crate::wording::counted;

/// How a file lays out a relation, as its header says.
pub struct Table {
    pub dialect: Dialect,
    /// The number of cells in every record.
    width: usize,
    /// For each column of the relation, its place in a record.
    places: Vec<usize>,
}

impl Table {
    /// The layout, and a reader for each column.
    pub fn new<'a>(
        relation: &'a Relation,
        header: &Header,
        places: Vec<usize>,
        conventions: &'a Conventions,
    ) -> (Table, Vec<ColumnReader<'a>>) {
        let (mut dialect, width) = (header.dialect, header.names.len());
        let readers = relation.columns.iter().map(|column| {
            ColumnReader::new(Setting {
                relation: &relation.name,
                column,
                delimiter: header.dialect.delimiter,
                conventions,
            })
        });
        // A file of one column shows no delimiter, so a comma in a number is part of the number.
        if width == 1 && relation.columns.iter().all(|column| column.ty.is_number()) {
            dialect.delimiter = b';';
        }
        let table = Table {
            dialect,
            width,
            places,
        };
        (table, readers.collect())
    }

    pub fn read(
        &self,
        chunk: &Chunk,
        readers: &mut [ColumnReader<'_>],
        batch: &mut Batch,
    ) -> Result<(), LineError> {
        let mut records = Records::new(chunk.text()?, self.dialect, chunk.first_line());
        let (mut cells, mut row) = (Vec::new(), Vec::new());
        while let Some(line) = records.next(&mut cells)? {
            if cells.iter().all(Cell::is_blank) && !self.is_blank_row(&cells, readers) {
                continue;
            }
            if cells.len() != self.width {
                return Err(ragged(line, cells.len(), self.width));
            }
            row.clear();
            for (reader, &place) in readers.iter_mut().zip(&self.places) {
                row.push(reader.read(cells[place])?);
            }
            batch.push(&row).map_err(|e| LineError::new(line, e))?;
        }
        Ok(())
    }

    /// Whether blank cells are a lawful row. If not, they are a gap in the table.
    #[cold]
    fn is_blank_row(&self, cells: &[Cell<'_>], readers: &[ColumnReader<'_>]) -> bool {
        let mut columns = readers.iter().map(ColumnReader::column).zip(&self.places);
        cells.len() == self.width
            && columns.all(|(column, &place)| match cells[place].written {
                "" => column.nullable,
                _ => column.ty == Type::Text || (column.nullable && self.width > 1),
            })
    }
}

#[cold]
pub fn ragged(line: u64, cells: usize, width: usize) -> LineError {
    let found = counted(cells as u64, "cell");
    let message = format_args!("the row has {found}, but the header has {width}");
    LineError::new(line, message)
}

/// After the last row, refuses a `\N` among text that the file gives reason to read both ways.
pub fn check_markers(
    readers: &[ColumnReader<'_>],
    conventions: &Conventions,
) -> Result<(), LineError> {
    let marks_null = |it: &ColumnReader<'_>| it.column().nullable && it.first_marker.is_some();
    for reader in readers.iter().filter(|_| !conventions.is_null_declared()) {
        let column = reader.column();
        let reason = match reader.first_empty {
            _ if column.ty != Type::Text => continue,
            Some(line) => format!("line {line} writes null as an empty cell"),
            None if !column.nullable && readers.iter().any(marks_null) => {
                "it cannot be null, which that means in other columns".to_owned()
            }
            None => continue,
        };
        if let Some(line) = reader.first_marker {
            let message = format_args!(
                r"column `{}` is ambiguous: it has \N, but {reason}; give --null '\N' if \N is null, or --null '' if it is text",
                column.name
            );
            return Err(LineError::new(line, message));
        }
    }
    Ok(())
}
