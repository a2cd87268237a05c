//! The ways of running transactions. Each is a file here and a line in [`SCHEDULERS`].

mod buyers;
mod constraint_locks;
mod global;
mod interactive;
mod sagas;

use std::path::PathBuf;
use std::sync::Arc;

use tenet_coordinator::{Coordinator, Error, Outcome, Recorder};
use tenet_schedule::Scheme;

use super::call::Call;
use super::open::OpenTransactions;
use super::reply::Reply;
use super::route::Route;
use crate::failure::Failure;

/// The first is the default.
pub const SCHEDULERS: &[Kind] = &[
    Kind {
        records: true,
        ..Kind::new("constraint-locks", constraint_locks::start)
    },
    Kind {
        routes: global::routes,
        records: true,
        ..Kind::new("view-based", global::view_based)
    },
    Kind {
        routes: global::routes,
        records: true,
        ..Kind::new("ticket", global::ticket)
    },
    Kind {
        routes: global::routes,
        records: true,
        ..Kind::new("two-level", global::two_level)
    },
    Kind {
        routes: buyers::routes,
        records: true,
        ..Kind::new("priority", buyers::by_priority)
    },
    Kind {
        routes: buyers::routes,
        records: true,
        ..Kind::new("chain-locks", buyers::by_chain_locks)
    },
    sagas::kind(Scheme::Optimistic),
    sagas::kind(Scheme::Tsg1),
    sagas::kind(Scheme::Tsg2),
    sagas::kind(Scheme::Tsgd1),
    sagas::kind(Scheme::Tsgd2),
];

/// A running scheduler, or none while another process has the lead that it needs.
pub type Started = Result<Option<Box<dyn Scheduler>>, Failure>;

/// What `--scheduler` chooses.
#[derive(Clone, Copy)]
pub struct Kind {
    pub name: &'static str,
    /// Called before the service listens, and again for as long as it is a standby.
    pub start: fn(&Context) -> Started,
    /// What it answers in [`Scheduler::call`]. One with the method and path of a common route takes its place.
    pub routes: fn() -> Vec<Route>,
    /// Whether it can write [`Context::record`].
    pub records: bool,
}

/// What a scheduler is started with.
pub struct Context {
    /// The name of its [`Kind`].
    pub name: &'static str,
    pub coordinator: Coordinator,
    pub open: Arc<OpenTransactions>,
    /// Where to write the history.
    pub record: Option<PathBuf>,
    /// Whether the user declares that no local transaction reads global data.
    pub private_global_data: bool,
}

/// Runs the service's transactions. Every method may block, and is called on a thread that may.
pub trait Scheduler: Send + Sync {
    /// Answers `POST /v1/transactions`.
    fn submit(&self, call: &Call<'_>) -> Result<Reply, Reply>;

    /// Says what is known of an id.
    fn outcome(&self, coordinator: &Coordinator, id: &str) -> Result<Outcome, Error> {
        coordinator.outcome(id)
    }

    /// Answers one of its own routes, which [`Call::route`] names.
    fn call(&self, _call: &Call<'_>) -> Result<Reply, Reply> {
        Err(Reply::no_route())
    }

    /// Whether it still has the lead, if it needs one. This is asked before each request and between them. After a
    /// no it gets no more requests, its open transactions are dropped, and the service is a standby again.
    fn is_leading(&self) -> bool {
        true
    }

    /// Does what is due between requests. This is called several times a second, on one thread.
    fn keep_house(&self) {}

    /// Ends the waits of its running requests and its own threads, since the lead is lost or the service ends.
    fn stop(&self) {}
}

impl Context {
    /// What adds to the history's file, if there is one.
    pub fn recorder(&self) -> Result<Option<Recorder>, Failure> {
        let open = |path: &PathBuf| {
            Recorder::appending(path).map_err(|it| Failure::io("write", path, &it))
        };
        self.record.as_ref().map(open).transpose()
    }
}

impl Kind {
    const fn new(name: &'static str, start: fn(&Context) -> Started) -> Kind {
        Kind {
            name,
            start,
            routes: Vec::new,
            records: false,
        }
    }
}
