//! Checks in words.
//!
//! A check passes when its query finds nothing, so it is told as the negated query: a disjunction of
//! ways to pass. Böttcher's `delete from r1` becomes "not in r3, or still in r1, or in r2".

use indexmap::IndexSet;
use tenet_runtime::Plan;
use tenet_runtime::plan::{
    Audit, ColumnId, Comparison, Constraint, Expr, Operator, Reduction, Relation, RelationId,
    Scope, Step, Version, Write,
};

use super::chain::{Change, Link};
use crate::print::{Printer, name};

/// `insert into r`
pub(crate) fn write(plan: &Plan, (relation, write): Change) -> String {
    let verb = match write {
        Write::Insert => "insert into",
        Write::Delete => "delete from",
    };
    format!("{verb} {}", name(&plan.relation(relation).name))
}

/// `a, b`
pub(crate) fn columns(relation: &Relation, ids: &[ColumnId]) -> String {
    let names: Vec<_> = ids
        .iter()
        .map(|&id| name(&relation.column(id).name))
        .collect();
    names.join(", ")
}

/// `a, b or c`
pub(super) fn enumeration(all: impl IntoIterator<Item = impl ToString>, word: &str) -> String {
    let all: Vec<String> = all.into_iter().map(|each| each.to_string()).collect();
    match all.split_last() {
        Some((last, others @ [_, ..])) => format!("{} {word} {last}", others.join(", ")),
        _ => all.concat(),
    }
}

/// What to call a changed row, so that it hides no variable of the user's.
pub(crate) fn row_name(scope: &Scope, write: Write) -> String {
    let mut name = String::from(if write == Write::Insert { "new" } else { "old" });
    while scope.variables.iter().any(|variable| variable.name == name) {
        name += "_row";
    }
    name
}

/// Why a safe write is safe.
pub(super) fn safety(constraint: &Constraint, (relation, write): Change) -> String {
    let scope = &constraint.scope;
    let uses = || {
        scope
            .variables
            .iter()
            .filter(|variable| variable.relation == relation)
    };
    let aggregate = scope.subqueries.iter().find_map(|subquery| {
        let mut variables = subquery.query.variables();
        variables.find(|id| scope.variables[id.index()].relation == relation)?;
        match &subquery.reduction {
            Reduction::Exists => None,
            Reduction::Count | Reduction::CountDistinctRows(_) => Some("count"),
            Reduction::Aggregate(aggregate) => Some(aggregate.function.name()),
        }
    });
    let only = |version| uses().all(|variable| variable.version == version);
    let reason = match (write, aggregate) {
        _ if constraint.denials.is_empty() => "the rule always holds",
        _ if matches!(constraint.audit, Audit::KeyValues(_)) => "fewer rows cannot repeat a key",
        _ if uses().next().is_none() => {
            "views are kept up to date, but can only change in the rule's favour"
        }
        (Write::Insert, _) if only(Version::Deleted) => "the rule judges deleted rows",
        (Write::Delete, _) if only(Version::Inserted) => "the rule judges inserted rows",
        (_, Some(function)) => return format!("it can only move the {function} the safe way"),
        (Write::Insert, None) => "a new row can only help to meet the rule",
        (Write::Delete, None) => "fewer rows leave the rule less to object to",
    };
    reason.to_owned()
}

/// Tells one link of a chain.
pub(super) struct Teller<'a> {
    plan: &'a Plan,
    link: Link<'a>,
    row: &'a str,
}

impl<'a> Teller<'a> {
    pub fn new(plan: &'a Plan, link: Link<'a>, row: &'a str) -> Self {
        Teller { plan, link, row }
    }

    /// The exact query: a formula that must not be false, or the rows that a view gains or loses.
    pub fn query(&self) -> String {
        let Link { check, rule, .. } = self.link;
        let mut printer = self.printer();
        let conditions: Vec<&Expr> = check.query.all_conditions().chain(&rule.recheck).collect();
        let binders = printer.binders(check.query.variables());
        if let Some((branch, _)) = self.link.derives {
            let (head, filter) = (printer.list(&branch.head), printer.filter(conditions));
            let word = if binders.is_empty() { "" } else { " for " };
            format!("{{ {head}{word}{binders}{filter} }}")
        } else if binders.is_empty() {
            printer.expression(&any_fails(conditions))
        } else if rule.recheck.is_empty() {
            format!("not exists {binders}: {}", printer.conjunction(conditions))
        } else {
            let filter = printer.filter(check.query.all_conditions().collect());
            format!(
                "forall {binders}{filter}: {}",
                printer.expression(&any_fails(&rule.recheck))
            )
        }
    }

