//! Writes an event as the reader takes it.

use std::fmt;

use tenet_runtime::plan::RelationKind;
use tenet_runtime::{Plan, Value};

use crate::{Begin, Item, Op, Scope};

/// Displays an event as one JSON object, with no line break.
#[derive(Clone, Copy, Debug)]
pub struct EventJson<'a> {
    plan: &'a Plan,
    transaction: &'a str,
    item: &'a str,
    op: &'a Op,
}

/// Displays a value as JSON. A decimal is a string, which no reader rounds.
pub(crate) struct ValueJson<'a>(pub &'a Value<'a>);

struct Quoted<'a>(&'a str);

impl<'a> EventJson<'a> {
    /// An operation with the names of its transaction and, for a read or a write, of its item.
    pub fn new(plan: &'a Plan, transaction: &'a str, item: &'a str, op: &'a Op) -> EventJson<'a> {
        EventJson {
            plan,
            transaction,
            item,
            op,
        }
    }

    fn begin(&self, f: &mut fmt::Formatter<'_>, begin: &Begin) -> fmt::Result {
        if begin.scope == Scope::Local {
            f.write_str(r#","scope":"local""#)?;
        }
        if begin.isolated {
            f.write_str(r#","isolated":true"#)?;
        }
        if let Some(kind) = &begin.kind {
            write!(f, r#","type":{}"#, Quoted(kind))?;
        }
        for (number, step) in begin.steps.iter().enumerate() {
            let lead = if number == 0 { r#","steps":{"# } else { "," };
            let site = Quoted(&self.plan.sites[step.site.index()]);
            write!(f, "{lead}{site}:{}", Quoted(&step.kind))?;
        }
        f.write_str(if begin.steps.is_empty() { "" } else { "}" })
    }

    fn value(&self, f: &mut fmt::Formatter<'_>, item: Item, value: &Value<'_>) -> fmt::Result {
        let is_row = self.plan.relation(item.relation).kind == RelationKind::Table;
        match value {
            Value::Text(json) if is_row => f.write_str(json),
            _ => write!(f, "{}", ValueJson(value)),
        }
    }
}

impl fmt::Display for EventJson<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let transaction = Quoted(self.transaction);
        write!(f, r#"{{"tx":{transaction},"op":"{}""#, self.op.name())?;
        match self.op {
            Op::Begin(begin) => self.begin(f, begin)?,
            Op::Read(item, value) | Op::Write(item, value) => {
                write!(f, r#","item":{}"#, Quoted(self.item))?;
                if let Some(value) = value {
                    f.write_str(r#","value":"#)?;
                    self.value(f, *item, value)?;
                }
            }
            Op::Step(step) => {
                let site = Quoted(&self.plan.sites[step.site.index()]);
                write!(f, r#","site":{site},"step":{}"#, Quoted(&step.kind))?;
            }
            Op::Commit | Op::Abort => {}
        }
        f.write_str("}")
    }
}

impl fmt::Display for ValueJson<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Value::Null | Value::Int(_) | Value::Float(_) | Value::Bool(_) => self.0.fmt(f),
            other => Quoted(&other.to_string()).fmt(f),
        }
    }
}

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&serde_json::to_string(self.0).map_err(|_| fmt::Error)?)
    }
}
