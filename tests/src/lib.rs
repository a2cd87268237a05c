//! The naive evaluator that every fast path is compared with, and random cases to compare them on.
//!
//! Nothing in [`model`], [`naive`] or [`generate`] shares code with the compiler or the engine. A back
//! end gets a spec as text and a transaction as data or JSON, and must reach the same verdict.
//!
//! ```
//! use tenet_tests::generate::{Features, Generator};
//! use tenet_tests::naive;
//!
//! let case = Generator::new(7, Features::default()).case(10);
//! assert!(case.spec.to_string().contains("constraint"));
//!
//! let mut state = case.state;
//! for transaction in &case.transactions {
//!     let after = naive::apply(&case.spec, &state, transaction);
//!     if naive::violated(&case.spec, &state, &after).is_empty() {
//!         state = after;
//!     }
//! }
//! assert!(naive::audit(&case.spec, &state).is_empty());
//! ```

#![allow(
    clippy::expect_used,
    clippy::panic,
    clippy::unwrap_used,
    reason = "only tests call this crate, and a panic is how they fail"
)]

pub mod conformance;
pub mod engine;
pub mod example;
pub mod generate;
#[cfg(doctest)]
mod ill_typed;
pub mod mangle;
pub mod model;
pub mod naive;
pub mod property;
pub mod servers;
