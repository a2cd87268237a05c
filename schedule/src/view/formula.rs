//! Two-valued formulas over linear comparisons, which simplify as they are built.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use bigdecimal::{BigDecimal, One, Zero};
use tenet_runtime::plan::{Comparison, RelationId};

/// A number that an item gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Variable {
    Value(RelationId),
    /// 1 if the item is null, and otherwise 0.
    IsNull(RelationId),
}

/// A constant plus multiples of variables.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Linear {
    pub constant: BigDecimal,
    /// Each variable once, and no factor zero.
    pub terms: Vec<(Variable, BigDecimal)>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Formula {
    Constant(bool),
    /// A comparison with zero.
    Compare(Linear, Comparison),
    Not(Box<Formula>),
    All(Vec<Formula>),
    Any(Vec<Formula>),
    Same(Box<[Formula; 2]>),
}

impl Variable {
    pub fn item(self) -> RelationId {
        let (Variable::Value(item) | Variable::IsNull(item)) = self;
        item
    }
}

impl Linear {
    pub fn constant(constant: impl Into<BigDecimal>) -> Linear {
        Linear {
            constant: constant.into(),
            terms: Vec::new(),
        }
    }

    pub fn variable(variable: Variable) -> Linear {
        Linear {
            constant: BigDecimal::zero(),
            terms: vec![(variable, BigDecimal::one())],
        }
    }

    /// Itself plus a multiple of another.
    pub fn plus(mut self, factor: &BigDecimal, other: &Linear) -> Linear {
        self.constant += factor * &other.constant;
        for (variable, multiple) in &other.terms {
            match self.terms.iter_mut().find(|(own, _)| own == variable) {
                Some((_, own)) => *own += factor * multiple,
                None => self.terms.push((*variable, factor * multiple)),
            }
        }
        self.terms.retain(|(_, factor)| !factor.is_zero());
        self
    }

    pub fn times(&self, factor: &BigDecimal) -> Linear {
        Linear::default().plus(factor, self)
    }

    pub fn as_constant(&self) -> Option<&BigDecimal> {
        self.terms.is_empty().then_some(&self.constant)
    }
}

impl Formula {
    pub const TRUE: Formula = Formula::Constant(true);
    pub const FALSE: Formula = Formula::Constant(false);

    pub fn compare(difference: Linear, comparison: Comparison) -> Formula {
        let order = |constant: &BigDecimal| -> Ordering { constant.cmp(&BigDecimal::zero()) };
        match difference.as_constant() {
            Some(constant) => Formula::Constant(comparison.holds(order(constant))),
            None => Formula::Compare(difference, comparison),
        }
    }

    pub fn negated(self) -> Formula {
        match self {
            Formula::Constant(truth) => Formula::Constant(!truth),
            Formula::Compare(linear, comparison) => Formula::Compare(linear, comparison.negated()),
            Formula::Not(inner) => *inner,
            other => Formula::Not(Box::new(other)),
        }
    }

    pub fn all(parts: impl IntoIterator<Item = Formula>) -> Formula {
        Formula::joined(parts, true, Formula::All)
    }

    pub fn any(parts: impl IntoIterator<Item = Formula>) -> Formula {
        Formula::joined(parts, false, Formula::Any)
    }

    fn joined(
        parts: impl IntoIterator<Item = Formula>,
        neutral: bool,
        join: fn(Vec<Formula>) -> Formula,
    ) -> Formula {
        let mut open = Vec::new();
        for part in parts {
            match part {
                Formula::Constant(truth) if truth == neutral => {}
                Formula::Constant(_) => return part,
                _ => open.push(part),
            }
        }
        match open.len() {
            0 | 1 => open.pop().unwrap_or(Formula::Constant(neutral)),
            _ => join(open),
        }
    }

    pub fn same(a: Formula, b: Formula) -> Formula {
        match (a, b) {
            (Formula::Constant(true), other) | (other, Formula::Constant(true)) => other,
            (Formula::Constant(_), other) | (other, Formula::Constant(_)) => other.negated(),
            (a, b) => Formula::Same(Box::new([a, b])),
        }
    }

    /// What is left of it once some variables have values.
    pub fn given(&self, value: &impl Fn(Variable) -> Option<BigDecimal>) -> Formula {
        match self {
            Formula::Constant(_) => self.clone(),
            Formula::Compare(linear, comparison) => {
                let mut rest = Linear::constant(linear.constant.clone());
                for (variable, factor) in &linear.terms {
                    match value(*variable) {
                        Some(value) => rest.constant += value * factor,
                        None => rest.terms.push((*variable, factor.clone())),
                    }
                }
                Formula::compare(rest, *comparison)
            }
            Formula::Not(inner) => inner.given(value).negated(),
            Formula::All(parts) => Formula::all(parts.iter().map(|part| part.given(value))),
            Formula::Any(parts) => Formula::any(parts.iter().map(|part| part.given(value))),
            Formula::Same(pair) => Formula::same(pair[0].given(value), pair[1].given(value)),
        }
    }

    /// Calls `visit` on the left side of each comparison.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Linear)) {
        match self {
            Formula::Constant(_) => {}
            Formula::Compare(linear, _) => visit(linear),
            Formula::Not(inner) => inner.walk(visit),
            Formula::All(parts) | Formula::Any(parts) => {
                parts.iter().for_each(|part| part.walk(visit));
            }
            Formula::Same(pair) => pair.iter().for_each(|part| part.walk(visit)),
        }
    }

    pub fn variables(&self) -> BTreeSet<Variable> {
        let mut variables = BTreeSet::new();
        self.walk(&mut |linear| variables.extend(linear.terms.iter().map(|(it, _)| it)));
        variables
    }

    pub fn items(&self) -> BTreeSet<RelationId> {
        self.variables().into_iter().map(Variable::item).collect()
    }
}
