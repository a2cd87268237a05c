//! Expressions, by recursion on their form.

use std::collections::BTreeSet;

use super::scalar::compare;
use super::{Overflow, Truth, World};
use crate::model::{
    Aggregate, Binder, Bindings, Branch, Comparison, Datum, Expr, Operator, Row, Type,
};

/// A row for each variable in scope.
#[derive(Clone)]
pub struct Evaluator<'a> {
    world: &'a World<'a>,
    pub bound: Vec<(Binder, &'a Row)>,
}

impl<'a> Evaluator<'a> {
    pub fn new(world: &'a World<'a>) -> Self {
        let bound = Vec::new();
        Evaluator { world, bound }
    }

    /// Visits each binding whose `where` may be true, with whether it is.
    pub fn each(&mut self, over: &Bindings, visit: &mut dyn FnMut(&mut Self, Truth)) {
        self.nest(&over.binders, &mut |this| {
            let filter = over.filter.as_ref();
            let chosen = filter.map_or(Truth::True, |filter| this.truth(filter).is_true());
            if chosen != Truth::False {
                visit(this, chosen);
            }
        });
    }

    fn nest(&mut self, binders: &[Binder], visit: &mut dyn FnMut(&mut Self)) {
        let Some((binder, inner)) = binders.split_first() else {
            return visit(self);
        };
        for row in self.world.range(binder) {
            self.bound.push((*binder, row));
            self.nest(inner, visit);
            self.bound.pop();
        }
    }

