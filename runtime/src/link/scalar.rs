//! Links expressions.

use super::{Linked, Malformed, entry, require};
use crate::eval::{Binder, Op, Outcome};
use crate::plan::{Expr, Literal, Operator, Type};
use crate::store::{Store, TableId, Word, decimal, word};

/// Evaluation recurses this deep at most, through subqueries too. The compiler's limits keep well below it.
const MAX_DEPTH: usize = 1000;

/// A subquery that is already linked.
#[derive(Clone, Copy)]
pub(super) struct Known {
    pub reducer: usize,
    pub ty: Type,
    pub depth: usize,
}

pub(super) struct Scalars<'a> {
    pub store: &'a mut Store,
    pub binders: Vec<Binder>,
    pub subqueries: Vec<Known>,
    /// The depth of the deepest expression since this was last reset.
    pub depth: usize,
}

impl<'a> Scalars<'a> {
    pub fn over_row(store: &'a mut Store, table: TableId) -> Scalars<'a> {
        Scalars {
            store,
            binders: vec![Binder {
                variable: 0,
                offset: 0,
                table,
            }],
            subqueries: Vec::new(),
            depth: 0,
        }
    }

    pub fn conditions(&mut self, conditions: &[Expr]) -> Linked<Box<[Op]>> {
        conditions
            .iter()
            .map(|condition| self.typed(condition, Type::Bool))
            .collect()
    }

    pub fn typed(&mut self, expr: &Expr, expected: Type) -> Linked<Op> {
        let (op, ty) = self.expression(expr)?;
        require(ty == expected, "expression type").map(|()| op)
    }

    pub fn expression(&mut self, expr: &Expr) -> Linked<(Op, Type)> {
        self.nested(expr, 1)
    }

    fn reach(&mut self, depth: usize) -> Linked<()> {
        self.depth = self.depth.max(depth);
        require(depth <= MAX_DEPTH, "nesting of expressions")
    }

    fn nested(&mut self, expr: &Expr, depth: usize) -> Linked<(Op, Type)> {
        self.reach(depth)?;
        match expr {
            Expr::Literal(literal) => Ok((Op::Constant(self.constant(literal)?), literal.ty())),
            Expr::Column(variable, column) => {
                let binder = entry(&self.binders, variable.index(), "variable id")?;
                let cell = entry(
                    &self.store.tables[binder.table].layout.cells,
                    column.index(),
                    "column id",
                )?
                .at(binder.offset);
                let plain = !cell.nullable && cell.mask() == Word::MAX;
                Ok((
                    if plain {
                        Op::Plain(cell.offset)
                    } else {
                        Op::Cell(cell)
                    },
                    cell.ty,
                ))
            }
            Expr::Subquery(id) => {
                let known = *entry(&self.subqueries, id.index(), "subquery id")?;
                self.reach(depth + known.depth)?;
                Ok((Op::Subquery(known.reducer), known.ty))
            }
            Expr::Apply(operator, operands) => {
                let (mut ops, mut types) = (Vec::new(), Vec::new());
                for operand in operands {
                    let (op, ty) = self.nested(operand, depth + 1)?;
                    ops.push(op);
                    types.push(ty);
                }
                let ty = operator.result(&types);
                let linked = ty
                    .and_then(|ty| Some((apply(*operator, ops, types.first().copied(), ty)?, ty)));
                linked.ok_or(Malformed("operator"))
            }
        }
    }

    fn constant(&mut self, literal: &Literal) -> Linked<Outcome> {
        if let Literal::Null(_) = literal {
            return Ok(Outcome::Null);
        }
        let value = literal.value().ok_or(Malformed("constant"))?;
        let word = word::encode(&value, literal.ty(), |text| self.store.pool.intern(text));
        let written_scale = if literal.ty() == Type::Decimal {
            decimal::WRITTEN_SCALE
        } else {
            0
        };
        Ok(Outcome::Value(
            word.map_err(|_| Malformed("constant"))? & !written_scale,
        ))
    }
}

fn apply(
    operator: Operator,
    mut operands: Vec<Op>,
    first: Option<Type>,
    result: Type,
) -> Option<Op> {
    fn boxed<const N: usize>(operands: Vec<Op>) -> Option<Box<[Op; N]>> {
        operands.try_into().ok()
    }
    Some(match operator {
        Operator::And | Operator::Or => Op::Junction {
            decisive: operator == Operator::Or,
            operands: operands.into(),
        },
        Operator::Not => Op::Not(operands.pop()?.into()),
        Operator::IsNull => Op::IsNull(operands.pop()?.into()),
        Operator::Compare(comparison) => Op::Compare(comparison, first?, boxed(operands)?),
        Operator::In => Op::In(operands.remove(0).into(), operands.into()),
        Operator::Between => Op::Between(first?, boxed(operands)?),
        Operator::If => Op::If(boxed(operands)?),
        Operator::Coalesce => Op::Coalesce(operands.into()),
        Operator::Like => Op::Binary(operator, Type::Text, boxed(operands)?),
        _ if operands.len() == 1 => Op::Unary(operator, first?, operands.pop()?.into()),
        _ => Op::Binary(operator, result, boxed(operands)?),
    })
}
