//! Puts formulas into the form that the later passes read.
//!
//! Negation is pushed inward, which three-valued logic allows, so that a condition only ever has to be
//! *true*: unknown and false are then alike. `iff` stays a comparison, and so nothing is multiplied out.

use std::cmp::Ordering::{Equal, Greater, Less};

use indexmap::IndexSet;
use tenet_runtime::plan::{Comparison, Expr, Literal, Operator, Reduction, Type};

use super::contradiction::{is_contradictory, literal_order};
use super::exprs::{FALSE, TRUE, as_comparison, compare, is_constant, literal_sign, not, parts};
use super::scope::Scope;

/// A longer `in` list stays as it is.
const EXPANDED_OPTIONS: usize = 16;

impl Scope<'_> {
    /// Conditions that are all true exactly when these are, or `None` if they plainly never are.
    pub fn conjuncts(&self, conditions: &[Expr]) -> Option<Vec<Expr>> {
        let values: Vec<Expr> = conditions
            .iter()
            .map(|condition| self.value(condition))
            .collect();
        self.prune(values.iter().flat_map(|value| parts(value, Operator::And)))
    }

    fn prune<'e>(&self, conditions: impl Iterator<Item = &'e Expr>) -> Option<Vec<Expr>> {
        let mut kept = IndexSet::new();
        for condition in conditions {
            match condition {
                Expr::Literal(Literal::Bool(true)) => {}
                Expr::Apply(Operator::Or, options) if self.is_exhaustive(options) => {}
                Expr::Apply(Operator::Or, options) => {
                    let possible = options
                        .iter()
                        .filter_map(|option| self.prune(parts(option, Operator::And).iter()));
                    let either = junction(
                        Operator::Or,
                        possible.map(|option| junction(Operator::And, option)),
                    );
                    kept.extend(
                        parts(&either, Operator::And)
                            .iter()
                            .filter(|part| **part != TRUE)
                            .cloned(),
                    );
                }
                _ => drop(kept.insert(condition.clone())),
            }
        }
        (!is_contradictory(&kept)).then(|| kept.into_iter().collect())
    }

    /// Whether one of these is plainly always true.
    fn is_exhaustive(&self, options: &[Expr]) -> bool {
        let is_simple = |option: &&Expr| {
            !self.may_be_null(option)
                && as_comparison(option).is_some_and(|(a, _, b)| is_plain(a) && is_plain(b))
        };
        is_contradictory(&options.iter().filter(is_simple).map(negate).collect())
    }

    /// An expression with the same value.
    pub fn value(&self, expr: &Expr) -> Expr {
        match expr {
            Expr::Subquery(id)
                if self.block(*id).conditions == [FALSE]
                    && self.block(*id).reduction == Reduction::Exists =>
            {
                FALSE
            }
            Expr::Apply(operator, operands) => self.simplify(
                *operator,
                operands.iter().map(|operand| self.value(operand)).collect(),
            ),
            _ => expr.clone(),
        }
    }

    /// Applies an operator to operands that are already normal.
    fn simplify(&self, operator: Operator, operands: Vec<Expr>) -> Expr {
        let test = |a: &Expr, comparison, b: &Expr| {
            self.simplify(Operator::Compare(comparison), vec![a.clone(), b.clone()])
        };
        // Only what holds no formula is written twice, since formulas nest.
        let repeatable = |expr: &Expr| !expr.has_subquery() && !holds_formula(expr);
        match (operator, operands.as_slice()) {
            (Operator::Not, [operand]) => negate(operand),
            (Operator::And | Operator::Or, _) => junction(operator, operands),
            (Operator::IsNull, [operand]) if !self.may_be_null(operand) => FALSE,
            (Operator::If, [Expr::Literal(condition), then, otherwise]) => {
                (if *condition == Literal::Bool(true) {
                    then
                } else {
                    otherwise
                })
                .clone()
            }
            (Operator::Between, [value, low, high]) if repeatable(value) => junction(
                Operator::And,
                [
                    test(value, Comparison::GreaterOrEqual, low),
                    test(value, Comparison::LessOrEqual, high),
                ],
            ),
            (Operator::In, [value, options @ ..])
                if repeatable(value)
                    && options.len() <= EXPANDED_OPTIONS
                    && !options.iter().all(is_constant) =>
            {
                junction(
                    Operator::Or,
                    options
                        .iter()
                        .map(|option| test(value, Comparison::Equal, option)),
                )
            }
            (Operator::Compare(comparison), [a, b]) => self
                .decide(a, comparison, b)
                .unwrap_or_else(|| Expr::apply(operator, operands)),
            _ => Expr::apply(operator, operands),
        }
    }

    /// The value of a comparison that no data can change.
    fn decide(&self, a: &Expr, comparison: Comparison, b: &Expr) -> Option<Expr> {
        if [a, b]
            .iter()
            .any(|side| matches!(side, Expr::Literal(Literal::Null(_))))
        {
            return Some(Expr::Literal(Literal::Null(Type::Bool)));
        }
        // Arithmetic may overflow, and that must not be hidden.
        let is_total = |side: &Expr| match side {
            Expr::Apply(..) => false,
            Expr::Subquery(id) => !matches!(self.block(*id).reduction, Reduction::Aggregate(_)),
            _ => !self.may_be_null(side),
        };
        let is_count = |side: &Expr| matches!(side, Expr::Subquery(id) if self.block(*id).reduction != Reduction::Exists);
        let possible = match (literal_order(a, b), literal_sign(a), literal_sign(b)) {
            _ if !(is_total(a) && is_total(b)) => return None,
            (Some(order), ..) => vec![order],
            _ if a == b => vec![Equal],
            (_, _, Some(sign @ ..=0)) if is_count(a) => {
                vec![Greater, if sign == 0 { Equal } else { Greater }]
            }
            (_, Some(sign @ ..=0), _) if is_count(b) => {
                vec![Less, if sign == 0 { Equal } else { Less }]
            }
            _ => return None,
        };
        let holds = comparison.holds(possible[0]);
        possible
            .iter()
            .all(|&order| comparison.holds(order) == holds)
            .then_some(Expr::Literal(Literal::Bool(holds)))
    }
}