    fn row(&self, binder: &Binder) -> &'a Row {
        let mut bound = self.bound.iter();
        let found = bound.find(|(other, _)| other.variable == binder.variable);
        found.expect("variables are bound").1
    }

    fn type_of(&self, expr: &Expr) -> Option<Type> {
        expr.ty(&self.world.spec.relations)
    }

    /// The values of some expressions for each binding.
    fn table(&mut self, over: &Bindings, exprs: &[Expr]) -> Result<Vec<Row>, Overflow> {
        let mut rows = Vec::new();
        self.each(over, &mut |this, chosen| {
            let row = exprs.iter().map(|expr| this.value(expr)).collect();
            rows.push(chosen.value().and(row));
        });
        rows.into_iter().collect()
    }

    pub fn derive(&mut self, branch: &Branch) -> Result<Vec<Row>, Overflow> {
        let columns = &self.world.spec.relations[branch.view].columns;
        let widened = |row: Row| {
            let cells = row.into_iter().zip(columns);
            cells.map(|(datum, c)| datum.widened(Some(c.ty))).collect()
        };
        let rows = self.table(&branch.over, &branch.head)?;
        Ok(rows.into_iter().map(widened).collect())
    }

    pub fn truth(&mut self, formula: &Expr) -> Truth {
        use Operator as O;
        let (operator, operands) = match formula {
            Expr::Exists(over, body) => return self.some(over, body, |truth| truth),
            Expr::Forall(over, body) => return self.some(over, body, Truth::not).not(),
            Expr::Apply(operator, operands) => (*operator, &operands[..]),
            _ => return Truth::of(self.value(formula)),
        };
        match (operator, operands) {
            (O::Not, [a]) => self.truth(a).not(),
            (O::And, [a, b]) => match self.truth(a) {
                Truth::False => Truth::False,
                a => a.and(self.truth(b)),
            },
            (O::Or, [a, b]) => self.truth(a).or(self.truth(b)),
            (O::Implies, [a, b]) => self.truth(a).not().or(self.truth(b)),
            (O::Iff, [a, b]) => self.comparison(Comparison::Equal, a, b),
            (O::Compare(comparison), [a, b]) => self.comparison(comparison, a, b),
            (O::IsNull, [a]) => Truth::of(self.value(a).map(|a| Datum::Bool(a.is_null()))),
            (O::In, [a, list @ ..]) => list.iter().fold(Truth::False, |found, b| {
                found.or(self.comparison(Comparison::Equal, a, b))
            }),
            (O::Between, [a, low, high]) => {
                let above = self.comparison(Comparison::GreaterOrEqual, a, low);
                above.and(self.comparison(Comparison::LessOrEqual, a, high))
            }
            _ => Truth::of(self.value(formula)),
        }
    }

    /// Whether some binding makes both the `where` and `sense(body)` true.
    fn some(&mut self, over: &Bindings, body: &Expr, sense: fn(Truth) -> Truth) -> Truth {
        let mut found = Truth::False;
        self.each(over, &mut |this, chosen| {
            if found != Truth::True {
                found = found.or(chosen.and(sense(this.truth(body)).is_true()));
            }
        });
        found
    }

    fn comparison(&mut self, comparison: Comparison, left: &Expr, right: &Expr) -> Truth {
        match (self.value(left), self.value(right)) {
            (Ok(left), Ok(right)) => Truth::from(compare(comparison, &left, &right)),
            (Ok(Datum::Null), _) | (_, Ok(Datum::Null)) => Truth::Unknown,
            _ => Truth::Overflowed,
        }
    }

    fn value(&mut self, expr: &Expr) -> Result<Datum, Overflow> {
        use Operator as O;
        match expr {
            Expr::Literal(datum) => Ok(datum.clone()),
            Expr::Column(binder, column) => Ok(self.row(binder)[*column].clone()),
            // A row is never null, whatever its cells are. Only `distinct` looks further.
            Expr::Row(_) => Ok(Datum::Bool(true)),
            Expr::Item(item) => {
                let least = self.world.current[*item].iter().min();
                Ok(least.map_or(Datum::Null, |row| row[0].clone()))
            }
            Expr::Aggregate(aggregate) => self.aggregate(aggregate),
            Expr::Apply(O::If, operands) => {
                let taken = match self.truth(&operands[0]).is_true().value()? {
                    Datum::Bool(true) => &operands[1],
                    _ => &operands[2],
                };
                Ok(self.value(taken)?.widened(self.type_of(expr)))
            }
            Expr::Apply(O::Coalesce, operands) => {
                let mut values = operands.iter().map(|operand| self.value(operand));
                let first = values.find(|value| *value != Ok(Datum::Null));
                Ok(first
                    .unwrap_or(Ok(Datum::Null))?
                    .widened(self.type_of(expr)))
            }
            Expr::Forall(..)
            | Expr::Exists(..)
            | Expr::Apply(O::Not | O::And | O::Or | O::Implies | O::Iff, _)
            | Expr::Apply(O::Compare(_) | O::IsNull | O::In | O::Between, _) => {
                self.truth(expr).value()
            }
            Expr::Apply(operator, operands) => {
                let values: Vec<_> = operands.iter().map(|operand| self.value(operand)).collect();
                if values.contains(&Ok(Datum::Null)) {
                    return Ok(Datum::Null);
                }
                let values = values.into_iter().collect::<Result<Row, _>>()?;
                (self.world.arithmetic).apply(*operator, &values, self.type_of(expr))
            }
        }
    }

    fn aggregate(&mut self, aggregate: &Aggregate) -> Result<Datum, Overflow> {
        let Aggregate { over, value, .. } = aggregate;
        if let (Expr::Row(binder), true) = (value, aggregate.distinct) {
            let width = self.world.spec.relations[binder.relation].columns.len();
            let columns: Vec<Expr> = (0..width).map(|c| Expr::Column(*binder, c)).collect();
            let rows = BTreeSet::from_iter(self.table(over, &columns)?);
            return Ok(Datum::Int(rows.len() as i64));
        }
        let rows = self.table(over, std::slice::from_ref(value))?;
        let mut values: Row = rows.into_iter().flatten().collect();
        values.retain(|value| !value.is_null());
        if aggregate.distinct {
            values.sort();
            values.dedup();
        }
        (self.world.arithmetic).reduce(aggregate.function, values, self.type_of(value))
    }
}
