//! Values on their way to and from the server, which takes and gives text.

use std::borrow::Cow;

use tenet_runtime::Value;
use tenet_runtime::plan::{RelationId, Type, Write};
use tokio_postgres::SimpleQueryRow;
use tokio_postgres::types::Type as Real;

use crate::request::{Answer, Parameter};
use crate::site::postgres::link::Reply;
use crate::site::session::{Argument, Cells};

/// A time gets its zone, which the server would take to be the session's.
pub(super) fn argument((ty, text): &Argument) -> Option<Cow<'_, str>> {
    let text = text.as_deref()?;
    let time = (*ty == Type::Timestamp).then(|| Value::parse(*ty, text).ok());
    Some(match time.flatten() {
        Some(time) => time.to_string().into(),
        None => text.into(),
    })
}

pub(super) fn parameter(parameter: &Parameter) -> Option<&str> {
    match parameter {
        Parameter::Null => None,
        Parameter::Bool(value) => Some(if *value { "true" } else { "false" }),
        Parameter::Number(text) | Parameter::Text(text) => Some(text),
    }
}

pub(super) fn cells(row: &SimpleQueryRow) -> Cells {
    let cells = (0..row.len()).map(|at| row.get(at).map(str::to_owned));
    cells.collect()
}

/// What a step gave, whose columns have these types.
pub(super) fn answer(reply: &Reply, types: &[Real]) -> Answer {
    let value = |(cell, ty): (Option<String>, &Real)| match (cell, ty) {
        (None, _) => Parameter::Null,
        (Some(text), &Real::BOOL) => Parameter::Bool(text == "t"),
        // JSON has no NaN and no infinity.
        (
            Some(text),
            &(Real::INT2 | Real::INT4 | Real::INT8 | Real::NUMERIC | Real::FLOAT4 | Real::FLOAT8),
        ) if text.ends_with(|c: char| c.is_ascii_digit()) => Parameter::Number(text),
        (Some(text), _) => Parameter::Text(text),
    };
    let row = |row| cells(row).into_iter().zip(types).map(value).collect();
    let columns = reply.columns.iter().flat_map(|columns| columns.iter());
    Answer {
        columns: columns.map(|column| column.name().to_owned()).collect(),
        rows: reply.rows.iter().map(row).collect(),
        count: reply.count,
    }
}

/// Reads the rows that the function `drain` returned after its seal, unless one is damaged.
pub(super) fn captured(reply: &Reply) -> Option<Vec<(RelationId, Write, Cells)>> {
    let mut rows = Vec::new();
    for row in reply.rows.iter().skip(1) {
        let cell = |at: usize| row.try_get(at).ok();
        let relation = RelationId(cell(0)??.parse().ok()?);
        for (write, json) in [(Write::Delete, cell(2)?), (Write::Insert, cell(1)?)] {
            if let Some(json) = json {
                rows.push((relation, write, serde_json::from_str(json).ok()?));
            }
        }
    }
    Some(rows)
}
