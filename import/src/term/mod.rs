//! Typed expressions with the language's meaning.
//!
//! Terms are made only by constructors that simplify as they go, each under three-valued logic.

mod datum;
mod evaluate;
mod logic;
mod print;

use std::rc::Rc;

pub(crate) use datum::Datum;
pub(crate) use logic::Matters;
pub(crate) use print::quoted;
use tenet_runtime::plan::{AggregateFunction, Operator, Type};

use crate::schema::Collation;

#[derive(Clone, PartialEq)]
pub(crate) struct Term {
    node: Rc<Node>,
    /// Its type in SQL. A bare `NULL` has none.
    pub ty: Option<Type>,
    pub nullable: bool,
    pub collation: Collation,
    /// How many nodes it would print. They are shared, so this can outgrow the memory that it takes.
    pub size: usize,
    pub depth: usize,
}

#[derive(PartialEq)]
pub(crate) enum Node {
    Constant(Datum),
    Column {
        variable: usize,
        position: usize,
        name: String,
    },
    Apply(Operator, Vec<Term>),
    /// A call that scripts can evaluate, although the language lacks it.
    Call(Function, Vec<Term>),
    Exists(Range),
    Forall(Range, Term),
    /// With no value, it counts bindings.
    Aggregate {
        function: AggregateFunction,
        distinct: bool,
        value: Option<Term>,
        range: Range,
    },
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Function {
    Concatenate,
    Round,
}

/// The bindings of some variables of which a condition is true.
#[derive(Clone, PartialEq)]
pub(crate) struct Range {
    pub binders: Vec<Binder>,
    pub filter: Term,
}

#[derive(Clone, PartialEq)]
pub(crate) struct Binder {
    pub variable: usize,
    /// The position of its table in the schema.
    pub table: usize,
    /// What to call it, if that name is free.
    pub name: String,
}

impl Node {
    pub fn children(&self) -> Vec<&Term> {
        match self {
            Node::Constant(_) | Node::Column { .. } => Vec::new(),
            Node::Apply(_, operands) | Node::Call(_, operands) => operands.iter().collect(),
            Node::Exists(range) => vec![&range.filter],
            Node::Forall(range, body) => vec![&range.filter, body],
            Node::Aggregate { value, range, .. } => value.iter().chain([&range.filter]).collect(),
        }
    }
}

impl Term {
    pub fn new(node: Node, ty: Option<Type>, nullable: bool) -> Term {
        let children = node.children();
        let size = children
            .iter()
            .fold(1, |size: usize, child| size.saturating_add(child.size));
        let depth = 1 + children.iter().map(|child| child.depth).max().unwrap_or(0);
        let collations = children
            .iter()
            .map(|child| &child.collation)
            .filter(|_| ty == Some(Type::Text));
        let collation = collations.max().cloned().unwrap_or_default();
        Term {
            node: Rc::new(node),
            ty,
            nullable,
            collation,
            size,
            depth,
        }
    }

    pub fn constant(datum: Datum, ty: Type) -> Term {
        Term::new(Node::Constant(datum), Some(ty), false)
    }

    pub fn null(ty: Option<Type>) -> Term {
        Term::new(Node::Constant(Datum::Null), ty, true)
    }

    pub fn int(number: i64) -> Term {
        Term::constant(Datum::Exact(number.into()), Type::Int)
    }

    pub fn text(text: impl Into<String>) -> Term {
        Term::constant(Datum::Text(text.into()), Type::Text)
    }

    pub fn node(&self) -> &Node {
        &self.node
    }

    pub fn datum(&self) -> Option<&Datum> {
        match self.node() {
            Node::Constant(datum) => Some(datum),
            _ => None,
        }
    }

    pub fn is_null_constant(&self) -> bool {
        self.datum() == Some(&Datum::Null)
    }

    /// Its operands, if it applies this operator.
    pub fn operands_of(&self, operator: Operator) -> Option<&[Term]> {
        match self.node() {
            Node::Apply(applied, operands) if *applied == operator => Some(operands),
            _ => None,
        }
    }

    /// Whether it, or any term within it, passes the test.
    pub fn contains(&self, test: &impl Fn(&Node) -> bool) -> bool {
        test(self.node())
            || self
                .node
                .children()
                .iter()
                .any(|child| child.contains(test))
    }

    pub fn reads(&self, binders: &[Binder]) -> bool {
        self.contains(&|node| {
            matches!(node, Node::Column { variable, .. } if binders.iter().any(|it| it.variable == *variable))
        })
    }

