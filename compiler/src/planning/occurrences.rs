//! Polarity: the writes that can give a rule a new binding.
//!
//! Böttcher (2003, §2.2) counts the negations above each relation. With nulls and aggregates the same idea
//! takes four movements in place of two signs. `max(S) > 9` can turn true if the maximum rises or appears,
//! and it does either only if `S` gains a row: so an insert must be checked, and a delete is safe.

use std::collections::BTreeSet;

use indexmap::IndexMap;
use tenet_runtime::plan::{
    AggregateFunction, ColumnId, Comparison, Expr, Operator, Reduction, SubqueryId, VariableId,
    Write,
};

use super::denials::Body;
use super::exprs::{is_of_row, literal_sign, subqueries};
use super::scope::Scope;

/// A place where a rule reads a relation, with a write there that can give the rule a new binding.
pub(super) struct Occurrence {
    pub variable: VariableId,
    pub write: Write,
    /// The blocks from the rule down to the one that binds the variable. Empty if the rule binds it.
    pub path: Vec<SubqueryId>,
    /// The columns read through the variable.
    pub columns: Vec<ColumnId>,
    /// The conditions on the row alone. A row that fails one makes no difference.
    pub filter: Vec<Expr>,
}

/// `head` holds the values that a view computes from each binding.
pub(super) fn occurrences(scope: &Scope<'_>, body: &Body, head: &[Expr]) -> Vec<Occurrence> {
    let mut finder = Finder {
        scope,
        columns: IndexMap::new(),
        path: Vec::new(),
        found: Vec::new(),
    };
    body.conditions
        .iter()
        .chain(head)
        .for_each(|expr| finder.note_columns(expr));
    finder.bindings(&body.variables, &body.conditions, Moves::RISES);
    head.iter()
        .for_each(|value| finder.value(value, Moves::ANY));
    finder.found
}

/// The ways in which a value must not move unchecked. A condition, or a set of bindings, only rises or falls.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Moves(u8);

impl Moves {
    const NONE: Moves = Moves(0);
    const RISES: Moves = Moves(1);
    const FALLS: Moves = Moves(2);
    /// From null to a value.
    const APPEARS: Moves = Moves(4);
    const VANISHES: Moves = Moves(8);
    const EITHER_WAY: Moves = Moves(3);
    const ANY: Moves = Moves(15);

    fn has(self, other: Moves) -> bool {
        self.0 & other.0 != 0
    }

    /// For each pair whose first part is among these, its second part.
    fn map<const N: usize>(self, pairs: [(Moves, Moves); N]) -> Moves {
        pairs
            .into_iter()
            .filter(|(from, _)| self.has(*from))
            .fold(Moves::NONE, |all, (_, to)| all | to)
    }

    fn times(self, sign: i8) -> Moves {
        let swapped = Moves(self.0 & !Moves::EITHER_WAY.0)
            | self.map([(Moves::RISES, Moves::FALLS), (Moves::FALLS, Moves::RISES)]);
        if sign < 0 { swapped } else { self }
    }
}

impl std::ops::BitOr for Moves {
    type Output = Moves;

    fn bitor(self, other: Moves) -> Moves {
        Moves(self.0 | other.0)
    }
}

struct Finder<'s> {
    scope: &'s Scope<'s>,
    columns: IndexMap<VariableId, BTreeSet<ColumnId>>,
    path: Vec<SubqueryId>,
    found: Vec<Occurrence>,
}

