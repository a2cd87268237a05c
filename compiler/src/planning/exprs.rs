//! Small questions about expressions, and ways to build them.

use tenet_runtime::plan::{Comparison, Expr, Literal, Operator, ROW, SubqueryId, VariableId};

pub(super) const TRUE: Expr = Expr::Literal(Literal::Bool(true));
pub(super) const FALSE: Expr = Expr::Literal(Literal::Bool(false));

pub(super) fn not(operand: Expr) -> Expr {
    Expr::apply(Operator::Not, [operand])
}

pub(super) fn is_null(operand: Expr) -> Expr {
    Expr::apply(Operator::IsNull, [operand])
}

pub(super) fn compare(a: Expr, comparison: Comparison, b: Expr) -> Expr {
    Expr::apply(Operator::Compare(comparison), [a, b])
}

pub(super) fn equal(a: Expr, b: Expr) -> Expr {
    compare(a, Comparison::Equal, b)
}

pub(super) fn as_comparison(expr: &Expr) -> Option<(&Expr, Comparison, &Expr)> {
    match expr {
        Expr::Apply(Operator::Compare(comparison), operands) => {
            Some((operands.first()?, *comparison, operands.get(1)?))
        }
        _ => None,
    }
}

/// A comparison, read from the left and from the right.
pub(super) fn both_ways(expr: &Expr) -> impl Iterator<Item = (&Expr, Comparison, &Expr)> {
    as_comparison(expr)
        .into_iter()
        .flat_map(|(a, comparison, b)| [(a, comparison, b), (b, comparison.mirrored(), a)])
}

/// The operands of this operator, or the expression alone if it has another.
pub(super) fn parts(expr: &Expr, operator: Operator) -> &[Expr] {
    match expr {
        Expr::Apply(found, operands) if *found == operator => operands,
        _ => std::slice::from_ref(expr),
    }
}

/// The subqueries directly inside an expression.
pub(super) fn subqueries(expr: &Expr) -> Vec<SubqueryId> {
    let mut found = Vec::new();
    expr.walk(&mut |part| {
        if let Expr::Subquery(id) = part {
            found.push(*id);
        }
    });
    found
}

fn any(expr: &Expr, test: impl Fn(&Expr) -> bool) -> bool {
    let mut found = false;
    expr.walk(&mut |part| found |= test(part));
    found
}

pub(super) fn is_constant(expr: &Expr) -> bool {
    !any(expr, |part| {
        matches!(part, Expr::Subquery(_) | Expr::Column(..))
    })
}

/// Whether it is computed from this variable's row, and from nothing else.
pub(super) fn is_of_row(expr: &Expr, variable: VariableId) -> bool {
    let foreign = |part: &Expr| {
        matches!(part, Expr::Subquery(_))
            || matches!(part, Expr::Column(other, _) if *other != variable)
    };
    !is_constant(expr) && !any(expr, foreign)
}

/// A copy with each column and subquery replaced.
pub(super) fn map_leaves(expr: &Expr, replace: &mut impl FnMut(&Expr) -> Expr) -> Expr {
    match expr {
        Expr::Literal(_) => expr.clone(),
        Expr::Apply(operator, operands) => Expr::apply(
            *operator,
            operands.iter().map(|operand| map_leaves(operand, replace)),
        ),
        _ => replace(expr),
    }
}

pub(super) fn rename(expr: &Expr, mut renamed: impl FnMut(VariableId) -> VariableId) -> Expr {
    map_leaves(expr, &mut |leaf| match leaf {
        Expr::Column(variable, column) => Expr::Column(renamed(*variable), *column),
        _ => leaf.clone(),
    })
}

/// An expression of one row, as an index or a lock states it.
pub(super) fn over_row(expr: &Expr) -> Expr {
    rename(expr, |_| ROW)
}

/// The sign of a numeric constant.
pub(super) fn literal_sign(expr: &Expr) -> Option<i8> {
    match expr {
        Expr::Literal(Literal::Int(int)) => Some(int.signum() as i8),
        Expr::Literal(Literal::Decimal(digits, _)) => Some(digits.signum() as i8),
        Expr::Apply(Operator::Cast(_), operands) => literal_sign(operands.first()?),
        Expr::Apply(Operator::Negate, operands) => {
            literal_sign(operands.first()?).map(|sign| -sign)
        }
        _ => None,
    }
}
