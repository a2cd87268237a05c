//! Finishes the transactions that a coordinator left prepared.
//!
//! Nothing here decides anything: it reads what was decided. An attempt commits if its home is prepared or, where
//! SQLite takes part, if a file has its row. It can commit no more once nothing holds its claim, which is made before
//! any site prepares. So it is safe to run at any time, in any number of processes.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use indexmap::IndexMap;
use tenet_runtime::plan::SiteId;

use crate::cluster::Cluster;
use crate::site::session::{Attempt, Branch, Fate, Fault, Session};

/// How often a [`Watch`] looks. It acts on what it has seen twice.
const SWEEP_INTERVAL: Duration = Duration::from_millis(500);

const PRUNE_INTERVAL: Duration = Duration::from_secs(600);

/// Other sites may be about to need a file's decision, however soon ids are to be forgotten.
const LEAST_AGE_OF_A_DECISION: Duration = Duration::from_secs(3600);

/// What a recovery did.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Recovery {
    /// How many transactions it committed.
    pub committed: usize,
    /// How many it rolled back.
    pub rolled_back: usize,
    /// How many it could not finish, since they are still running or a site is out of reach.
    pub open: usize,
    /// How many old decisions it deleted.
    pub pruned: u64,
    /// What went wrong at each site that failed.
    pub failures: Vec<String>,
}

/// A thread that recovers until this is dropped.
#[must_use = "recovery stops when this is dropped"]
pub struct Watch {
    running: Option<(Sender<()>, JoinHandle<()>)>,
}

/// The sites at which each attempt is prepared.
type InDoubt = IndexMap<Attempt, Vec<SiteId>>;

struct Sweep<'c> {
    cluster: &'c Cluster,
    done: Recovery,
}

/// Finishes all that can be, waiting for a dead coordinator's connections to close.
pub(crate) fn recover(cluster: &Cluster) -> Recovery {
    let mut sweep = Sweep::new(cluster);
    let deadline = Instant::now() + cluster.settings.lock_timeout;
    sweep.review_link();
    let mut left = sweep.in_doubt();
    // A site that comes back later has branches that were never listed.
    let knows_all = sweep.done.failures.is_empty();
    loop {
        left.retain(|attempt, sites| sweep.finish(*attempt, sites) == Fate::Open);
        if left.is_empty() || Instant::now() >= deadline {
            break;
        }
        std::thread::sleep(Duration::from_millis(100));
        sweep.done.failures.clear();
        let mut now = sweep.in_doubt();
        // What a silent site has prepared is not known to be gone.
        if sweep.done.failures.is_empty() {
            now.retain(|attempt, _| left.contains_key(attempt));
            left = now;
        }
    }
    sweep.done.open = left.len();
    if knows_all && left.is_empty() {
        sweep.prune();
    }
    sweep.done
}

/// Tries to finish an attempt whose own connections failed.
pub(crate) fn finish_own(cluster: &Cluster, attempt: Attempt) -> Fate {
    let mut sweep = Sweep::new(cluster);
    let prepared = sweep.in_doubt().swap_remove(&attempt).unwrap_or_default();
    sweep.finish(attempt, &prepared)
}

impl<'c> Sweep<'c> {
    fn new(cluster: &'c Cluster) -> Self {
        let done = Recovery::default();
        Sweep { cluster, done }
    }

    fn at<T>(
        &mut self,
        site: SiteId,
        work: impl FnMut(&mut dyn Session) -> Result<T, Fault>,
    ) -> Option<T> {
        let result = self.cluster.host(site).with(work);
        let failure = result
            .as_ref()
            .err()
            .map(|it| self.cluster.placed(site, it));
        let failure = failure.filter(|text| !self.done.failures.contains(text));
        self.done.failures.extend(failure);
        result.ok()
    }

    fn servers(&self) -> Vec<SiteId> {
        self.cluster
            .site_ids()
            .filter(|it| !self.cluster.is_file(*it))
            .collect()
    }

    /// A file is left alone, since each reader may make another client's commit fail.
    fn review_link(&mut self) {
        let Cluster { plan, link, .. } = self.cluster;
        if !self.cluster.is_file(link.home)
            && let Some(stands) = self.at(link.home, |session| link.stands(plan, session))
        {
            self.cluster.is_unlinked.store(!stands, Ordering::Relaxed);
        }
    }

