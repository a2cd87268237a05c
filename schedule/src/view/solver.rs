//! Decides whether items can have values that make a formula true.
//!
//! A yes is only given for values that each item's type can hold, and that have been tried in the formula. A no comes
//! from rz3, which computes in exact rationals.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use bigdecimal::num_bigint::BigInt;
use bigdecimal::{BigDecimal, RoundingMode, ToPrimitive};
use foldhash::HashMap;
use rz3::ast::{self, Expr, ModelValue};
use rz3::{Rz3Solver, SolverResult};
use tenet_runtime::plan::{Comparison, Literal, Type};
use tenet_runtime::{Date, Decimal, Plan, Timestamp, Value, exact};

use super::formula::{Formula, Linear, Variable};
use super::linear::number_of;

/// How long one search may take. Each that fails halves this for the next, and each that succeeds restores it.
const PATIENCE: Duration = Duration::from_secs(2);
const LEAST_PATIENCE: Duration = Duration::from_millis(5);
const MOST_ANSWERS: usize = 10_000;

/// Decimals are first sought among the rationals, and then with so many places.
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
        let answer = self.search(formula, patience);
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

    fn search(&self, formula: &Formula, patience: Duration) -> Option<bool> {
        let variables = formula.variables();
        let has_decimals = variables
            .iter()
            .any(|it| self.type_of(*it) == Type::Decimal);
        for places in PLACES {
            let mut solver = Rz3Solver::new();
            solver.set_time_limit(patience);
            let encoding = Encoding {
                solver: self,
                places,
            };
            for variable in &variables {
                solver.declare_fun(name(*variable), encoding.sort(*variable));
            }
            solver.assert(&encoding.formula(formula)?);
            // The ranges of types seldom matter, so the first search does without them.
            for variable in variables.iter().filter(|_| places.is_some()) {
                solver.assert(&encoding.formula(&self.range(*variable))?);
            }
            let answer = solver.check();
            let exhaustive = !has_decimals || places.is_none_or(|it| it == Decimal::MAX_SCALE);
            match answer {
                SolverResult::Unsat if exhaustive => return Some(false),
                SolverResult::Unsat => {}
                SolverResult::Unknown => return None,
                SolverResult::Sat => {
                    let model = solver.get_model();
                    if formula.given(&|it| encoding.value(&model, it)) == Formula::TRUE {
                        return Some(true);
                    }
                }
            }
        }
        None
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

/// Formulas as rz3 takes them. With `places`, a decimal is a whole number of the last place's units.
struct Encoding<'a> {
    solver: &'a Solver,
    places: Option<u32>,
}

impl Encoding<'_> {
    fn sort(&self, variable: Variable) -> ast::Type {
        match (self.solver.type_of(variable), self.places) {
            (Type::Decimal, None) => ast::Type::Real,
            _ => ast::Type::Int,
        }
    }

    fn unit(&self, variable: Variable) -> BigDecimal {
        match (self.solver.type_of(variable), self.places) {
            (Type::Decimal, Some(places)) => BigDecimal::new(1.into(), places.into()),
            _ => 1.into(),
        }
    }

    fn formula(&self, formula: &Formula) -> Option<Expr> {
        let each = |parts: &[Formula]| -> Option<Vec<Expr>> {
            parts.iter().map(|part| self.formula(part)).collect()
        };
        let boxed = |part: &Formula| self.formula(part).map(Box::new);
        Some(match formula {
            Formula::Constant(truth) => Expr::Bool(*truth),
            Formula::Not(inner) => Expr::Not(boxed(inner)?),
            Formula::All(parts) => Expr::And(each(parts)?),
            Formula::Any(parts) => Expr::Or(each(parts)?),
            Formula::Same(pair) => Expr::Eq(boxed(&pair[0])?, boxed(&pair[1])?),
            Formula::Compare(linear, comparison) => self.comparison(linear, *comparison)?,
        })
    }

    fn comparison(&self, linear: &Linear, comparison: Comparison) -> Option<Expr> {
        let terms = linear.terms.iter();
        let factors: Vec<_> = terms.map(|(it, factor)| factor * self.unit(*it)).collect();
        let all = factors.iter().chain([&linear.constant]);
        let scale = all.map(BigDecimal::fractional_digit_count).max()?.max(0);
        let whole = |number: &BigDecimal| {
            let (digits, _) = number.with_scale(scale).into_bigint_and_scale();
            let number = Expr::BigRat(digits.to_string(), "1".to_owned()).as_rational()?;
            Some(Expr::from_rational(&number))
        };
        let terms = linear.terms.iter().zip(&factors).map(|((it, _), factor)| {
            let variable = Expr::Var(name(*it), self.sort(*it));
            Some(Expr::Mul(vec![whole(factor)?, variable]))
        });
        let left = Box::new(Expr::Add(terms.collect::<Option<_>>()?));
        let right = Box::new(whole(&-&linear.constant)?);
        Some(match comparison {
            Comparison::Equal => Expr::Eq(left, right),
            Comparison::NotEqual => Expr::Not(Box::new(Expr::Eq(left, right))),
            Comparison::Less => Expr::Lt(left, right),
            Comparison::LessOrEqual => Expr::Le(left, right),
            Comparison::Greater => Expr::Gt(left, right),
            Comparison::GreaterOrEqual => Expr::Ge(left, right),
        })
    }

    /// The value that a model gives a variable, if the variable's type can hold it.
    fn value(
        &self,
        model: &BTreeMap<String, ModelValue>,
        variable: Variable,
    ) -> Option<BigDecimal> {
        let number = |digits: &BigInt| BigDecimal::from(digits.clone());
        let value = match model.get(&name(variable)) {
            Some(ModelValue::Int(whole)) => number(whole),
            Some(ModelValue::Real(real)) => {
                exact::divide(&number(real.numer()), &number(real.denom()))?
            }
            _ => 0.into(),
        };
        Some(value * self.unit(variable)).filter(|value| self.solver.can_hold(variable, value))
    }
}

fn name(variable: Variable) -> String {
    match variable {
        Variable::Value(item) => format!("v{}", item.0),
        Variable::IsNull(item) => format!("n{}", item.0),
    }
}
