//! The Tenet compiler.

#![allow(
    dead_code,
    reason = "nothing calls the front end until `compile` exists"
)]

mod diagnostic;
mod limits;
mod print;
mod resolve;
mod spec;
mod syntax;

pub use diagnostic::{Diagnostic, Diagnostics, nearest_name};
