//! Turns a Tenet plan into queries and triggers. This crate does no I/O.
//!
//! It serves `tenet-coordinator` and the `tenet` command. What rustdoc hides may change in any release.
//!
//! - `query` writes the plan's expressions and queries in any `Dialect`.
//! - A [`Backend`] builds one database's triggers from those, and states its [`Guarantee`] for each rule.
//! - A `Catalog` describes the real tables, where they are known.

mod backend;
#[doc(hidden)]
pub mod catalog;
mod coordination;
#[doc(hidden)]
pub mod dialect;
mod graph;
mod indexes;
#[doc(hidden)]
pub mod mariadb;
mod names;
mod native;
mod nulls;
#[doc(hidden)]
pub mod postgres;
#[doc(hidden)]
pub mod query;
#[doc(hidden)]
pub mod sqlite;

pub use backend::{Backend, Compiled, Guarantee, Guarantor, Moment, Script, Target, sites_of};
#[doc(hidden)]
pub use catalog::Catalog;
#[doc(hidden)]
pub use coordination::Terms;
pub use dialect::Unsupported;
#[doc(hidden)]
pub use dialect::{Dialect, Term};
#[doc(hidden)]
pub use indexes::NeededIndex;
#[doc(hidden)]
pub use names::{fingerprint, object_name};
#[doc(hidden)]
pub use nulls::guard_nulls;

/// Every kind of database.
pub static BACKENDS: &[&dyn Backend] = &[&postgres::Postgres, &sqlite::Sqlite, &mariadb::MariaDb];
