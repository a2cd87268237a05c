//! The records of a delimited file as rows of a relation.

use tenet_runtime::Batch;
use tenet_runtime::plan::{Relation, RelationKind, Type};

use super::column::{ColumnReader, Setting};
use super::csv::{Cell, Records};
use super::header::{Found, Head, Header};
use super::nulls::{Empties, has_null_lines};
use super::{Conventions, habits};
use crate::failure::LineError;
use crate::input::Chunk;
use crate::wording::counted;

/// How a file lays out a relation, as its header says.
pub struct Table {
    pub header: Header,
    /// For each column of the relation, its place in a record.
    places: Vec<usize>,
    /// Whether a header would be a lawful row.
    is_all_text: bool,
    is_item: bool,
    /// Whether an empty line is null, where a row is one cell that can be.
    has_null_lines: bool,
}

impl Table {
    /// The layout, and a reader for each column.
    pub fn new<'a>(
        relation: &'a Relation,
        head: &Head<'_>,
        Found { header, places, .. }: Found,
        conventions: &'a Conventions,
    ) -> (Table, Vec<ColumnReader<'a>>) {
        let columns: Vec<_> = places.iter().copied().zip(&relation.columns[..]).collect();
        let habits = habits::of(head, &header, &columns, conventions);
        let readers = relation.columns.iter().zip(habits).map(|(column, habits)| {
            ColumnReader::new(Setting {
                relation: &relation.name,
                column,
                habits,
                conventions,
            })
        });
        let table = Table {
            header,
            places,
            is_all_text: relation.columns.iter().all(|it| it.ty == Type::Text),
            is_item: relation.kind == RelationKind::Item,
            has_null_lines: has_null_lines(relation, conventions),
        };
        (table, readers.collect())
    }

    pub fn read(
        &self,
        chunk: &Chunk,
        readers: &mut [ColumnReader<'_>],
        batch: &mut Batch,
    ) -> Result<(), LineError> {
        let mut records = Records::new(chunk.text()?, self.header.dialect, chunk.first_line());
        let (mut cells, mut row, width) = (Vec::new(), Vec::new(), self.header.names.len());
        'rows: while let Some(line) = records.next(&mut cells)? {
            if cells.iter().all(Cell::is_blank) && !self.is_blank_row(&cells, readers) {
                continue;
            }
            if cells.len() != width {
                return Err(ragged(line, cells.len(), width));
            }
            if self.is_all_text && self.is_like_header(&cells, readers) {
                return Err(self.second_header(line));
            }
            row.clear();
            for (reader, &place) in readers.iter_mut().zip(&self.places) {
                match reader.read(cells[place]) {
                    Ok(value) => row.push(value),
                    Err(_) if self.header.is_repeated_by(&cells) => continue 'rows,
                    Err(error) => return Err(error),
                }
            }
            batch.push(&row).map_err(|e| LineError::new(line, e))?;
        }
        Ok(())
    }

    /// Whether blank cells are a lawful row. If not, they are a gap in the table.
    #[cold]
    fn is_blank_row(&self, cells: &[Cell<'_>], readers: &mut [ColumnReader<'_>]) -> bool {
        let is_bare = |cell: &Cell<'_>| !cell.written.starts_with('"');
        if cells.len() != self.header.names.len() {
            return false;
        }
        if (cells.len() == 1 || self.is_item)
            && cells.iter().all(is_bare)
            && let ([only], [cell, ..]) = (&mut *readers, cells)
        {
            if !cell.written.is_empty() {
                return only.column().ty == Type::Text && !self.is_item;
            }
            let is_null = self.has_null_lines && only.column().nullable;
            if is_null {
                only.sightings.null_line.get_or_insert(cell.line);
            }
            return is_null;
        }
        readers.iter().zip(&self.places).all(|(reader, &place)| {
            let (column, cell) = (reader.column(), cells[place]);
            match (is_bare(&cell), reader.empties()) {
                (false, _) => column.ty == Type::Text || (column.nullable && cells.len() > 1),
                (true, _) if !cell.written.is_empty() => column.ty == Type::Text,
                (true, Empties::Text) => column.ty == Type::Text,
                (true, _) => column.nullable,
            }
        })
    }

    /// Whether a row of text has the header's names, or under `Tags` the very name `tags`.
    #[inline]
    fn is_like_header(&self, cells: &[Cell<'_>], readers: &[ColumnReader<'_>]) -> bool {
        matches!((cells, readers), ([cell], [only])
            if *cell.written == *only.column().name && !self.header.is_all_quoted())
            || self.header.is_rearranged_by(cells)
    }

    #[cold]
    fn second_header(&self, line: u64) -> LineError {
        let message = format_args!(
            "this could be a row, or a second header like that on line {}; remove one header, or if it is a row, \
             quote it otherwise than the header",
            self.header.line
        );
        LineError::new(line, message)
    }
}

#[cold]
pub fn ragged(line: u64, cells: usize, width: usize) -> LineError {
    let found = counted(cells as u64, "cell");
    let message = format_args!("the row has {found}, but the header has {width}");
    LineError::new(line, message)
}