    /// The check of a constraint, in few words.
    pub fn summary(&self, constraint: &Constraint) -> String {
        let Link { check, rule, .. } = self.link;
        if let Audit::KeyValues(id) = constraint.audit {
            let relation = self.plan.relation(id);
            return match relation.key.as_deref().unwrap_or_default() {
                [] => "there is no other row".to_owned(),
                key => format!("no other row has the same {}", columns(relation, key)),
            };
        }
        let of_step = match &*check.query.steps {
            [] => None,
            [step] => match self.key_match(step) {
                Some(place) => Some(format!("not in {place}")),
                None => return self.against_rows(),
            },
            _ => return self.against_rows(),
        };
        let (guards, others): (Vec<&Expr>, Vec<&Expr>) = check
            .query
            .conditions
            .iter()
            .partition(|e| !e.has_subquery());
        let ways = others
            .into_iter()
            .chain(&rule.recheck)
            .map(|e| self.way_to_pass(e));
        let ways = Vec::from_iter(of_step.into_iter().chain(ways).collect::<IndexSet<_>>());
        match (guards.is_empty(), ways.is_empty()) {
            (true, true) => "it always breaks the rule".to_owned(),
            (true, false) => ways.join(", or "),
            (false, true) => self.query(),
            (false, false) => {
                let guard = self.printer().conjunction(guards);
                format!("if {guard}, then {}", ways.join(", or "))
            }
        }
    }

    fn against_rows(&self) -> String {
        let printer = self.printer();
        let sources: IndexSet<String> = self
            .link
            .check
            .query
            .variables()
            .map(|id| printer.source(id))
            .collect();
        let sources = enumeration(sources, "and");
        match self.link.rule.recheck.is_empty() {
            true => format!("it clashes with no row of {sources}"),
            false => format!("the rule holds for the rows of {sources} that it can affect"),
        }
    }

    /// How a condition of a violation can fail.
    fn way_to_pass(&self, condition: &Expr) -> String {
        let way = negated(condition);
        let short = match &way {
            Expr::Apply(Operator::Not, inner) => {
                let found = inner.first().and_then(|e| self.membership(e));
                found.map(|(_, place)| format!("not in {place}"))
            }
            _ => self.membership(&way).map(|(relation, place)| {
                let still = self.link.cause == (relation, Write::Delete);
                format!("{}in {place}", if still { "still " } else { "" })
            }),
        };
        short.unwrap_or_else(|| self.printer().expression(&way))
    }

    /// Where an `exists` looks, if it is a simple key match.
    fn membership(&self, e: &Expr) -> Option<(RelationId, String)> {
        let Expr::Subquery(id) = e else { return None };
        let subquery = &self.link.scope.subqueries[id.index()];
        match (
            &subquery.reduction,
            &*subquery.query.conditions,
            &*subquery.query.steps,
        ) {
            (Reduction::Exists, [], [step]) => {
                Some((self.relation_of(step), self.key_match(step)?))
            }
            _ => None,
        }
    }

    /// The relation of a step that only equates columns with those of rows in hand, and filters its own.
    fn key_match(&self, step: &Step) -> Option<String> {
        let is_local = |e: &&Expr| {
            let mut local = !e.has_subquery();
            e.walk(&mut |e| local &= !matches!(e, Expr::Column(v, _) if *v != step.variable));
            local
        };
        let conditions = step.implied.iter().chain(&step.conditions);
        let (filters, joins): (Vec<&Expr>, Vec<&Expr>) = conditions.partition(is_local);
        let version = self.link.scope.variables[step.variable.index()].version;
        if joins.is_empty()
            || !joins.into_iter().all(equates_columns)
            || version != Version::Current
        {
            return None;
        }
        let mut printer = self.printer().renaming(step.variable, "");
        let relation = name(&self.plan.relation(self.relation_of(step)).name);
        Some(format!("{relation}{}", printer.filter(filters)))
    }

    fn relation_of(&self, step: &Step) -> RelationId {
        self.link.scope.variables[step.variable.index()].relation
    }

    fn printer(&self) -> Printer<'a> {
        Printer::new(&self.plan.relations, self.link.scope).renaming(self.link.check.row, self.row)
    }
}

fn any_fails<'e>(conditions: impl IntoIterator<Item = &'e Expr>) -> Expr {
    Expr::apply(Operator::Or, conditions.into_iter().map(negated))
}

fn negated(e: &Expr) -> Expr {
    match e {
        Expr::Apply(Operator::Not, inner) if inner.len() == 1 => inner[0].clone(),
        Expr::Apply(Operator::Compare(how), operands) => {
            Expr::Apply(Operator::Compare(how.negated()), operands.clone())
        }
        _ => Expr::apply(Operator::Not, [e.clone()]),
    }
}

fn equates_columns(e: &Expr) -> bool {
    matches!(e, Expr::Apply(Operator::Compare(Comparison::Equal), sides)
        if sides.iter().all(|side| matches!(side, Expr::Column(..))))
}
