//! Keeps a deposed leader from committing.
//!
//! The lead can be lost at any moment, also right after asking whether it holds. So each leader leaves its mark at
//! every site, and its transactions look for that mark. They first lock one of several posts, and a new leader locks
//! all of them to change the mark. Hence whatever saw the old mark has ended before the new leader starts.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use tenet_runtime::plan::SiteId;

use crate::link::random;
use crate::{Coordinator, Error, Lead, Refusal, Transaction};

const MARK: &str = "lead.mark";
/// Transactions that share a post commit one after the other.
const POSTS: usize = 32;

pub(crate) const DEPOSED: &str = "this coordinator has lost the lead";

/// The lead, with proof of it at every site.
pub(crate) struct Fence {
    lead: Mutex<Lead>,
    mark: String,
    posts_given: AtomicUsize,
    turn: AtomicUsize,
    is_replaced: AtomicBool,
}

impl Fence {
    /// Takes the lead, unless another has it or the last leader's transactions have yet to end.
    pub fn raise(coordinator: &Coordinator) -> Result<Option<Fence>, Error> {
        let Some(lead) = coordinator.lead()? else {
            return Ok(None);
        };
        // What a dead leader left in doubt holds its posts.
        coordinator.recover();
        let mark = format!("{:016x}", random().map_err(Error::Database)?);
        for site in coordinator.cluster().site_ids() {
            match leave_mark(coordinator, site, &mark) {
                Ok(()) => {}
                Err(Refusal::Retry(cause) | Refusal::Pending(cause)) => {
                    tracing::warn!(cause, "the lead cannot be taken over yet");
                    return Ok(None);
                }
                Err(refusal) => return Err(Error::Database(refusal.to_string())),
            }
        }
        Ok(Some(Fence {
            lead: Mutex::new(lead),
            mark,
            posts_given: AtomicUsize::new(0),
            turn: AtomicUsize::new(0),
            is_replaced: AtomicBool::new(false),
        }))
    }

    /// Whether the lead still holds. Once lost, it never does again.
    pub fn stands(&self) -> bool {
        let mut lead = self.lead.lock().unwrap_or_else(PoisonError::into_inner);
        !self.is_replaced.load(Relaxed) && lead.is_held()
    }

    /// Makes sure that no other leader starts before a transaction ends at a site. Call it before the first write
    /// there, and for sites in their order.
    pub fn guard(&self, transaction: &mut Transaction, site: SiteId) -> Result<(), Refusal> {
        self.guard_at(transaction, site, self.posts_given.fetch_add(1, Relaxed))
    }

    /// The same at a post of the caller's choice. A serializable transaction fails at one that another has used
    /// since it began.
    pub fn guard_at(
        &self,
        transaction: &mut Transaction,
        site: SiteId,
        number: usize,
    ) -> Result<(), Refusal> {
        let turn = self.turn.fetch_add(1, Relaxed);
        // A value that differs each time, since MariaDB keeps only the locks on changed rows through a restart.
        transaction.put(site, &post(number % POSTS), &turn.to_string())?;
        let marks = transaction.entries(site, MARK)?;
        if marks.iter().any(|(_, mark)| *mark == self.mark) {
            return Ok(());
        }
        self.is_replaced.store(true, Relaxed);
        Err(Refusal::Retry(DEPOSED.to_owned()))
    }
}

fn leave_mark(coordinator: &Coordinator, site: SiteId, mark: &str) -> Result<(), Refusal> {
    let mut transaction = coordinator.begin_at(site)?;
    (0..POSTS).try_for_each(|number| transaction.put(site, &post(number), ""))?;
    transaction.put(site, MARK, mark)?;
    transaction.commit().map(drop)
}

fn post(number: usize) -> String {
    format!("lead.post.{number}")
}
