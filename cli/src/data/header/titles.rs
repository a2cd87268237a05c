//! Whether the lines above a header are titles.
//!
//! Sorting a file, or joining two, leaves rows up there, and they must not be dropped unnoticed.

use tenet_runtime::plan::{Relation, Type};

use super::Head;
use super::record::{Record, Shape};
use crate::data::notation::Notation;
use crate::failure::LineError;
use crate::names::alike;

/// Refuses a line that is likely a row, and gives a note on the first that could be one.
pub fn check(
    head: &Head<'_>,
    header: &Record<'_>,
    relation: &Relation,
    places: &[usize],
    null: &str,
) -> Result<Option<LineError>, LineError> {
    // Each line is tried, since a title may open a quote that it does not close.
    let starts = head.lines.iter().filter(|it| !header.span.contains(&it.1));
    let records = starts.filter_map(|it| Record::at(head.text, it.0, it.1, header.delimiter).ok());
    let records = records.filter(|it| it.width() == header.width() && it.filled() > 0);
    let records: Vec<_> = records.collect();
    let (above, below) = records.split_at(records.partition_point(|it| it.line < header.line));
    let is_table_spaced = header.is_spaced || below.first().is_some_and(|it| it.is_spaced);

    let mut first_note = None;
    for record in above.iter().filter(|it| is_table_spaced || !it.is_spaced) {
        let (values, is_lawful) = fit(record, relation, places, null);
        let refusal = |advice| {
            let message = format_args!(
                "this looks like a row, but the header is below it, on line {}; if it is a title, {advice}",
                header.line
            );
            Err(LineError::new(record.line, message))
        };
        if is_lawful && values > 0 {
            return refusal("remove it");
        }
        // Any title is a lawful row of text, so that takes more signs.
        let peers = records.iter().filter(|it| it.line != record.line);
        let is_odd = |place| {
            records.len() > 1 || matches!(record.shape(place), Shape::Phrase | Shape::Empty)
        };
        if is_lawful
            && !head.has_gap(record, header)
            && !record.oddities(peers).any(is_odd)
            && (record.filled() > 1
                || (!mentions(record, relation) && is_sorted(record, above, header, below)))
        {
            return refusal("put an empty line under it");
        }
        if is_lawful || values > 0 {
            first_note.get_or_insert_with(|| note(record, header));
        }
    }
    Ok(first_note)
}

pub fn note(title: &Record<'_>, header: &Record<'_>) -> LineError {
    let message = format_args!(
        "this could be part of the table, but is skipped as a title, since the header is on line {}",
        header.line
    );
    LineError::new(title.line, message)
}

/// How many cells are values of a type other than text, and whether all fit their columns.
fn fit(record: &Record<'_>, relation: &Relation, places: &[usize], null: &str) -> (usize, bool) {
    let (mut values, mut is_lawful) = (0, true);
    for (column, &place) in relation.columns.iter().zip(places) {
        let (ty, text) = (column.ty, record.texts[place].trim());
        if text.is_empty() || text == null {
            is_lawful &= column.nullable;
        } else if ty != Type::Text {
            let fits = (Notation::of(ty).iter()).any(|it| it.read(ty, text).is_some());
            values += usize::from(fits);
            is_lawful &= fits;
        }
    }
    (values, is_lawful)
}

/// Whether a record names the relation or a column, as `Tags` does `tag`.
fn mentions(record: &Record<'_>, relation: &Relation) -> bool {
    let columns = relation.columns.iter().map(|it| &it.name);
    let texts = record.texts.iter();
    let words = texts.flat_map(|it| it.split_whitespace().chain([it.as_str()]));
    columns.chain([&relation.name]).any(|name| {
        let plural = format!("{}s", &**name);
        (words.clone()).any(|word| alike(word, name) || alike(word, &plural))
    })
}

/// Whether the header is where sorting by a record's only cell would put it.
fn is_sorted(
    record: &Record<'_>,
    above: &[Record<'_>],
    header: &Record<'_>,
    below: &[Record<'_>],
) -> bool {
    let place = record.texts.iter().take_while(|it| it.is_empty()).count();
    let all = above.iter().chain([header]).chain(below);
    let texts = all.map(|it| &it.texts[place]).filter(|it| !it.is_empty());
    let folded: Vec<_> = texts.clone().map(|it| it.to_lowercase()).collect();
    // Few files are sorted downward, and a few lines often are by chance.
    texts.is_sorted() || folded.is_sorted() || (folded.len() > 4 && folded.iter().rev().is_sorted())
}
