//! The polarity table as a grid, and a map of sites, relations and closures.

use std::collections::BTreeSet;
use std::path::Path;

use maud::{Markup, html};
use tenet_compiler::Explanation;
use tenet_runtime::Plan;
use tenet_runtime::plan::{Constraint, Polarity, RelationId, Write};

use super::{Text, lines, page};
use crate::report::guarantees::Guarantees;

/// A grid of every rule against every relation would be mostly empty, and could have millions of cells.
const RULES_A_GRID: usize = 8;

struct Report<'a> {
    plan: &'a Plan,
    explanation: &'a Explanation,
    /// The rules that are explained, with their positions in the plan.
    rules: Vec<(usize, &'a Constraint)>,
}

/// The page for one rule, or for all.
pub fn render(
    spec: &Path,
    plan: &Plan,
    only: Option<&str>,
    explanation: &Explanation,
    guarantees: &Guarantees<'_>,
) -> Markup {
    let rules = plan.constraints.iter().enumerate();
    let report = Report {
        plan,
        explanation,
        rules: (rules.filter(|(_, rule)| only.is_none_or(|name| rule.name == name))).collect(),
    };
    let interleavings = explanation.interleavings();
    let content = html! {
        @if !report.rules.is_empty() {
            h2 { "Which writes can break which rule" }
            p.faint { "A safe write takes no lock and runs no check. Open a cell for its reason, query and lock." }
            @for rules in report.rules.chunks(RULES_A_GRID) { (report.grid(rules)) }
        }
        h2 { "Sites, relations and closures" }
        p.faint {
            "Each band is a view closure: the data that rules tie together. A tinted band spans sites, "
            "and a heavy outline marks global data."
        }
        (report.map())
        @if !report.rules.is_empty() { h2 { "Rules" } }
        @for ((position, rule), (_, answers)) in report.rules.iter().zip(guarantees.described()) {
            section id={ "rule-" (position) } {
                h3 { code { (Text(&rule.name)) } }
                @if let Some(message) = &rule.message { p { (Text(message)) } }
                pre { (lines(&rule.formula)) }
                dl { @for (database, guarantee) in answers { dt { (database) } dd { (Text(&guarantee)) } } }
            }
        }
        @if !interleavings.is_empty() {
            h2 { "Forbidden interleavings" }
            pre { (lines(&interleavings)) }
        }
    };
    page("The rules of", spec, content)
}

impl Report<'_> {
    fn grid(&self, rules: &[(usize, &Constraint)]) -> Markup {
        let cells = rules.iter().flat_map(|(_, rule)| &rule.polarity);
        let relations: BTreeSet<RelationId> = cells.map(|cell| cell.relation).collect();
        let writes = [
            ("insert", Some(Write::Insert)),
            ("delete", Some(Write::Delete)),
            ("update", None),
        ];
        html! {
            div.wide { table.grid {
                thead { tr {
                    th colspan="2" { "write" }
                    @for rule in rules { th scope="col" { (link(rule)) } }
                } }
                @for relation in relations { tbody {
                    @for (name, write) in writes { tr {
                        @if write == Some(Write::Insert) {
                            th rowspan="3" scope="rowgroup" { code { (Text(&self.plan.relation(relation).name)) } }
                        }
                        th.write scope="row" { (name) }
                        @for (_, rule) in rules {
                            @match rule.polarity.iter().find(|cell| cell.relation == relation) {
                                Some(cell) => (self.cell(rule, cell, write)),
                                None => td.faint title="The rule does not read it" { "·" },
                            }
                        }
                    } }
                } }
            } }
        }
    }

    /// With no write, the cell for updates.
    fn cell(&self, rule: &Constraint, cell: &Polarity, write: Option<Write>) -> Markup {
        let is_checked = match write {
            Some(Write::Insert) => cell.insert,
            Some(Write::Delete) => cell.delete,
            None => !cell.columns.is_empty(),
        };
        let relation = &self.plan.relation(cell.relation).name;
        html! {
            td.warn[is_checked].good[!is_checked] { details {
                summary { @if is_checked { "check" } @else { "safe" } }
                dl { @for (label, text) in self.explanation.notes(&rule.name, relation, write) {
                    dt { (label) }
                    dd { @if label == "query" { code { (Text(&text)) } } @else { (Text(&text)) } }
                } }
            } }
        }
    }

    fn map(&self) -> Markup {
        let plan = self.plan;
        let mut closure_of = vec![0; plan.relations.len()];
        for (position, closure) in plan.closures.iter().enumerate() {
            closure
                .iter()
                .for_each(|id| closure_of[id.index()] = position);
        }
        let mut ties = vec![Vec::new(); plan.closures.len()];
        for rule in &self.rules {
            if let [first, _, ..] = &*rule.1.polarity {
                ties[closure_of[first.relation.index()]].push(rule);
            }
        }
        html! {
            div.wide { table.map {
                thead { tr {
                    @for site in &plan.sites { th scope="col" { "site " code { (Text(site)) } } }
                    th.faint scope="col" { "tied by" }
                } }
                tbody { @for (closure, ties) in plan.closures.iter().zip(ties) {
                    @let members = Vec::from_iter(closure.iter().map(|id| plan.relation(*id)));
                    tr.spans[members.windows(2).any(|pair| pair[0].site != pair[1].site)] {
                        @for site in 0..plan.sites.len() { td {
                            @for relation in members.iter().filter(|it| it.site == Some(site.into())) {
                                code.chip.global[relation.global] { (Text(&relation.name)) }
                            }
                        } }
                        td { @for rule in ties { (link(rule)) " " } }
                    }
                } }
            } }
        }
    }
}

fn link((position, rule): &(usize, &Constraint)) -> Markup {
    html! { a href={ "#rule-" (position) } { code { (Text(&rule.name)) } } }
}
