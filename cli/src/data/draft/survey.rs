//! The names, types and nullability of a file's columns.

use std::collections::BTreeMap;
use std::path::Path;

use tenet_compiler::limits::COLUMNS;
use tenet_runtime::Value;
use tenet_runtime::plan::{Column, Type};

use super::is_nameable;
use crate::data::column::{ColumnReader, Setting};
use crate::data::csv::{self, Cell, Records};
use crate::data::files::Format;
use crate::data::header::Head;
use crate::data::nulls::Empties;
use crate::data::{Conventions, habits, table};
use crate::failure::{Failure, LineError};
use crate::input::{Chunks, Input, Lines};
use crate::json::Scanner;
use crate::names::{essence, snake_case};
use crate::wording::excerpt;

/// The types that a column is tried as before text, the narrowest first.
const TYPES: [Type; 7] = [
    Type::Bool,
    Type::Date,
    Type::Int,
    Type::Decimal,
    Type::Float,
    Type::Timestamp,
    Type::Uuid,
];

pub fn columns(
    path: &Path,
    format: Format,
    relation: &str,
    conventions: &Conventions,
    remarks: &mut Vec<String>,
) -> Result<Vec<Column>, Failure> {
    let input = Input::open(path)?;
    let mut remark = |text| remarks.push(format!("`{relation}`: {text}"));
    match format {
        Format::Delimited(usual) => delimited(input, path, usual, relation, conventions, remark),
        Format::JsonLines => {
            let mut columns = Vec::new();
            for (name, found) in json_fields(input, path)? {
                match found.filter(|_| is_nameable(&name)) {
                    Some((ty, nullable)) => columns.push(column(&name, ty, nullable)),
                    None => remark(format!("no column fits the field `{}`", excerpt(&name))),
                }
            }
            Ok(columns)
        }
    }
}

fn column(name: &str, ty: Type, nullable: bool) -> Column {
    let name = name.to_owned().into();
    Column { name, ty, nullable }
}

fn too_wide(line: u64) -> LineError {
    let message = format_args!("a relation cannot have more than {COLUMNS} columns");
    LineError::new(line, message)
}

fn delimited(
    input: Input,
    path: &Path,
    usual: u8,
    relation: &str,
    conventions: &Conventions,
    mut remark: impl FnMut(String),
) -> Result<Vec<Column>, Failure> {
    let placed = |error: LineError| error.in_file(path);
    let mut chunks = Chunks::new(input);
    let head = Head::new(chunks.head()?, usual).map_err(placed)?;
    let header = head.likely_header().map_err(placed)?;
    let (dialect, width) = (header.dialect, header.names.len());
    if width > COLUMNS {
        return Err(placed(too_wide(header.line)));
    }

    if header.line > head.first_line() {
        let line = header.line;
        remark(format!(
            "line {line} is taken for the header, and what is above it for a title"
        ));
    }

    let mut uses: BTreeMap<String, usize> = BTreeMap::new();
    for name in &header.names {
        *uses.entry(essence(name).collect()).or_default() += 1;
    }
    let mut trials = Vec::new();
    for (place, written) in header.names.iter().enumerate() {
        let name = snake_case(written);
        if is_nameable(&name) && uses[&essence(written).collect::<String>()] == 1 {
            trials.push((place, TYPES.map(|ty| column(&name, ty, true))));
        } else if !written.is_empty() {
            let written = excerpt(written);
            remark(format!(
                "the column `{written}` has no name of its own, and is left out"
            ));
        }
    }
    let firsts: Vec<_> = trials
        .iter()
        .map(|(place, [it, ..])| (*place, it))
        .collect();
    let habits = habits::of(&head, &header, &firsts, conventions);
    let mut surveys = Vec::new();
    for ((_, columns), habits) in trials.iter().zip(habits) {
        let readers = columns.iter().map(|column| {
            ColumnReader::new(Setting {
                relation,
                column,
                habits,
                conventions,
            })
        });
        surveys.push(Survey::new(readers.collect(), habits.empties));
    }

    chunks.skip(header.end);
    for chunk in chunks.cut(|bytes| csv::last_record_ending(bytes, dialect)) {
        let (chunk, mut cells) = (chunk?, Vec::new());
        let mut records = Records::new(chunk.text().map_err(placed)?, dialect, chunk.first_line());
        while let Some(line) = records.next(&mut cells).map_err(placed)? {
            if cells.iter().all(Cell::is_blank) || header.is_repeated_by(&cells) {
                continue;
            }
            if cells.len() != width {
                return Err(placed(table::ragged(line, cells.len(), width)));
            }
            for (survey, (place, _)) in surveys.iter_mut().zip(&trials) {
                survey.add(cells[*place], conventions.null_marker());
            }
        }
    }
    let near_commas = surveys.iter().any(Survey::has_decimal_commas);
    let concluded = surveys.into_iter().zip(&trials);
    Ok(concluded
        .map(|(survey, (_, [first, ..]))| survey.conclude(&first.name, near_commas, &mut remark))
        .collect())
}

/// What the cells of one column have shown.
struct Survey<'a> {
    /// One for each type that they all fit.
    readers: Vec<ColumnReader<'a>>,
    has_value: bool,
    has_null: bool,
    /// Whether a cell has only spaces or quotes, which is null for any type but text.
    has_blank: bool,
    empties: Empties,
}

