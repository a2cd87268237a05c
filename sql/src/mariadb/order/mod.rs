//! Which rules are right to judge row by row.
//!
//! If each row is judged as it is written, no violation commits, but a lawful change may be refused halfway.
//! That is fair only if its writes can be put in an order in which each is lawful. Three things rule that out:
//!
//! - **An exact total.** A count or sum that must equal something leaves its rows no room to change one by one.
//! - **A cycle of needs.** If orders need lines and lines need orders, neither can come first. The cycle is
//!   open if a row can be written in a form that needs nothing yet and already serves others: a draft, a null.
//! - **A rule about the net change.** Lawful steps can add up to an unlawful change, unless the rule looks at
//!   each changed row alone.

mod demands;
mod limits;

use std::collections::BTreeSet;

use indexmap::IndexSet;
use tenet_runtime::plan::{
    Audit, Constraint, Denial, Expr, Operator, Reduction, RelationId, RelationKind, Scope, Version,
};

use crate::catalog::{ForeignKey, Table};
use crate::query::list;
use crate::{Target, Unsupported};
use demands::{Demands, Need, Rows};

/// What the rules and foreign keys of a site ask of the order of its writes.
pub(super) struct Order<'t> {
    target: &'t Target<'t>,
    parties: Vec<Party>,
    /// The positions of those that lie on cycles of needs.
    cycle: BTreeSet<usize>,
}

/// A denial or a foreign key, with the words that name it.
struct Party {
    label: String,
    demands: Demands,
}

impl<'t> Order<'t> {
    pub fn new(target: &'t Target<'t>) -> Self {
        let parties = parties(target);
        let cycle = cycle(&parties);
        Order {
            target,
            parties,
            cycle,
        }
    }

    /// Refuses a rule that some lawful change cannot keep row by row.
    pub fn require_lawful(&self, constraint: &Constraint) -> Result<(), Unsupported> {
        let (target, parties) = (self.target, &self.parties);
        let refuse = |why: String| Err(Unsupported(why));
        if constraint.audit == Audit::Transition {
            let mut denials = constraint.denials.iter();
            return match denials.all(|denial| is_stepwise(target, &constraint.scope, denial)) {
                true => Ok(()),
                false => refuse("it depends on the net change of a whole transaction".to_owned()),
            };
        }
        let own_label = label(constraint);
        let is_own = |party: &&Party| party.label == own_label;
        let name = |relation| &target.plan.relation(relation).name;
        let is_item = |relation| target.plan.relation(relation).kind == RelationKind::Item;
        for own in parties.iter().filter(is_own) {
            if let Some(relation) = own.demands.pinned {
                return refuse(format!(
                    "it ties the rows of `{}` to an exact result, so several must change together",
                    name(relation)
                ));
            }
            for limit in &own.demands.limits {
                let meets =
                    |party: &&Party| party.demands.limits.iter().any(|other| limit.meets(other));
                let relation = limit.relation.filter(|&relation| !is_item(relation));
                if let Some((relation, other)) = relation.zip(parties.iter().find(meets)) {
                    let with = match is_own(&other) {
                        true => String::new(),
                        false => format!("with {} ", other.label),
                    };
                    return refuse(format!(
                        "{with}it holds a total of `{}` from both sides, so several rows must change together",
                        name(relation)
                    ));
                }
            }
        }
        let cycle = self.cycle.iter().map(|&party| &parties[party]);
        let (own, others): (Vec<_>, Vec<_>) = cycle.partition(is_own);
        if own.is_empty() {
            return Ok(());
        }
        let others: IndexSet<_> = others.iter().map(|party| &party.label).collect();
        refuse(match others.is_empty() {
            true => "its rows require each other, so none can be written first".to_owned(),
            false => format!(
                "it and {} require each other's rows, so none can be written first",
                list(others)
            ),
        })
    }
}

fn label(constraint: &Constraint) -> String {
    format!("`{}`", constraint.name)
}

