//! Global transactions that read, decide and write, while local ones run directly at the sites.
//!
//! [`TwoLevel`] keeps them serializable among themselves, and each database keeps itself so. [`ViewRules`] says what
//! more a transaction must read, and whether what it read is consistent. Commit and recovery are the coordinator's.

mod branches;
mod janitor;
mod ledger;
mod program;
mod transaction;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};

use tenet_runtime::plan::ColumnId;
use tenet_schedule::{Theorem, TwoLevel, ViewRules};

use crate::cluster::Cluster;
use crate::fence::Fence;
use crate::gate::Gate;
use crate::link::random;
use crate::transaction::{check_id, vet_request};
use crate::{Accepted, Action, Coordinator, Error, Recorder, Refusal, Request, saga};
use branches::{Branches, Holdings};
use janitor::Janitor;
use ledger::Ledger;
use program::Program;
pub use transaction::GlobalTransaction;

/// How often a transaction is tried before its caller is told to retry.
const TRIES: u32 = 8;

/// What a [`GlobalScheduler`] ensures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Discipline {
    /// Programs that keep the rules when they run alone keep them together, and see only consistent data.
    ViewBased,
    /// The whole history is serializable.
    Ticket,
    /// Each site is serializable, and so are the global transactions among themselves. That can break rules.
    TwoLevel,
}

/// How a [`GlobalScheduler`] is set up.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct GlobalOptions {
    /// What it ensures.
    pub discipline: Discipline,
    /// Declares that no local transaction reads global data, so that views need no closure.
    pub private_global_data: bool,
    /// Where its history goes.
    pub recorder: Option<Recorder>,
}

/// Schedules the global transactions of some sites. Only one can do so at a time, in any process.
///
/// Local transactions must be serializable at their sites, and write no global data.
pub struct GlobalScheduler {
    shared: Arc<Shared>,
    _janitor: Janitor,
}

struct Shared {
    coordinator: Coordinator,
    cluster: Arc<Cluster>,
    discipline: Discipline,
    rules: ViewRules,
    /// For each relation, the lists of columns by which sets of its rows are locked. The empty one is among them.
    join_columns: Vec<Vec<Vec<ColumnId>>>,
    gate: Gate,
    records: bool,
    fence: Fence,
    ledger: Arc<Ledger>,
    open: Mutex<Vec<Weak<Mutex<transaction::State>>>>,
    in_doubt: Mutex<Vec<Arc<Mutex<Holdings>>>>,
    added_reads: AtomicU64,
}

impl GlobalOptions {
    /// A discipline, with no declaration and no record.
    pub fn new(discipline: Discipline) -> GlobalOptions {
        GlobalOptions {
            discipline,
            private_global_data: false,
            recorder: None,
        }
    }
}

impl GlobalScheduler {
    /// Takes the lead and starts, unless another scheduler has the lead.
    pub fn start(
        coordinator: &Coordinator,
        options: GlobalOptions,
    ) -> Result<Option<GlobalScheduler>, Error> {
        let (plan, settings) = (coordinator.plan(), coordinator.settings());
        let invalid = |cause: &str| Err(Error::Invalid(cause.to_owned()));
        if options.discipline == Discipline::ViewBased && coordinator.tolerates() {
            return invalid(
                "`view-based` would refuse every view of a violation that the installation tolerates; \
                 mend the data, and install without --allow-existing",
            );
        }
        if options.private_global_data && Theorem::of(plan, true) != Theorem::Five {
            return invalid(
                "global data cannot be private while a constraint joins it to local data",
            );
        }
        let Some(fence) = saga::take_lead(coordinator)? else {
            return Ok(None);
        };
        let rules = ViewRules::new(Arc::clone(plan), options.private_global_data);
        let join_columns = (0..plan.relations.len()).map(|relation| {
            let mut lists = rules.join_columns(relation.into());
            lists.insert(Vec::new());
            Vec::from_iter(lists)
        });
        let scheduler = match options.discipline {
            Discipline::Ticket => TwoLevel::with_tickets(plan),
            Discipline::ViewBased | Discipline::TwoLevel => TwoLevel::new(plan),
        };
        let scheduler = Box::new(scheduler.on_real_sites());
        let shared = Arc::new(Shared {
            coordinator: coordinator.clone(),
            cluster: Arc::clone(coordinator.cluster()),
            discipline: options.discipline,
            join_columns: join_columns.collect(),
            rules,
            records: options.recorder.is_some(),
            gate: Gate::new(
                Arc::clone(plan),
                scheduler,
                settings.lock_timeout,
                options.recorder,
            ),
            fence,
            ledger: Ledger::new(settings.connections),
            open: Mutex::default(),
            in_doubt: Mutex::default(),
            added_reads: AtomicU64::new(0),
        });
        let _janitor = Janitor::start(Arc::clone(&shared))?;
        Ok(Some(GlobalScheduler { shared, _janitor }))
    }

