//! The coordinator, on real databases.

#![allow(
    clippy::unwrap_used,
    clippy::panic,
    reason = "a test fails by panicking"
)]

mod fixture;
mod global;
mod mariadb;
mod market;
mod paper;
mod pause;
mod postgres;
mod protocol;
mod random;
mod sagas;
mod sqlite;
mod values;
