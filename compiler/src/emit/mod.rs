//! A plan in other forms: for people to read, and for Rust programs to embed.

mod datalog;
mod rust;
mod table;

pub use datalog::datalog;
pub use rust::rust;
pub use table::table;
