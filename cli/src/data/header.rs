//! Where a delimited file's header is, and how the file separates its cells.

use std::collections::BTreeMap;
use std::iter;

use tenet_runtime::plan::{Relation, Type};

use super::csv::{Cell, Dialect, Padding, Records};
use super::notation::Notation;
use crate::failure::LineError;
use crate::names::essence;
use crate::wording::excerpt;

const DELIMITERS: [u8; 4] = *b",;\t|";

/// How many lines with any text are searched for the header.
const LINES_SEARCHED: usize = 50;

pub struct Header {
    pub dialect: Dialect,
    pub names: Vec<String>,
    pub line: u64,
    /// Where the rows start in the file.
    pub end: usize,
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

    /// The first line that names every column of a relation, and each column's place in it.
    pub fn header_of(&self, relation: &Relation) -> Result<(Header, Vec<usize>), LineError> {
        // The fault of the line that comes nearest, with how many columns and cells it has.
        let mut nearest: Option<((usize, usize), LineError)> = None;
        for (index, &(line, _)) in self.lines.iter().enumerate() {
            for &delimiter in &self.delimiters {
                let (rank, error) = match self.header_at(index, delimiter) {
                    Ok(header) => match places(relation, &header.names) {
                        Ok(places) => return self.accept(header, places, relation),
                        Err((found, message)) => {
                            let width = if index == 0 { header.names.len() } else { 0 };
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

    /// The header of a file of which nothing is known: the first full line with the width that most have.
    pub fn likely_header(&self) -> Result<Header, LineError> {
        let filled = |header: &Header| header.names.iter().filter(|it| !it.is_empty()).count();
        let mut shapes: BTreeMap<(usize, u8), Vec<Header>> = BTreeMap::new();
        for &delimiter in &self.delimiters {
            let mut next = 0;
            for (index, &(_, start)) in self.lines.iter().enumerate() {
                if start >= next
                    && let Ok(record) = self.header_at(index, delimiter)
                {
                    next = record.end;
                    let shape = (record.names.len(), delimiter);
                    shapes.entry(shape).or_default().push(record);
                }
            }
        }
        // Cells count, not lines, since a short table may have more lines above it than in it.
        let tables = shapes.into_iter().filter(|((width, _), _)| *width > 1);
        let best = tables.max_by_key(|((width, delimiter), records)| {
            let cells = (records.len() - 1) * (*width).min(4);
            (cells, *width, *delimiter != b',')
        });
        let first = self.header_at(0, self.delimiters[0]);
        let is_name = |name: &String| name.contains(char::is_alphabetic);
        let header = best.and_then(|(_, records)| {
            let is_alone = records.len() == 1;
            let fullest = records.iter().map(filled).max()?;
            let mut records = records.into_iter();
            let header = records.find(|it| filled(it) >= fullest.saturating_sub(1).max(2))?;
            let is_last = self.text[header.end..].trim().is_empty();
            (header.names.iter().any(is_name) && (is_last || !is_alone)).then_some(header)
        });
        let header = match header {
            Some(header) => header,
            None => first?,
        };
        match header.names.iter().any(is_name) {
            true => Ok(self.with_padding(header)),
            false => Err(no_header()),
        }
    }

    fn header_at(&self, index: usize, delimiter: u8) -> Result<Header, LineError> {
        let (line, start) = self.lines[index];
        let padding = Padding::Aligned;
        let dialect = Dialect { delimiter, padding };
        let (mut records, mut cells) = (Records::new(&self.text[start..], dialect, line), vec![]);
        records.next(&mut cells)?;
        let names = cells.iter().map(|it| it.text().unwrap_or_default().into());
        Ok(Header {
            dialect,
            names: names.collect(),
            line,
            end: start + records.position(),
        })
    }

    fn accept(
        &self,
        header: Header,
        places: Vec<usize>,
        relation: &Relation,
    ) -> Result<(Header, Vec<usize>), LineError> {
        // Sorting a file moves its header down among the rows, which must not pass for a title.
        let above = self.lines.iter().position(|it| it.0 + 1 == header.line);
        let above = above.and_then(|index| self.header_at(index, header.dialect.delimiter).ok());
        if let Some(above) = above
            && above.names.len() == header.names.len()
            && is_row(relation, &places, &above.names)
        {
            let message = format_args!(
                "this looks like a row, but the header is below it, on line {}; if it is a title, \
                 put an empty line under it",
                header.line
            );
            return Err(LineError::new(above.line, message));
        }
        Ok((self.with_padding(header), places))
    }

    /// Spaces belong to their cells, unless the header and most rows have one after each delimiter.
    fn with_padding(&self, mut header: Header) -> Header {
        header.dialect.padding = Padding::None;
        let start = self.lines.iter().find(|it| it.0 == header.line);
        let text = &self.text[start.map_or(0, |it| it.1)..];
        let (mut records, mut cells) = (Records::new(text, header.dialect, 1), Vec::new());
        if records.next(&mut cells).is_err() || !is_spaced(&cells) {
            return header;
        }
        let is_wide = |cell: &Cell<'_>| {
            cell.written.starts_with("  ") || (cell.written.ends_with(' ') && !cell.is_blank())
        };
        let is_aligned = cells.iter().any(is_wide);
        let (mut rows, mut spaced) = (0, 0);
        while rows < LINES_SEARCHED && matches!(records.next(&mut cells), Ok(Some(_))) {
            rows += usize::from(cells.iter().skip(1).any(|it| !it.written.is_empty()));
            spaced += usize::from(is_spaced(&cells));
        }
        if spaced * 2 >= rows {
            header.dialect.padding = match is_aligned {
                true => Padding::Aligned,
                false => Padding::OneSpace,
            };
        }
        header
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

fn is_spaced(record: &[Cell<'_>]) -> bool {
    let mut later = record.iter().skip(1).filter(|it| !it.written.is_empty());
    later.clone().next().is_some() && later.all(|it| it.written.starts_with(' '))
}

/// Whether these cells could be a row of a relation, and are too many for a title.
fn is_row(relation: &Relation, places: &[usize], cells: &[String]) -> bool {
    let (mut typed, mut filled) = (0, 0);
    for (column, &place) in relation.columns.iter().zip(places) {
        let (ty, text) = (column.ty, &cells[place]);
        let fits = match text.is_empty() {
            true => column.nullable,
            false => (Notation::of(ty).iter()).any(|it| it.read(ty, text).is_some()),
        };
        if !fits {
            return false;
        }
        filled += usize::from(!text.is_empty());
        typed += usize::from(!text.is_empty() && ty != Type::Text);
    }
    typed > 0 || (filled > 0 && cells.iter().filter(|it| !it.is_empty()).count() * 2 > cells.len())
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
