//! Where a delimited file's header is, and how the file separates its cells.

mod guess;
mod padding;
mod record;
mod titles;

use std::collections::BTreeMap;
use std::iter;

use tenet_runtime::plan::{Relation, Type};

use super::csv::{Cell, Dialect, NO_DELIMITER, Records};
use crate::failure::LineError;
use crate::names::{alike, essence};
use crate::wording::excerpt;
use record::Record;

const DELIMITERS: [u8; 4] = *b",;\t|";

/// How many lines with any text are searched for the header.
const LINES_SEARCHED: usize = 50;

pub struct Header {
    pub dialect: Dialect,
    /// The dialect's, or in a file of one column, what it would have with more.
    pub delimiter: u8,
    pub names: Vec<String>,
    /// The names with any quotes, unless all need them. Then nothing could tell a row from the header.
    written: Option<Vec<String>>,
    pub line: u64,
    /// Where the rows start in the file.
    pub end: usize,
}

impl Header {
    pub fn is_all_quoted(&self) -> bool {
        (self.written.as_ref()).is_some_and(|all| all.iter().all(|it| it.starts_with('"')))
    }

    /// Whether a record is this header again, as where two files are joined.
    pub fn is_repeated_by(&self, cells: &[Cell<'_>]) -> bool {
        (self.written.as_ref()).is_some_and(|all| cells.iter().map(as_name).eq(all))
    }

    /// The same, but in any order.
    #[inline]
    pub fn is_rearranged_by(&self, cells: &[Cell<'_>]) -> bool {
        let (Some(all), [first, ..]) = (&self.written, cells) else {
            return false;
        };
        // This is asked of every row of text, and the first cell rules out nearly all.
        let first = first.written.trim_ascii_end();
        let has = |name: &String| cells.iter().any(|cell| as_name(cell) == name);
        all.iter().any(|name| first.ends_with(name)) && all.iter().all(has)
    }
}

/// A second file may have brought its byte-order mark along.
#[inline]
fn as_name<'a>(cell: &Cell<'a>) -> &'a str {
    cell.written.trim_matches(['\u{feff}', ' '])
}

/// Whether a line under the header of a single column would, with no quotes, pass for a header itself.
pub fn could_name(column: &str, line: &str) -> bool {
    let mut cells = line.split(DELIMITERS.map(char::from));
    alike(line, column) || cells.any(|cell| alike(cell, column))
}

/// A relation's header.
pub struct Found {
    pub header: Header,
    /// For each column of the relation, its place in a record.
    pub places: Vec<usize>,
    pub note: Option<LineError>,
}

/// The start of a file.
pub struct Head<'a> {
    text: &'a str,
    /// The number and the place of each line that could be the header.
    lines: Vec<(u64, usize)>,
    /// The likeliest first.
    delimiters: Vec<u8>,
}

impl<'a> Head<'a> {
    /// `usual` is the delimiter that the file's extension stands for.
    pub fn new(text: &'a str, usual: u8) -> Result<Self, LineError> {
        let others = DELIMITERS.into_iter().filter(|it| *it != usual);
        let mut delimiters: Vec<_> = iter::once(usual).chain(others).collect();
        let (mut lines, mut start) = (Vec::new(), 0);
        for (number, line) in (1..).zip(text.split_inclusive('\n')) {
            match declared_delimiter(line) {
                Some(delimiter) if number == 1 => delimiters = vec![delimiter],
                _ if lines.len() == LINES_SEARCHED => break,
                _ if line.trim().is_empty() => {}
                _ => lines.push((number, start)),
            }
            start += line.len();
        }
        if lines.is_empty() {
            let message = "the file is empty; even with no rows it needs a header";
            return Err(LineError::new(1, message));
        }
        Ok(Head {
            text,
            lines,
            delimiters,
        })
    }

    /// The first line that names every column of a relation. `null` is the marker for that.
    pub fn header_of(&self, relation: &Relation, null: &str) -> Result<Found, LineError> {
        let (first, places) = self.first_naming(relation)?;
        let (record, places, passed) = match self.header_under(&first, relation) {
            Some((later, places)) => (later, places, Some(first)),
            None => (first, places, None),
        };
        let whole = Self::whole_if_single(&record);
        let note = titles::check(self, &whole, relation, &places, null)?;
        let note = note.or(passed.map(|title| titles::note(&title, &record)));
        let header = self.header(&record);
        Ok(Found {
            header,
            places,
            note,
        })
    }

