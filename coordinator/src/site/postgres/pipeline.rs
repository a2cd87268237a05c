//! Statements that are prepared once, and sent together with those that need no answer of their own.

use std::num::NonZeroUsize;
use std::sync::Arc;

use lru::LruCache;
use tenet_sql::postgres::string;
use tokio_postgres::error::SqlState;
use tokio_postgres::types::Type;

use super::link::{Failure, Link, Reply, refuse_nul};
use super::session::Session;
use crate::site::session::Fault;
use crate::transaction::Outline;

/// How many statements a connection keeps prepared.
const KEPT: NonZeroUsize = NonZeroUsize::new(256).expect("it is not zero");

/// As many as the protocol can give types to.
const MOST_PARAMETERS: usize = i16::MAX as usize;

pub(super) struct Pipeline {
    pub session: Session,
    /// The statements that have not been sent, each with the place for its answer if that is wanted.
    waiting: Vec<(String, Option<Slot>)>,
    answers: [Option<Reply>; 2],
    /// Whether a statement has failed. PostgreSQL would then answer a commit with a rollback, and no error.
    pub has_failed: bool,
    /// By their text. A client's is kept apart, since its parameters have the types that the server infers.
    prepared: LruCache<(Author, String), Arc<Prepared>>,
    /// The names of those that are no longer kept, and that the server still has.
    stale: Vec<String>,
    names_given: u64,
}

/// A place for the answer to a statement.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Slot {
    Begin,
    /// A write or a step, whose answer is bounded.
    Write,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Author {
    Tenet,
    Client,
}

#[derive(Default)]
pub(super) struct Prepared {
    name: String,
    /// For a client's statement, how many parameters it has.
    pub parameters: usize,
    /// For a client's statement, the type of each column.
    pub columns: Vec<Type>,
}

impl Pipeline {
    pub fn new(link: Link) -> Pipeline {
        Pipeline {
            session: Session(link),
            waiting: Vec::new(),
            answers: Default::default(),
            has_failed: false,
            prepared: LruCache::new(KEPT),
            stale: Vec::new(),
            names_given: 0,
        }
    }

    /// Has one statement sent ahead of the next.
    pub fn defer(&mut self, statement: impl Into<String>) {
        self.waiting.push((statement.into(), None));
    }

    /// The same, keeping its answer.
    pub fn defer_to(&mut self, slot: Slot, statement: String) {
        self.answers[slot as usize] = None;
        self.waiting.push((statement, Some(slot)));
    }

    /// The answer that was kept, which is empty unless its statement has run.
    pub fn take(&mut self, slot: Slot) -> Reply {
        self.answers[slot as usize].take().unwrap_or_default()
    }

    /// Forgets what has not been sent.
    pub fn discard(&mut self) {
        self.waiting.clear();
    }

    /// Runs one statement.
    pub fn send(&mut self, statement: impl Into<String>) -> Result<Reply, Failure> {
        let replies = self.send_all(vec![statement.into()])?;
        Ok(replies.into_iter().next().unwrap_or_default())
    }

    /// Sends what is waiting, if anything is.
    pub fn flush(&mut self) -> Result<(), Failure> {
        self.send_all(Vec::new()).map(drop)
    }

    /// Runs statements after those that are waiting, in one exchange, and gives the answer to each.
    pub fn send_all(&mut self, last: Vec<String>) -> Result<Vec<Reply>, Failure> {
        let (mut statements, slots): (Vec<String>, Vec<_>) = self.waiting.drain(..).unzip();
        statements.extend(last);
        if statements.is_empty() {
            return Ok(Vec::new());
        }
        let bounded = slots.iter().position(|slot| *slot == Some(Slot::Write));
        let mut replies = Vec::new();
        let result = (self.session.0).run_into(&statements.join(";"), bounded, &mut replies);
        let mut replies = replies.into_iter();
        for (slot, reply) in slots.into_iter().zip(replies.by_ref()) {
            if let Some(slot) = slot {
                self.answers[slot as usize] = Some(reply);
            }
        }
        self.noted(result).map(|()| replies.collect())
    }

