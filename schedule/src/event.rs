//! What transactions do.

use std::sync::Arc;

use tenet_runtime::plan::{RelationId, RelationKind, SiteId};
use tenet_runtime::{Plan, Value};

/// A transaction. One that appears later has a greater number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TransactionId(pub u64);

/// A number that stands for one item or row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ItemId(pub u64);

/// An item, or a row of a relation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Item {
    /// What tells it from every other.
    pub id: ItemId,
    /// The item as the spec declares it, or the row's relation.
    pub relation: RelationId,
    /// Where it is stored.
    pub site: SiteId,
}

/// One operation of one transaction.
#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    /// Who does it.
    pub transaction: TransactionId,
    /// What is done.
    pub op: Op,
}

/// An operation.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Op {
    /// The start of a transaction.
    Begin(Box<Begin>),
    /// A read, with the value seen if that is known.
    Read(Item, Option<Value<'static>>),
    /// A write, with the value stored if that is known.
    Write(Item, Option<Value<'static>>),
    /// A step of a saga, which commits at its site at once.
    Step(Step),
    /// The end of a transaction that keeps its writes.
    Commit,
    /// The end of one that does not.
    Abort,
}

/// What a transaction declares as it starts.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Begin {
    /// Whether it runs through the coordinator.
    pub scope: Scope,
    /// Its type, as a `transaction` of the spec names it.
    pub kind: Option<Arc<str>>,
    /// The steps that it will take, at most one at each site.
    pub steps: Vec<Step>,
    /// Whether it asks for full isolation from a scheduler that gives less.
    pub isolated: bool,
    /// A transaction that is about to commit what a buyer has acquired so far. This one goes on with its priority.
    pub continues: Option<TransactionId>,
}

/// Where a transaction runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Scope {
    /// Through the coordinator, at any sites.
    #[default]
    Global,
    /// At one site, unseen by the coordinator.
    Local,
}

/// A step of a saga.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Step {
    /// Where it runs.
    pub site: SiteId,
    /// Its type, as the spec names it.
    pub kind: Arc<str>,
}

impl Step {
    /// What a recording calls the SQL of a request that is no saga.
    #[doc(hidden)]
    pub const PLAIN: &str = "sql";
}

impl TransactionId {
    /// Its position among the transactions of a [`History`](crate::History).
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

impl Item {
    /// The items that a plan declares, numbered from 0. Rows take the numbers after these.
    pub fn declared(plan: &Plan) -> impl Iterator<Item = Item> {
        plan.stored_relations()
            .filter(|(_, relation)| relation.kind == RelationKind::Item)
            .filter_map(|(id, relation)| Some((id, relation.site?)))
            .zip(0..)
            .map(|((relation, site), number)| Item {
                id: ItemId(number),
                relation,
                site,
            })
    }
}

impl Op {
    /// What JSON calls it.
    pub const fn name(&self) -> &'static str {
        match self {
            Op::Begin(_) => "begin",
            Op::Read(..) => "read",
            Op::Write(..) => "write",
            Op::Step(_) => "step",
            Op::Commit => "commit",
            Op::Abort => "abort",
        }
    }

    /// What it reads or writes.
    pub const fn item(&self) -> Option<Item> {
        match self {
            Op::Read(item, _) | Op::Write(item, _) => Some(*item),
            _ => None,
        }
    }

    /// Where it runs, if that is one site.
    pub fn site(&self) -> Option<SiteId> {
        match self {
            Op::Step(step) => Some(step.site),
            _ => self.item().map(|item| item.site),
        }
    }
}