impl<'a> Survey<'a> {
    fn new(readers: Vec<ColumnReader<'a>>, empties: Empties) -> Self {
        Survey {
            readers,
            has_value: false,
            has_null: false,
            has_blank: false,
            empties,
        }
    }

    fn add(&mut self, cell: Cell<'_>, marker: &str) {
        let text = cell.text().unwrap_or_default();
        let is_empty =
            cell.written.is_empty() || (text.is_empty() && self.empties == Empties::Null);
        if is_empty || cell.written == marker {
            self.has_null = true;
        } else if cell.is_blank() || text.trim() == marker {
            self.has_blank = true;
        } else {
            self.has_value = true;
            self.readers.retain_mut(|reader| {
                let (name, value) = (&reader.column().name, reader.read(cell));
                value.is_ok_and(|value| is_likely(name, text.trim(), &value))
            });
        }
    }

    fn has_decimal_commas(&self) -> bool {
        (self.readers.first()).is_some_and(ColumnReader::has_decimal_commas)
    }

    fn conclude(
        mut self,
        name: &str,
        near_commas: bool,
        remark: &mut impl FnMut(String),
    ) -> Column {
        // That `1,234` can be an int does not show that it is one.
        let mut readers = self.readers.iter_mut();
        if let Some(doubt) = readers.find_map(|reader| reader.settle(near_commas).err()) {
            remark(format!("{}. Until then it is text", doubt.message));
            self.readers.clear();
        }
        match self.readers.first().filter(|_| self.has_value) {
            Some(reader) => column(name, reader.column().ty, self.has_null || self.has_blank),
            None => column(name, Type::Text, self.has_null || !self.has_value),
        }
    }
}

/// Whether a text that can be read as a value is also meant as one.
fn is_likely(column: &str, text: &str, value: &Value<'_>) -> bool {
    let is_digits = text.bytes().all(|byte| byte.is_ascii_digit());
    // Postal codes and telephone numbers.
    let is_code = matches!(text.as_bytes(), [b'0', b'0'..=b'9', ..] | [b'+', ..]);
    let has_fraction = || {
        let mut ends = text.rsplit(['.', ',']);
        ends.next().is_some_and(|end| end.len() != 3) && ends.next().is_some()
    };
    match value {
        Value::Bool(_) => !is_digits,
        Value::Date(date) if is_digits => {
            (1900..2200).contains(&date.year()) && !super::rules::is_identifier(column)
        }
        Value::Date(_) => !text.contains(':'),
        Value::Int(_) => !is_code && !has_fraction(),
        Value::Decimal(number) => !is_code && (!is_digits || number.mantissa() <= i64::MAX.into()),
        Value::Float(_) => !is_code && (!is_digits || text.len() < 16),
        Value::Timestamp(_) => !is_digits,
        Value::Uuid(_) => text.contains('-'),
        _ => true,
    }
}

/// A field's name, with its type and nullability if it has one type.
type Field = (String, Option<(Type, bool)>);

/// The fields of a file of JSON lines, in the order in which they appear.
fn json_fields(input: Input, path: &Path) -> Result<Vec<Field>, Failure> {
    // For each field, the types that its values fit and how many values there are.
    let mut fields: Vec<(String, Vec<Type>, u64)> = Vec::new();
    let (mut lines, mut rows) = (Lines::new(input), 0);
    while let Some(line) = lines.next(|| Ok(()))? {
        rows += 1;
        let read = line.text.and_then(|text| {
            Scanner::new(text).object("a JSON object", |scanner, name| {
                let known = fields.iter().position(|field| field.0 == name);
                let place = known.unwrap_or(fields.len());
                if place == COLUMNS {
                    return Err(too_wide(line.number).message);
                } else if known.is_none() {
                    fields.push((name.to_owned(), [&TYPES[..], &[Type::Text]].concat(), 0));
                }
                let (_, types, values) = &mut fields[place];
                let (text, is_string) = match scanner.peek() {
                    Some(b'"') => (scanner.string("a string")?, true),
                    _ => (scanner.raw()?.into(), false),
                };
                if is_string || text != "null" {
                    *values += 1;
                    types.retain(|&ty| fits_json(ty, name, &text, is_string));
                }
                Ok(())
            })
        });
        read.map_err(|message| LineError::new(line.number, message).in_file(path))?;
    }
    let conclude = |(name, types, values): (String, Vec<Type>, u64)| {
        let ty = if values == 0 {
            types.last()
        } else {
            types.first()
        };
        (name, ty.map(|ty| (*ty, values < rows)))
    };
    Ok(fields.into_iter().map(conclude).collect())
}

fn fits_json(ty: Type, name: &str, text: &str, is_string: bool) -> bool {
    let has_its_form = match ty {
        Type::Bool | Type::Int | Type::Float => !is_string,
        Type::Decimal => !is_string || text.contains('.'),
        Type::Text | Type::Date | Type::Timestamp | Type::Uuid => is_string,
    };
    let is_meant = |value| !is_string || is_likely(name, text, &value);
    has_its_form && Value::parse(ty, text).is_ok_and(is_meant)
}
