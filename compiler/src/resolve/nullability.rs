//! Which values of a view's branch may be null. In doubt, one may.

use indexmap::IndexSet;
use tenet_runtime::plan::{
    AggregateFunction, ColumnId, Expr, Literal, Operator, Reduction, VariableId,
};

use super::catalog::Catalog;
use crate::spec::{Branch, Scope};

pub struct Nullability<'a> {
    catalog: &'a Catalog<'a>,
    scope: &'a Scope,
    /// The columns that are not null wherever the branch's conditions are true.
    guarded: IndexSet<(VariableId, ColumnId)>,
}

impl<'a> Nullability<'a> {
    pub fn new(catalog: &'a Catalog, branch: &'a Branch) -> Self {
        let mut nullability = Self {
            catalog,
            scope: &branch.scope,
            guarded: IndexSet::new(),
        };
        for condition in &branch.conditions {
            nullability.assume_true(condition);
        }
        nullability
    }

    pub fn is_guarded(&self, variable: VariableId, column: ColumnId) -> bool {
        self.guarded.contains(&(variable, column))
    }

    pub fn may_be_null(&self, expr: &Expr) -> bool {
        match expr {
            Expr::Literal(literal) => matches!(literal, Literal::Null(_)),
            Expr::Column(variable, column) => {
                let relation = self.scope.variables[variable.index()].relation;
                let slot = self.catalog.entry(relation).columns[column.index()];
                slot.nullable && !self.is_guarded(*variable, *column)
            }
            Expr::Subquery(id) => match &self.scope.blocks[id.index()].reduction {
                Reduction::Exists | Reduction::Count | Reduction::CountDistinctRows(_) => false,
                Reduction::Aggregate(it) => !matches!(
                    it.function,
                    AggregateFunction::Count | AggregateFunction::Sum
                ),
            },
            Expr::Apply(operator, operands) => {
                let mut each = operands.iter().map(|operand| self.may_be_null(operand));
                match operator {
                    Operator::IsNull => false,
                    Operator::Divide | Operator::Remainder => true,
                    Operator::Coalesce => each.all(|null| null),
                    Operator::If => each.skip(1).any(|null| null),
                    _ => each.any(|null| null),
                }
            }
        }
    }

    fn assume_true(&mut self, condition: &Expr) {
        match condition {
            Expr::Apply(Operator::And, all) => all.iter().for_each(|it| self.assume_true(it)),
            Expr::Apply(Operator::Between, all) => all.iter().for_each(|it| self.assume_known(it)),
            Expr::Apply(Operator::Not, operands) => match &operands[..] {
                [Expr::Apply(Operator::IsNull, tested)] => self.assume_known(&tested[0]),
                _ => self.assume_known(condition),
            },
            _ => self.assume_known(condition),
        }
    }

    /// Notes the columns that would make this null if they were.
    fn assume_known(&mut self, expr: &Expr) {
        use Operator as O;
        match expr {
            Expr::Column(variable, column) => {
                self.guarded.insert((*variable, *column));
            }
            Expr::Apply(O::In | O::Between, operands) => self.assume_known(&operands[0]),
            Expr::Apply(O::And | O::Or | O::IsNull | O::If | O::Coalesce, _)
            | Expr::Literal(_)
            | Expr::Subquery(_) => {}
            Expr::Apply(_, operands) => operands.iter().for_each(|it| self.assume_known(it)),
        }
    }
}
