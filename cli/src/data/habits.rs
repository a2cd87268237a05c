//! What the start of a table shows of the program that wrote it.

use tenet_runtime::plan::Column;

use super::Conventions;
use super::header::{Head, Header};
use super::notation::DecimalMark;
use super::nulls::Empties;

const ROWS_SAMPLED: usize = 1_000;

/// What bears on one column.
#[derive(Clone, Copy)]
pub struct Habits {
    delimiter: u8,
    pub empties: Empties,
    /// Whether the column is headed as `--save` would head it.
    pub is_as_saved: bool,
    /// Whether the file is plain CSV, as far as its first numbers show.
    pub looks_plain: bool,
}

impl Habits {
    /// Spreadsheets turn to semicolons where numbers have commas.
    pub fn usual_mark(self) -> DecimalMark {
        match self.delimiter {
            b';' => DecimalMark::Comma,
            _ => DecimalMark::Point,
        }
    }
}

/// The habits for each column, which comes with its place in a record.
pub fn of(
    head: &Head<'_>,
    header: &Header,
    columns: &[(usize, &Column)],
    conventions: &Conventions,
) -> Vec<Habits> {
    let delimiter = header.delimiter;
    let empties = Empties::of(head, header, columns, conventions);
    let is_number_in_groups = |text: &str| {
        !text.contains(char::is_alphabetic)
            && (text.contains(',') || text.matches('.').nth(1).is_some())
    };
    let mut rows = head.rows(header).take(ROWS_SAMPLED);
    let looks_plain = delimiter == b','
        && !rows.any(|row| {
            columns
                .iter()
                .any(|it| is_number_in_groups(row[it.0].written))
        });
    let habits = columns.iter().map(|&(place, column)| Habits {
        delimiter,
        empties,
        is_as_saved: delimiter == b',' && header.line == 1 && header.names[place] == *column.name,
        looks_plain,
    });
    habits.collect()
}
