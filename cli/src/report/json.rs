//! Output for programs.

use std::io::{self, Write};
use std::sync::Arc;

use serde::{Serialize, Serializer};
use tenet_coordinator::{Parameter, StuckSaga};
use tenet_runtime::plan::Relation;
use tenet_runtime::{Plan, Value, Violation, Witness};

use super::{Answer, Findings, Refusal};
use crate::json::Id;

/// Writes a value and ends the line.
pub fn line(out: &mut impl Write, value: &impl Serialize) -> io::Result<()> {
    serde_json::to_writer(&mut *out, value)?;
    out.write_all(b"\n")
}

/// Writes a line of `run`. Its frame is written directly, since most lines are nothing else.
pub fn answer(out: &mut impl Write, answer: &Answer<'_>) -> io::Result<()> {
    out.write_all(br#"{"id":"#)?;
    match answer.id {
        Id::Given(json) => out.write_all(json.as_bytes())?,
        Id::Line(number) => serde_json::to_writer(&mut *out, &number)?,
        Id::Absent => out.write_all(b"null")?,
    }
    out.write_all(br#","verdict":""#)?;
    out.write_all(answer.verdict().name().as_bytes())?;
    out.write_all(br#"","violations":"#)?;
    match &answer.refusal {
        None => out.write_all(b"[]")?,
        Some(Refusal::Violations(violations)) => {
            let entries = violations.iter().map(|violation| entry(violation, None));
            serde_json::to_writer(&mut *out, &List(entries))?;
        }
        Some(
            Refusal::PlacedError(message) | Refusal::Retry(message) | Refusal::Pending(message),
        ) => {
            out.write_all(br#"[],"message":"#)?;
            serde_json::to_writer(&mut *out, message)?;
        }
        Some(Refusal::Error(message)) => {
            out.write_all(br#"[],"message":"#)?;
            serde_json::to_writer(&mut *out, &format_args!("line {}: {message}", answer.line))?;
        }
    }
    match answer.accepted {
        Some(accepted) if accepted.repeated => out.write_all(br#","repeated":true"#)?,
        Some(accepted) if !accepted.answers.is_empty() => {
            out.write_all(br#","results":"#)?;
            serde_json::to_writer(&mut *out, &List(accepted.answers.iter().map(result)))?;
        }
        _ => {}
    }
    out.write_all(b"}\n")
}

/// What a step gave.
pub fn result(answer: &tenet_coordinator::Answer) -> impl Serialize {
    #[derive(Serialize)]
    struct Entry<'a, R> {
        count: u64,
        columns: &'a [String],
        rows: R,
    }

    Entry {
        count: answer.count,
        columns: &answer.columns,
        rows: List(answer.rows.iter().map(|row| List(row.iter().map(Returned)))),
    }
}

/// The sagas whose undo keeps failing.
pub fn stuck_sagas<'a>(plan: &'a Plan, sagas: &'a [StuckSaga]) -> impl Serialize + 'a {
    #[derive(Serialize)]
    struct Entry<'a, P> {
        saga: &'a str,
        id: Option<&'a str>,
        r#type: &'a str,
        site: &'a str,
        undo: &'a str,
        params: P,
        cause: &'a str,
    }

    List(sagas.iter().map(|saga| Entry {
        saga: &saga.name,
        id: saga.id.as_deref(),
        r#type: &saga.kind,
        site: &plan.sites[saga.undo.site.index()],
        undo: &saga.undo.sql,
        params: List(saga.undo.parameters.iter().map(Returned)),
        cause: &saga.cause,
    }))
}

/// A row, in the form that an insert gives it.
pub fn row<'a>(relation: &'a Relation, values: &'a [Value<'a>]) -> impl Serialize + 'a {
    struct Row<'a>(&'a Relation, &'a [Value<'a>]);

    impl Serialize for Row<'_> {
        fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            let names = self.0.columns.iter().map(|column| &*column.name);
            serializer.collect_map(names.zip(self.1.iter().map(Cell)))
        }
    }

    Row(relation, values)
}

/// Writes the result of `check`.
pub fn findings(out: &mut impl Write, findings: &Findings<'_>) -> io::Result<()> {
    #[derive(Serialize)]
    struct Report<'a, V> {
        violations: V,
        unchecked: &'a [&'a str],
        #[serde(skip_serializing_if = "<[String]>::is_empty")]
        across_sites: &'a [String],
        #[serde(skip_serializing_if = "Option::is_none")]
        consistent_cut: Option<bool>,
    }

    let report = Report {
        violations: counted(findings.violations),
        unchecked: &findings.unchecked,
        across_sites: findings.across_sites,
        consistent_cut: (!findings.across_sites.is_empty()).then_some(findings.one_cut),
    };
    line(out, &report)
}

/// The violations in a whole state.
pub fn counted(violations: &[Violation]) -> impl Serialize {
    List(violations.iter().map(|v| entry(v, Some(v.count))))
}

fn entry(violation: &Violation, count: Option<u64>) -> impl Serialize {
    #[derive(Serialize)]
    struct Entry<'a, W, V> {
        constraint: &'a str,
        message: Option<&'a str>,
        #[serde(skip_serializing_if = "Option::is_none")]
        count: Option<u64>,
        witnesses: W,
        #[serde(skip_serializing_if = "Option::is_none")]
        values: Option<V>,
    }

    let witnesses = violation.witnesses.iter();
    let has_values = witnesses.clone().any(|witness| !witness.values.is_empty());
    Entry {
        constraint: &violation.constraint,
        message: violation.message.as_deref(),
        count,
        witnesses: List(witnesses.clone().map(Rows)),
        values: has_values.then(|| List(witnesses.map(|witness| Named(&witness.values)))),
    }
}

struct List<I>(I);

impl<I: Iterator<Item: Serialize> + Clone> Serialize for List<I> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.clone())
    }
}

/// The rows of a witness, by variable.
struct Rows<'a>(&'a Witness);

impl Serialize for Rows<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let rows = self.0.rows.iter();
        serializer.collect_map(rows.map(|row| (&*row.variable, Named(&row.cells))))
    }
}

struct Named<'a>(&'a [(Arc<str>, Value<'static>)]);

impl Serialize for Named<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(name, value)| (&**name, Cell(value))))
    }
}

/// A value from a site's own SQL. A number is a string unless a JSON number keeps every digit of it.
struct Returned<'a>(&'a Parameter);

impl Serialize for Returned<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            Parameter::Bool(x) => serializer.serialize_bool(*x),
            Parameter::Text(text) => serializer.serialize_str(text),
            Parameter::Number(text) => match text.parse::<serde_json::Number>() {
                Ok(number) if number.to_string() == *text => number.serialize(serializer),
                _ => serializer.serialize_str(text),
            },
            _ => serializer.serialize_none(),
        }
    }
}

/// A value in the form that a change stream gives it.
struct Cell<'a>(&'a Value<'a>);

impl Serialize for Cell<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            Value::Null => serializer.serialize_none(),
            Value::Int(x) => serializer.serialize_i64(*x),
            Value::Float(x) => serializer.serialize_f64(*x),
            Value::Bool(x) => serializer.serialize_bool(*x),
            other => serializer.collect_str(other),
        }
    }
}
