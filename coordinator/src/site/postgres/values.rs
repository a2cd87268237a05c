//! Values on their way to and from the server, which takes and gives text.

use std::borrow::Cow;

use tenet_runtime::Value;
use tenet_runtime::plan::{RelationId, Type, Write};
use tokio_postgres::SimpleQueryRow;
use tokio_postgres::types::Type as Real;

use super::link::Reply;
use crate::request::{Answer, Parameter};
use crate::site::session::{Argument, Cells, Fault};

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

/// Reads what the function `drain` returned.
pub(super) fn captured(reply: &Reply) -> Result<Vec<(RelationId, Write, Cells)>, Fault> {
    let damaged = || Fault::Failed("a captured row is damaged".to_owned());
    let mut rows = Vec::new();
    for row in &reply.rows {
        let cell = |at: usize| row.try_get(at).map_err(|_| damaged());
        let relation = cell(0)?.and_then(|number| number.parse().ok());
        let relation = RelationId(relation.ok_or_else(damaged)?);
        for (write, json) in [(Write::Delete, cell(2)?), (Write::Insert, cell(1)?)] {
            if let Some(json) = json {
                let cells = serde_json::from_str(json).map_err(|_| damaged())?;
                rows.push((relation, write, cells));
            }
        }
    }
    Ok(rows)
}
