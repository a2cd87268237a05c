//! The engine that enforces a compiled Tenet [`Plan`] on data in memory.
//!
//! A [`Transaction`] is applied at once, judged on its net change when it commits, and then kept or
//! rolled back exactly. The plan says which writes need a check and which query makes it, so the work
//! follows the size of the change and not that of the data. This crate knows nothing of the language.
//!
//! - [`Engine`] holds a state, and takes rows as [`Value`]s.
//! - [`Loader`] fills a state in bulk, and audits it.
//! - [`typed`] is what a spec that is embedded with [`include_spec!`] is used through.

mod engine;
mod error;
mod eval;
#[doc(hidden)]
pub mod exact;
mod link;
mod parallel;
pub mod plan;
mod printable;
mod store;
#[doc(hidden)]
pub mod text;
mod timestamp;
pub mod typed;
mod value;
mod violation;

pub use engine::{Batch, Edit, Engine, Loader, LockRequest, Row, Statistics, Transaction};
pub use error::Error;
pub use jiff::civil::{Date, DateTime};
pub use plan::Plan;
pub use printable::Printable;
pub use rust_decimal::Decimal;
pub use timestamp::Timestamp;
pub use uuid::Uuid;
pub use value::{ParseValueError, Value};
pub use violation::{Violation, Witness, WitnessRow};
