//! The coordinator behind HTTP.
//!
//! One thread speaks to all clients ([`connections`], [`http`]) and never waits for a database. A request that is
//! whole and within the [`Limits`] moves to a thread of its own, where one of the [`schedulers`] runs it. The
//! last thread looks after the lead and the idle transactions ([`duty`]).

mod call;
mod connections;
mod duty;
mod http;
mod limits;
mod logs;
mod metrics;
mod open;
mod openapi;
mod reply;
mod route;
mod schedulers;
mod token;

use std::io::Write;
use std::net::TcpListener;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use tokio::sync::Semaphore;

use self::duty::Duty;
pub use self::limits::Limits;
pub use self::logs::Logs;
use self::metrics::Metrics;
pub use self::open::OpenTransactions;
use self::schedulers::Kind;
pub use self::schedulers::{Context, SCHEDULERS};
pub use self::token::Token;
use crate::failure::Failure;
use crate::report::Output;

/// How often the lead and the idle transactions are looked after.
const ROUND: Duration = Duration::from_millis(200);

/// What all requests share. It outlives the HTTP thread, where the coordinator must not be dropped.
struct Service {
    duty: Duty,
    token: Token,
    limits: Limits,
    /// A permit for each request that may run.
    requests: Arc<Semaphore>,
    /// A permit for each byte of the large bodies in memory.
    bytes: Arc<Semaphore>,
    metrics: Metrics,
    description: serde_json::Value,
}

impl Service {
    fn running(&self) -> usize {
        usize::from(self.limits.max_requests.get()) - self.requests.available_permits()
    }
}

/// Serves until a signal says to stop.
pub fn run(
    listener: TcpListener,
    kind: Kind,
    context: Context,
    token: Token,
    limits: Limits,
    logs: &Logs,
) -> Result<(), Failure> {
    let failed = |error| Failure::new(format_args!("cannot start the service: {error}"));
    let address = listener.local_addr().map_err(failed)?;
    let routes = route::with_common((kind.routes)());
    let recovery = context.coordinator.watch();
    let service = Arc::new(Service {
        duty: Duty::start(kind, context)?,
        token,
        requests: Arc::new(Semaphore::new(limits.max_requests.get().into())),
        bytes: Arc::new(Semaphore::new(limits.all_bodies())),
        limits,
        metrics: Metrics::new(logs.dropped()),
        description: openapi::describe(&routes),
    });
    let router = http::router(&service, &routes);
    let server =
        connections::Server::new(listener, router, Arc::clone(&service)).map_err(failed)?;

    // The printed address promises that signals are handled, so it comes last.
    tracing::info!(%address, scheduler = kind.name, "listening");
    Output::plain().finish(|out| writeln!(out, "listening on http://{address}"))?;

    let (sender, ended) = mpsc::channel::<()>();
    let keeper = Arc::clone(&service);
    let keep_house = move || {
        while ended.recv_timeout(ROUND) == Err(RecvTimeoutError::Timeout) {
            keeper.duty.keep_house();
        }
    };
    let keeper = thread::Builder::new().spawn(keep_house).map_err(failed)?;
    let unfinished = server.run();
    drop(sender);
    if unfinished > 0 {
        // A database that holds those requests up would hold up the clearing away as well.
        std::mem::forget((service, recovery));
        return Err(Failure::new(format_args!(
            "stopped with {} still running; `tenet recover` or any `tenet serve` finishes what is in doubt",
            crate::wording::counted(unfinished as u64, "request")
        )));
    }
    let _ = keeper.join();
    service.duty.step_down();
    tracing::info!("stopped");
    Ok(())
}

/// No lock of the service guards something that a panic could leave half changed.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
