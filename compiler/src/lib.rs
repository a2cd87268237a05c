//! The Tenet compiler.

#![allow(
    dead_code,
    reason = "nothing calls the front end until `compile` exists"
)]

mod diagnostic;
pub mod emit;
mod explain;
mod limits;
mod print;
mod resolve;
mod spec;
mod syntax;

pub use diagnostic::{Diagnostic, Diagnostics, nearest_name};
pub use explain::{Explanation, UnknownConstraint, explain};
