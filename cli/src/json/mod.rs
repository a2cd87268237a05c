//! Reading JSON straight into typed values, with no tree in between.
//!
//! Each level of the format has its own function, and anything deeper is skipped without recursion, so
//! no nesting can exhaust the stack.

mod cells;
mod change;
pub mod saga;
mod scanner;
pub mod steps;
mod transaction;

pub use cells::read_row;
pub use change::Changes;
pub use scanner::{Scanner, nests_deeper};
pub use transaction::{Id, TransactionReader, Verdict};

pub fn repeated(field: &str) -> String {
    format!("`{field}` is given twice")
}
