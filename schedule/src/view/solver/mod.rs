//! Decides whether items can have values that make a formula true.
//!
//! A yes is only given for values that each item's type can hold, and that have been tried in the formula. Small
//! problems go to the Omega test, which is complete for whole numbers. What is too large for it goes to rz3.

mod cases;
mod omega;
mod smt;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use bigdecimal::num_bigint::BigInt;
use bigdecimal::{BigDecimal, RoundingMode, ToPrimitive};
use foldhash::HashMap;
use tenet_runtime::plan::{Comparison, Literal, Type};
use tenet_runtime::{Date, Decimal, Plan, Timestamp, Value};

use super::formula::{Formula, Linear, Variable};
use super::linear::number_of;
use cases::Grid;

/// How long one search may take. Each that fails halves this for the next, and each that succeeds restores it.
const PATIENCE: Duration = Duration::from_secs(2);
const LEAST_PATIENCE: Duration = Duration::from_millis(5);
const MOST_ANSWERS: usize = 10_000;

/// The budget of the Omega test. It counts steps, so that its answers are the same on every machine.
const LEAST_STEPS: usize = 20_000;
const STEPS_A_SECOND: f64 = 250_000.0;

/// Decimals are sought with so many places, and by rz3 first among the rationals.
const PLACES: [Option<u32>; 3] = [None, Some(6), Some(Decimal::MAX_SCALE)];

#[derive(Debug)]
pub(super) struct Solver {
    plan: Arc<Plan>,
    memory: Mutex<Memory>,
}

#[derive(Debug, Default)]
struct Memory {
    answers: HashMap<Formula, Option<bool>>,
    failures_in_a_row: u32,
}

impl Solver {
    pub fn new(plan: Arc<Plan>) -> Solver {
        let memory = Mutex::default();
        Solver { plan, memory }
    }

    /// `None` if the search gave up.
    pub fn is_satisfiable(&self, formula: &Formula) -> Option<bool> {
        if self.has_easy_solution(formula) {
            return Some(true);
        }
        let memory = self.memory();
        if let Some(answer) = memory.answers.get(formula) {
            return *answer;
        }
        let patience = LEAST_PATIENCE.max(PATIENCE / (1 << memory.failures_in_a_row.min(20)));
        drop(memory);
        let answer =
            (self.search_grids(formula, patience)).or_else(|| self.ask_rz3(formula, patience));
        let mut memory = self.memory();
        memory.failures_in_a_row = match answer {
            Some(_) => 0,
            None => memory.failures_in_a_row.saturating_add(1),
        };
        if memory.answers.len() == MOST_ANSWERS {
            memory.answers.clear();
        }
        memory.answers.insert(formula.clone(), answer);
        answer
    }

    fn memory(&self) -> MutexGuard<'_, Memory> {
        self.memory.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Gives each variable in turn a value next to where one of its comparisons turns. Most views need no more.
    fn has_easy_solution(&self, formula: &Formula) -> bool {
        let mut rest = formula.clone();
        while !matches!(rest, Formula::Constant(_)) {
            let mut lone = Vec::new();
            rest.walk(&mut |linear| {
                if let [(variable, factor)] = &linear.terms[..] {
                    lone.push((*variable, factor, &linear.constant));
                }
            });
            let first = lone.first().map(|(variable, ..)| *variable);
            let Some(variable) = first.or_else(|| rest.variables().pop_first()) else {
                return false;
            };
            let turns = (lone.iter().filter(|(other, ..)| *other == variable))
                .map(|(_, factor, constant)| -(*constant / *factor));
            let candidates = turns.chain([0.into()]).flat_map(|turn| {
                let whole = turn.with_scale_round(0, RoundingMode::Floor);
                [turn, &whole + 1, whole - 1]
            });
            let next = (candidates.filter(|value| self.can_hold(variable, value)))
                .map(|value| rest.given(&|other| (other == variable).then(|| value.clone())))
                .find(|next| *next != Formula::FALSE);
            rest = next.unwrap_or(Formula::FALSE);
        }
        rest == Formula::TRUE
    }

