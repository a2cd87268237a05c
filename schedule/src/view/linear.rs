//! Translates a denial over items into a [`Formula`], if it is linear.
//!
//! Every value is a number: a bool is 0 or 1, a date counts days, and each text has a number of its own, which serves
//! for equality only. Floats are left out, since their arithmetic rounds.

use bigdecimal::num_bigint::{BigInt, Sign};
use bigdecimal::{BigDecimal, One, Zero};
use tenet_runtime::plan::{
    AggregateFunction, Comparison, Denial, Expr, Literal, Operator, QUOTIENT_PLACES, Reduction,
    RelationId, Scope, SubqueryId, Type,
};
use tenet_runtime::{Plan, exact};

use super::formula::{Formula, Linear, Variable};

/// Nested `if`s and nulls multiply a formula. One with more comparisons or cases than this counts as not linear.
const MOST_COMPARISONS: usize = 5000;
const MOST_CASES: usize = 256;

const MICROSECONDS_A_DAY: i64 = 86_400_000_000;

/// True of the values that the denial forbids. `unset` says which items may be null though they are not declared so.
pub(super) fn translate(
    plan: &Plan,
    scope: &Scope,
    denial: &Denial,
    unset: &dyn Fn(RelationId) -> bool,
) -> Option<Formula> {
    let body = Some(&denial.rule.body).filter(|body| body.steps.is_empty())?;
    let translator = Translator { plan, scope, unset };
    let conditions = body.conditions.iter();
    let parts = conditions.map(|condition| Some(translator.truth(condition)?.holds));
    Some(Formula::all(parts.collect::<Option<Vec<_>>>()?))
}

/// Whether a condition on literals alone is true, false or null, if it is linear.
pub(super) fn truth_of_constant(plan: &Plan, condition: &Expr) -> Option<Option<bool>> {
    let (scope, unset) = (&Scope::default(), &|_| false);
    let Truth { holds, known } = Translator { plan, scope, unset }.truth(condition)?;
    Some((known == Formula::TRUE).then_some(holds == Formula::TRUE))
}

/// The item whose value a subquery is.
pub(super) fn item_of(scope: &Scope, id: SubqueryId) -> Option<RelationId> {
    let Reduction::Aggregate(aggregate) = &scope.subqueries[id.index()].reduction else {
        return None;
    };
    match (aggregate.function, &aggregate.value) {
        (AggregateFunction::Only, Expr::Column(variable, _)) => {
            Some(scope.variable(*variable).relation)
        }
        _ => None,
    }
}

/// The number that stands for a value which is not null.
pub(super) fn number_of(literal: &Literal) -> Option<BigDecimal> {
    Some(match literal {
        Literal::Null(_) => return None,
        Literal::Int(number) | Literal::Date(number) | Literal::Timestamp(number) => number.into(),
        Literal::Decimal(digits, scale) => BigDecimal::new((*digits).into(), (*scale).into()),
        Literal::Bool(truth) => u8::from(*truth).into(),
        Literal::Uuid(number) => number.into(),
        Literal::Text(text) => {
            BigInt::from_bytes_be(Sign::Plus, &[&[1], text.as_bytes()].concat()).into()
        }
    })
}

struct Translator<'a> {
    plan: &'a Plan,
    scope: &'a Scope,
    unset: &'a dyn Fn(RelationId) -> bool,
}

/// A formula of three values.
struct Truth {
    /// Whether it is true.
    holds: Formula,
    /// Whether it is not null.
    known: Formula,
}

#[derive(Clone)]
struct Number {
    /// Exactly one of the formulas is true.
    cases: Vec<(Formula, Linear)>,
    known: Formula,
}

