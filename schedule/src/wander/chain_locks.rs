//! The `chain-locks` scheduler: the lock-setting of Nygård's section "Concurrency Control Mechanisms".
//!
//! Checking an offer takes a read lock, and acquiring it a write lock, which lasts to the end. So every read sees
//! committed data, and write-read conflicts follow the order of commits. Locking is two-phase at each site but not
//! across them: a buyer frees the offers that it has passed over, and goes on locking elsewhere.
//!
//! The paper's buyer says when an offer is beaten and when it is done with a site. Events say neither, so here the
//! chain holds every offer until the buyer chooses one, and then lets go of the sites where it has acquired nothing.
//! The buyer may come back to such a site for as long as all that it read there is unchanged, since that cannot be
//! told from having kept the locks.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;
use indexmap::IndexSet;
use tenet_runtime::Plan;
use tenet_runtime::plan::{LockMode, SiteId};

use super::{access, require_skeleton};
use crate::graph::Mode;
use crate::locks::Locks;
use crate::{Decision, Effects, Event, Item, ItemId, Op, Scheduler, TransactionId};

const OVERTAKEN: &str = "it came back to a site where an offer that it had passed over has changed";

/// Priority serializability by locks. It allows less than [`Priority`](crate::Priority), and no abort cascades.
pub struct ChainLocks {
    locks: Locks<(SiteId, ItemId)>,
    buyers: HashMap<TransactionId, BTreeMap<SiteId, Visit>>,
    /// Who has read each item and given up the lock.
    passers: HashMap<ItemId, BTreeSet<TransactionId>>,
}

/// What a buyer has done at one site.
#[derive(Default)]
struct Visit {
    checked: IndexSet<ItemId>,
    stage: Stage,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Stage {
    #[default]
    Checking,
    /// It has written here, and keeps all the site's locks to the end.
    Acquiring,
    /// It has given up the site's locks.
    Passed,
    /// Another has made use of that, so its locked point here is behind it.
    Overtaken,
}

impl ChainLocks {
    /// A scheduler for a plan that has no constraint between sites.
    pub fn new(plan: &Plan) -> Result<ChainLocks, String> {
        require_skeleton(plan, "chain-locks")?;
        Ok(ChainLocks {
            locks: Locks::default(),
            buyers: HashMap::default(),
            passers: HashMap::default(),
        })
    }

    fn admit(&mut self, id: TransactionId, item: Item, mode: Mode) -> Decision {
        let visits = self.buyers.entry(id).or_default();
        let visit = visits.entry(item.site).or_default();
        let given_up = match visit.stage {
            Stage::Overtaken => return Decision::Abort(OVERTAKEN.to_owned()),
            Stage::Passed => &visit.checked[..],
            Stage::Checking | Stage::Acquiring => &visit.checked[..0],
        };
        let own = match mode {
            Mode::Read => LockMode::Shared,
            Mode::Write => LockMode::Exclusive,
        };
        let again = given_up.iter().map(|&offer| (offer, LockMode::Shared));
        let wanted = again.chain([(item.id, own)]);
        let wanted = wanted.map(|(offer, mode)| ((item.site, offer), mode));
        let decision = self.locks.acquire(id, wanted);
        if decision != Decision::Run {
            return decision;
        }
        if visit.stage == Stage::Passed {
            visit.stage = Stage::Checking;
            forget(&mut self.passers, id, visit);
        }
        if mode == Mode::Read {
            visit.checked.insert(item.id);
        } else {
            visit.stage = Stage::Acquiring;
            self.overtake(item);
        }
        Decision::Run
    }

    /// Frees the offers that a buyer passes over by choosing one at this site.
    fn choose(&mut self, id: TransactionId, chosen: SiteId, effects: &mut Effects) {
        for (&site, visit) in self.buyers.entry(id).or_default() {
            if site != chosen && visit.stage == Stage::Checking {
                visit.stage = Stage::Passed;
                for &offer in &visit.checked {
                    self.passers.entry(offer).or_default().insert(id);
                }
                self.locks.release_where(id, |key| key.0 == site, effects);
            }
        }
    }

    fn overtake(&mut self, written: Item) {
        for passer in self.passers.remove(&written.id).unwrap_or_default() {
            let visits = self.buyers.get_mut(&passer);
            if let Some(visit) = visits.and_then(|visits| visits.get_mut(&written.site)) {
                visit.stage = Stage::Overtaken;
            }
        }
    }
}

fn forget(
    passers: &mut HashMap<ItemId, BTreeSet<TransactionId>>,
    id: TransactionId,
    visit: &Visit,
) {
    for offer in &visit.checked {
        if let Some(all) = passers.get_mut(offer)
            && all.remove(&id)
            && all.is_empty()
        {
            passers.remove(offer);
        }
    }
}

impl Scheduler for ChainLocks {
    fn offer(&mut self, event: &Event, effects: &mut Effects) -> Decision {
        let Some((item, mode)) = access(&event.op) else {
            return Decision::Run;
        };
        if mode == Mode::Write {
            self.choose(event.transaction, item.site, effects);
        }
        self.admit(event.transaction, item, mode)
    }

    fn finished(&mut self, event: &Event, effects: &mut Effects) {
        if let Op::Commit | Op::Abort = event.op {
            let id = event.transaction;
            self.locks.release(id, effects);
            for visit in self.buyers.remove(&id).unwrap_or_default().values() {
                forget(&mut self.passers, id, visit);
            }
        }
    }

    fn remembered(&self) -> usize {
        self.buyers.len()
    }
}