    /// Starts a transaction. If its id was accepted before, its first call fails.
    pub fn begin(&self, id: Option<&str>) -> Result<GlobalTransaction, Refusal> {
        self.open(id, false)
    }

    /// Starts one that is serializable with all others. It takes the tickets of all sites, and so runs alone.
    pub fn begin_isolated(&self, id: Option<&str>) -> Result<GlobalTransaction, Refusal> {
        self.open(id, true)
    }

    /// Runs a program and commits, trying again a few times after a conflict or an inconsistent view.
    pub fn run<T>(
        &self,
        id: Option<&str>,
        mut program: impl FnMut(&mut GlobalTransaction) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        self.retrying(|| {
            let mut transaction = self.begin(id)?;
            let result = program(&mut transaction)?;
            transaction.commit().map(|_| result)
        })
    }

    /// Runs a whole request as a global transaction. One with steps of SQL is isolated.
    pub fn submit(&self, request: &Request) -> Result<Accepted, Refusal> {
        let digest = vet_request(&self.shared.cluster, request)?;
        let has_steps = (request.actions.iter()).any(|it| matches!(it, Action::Step(_)));
        self.retrying(|| {
            let id = request.id.as_deref();
            let branches = Branches::begin(&self.shared, id, Some(&digest), has_steps)?;
            let mut program = Program::new(&self.shared, branches);
            match program.run(request, has_steps) {
                Err(_) if program.branches.is_repeated => Ok(Accepted {
                    repeated: true,
                    ..Accepted::default()
                }),
                result => result.map_err(|refusal| program.branches.explained(request, refusal)),
            }
        })
    }

    /// How many reads it has added to close views.
    pub fn added_reads(&self) -> u64 {
        self.shared.added_reads.load(Relaxed)
    }

    /// Whether it still has the lead. Once that is lost, another scheduler must be started.
    pub fn is_leading(&self) -> bool {
        self.shared.fence.stands()
    }

    /// Refuses every transaction from now on, those that wait too.
    pub fn close(&self) {
        self.shared.gate.close("the scheduler has stopped");
    }

    fn open(&self, id: Option<&str>, isolated: bool) -> Result<GlobalTransaction, Refusal> {
        id.map_or(Ok(()), check_id)?;
        let branches = Branches::begin(&self.shared, id, None, isolated)?;
        let transaction = GlobalTransaction::new(Program::new(&self.shared, branches));
        locked(&self.shared.open).push(Arc::downgrade(&transaction.state));
        Ok(transaction)
    }

    fn retrying<T>(&self, mut attempt: impl FnMut() -> Result<T, Refusal>) -> Result<T, Refusal> {
        let (start, patience) = (Instant::now(), self.shared.cluster.settings.lock_timeout);
        for tried in 1..TRIES {
            match attempt() {
                Err(Refusal::Retry(_)) if start.elapsed() < patience => {}
                result => return result,
            }
            // Rivals that paused equally long would meet again.
            let pause = random().unwrap_or_default() % (1000 << tried);
            std::thread::sleep(Duration::from_micros(pause));
        }
        attempt()
    }
}

impl Drop for GlobalScheduler {
    fn drop(&mut self) {
        self.close();
    }
}

/// What these mutexes guard is whole between calls, so another thread's panic does it no harm.
fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
