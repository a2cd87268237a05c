//! Takes a formula's cases to the [Omega test](super::omega), but only those that it must.
//!
//! It starts with no conditions. While the point that meets them makes the formula false, some comparison must come
//! out otherwise, and each that could is tried as a further condition.

use std::cmp::Ordering::{Equal, Greater, Less};

use bigdecimal::BigDecimal;
use bigdecimal::num_bigint::BigInt;
use tenet_runtime::plan::Comparison;

use super::omega::{GaveUp, Omega, Point, Sum};
use crate::view::formula::{Formula, Linear, Variable};

/// Variables that are whole multiples of their units.
pub(super) struct Grid(pub Vec<(Variable, BigDecimal)>);

/// What a formula is at a point, and conditions of which one holds wherever it is otherwise.
struct Outcome {
    truth: bool,
    ways_out: Vec<Sum>,
}

impl Grid {
    /// A value for each variable that makes the formula true, if there are such.
    pub fn solve(
        &self,
        formula: &Formula,
        budget: usize,
    ) -> Result<Option<Vec<BigDecimal>>, GaveUp> {
        let (variables, mut comparisons) = (self.0.len(), 0);
        formula.walk(&mut |_| comparisons += 1);
        let mut omega = Omega { variables, budget };
        let mut cases = vec![Vec::new()];
        while let Some(mut conditions) = cases.pop() {
            let Some(point) = omega.solve(conditions.clone(), 0)? else {
                continue;
            };
            omega.spend(comparisons)?;
            let outcome = self.outcome(formula, &point);
            if outcome.truth {
                let values = point.into_iter().zip(&self.0);
                return Ok(Some(values.map(|(it, (_, unit))| unit * it).collect()));
            }
            let first = cases.len();
            for way in outcome.ways_out {
                omega.spend(conditions.len())?;
                // Later cases leave out what this one covers.
                let otherwise = way.negative().less(1);
                cases.push([&conditions[..], &[way]].concat());
                conditions.push(otherwise);
            }
            cases[first..].reverse();
        }
        Ok(None)
    }

    fn outcome(&self, formula: &Formula, point: &Point) -> Outcome {
        let (truth, ways_out) = match formula {
            Formula::Constant(truth) => (*truth, Vec::new()),
            Formula::Compare(linear, comparison) => {
                return self.compare(linear, *comparison, point);
            }
            Formula::Not(inner) => {
                let Outcome { truth, ways_out } = self.outcome(inner, point);
                (!truth, ways_out)
            }
            Formula::Same(pair) => {
                let [a, b] = [0, 1].map(|side| self.outcome(&pair[side], point));
                (a.truth == b.truth, [a.ways_out, b.ways_out].concat())
            }
            Formula::All(parts) | Formula::Any(parts) => {
                let neutral = matches!(formula, Formula::All(_));
                let parts = parts.iter().map(|part| self.outcome(part, point));
                let (others, deciding): (Vec<_>, Vec<_>) =
                    parts.partition(|it| it.truth == neutral);
                match deciding.into_iter().min_by_key(|it| it.ways_out.len()) {
                    Some(part) => return part,
                    None => (
                        neutral,
                        others.into_iter().flat_map(|it| it.ways_out).collect(),
                    ),
                }
            }
        };
        Outcome { truth, ways_out }
    }

    fn compare(&self, linear: &Linear, comparison: Comparison, point: &Point) -> Outcome {
        let factors = self.0.iter().map(|(variable, unit)| {
            let term = linear.terms.iter().find(|(other, _)| other == variable);
            term.map_or_else(BigDecimal::default, |(_, factor)| factor * unit)
        });
        let (factors, constant) = super::in_whole_numbers(factors.collect(), &linear.constant);
        let sum = Sum { factors, constant };
        let sign = sum.at(point).cmp(&BigInt::ZERO);
        let truth = comparison.holds(sign);
        let turns_at_zero = comparison.holds(Equal) != truth;
        let sides = [(Less, sum.negative()), (Greater, sum)].into_iter();
        let ways_out = sides
            .filter(|(side, _)| {
                *side != sign && (turns_at_zero || comparison.holds(*side) != truth)
            })
            .map(|(_, sum)| sum.less(u8::from(!turns_at_zero)));
        let ways_out = ways_out.collect();
        Outcome { truth, ways_out }
    }
}