/// Whether a transition rule that every single write keeps is kept by their sum.
fn is_stepwise(target: &Target<'_>, scope: &Scope, denial: &Denial) -> bool {
    let [variable] = *denial.rule.variables else {
        return false;
    };
    let row = scope.variable(variable);
    // Whichever delete empties a relation sees that it has.
    let is_emptiness = |condition: &Expr| {
        let Expr::Apply(Operator::Not, operands) = condition else {
            return false;
        };
        let [Expr::Subquery(id)] = **operands else {
            return false;
        };
        let subquery = &scope.subqueries[id.index()];
        let mut read = subquery.query.variables().map(|id| scope.variable(id));
        subquery.reduction == Reduction::Exists
            && subquery.query.all_conditions().next().is_none()
            && read.all(|other| (other.relation, other.version) == (row.relation, Version::Current))
    };
    let only_row = denial.rule.body.all_conditions().count() == 1;
    target.plan.relation(row.relation).kind != RelationKind::View
        && match &*denial.rule.recheck {
            [] => true,
            [condition] => only_row && row.version == Version::Deleted && is_emptiness(condition),
            _ => false,
        }
}

fn parties(target: &Target<'_>) -> Vec<Party> {
    let mut parties = Vec::new();
    for (_, constraint) in target.constraints() {
        if constraint.audit != Audit::Transition {
            parties.extend(constraint.denials.iter().map(|denial| Party {
                label: label(constraint),
                demands: Demands::of(target.plan, &constraint.scope, &denial.rule),
            }));
        }
    }
    let stored = target.plan.stored_relations();
    let stored = stored.filter(|(_, relation)| relation.site == Some(target.site));
    let tables: Vec<_> = stored
        .filter_map(|(id, _)| Some((id, target.table(id)?)))
        .collect();
    for &(child, table) in &tables {
        for key in &table.foreign_keys {
            let parent = tables.iter().find(|(_, parent)| parent.name == key.parent);
            parties.extend(
                parent.and_then(|(parent, _)| native(target, (child, table), key, *parent)),
            );
        }
    }
    parties
}

/// A foreign key's demands, unless a null in a column that no rule reads escapes it.
fn native(
    target: &Target<'_>,
    (child, table): (RelationId, &Table),
    key: &ForeignKey,
    parent: RelationId,
) -> Option<Party> {
    let id = |relation, name: &String| super::tables::declared_column(target, relation, name);
    let nullable = key.columns.iter();
    let nullable = nullable.filter(|name| table.column(name).is_some_and(|real| real.nullable));
    let subject = Rows {
        relation: child,
        columns: nullable
            .map(|name| id(child, name))
            .collect::<Option<_>>()?,
    };
    let columns = key
        .parent_columns
        .iter()
        .filter_map(|name| id(parent, name));
    let need = Need {
        rows: Rows {
            relation: parent,
            columns: columns.collect(),
        },
        has_first_row: true,
    };
    Some(Party {
        label: format!("foreign key `{}`", key.name.as_deref().unwrap_or_default()),
        demands: Demands {
            subjects: vec![vec![subject]],
            needs: vec![need],
            ..Demands::default()
        },
    })
}

/// The parties that lie on cycles of needs: what is left once those that start or end a chain are gone.
fn cycle(parties: &[Party]) -> BTreeSet<usize> {
    // A needed row is subject to a denial, unless a column that the need leaves free can exempt it.
    let summons = |from: usize, to: usize, subject: &[Rows]| {
        let needs = parties[from].demands.needs.iter();
        let mut needs = needs.filter(|need| from != to || !need.has_first_row);
        needs.any(|Need { rows, .. }| {
            let is_bound =
                |own: &Rows| own.relation == rows.relation && own.columns.is_subset(&rows.columns);
            subject.iter().any(is_bound)
        })
    };
    let subjects = |party: usize| parties[party].demands.subjects.iter();
    let needy = (0..parties.len()).filter(|&party| !parties[party].demands.needs.is_empty());
    let mut left: BTreeSet<usize> = needy.filter(|&party| subjects(party).len() > 0).collect();
    // For each party, who summons each of its subjects, and whom it summons.
    let mut summoners = vec![Vec::new(); parties.len()];
    let mut summoned = vec![Vec::new(); parties.len()];
    for &to in &left {
        for subject in subjects(to) {
            let all = Vec::from_iter(
                left.iter()
                    .copied()
                    .filter(|&from| summons(from, to, subject)),
            );
            all.iter().for_each(|&from| summoned[from].push(to));
            summoners[to].push(all);
        }
    }
    let mut doubtful = Vec::from_iter(left.iter().copied());
    while let Some(party) = doubtful.pop() {
        let has_one_left = |others: &Vec<usize>| others.iter().any(|other| left.contains(other));
        let stays = summoners[party].iter().all(has_one_left) && has_one_left(&summoned[party]);
        if !stays && left.remove(&party) {
            doubtful.extend(summoners[party].iter().flatten().chain(&summoned[party]));
        }
    }
    left
}
