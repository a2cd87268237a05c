//! The normalised blocks of one constraint or view branch, and what can be known of its expressions.

use std::collections::BTreeSet;

use tenet_runtime::plan::{
    Aggregate, AggregateFunction, Comparison, Expr, Literal, Operator, Reduction, Relation,
    SubqueryId, Variable, VariableId,
};

use super::exprs::{self, FALSE, both_ways, literal_sign, not};
use crate::spec::{self, Block};

pub(super) type Variables = BTreeSet<VariableId>;

/// A scope whose blocks are normalised.
pub(super) struct Scope<'a> {
    pub relations: &'a [Relation],
    pub variables: Vec<Variable>,
    blocks: Vec<Block>,
    /// For each block, the variables that it reads from outside.
    free: Vec<Variables>,
}

impl<'a> Scope<'a> {
    pub fn new(scope: spec::Scope, relations: &'a [Relation]) -> Scope<'a> {
        let mut normal = Scope {
            relations,
            variables: scope.variables,
            blocks: Vec::new(),
            free: Vec::new(),
        };
        for Block {
            variables,
            mut conditions,
            mut reduction,
        } in scope.blocks
        {
            match &mut reduction {
                Reduction::Aggregate(Aggregate {
                    function: AggregateFunction::Count,
                    distinct: false,
                    value,
                }) => {
                    conditions.push(not(exprs::is_null(value.clone())));
                    reduction = Reduction::Count;
                }
                Reduction::Aggregate(aggregate) => aggregate.value = normal.value(&aggregate.value),
                _ => {}
            }
            let conditions = normal.conjuncts(&conditions).unwrap_or_else(|| vec![FALSE]);
            normal.add_block(Block {
                variables,
                conditions,
                reduction,
            });
        }
        normal
    }

    pub fn add_block(&mut self, block: Block) -> SubqueryId {
        let mut free: Variables = block
            .expressions()
            .flat_map(|expr| self.free(expr))
            .collect();
        free.retain(|variable| !block.variables.contains(variable));
        self.free.push(free);
        self.blocks.push(block);
        SubqueryId::from(self.blocks.len() - 1)
    }

    pub fn block(&self, id: SubqueryId) -> &Block {
        &self.blocks[id.index()]
    }

    pub fn variable(&self, id: VariableId) -> &Variable {
        &self.variables[id.index()]
    }

    pub fn relation_of(&self, variable: VariableId) -> &'a Relation {
        &self.relations[self.variable(variable).relation.index()]
    }

    /// The variables that must be bound for an expression to have a value.
    pub fn free(&self, expr: &Expr) -> Variables {
        let mut free = Variables::new();
        expr.walk(&mut |part| match part {
            Expr::Column(variable, _) => drop(free.insert(*variable)),
            Expr::Subquery(id) => free.extend(&self.free[id.index()]),
            _ => {}
        });
        free
    }

    pub fn may_be_null(&self, expr: &Expr) -> bool {
        match expr {
            Expr::Literal(literal) => matches!(literal, Literal::Null(_)),
            Expr::Column(variable, column) => self.relation_of(*variable).column(*column).nullable,
            Expr::Subquery(id) => {
                matches!(&self.block(*id).reduction, Reduction::Aggregate(aggregate)
                if !matches!(aggregate.function, AggregateFunction::Count | AggregateFunction::Sum))
            }
            Expr::Apply(Operator::IsNull, _) => false,
            Expr::Apply(Operator::Coalesce, operands) => {
                operands.iter().all(|operand| self.may_be_null(operand))
            }
            Expr::Apply(Operator::Divide | Operator::Remainder, operands)
                if literal_sign(&operands[1]).unwrap_or(0) == 0 =>
            {
                true
            }
            Expr::Apply(_, operands) => operands.iter().any(|operand| self.may_be_null(operand)),
        }
    }

    /// 1 if a number is never negative where these conditions are true, -1 if it is never positive.
    pub fn sign(&self, expr: &Expr, conditions: &[Expr]) -> Option<i8> {
        let stated = conditions
            .iter()
            .flat_map(both_ways)
            .filter(|(side, ..)| *side == expr)
            .find_map(
                |(_, comparison, bound)| match (comparison, literal_sign(bound)?) {
                    (Comparison::Greater | Comparison::GreaterOrEqual | Comparison::Equal, 0..) => {
                        Some(1)
                    }
                    (Comparison::Less | Comparison::LessOrEqual | Comparison::Equal, -1 | 0) => {
                        Some(-1)
                    }
                    _ => None,
                },
            );
        let common = |operands: &[Expr]| {
            let mut signs = operands
                .iter()
                .filter(|operand| literal_sign(operand) != Some(0))
                .map(|operand| self.sign(operand, conditions));
            let first = signs.next().unwrap_or(Some(1))?;
            signs.all(|sign| sign == Some(first)).then_some(first)
        };
        stated.or_else(|| match expr {
            Expr::Literal(_) => literal_sign(expr).map(|sign| if sign < 0 { -1 } else { 1 }),
            Expr::Apply(Operator::Abs | Operator::Length, _) => Some(1),
            Expr::Apply(Operator::Add | Operator::Coalesce | Operator::Cast(_), operands) => {
                common(operands)
            }
            Expr::Apply(Operator::If, operands) => common(&operands[1..]),
            Expr::Apply(Operator::Negate, operands) => common(operands).map(|sign| -sign),
            Expr::Apply(Operator::Multiply, operands) if operands[0] == operands[1] => Some(1),
            Expr::Apply(Operator::Multiply | Operator::Divide, operands) => operands
                .iter()
                .map(|operand| self.sign(operand, conditions))
                .product(),
            Expr::Subquery(id) => match &self.block(*id).reduction {
                Reduction::Aggregate(aggregate)
                    if aggregate.function != AggregateFunction::Count =>
                {
                    self.sign(&aggregate.value, &self.block(*id).conditions)
                }
                _ => Some(1),
            },
            _ => None,
        })
    }
}

impl Block {
    /// Its conditions, and the value that it aggregates.
    pub(super) fn expressions(&self) -> impl Iterator<Item = &Expr> {
        let value = if let Reduction::Aggregate(aggregate) = &self.reduction {
            Some(&aggregate.value)
        } else {
            None
        };
        self.conditions.iter().chain(value)
    }
}
