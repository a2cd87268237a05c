//! Splits a negated constraint into rules that must have no bindings.
//!
//! `forall a in A: P(a) and (forall b in B: Q(a, b))` is broken by a binding of either of
//!
//! ```text
//! ← a in A, not P(a)
//! ← a in A, b in B, not Q(a, b)
//! ```
//!
//! so a new `b` is checked alone, and not with all the others of its `a`.

use tenet_runtime::plan::{Expr, Operator, Reduction, VariableId};

use super::exprs::parts;
use super::normalise::junction;
use super::scope::Scope;

/// Splitting copies the conditions in front, so it stops at this many rules.
const MAX_COPIES: usize = 64;

/// The body of a Datalog rule: the bindings of its variables that make all its conditions true.
#[derive(Clone, Default)]
pub(super) struct Body {
    pub variables: Vec<VariableId>,
    pub conditions: Vec<Expr>,
}

/// The denials of a constraint that is broken when `violation` is true.
pub(super) fn denials(scope: &Scope<'_>, violation: &[Expr]) -> Vec<Body> {
    let mut done = Vec::new();
    let mut pending = vec![Body {
        variables: Vec::new(),
        conditions: violation.to_vec(),
    }];
    while let Some(body) = pending.pop() {
        match split(
            scope,
            &body,
            MAX_COPIES.saturating_sub(done.len() + pending.len()),
        ) {
            Some(bodies) => pending.extend(bodies.into_iter().rev()),
            None => done.push(body),
        }
    }
    done
}

/// Splits on the last condition, which comes from what the constraint demands rather than from a `where`.
fn split(scope: &Scope<'_>, body: &Body, room: usize) -> Option<Vec<Body>> {
    let (last, front) = body.conditions.split_last()?;
    let extended = |variables: &[VariableId], conditions: &[Expr]| Body {
        variables: [&body.variables, variables].concat(),
        conditions: [front, conditions].concat(),
    };
    match last {
        Expr::Subquery(id) if scope.block(*id).reduction == Reduction::Exists => {
            Some(vec![extended(
                &scope.block(*id).variables,
                &scope.block(*id).conditions,
            )])
        }
        Expr::Apply(Operator::Or, options)
            if last.has_subquery() && (options.len() <= room || front.is_empty()) =>
        {
            let (mut options, plain): (Vec<Expr>, Vec<Expr>) =
                options.iter().cloned().partition(Expr::has_subquery);
            if !plain.is_empty() {
                options.insert(0, junction(Operator::Or, plain));
            }
            Some(
                options
                    .iter()
                    .map(|option| extended(&[], parts(option, Operator::And)))
                    .collect(),
            )
        }
        _ => None,
    }
}
