//! Notices self-joins that read the same from either side, such as "no two rows share an email".

use indexmap::IndexSet;
use tenet_runtime::plan::{Expr, Operator};

use super::denials::Body;
use super::exprs::{both_ways, rename};
use super::scope::Scope;

/// Matching is quadratic, so longer lists are not compared.
const MAX_MATCHED: usize = 32;

/// Whether a rule has two variables over the same rows, and exchanging them gives the same rule.
pub(super) fn is_symmetric(scope: &Scope<'_>, body: &Body) -> bool {
    let &[a, b] = body.variables.as_slice() else {
        return false;
    };
    let rows = |variable| {
        (
            scope.variable(variable).relation,
            scope.variable(variable).version,
        )
    };
    if rows(a) != rows(b) || body.conditions.iter().any(Expr::has_subquery) {
        return false;
    }
    let exchange = |condition| rename(condition, |variable| if variable == a { b } else { a });
    same_set(
        &body.conditions,
        &body.conditions.iter().map(exchange).collect::<Vec<_>>(),
    )
}

/// Whether two lists have the same members, however those order their operands.
fn same_set(these: &[Expr], those: &[Expr]) -> bool {
    if these.len() != those.len() || these.len() > MAX_MATCHED {
        return false;
    }
    let matches: Option<IndexSet<usize>> = these
        .iter()
        .map(|this| those.iter().position(|that| same(this, that)))
        .collect();
    matches.is_some_and(|matches| matches.len() == those.len())
}

fn same(this: &Expr, that: &Expr) -> bool {
    match (this, that) {
        (
            Expr::Apply(operator @ (Operator::And | Operator::Or), these),
            Expr::Apply(other, those),
        ) => operator == other && same_set(these, those),
        _ => this == that || both_ways(this).any(|way| both_ways(that).next() == Some(way)),
    }
}
