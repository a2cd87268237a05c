//! The broken rules, with their rows.

use std::path::Path;

use maud::{Markup, html};
use tenet_runtime::plan::Constraint;
use tenet_runtime::{Plan, Value, Violation, Witness};

use super::{Text, lines, page};
use crate::report::{Findings, Standing};
use crate::wording::{abridged, counted};

pub fn render(spec: &Path, plan: &Plan, findings: &Findings<'_>) -> Markup {
    let standings = findings.standings(plan);
    let (rules, rows) = (
        counted(findings.judged, "rule"),
        counted(findings.rows, "row"),
    );
    let content = html! {
        @match findings.violations.len() {
            0 => p.banner.good { "Checked " (rules) " on " (rows) ": none is broken." },
            broken => p.banner.bad { "Checked " (rules) " on " (rows) ": " (broken) " broken." },
        }
        @if !findings.one_cut {
            p.banner.warn {
                "No consistent cut: the sites changed as they were read, or a transaction is in doubt, "
                "which could mislead about " (Text(&findings.across_sites.join(", "))) "."
            }
        }
        @for (position, (rule, standing)) in standings.iter().enumerate() {
            @if let Standing::Broken(violation) = standing { (broken(position, rule, violation)) }
        }
        h2 { "All rules" }
        div.wide { table {
            thead { tr { th { "rule" } th { "state" } th { "says" } } }
            tbody { @for (position, (rule, standing)) in standings.iter().enumerate() { tr {
                th scope="row" { code { (Text(&rule.name)) } }
                @match standing {
                    Standing::Kept => td.good { "kept" },
                    Standing::Unchecked => td.warn { "not checked: it judges transactions" },
                    Standing::Broken(violation) => td.bad {
                        a.bad href={ "#rule-" (position) } { (counted(violation.count, "violation")) }
                    },
                }
                td { @match &rule.message {
                    Some(message) => (Text(message)),
                    None => code { (lines(&rule.formula)) },
                } }
            } } }
        } }
    };
    page("Audit of", spec, content)
}

fn broken(position: usize, rule: &Constraint, violation: &Violation) -> Markup {
    let shown = violation.witnesses.len() as u64;
    let telling = |it: &&[Witness]| !(it[0].rows.is_empty() && it[0].values.is_empty());
    html! {
        section id={ "rule-" (position) } {
            h3 { code { (Text(&rule.name)) } " " span.tag.bad { (counted(violation.count, "violation")) } }
            @if let Some(message) = &rule.message { p { (Text(message)) } }
            pre { (lines(&rule.formula)) }
            @for alike in violation.witnesses.chunk_by(have_one_shape).filter(telling) { (table(alike)) }
            @if (1..violation.count).contains(&shown) {
                p.faint { "And " (violation.count - shown) " more, which a greater " code { "--limit" } " shows." }
            }
        }
    }
}

/// The parts of one rule may bind different variables.
fn have_one_shape(a: &Witness, b: &Witness) -> bool {
    let variables = |it: &Witness| Vec::from_iter(it.rows.iter().map(|row| row.variable.clone()));
    let labels = |it: &Witness| Vec::from_iter(it.values.iter().map(|(label, _)| label.clone()));
    variables(a) == variables(b) && labels(a) == labels(b)
}

fn table(witnesses: &[Witness]) -> Markup {
    let first = &witnesses[0];
    html! {
        div.wide { table {
            thead {
                tr {
                    @for row in &first.rows {
                        th colspan=(row.cells.len()) { code { (Text(&row.variable)) " in " (Text(&row.relation)) } }
                    }
                    @for (label, _) in &first.values { th rowspan="2" { code { (Text(label)) } } }
                }
                tr { @for (column, _) in first.rows.iter().flat_map(|row| &row.cells) { th { (Text(column)) } } }
            }
            tbody { @for witness in witnesses { tr {
                @for (_, value) in witness.rows.iter().flat_map(|row| &row.cells).chain(&witness.values) {
                    (cell(value))
                }
            } } }
        } }
    }
}

fn cell(value: &Value<'_>) -> Markup {
    html! {
        @match value {
            Value::Null => td.faint { i { "null" } },
            Value::Text(text) => td.value { (Text(&abridged(text))) },
            other => td.plain.number[other.ty().is_some_and(|ty| ty.is_number())] { (other) },
        }
    }
}