    fn search_grids(&self, formula: &Formula, patience: Duration) -> Option<bool> {
        let variables = formula.variables();
        let ranges = variables.iter().map(|it| self.range(*it));
        let in_range = Formula::all([formula.clone()].into_iter().chain(ranges));
        let budget = LEAST_STEPS + (patience.as_secs_f64() * STEPS_A_SECOND) as usize;
        for places in PLACES.into_iter().filter(Option::is_some) {
            let grid = Grid(Vec::from_iter(
                variables.iter().map(|it| (*it, self.unit(*it, places))),
            ));
            match grid.solve(&in_range, budget).ok()? {
                None if self.is_exhaustive(&variables, places) => return Some(false),
                None => {}
                Some(values) => {
                    let values = BTreeMap::from_iter(variables.iter().copied().zip(values));
                    if self.is_solution(formula, |it| values.get(&it).cloned()) {
                        return Some(true);
                    }
                }
            }
        }
        None
    }

    fn is_solution(
        &self,
        formula: &Formula,
        value: impl Fn(Variable) -> Option<BigDecimal>,
    ) -> bool {
        let held = |variable| value(variable).filter(|it| self.can_hold(variable, it));
        formula.given(&held) == Formula::TRUE
    }

    /// Whether a search with so many places misses no values.
    fn is_exhaustive(&self, variables: &BTreeSet<Variable>, places: Option<u32>) -> bool {
        places.is_none_or(|it| it == Decimal::MAX_SCALE)
            || (variables.iter()).all(|it| self.type_of(*it) != Type::Decimal)
    }

    /// With `places`, a decimal is a whole number of the last place's units.
    fn unit(&self, variable: Variable, places: Option<u32>) -> BigDecimal {
        match (self.type_of(variable), places) {
            (Type::Decimal, Some(places)) => BigDecimal::new(1.into(), places.into()),
            _ => 1.into(),
        }
    }

    fn type_of(&self, variable: Variable) -> Type {
        match variable {
            Variable::Value(item) => self.plan.relation(item).columns[0].ty,
            Variable::IsNull(_) => Type::Bool,
        }
    }

    /// The least and the greatest value of a type. Texts are only told apart, so any number will do for one.
    fn ends(&self, variable: Variable) -> Option<[BigDecimal; 2]> {
        let ends = match self.type_of(variable) {
            Type::Int => return Some([i64::MIN.into(), i64::MAX.into()]),
            Type::Bool => return Some([0.into(), 1.into()]),
            Type::Uuid => return Some([0.into(), u128::MAX.into()]),
            Type::Text | Type::Float => return None,
            Type::Decimal => [Decimal::MIN, Decimal::MAX].map(Value::Decimal),
            Type::Date => [Date::new(1, 1, 1).ok()?, Date::MAX].map(Value::Date),
            Type::Timestamp => {
                let ends = [Timestamp::MIN, Timestamp::MAX];
                return Some(ends.map(|end| end.as_microsecond().into()));
            }
        };
        let [least, greatest] = ends.map(|end| number_of(&Literal::of(&end)?));
        Some([least?, greatest?])
    }

    fn range(&self, variable: Variable) -> Formula {
        let sides = [Comparison::GreaterOrEqual, Comparison::LessOrEqual];
        let ends = self.ends(variable).into_iter().flatten();
        Formula::all(ends.zip(sides).map(|(end, side)| {
            let difference = Linear::constant(-end).plus(&1.into(), &Linear::variable(variable));
            Formula::compare(difference, side)
        }))
    }

    fn can_hold(&self, variable: Variable, value: &BigDecimal) -> bool {
        match self.type_of(variable) {
            Type::Int => value.is_integer() && value.to_i64().is_some(),
            Type::Decimal => Decimal::from_str_exact(&value.normalized().to_plain_string()).is_ok(),
            _ => {
                let within = |[least, greatest]: [_; 2]| (least..=greatest).contains(value);
                value.is_integer() && self.ends(variable).is_none_or(within)
            }
        }
    }
}

/// Multiplies the factors and the constant of a comparison with zero by a power of ten that makes them whole.
fn in_whole_numbers(factors: Vec<BigDecimal>, constant: &BigDecimal) -> (Vec<BigInt>, BigInt) {
    let all = factors.iter().chain([constant]);
    let scale = all
        .map(BigDecimal::fractional_digit_count)
        .fold(0, i64::max);
    let whole = |number: &BigDecimal| number.with_scale(scale).into_bigint_and_scale().0;
    (factors.iter().map(whole).collect(), whole(constant))
}
