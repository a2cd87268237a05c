//! A nameless file for rows that are too many for memory. The system frees it however the process ends.

use rusqlite::types::Value as Cell;
use tenet_runtime::Value;
use tenet_runtime::plan::{Column, Relation, Type};
use tenet_sql::query::list;
use tenet_sql::sqlite::identifier;

use super::{File, functions};
use crate::Error;
use crate::site::Connection;

/// How much of the rows SQLite keeps in memory, and as much again of their indexes.
const CACHE_KIB: u32 = 32 * 1024;

pub(crate) struct Scratch(rusqlite::Connection);

impl Scratch {
    /// Whether a table can have the relation's columns. SQLite ignores the case of their names.
    pub fn can_hold(relation: &Relation) -> bool {
        let names = Vec::from_iter(relation.columns.iter().map(|it| &*it.name));
        let is_new = |at: usize| {
            !names[..at]
                .iter()
                .any(|it| it.eq_ignore_ascii_case(names[at]))
        };
        (0..names.len()).all(is_new)
    }

    /// Makes an empty table for each relation.
    pub fn new<'r>(relations: impl Iterator<Item = &'r Relation>) -> Result<Scratch, Error> {
        let connection = rusqlite::Connection::open("")?;
        functions::register(&connection)?;
        connection.execute_batch(&format!(
            "PRAGMA temp_store = FILE; PRAGMA cache_size = -{CACHE_KIB}; PRAGMA temp.cache_size = -{CACHE_KIB}; BEGIN"
        ))?;
        for relation in relations {
            let (table, columns) = (identifier(&relation.table), relation.columns.iter());
            let columns = list(columns.map(definition));
            connection.execute_batch(&format!("CREATE TABLE {table} ({columns})"))?;
        }
        Ok(Scratch(connection))
    }

    /// Something that adds rows to a relation's table.
    pub fn writer(
        &self,
        relation: &Relation,
    ) -> Result<impl FnMut(&[Value<'_>]) -> Result<(), Error>, Error> {
        let marks = list(relation.columns.iter().map(|_| "?"));
        let insert = format!(
            "INSERT INTO {} VALUES ({marks})",
            identifier(&relation.table)
        );
        let mut insert = self.0.prepare(&insert)?;
        Ok(move |row: &[Value<'_>]| {
            let added = insert.execute(rusqlite::params_from_iter(row.iter().map(cell)));
            let added = added.map(drop).map_err(Error::from);
            added.map_err(|error| error.during("cannot write its temporary copy"))
        })
    }

    /// Ends the writing.
    pub fn into_connection(self) -> Result<Box<dyn Connection>, Error> {
        self.0.execute_batch("COMMIT")?;
        Ok(Box::new(File(self.0)))
    }
}

fn definition(column: &Column) -> String {
    let ty = match column.ty {
        Type::Int | Type::Bool => "INTEGER",
        Type::Float => "REAL",
        // A decimal keeps all its digits only as text.
        _ => "TEXT",
    };
    format!("{} {ty}", identifier(&column.name))
}

fn cell(value: &Value<'_>) -> Cell {
    match value {
        Value::Null => Cell::Null,
        Value::Int(int) => Cell::Integer(*int),
        Value::Bool(truth) => Cell::Integer((*truth).into()),
        Value::Float(float) => Cell::Real(*float),
        other => Cell::Text(other.to_string()),
    }
}