    fn in_doubt(&mut self) -> InDoubt {
        let mut found = InDoubt::new();
        for site in self.servers() {
            for branch in self
                .at(site, |session| session.prepared())
                .into_iter()
                .flatten()
            {
                if branch.site == site && branch.attempt.cluster == self.cluster.link.cluster {
                    found.entry(branch.attempt).or_default().push(site);
                }
            }
        }
        found
    }

    fn decision(&mut self, attempt: Attempt, prepared: &[SiteId]) -> Fate {
        let home = self.cluster.home();
        let deciders = match attempt.files_decide {
            true => self.cluster.file_sites().collect(),
            false if prepared.contains(&home) => return Fate::Committed,
            false => vec![home],
        };
        let mut decision = Fate::Dead;
        for site in deciders {
            match self.at(site, |session| session.fate(site, attempt.number)) {
                Some(Fate::Committed) => return Fate::Committed,
                Some(Fate::Dead) => {}
                Some(Fate::Open) | None => decision = Fate::Open,
            }
        }
        decision
    }

    /// Applies an attempt's decision. It stays [`Fate::Open`] unless that is done everywhere.
    fn finish(&mut self, attempt: Attempt, prepared: &[SiteId]) -> Fate {
        let decision = self.decision(attempt, prepared);
        let (commit, home) = (decision == Fate::Committed, self.cluster.home());
        let sites = match decision {
            Fate::Open => return Fate::Open,
            // A site may have prepared since it was listed.
            Fate::Committed => self.servers(),
            Fate::Dead => prepared.to_vec(),
        };
        let mut resolve = |site: SiteId| {
            let branch = Branch { attempt, site };
            self.at(site, |session| session.resolve(branch, commit))
                .is_some()
        };
        let others = sites.iter().filter(|site| **site != home);
        let unfinished = others.filter(|site| !resolve(**site)).count();
        // The home holds the locks, which must last until the writes are visible everywhere.
        if unfinished > 0 || (sites.contains(&home) && !resolve(home)) {
            return Fate::Open;
        }
        let outcome = if commit { "committed" } else { "rolled back" };
        let number = format!("{:016x}", attempt.number);
        tracing::info!(
            attempt = number,
            outcome,
            "finished a transaction that was in doubt"
        );
        self.done.committed += usize::from(commit);
        self.done.rolled_back += usize::from(!commit);
        decision
    }

    /// Only while every site is in reach, since one that is not may yet need a decision.
    fn prune(&mut self) {
        let (cluster, retention) = (self.cluster, self.cluster.settings.retention);
        for site in self.cluster.site_ids() {
            let decides_for_others = cluster.is_file(site) && !cluster.is_file(cluster.home());
            let age = match decides_for_others {
                true => retention.max(LEAST_AGE_OF_A_DECISION),
                false => retention,
            };
            if self.done.failures.is_empty() {
                self.done.pruned += self.at(site, |it| it.prune(site, age)).unwrap_or(0);
            }
        }
    }
}

impl Watch {
    pub(crate) fn start(cluster: Arc<Cluster>) -> Watch {
        let (stop, stopped) = channel();
        let thread = std::thread::spawn(move || {
            let (mut seen, mut failures) = (HashSet::new(), Vec::new());
            let mut prune_at: Option<Instant> = None;
            loop {
                let mut sweep = Sweep::new(&cluster);
                sweep.review_link();
                let mut found = sweep.in_doubt();
                // Most of what is prepared at any moment belongs to a coordinator that is about to finish it.
                let earlier = std::mem::replace(&mut seen, found.keys().copied().collect());
                found.retain(|attempt, sites| {
                    earlier.contains(attempt) && sweep.finish(*attempt, sites) == Fate::Open
                });
                // After no round or a failed one, an old branch that still needs its decision looks new.
                let is_due = prune_at.is_some_and(|time| Instant::now() >= time);
                if is_due && found.is_empty() && failures.is_empty() {
                    sweep.prune();
                    prune_at = Some(Instant::now() + PRUNE_INTERVAL);
                }
                prune_at.get_or_insert_with(Instant::now);
                for failure in sweep
                    .done
                    .failures
                    .iter()
                    .filter(|it| !failures.contains(*it))
                {
                    tracing::warn!(failure, "recovery cannot finish");
                }
                failures = sweep.done.failures;
                if stopped.recv_timeout(SWEEP_INTERVAL) != Err(RecvTimeoutError::Timeout) {
                    return;
                }
            }
        });
        Watch {
            running: Some((stop, thread)),
        }
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}
