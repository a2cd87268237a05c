//! Hands a formula to rz3, which computes in exact rationals, and branches and bounds for whole numbers.

use std::collections::BTreeMap;
use std::time::Duration;

use bigdecimal::BigDecimal;
use bigdecimal::num_bigint::BigInt;
use rz3::ast::{self, Expr, ModelValue};
use rz3::{Rz3Solver, SolverResult};
use tenet_runtime::exact;
use tenet_runtime::plan::{Comparison, Type};

use super::{PLACES, Solver, in_whole_numbers};
use crate::view::formula::{Formula, Linear, Variable};

impl Solver {
    pub(super) fn ask_rz3(&self, formula: &Formula, patience: Duration) -> Option<bool> {
        let variables = formula.variables();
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
            match solver.check() {
                SolverResult::Unsat if self.is_exhaustive(&variables, places) => {
                    return Some(false);
                }
                SolverResult::Unsat => {}
                SolverResult::Unknown => return None,
                SolverResult::Sat => {
                    let model = solver.get_model();
                    if self.is_solution(formula, |it| encoding.value(&model, it)) {
                        return Some(true);
                    }
                }
            }
        }
        None
    }
}

/// Formulas as rz3 takes them.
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
        self.solver.unit(variable, self.places)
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
        let factors = terms.map(|(it, factor)| factor * self.unit(*it)).collect();
        let (factors, constant) = in_whole_numbers(factors, &linear.constant);
        let whole = |number: &BigInt| {
            let number = Expr::BigRat(number.to_string(), "1".to_owned()).as_rational()?;
            Some(Expr::from_rational(&number))
        };
        let terms = linear.terms.iter().zip(&factors).map(|((it, _), factor)| {
            let variable = Expr::Var(name(*it), self.sort(*it));
            Some(Expr::Mul(vec![whole(factor)?, variable]))
        });
        let left = Box::new(Expr::Add(terms.collect::<Option<_>>()?));
        let right = Box::new(whole(&-constant)?);
        Some(match comparison {
            Comparison::Equal => Expr::Eq(left, right),
            Comparison::NotEqual => Expr::Not(Box::new(Expr::Eq(left, right))),
            Comparison::Less => Expr::Lt(left, right),
            Comparison::LessOrEqual => Expr::Le(left, right),
            Comparison::Greater => Expr::Gt(left, right),
            Comparison::GreaterOrEqual => Expr::Ge(left, right),
        })
    }

    /// The value that a model gives a variable.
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
        Some(value * self.unit(variable))
    }
}

fn name(variable: Variable) -> String {
    match variable {
        Variable::Value(item) => format!("v{}", item.0),
        Variable::IsNull(item) => format!("n{}", item.0),
    }
}
