//! The error that a violation raises.

use tenet_runtime::Plan;
use tenet_runtime::plan::{ColumnId, Constraint, Relation, RelationId, Type};

use super::names::Names;
use super::text::{Code, printable, string};
use crate::dialect::{Stored, Term};
use crate::query::{Renderer, Select, Shown, list};

const WITNESS_LIMIT: usize = 3;

/// A text with a line for each of the first few bindings, or null if there are none.
pub(super) fn witnesses(
    renderer: &Renderer<'_>,
    rows: &Select,
    shown: &Shown,
    is_known: impl Fn(RelationId, ColumnId) -> bool,
) -> String {
    let labelled = |label: String, value: &Term| {
        let value = match value.ty {
            Type::Text => format!("quote_literal({value})"),
            _ => renderer.dialect.output(value),
        };
        format!(
            "{} || COALESCE({value}, 'null')",
            string(&printable(&label))
        )
    };
    let joined = |parts: Vec<String>, separator: &str| {
        format!(
            "array_to_string(CAST(ARRAY[{}] AS text[]), '{separator}')",
            list(parts)
        )
    };
    let mut parts = Vec::new();
    for (variable, id, row) in &shown.rows {
        let relation = renderer.plan.relation(*id);
        let known = relation
            .column_ids()
            .filter(|column| is_known(*id, *column));
        let cells =
            known.map(|id| labelled(format!("{}: ", relation.column(id).name), &row[id.index()]));
        let start = string(&printable(&format!("{variable} = {}(", relation.name)));
        parts.push(format!(
            "{start} || {} || ')'",
            joined(cells.collect(), ", ")
        ));
    }
    let values = shown.values.iter();
    parts.extend(values.map(|(label, value)| labelled(format!("{label} is "), value)));
    let line = format!("{} AS line", joined(parts, "; "));
    let lines = rows.sql_with(&line, &format!("LIMIT {WITNESS_LIMIT}"));
    format!("(SELECT string_agg(DISTINCT w.line, E'\\n') FROM ({lines}) AS w)")
}

/// Adds a constraint to those that are broken, if `witnesses` has any.
pub(super) fn note_violation(names: &Names, plan: &Plan, constraint: &Constraint) -> Code {
    let mut message = format!("constraint \"{}\" is violated", constraint.name);
    if let Some(own) = &constraint.message {
        message = format!("{message}: {own}");
    }
    let read = constraint.polarity.iter();
    let triggers = read.map(|read| string(&names.truncate_trigger(plan, read.relation)));
    let has_policies = format!(
        "EXISTS (SELECT FROM pg_trigger AS t JOIN pg_class AS c ON c.oid = t.tgrelid WHERE c.relrowsecurity \
         AND t.tgname = ANY (CAST(ARRAY[{}] AS name[])) AND c.relname !~ {})",
        list(triggers),
        string(&super::name_pattern(None))
    );
    let name = format!("text {}", string(&constraint.name));
    let mut note = Code::default();
    note.when(
        has_policies.as_str(),
        Code::of(["witnesses := 'The rows are not shown, because of row-level security.';"]),
    );
    note.line(format!("broken := broken || {name};"));
    note.line(format!(
        "messages := messages || text {};",
        string(&printable(&message))
    ));
    note.line("details := details || NULLIF(witnesses, '');");
    let mut code = Code::default();
    code.when(
        &format!("witnesses IS NOT NULL AND array_position(broken, {name}) IS NULL"),
        note,
    );
    code
}

/// Names every broken constraint in the message. The error's own field has room for the first.
pub(super) fn raise() -> Code {
    Code::of([
        "RAISE check_violation USING CONSTRAINT = broken[1], MESSAGE = array_to_string(messages, '; '),",
        "  DETAIL = array_to_string(details, E'\\n');",
    ])
}

/// No rule has a verdict on a NaN or an infinite date.
pub(super) fn raise_malformed(relation: &Relation, id: ColumnId, cell: &Stored) -> Code {
    let column = relation.column(id);
    let message = printable(&format!(
        "{}.{} must be a finite {} in Tenet's range, not ",
        relation.name, column.name, column.ty
    ));
    Code::of([format!(
        "RAISE data_exception USING MESSAGE = {} || {};",
        string(&message),
        cell.sql
    )])
}