impl Finder<'_> {
    fn note_columns(&mut self, expr: &Expr) {
        expr.walk(&mut |part| {
            if let Expr::Column(variable, column) = part {
                self.columns.entry(*variable).or_default().insert(*column);
            }
        });
        for block in subqueries(expr).into_iter().map(|id| self.scope.block(id)) {
            if let Reduction::CountDistinctRows(variable) = block.reduction {
                self.columns
                    .entry(variable)
                    .or_default()
                    .extend(self.scope.relation_of(variable).column_ids());
            }
            block.expressions().for_each(|expr| self.note_columns(expr));
        }
    }

    /// A set of bindings rises when it gains one, and falls when it loses one.
    fn bindings(&mut self, variables: &[VariableId], conditions: &[Expr], moves: Moves) {
        for &variable in variables {
            for (_, write) in [(Moves::RISES, Write::Insert), (Moves::FALLS, Write::Delete)]
                .into_iter()
                .filter(|(way, _)| moves.has(*way))
            {
                self.found.push(Occurrence {
                    variable,
                    write,
                    path: self.path.clone(),
                    columns: self
                        .columns
                        .get(&variable)
                        .into_iter()
                        .flatten()
                        .copied()
                        .collect(),
                    filter: conditions
                        .iter()
                        .filter(|condition| is_of_row(condition, variable))
                        .cloned()
                        .collect(),
                });
            }
        }
        conditions
            .iter()
            .for_each(|condition| self.condition(condition, moves));
    }

    /// A condition rises when it becomes true, and falls when it stops being so.
    fn condition(&mut self, condition: &Expr, moves: Moves) {
        if moves == Moves::NONE || !condition.has_subquery() {
            return;
        }
        let by_nulls = moves.map([
            (Moves::RISES, Moves::APPEARS),
            (Moves::FALLS, Moves::VANISHES),
        ]);
        match condition {
            Expr::Apply(Operator::And | Operator::Or, operands) => operands
                .iter()
                .for_each(|operand| self.condition(operand, moves)),
            Expr::Apply(Operator::Not, operands) if !self.scope.may_be_null(&operands[0]) => {
                self.condition(&operands[0], moves.times(-1))
            }
            Expr::Apply(Operator::IsNull, operands) => {
                self.value(
                    &operands[0],
                    moves.map([
                        (Moves::RISES, Moves::VANISHES),
                        (Moves::FALLS, Moves::APPEARS),
                    ]),
                );
            }
            Expr::Apply(Operator::If, operands) => {
                self.condition(&operands[0], Moves::EITHER_WAY);
                operands[1..]
                    .iter()
                    .for_each(|branch| self.condition(branch, moves));
            }
            Expr::Apply(Operator::Compare(comparison), sides) => {
                for (side, comparison, other) in [
                    (&sides[0], *comparison, &sides[1]),
                    (&sides[1], comparison.mirrored(), &sides[0]),
                ] {
                    let ways = self
                        .slope(side, comparison, other)
                        .map_or(Moves::EITHER_WAY, |sign| moves.times(sign));
                    self.value(side, ways | by_nulls);
                }
            }
            Expr::Subquery(id) if self.scope.block(*id).reduction == Reduction::Exists => {
                self.subquery(*id, moves)
            }
            _ => self.value(condition, Moves::ANY),
        }
    }

    /// 1 if a comparison can turn true only as `side` rises, -1 if only as it falls.
    fn slope(&self, side: &Expr, comparison: Comparison, other: &Expr) -> Option<i8> {
        match comparison {
            Comparison::Greater | Comparison::GreaterOrEqual => Some(1),
            Comparison::Less | Comparison::LessOrEqual => Some(-1),
            // A count differs from 0 exactly when it is greater.
            _ if literal_sign(other) != Some(0) => None,
            Comparison::NotEqual => self.scope.sign(side, &[]),
            Comparison::Equal => self.scope.sign(side, &[]).map(|sign| -sign),
        }
    }

    fn value(&mut self, value: &Expr, moves: Moves) {
        let (operator, operands) = match value {
            _ if moves == Moves::NONE => return,
            Expr::Subquery(id) => return self.subquery(*id, moves),
            Expr::Apply(operator, operands) => (operator, operands),
            _ => return,
        };
        for (position, operand) in operands.iter().enumerate() {
            let factor = || literal_sign(&operands[1 - position]);
            let moves = match (operator, position) {
                (Operator::If, 0) => {
                    self.condition(operand, Moves::EITHER_WAY);
                    continue;
                }
                (Operator::Add | Operator::Cast(_) | Operator::If, _) | (Operator::Subtract, 0) => {
                    moves
                }
                (Operator::Subtract | Operator::Negate, _) => moves.times(-1),
                (Operator::Multiply, _) | (Operator::Divide, 0) => {
                    factor().map_or(Moves::ANY, |sign| moves.times(sign))
                }
                (Operator::Coalesce, _) => moves | Moves::APPEARS | Moves::VANISHES,
                _ => Moves::ANY,
            };
            self.value(operand, moves);
        }
    }

    fn subquery(&mut self, id: SubqueryId, moves: Moves) {
        let block = self.scope.block(id);
        self.path.push(id);
        let mut of_bindings = Moves(moves.0 & Moves::EITHER_WAY.0);
        if let Reduction::Aggregate(aggregate) = &block.reduction {
            let slope = match aggregate.function {
                AggregateFunction::Count | AggregateFunction::Max => Some(1),
                AggregateFunction::Min => Some(-1),
                AggregateFunction::Sum => self.scope.sign(&aggregate.value, &block.conditions),
                AggregateFunction::Avg | AggregateFunction::Only => None,
            };
            of_bindings = slope.map_or(
                moves.map([(Moves::EITHER_WAY, Moves::EITHER_WAY)]),
                |sign| of_bindings.times(sign),
            );
            if self.scope.may_be_null(&Expr::Subquery(id)) {
                of_bindings = of_bindings
                    | moves.map([
                        (Moves::APPEARS, Moves::RISES),
                        (Moves::VANISHES, Moves::FALLS),
                    ]);
            }
            self.value(
                &aggregate.value,
                of_bindings.map([(Moves::EITHER_WAY, Moves::ANY)]),
            );
        }
        self.bindings(&block.variables, &block.conditions, of_bindings);
        self.path.pop();
    }
}
