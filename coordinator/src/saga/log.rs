//! The undos that are owed, each an entry at its own site.

use serde_json::{Value, json};
use tenet_runtime::Plan;
use tenet_runtime::plan::SiteId;

use crate::{Coordinator, Error, Isolation, Parameter, Refusal, Step};

const VERSION: u64 = 1;
pub(crate) const PREFIX: &str = "saga.";

/// What every entry of a saga says about it.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Header {
    /// Tells this attempt from every other.
    pub name: String,
    pub id: Option<String>,
    pub kind: String,
    pub steps: Vec<tenet_schedule::Step>,
}

/// The undo of a step that has committed.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Undo {
    /// Greater for a step that ran later.
    pub order: u64,
    pub statement: Step,
    /// How many rows it must match.
    pub rows: Option<u64>,
}

impl Header {
    /// The name of its entry at each site.
    pub fn entry(&self) -> String {
        format!("{PREFIX}{}", self.name)
    }

    pub fn encode(&self, plan: &Plan, undo: &Undo) -> String {
        let steps = self.steps.iter();
        let steps = steps.map(|step| json!([plan.sites[step.site.index()], &*step.kind]));
        let entry = json!({
            "version": VERSION,
            "id": self.id,
            "type": self.kind,
            "steps": Vec::from_iter(steps),
            "order": undo.order,
            "sql": undo.statement.sql,
            "params": encode_parameters(&undo.statement.parameters),
            "rows": undo.rows,
        });
        entry.to_string()
    }
}

/// Every entry of every site.
pub(super) fn read(coordinator: &Coordinator) -> Result<Vec<(Header, Undo)>, Error> {
    let unreachable = |refusal: Refusal| Error::Database(refusal.to_string());
    let (plan, mut log) = (coordinator.plan(), Vec::new());
    let mut reader = (coordinator.begin(None, Isolation::ReadCommitted)).map_err(unreachable)?;
    for site in coordinator.cluster().site_ids() {
        for (name, value) in reader.entries(site, PREFIX).map_err(unreachable)? {
            log.push(decode(plan, site, &name, &value).map_err(|cause| {
                let (name, site) = (name.escape_debug(), plan.sites[site.index()].escape_debug());
                Error::Database(format!("the entry `{name}` of site `{site}` {cause}"))
            })?);
        }
    }
    Ok(log)
}

fn decode(plan: &Plan, site: SiteId, name: &str, text: &str) -> Result<(Header, Undo), String> {
    let entry: Value = serde_json::from_str(text).unwrap_or_default();
    if let Some(version) = entry["version"].as_u64().filter(|it| *it != VERSION) {
        return Err(format!(
            "has version {version}, and this release reads {VERSION}; recover with the release that wrote it"
        ));
    }
    // A site that the spec has lost since can be in no cycle.
    let step = |pair: &Value| {
        let site = plan.sites.iter().position(|it| pair[0] == **it)?.into();
        let kind = pair[1].as_str()?.into();
        Some(tenet_schedule::Step { site, kind })
    };
    let decoded = || {
        let header = Header {
            name: name.strip_prefix(PREFIX)?.to_owned(),
            id: entry["id"].as_str().map(str::to_owned),
            kind: entry["type"].as_str()?.to_owned(),
            steps: entry["steps"].as_array()?.iter().filter_map(step).collect(),
        };
        let parameters = entry["params"].as_array()?.iter().map(decode_parameter);
        let statement = Step::new(
            site,
            entry["sql"].as_str()?,
            parameters.collect::<Option<_>>()?,
        );
        let (order, rows) = (entry["order"].as_u64()?, entry["rows"].as_u64());
        Some((
            header,
            Undo {
                order,
                statement,
                rows,
            },
        ))
    };
    decoded().ok_or_else(|| "is damaged".to_owned())
}

/// A number is kept as it was written, inside an object.
pub(super) fn encode_parameters(parameters: &[Parameter]) -> Value {
    let encode = |parameter: &Parameter| match parameter {
        Parameter::Null => Value::Null,
        Parameter::Bool(truth) => json!(truth),
        Parameter::Number(digits) => json!({"number": digits}),
        Parameter::Text(text) => json!(text),
    };
    parameters.iter().map(encode).collect()
}

fn decode_parameter(value: &Value) -> Option<Parameter> {
    Some(match value {
        Value::Null => Parameter::Null,
        Value::Bool(truth) => Parameter::Bool(*truth),
        Value::String(text) => Parameter::Text(text.clone()),
        _ => Parameter::Number(value["number"].as_str()?.to_owned()),
    })
}
