//! A saga: a transaction with a `type`, whose steps have theirs and an `undo`.

use std::borrow::Cow;

use tenet_coordinator::{Parameter, Saga, SagaStep, Step};
use tenet_runtime::Plan;
use tenet_runtime::plan::SiteId;

use super::steps::{read_parameters, read_site};
use super::{Id, Scanner, repeated};
use crate::wording::unknown;

/// Whether a request names a transaction type, and its id. Faults are left to whoever reads it in full.
pub fn glance(text: &str) -> (bool, Id<'_>) {
    let (mut has_type, mut id) = (false, Id::Absent);
    let _ = Scanner::new(text).object("", |scanner, field| {
        has_type |= field == "type";
        let value = scanner.raw()?;
        if field == "id" {
            id = Id::read(&mut Scanner::new(value)).unwrap_or(id);
        }
        Ok(())
    });
    (has_type, id)
}

pub fn read_saga(text: &str, plan: &Plan) -> Result<Saga, String> {
    const FIELDS: [&str; 3] = ["id", "type", "steps"];

    let (mut id, mut kind, mut steps) = (None, None, None);
    let mut scanner = Scanner::new(text);
    scanner.object("a JSON object", |scanner, field| {
        match field {
            "id" if id.is_none() => id = Some(Id::read(scanner)?),
            "type" if kind.is_none() => kind = Some(scanner.string("a type's name in quotes")?),
            "steps" if steps.is_none() => {
                steps = Some(super::steps::numbered_steps(scanner, |it| {
                    read_step(it, plan)
                })?)
            }
            _ if FIELDS.contains(&field) => return Err(repeated(field)),
            _ => return Err(unknown("field", field, FIELDS)),
        }
        Ok(())
    })?;
    scanner.end()?;
    Ok(Saga::new(
        id.and_then(Id::text).as_deref(),
        &kind.ok_or("`type` is missing")?,
        steps.ok_or("`steps` is missing")?,
    ))
}

fn read_step(scanner: &mut Scanner<'_>, plan: &Plan) -> Result<SagaStep, String> {
    const FIELDS: [&str; 6] = ["site", "step", "sql", "params", "rows", "undo"];

    let (mut site, mut kind, mut sql) = (None, None, None);
    let (mut parameters, mut rows, mut undo) = (None, None, None);
    scanner.object("an object", |scanner, field| {
        match field {
            "site" if site.is_none() => site = Some(read_site(scanner, plan)?),
            "step" if kind.is_none() => kind = Some(scanner.string("a step's type in quotes")?),
            "sql" if sql.is_none() => sql = Some(scanner.string("a statement in quotes")?),
            "params" if parameters.is_none() => parameters = Some(read_parameters(scanner)?),
            "rows" if rows.is_none() => rows = Some(read_rows(scanner)?),
            "undo" if undo.is_none() => {
                undo = Some(read_undo(scanner).map_err(|cause| format!("`undo`: {cause}"))?);
            }
            _ if FIELDS.contains(&field) => return Err(repeated(field)),
            _ => return Err(unknown("field", field, FIELDS)),
        }
        Ok(())
    })?;
    let site = site.or((plan.sites.len() == 1).then_some(SiteId(0)));
    let statement = Step::new(
        site.ok_or("`site` is missing")?,
        sql.ok_or("`sql` is missing")?,
        parameters.unwrap_or_default(),
    );
    let mut step = SagaStep::new(&kind.ok_or("`step`, its type, is missing")?, statement);
    if let Some((sql, parameters, rows)) = undo.flatten() {
        let undone = step.undone_by(&sql, parameters);
        step = rows
            .into_iter()
            .fold(undone, SagaStep::expecting_undone_rows);
    }
    Ok(rows.into_iter().fold(step, SagaStep::expecting_rows))
}

fn read_rows(scanner: &mut Scanner<'_>) -> Result<u64, String> {
    let count = scanner.raw()?.parse();
    Ok(count.map_err(|_| "`rows` must be a whole number, 0 or more")?)
}

type Undo<'a> = (Cow<'a, str>, Option<Vec<Parameter>>, Option<u64>);

/// Reads a statement, an object with its own `params` and `rows`, or null.
fn read_undo<'a>(scanner: &mut Scanner<'a>) -> Result<Option<Undo<'a>>, String> {
    const FIELDS: [&str; 3] = ["sql", "params", "rows"];

    match scanner.peek() {
        Some(b'"') => return Ok(Some((scanner.string("a statement")?, None, None))),
        Some(b'n') => return scanner.raw().map(|_| None),
        _ => {}
    }
    let (mut sql, mut parameters, mut rows) = (None, None, None);
    scanner.object("a statement in quotes, or an object", |scanner, field| {
        match field {
            "sql" if sql.is_none() => sql = Some(scanner.string("a statement in quotes")?),
            "params" if parameters.is_none() => parameters = Some(read_parameters(scanner)?),
            "rows" if rows.is_none() => rows = Some(read_rows(scanner)?),
            _ if FIELDS.contains(&field) => return Err(repeated(field)),
            _ => return Err(unknown("field", field, FIELDS)),
        }
        Ok(())
    })?;
    Ok(Some((sql.ok_or("`sql` is missing")?, parameters, rows)))
}
