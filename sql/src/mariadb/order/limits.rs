//! Bounds on counts and sums. One leaves room to write row by row; two that meet do not.

use std::collections::BTreeSet;

use tenet_runtime::plan::{
    ColumnId, Comparison, Expr, Literal, Operator, Reduction, RelationId, Scope, Subquery, Type,
};

use super::demands::is_count;

/// A bound that a count or a sum must keep.
pub(super) struct Limit {
    /// The first relation that is counted or summed.
    pub relation: Option<RelationId>,
    /// The same for two totals that differ only in the names of their variables.
    total: (Option<String>, BTreeSet<String>),
    is_lower: bool,
    /// The last lawful value, where the bound is a number.
    value: Option<f64>,
    /// The columns that the bound is computed from.
    columns: BTreeSet<(RelationId, ColumnId)>,
}

impl Limit {
    /// The limit `total lawful bound`.
    pub fn new(scope: &Scope, total: &Subquery, lawful: Comparison, bound: &Expr) -> Limit {
        let (summed, is_whole) = match &total.reduction {
            Reduction::Aggregate(sum) if !is_count(total) => {
                (Some(shape(scope, &sum.value)), false)
            }
            _ => (None, true),
        };
        let step = match lawful {
            Comparison::Greater => 1.0,
            Comparison::Less => -1.0,
            _ => 0.0,
        };
        let step = if is_whole { step } else { step * f64::EPSILON };
        let mut columns = BTreeSet::new();
        bound.walk(&mut |part| {
            if let Expr::Column(variable, column) = part {
                columns.insert((scope.variable(*variable).relation, *column));
            }
        });
        let relations = || total.query.variables().map(|v| scope.variable(v).relation);
        let parts = total.query.all_conditions().map(|e| shape(scope, e));
        let parts = parts.chain(relations().map(|relation| relation.0.to_string()));
        Limit {
            relation: relations().next(),
            total: (summed, parts.collect()),
            is_lower: matches!(lawful, Comparison::Greater | Comparison::GreaterOrEqual),
            value: number(bound).map(|bound| bound + step),
            columns,
        }
    }

    /// The limit that an `exists` sets on the count of its rows.
    pub fn at_least_one(scope: &Scope, exists: &Subquery) -> Limit {
        let one = Expr::Literal(Literal::Int(1));
        Limit::new(scope, exists, Comparison::GreaterOrEqual, &one)
    }

    /// How many rows it plainly takes to keep the limit.
    pub fn rows_needed(&self) -> u64 {
        match self.value.filter(|&least| self.is_lower && least > 0.0) {
            Some(least) if self.total.0.is_none() => least.ceil() as u64,
            Some(_) => 1,
            None => 0,
        }
    }

    /// Whether the two hold one total from both sides, less than 1 apart or by the same column.
    pub fn meets(&self, other: &Limit) -> bool {
        let is_narrow =
            matches!((self.value, other.value), (Some(a), Some(b)) if (a - b).abs() < 1.0);
        self.is_lower != other.is_lower
            && self.total == other.total
            && (is_narrow || !self.columns.is_disjoint(&other.columns))
    }
}

/// The value of a numeric constant, roughly.
pub(super) fn number(expr: &Expr) -> Option<f64> {
    match expr {
        Expr::Literal(Literal::Int(x)) => Some(*x as f64),
        Expr::Literal(Literal::Decimal(digits, scale)) => {
            Some(*digits as f64 / 10f64.powi(*scale as i32))
        }
        Expr::Apply(Operator::Cast(Type::Decimal | Type::Float), operands) => number(&operands[0]),
        _ => None,
    }
}

/// An expression as text, with relations in place of variables.
fn shape(scope: &Scope, expr: &Expr) -> String {
    match expr {
        Expr::Column(variable, column) => {
            format!("{}.{}", scope.variable(*variable).relation.0, column.0)
        }
        Expr::Apply(operator, operands) => {
            let mut operands: Vec<_> = operands.iter().map(|e| shape(scope, e)).collect();
            if *operator == Operator::Compare(Comparison::Equal) {
                operands.sort();
            }
            format!("{operator:?}({})", operands.join(","))
        }
        Expr::Literal(_) | Expr::Subquery(_) => format!("{expr:?}"),
    }
}
