//! A spec as it is written. Names are text, and nothing has a type yet.

use tenet_runtime::plan::Operator;

use crate::diagnostic::Diagnostic;
use crate::limits;
use crate::spec::Span;

pub struct File {
    pub declarations: Vec<Declaration>,
}

pub enum Declaration {
    Sites(Vec<Name>),
    Relation(Box<Relation>),
    View(View),
    Constraint(Box<Constraint>),
    Transaction(Transaction),
    Forbid(Box<Forbid>),
}

/// A name without its backticks.
#[derive(Clone)]
pub struct Name {
    pub text: String,
    pub span: Span,
}

/// A relation, or an item with its one column.
pub struct Relation {
    pub name: Name,
    pub is_item: bool,
    pub global: bool,
    pub site: Option<Name>,
    pub table: Option<Name>,
    pub members: Vec<Member>,
}

pub enum Member {
    Column {
        name: Name,
        ty: Name,
        nullable: bool,
    },
    Key {
        span: Span,
        columns: Vec<Name>,
    },
}

pub struct View {
    pub name: Name,
    pub columns: Vec<Name>,
    pub branches: Vec<Branch>,
}

pub struct Branch {
    pub span: Span,
    pub head: Vec<Expr>,
    pub bindings: Bindings,
}

pub struct Constraint {
    pub name: Name,
    pub message: Option<String>,
    pub formula: Expr,
}

pub struct Transaction {
    pub name: Name,
    pub steps: Vec<Name>,
}

pub struct Forbid {
    pub name: Name,
    pub first: Element,
    pub rest: Pattern,
}

/// `TYPE(STEP)` or `TYPE(STEP, STEP)`.
pub struct Element {
    pub transaction: Name,
    pub steps: Vec<Name>,
}

pub struct Pattern {
    pub span: Span,
    pub kind: PatternKind,
    pub parts: Vec<Pattern>,
    depth: usize,
}

pub enum PatternKind {
    Element(Box<Element>),
    Any,
    Group,
    Sequence,
    Choice,
    ZeroOrMore,
    OneOrMore,
    Optional,
}

/// `BINDERS [where FILTER]`.
pub struct Bindings {
    pub binders: Vec<Binder>,
    pub filter: Option<Expr>,
}

/// `VARIABLE in RELATION`, or `VARIABLE in VERSION(RELATION)`.
pub struct Binder {
    pub variable: Name,
    pub version: Option<Name>,
    pub relation: Name,
}

/// Made only by [`Expr::new`], so no tree is too deep to walk or to drop.
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
    depth: usize,
}

pub enum ExprKind {
    /// Its digits are the text of its span.
    Number,
    Text(String),
    /// `date '2024-01-31'` and the like.
    TypedText(Box<Name>, String),
    Bool(bool),
    Null,
    Name(String),
    Column(Box<[Name; 2]>),
    Group(Box<Expr>),
    Implies(Box<[Expr; 2]>),
    Iff(Box<[Expr; 2]>),
    Apply(Operator, Vec<Expr>),
    Call(Box<Name>, Vec<Expr>),
    Quantified(Box<Quantified>),
    Aggregate(Box<Aggregate>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Quantifier {
    Forall,
    Exists,
}

pub struct Quantified {
    pub quantifier: Quantifier,
    pub bindings: Bindings,
    pub body: Expr,
}

pub struct Aggregate {
    pub function: Name,
    pub distinct: bool,
    pub value: Expr,
    pub bindings: Bindings,
}

impl Expr {
    pub fn new(span: Span, kind: ExprKind) -> Result<Expr, Diagnostic> {
        if kind.children().count() > limits::OPERANDS {
            let message = format!("this has more than {} operands", limits::OPERANDS);
            return Err(Diagnostic::error(span, message)
                .hint("keep long lists of values in a relation, and split long rules"));
        }
        let depth = depth_above(kind.children().map(|child| child.depth), &span)?;
        Ok(Expr { kind, span, depth })
    }

    /// What is inside its parentheses, if it has any.
    pub fn ungrouped(&self) -> &Expr {
        match &self.kind {
            ExprKind::Group(inner) => inner.ungrouped(),
            _ => self,
        }
    }

    /// The quantifier in which it ends with no closing parenthesis, if any.
    pub fn open_quantifier(&self) -> Option<&Expr> {
        if matches!(self.kind, ExprKind::Quantified(_)) {
            return Some(self);
        }
        let last = self.kind.children().last()?;
        (last.span.end == self.span.end).then(|| last.open_quantifier())?
    }
}

impl ExprKind {
    /// The expressions directly inside it.
    pub fn children(&self) -> impl Iterator<Item = &Expr> {
        use std::slice::from_ref;
        let (filter, operands): (Option<&Expr>, &[Expr]) = match self {
            Self::Group(inner) => (None, from_ref(inner)),
            Self::Implies(pair) | Self::Iff(pair) => (None, pair.as_slice()),
            Self::Apply(_, operands) | Self::Call(_, operands) => (None, operands),
            Self::Quantified(it) => (it.bindings.filter.as_ref(), from_ref(&it.body)),
            Self::Aggregate(it) => (it.bindings.filter.as_ref(), from_ref(&it.value)),
            Self::Number
            | Self::Text(_)
            | Self::TypedText(..)
            | Self::Bool(_)
            | Self::Null
            | Self::Name(_)
            | Self::Column(_) => (None, &[]),
        };
        filter.into_iter().chain(operands)
    }
}

impl Pattern {
    pub fn new(span: Span, kind: PatternKind, parts: Vec<Pattern>) -> Result<Self, Diagnostic> {
        let depth = depth_above(parts.iter().map(|part| part.depth), &span)?;
        Ok(Pattern {
            span,
            kind,
            parts,
            depth,
        })
    }
}

fn depth_above(depths: impl Iterator<Item = usize>, span: &Span) -> Result<usize, Diagnostic> {
    let depth = depths.max().map_or(0, |deepest| deepest + 1);
    if depth > limits::DEPTH {
        let message = format!("this is nested more than {} levels deep", limits::DEPTH);
        return Err(Diagnostic::error(span.clone(), message).hint(
            "each operator and each pair of parentheses is a level, as is a whole chain of `and` or `or`",
        ));
    }
    Ok(depth)
}