    /// The number of the first line with any text.
    pub fn first_line(&self) -> u64 {
        self.lines.first().map_or(1, |(line, _)| *line)
    }

    /// The header of a file of which nothing is known.
    pub fn likely_header(&self) -> Result<Header, LineError> {
        guess::header(self).map(|record| self.header(&record))
    }

    /// The rows that are in sight, up to the first fault.
    pub fn rows(&self, header: &Header) -> impl Iterator<Item = Vec<Cell<'a>>> {
        let mut records = Records::new(&self.text[header.end..], header.dialect, 1);
        let rows = iter::from_fn(move || {
            let mut cells = Vec::new();
            records.next(&mut cells).ok()?.map(|_| cells)
        });
        rows.filter(|it| it.len() == header.names.len() && !it.iter().all(Cell::is_blank))
    }

    pub fn contains(&self, text: &str) -> bool {
        self.text.contains(text)
    }

    fn first_naming(&self, relation: &Relation) -> Result<(Record<'a>, Vec<usize>), LineError> {
        // The fault of the line that comes nearest, with how many columns and cells it has.
        let mut nearest: Option<((usize, usize), LineError)> = None;
        for (index, &(line, _)) in self.lines.iter().enumerate() {
            for &delimiter in &self.delimiters {
                let (rank, error) = match self.record(index, delimiter) {
                    Ok(record) => match places(relation, &record.texts) {
                        Ok(places) => return Ok((record, places)),
                        Err((found, message)) => {
                            let width = if index == 0 { record.width() } else { 0 };
                            ((found, width), LineError::new(line, message))
                        }
                    },
                    Err(error) => ((0, usize::from(index == 0) * 2), error),
                };
                if rank.0 == relation.columns.len() {
                    return Err(error);
                }
                if nearest.as_ref().is_none_or(|(best, _)| rank > *best) {
                    nearest = Some((rank, error));
                }
            }
        }
        Err(nearest.map_or_else(no_header, |(_, error)| error))
    }

    /// The real header, if `first` is only a title that has the name of a relation's single column.
    fn header_under(
        &self,
        first: &Record<'a>,
        relation: &Relation,
    ) -> Option<(Record<'a>, Vec<usize>)> {
        let column = relation.columns.first().filter(|_| first.filled() == 1)?;
        let is_quoted = |record: &Record<'_>| record.written.iter().any(|it| it.starts_with('"'));
        // A value may be like the name too. It is then in quotes, or spelt in another way.
        let is_no_value = |later: &Record<'_>| {
            column.ty != Type::Text
                || (is_quoted(later) == is_quoted(first)
                    && !later.needs_its_quotes()
                    && (later.texts == first.texts
                        || later.texts.iter().any(|it| *it == *column.name)
                        || self.has_gap(first, later)))
        };
        // So may a value with a delimiter in it, but no rows as wide follow that.
        let heads_rows = |later: &Record<'_>| {
            let mut rows = self.records(later.delimiter, later.span.end);
            later.filled() > 1 && rows.next().is_some_and(|row| row.width() == later.width())
        };
        let lines = self.starts(first.delimiter, first.span.end).enumerate();
        let mut later = lines.flat_map(|(count, (line, start))| {
            let delimiters = self.delimiters.iter();
            let records =
                delimiters.filter_map(move |it| Record::at(self.text, line, start, *it).ok());
            records.filter(move |it| heads_rows(it) || (count == 0 && is_no_value(it)))
        });
        later.find_map(|it| places(relation, &it.texts).ok().map(|places| (it, places)))
    }

    fn record(&self, index: usize, delimiter: u8) -> Result<Record<'a>, LineError> {
        let (line, start) = self.lines[index];
        Record::at(self.text, line, start, delimiter)
    }

    /// The lines from a position on that are not inside a record.
    fn starts(&self, delimiter: u8, mut next: usize) -> impl Iterator<Item = (u64, usize)> {
        self.lines.iter().copied().filter(move |&(line, start)| {
            let is_outside = start >= next;
            if is_outside && let Ok(record) = Record::at(self.text, line, start, delimiter) {
                next = record.span.end;
            }
            is_outside
        })
    }

    fn records(&self, delimiter: u8, from: usize) -> impl Iterator<Item = Record<'a>> {
        let starts = self.starts(delimiter, from);
        starts.filter_map(move |(line, start)| Record::at(self.text, line, start, delimiter).ok())
    }

    /// Whether an empty row stands between two records.
    fn has_gap(&self, upper: &Record<'_>, lower: &Record<'_>) -> bool {
        let between = self.text.get(upper.span.end..lower.span.start);
        let is_filling = |byte: u8| byte.is_ascii_whitespace() || byte == lower.delimiter;
        (between.unwrap_or_default().lines()).any(|line| line.bytes().all(is_filling))
    }

    /// A file of one column shows no delimiter, so a comma in a line is part of its cell.
    fn whole_if_single(record: &Record<'a>) -> Record<'a> {
        let mut record = record.clone();
        if record.width() == 1 {
            record.delimiter = NO_DELIMITER;
        }
        record
    }

    fn header(&self, record: &Record<'a>) -> Header {
        let record = Self::whole_if_single(record);
        let (delimiter, padding) = (record.delimiter, padding::of(self.text, &record));
        let written = record.written.iter().map(|it| (*it).to_owned());
        Header {
            dialect: Dialect { delimiter, padding },
            delimiter: match delimiter {
                NO_DELIMITER => self.delimiters[0],
                shown => shown,
            },
            written: (!record.needs_its_quotes()).then(|| written.collect()),
            line: record.line,
            end: record.span.end,
            names: record.texts,
        }
    }
}