fn is_plain(expr: &Expr) -> bool {
    matches!(expr, Expr::Literal(_) | Expr::Column(..))
}

fn holds_formula(expr: &Expr) -> bool {
    let mut found = false;
    expr.walk(&mut |part| {
        found |= matches!(
            part,
            Expr::Apply(
                Operator::Compare(_) | Operator::And | Operator::Or | Operator::If,
                _
            )
        )
    });
    found
}

/// The negation of a normal formula.
fn negate(formula: &Expr) -> Expr {
    match formula {
        Expr::Literal(Literal::Bool(value)) => Expr::Literal(Literal::Bool(!value)),
        Expr::Literal(_) => formula.clone(),
        Expr::Apply(Operator::Not, operands) => operands[0].clone(),
        Expr::Apply(Operator::And, operands) => {
            Expr::apply(Operator::Or, operands.iter().map(negate))
        }
        Expr::Apply(Operator::Or, operands) => {
            Expr::apply(Operator::And, operands.iter().map(negate))
        }
        Expr::Apply(Operator::Compare(comparison), sides) => {
            compare(sides[0].clone(), comparison.negated(), sides[1].clone())
        }
        Expr::Apply(Operator::If, operands) => Expr::apply(
            Operator::If,
            [
                operands[0].clone(),
                negate(&operands[1]),
                negate(&operands[2]),
            ],
        ),
        _ => not(formula.clone()),
    }
}

/// A flat `and` or `or` with no `true` or `false` in it.
pub(super) fn junction(operator: Operator, operands: impl IntoIterator<Item = Expr>) -> Expr {
    let (neutral, decisive) = if operator == Operator::And {
        (TRUE, FALSE)
    } else {
        (FALSE, TRUE)
    };
    let mut flat = Vec::new();
    for operand in operands {
        flat.extend(
            parts(&operand, operator)
                .iter()
                .filter(|part| **part != neutral)
                .cloned(),
        );
    }
    match flat.as_slice() {
        _ if flat.contains(&decisive) => decisive,
        [] => neutral,
        [only] => only.clone(),
        _ => Expr::apply(operator, flat),
    }
}
