//! A plan as stratified Datalog. Variables range over whole rows, which keeps wide relations readable.

use std::collections::BTreeSet;

use tenet_runtime::Plan;
use tenet_runtime::plan::{
    Check, Constraint, Expr, Query, Relation, RelationKind, Rule, Scope, Stratum, SubqueryId,
    VariableId, Version, Write,
};

use crate::explain::{access, words};
use crate::print::escaped;
use crate::print::{Printer, name};

const LEGEND: &str = "\
% r(x) binds x to a row of r; +r and -r are the rows that a transaction adds and removes.
% A constraint holds while its `violated` rules derive nothing. A rule with a + head is a check: it
% derives what is new from one changed row. A numbered predicate is called with its arguments bound.
";

const LINE_WIDTH: usize = 100;

/// The views, denial rules, checks and indexes of a plan, as Datalog for people to read.
pub fn datalog(plan: &Plan) -> String {
    let mut parts = vec![LEGEND.to_owned()];
    parts.push(plan.relations.iter().map(declaration).collect());
    parts.extend(
        plan.strata
            .iter()
            .enumerate()
            .map(|(n, each)| stratum(plan, n + 1, each)),
    );
    parts.extend(plan.constraints.iter().map(|each| constraint(plan, each)));
    let indexes = plan
        .indexes
        .iter()
        .map(|index| access::describe_index(plan, index));
    parts.push(indexes.map(|index| format!(".index {index}\n")).collect());
    parts.retain(|part| !part.is_empty());
    parts.join("\n")
}

fn declaration(relation: &Relation) -> String {
    let kind = match relation.kind {
        RelationKind::Table => "relation",
        RelationKind::Item => "item",
        RelationKind::View => "view",
    };
    let columns = relation.columns.iter().map(|column| {
        let mark = if column.nullable { "?" } else { "" };
        format!("{}: {}{mark}", name(&column.name), column.ty)
    });
    format!(
        ".{kind} {}({})\n",
        name(&relation.name),
        Vec::from_iter(columns).join(", ")
    )
}

fn stratum(plan: &Plan, number: usize, stratum: &Stratum) -> String {
    let recursive = if stratum.recursive { ", recursive" } else { "" };
    let mut text = format!("% stratum {number}{recursive}\n");
    let mut numbered = 0;
    for branch in &stratum.branches {
        let view = &plan.relation(branch.view).name;
        let roots = expressions(&branch.rule).chain(&branch.head);
        let writer = Writer::new(plan, &branch.scope, view, roots, &mut numbered);
        text += &writer.predicates();
        text += &writer.rule(&branch.rule, |printer| {
            format!("{}({})", name(view), printer.list(&branch.head))
        });
    }
    text
}

fn constraint(plan: &Plan, constraint: &Constraint) -> String {
    let title = escaped(&constraint.name);
    let mut text = format!("% {title}: {}\n", escaped(&constraint.formula));
    let rules = || constraint.denials.iter().map(|denial| &denial.rule);
    let roots = rules().flat_map(expressions);
    let writer = Writer::new(plan, &constraint.scope, &constraint.name, roots, &mut 0);
    text += &writer.predicates();
    for rule in rules() {
        text += &writer.rule(rule, |printer| {
            format!(
                "violated {title}{}",
                arguments(printer, rule.variables.iter().copied())
            )
        });
    }
    text
}

fn expressions(rule: &Rule) -> impl Iterator<Item = &Expr> {
    let queries = [&rule.body]
        .into_iter()
        .chain(rule.checks.iter().map(|check| &check.query));
    queries.flat_map(Query::all_conditions).chain(&rule.recheck)
}

fn arguments(printer: &Printer, variables: impl Iterator<Item = VariableId>) -> String {
    format!(
        "({})",
        Vec::from_iter(variables.map(|id| printer.variable(id))).join(", ")
    )
}

/// Writes the rules of one scope.
struct Writer<'a> {
    plan: &'a Plan,
    scope: &'a Scope,
    /// The name of each subquery that the rules use, and its free variables, innermost first.
    predicates: Vec<(SubqueryId, String, BTreeSet<VariableId>)>,
}

