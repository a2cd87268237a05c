//! How a table tells null from empty text.

use tenet_runtime::plan::{Column, Relation, RelationKind, Type};

use super::Conventions;
use super::column::ColumnReader;
use super::conventions::NULL_MARKER;
use super::header::{Head, Header};
use crate::failure::LineError;

/// What a cell with no content is, in a `text` column that allows null.
#[derive(Clone, Copy, PartialEq)]
pub enum Empties {
    /// Text in quotes, and null without.
    ByQuotes,
    /// The file is a dump, which has a marker for null.
    Text,
    /// The file quotes every cell, so quotes say nothing.
    Null,
}

impl Empties {
    /// Each column comes with its place in a record.
    pub fn of(
        head: &Head<'_>,
        header: &Header,
        columns: &[(usize, &Column)],
        conventions: &Conventions,
    ) -> Empties {
        let (marker, is_declared) = (conventions.null_marker(), conventions.is_null_declared());
        let has = |text: &str, is_wanted: fn(&Column) -> bool| {
            let places = columns.iter().filter(|it| is_wanted(it.1));
            (head.rows(header)).any(|row| places.clone().any(|it| row[it.0].written == text))
        };
        let mut cells = head.rows(header).flatten();
        if !is_declared && header.is_all_quoted() && cells.all(|it| it.written.starts_with('"')) {
            Empties::Null
        } else if (is_declared || header.delimiter == b'\t')
            && !marker.is_empty()
            && head.contains(marker)
            && has(marker, |it| it.nullable)
            && !has("", |it| it.ty != Type::Text)
        {
            Empties::Text
        } else {
            Empties::ByQuotes
        }
    }
}

/// Whether an empty line is a row with null, if the relation has one column. It is in a table, as any empty cell is
/// null, unless the options give null a marker. An item has one row at most, so there it is far more likely a gap.
pub fn has_null_lines(relation: &Relation, conventions: &Conventions) -> bool {
    match conventions.is_null_declared() {
        true => conventions.null_marker().is_empty(),
        false => relation.kind != RelationKind::Item,
    }
}

/// Whether some program writes this for null.
pub fn is_common_marker(text: &str) -> bool {
    let words = [NULL_MARKER, "null", "na", "n/a", "none", "nan"];
    words.iter().any(|it| text.eq_ignore_ascii_case(it))
}

/// The first line on which a column has each thing that may be null.
#[derive(Clone, Copy, Default)]
pub struct Sightings {
    /// A cell with no content that was read as null.
    pub empty: Option<u64>,
    pub marker: Option<u64>,
    /// An empty line that was read as null.
    pub null_line: Option<u64>,
}

impl Sightings {
    pub fn join(&mut self, later: Sightings) {
        self.empty = self.empty.or(later.empty);
        self.marker = self.marker.or(later.marker);
        self.null_line = self.null_line.or(later.null_line);
    }
}

/// After the last row, refuses what the file gives reason to read both ways, or notes what it leaves to custom.
pub fn check(
    readers: &[ColumnReader<'_>],
    conventions: &Conventions,
) -> Result<Option<LineError>, LineError> {
    let is_text = |it: &&ColumnReader<'_>| it.column().ty == Type::Text;
    let marks_null =
        (readers.iter()).any(|it| it.column().nullable && it.sightings.marker.is_some());
    if !conventions.is_null_declared() {
        let mut texts = readers.iter().filter(is_text);
        texts.try_for_each(|it| check_marker(it, marks_null))?;
    }
    let leaves_null_empty =
        (readers.iter()).any(|it| !is_text(&it) && it.sightings.empty.is_some());
    Ok(readers.iter().find_map(|reader| {
        let (name, marker) = (&reader.column().name, conventions.null_marker());
        if let Some(line) = reader
            .sightings
            .null_line
            .filter(|_| !conventions.is_null_declared())
        {
            let note = r"an empty line is a row with null; give --null '\N' to skip such lines";
            return Some(LineError::new(line, note));
        }
        let line = reader.sightings.empty.filter(|_| is_text(&reader))?;
        let reason = match reader.empties() {
            Empties::Null => {
                "since every cell is quoted; give --null '' if it is empty text".into()
            }
            _ if !marks_null || leaves_null_empty => return None,
            _ if conventions.is_null_declared() => {
                format!("since {marker} comes only after the first MiB; write empty text as \"\"")
            }
            _ => format!(
                "although the file has {marker} too; give --null '{marker}' if it is empty text"
            ),
        };
        let note = format_args!("an empty cell in column `{name}` is read as null, {reason}");
        Some(LineError::new(line, note))
    }))
}

/// `marks_null` if a column that allows null has the marker.
fn check_marker(reader: &ColumnReader<'_>, marks_null: bool) -> Result<(), LineError> {
    let (column, Sightings { empty, marker, .. }) = (reader.column(), reader.sightings);
    let Some(line) = marker else { return Ok(()) };
    let reason = match empty {
        Some(line) => format!("line {line} writes null as an empty cell"),
        None if !column.nullable && marks_null => {
            "it cannot be null, which that means in other columns".to_owned()
        }
        None => return Ok(()),
    };
    let message = format_args!(
        r"column `{}` is ambiguous: it has \N, but {reason}; give --null '\N' if \N is null, or --null '' if it is text",
        column.name
    );
    Err(LineError::new(line, message))
}