    /// One of Tenet's own statements, whose parameters have these types.
    pub fn own<'t>(
        &mut self,
        sql: &str,
        types: impl IntoIterator<Item = &'t str>,
    ) -> Result<Arc<Prepared>, Failure> {
        let key = (Author::Tenet, sql.to_owned());
        if let Some(prepared) = self.prepared.get(&key) {
            return Ok(prepared.clone());
        }
        let types = parenthesised(types.into_iter().map(str::to_owned));
        self.prepare(key, &types, Prepared::default())
    }

    /// A client's statement. The server sees to it that it is one statement, and one that only reads or writes rows.
    pub fn client(&mut self, sql: &str) -> Result<Arc<Prepared>, Failure> {
        let key = (Author::Client, sql.to_owned());
        if let Some(prepared) = self.prepared.get(&key) {
            return Ok(prepared.clone());
        }
        self.flush()?;
        let types = parameter_types(sql);
        let described = self.session.0.describe(sql, &types);
        let described = self.noted(described)?;
        let columns = described.columns().iter();
        let prepared = Prepared {
            name: String::new(),
            parameters: described.params().len(),
            columns: columns.map(|column| column.type_().clone()).collect(),
        };
        let types = parenthesised(types.iter().map(|it| it.name().to_owned()));
        self.prepare(key, &types, prepared)
    }

    /// Sorts the failure of a client's statement. The types that it was prepared with may be out of date.
    pub fn client_fault(&mut self, sql: &str, failure: Failure) -> Fault {
        let routine = failure.reply().and_then(|reply| reply.routine());
        let is_outdated = routine == Some("RevalidateCachedQuery");
        let text = failure.text();
        let fault = Fault::from(failure);
        if matches!(fault, Fault::Failed(_)) {
            let forgotten = self.prepared.pop(&(Author::Client, sql.to_owned()));
            self.stale.extend(forgotten.map(|it| it.name.clone()));
        }
        if is_outdated {
            Fault::Busy(text)
        } else {
            fault
        }
    }

    fn prepare(
        &mut self,
        key: (Author, String),
        types: &str,
        prepared: Prepared,
    ) -> Result<Arc<Prepared>, Failure> {
        for name in std::mem::take(&mut self.stale) {
            self.defer(format!("DEALLOCATE {name}"));
        }
        self.names_given += 1;
        let name = format!("tenet{}", self.names_given);
        self.send(format!("PREPARE {name}{types} AS {}", key.1))?;
        let prepared = Arc::new(Prepared { name, ..prepared });
        let evicted = self.prepared.push(key, prepared.clone());
        self.stale.extend(evicted.map(|(_, it)| it.name.clone()));
        Ok(prepared)
    }

    fn noted<T>(&mut self, result: Result<T, Failure>) -> Result<T, Failure> {
        if let Err(failure) = &result {
            self.has_failed = true;
            // An application's function has run `DEALLOCATE ALL`.
            if failure.is(&SqlState::INVALID_SQL_STATEMENT_NAME) {
                self.prepared.clear();
                self.stale.clear();
            }
        }
        result
    }
}

impl Prepared {
    /// The statement that runs it. Each value is a constant of no type, which the server reads as its parameter's.
    pub fn call(
        &self,
        values: impl IntoIterator<Item = Option<impl AsRef<str>>>,
    ) -> Result<String, Failure> {
        let constants = values.into_iter().map(|value| match value {
            Some(text) => refuse_nul(text.as_ref()).map(|()| string(text.as_ref())),
            None => Ok("NULL".to_owned()),
        });
        let constants: Vec<String> = constants.collect::<Result<_, _>>()?;
        Ok(format!("EXECUTE {}{}", self.name, parenthesised(constants)))
    }
}

/// The server infers the type of each parameter from its use, so one that the statement skips must be given a type.
fn parameter_types(sql: &str) -> Vec<Type> {
    let used = Outline::of("postgres", sql).parameters;
    let count = used.last().map_or(0, |last| *last.min(&MOST_PARAMETERS));
    let ty = |number| match used.contains(&number) {
        true => Type::UNKNOWN,
        false => Type::TEXT,
    };
    let skipped = (1..=count).rfind(|number| !used.contains(number));
    (1..=skipped.unwrap_or(0)).map(ty).collect()
}

/// A list, or nothing if it is empty.
fn parenthesised(parts: impl IntoIterator<Item = String>) -> String {
    let parts = Vec::from_iter(parts);
    match parts.is_empty() {
        true => String::new(),
        false => format!("({})", parts.join(", ")),
    }
}