impl<'a> Writer<'a> {
    fn new(
        plan: &'a Plan,
        scope: &'a Scope,
        stem: &str,
        roots: impl Iterator<Item = &'a Expr>,
        numbered: &mut usize,
    ) -> Self {
        let mut used = scope.subqueries_of(roots);
        used.sort();
        let printer = Printer::new(&plan.relations, scope);
        let mut free = vec![BTreeSet::new(); scope.subqueries.len()];
        let mut predicates = Vec::new();
        for id in used {
            let subquery = &scope.subqueries[id.index()];
            let mut read = BTreeSet::new();
            for e in subquery.expressions() {
                e.walk(&mut |e| match e {
                    Expr::Column(variable, _) => read.extend([*variable]),
                    Expr::Subquery(inner) => read.extend(&free[inner.index()]),
                    Expr::Literal(_) | Expr::Apply(..) => {}
                });
            }
            read.retain(|&variable| subquery.query.variables().all(|bound| bound != variable));
            if printer.item(subquery).is_none() {
                *numbered += 1;
                predicates.push((id, format!("{}#{numbered}", escaped(stem)), read.clone()));
            }
            free[id.index()] = read;
        }
        Writer {
            plan,
            scope,
            predicates,
        }
    }

    /// How each subquery is called, at its position.
    fn calls(&self, printer: &Printer) -> Vec<String> {
        let mut calls = vec![String::new(); self.scope.subqueries.len()];
        for (id, predicate, free) in &self.predicates {
            calls[id.index()] = predicate.clone() + &arguments(printer, free.iter().copied());
        }
        calls
    }

    fn printer(&self) -> Printer<'a> {
        Printer::new(&self.plan.relations, self.scope)
    }

    fn predicates(&self) -> String {
        let calls = self.calls(&self.printer());
        let mut printer = self.printer().with_references(&calls);
        let mut text = String::new();
        for (id, ..) in &self.predicates {
            let (call, subquery) = (&calls[id.index()], &self.scope.subqueries[id.index()]);
            let body = self.body(&mut printer, &subquery.query);
            text += &match printer.aggregate(subquery) {
                None => clause(&format!("{call} :-"), &body, "."),
                Some((function, value)) => {
                    clause(&format!("{call} = {function} {{ {value} :"), &body, " }.")
                }
            };
        }
        text
    }

    /// The rule, then its checks.
    fn rule(&self, rule: &Rule, head: impl Fn(&mut Printer) -> String) -> String {
        let calls = self.calls(&self.printer());
        let mut printer = self.printer().with_references(&calls);
        let body = self.body(&mut printer, &rule.body);
        let text = clause(&format!("{} :-", head(&mut printer)), &body, ".");
        let checks = rule
            .checks
            .iter()
            .map(|check| self.check(rule, check, &head));
        text + &checks.collect::<String>()
    }

    fn check(&self, rule: &Rule, check: &Check, head: impl Fn(&mut Printer) -> String) -> String {
        let row = words::row_name(self.scope, check.write);
        let printer = self.printer().renaming(check.row, &row);
        let calls = self.calls(&printer);
        let mut printer = printer.with_references(&calls);
        let version = match check.write {
            Write::Insert => Version::Inserted,
            Write::Delete => Version::Deleted,
        };
        let mut body = vec![self.atom(&printer, check.row, version)];
        body.extend(self.body(&mut printer, &check.query));
        body.extend(rule.recheck.iter().map(|e| printer.conjunct(e)));
        clause(&format!("+{} :-", head(&mut printer)), &body, ".")
    }

    /// The goals in the order of their evaluation.
    fn body(&self, printer: &mut Printer, query: &Query) -> Vec<String> {
        let mut goals: Vec<String> = query
            .conditions
            .iter()
            .map(|e| printer.conjunct(e))
            .collect();
        for step in &query.steps {
            let version = self.scope.variables[step.variable.index()].version;
            goals.push(self.atom(printer, step.variable, version));
            goals.extend(
                step.implied
                    .iter()
                    .chain(&step.conditions)
                    .map(|e| printer.conjunct(e)),
            );
        }
        goals
    }

    fn atom(&self, printer: &Printer, variable: VariableId, version: Version) -> String {
        let relation = self
            .plan
            .relation(self.scope.variables[variable.index()].relation);
        let atom = format!("{}({})", name(&relation.name), printer.variable(variable));
        match version {
            Version::Current => atom,
            Version::Inserted => format!("+{atom}"),
            Version::Deleted => format!("-{atom}"),
            Version::Either => format!("({atom} or -{atom})"),
        }
    }
}

/// A rule on one line if it fits, and otherwise with its goals filled in below its head.
fn clause(start: &str, goals: &[String], end: &str) -> String {
    let mut lines: Vec<String> = Vec::new();
    for goal in goals {
        match lines.last_mut() {
            Some(line) if line.len() + goal.len() + 8 <= LINE_WIDTH => {
                *line += &format!(", {goal}")
            }
            _ => lines.push(goal.clone()),
        }
    }
    match &lines[..] {
        [] => format!("{start} true{end}\n"),
        [line] if start.len() + line.len() + end.len() < LINE_WIDTH => {
            format!("{start} {line}{end}\n")
        }
        _ => format!("{start}\n    {}{end}\n", lines.join(",\n    ")),
    }
}
