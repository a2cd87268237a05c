//! The `steps` of a transaction: statements in the sites' own SQL.

use tenet_coordinator::{Parameter, Step};
use tenet_runtime::Plan;
use tenet_runtime::plan::SiteId;

use super::{Scanner, repeated};
use crate::wording::unknown;

/// Reads a list of steps.
pub fn read_steps(scanner: &mut Scanner<'_>, plan: &Plan) -> Result<Vec<Step>, String> {
    numbered_steps(scanner, |scanner| read_step(scanner, plan))
}

/// Reads a list of steps of any kind, and says in which of them a fault is.
pub(super) fn numbered_steps<T>(
    scanner: &mut Scanner<'_>,
    read: impl Fn(&mut Scanner<'_>) -> Result<T, String>,
) -> Result<Vec<T>, String> {
    let mut steps = Vec::new();
    scanner.list("a list of steps", |scanner| {
        let step = read(scanner);
        steps.push(step.map_err(|cause| format!("step {}: {cause}", steps.len() + 1))?);
        Ok(())
    })?;
    Ok(steps)
}

/// Reads one step. It may leave out `site` if the spec has only one.
pub fn read_step(scanner: &mut Scanner<'_>, plan: &Plan) -> Result<Step, String> {
    const FIELDS: [&str; 3] = ["site", "sql", "params"];

    let (mut site, mut sql, mut parameters) = (None, None, None);
    scanner.object("an object", |scanner, field| {
        match field {
            "site" if site.is_none() => site = Some(read_site(scanner, plan)?),
            "sql" if sql.is_none() => sql = Some(scanner.string("a statement in quotes")?),
            "params" if parameters.is_none() => parameters = Some(read_parameters(scanner)?),
            _ if FIELDS.contains(&field) => return Err(repeated(field)),
            _ => return Err(unknown("field", field, FIELDS)),
        }
        Ok(())
    })?;
    let site = site.or((plan.sites.len() == 1).then_some(SiteId(0)));
    Ok(Step::new(
        site.ok_or("`site` is missing")?,
        sql.ok_or("`sql` is missing")?,
        parameters.unwrap_or_default(),
    ))
}

/// Reads the name of a site.
pub fn read_site(scanner: &mut Scanner<'_>, plan: &Plan) -> Result<SiteId, String> {
    let name = scanner.string("a site's name in quotes")?;
    let names = plan.sites.iter().map(|site| &**site);
    let position = names.clone().position(|site| site == name);
    position
        .map(SiteId::from)
        .ok_or_else(|| unknown("site", &name, names))
}

/// Reads the values of `$1`, `$2`, … A list or an object goes as its text, for a column of JSON.
pub fn read_parameters(scanner: &mut Scanner<'_>) -> Result<Vec<Parameter>, String> {
    let mut parameters = Vec::new();
    scanner.list("a list of parameters", |scanner| {
        parameters.push(match scanner.peek() {
            Some(b'"') => Parameter::Text(scanner.string("a string")?.into_owned()),
            Some(b'[' | b'{') => Parameter::Text(scanner.raw()?.to_owned()),
            _ => match scanner.raw()? {
                "null" => Parameter::Null,
                "true" => Parameter::Bool(true),
                "false" => Parameter::Bool(false),
                number => Parameter::Number(number.to_owned()),
            },
        });
        Ok(())
    })?;
    Ok(parameters)
}