impl Translator<'_> {
    fn truth(&self, expr: &Expr) -> Option<Truth> {
        let truths = |operands: &[Expr]| -> Option<Vec<Truth>> {
            operands.iter().map(|it| self.truth(it)).collect()
        };
        let truth = match expr {
            Expr::Apply(operator, operands) if is_logical(*operator) => {
                match (operator, &operands[..]) {
                    (Operator::Not, [operand]) => self.truth(operand)?.not(),
                    (Operator::And, _) => Truth::all(truths(operands)?),
                    (Operator::Or, _) => Truth::any(truths(operands)?),
                    (Operator::Compare(comparison), [a, b]) => self.compare(a, *comparison, b)?,
                    (Operator::IsNull, [operand]) => Truth {
                        holds: self.number(operand)?.known.negated(),
                        known: Formula::TRUE,
                    },
                    (Operator::In, [first, others @ ..]) => {
                        let equal = |other| self.compare(first, Comparison::Equal, other);
                        Truth::any(others.iter().map(equal).collect::<Option<_>>()?)
                    }
                    (Operator::Between, [value, low, high]) => Truth::all(vec![
                        self.compare(low, Comparison::LessOrEqual, value)?,
                        self.compare(value, Comparison::LessOrEqual, high)?,
                    ]),
                    _ => return None,
                }
            }
            _ => self.number(expr)?.compared(Comparison::Greater),
        };
        (is_small(&truth.holds) && is_small(&truth.known)).then_some(truth)
    }

    fn compare(&self, a: &Expr, comparison: Comparison, b: &Expr) -> Option<Truth> {
        let equality = matches!(comparison, Comparison::Equal | Comparison::NotEqual);
        match self.scope.type_of(&self.plan.relations, a)? {
            Type::Text if !equality => None,
            Type::Bool if equality => {
                let (a, b) = (self.truth(a)?, self.truth(b)?);
                let known = Formula::all([a.known, b.known]);
                let same = Formula::same(a.holds, b.holds);
                let holds = match comparison {
                    Comparison::Equal => same,
                    _ => same.negated(),
                };
                let holds = Formula::all([known.clone(), holds]);
                Some(Truth { holds, known })
            }
            _ => Some(self.sum(a, -1, b)?.compared(comparison)),
        }
    }

    fn number(&self, expr: &Expr) -> Option<Number> {
        let (operator, operands) = match expr {
            Expr::Column(..) => return None,
            Expr::Subquery(id) => return self.item(*id),
            Expr::Literal(literal) => {
                let value = number_of(literal);
                let known = Formula::Constant(value.is_some());
                return Some(Number::of(
                    Linear::constant(value.unwrap_or_default()),
                    known,
                ));
            }
            Expr::Apply(operator, operands) => (*operator, &operands[..]),
        };
        let constant = |value: u8| Number::of(Linear::constant(value), Formula::TRUE);
        let number = match (operator, operands) {
            _ if is_logical(operator) => {
                let Truth { holds, known } = self.truth(expr)?;
                let number = Number::choice(holds, constant(1), constant(0));
                Number { known, ..number }
            }
            (Operator::If, [condition, then, otherwise]) => Number::choice(
                self.truth(condition)?.holds,
                self.number(then)?,
                self.number(otherwise)?,
            ),
            (Operator::Coalesce, [others @ .., last]) => {
                (others.iter()).try_rfold(self.number(last)?, |rest, first| {
                    let first = self.number(first)?;
                    Number::choice(first.known.clone(), first, rest).if_small()
                })?
            }
            (Operator::Add, [a, b]) => self.sum(a, 1, b)?,
            (Operator::Subtract, [a, b]) => self.sum(a, -1, b)?,
            (Operator::Multiply, [a, b]) => self.number(a)?.with(&self.number(b)?, |a, b| {
                let by_b = || Some(a.times(b.as_constant()?));
                a.as_constant().map(|a| b.times(a)).or_else(by_b)
            })?,
            (Operator::Divide, [a, b]) => {
                (self.number(a)?).with(&self.number(b)?, |a, b| self.quotient(a, b))?
            }
            (Operator::Negate, [a]) => self.number(a)?.times(-1),
            (Operator::Abs, [a]) => {
                let a = self.number(a)?;
                let negative = a.clone().compared(Comparison::Less).holds;
                Number::choice(negative, a.clone().times(-1), a)
            }
            (Operator::Cast(Type::Decimal), [a]) => self.number(a)?,
            (Operator::Cast(Type::Timestamp), [a]) => self.number(a)?.times(MICROSECONDS_A_DAY),
            _ => return None,
        };
        number.if_small()
    }

    fn sum(&self, a: &Expr, sign: i8, b: &Expr) -> Option<Number> {
        let add = |a: &Linear, b: &Linear| Some(a.clone().plus(&sign.into(), b));
        self.number(a)?.with(&self.number(b)?, add)
    }

    /// A quotient is linear only if it is never rounded.
    fn quotient(&self, dividend: &Linear, divisor: &Linear) -> Option<Linear> {
        let divisor = divisor.as_constant()?;
        let inverse = exact::divide(&BigDecimal::one(), divisor)?;
        let quotient = dividend.times(&inverse);
        let fits = |number: &BigDecimal| {
            number.normalized().fractional_digit_count() <= QUOTIENT_PLACES.into()
        };
        let is_whole = |item| self.plan.relation(item).columns[0].ty == Type::Int;
        let mut terms = quotient.terms.iter();
        let exact = (inverse * divisor - BigDecimal::one()).is_zero()
            && fits(&quotient.constant)
            && terms.all(|(variable, factor)| is_whole(variable.item()) && fits(factor));
        exact.then_some(quotient)
    }

    fn item(&self, id: SubqueryId) -> Option<Number> {
        let item = item_of(self.scope, id)?;
        let column = self.plan.relation(item).columns.first()?;
        let known = match column.nullable || (self.unset)(item) {
            true => {
                let is_null = Linear::variable(Variable::IsNull(item));
                Formula::compare(is_null, Comparison::LessOrEqual)
            }
            false => Formula::TRUE,
        };
        let value = Linear::variable(Variable::Value(item));
        (column.ty != Type::Float).then(|| Number::of(value, known))
    }
}