fn no_header() -> LineError {
    LineError::new(1, "no line looks like a header")
}

/// The delimiter in a line such as `sep=;`, which Excel reads and some programs write for it.
fn declared_delimiter(line: &str) -> Option<u8> {
    let line = line.trim_end_matches(['\r', '\n']).trim_matches('"');
    let (word, rest) = line.split_once('=')?;
    let delimiter = *rest.as_bytes().first()?;
    let is_usable = delimiter == b'\t' || (delimiter.is_ascii_punctuation() && delimiter != b'"');
    let is_alone = rest.bytes().all(|byte| byte == delimiter || byte == b' ');
    (word.eq_ignore_ascii_case("sep") && is_usable && is_alone).then_some(delimiter)
}

/// Each column's place among the names. Failing that, how many are there, and what is wrong.
fn places(relation: &Relation, names: &[String]) -> Result<Vec<usize>, (usize, String)> {
    let mut groups: BTreeMap<String, Vec<usize>> = BTreeMap::new();
    for (place, name) in names.iter().enumerate() {
        let group = groups.entry(essence(name).collect());
        group.or_default().push(place);
    }
    let (mut places, mut found, mut fault) = (Vec::new(), 0, None);
    for column in relation.columns.iter().map(|column| &*column.name) {
        let group = groups.get(&essence(column).collect::<String>());
        let mut fitting = group.cloned().unwrap_or_default();
        match fitting.iter().any(|&place| names[place] == column) {
            true => fitting.retain(|&place| names[place] == column),
            false => fitting.retain(|&place| relation.column_named(&names[place]).is_none()),
        }
        found += usize::from(!fitting.is_empty());
        match fitting[..] {
            [place] if !places.contains(&place) => places.push(place),
            _ if fault.is_some() => {}
            [] | [_] => fault = Some(missing(column, names)),
            _ => fault = Some(format!("the header has the column `{column}` twice")),
        }
    }
    fault.map_or(Ok(places), |message| Err((found, message)))
}

fn missing(column: &str, header: &[String]) -> String {
    let names: Vec<_> = header.iter().take(200).map(|name| excerpt(name)).collect();
    let hint = match tenet_compiler::nearest_name(column, names.iter().map(|n| &**n)) {
        Some(nearest) => format!("the nearest is `{nearest}`"),
        None => format!("it has `{}`", excerpt(&names.join("`, `"))),
    };
    format!("the header has no column `{column}`; {hint}")
}
