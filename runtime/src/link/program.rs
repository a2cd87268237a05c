//! A plan in the form that the engine runs.

use std::sync::Arc;

use crate::eval::{Binder, Frame, Op, Reducer, Rule, Search};
use crate::plan::{LockMode, Type, Write};
use crate::store::{IndexNumber, Projection, TableId};

#[derive(Default)]
pub(crate) struct Program {
    pub constraints: Vec<Constraint>,
    /// The denials of all constraints, in their order.
    pub denials: Vec<Denial>,
    pub strata: Vec<Stratum>,
    pub reducers: Vec<Reducer>,
    /// What there is to know about each relation, by its id.
    pub relations: Vec<Relation>,
    /// Whether an audit uses each index. It builds no others.
    pub audit_indexes: Vec<bool>,
    pub registers: usize,
    pub variables: usize,
}

impl Program {
    pub fn frame(&self) -> Frame {
        Frame::new(self.registers, self.variables)
    }
}

pub(crate) struct Relation {
    pub name: Arc<str>,
    pub columns: Box<[Arc<str>]>,
    pub key_index: Option<IndexNumber>,
    /// The denials that an insert into it may give a binding, and those that a delete may.
    pub denials: [Vec<usize>; 2],
    /// The strata that read it.
    pub strata: Vec<usize>,
    pub locks: Vec<Lock>,
}

pub(crate) struct Constraint {
    pub name: Arc<str>,
    pub message: Option<Arc<str>>,
    pub denials: std::ops::Range<usize>,
    pub audit: Audit,
    pub variable_names: Box<[Arc<str>]>,
    pub shown: Box<[Shown]>,
}

pub(crate) enum Audit {
    Bindings(Search),
    /// Bindings that are counted as `all` less `same`, halved if `ordered`.
    Pairs {
        bindings: Search,
        all: Search,
        same: Search,
        ordered: bool,
    },
    KeyValues(IndexNumber),
    Once,
    Transition,
}

pub(crate) struct Shown {
    pub label: Arc<str>,
    pub value: Op,
    pub ty: Type,
    pub variables: Box<[usize]>,
}

pub(crate) struct Denial {
    pub constraint: usize,
    pub rule: Rule,
    /// For a key, its index: while no group there has two rows, there is nothing to check.
    pub unique: Option<IndexNumber>,
    /// For each variable of the rule, what makes a row the same one after a transaction.
    pub identities: Box<[Identity]>,
}

pub(crate) struct Identity {
    /// The columns that the rule reads.
    pub read: Projection,
    /// Those and the key.
    pub identifying: Projection,
}

pub(crate) struct Lock {
    pub denial: usize,
    pub write: Write,
    pub columns: Projection,
    pub filter: Box<[Op]>,
    pub key: Box<[(Op, Type)]>,
    pub mode: LockMode,
}

pub(crate) struct Stratum {
    pub recursive: bool,
    pub branches: Box<[Branch]>,
    /// The tables that it reads, other than its own.
    pub inputs: Box<[TableId]>,
}

pub(crate) struct Branch {
    pub view: TableId,
    pub head: Box<[Op]>,
    pub rule: Rule,
    pub goal: Binder,
    pub supports: Box<[Search]>,
}
