//! The header of a file of which nothing is known.

use std::collections::BTreeMap;

use super::record::{Record, Shape};
use super::{Head, no_header};
use crate::data::csv::NO_DELIMITER;
use crate::failure::LineError;

/// The most lines of a title that are as wide as the table.
const WIDE_TITLES: usize = 10;

/// The first line with the width that most have, unless it is a title to a later one.
pub fn header<'a>(head: &Head<'a>) -> Result<Record<'a>, LineError> {
    let records = match table(head) {
        Some(records) => records,
        None => match head.record(0, head.delimiters[0])? {
            first if first.width() > 1 && !first.is_spaced => vec![first],
            _ => head.records(NO_DELIMITER, 0).collect(),
        },
    };
    let mut chosen = 0;
    for place in 1..records.len().min(WIDE_TITLES) {
        let (record, rows) = (&records[place], &records[place + 1..]);
        if ends_title(head, &records[chosen..place], record, rows) {
            chosen = place;
        } else if is_like_a_row(record, rows) {
            break;
        }
    }
    let header = records.into_iter().nth(chosen);
    header.filter(has_a_name).ok_or_else(no_header)
}

/// The records of the likeliest table with several columns, from its first full one.
fn table<'a>(head: &Head<'a>) -> Option<Vec<Record<'a>>> {
    let mut shapes: BTreeMap<(usize, u8), Vec<Record<'a>>> = BTreeMap::new();
    for record in head.delimiters.iter().flat_map(|it| head.records(*it, 0)) {
        let shape = (record.width(), record.delimiter);
        shapes.entry(shape).or_default().push(record);
    }
    // Cells count, not lines, since a short table may have more lines above it than in it.
    let tables = shapes.into_iter().filter(|((width, _), _)| *width > 1);
    let ((width, delimiter), mut records) =
        tables.max_by_key(|((width, delimiter), records)| {
            let cells = (records.len() - 1) * (*width).min(4);
            (cells, *width, *delimiter != b',')
        })?;
    let is_alone = records.len() == 1;
    let full = (records.iter().map(Record::filled).max()?).saturating_sub(1);
    records.drain(..records.iter().position(|it| it.filled() >= full.max(2))?);
    records.retain(|it| it.filled() > 0);

    let first = records.first()?;
    let is_last = head.text[first.span.end..].trim().is_empty();
    // Some cells in a single column of text have commas, and others have none.
    let mut later = head.records(delimiter, first.span.end);
    let is_prose = records.iter().all(|it| it.is_spaced)
        && first.span.start > head.lines.first()?.1
        && later.any(|it| it.width() != width);
    (!is_prose && (is_last || !is_alone) && records.iter().any(has_a_name)).then_some(records)
}

fn has_a_name(record: &Record<'_>) -> bool {
    (record.texts.iter()).any(|it| it.contains(char::is_alphabetic))
}

fn is_like_a_row(record: &Record<'_>, rows: &[Record<'_>]) -> bool {
    let is_usual = |place| rows.iter().any(|it| it.shape(place) == record.shape(place));
    rows.iter().any(|it| it.is_spaced == record.is_spaced) && (0..record.width()).all(is_usual)
}

/// Whether `record` is a header with a title above it. A first row may look like a header, so most signs need a second.
fn ends_title(
    head: &Head<'_>,
    title: &[Record<'_>],
    record: &Record<'_>,
    rows: &[Record<'_>],
) -> bool {
    let places = || 0..record.width();
    let (Some(last), Some(first_row)) = (title.last(), rows.first()) else {
        return false;
    };
    let is_name = |it| {
        matches!(record.shape(it), Shape::Name | Shape::Phrase) && !record.texts[it].contains('@')
    };
    if !places().all(is_name) {
        return false;
    }
    let heads_figures = places().any(|place| {
        let shapes = rows.iter().map(|it| it.shape(place));
        let mut shapes = shapes.filter(|it| *it != Shape::Empty).peekable();
        shapes.peek().is_some() && shapes.all(|it| matches!(it, Shape::Number | Shape::Date))
    });
    let is_set_apart = head.has_gap(last, record) && !head.has_gap(record, first_row);
    let mut odd = Vec::new();
    for line in title {
        let places = line.oddities(rows.iter().chain([record]));
        odd.extend(places.map(|it| (line.shape(it), &line.texts[it])));
    }
    // No header has a label, or is prose where the table is not.
    let is_prose = last.is_spaced && !record.is_spaced && (heads_figures || !odd.is_empty());
    let is_no_header = odd.iter().any(|(_, text)| text.ends_with(':'));
    // Several columns may well have long names.
    odd.retain(|(shape, _)| *shape != Shape::Phrase || record.width() == 1);
    let signs = [
        heads_figures,
        is_set_apart,
        !odd.is_empty(),
        record.width() == 1 && (heads_figures || !odd.is_empty()),
    ];
    is_prose || is_no_header || signs.into_iter().filter(|it| *it).count() > 1
}
