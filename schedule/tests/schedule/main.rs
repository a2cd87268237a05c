//! Histories, their classes and the schedulers, with no database.
#![cfg(test)]
#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

mod classes;
mod closures;
mod cycles;
mod locking;
mod programs;
mod reading;
mod replaying;
mod sagas;
mod solving;
mod support;
mod wandering;
