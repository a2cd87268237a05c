//! Enforcement in a real PostgreSQL.
#![allow(
    clippy::expect_used,
    clippy::unwrap_used,
    clippy::panic,
    reason = "a test fails by panicking"
)]

mod concurrency;
mod conformance;
mod connecting;
mod cost;
mod errors;
mod fixture;
mod lifecycle;
mod values;
mod writes;