    /// The condition and the value of `if condition then value else null`.
    fn guarded(&self) -> Option<(&Term, &Term)> {
        match self.operands_of(Operator::If)? {
            [guard, value, otherwise] if otherwise.is_null_constant() => Some((guard, value)),
            _ => None,
        }
    }

    /// An operator whose result is null if an operand is, or for `in` and `between` if the first is.
    ///
    /// The guard of such an operand moves out to the result, where [`Term::where_only`] can often remove it.
    pub fn strict(operator: Operator, mut operands: Vec<Term>, ty: Option<Type>) -> Term {
        let count = match operator {
            Operator::In | Operator::Between => 1,
            _ => operands.len(),
        };
        let mut guards = Vec::new();
        for operand in operands.iter_mut().take(count) {
            if operand.is_null_constant() {
                return Term::null(ty);
            }
            if let Some((guard, value)) = operand.guarded() {
                guards.extend((!guards.contains(guard)).then(|| guard.clone()));
                *operand = value.clone();
            }
        }
        let divides = matches!(operator, Operator::Divide | Operator::Remainder);
        let by_zero = divides
            && operands
                .last()
                .and_then(Term::datum)
                .is_none_or(Datum::is_zero);
        let nullable = by_zero || operands.iter().any(|operand| operand.nullable);
        let result = Term::new(Node::Apply(operator, operands), ty, nullable);
        Term::choice(Term::and(guards), result, Term::null(ty))
    }

    /// `if condition then first else second`, where both have the same type.
    pub fn choice(condition: Term, first: Term, second: Term) -> Term {
        let condition = condition.where_only(Matters::True);
        match condition.truth() {
            Some(true) => first,
            None if !(first.is_null_constant() && second.is_null_constant()) => {
                let (ty, nullable) = (first.ty.or(second.ty), first.nullable || second.nullable);
                Term::new(
                    Node::Apply(Operator::If, vec![condition, first, second]),
                    ty,
                    nullable,
                )
            }
            _ => second,
        }
    }

    /// The first of some values of one type that is not null.
    pub fn coalesce(mut values: Vec<Term>) -> Term {
        let ty = values.iter().find_map(|value| value.ty);
        values.retain(|value| !value.is_null_constant());
        if let Some(last) = values.iter().position(|value| !value.nullable) {
            values.truncate(last + 1);
        }
        match values.as_slice() {
            [] => Term::null(ty),
            [only] => only.clone(),
            [sum, zero]
                if zero.datum().is_some_and(Datum::is_zero) && sum.sum_or_zero().is_some() =>
            {
                Term {
                    ty,
                    ..sum.sum_or_zero().unwrap_or(sum).clone()
                }
            }
            [.., last] => {
                let nullable = last.nullable;
                Term::new(Node::Apply(Operator::Coalesce, values), ty, nullable)
            }
        }
    }

    /// The language's own sum, if this is SQL's: the same, but null where there are no values.
    fn sum_or_zero(&self) -> Option<&Term> {
        self.guarded()
            .filter(|(guard, sum)| sum.is_summed_if(guard))
            .map(|(_, sum)| sum)
    }

    /// Whether this is a sum, and the condition says that it has values.
    fn is_summed_if(&self, condition: &Term) -> bool {
        match self.node() {
            Node::Aggregate {
                function: AggregateFunction::Sum,
                value: Some(value),
                range,
                ..
            } => range.has_values(value) == *condition,
            _ => false,
        }
    }
}

impl Range {
    pub fn new(binders: Vec<Binder>, filter: Term) -> Range {
        Range {
            binders,
            filter: filter.where_only(Matters::True),
        }
    }

    pub fn and(&self, condition: Term) -> Range {
        Range::new(
            self.binders.clone(),
            Term::and([self.filter.clone(), condition]),
        )
    }

    /// Whether the value is not null for some binding.
    pub fn has_values(&self, value: &Term) -> Term {
        Term::exists(self.and(value.is_null().not()))
    }

    /// Whether it can be seen to have no bindings. This is what removes the matched half of `LEFT JOIN … IS NULL`.
    pub fn is_empty(&self) -> bool {
        let conditions = self.filter.conjuncts();
        let is_compared = |value: &Term| {
            conditions.iter().any(|it| matches!(it.node(), Node::Apply(Operator::Compare(_), sides) if sides.contains(value)))
        };
        let mut nulls = conditions
            .iter()
            .filter_map(|it| it.operands_of(Operator::IsNull))
            .flatten();
        self.filter.truth() == Some(false) || nulls.any(is_compared)
    }
}
