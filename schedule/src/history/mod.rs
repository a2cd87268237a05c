//! Recorded histories, and their two text formats.

mod json;
mod reader;
mod sagas;
mod textbook;
mod writer;

use std::sync::Arc;

use foldhash::fast::RandomState;
use indexmap::IndexSet;
use tenet_runtime::Plan;

use crate::{Begin, Event, Item, Op, Scope, TransactionId};
pub(crate) use json::{Object, written};
pub use reader::{Malformed, Reader};
pub(crate) use reader::{Written, typed};
pub use writer::EventJson;
pub(crate) use writer::ValueJson;

/// Events in the order of their execution. An event's *position* is its index in [`events`](Self::events).
///
/// Every transaction starts with a `Begin` and ends with a `Commit` or an `Abort`; those that the text leaves out
/// are implied. Transactions and items are numbered from 0 as they appear.
#[derive(Clone, Debug)]
pub struct History {
    plan: Arc<Plan>,
    names: Arc<Names>,
    events: Vec<Event>,
    /// For each event its line, or 0.
    lines: Vec<usize>,
    transactions: Vec<Course>,
    doubts: Vec<Malformed>,
}

#[derive(Debug, Default)]
struct Names {
    transactions: IndexSet<Box<str>, RandomState>,
    items: IndexSet<Box<str>, RandomState>,
}

/// Where a transaction starts, and how it ends.
#[derive(Clone, Copy, Debug, Default)]
struct Course {
    begin: Option<usize>,
    committed: bool,
}

impl History {
    /// Reads a whole text. [`Reader`] takes one line by line.
    pub fn parse(plan: Arc<Plan>, text: &str) -> Result<History, Malformed> {
        let mut reader = Reader::new(plan);
        text.lines().try_for_each(|line| reader.line(line))?;
        Ok(reader.finish())
    }

    /// The plan whose sites and items it names.
    pub fn plan(&self) -> &Arc<Plan> {
        &self.plan
    }

    /// All events, those of aborted transactions too.
    pub fn events(&self) -> &[Event] {
        &self.events
    }

    /// The events of the transactions that commit, each with its position.
    pub fn committed_events(&self) -> impl Iterator<Item = (usize, &Event)> {
        let all = self.events.iter().enumerate();
        all.filter(|(_, event)| self.commits(event.transaction))
    }

    /// The line of the event at a position, from 1. An event that is implied, or that a scheduler added, has none.
    pub fn line(&self, position: usize) -> Option<usize> {
        self.lines.get(position).copied().filter(|line| *line != 0)
    }

    /// Every transaction.
    pub fn transactions(&self) -> impl ExactSizeIterator<Item = TransactionId> + use<> {
        (0..self.transactions.len()).map(|number| TransactionId(number as u64))
    }

    /// How many different items and rows it names.
    pub fn item_count(&self) -> usize {
        self.names.items.len()
    }

    /// What a transaction declared as it started.
    pub fn begin(&self, transaction: TransactionId) -> Option<&Begin> {
        match &self.events[self.transactions.get(transaction.index())?.begin?].op {
            Op::Begin(begin) => Some(begin),
            _ => None,
        }
    }

    /// Whether a transaction runs through the coordinator.
    pub fn is_global(&self, transaction: TransactionId) -> bool {
        self.begin(transaction)
            .is_some_and(|begin| begin.scope == Scope::Global)
    }

    /// Whether a transaction commits.
    pub fn commits(&self, transaction: TransactionId) -> bool {
        let course = self.transactions.get(transaction.index());
        course.is_some_and(|course| course.committed)
    }

    /// What the text calls a transaction.
    pub fn transaction_name(&self, transaction: TransactionId) -> &str {
        let name = self.names.transactions.get_index(transaction.index());
        name.map_or("", |name| name)
    }

    /// What the text calls an item or a row.
    pub fn item_name(&self, item: Item) -> &str {
        match self.names.items.get_index(item.id.0 as usize) {
            Some(name) => name,
            None => &self.plan.relation(item.relation).name,
        }
    }

    /// The sagas whose type cannot be told, and which may therefore be in a forbidden cycle that is not found.
    pub fn doubts(&self) -> &[Malformed] {
        &self.doubts
    }

    /// The event at a position, to be shown as JSON.
    pub fn json(&self, position: usize) -> EventJson<'_> {
        let event = &self.events[position];
        let item = event.op.item().map_or("", |item| self.item_name(item));
        let transaction = self.transaction_name(event.transaction);
        EventJson::new(&self.plan, transaction, item, &event.op)
    }

    /// A history with the same names and no events yet.
    pub(crate) fn emptied(&self) -> History {
        History {
            plan: Arc::clone(&self.plan),
            names: Arc::clone(&self.names),
            events: Vec::with_capacity(self.events.len()),
            lines: Vec::with_capacity(self.events.len()),
            transactions: vec![Course::default(); self.transactions.len()],
            doubts: Vec::new(),
        }
    }

    pub(crate) fn push(&mut self, event: Event, line: Option<usize>) {
        let number = event.transaction.index();
        if self.transactions.len() <= number {
            self.transactions.resize(number + 1, Course::default());
        }
        match event.op {
            Op::Begin(_) => self.transactions[number].begin = Some(self.events.len()),
            Op::Commit => self.transactions[number].committed = true,
            _ => {}
        }
        self.events.push(event);
        self.lines.push(line.unwrap_or(0));
    }
}
