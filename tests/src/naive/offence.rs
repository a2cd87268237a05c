//! The bindings that make a formula false.

use super::{Evaluator, Truths, World};
use crate::model::{Binder, Expr, Operator, Row};

/// How far into a formula an [`Offence`] reaches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Depth {
    /// It binds the leading `forall`, if there is one.
    Leading,
    /// It also binds each `forall` and `not exists` directly inside, and tells the sides of `and` apart.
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
                    if chosen == Truths::TRUE {
                        found.extend(this.offence_if(body, Truths::FALSE));
                    }
                });
                found
            }
            (_, Depth::Leading) => evaluator.offence_if(formula, Truths::FALSE),
            (_, Depth::Nested) => evaluator.nested_offences(formula, Truths::FALSE),
        }
    }
}

impl Evaluator<'_> {
    fn offence_if(&mut self, formula: &Expr, offending: Truths) -> Vec<Offence> {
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

    fn nested_offences(&mut self, formula: &Expr, offending: Truths) -> Vec<Offence> {
        let mut found = Vec::new();
        match (formula, offending) {
            (Expr::Forall(over, body), Truths::FALSE)
            | (Expr::Exists(over, body), Truths::TRUE) => {
                self.each(over, &mut |this, chosen| {
                    if chosen == Truths::TRUE {
                        found.extend(this.nested_offences(body, offending));
                    }
                });
            }
            (Expr::Apply(Operator::And, sides), Truths::FALSE)
            | (Expr::Apply(Operator::Or, sides), Truths::TRUE) => {
                for (number, side) in sides.iter().enumerate() {
                    for mut offence in self.nested_offences(side, offending) {
                        offence.sides.push(number);
                        found.push(offence);
                    }
                }
            }
            (Expr::Apply(Operator::Not, inner), _) => {
                found = self.nested_offences(&inner[0], offending.not());
            }
            _ => found = self.offence_if(formula, offending),
        }
        found
    }
}
