//! Objects from column names to values: a `row`, a `where` or a `set`.

use std::borrow::Cow;

use tenet_runtime::Value;
use tenet_runtime::plan::{Column, ColumnId, Relation, Type};

use super::repeated;
use super::scanner::Scanner;
use crate::names::alike;
use crate::wording::{excerpt, unknown};

pub type Cell<'a> = (ColumnId, Value<'a>);

/// What an object of cells is for.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// To select rows. Null is allowed for any column.
    Select,
    /// To be written.
    Write,
    /// To be loaded from a file, which may have columns that the spec leaves out.
    Load,
}

/// Appends the cells of one object to `cells`.
pub fn read_cells<'a>(
    scanner: &mut Scanner<'a>,
    relation: &Relation,
    purpose: Purpose,
    cells: &mut Vec<Cell<'a>>,
) -> Result<(), String> {
    read_fields(scanner, relation, purpose, cells, |_| {})
}

/// The same. `on_extra` gets the name of each field that stands for no column.
fn read_fields<'a>(
    scanner: &mut Scanner<'a>,
    relation: &Relation,
    purpose: Purpose,
    cells: &mut Vec<Cell<'a>>,
    mut on_extra: impl FnMut(&str),
) -> Result<(), String> {
    let (start, mut respelled) = (cells.len(), Vec::new());
    scanner.object("an object of columns and values", |scanner, name| {
        let earlier = &cells[start..];
        let Some(id) = find_column(relation, name, earlier.len()) else {
            if purpose == Purpose::Load {
                let is_meant = |id: &ColumnId| alike(name, &relation.column(*id).name);
                match relation.column_ids().find(is_meant) {
                    Some(id) => respelled.push((id, scanner.position())),
                    None => on_extra(name),
                }
                return scanner.raw().map(drop);
            }
            let known = relation.columns.iter().map(|column| &*column.name);
            return Err(unknown(&format!("`{}` column", relation.name), name, known));
        };
        if earlier.iter().any(|(other, _)| *other == id) {
            return Err(repeated(name));
        }
        cells.push((id, read_value(scanner, relation, id, purpose)?));
        Ok(())
    })?;
    // A field in other case or spacing stands for a column that has none of its own.
    let exact = start..cells.len();
    for (id, position) in respelled {
        match cells[start..].iter().position(|(other, _)| *other == id) {
            Some(place) if place < exact.len() => {}
            Some(_) => return Err(repeated(&relation.column(id).name)),
            None => cells.push((
                id,
                read_value(&mut scanner.at(position), relation, id, purpose)?,
            )),
        }
    }
    Ok(())
}

#[inline(always)]
fn read_value<'a>(
    scanner: &mut Scanner<'a>,
    relation: &Relation,
    id: ColumnId,
    purpose: Purpose,
) -> Result<Value<'a>, String> {
    let position = scanner.position();
    let column = relation.column(id);
    let value = match scanner.peek() {
        Some(b'"') => from_string(column.ty, scanner.string("a string")?),
        _ => from_bare(column, scanner.raw()?, purpose),
    };
    value.map_err(|cause| {
        let json = excerpt(scanner.since(position).trim_start());
        format!("`{}.{}` is {json}: {cause}", relation.name, column.name)
    })
}

/// Columns mostly come in the order of their declaration, so `likely` is tried first.
fn find_column(relation: &Relation, name: &str, likely: usize) -> Option<ColumnId> {
    match relation.columns.get(likely) {
        Some(column) if column.name == name => Some(likely.into()),
        _ => relation.column_named(name),
    }
}

#[inline]
fn from_string(ty: Type, text: Cow<'_, str>) -> Result<Value<'_>, String> {
    match ty {
        Type::Text => Ok(Value::Text(text)),
        Type::Int | Type::Float | Type::Bool => Err(mismatch(ty)),
        Type::Decimal | Type::Date | Type::Timestamp | Type::Uuid => Value::parse(ty, &text)
            .map(Value::into_owned)
            .map_err(|error| error.to_string()),
    }
}

/// The value of any JSON but a string.
#[inline]
fn from_bare<'a>(column: &Column, json: &'a str, purpose: Purpose) -> Result<Value<'a>, String> {
    match (json.as_bytes().first(), column.ty) {
        (Some(b'n'), _) if column.nullable || purpose == Purpose::Select => Ok(Value::Null),
        (Some(b'n'), _) => Err("the column does not allow null".to_owned()),
        (Some(b'-' | b'0'..=b'9'), Type::Int | Type::Decimal | Type::Float)
        | (Some(b't' | b'f'), Type::Bool) => {
            Value::parse(column.ty, json).map_err(|error| error.to_string())
        }
        _ => Err(mismatch(column.ty)),
    }
}

#[cold]
fn mismatch(ty: Type) -> String {
    let form = match ty {
        Type::Int | Type::Float => "a JSON number",
        Type::Decimal => "a JSON string or number",
        Type::Bool => "true or false, without quotes",
        Type::Text | Type::Date | Type::Timestamp | Type::Uuid => "a JSON string",
    };
    format!("a column of type {ty} takes {form}")
}

/// Appends a whole row to `values`: the cells in the order of the columns, and null for those left out.
pub fn append_row<'a>(
    relation: &Relation,
    cells: impl Iterator<Item = Cell<'a>>,
    values: &mut Vec<Value<'a>>,
) -> Result<(), String> {
    let start = values.len();
    values.resize_with(start + relation.columns.len(), || Value::Null);
    let row = &mut values[start..];
    for (id, value) in cells {
        row[id.index()] = value;
    }
    let mut columns = relation.columns.iter().zip(row);
    match columns.find(|(column, value)| !column.nullable && matches!(value, Value::Null)) {
        Some((column, _)) => Err(format!(
            "`{}.{}` is missing, and the column does not allow null",
            relation.name, column.name
        )),
        None => Ok(()),
    }
}

/// Reads a line of a data file into `row`, and tells of each column that it names and each other field.
/// `cells` is working space.
pub fn read_row<'a>(
    relation: &Relation,
    line: &'a str,
    cells: &mut Vec<Cell<'a>>,
    row: &mut Vec<Value<'a>>,
    mut on_column: impl FnMut(ColumnId),
    on_extra: impl FnMut(&str),
) -> Result<(), String> {
    let mut scanner = Scanner::new(line);
    read_fields(&mut scanner, relation, Purpose::Load, cells, on_extra)?;
    scanner.end()?;
    row.clear();
    append_row(relation, cells.drain(..).inspect(|it| on_column(it.0)), row)
}
