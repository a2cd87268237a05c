//! Output for programs.

use std::io::{self, Write};
use std::sync::Arc;

use serde::{Serialize, Serializer};
use tenet_runtime::{Value, Violation, Witness};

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
        Some(Refusal::PlacedError(message)) => {
            out.write_all(br#"[],"message":"#)?;
            serde_json::to_writer(&mut *out, message)?;
        }
        Some(Refusal::Error(message)) => {
            out.write_all(br#"[],"message":"#)?;
            serde_json::to_writer(&mut *out, &format_args!("line {}: {message}", answer.line))?;
        }
    }
    out.write_all(b"}\n")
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
