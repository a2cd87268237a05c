use super::{Datum, Relation, Type};

/// An expression. A formula is one of type `bool`.
#[derive(Clone, Debug)]
pub enum Expr {
    /// A constant.
    Literal(Datum),
    /// A column of a variable's row.
    Column(Binder, usize),
    /// A variable's whole row, which only `count` takes.
    Row(Binder),
    /// The value of an item.
    Item(usize),
    /// An operator or a call.
    Apply(Operator, Vec<Expr>),
    /// `forall`, with its body.
    Forall(Bindings, Box<Expr>),
    /// `exists`, with its body.
    Exists(Bindings, Box<Expr>),
    /// An aggregate.
    Aggregate(Box<Aggregate>),
}

/// `VAR in SOURCE`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Binder {
    /// The variable's number, which no other in its constraint or branch has.
    pub variable: usize,
    /// The relation that it ranges over.
    pub relation: usize,
    /// Which rows of that relation.
    pub source: Source,
}

/// Which rows of a relation a variable ranges over.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Source {
    /// Those at the end of the transaction.
    Current,
    /// `inserted(R)`.
    Inserted,
    /// `deleted(R)`.
    Deleted,
}

/// `BINDERS [where F]`.
#[derive(Clone, Debug)]
pub struct Bindings {
    /// The variables.
    pub binders: Vec<Binder>,
    /// The `where`.
    pub filter: Option<Box<Expr>>,
}

/// `AGG([distinct] EXPR for BINDERS [where F])`.
#[derive(Clone, Debug)]
pub struct Aggregate {
    /// What is computed.
    pub function: Function,
    /// Whether equal values count once.
    pub distinct: bool,
    /// The value of each binding.
    pub value: Expr,
    /// The bindings.
    pub over: Bindings,
}

/// What an aggregate computes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "each is named as in the language")]
pub enum Function {
    Count,
    Sum,
    Min,
    Max,
    Avg,
}

/// A comparison.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it all")]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

/// An operator or a function, whose operands come in the order in which they are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "each is named as in the language")]
pub enum Operator {
    Not,
    And,
    Or,
    Implies,
    Iff,
    Compare(Comparison),
    IsNull,
    In,
    Like,
    Between,
    If,
    Coalesce,
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Negate,
    Abs,
    Lower,
    Upper,
    Trim,
    Length,
}

impl Operator {
    /// This operator applied to operands.
    pub fn of(self, operands: impl Into<Vec<Expr>>) -> Expr {
        Expr::Apply(self, operands.into())
    }
}

impl Comparison {
    /// This comparison of two values.
    pub fn of(self, left: Expr, right: Expr) -> Expr {
        Operator::Compare(self).of([left, right])
    }
}

impl Binder {
    /// The variable's name in the spec.
    pub fn name(&self) -> String {
        format!("x{}", self.variable)
    }
}

impl Bindings {
    /// The bindings of which all the conditions are true.
    pub fn new(binders: Vec<Binder>, conditions: Vec<Expr>) -> Bindings {
        let filter = Expr::all(conditions).map(Box::new);
        Bindings { binders, filter }
    }
}

impl Expr {
    /// The conjunction of some formulas, if there are any.
    pub fn all(formulas: Vec<Expr>) -> Option<Expr> {
        formulas.into_iter().reduce(|a, b| Operator::And.of([a, b]))
    }

    /// Its type, unless it is a bare `null` or a row.
    pub fn ty(&self, relations: &[Relation]) -> Option<Type> {
        use Operator as O;
        let widest = |exprs: &[Expr]| exprs.iter().filter_map(|e| e.ty(relations)).max();
        match self {
            Expr::Literal(datum) => datum.ty(),
            Expr::Column(binder, column) => Some(relations[binder.relation].columns[*column].ty),
            Expr::Row(_) => None,
            Expr::Item(item) => Some(relations[*item].columns[0].ty),
            Expr::Apply(O::If, operands) => widest(&operands[1..]),
            Expr::Apply(O::Subtract, operands) if widest(&operands[1..]) == Some(Type::Date) => {
                Some(Type::Int)
            }
            Expr::Apply(O::Divide, operands) => widest(operands).max(Some(Type::Decimal)),
            Expr::Apply(O::Length, _) => Some(Type::Int),
            Expr::Apply(O::Lower | O::Upper | O::Trim, _) => Some(Type::Text),
            Expr::Apply(
                O::Coalesce
                | O::Add
                | O::Subtract
                | O::Multiply
                | O::Remainder
                | O::Negate
                | O::Abs,
                operands,
            ) => widest(operands),
            Expr::Apply(..) | Expr::Forall(..) | Expr::Exists(..) => Some(Type::Bool),
            Expr::Aggregate(aggregate) => match aggregate.function {
                Function::Count => Some(Type::Int),
                Function::Avg => aggregate.value.ty(relations).max(Some(Type::Decimal)),
                _ => aggregate.value.ty(relations),
            },
        }
    }

    /// The bindings that this expression itself introduces.
    pub fn bindings(&self) -> Option<&Bindings> {
        match self {
            Expr::Forall(over, _) | Expr::Exists(over, _) => Some(over),
            Expr::Aggregate(aggregate) => Some(&aggregate.over),
            _ => None,
        }
    }

    /// The expressions directly inside it.
    pub fn children(&self) -> Vec<&Expr> {
        let (over, last) = match self {
            Expr::Apply(_, operands) => return operands.iter().collect(),
            Expr::Forall(over, body) | Expr::Exists(over, body) => (over, &**body),
            Expr::Aggregate(aggregate) => (&aggregate.over, &aggregate.value),
            _ => return Vec::new(),
        };
        over.filter.as_deref().into_iter().chain([last]).collect()
    }

    /// The expressions directly inside it, in the order of [`Expr::children`].
    pub fn children_mut(&mut self) -> Vec<&mut Expr> {
        let (over, last) = match self {
            Expr::Apply(_, operands) => return operands.iter_mut().collect(),
            Expr::Forall(over, body) | Expr::Exists(over, body) => (over, &mut **body),
            Expr::Aggregate(aggregate) => (&mut aggregate.over, &mut aggregate.value),
            _ => return Vec::new(),
        };
        let filter = over.filter.as_deref_mut();
        filter.into_iter().chain([last]).collect()
    }

    /// This expression and all inside it.
    pub fn parts(&self) -> impl Iterator<Item = &Expr> {
        let mut pending = vec![self];
        std::iter::from_fn(move || {
            let next = pending.pop()?;
            pending.extend(next.children());
            Some(next)
        })
    }

    /// Every variable bound inside it.
    pub fn binders(&self) -> impl Iterator<Item = &Binder> {
        let bindings = self.parts().filter_map(Expr::bindings);
        bindings.flat_map(|over| &over.binders)
    }

    /// Whether it names a relation, directly.
    pub fn reads(&self, relation: usize) -> bool {
        self.binders().any(|binder| binder.relation == relation)
            || (self.parts()).any(|part| matches!(part, Expr::Item(item) if *item == relation))
    }
}
