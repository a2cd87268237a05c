//! Audits live databases, and installs a Tenet plan in them.
//!
//! A [`Database`] is one site of a plan, connected. [`check`] audits the sites of a plan together, and
//! [`Database::install`] puts the rules that lie within a site into its database. What differs between kinds
//! of database is behind [`site::Connection`].

mod audit;
mod check;
mod database;
mod error;
mod gate;
mod install;
mod record;
mod request;
mod schema;
pub mod site;

pub use check::{Findings, check};
pub use database::Database;
pub use error::Error;
pub use install::{Installation, Options};
pub use record::Recorder;
pub use request::{
    Accepted, Action, Answer, Assignments, Change, Isolation, MAX_ID_BYTES, Outcome, Parameter,
    Refusal, Request, Step,
};
