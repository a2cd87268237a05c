//! Plans one constraint.

use indexmap::IndexSet;
use tenet_runtime::plan::{
    self, Audit, Denial, Expr, Operator, Reduction, Relation, Shown, Version,
};

use super::cost::Ending;
use super::denials::{Body, denials};
use super::exprs::{is_constant, not, subqueries};
use super::indexes::Indexes;
use super::locks::locks;
use super::occurrences::{Occurrence, occurrences};
use super::planner::Planner;
use super::reach::{self, Reads};
use super::scope::{Scope, Variables};
use super::symmetry::is_symmetric;
use super::views::Views;
use crate::{print, spec};

/// More values than this beside a witness would hide the ones that matter.
const MAX_SHOWN: usize = 8;

pub(super) fn plan(
    written: spec::Constraint,
    relations: &[Relation],
    views: &Views,
    indexes: &mut Indexes,
) -> plan::Constraint {
    let scope = Scope::new(written.scope, relations);
    let is_transition = scope
        .variables
        .iter()
        .any(|variable| variable.version != Version::Current);
    let named: Vec<_> = scope
        .variables
        .iter()
        .map(|variable| variable.relation)
        .collect();
    let violation = scope.conjuncts(&[not(written.formula)]);
    let bodies = violation
        .as_ref()
        .map(|violation| denials(&scope, violation))
        .unwrap_or_default();
    let occurrences: Vec<_> = bodies
        .iter()
        .map(|body| occurrences(&scope, body, &[]))
        .collect();
    let reads: Vec<Reads> = bodies
        .iter()
        .zip(&occurrences)
        .map(|(body, found)| Reads::new(&scope, body, &[], found))
        .collect();

    let mut planner = Planner::new(scope, indexes);
    let denials =
        bodies
            .iter()
            .zip(&occurrences)
            .zip(&reads)
            .map(|((body, occurrences), reads)| {
                let (locking, key, locks) = locks(reads, relations, views);
                let checked = checked(&planner.scope, body, occurrences);
                Denial {
                    rule: planner.rule(body, checked, Ending::StopsAtFirst),
                    locking,
                    key: key.into(),
                    locks: locks.into(),
                }
            });
    let denials = denials.collect();
    let (audit, pairs) = match violation.as_deref() {
        _ if is_transition => (Audit::Transition, None),
        Some([Expr::Subquery(id)]) if written.leading_forall => {
            let block = planner.scope.block(*id);
            let leading = Body {
                variables: block.variables.clone(),
                conditions: block.conditions.clone(),
            };
            (
                Audit::Bindings(planner.query_from_scratch(&leading)),
                planner.pairs(&leading),
            )
        }
        _ => (Audit::Once, None),
    };
    let shown = shown(&mut planner, &bodies);
    let scope = planner.finish();
    let label = |value: &Expr| print::expression(relations, &scope, value);
    plan::Constraint {
        name: written.name,
        message: written.message,
        formula: written.text.into(),
        denials,
        audit,
        pairs,
        shown: shown
            .into_iter()
            .map(|shown| Shown {
                label: label(&shown.value).into(),
                ..shown
            })
            .collect(),
        polarity: reach::polarity(named, &reads, relations, views).into(),
        scope,
    }
}

/// The occurrences that get a check. Every binding of a transition rule has a row of the net change, so
/// starting from those finds them all. Of a symmetric pair, one finds the mirror image of what the other would.
fn checked<'o>(scope: &Scope<'_>, body: &Body, occurrences: &'o [Occurrence]) -> &'o [Occurrence] {
    let is_change = |occurrence: &&Occurrence| {
        occurrence.path.is_empty()
            && scope.variable(occurrence.variable).version != Version::Current
    };
    match occurrences.iter().find(is_change) {
        Some(change) => std::slice::from_ref(change),
        None if is_symmetric(scope, body) => &occurrences[..1],
        None => occurrences,
    }
}

/// The sides of each comparison with an aggregate or an item, still unlabelled.
fn shown(planner: &mut Planner<'_>, bodies: &[Body]) -> Vec<Shown> {
    let mut compared = Vec::new();
    bodies
        .iter()
        .flat_map(|body| &body.conditions)
        .for_each(|condition| comparisons(&planner.scope, condition, &mut compared));
    let mut sides = IndexSet::new();
    for operands in compared {
        let variables: Variables = operands
            .iter()
            .flat_map(|side| planner.scope.free(side))
            .collect();
        let varying = operands.iter().filter(|side| !is_constant(side));
        sides.extend(varying.map(|side| (side, variables.clone())));
    }
    let shown = sides
        .into_iter()
        .take(MAX_SHOWN)
        .map(|(side, variables)| Shown {
            label: "".into(),
            value: planner.lower(side),
            variables: variables.into_iter().collect(),
        });
    shown.collect()
}

fn comparisons<'e>(scope: &Scope<'_>, condition: &'e Expr, found: &mut Vec<&'e [Expr]>) {
    let has_aggregate = || {
        subqueries(condition)
            .into_iter()
            .any(|id| scope.block(id).reduction != Reduction::Exists)
    };
    match condition {
        Expr::Apply(Operator::And | Operator::Or | Operator::Not | Operator::If, operands) => {
            operands
                .iter()
                .for_each(|operand| comparisons(scope, operand, found));
        }
        Expr::Apply(Operator::Compare(_), sides) if has_aggregate() => found.push(sides),
        Expr::Apply(Operator::Between | Operator::In, operands) if has_aggregate() => {
            found.push(&operands[..1])
        }
        _ => {}
    }
}
