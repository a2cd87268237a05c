//! Specs, states and transactions as plain data. Relations and columns are known by position.

mod data;
mod datum;
mod expr;
mod print;

pub use data::{Case, Cells, Change, Row, State, Transaction};
pub use datum::{Datum, Float, Type};
pub use expr::{Aggregate, Binder, Bindings, Comparison, Expr, Function, Operator, Source};

/// A spec. It displays as the text of a `.tenet` file.
#[derive(Clone, Debug, Default)]
pub struct Spec {
    /// Tables and items, then views.
    pub relations: Vec<Relation>,
    /// The branches of the views. A stratum reads only stored rows, earlier strata and itself.
    pub strata: Vec<Vec<Branch>>,
    /// The rules that are written out, which leaves out keys.
    pub constraints: Vec<Constraint>,
}

/// A table, an item or a view.
#[derive(Clone, Debug)]
pub struct Relation {
    /// Its name.
    pub name: String,
    /// How it gets its rows.
    pub kind: Kind,
    /// Its columns.
    pub columns: Vec<Column>,
    /// The columns of its key. An item's key has none.
    pub key: Option<Vec<usize>>,
}

/// How a relation gets its rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A stored bag.
    Table,
    /// One stored value.
    Item,
    /// A derived set.
    View,
}

/// A column.
#[derive(Clone, Debug)]
pub struct Column {
    /// Its name.
    pub name: String,
    /// Its type.
    pub ty: Type,
    /// Whether it may hold null.
    pub nullable: bool,
}

/// One part of a view's union.
#[derive(Clone, Debug)]
pub struct Branch {
    /// The view.
    pub view: usize,
    /// The value of each column.
    pub head: Vec<Expr>,
    /// The bindings that each give a row.
    pub over: Bindings,
}

/// A named rule.
#[derive(Clone, Debug)]
pub struct Constraint {
    /// Its name.
    pub name: String,
    /// What must not be false.
    pub formula: Expr,
}

impl Spec {
    /// The tables and items, with their positions.
    pub fn stored(&self) -> impl Iterator<Item = (usize, &Relation)> {
        let all = self.relations.iter().enumerate();
        all.filter(|(_, relation)| relation.kind != Kind::View)
    }

    /// The constraint with this name, unless the name is that of a key.
    pub fn constraint(&self, name: &str) -> Option<&Constraint> {
        self.constraints.iter().find(|rule| rule.name == name)
    }

    /// Whether some view reads this relation.
    pub fn feeds_a_view(&self, relation: usize) -> bool {
        self.strata.iter().flatten().any(|branch| {
            let mut exprs = branch.head.iter().chain(branch.over.filter.as_deref());
            branch.over.binders.iter().any(|b| b.relation == relation)
                || exprs.any(|expr| expr.reads(relation))
        })
    }
}

impl Constraint {
    /// Whether it judges transactions rather than states.
    pub fn is_transition(&self) -> bool {
        let mut binders = self.formula.binders();
        binders.any(|binder| binder.source != Source::Current)
    }
}
