//! The interface that every protocol is behind.

use tenet_runtime::plan::SiteId;

use crate::{Event, Item, TransactionId};

/// Decides when the events of concurrent transactions may run.
///
/// Whoever drives it keeps to these rules:
///
/// - A transaction starts with a `Begin`, ends with a `Commit` or an `Abort`, and has one event at a time on offer.
/// - An event that may run is reported to [`finished`](Self::finished) once it has.
/// - An event that must wait is offered again when its transaction is woken.
/// - A transaction that is told to abort offers `Abort` next. That always runs, even in place of a waiting event.
pub trait Scheduler: Send {
    /// Says what becomes of an event.
    fn offer(&mut self, event: &Event, effects: &mut Effects) -> Decision;

    /// Learns that an event has run. A read now has its value, if that is known.
    fn finished(&mut self, event: &Event, effects: &mut Effects);

    /// Learns what a history calls the item or row of the event that is offered next. A driver need not tell.
    fn about(&mut self, _name: &str) {}

    /// Learns that a commit which is under way has taken effect at one site. A driver need not tell.
    fn committed_at(&mut self, _transaction: TransactionId, _site: SiteId, _effects: &mut Effects) {
    }

    /// How many transactions it remembers. Finished ones are forgotten once they can matter no more.
    fn remembered(&self) -> usize;
}

/// What becomes of an event.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Decision {
    /// It runs now.
    Run,
    /// It waits.
    Wait,
    /// Its transaction must abort, for this reason.
    Abort(String),
}

/// What else a scheduler asks of whoever drives it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Effects {
    /// Waiting transactions whose event is worth offering again.
    pub woken: Vec<TransactionId>,
    /// Transactions that must abort, each with the reason.
    pub aborted: Vec<(TransactionId, String)>,
    /// Items that the event's transaction must read as well, before its next event of its own runs.
    pub reads: Vec<Item>,
}
