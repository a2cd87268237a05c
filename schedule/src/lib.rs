//! Judges histories of transactions, and schedules them. This crate does no I/O.
//!
//! A [`Scheduler`] is a state machine: an [`Event`] goes in, and run, wait or abort comes out. Replays, tests and
//! the live coordinator all drive the same code.

mod event;
mod scheduler;

pub use event::{Begin, Event, Item, ItemId, Op, Scope, Step, TransactionId};
pub use scheduler::{Decision, Effects, Scheduler};
