//! Sagas on live databases.
//!
//! Each step is a transaction of the coordinator, and writes its undo into its site's log. The last step removes
//! all the undos as it commits, and so decides the saga. Whatever is in a log, with no saga running, is to be undone.

mod forward;
mod log;
mod request;
mod undo;

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::thread::JoinHandle;
use std::time::{Duration, Instant, SystemTime};

use parking_lot::Mutex;
use tenet_schedule::{Referee, Scheme};

use self::undo::Failed;
use crate::fence::{DEPOSED, Fence};
use crate::gate::Gate;
use crate::{Accepted, Coordinator, Error, Outcome, Recorder, Refusal, Request};
pub(crate) use log::PREFIX as UNDO_PREFIX;
pub use request::{Saga, SagaStep};
pub(crate) use undo::take_lead;
pub use undo::{SagaRecovery, StuckSaga};

/// The least pause before an undo that has failed is tried again.
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

const ID_IN_USE: &str = "a saga with this id is still running, or being undone";

/// Runs sagas, whose steps commit site by site, and keeps them out of the cycles that the plan forbids.
///
/// Threads share it. Every call blocks, as those of its [`Coordinator`] do.
pub struct Sagas {
    leader: Arc<Leader>,
    retrier: Option<(Sender<()>, JoinHandle<()>)>,
}

struct Leader {
    coordinator: Coordinator,
    fence: Fence,
    gate: Gate,
    referee: Mutex<Referee>,
    /// Of the sagas that are running, or not yet undone.
    ids: Mutex<HashSet<String>>,
    stuck: Mutex<Vec<Failed>>,
    /// Numbers the steps. It starts at the time of day, so that it also rises from one leader to the next.
    order: AtomicU64,
    is_stopped: AtomicBool,
}

impl Sagas {
    /// Takes the lead, and undoes what the last leader left unfinished. There is none while another has the lead.
    pub fn start(
        coordinator: &Coordinator,
        scheme: Scheme,
        recorder: Option<Recorder>,
    ) -> Result<Option<Sagas>, Error> {
        let Some(leader) = Leader::new(coordinator, scheme, recorder)? else {
            return Ok(None);
        };
        leader.inherit()?;
        let (leader, (stop, stopped)) = (Arc::new(leader), channel());
        let shared = Arc::clone(&leader);
        let thread = std::thread::spawn(move || {
            let mut pause = RETRY_INTERVAL;
            while stopped.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
                let start = Instant::now();
                shared.retry();
                // An undo that waits for a lock holds its site's ticket, which other sagas need.
                pause = RETRY_INTERVAL.max(start.elapsed() * 4);
            }
        });
        let retrier = Some((stop, thread));
        Ok(Some(Sagas { leader, retrier }))
    }

    /// Undoes what a dead leader left unfinished, and admits no sagas.
    pub fn recover(coordinator: &Coordinator) -> Result<SagaRecovery, Error> {
        undo::recover(coordinator)
    }

    /// Runs a saga to its end, and gives what each step returned.
    ///
    /// After a refusal its steps have been undone, unless that is [`Refusal::Pending`].
    pub fn run(&self, saga: &Saga) -> Result<Accepted, Refusal> {
        self.leader.run(saga)
    }

    /// Runs an ordinary transaction, unless its id is that of an unfinished saga.
    pub fn submit(&self, request: &Request) -> Result<Accepted, Refusal> {
        match (request.id.as_ref()).is_some_and(|id| self.leader.ids.lock().contains(id)) {
            true => Err(Refusal::Pending(ID_IN_USE.to_owned())),
            false => self.leader.coordinator.submit(request),
        }
    }

    /// What became of the saga or transaction with this id. It is pending until it is accepted or wholly undone.
    pub fn outcome(&self, id: &str) -> Result<Outcome, Error> {
        let is_pending = self.leader.ids.lock().contains(id);
        Ok(match self.leader.coordinator.outcome(id)? {
            Outcome::Unknown if is_pending => Outcome::Pending,
            outcome => outcome,
        })
    }

    /// The failed sagas with an undo that has not succeeded. Each is tried again and again.
    pub fn stuck(&self) -> Vec<StuckSaga> {
        let stuck = self.leader.stuck.lock();
        stuck.iter().filter_map(Failed::report).collect()
    }

    /// Gives up the undo that a stuck saga is at, so that its step can be put right by hand. The undos of its earlier
    /// steps then run. The answer is whether a saga of that [`name`](StuckSaga::name) was still stuck there.
    pub fn skip_undo(&self, name: &str) -> Result<bool, Refusal> {
        self.leader.skip_undo(name)
    }

    /// Whether it still takes sagas. Once it does not, drop it and start another.
    pub fn is_leading(&self) -> bool {
        let is_leading = !self.leader.is_stopped.load(Relaxed) && self.leader.fence.stands();
        if !is_leading {
            self.leader.stop(DEPOSED);
        }
        is_leading
    }

    /// Takes no more steps. The sagas that need one are undone.
    pub fn stop(&self) {
        self.leader.stop("this coordinator is stopping");
    }
}

impl Drop for Sagas {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.retrier.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

impl Leader {
    fn new(
        coordinator: &Coordinator,
        scheme: Scheme,
        recorder: Option<Recorder>,
    ) -> Result<Option<Leader>, Error> {
        let (plan, settings) = (coordinator.plan(), coordinator.settings());
        // A step may wait for several others, and each of them for a lock and a statement.
        let patience = (settings
            .lock_timeout
            .saturating_add(settings.statement_timeout))
        .saturating_mul(2);
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Ok(Fence::raise(coordinator)?.map(|fence| Leader {
            coordinator: coordinator.clone(),
            fence,
            gate: Gate::new(Arc::clone(plan), scheme.scheduler(plan), patience, recorder),
            referee: Mutex::new(Referee::new(plan)),
            ids: Mutex::default(),
            stuck: Mutex::default(),
            order: AtomicU64::new(now.as_micros() as u64),
            is_stopped: AtomicBool::new(false),
        }))
    }

    fn stop(&self, reason: &str) {
        if !self.is_stopped.swap(true, Relaxed) {
            self.gate.close(reason);
        }
    }
}
