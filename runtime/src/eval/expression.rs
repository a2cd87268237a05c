//! Expressions in three-valued logic.

use super::{Context, Outcome, Truth};
use crate::plan::{Comparison, Operator, Type};
use crate::store::{Cell, Word, word};

/// An expression whose columns are places in a frame, and whose constants are words.
pub(crate) enum Op {
    Constant(Outcome),
    /// A cell that is never null and needs no mask.
    Plain(u32),
    Cell(Cell),
    Subquery(usize),
    Not(Box<Op>),
    /// `and` is decided by a false operand, `or` by a true one.
    Junction {
        decisive: bool,
        operands: Box<[Op]>,
    },
    IsNull(Box<Op>),
    Compare(Comparison, Type, Box<[Op; 2]>),
    In(Box<Op>, Box<[Op]>),
    Between(Type, Box<[Op; 3]>),
    If(Box<[Op; 3]>),
    Coalesce(Box<[Op]>),
    /// A function that is null on null, with the type of its operand.
    Unary(Operator, Type, Box<Op>),
    /// Arithmetic with the type of its result, or `like` with that of text.
    Binary(Operator, Type, Box<[Op; 2]>),
}

impl Context<'_> {
    #[inline]
    pub fn test(&mut self, conditions: &[Op]) -> Truth {
        let mut truth = Truth::True;
        for condition in conditions {
            match self.evaluate(condition) {
                Outcome::FALSE | Outcome::Null => return Truth::NotTrue,
                Outcome::Overflow => truth = Truth::Overflow,
                Outcome::Value(_) => {}
            }
        }
        truth
    }

    /// The whole word of a column, in which a decimal still has the scale that it was written with.
    pub fn as_written(&self, op: &Op) -> Option<Word> {
        let Op::Cell(cell) = op else { return None };
        Some(self.frame.registers[cell.offset as usize])
    }

    #[inline(always)]
    pub fn evaluate(&mut self, op: &Op) -> Outcome {
        match op {
            Op::Plain(offset) => Outcome::Value(self.frame.registers[*offset as usize]),
            _ => self.evaluate_compound(op),
        }
    }

    fn evaluate_compound(&mut self, op: &Op) -> Outcome {
        match op {
            Op::Constant(outcome) => *outcome,
            Op::Plain(offset) => Outcome::Value(self.frame.registers[*offset as usize]),
            Op::Cell(cell) => cell
                .read(&self.frame.registers)
                .map_or(Outcome::Null, Outcome::Value),
            Op::Subquery(position) => self.reduce(&self.reducers[*position]),
            Op::Not(operand) => match self.evaluate(operand) {
                Outcome::Value(word) => Outcome::Value(word ^ 1),
                other => other,
            },
            Op::Compare(comparison, ty, operands) => {
                let (a, b) = (self.evaluate(&operands[0]), self.evaluate(&operands[1]));
                self.compare(*comparison, *ty, a, b)
            }
            _ => self.evaluate_rarer(op),
        }
    }

    #[inline(never)]
    fn evaluate_rarer(&mut self, op: &Op) -> Outcome {
        match op {
            Op::Junction { decisive, operands } => junction(
                *decisive,
                operands.iter().map(|operand| self.evaluate(operand)),
            ),
            Op::IsNull(operand) => match self.evaluate(operand) {
                Outcome::Overflow => Outcome::Overflow,
                outcome => Outcome::of_bool(outcome == Outcome::Null),
            },
            Op::In(needle, options) => {
                let needle = self.evaluate(needle);
                let equal = |option| {
                    strictly(needle, self.evaluate(option), |a, b| {
                        Outcome::of_bool(a == b)
                    })
                };
                junction(true, options.iter().map(equal))
            }
            Op::Between(ty, operands) => {
                let [value, low, high] = operands.each_ref().map(|operand| self.evaluate(operand));
                let ordered = [(low, value), (value, high)]
                    .map(|(a, b)| self.compare(Comparison::LessOrEqual, *ty, a, b));
                junction(false, ordered.into_iter())
            }
            Op::If(operands) => match self.evaluate(&operands[0]) {
                Outcome::Overflow => Outcome::Overflow,
                Outcome::TRUE => self.evaluate(&operands[1]),
                _ => self.evaluate(&operands[2]),
            },
            Op::Coalesce(operands) => {
                let mut outcomes = operands.iter().map(|operand| self.evaluate(operand));
                outcomes
                    .find(|outcome| *outcome != Outcome::Null)
                    .unwrap_or(Outcome::Null)
            }
            Op::Unary(operator, ty, operand) => match self.evaluate(operand) {
                Outcome::Value(word) => {
                    super::calculate::unary(*operator, *ty, word, &mut self.texts())
                }
                other => other,
            },
            Op::Binary(operator, ty, operands) => {
                let (a, b) = (self.evaluate(&operands[0]), self.evaluate(&operands[1]));
                strictly(a, b, |a, b| {
                    super::calculate::binary(*operator, *ty, a, b, &mut self.texts())
                })
            }
            _ => self.evaluate_compound(op),
        }
    }

    #[inline]
    fn compare(&mut self, comparison: Comparison, ty: Type, a: Outcome, b: Outcome) -> Outcome {
        strictly(a, b, |a, b| {
            Outcome::of_bool(match comparison {
                Comparison::Equal => a == b,
                Comparison::NotEqual => a != b,
                _ => comparison.holds(word::compare(ty, a, b, &self.texts())),
            })
        })
    }
}

/// Applies a function to two values. A null decides the result whatever the other operand would have been.
#[inline]
fn strictly(a: Outcome, b: Outcome, apply: impl FnOnce(Word, Word) -> Outcome) -> Outcome {
    match (a, b) {
        (Outcome::Value(a), Outcome::Value(b)) => apply(a, b),
        (Outcome::Null, _) | (_, Outcome::Null) => Outcome::Null,
        _ => Outcome::Overflow,
    }
}

fn junction(decisive: bool, operands: impl Iterator<Item = Outcome>) -> Outcome {
    let mut result = Outcome::of_bool(!decisive);
    for outcome in operands {
        match outcome {
            _ if outcome == Outcome::of_bool(decisive) => return outcome,
            Outcome::Overflow => result = outcome,
            Outcome::Null if result != Outcome::Overflow => result = outcome,
            _ => {}
        }
    }
    result
}
