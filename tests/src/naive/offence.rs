//! The bindings that make a formula false.

use super::{Evaluator, Truth, World};
use crate::model::{Binder, Comparison, Expr, Operator, Row};

/// How far into a formula an [`Offence`] reaches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Depth {
    /// It binds the leading `forall`, if there is one.
    Leading,
    /// It also binds each `forall` and `not exists` that is to blame, and tells the sides of `and` apart.
    Nested,
}

/// One way in which a formula is false.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Offence {
    /// Which side it is on of each `and` above it.
    pub sides: Vec<usize>,
    /// The rows to blame.
    pub rows: Vec<(Binder, Row)>,
}

impl World<'_> {
    /// Every way in which a formula is surely false. Equal rows of a bag each give their own.
    pub fn offences(&self, formula: &Expr, depth: Depth) -> Vec<Offence> {
        let mut evaluator = Evaluator::new(self);
        match (formula, depth) {
            (Expr::Forall(over, body), Depth::Leading) => {
                let mut found = Vec::new();
                evaluator.each(over, &mut |this, chosen| {
                    if chosen == Truth::True {
                        found.extend(this.offence_if(body, Truth::False));
                    }
                });
                found
            }
            (_, Depth::Leading) => evaluator.offence_if(formula, Truth::False),
            (_, Depth::Nested) => evaluator.nested_offences(formula, Truth::False),
        }
    }
}

impl Evaluator<'_> {
    fn offence_if(&mut self, formula: &Expr, offending: Truth) -> Vec<Offence> {
        if self.truth(formula) != offending {
            return Vec::new();
        }
        let rows = self
            .bound
            .iter()
            .map(|&(binder, row)| (binder, row.clone()));
        vec![Offence {
            sides: Vec::new(),
            rows: rows.collect(),
        }]
    }

    fn nested_offences(&mut self, formula: &Expr, offending: Truth) -> Vec<Offence> {
        let mut found = Vec::new();
        match (formula, offending) {
            (Expr::Forall(over, body), Truth::False) | (Expr::Exists(over, body), Truth::True) => {
                self.each(over, &mut |this, chosen| {
                    if chosen == Truth::True {
                        let mut own = this.nested_offences(body, offending);
                        if let Some(filter) = &over.filter {
                            own = product(&own, &this.nested_offences(filter, Truth::True));
                        }
                        found.extend(own);
                    }
                });
            }
            (Expr::Apply(operator, operands), _) => {
                return self.offences_of_operands(formula, *operator, operands, offending);
            }
            _ => found = self.offence_if(formula, offending),
        }
        found
    }

    fn offences_of_operands(
        &mut self,
        formula: &Expr,
        operator: Operator,
        operands: &[Expr],
        offending: Truth,
    ) -> Vec<Offence> {
        use {
            Comparison::{Equal, GreaterOrEqual, LessOrEqual},
            Operator as O,
        };
        let compared = |comparison: Comparison, other: &Expr| {
            comparison.of(operands[0].clone(), other.clone())
        };
        let plainer = match (operator, operands) {
            (O::And | O::Or, _) if (operator == O::Or) == (offending == Truth::True) => {
                let sides = 0..operands.len();
                return sides
                    .flat_map(|side| self.offences_of_side(operands, side, offending))
                    .collect();
            }
            (O::And | O::Or, _) => {
                let alone = self.offence_if(formula, offending);
                return (0..operands.len()).fold(alone, |so_far, side| {
                    product(&so_far, &self.offences_of_side(operands, side, offending))
                });
            }
            (O::If, [test, ..]) => {
                let taken = if self.truth(test) == Truth::True {
                    1
                } else {
                    2
                };
                return self.offences_of_side(operands, taken, offending);
            }
            (O::Not, [inner]) => return self.nested_offences(inner, offending.not()),
            (O::Implies, [premise, conclusion]) => {
                O::Or.of([O::Not.of([premise.clone()]), conclusion.clone()])
            }
            (O::Between, [_, low, high]) => {
                O::And.of([compared(GreaterOrEqual, low), compared(LessOrEqual, high)])
            }
            (O::In, [_, options @ ..]) => {
                let equalities = options.iter().map(|option| compared(Equal, option));
                equalities
                    .reduce(|a, b| O::Or.of([a, b]))
                    .expect("`in` has an option")
            }
            _ => return self.offence_if(formula, offending),
        };
        self.nested_offences(&plainer, offending)
    }

    fn offences_of_side(
        &mut self,
        operands: &[Expr],
        side: usize,
        offending: Truth,
    ) -> Vec<Offence> {
        let mut found = self.nested_offences(&operands[side], offending);
        found
            .iter_mut()
            .for_each(|offence| offence.sides.push(side));
        found
    }
}

fn product(first: &[Offence], second: &[Offence]) -> Vec<Offence> {
    let pairs = first.iter().flat_map(|a| second.iter().map(|b| a.with(b)));
    pairs.collect()
}

impl Offence {
    /// Both offences at once.
    fn with(&self, other: &Offence) -> Offence {
        let further = other.rows.iter().filter(|row| !self.rows.contains(row));
        Offence {
            sides: [&self.sides[..], &other.sides].concat(),
            rows: self.rows.iter().chain(further).cloned().collect(),
        }
    }
}
