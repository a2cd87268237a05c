//! Conditions under three-valued logic.

use tenet_runtime::plan::{Comparison, Operator, Type};

use super::{Datum, Node, Range, Term};

/// The one truth value that a place asks about, so that unknown is as good as the other.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Matters {
    /// As in a `where`.
    True,
    /// As in a constraint.
    False,
}

const BOOL: Option<Type> = Some(Type::Bool);

impl Term {
    pub fn bool(truth: bool) -> Term {
        Term::constant(Datum::Bool(truth), Type::Bool)
    }

    /// Its value, if it is the constant `true` or `false`.
    pub fn truth(&self) -> Option<bool> {
        match self.datum()? {
            Datum::Bool(truth) => Some(*truth),
            _ => None,
        }
    }

    pub fn and(conditions: impl IntoIterator<Item = Term>) -> Term {
        connect(Operator::And, conditions)
    }

    pub fn or(conditions: impl IntoIterator<Item = Term>) -> Term {
        connect(Operator::Or, conditions)
    }

    pub fn conjuncts(&self) -> &[Term] {
        self.operands_of(Operator::And)
            .unwrap_or(std::slice::from_ref(self))
    }

    pub fn compare(how: Comparison, left: Term, right: Term) -> Term {
        Term::strict(Operator::Compare(how), vec![left, right], BOOL)
    }

    pub fn not(&self) -> Term {
        let negated = |operands: &[Term]| operands.iter().map(Term::not).collect::<Vec<_>>();
        match self.node() {
            Node::Constant(_) => self
                .truth()
                .map_or(Term::null(BOOL), |truth| Term::bool(!truth)),
            Node::Apply(operator, operands) => match (operator, operands.as_slice()) {
                (Operator::Not, [inner]) => inner.clone(),
                (Operator::And, _) => Term::or(negated(operands)),
                (Operator::Or, _) => Term::and(negated(operands)),
                (Operator::Coalesce, _) => Term::coalesce(negated(operands)),
                (Operator::If, [test, a, b]) => Term::choice(test.clone(), a.not(), b.not()),
                (Operator::Compare(how), [a, b]) => {
                    Term::compare(how.negated(), a.clone(), b.clone())
                }
                _ => Term::strict(Operator::Not, vec![self.clone()], BOOL),
            },
            Node::Forall(range, body) => Term::exists(range.and(body.not())),
            Node::Exists(range) => {
                // What must not be found is the conditions with subqueries, or else the last one.
                let has_subquery = |it: &Term| {
                    it.contains(&|node| {
                        matches!(
                            node,
                            Node::Exists(_) | Node::Forall(..) | Node::Aggregate { .. }
                        )
                    })
                };
                let (mut banned, mut filter): (Vec<_>, Vec<_>) = range
                    .filter
                    .conjuncts()
                    .iter()
                    .cloned()
                    .partition(has_subquery);
                if banned.is_empty() {
                    banned.extend(filter.pop());
                }
                Term::forall(
                    Range::new(range.binders.clone(), Term::and(filter)),
                    Term::and(banned).not(),
                )
            }
            _ => Term::strict(Operator::Not, vec![self.clone()], BOOL),
        }
    }

    pub fn is_null(&self) -> Term {
        match self.node() {
            _ if !self.nullable => Term::bool(false),
            Node::Constant(_) => Term::bool(true),
            Node::Apply(Operator::Compare(_), sides) => Term::or(sides.iter().map(Term::is_null)),
            _ => Term::new(
                Node::Apply(Operator::IsNull, vec![self.clone()]),
                BOOL,
                false,
            ),
        }
    }

    /// The condition, but false where it is unknown.
    pub fn is_true(&self) -> Term {
        Term::coalesce(vec![self.clone(), Term::bool(false)])
    }

    pub fn exists(range: Range) -> Term {
        if range.is_empty() {
            Term::bool(false)
        } else if range.binders.is_empty() {
            range.filter.is_true()
        } else {
            Term::new(Node::Exists(range), BOOL, false)
        }
    }

    pub fn forall(range: Range, body: Term) -> Term {
        Term::new(
            Node::Forall(range, body.where_only(Matters::False)),
            BOOL,
            false,
        )
    }

    /// A simpler condition that has the truth value that matters in just the same cases.
    pub fn where_only(&self, matters: Matters) -> Term {
        let unknown = matters == Matters::False;
        let each = |operands: &[Term]| {
            operands
                .iter()
                .map(|it| it.where_only(matters))
                .collect::<Vec<_>>()
        };
        let Node::Apply(operator, operands) = self.node() else {
            return if self.is_null_constant() {
                Term::bool(unknown)
            } else {
                self.clone()
            };
        };
        match (operator, operands.as_slice()) {
            (Operator::And | Operator::Or, _) => connect(*operator, each(operands)),
            (Operator::Coalesce, [first, last]) if last.truth() == Some(unknown) => {
                first.where_only(matters)
            }
            (Operator::If, [guard, value, otherwise]) => {
                let (value, otherwise) = (value.where_only(matters), otherwise.where_only(matters));
                match matters {
                    _ if otherwise.truth() != Some(unknown) => {
                        Term::choice(guard.clone(), value, otherwise)
                    }
                    _ if value.truth_of_empty_sum(guard) == Some(unknown) => value,
                    Matters::True => Term::and([guard.clone(), value]),
                    Matters::False => Term::or([guard.not(), value]),
                }
            }
            _ => self.clone(),
        }
    }

    /// What this comparison of a sum with a constant says when `guard`, that the sum has values, is false.
    fn truth_of_empty_sum(&self, guard: &Term) -> Option<bool> {
        let Node::Apply(Operator::Compare(how), sides) = self.node() else {
            return None;
        };
        let value = |side: &Term| match side.is_summed_if(guard) {
            true => Some(Datum::Exact(0.into())),
            false => side.datum().cloned(),
        };
        Some(how.holds(value(sides.first()?)?.compare(&value(sides.last()?)?)?))
    }
}

fn connect(connective: Operator, conditions: impl IntoIterator<Item = Term>) -> Term {
    let decisive = connective == Operator::Or;
    let mut operands = Vec::new();
    for condition in conditions {
        match (condition.truth(), condition.operands_of(connective)) {
            (Some(truth), _) if truth == decisive => return condition,
            (Some(_), _) => {}
            (None, Some(inner)) => operands.extend_from_slice(inner),
            (None, None) => operands.push(condition),
        }
    }
    match operands.as_slice() {
        [] => Term::bool(!decisive),
        [only] => only.clone(),
        _ => {
            let nullable = operands.iter().any(|operand| operand.nullable);
            Term::new(Node::Apply(connective, operands), BOOL, nullable)
        }
    }
}
