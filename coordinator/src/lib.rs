//! Audits live databases, and installs a Tenet plan in them.

mod error;
pub mod site;

pub use error::Error;
