//! Judges histories of transactions, and schedules them. This crate does no I/O.
//!
//! A [`Scheduler`] is a state machine: an [`Event`] goes in, and run, wait or abort comes out. Replays, tests and
//! the live coordinator all drive the same code.

mod catalog;
mod constraint_locks;
mod event;
mod graph;
mod history;
mod judge;
mod locks;
mod replay;
mod rows;
mod saga;
mod scheduler;
mod sites;
mod two_level;
mod view;
mod view_based;
mod wander;

pub use catalog::{scheduler_named, scheduler_names};
pub use constraint_locks::ConstraintLocks;
pub use event::{Begin, Event, Item, ItemId, Op, Scope, Step, TransactionId};
pub use graph::{Conflicts, Cycle, Edge, shortest_cycle};
pub use history::{EventJson, History, Malformed, Reader};
pub use judge::{Judgement, judge};
pub use replay::{Origin, Replay, replay};
pub use rows::{Slice, row_name, row_value};
pub use saga::{ForbiddenCycle, Link, Referee, Scheme, forbidden_cycles};
pub use scheduler::{Decision, Effects, Scheduler};
pub use two_level::TwoLevel;
pub use view::{Assessment, Consistency, Inconsistency, Review, Theorem, View, ViewRules};
pub use view_based::ViewBased;
pub use wander::{ChainLocks, Priority};
