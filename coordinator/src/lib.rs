//! Enforces a Tenet plan in live databases, and across them.
//!
//! - A [`Database`] is one site of a plan, connected. [`check`] audits the sites together, and [`install`] puts the
//!   rules into them: triggers for those within a site, and guards for those that span sites.
//! - A [`Coordinator`] runs transactions over the installed sites, and keeps the rules that span them.
//! - [`GlobalScheduler`], [`Sagas`] and [`Market`] run the other protocols on a coordinator: view-based
//!   serializability and tickets, sagas with forbidden interleavings, and priority serializability.
//!
//! [`site`] has the addresses of databases.

mod audit;
mod calculate;
mod check;
mod cluster;
mod coordinator;
mod cut;
mod database;
mod datum;
mod deploy;
mod entries;
mod error;
mod extract;
#[cfg(feature = "faults")]
pub mod faults;
#[cfg(not(feature = "faults"))]
mod faults;
mod fence;
mod gate;
mod global;
mod install;
mod judge;
mod link;
mod market;
mod pool;
mod record;
mod recovery;
mod request;
mod saga;
mod schema;
mod settings;
pub mod site;
mod transaction;

pub use check::{CheckOptions, Findings, check, check_with};
pub use coordinator::{Coordinator, Lead};
pub use database::Database;
pub use deploy::{install, uninstall, verify};
pub use error::Error;
pub use global::{Discipline, GlobalOptions, GlobalScheduler, GlobalTransaction};
pub use install::{Installation, Options};
pub use market::{Buyer, Market, Rivalry};
pub use record::Recorder;
pub use recovery::{Recovery, Watch};
pub use request::{
    Accepted, Action, Answer, Assignments, Change, Isolation, MAX_ID_BYTES, Outcome, Parameter,
    Refusal, Request, Step,
};
pub use saga::{Saga, SagaRecovery, SagaStep, Sagas, StuckSaga};
pub use settings::Settings;
pub use transaction::Transaction;
