//! The Tenet runtime.

pub mod plan;
mod value;

pub use jiff::{Timestamp, civil::Date};
pub use plan::Plan;
pub use rust_decimal::{Decimal, dec};
pub use uuid::Uuid;
pub use value::{ParseValueError, Value};
