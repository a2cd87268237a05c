//! What can be said of a condition when only some of its columns and items are known.

use tenet_runtime::plan::{Expr, Literal, Operator, Type};
use tenet_runtime::{Plan, Value};

use super::linear::truth_of_constant;

/// The value of a column or a subquery, if it is known.
type Known<'a> = &'a dyn Fn(&Expr) -> Option<Literal>;

/// Whether a condition is not true, whatever the values that are not known.
pub(crate) fn rules_out(plan: &Plan, condition: &Expr, known: Known<'_>) -> bool {
    !may_be(plan, condition, true, known)
}

/// A value of a type as a constant. A float has none.
pub(crate) fn literal(ty: Type, value: &Value<'_>) -> Option<Literal> {
    match value {
        Value::Null => Some(Literal::Null(ty)),
        _ => Literal::of(value),
    }
}

fn may_be(plan: &Plan, expr: &Expr, wanted: bool, known: Known<'_>) -> bool {
    let truth = |expr| truth_of_constant(plan, &substituted(expr, known)?);
    let may = |part| may_be(plan, part, wanted, known);
    let (operator, parts) = match expr {
        Expr::Apply(operator, parts) => (Some(*operator), &parts[..]),
        _ => (None, &[][..]),
    };
    match (operator, parts, wanted) {
        (Some(Operator::Not), [inner], _) => may_be(plan, inner, !wanted, known),
        (Some(Operator::And), _, true) | (Some(Operator::Or), _, false) => parts.iter().all(may),
        (Some(Operator::And | Operator::Or), ..) => parts.iter().any(may),
        (Some(Operator::If), [condition, then, otherwise], _) => match truth(condition) {
            Some(Some(true)) => may(then),
            Some(_) => may(otherwise),
            None => may(then) || may(otherwise),
        },
        _ => truth(expr).is_none_or(|truth| truth == Some(wanted)),
    }
}

fn substituted(expr: &Expr, known: Known<'_>) -> Option<Expr> {
    let is_literal = |part: &Expr| matches!(part, Expr::Literal(_));
    match expr {
        Expr::Literal(_) => Some(expr.clone()),
        // Only the engine knows whether a product overflows.
        Expr::Apply(Operator::Multiply, parts) if !parts.iter().any(is_literal) => None,
        Expr::Apply(operator, parts) => {
            let parts = parts.iter().map(|part| substituted(part, known));
            Some(Expr::Apply(*operator, parts.collect::<Option<_>>()?))
        }
        Expr::Column(..) | Expr::Subquery(_) => known(expr).map(Expr::Literal),
    }
}
