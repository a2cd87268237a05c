//! What clients ask of the coordinator, and what it answers.

use std::fmt;

use tenet_runtime::plan::{ColumnId, RelationId, SiteId};
use tenet_runtime::{Value, Violation};

/// The most bytes that a transaction's id may have.
pub const MAX_ID_BYTES: usize = 200;

/// One whole transaction.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Request {
    /// Once it is accepted under this id, sending it again applies nothing.
    pub id: Option<String>,
    /// Its writes. Those at one site are applied in order.
    pub actions: Vec<Action>,
}

/// One part of a [`Request`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Action {
    /// A change to a relation or an item.
    Change(Change),
    /// A statement in a site's own SQL.
    Step(Step),
}

/// Columns with a value each.
pub type Assignments = Vec<(ColumnId, Value<'static>)>;

/// A write in the spec's terms. A selection finds the rows that have its values: null finds null, and an empty
/// selection finds all.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Change {
    /// Adds a row.
    Insert {
        /// The relation or item.
        relation: RelationId,
        /// A value for each column.
        row: Vec<Value<'static>>,
    },
    /// Sets columns. With an empty selection it also gives an item its first value.
    Update {
        /// The relation or item.
        relation: RelationId,
        /// Which rows.
        selection: Assignments,
        /// Their new values.
        set: Assignments,
    },
    /// Removes rows.
    Delete {
        /// The relation or item.
        relation: RelationId,
        /// Which rows.
        selection: Assignments,
    },
}

/// One statement that reads or writes rows, in a site's own SQL.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Step {
    /// Where it runs.
    pub site: SiteId,
    /// The statement.
    pub sql: String,
    /// The values of `$1`, `$2`, …
    pub parameters: Vec<Parameter>,
}

/// A value that goes to or comes from a site's own SQL, where the database decides its type.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Parameter {
    /// No value.
    Null,
    /// True or false.
    Bool(bool),
    /// A number, as JSON writes it.
    Number(String),
    /// Anything else, as text.
    Text(String),
}

/// What a [`Step`] gave.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Answer {
    /// The names of the columns that it returned.
    pub columns: Vec<String>,
    /// The rows that it returned.
    pub rows: Vec<Vec<Parameter>>,
    /// How many rows it returned or, if it returns none, matched.
    pub count: u64,
}

/// What a transaction's own reads see at each site. Rules are enforced alike under both.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Isolation {
    /// Whatever is committed when a statement starts.
    #[default]
    ReadCommitted,
    /// The site's serializable level.
    Serializable,
}

/// A transaction that is committed at every site, or is certain to be.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Accepted {
    /// Whether its id had been accepted before, so that nothing was applied now.
    pub repeated: bool,
    /// What each of its steps gave, unless it is repeated.
    pub answers: Vec<Answer>,
    /// How many constraint locks it took.
    pub locks: usize,
    /// How many queries its checks sent to the sites.
    pub queries: u64,
    /// How many rows those returned.
    pub rows_read: u64,
}

/// Why a transaction was not accepted, divided by what to do about it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Refusal {
    /// It would break these rules. Nothing was applied.
    Rejected(Vec<Violation>),
    /// It is faulty. Nothing was applied.
    Error(String),
    /// It met a wait or a failure that may pass. Nothing was applied.
    Retry(String),
    /// Its outcome is not known yet. Ask by its id, or send it again under the same one.
    Pending(String),
}

/// What is known of an id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// It was accepted.
    Accepted,
    /// It is running, or in doubt.
    Pending,
    /// Nothing has been applied under it, or so long ago that it is forgotten.
    Unknown,
}

impl Request {
    /// A transaction of changes, steps or both.
    pub fn new(id: Option<&str>, actions: impl IntoIterator<Item = impl Into<Action>>) -> Request {
        Request {
            id: id.map(str::to_owned),
            actions: actions.into_iter().map(Into::into).collect(),
        }
    }
}

impl Step {
    /// A statement with its parameters.
    pub fn new(site: SiteId, sql: impl Into<String>, parameters: Vec<Parameter>) -> Step {
        Step {
            site,
            sql: sql.into(),
            parameters,
        }
    }
}

impl Change {
    /// The relation or item written.
    pub fn relation(&self) -> RelationId {
        let (Change::Insert { relation, .. }
        | Change::Update { relation, .. }
        | Change::Delete { relation, .. }) = self;
        *relation
    }
}

impl From<Change> for Action {
    fn from(change: Change) -> Action {
        Action::Change(change)
    }
}

impl From<Step> for Action {
    fn from(step: Step) -> Action {
        Action::Step(step)
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Refusal::Rejected(violations) => {
                tenet_runtime::Error::Violated(violations.clone()).fmt(f)
            }
            Refusal::Error(text) | Refusal::Retry(text) | Refusal::Pending(text) => {
                f.write_str(text)
            }
        }
    }
}

impl std::error::Error for Refusal {}
