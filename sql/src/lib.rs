//! Turns a Tenet plan into queries and triggers. This crate does no I/O.
//!
//! - [`query`] writes the plan's expressions and queries in any [`Dialect`].
//! - A [`Backend`] builds one database's triggers from those, and states its [`Guarantee`] for each rule.
//! - A [`Catalog`] describes the real tables, where they are known.

mod backend;
pub mod catalog;
mod coordination;
pub mod dialect;
mod graph;
mod indexes;
pub mod mariadb;
mod names;
mod native;
mod nulls;
pub mod postgres;
pub mod query;
pub mod sqlite;

pub use backend::{Backend, Compiled, Guarantee, Moment, Script, Target, sites_of};
pub use catalog::Catalog;
pub use coordination::Terms;
pub use dialect::{Dialect, Term, Unsupported};
pub use indexes::NeededIndex;
pub use names::{fingerprint, object_name};
pub use nulls::guard_nulls;

/// Every kind of database.
pub static BACKENDS: &[&dyn Backend] = &[&postgres::Postgres, &sqlite::Sqlite, &mariadb::MariaDb];