fn is_logical(operator: Operator) -> bool {
    use Operator::{And, Between, Compare, In, IsNull, Not, Or};
    matches!(
        operator,
        Not | And | Or | Compare(_) | IsNull | In | Between
    )
}

fn is_small(formula: &Formula) -> bool {
    let mut comparisons = 0;
    formula.walk(&mut |_| comparisons += 1);
    comparisons <= MOST_COMPARISONS
}

impl Truth {
    fn not(self) -> Truth {
        Truth {
            holds: Formula::all([self.known.clone(), self.holds.negated()]),
            known: self.known,
        }
    }

    fn all(parts: Vec<Truth>) -> Truth {
        let known = match Formula::all(parts.iter().map(|part| part.known.clone())) {
            Formula::Constant(true) => Formula::TRUE,
            each_known => {
                let is_false =
                    |part: &Truth| Formula::all([part.known.clone(), part.holds.clone().negated()]);
                Formula::any(parts.iter().map(is_false).chain([each_known]))
            }
        };
        let holds = Formula::all(parts.into_iter().map(|part| part.holds));
        Truth { holds, known }
    }

    fn any(parts: Vec<Truth>) -> Truth {
        let (holds, known): (Vec<_>, Vec<_>) =
            parts.into_iter().map(|it| (it.holds, it.known)).unzip();
        let holds = Formula::any(holds);
        let known = Formula::any([Formula::all(known), holds.clone()]);
        Truth { holds, known }
    }
}

impl Number {
    fn of(value: Linear, known: Formula) -> Number {
        let cases = vec![(Formula::TRUE, value)];
        Number { cases, known }
    }

    fn choice(condition: Formula, then: Number, otherwise: Number) -> Number {
        let always_known = then.known == Formula::TRUE && otherwise.known == Formula::TRUE;
        let (mut cases, mut known) = (Vec::new(), vec![Formula::Constant(always_known)]);
        for (condition, number) in [(condition.clone(), then), (condition.negated(), otherwise)] {
            let within = |formula| Formula::all([condition.clone(), formula]);
            cases.extend((number.cases.into_iter()).map(|(case, value)| (within(case), value)));
            known.push(within(number.known));
        }
        cases.retain(|(case, _)| *case != Formula::FALSE);
        let known = Formula::any(known);
        Number { cases, known }
    }

    fn with(
        self,
        other: &Number,
        combine: impl Fn(&Linear, &Linear) -> Option<Linear>,
    ) -> Option<Number> {
        if self.cases.len() * other.cases.len() > MOST_CASES {
            return None;
        }
        let mut cases = Vec::new();
        for (first, a) in &self.cases {
            for (second, b) in &other.cases {
                let both = Formula::all([first.clone(), second.clone()]);
                cases.push((both, combine(a, b)?));
            }
        }
        let known = Formula::all([self.known, other.known.clone()]);
        Some(Number { cases, known })
    }

    fn times(mut self, factor: i64) -> Number {
        for (_, value) in &mut self.cases {
            *value = value.times(&factor.into());
        }
        self
    }

    /// Its comparison with zero.
    fn compared(self, comparison: Comparison) -> Truth {
        let cases = self.cases.into_iter();
        let cases =
            cases.map(|(case, value)| Formula::all([case, Formula::compare(value, comparison)]));
        Truth {
            holds: Formula::all([self.known.clone(), Formula::any(cases)]),
            known: self.known,
        }
    }

    fn if_small(self) -> Option<Number> {
        let mut comparisons = 0;
        for formula in self.cases.iter().map(|(case, _)| case).chain([&self.known]) {
            formula.walk(&mut |_| comparisons += 1);
        }
        (self.cases.len() <= MOST_CASES && comparisons <= MOST_COMPARISONS).then_some(self)
    }
}
