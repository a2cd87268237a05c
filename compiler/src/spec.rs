//! A spec whose names are resolved and whose types are checked: what the front end hands to planning.

use tenet_runtime::plan::{
    Element, Expr, Reduction, Relation, RelationId, Text, TransactionType, Variable, VariableId,
};

/// A range of bytes in the source text.
pub type Span = std::ops::Range<usize>;

#[derive(Debug)]
pub struct Spec {
    pub sites: Vec<Text>,
    /// Relations, items and views. `global` is as declared; planning adds what constraints imply.
    pub relations: Vec<Relation>,
    /// In an order in which each reads only those before it, and itself.
    pub strata: Vec<Stratum>,
    /// The constraints that are written out. Planning adds those of keys and items.
    pub constraints: Vec<Constraint>,
    pub transactions: Vec<TransactionType>,
    pub forbids: Vec<Forbid>,
}

#[derive(Debug)]
pub struct Forbid {
    pub name: Text,
    /// The span of its name.
    pub span: Span,
    /// The whole pattern as written, without comments and on one line.
    pub text: String,
    pub first: Element,
    pub rest: Pattern,
}

#[derive(Debug)]
pub enum Pattern {
    /// `None` is `any`.
    One(Option<Element>),
    Sequence(Vec<Pattern>),
    Choice(Vec<Pattern>),
    Repeat {
        part: Box<Pattern>,
        optional: bool,
        many: bool,
    },
}

#[derive(Debug)]
pub struct Stratum {
    pub recursive: bool,
    pub branches: Vec<Branch>,
}

#[derive(Debug)]
pub struct Branch {
    pub view: RelationId,
    pub span: Span,
    pub scope: Scope,
    /// One expression for each column of the view, of exactly that column's type.
    pub head: Vec<Expr>,
    pub variables: Vec<VariableId>,
    pub conditions: Vec<Expr>,
}

#[derive(Debug)]
pub struct Constraint {
    pub name: Text,
    pub message: Option<Text>,
    /// The span of its name.
    pub span: Span,
    /// The formula as written, without comments and on one line.
    pub text: String,
    pub scope: Scope,
    /// `forall B where W: F` is `not` of a block that has the conditions `W` and `not F`.
    pub formula: Expr,
    /// Whether the formula is written as a `forall`, which decides how violations are counted.
    pub leading_forall: bool,
}

/// What the expressions of one constraint or branch refer to.
#[derive(Clone, Debug, Default)]
pub struct Scope {
    /// Each is bound by one block, or by the branch itself. Their names are distinct.
    pub variables: Vec<Variable>,
    /// What `Expr::Subquery` points to. A block refers only to blocks before it.
    pub blocks: Vec<Block>,
}

/// A quantifier, an aggregate or the reading of an item: the bindings of which all conditions are true.
#[derive(Clone, Debug)]
pub struct Block {
    pub variables: Vec<VariableId>,
    pub conditions: Vec<Expr>,
    pub reduction: Reduction,
}
