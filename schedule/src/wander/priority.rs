//! The `priority` scheduler: Nygård's graph testing, with the rules of his section "Extra Priority Rules".
//!
//! Each site's conflict graph stays acyclic, and so does the graph of write-read conflicts over all sites. The second
//! is also an order of priority: who acquires an offer outranks whoever checks it afterwards.
//!
//! In `r1(x) w1(x) r2(x) r2(y) w2(y) r1(y)`, 1 outranks 2 through x, so the last read would close a cycle through y.
//! The writer of y, 2, is aborted, and the read runs once 2 is rolled back.

use foldhash::{HashMap, HashSet};
use tenet_runtime::Plan;

use super::open::Open;
use super::{access, require_skeleton};
use crate::graph::{Conflicts, Mode, OnlineGraph, Reached};
use crate::{Decision, Effects, Event, Item, ItemId, Op, Scheduler, TransactionId};

const GLOBAL_BREAK: &str =
    "a buyer with priority came to check an offer that this one had acquired";
const TOO_LATE: &str = "the offer has gone to a buyer that came after this one and has committed";
const LOCAL_BREAK: &str =
    "it cannot be serialized with other buyers at one site, and has priority over none of them";

/// Priority serializability by graph testing. Reads see uncommitted writes, so aborts cascade and commits may wait.
pub struct Priority {
    /// The paper's PSG.
    global: OnlineGraph,
    /// Its CSG of each site.
    sites: Vec<OnlineGraph>,
    open: Open,
    /// The committed parts of each open buyer, whose priority it keeps.
    earlier_parts: HashMap<TransactionId, Vec<TransactionId>>,
    /// What goes on after a transaction that is about to commit.
    heirs: HashMap<TransactionId, TransactionId>,
}

impl Priority {
    /// A scheduler for a plan that has no constraint between sites.
    pub fn new(plan: &Plan) -> Result<Priority, String> {
        require_skeleton(plan, "priority")?;
        let sites = plan.sites.iter().map(|_| OnlineGraph::new(Conflicts::All));
        Ok(Priority {
            global: OnlineGraph::new(Conflicts::WriteRead),
            sites: sites.collect(),
            open: Open::default(),
            earlier_parts: HashMap::default(),
            heirs: HashMap::default(),
        })
    }

    fn admit(
        &mut self,
        id: TransactionId,
        item: Item,
        mode: Mode,
        effects: &mut Effects,
    ) -> Decision {
        loop {
            if self.open.waits_for_item(id, item.id, mode) {
                return Decision::Wait;
            }
            let global = self.global_break(id, item.id, mode);
            match global.or_else(|| self.local_break(id, item, mode)) {
                Some((victim, reason)) if victim == id => {
                    self.doom(id, effects);
                    return Decision::Abort(reason.to_owned());
                }
                Some((victim, reason)) => {
                    effects.aborted.push((victim, reason.to_owned()));
                    self.doom(victim, effects);
                }
                None => break,
            }
        }
        let site = &mut self.sites[item.site.index()];
        self.open
            .start(id, item.id, mode, site.last_writer(item.id));
        site.record(id, item.id, mode);
        self.global.record(id, item.id, mode);
        Decision::Run
    }

    /// Who must go if an access would close a cycle of write-read conflicts: the writer of the last one.
    fn global_break(
        &self,
        id: TransactionId,
        item: ItemId,
        mode: Mode,
    ) -> Option<(TransactionId, &'static str)> {
        if !self.global.is_contested(id, item, mode) {
            return None;
        }
        let writers = |reached: Reached| {
            let others = reached.into_keys().filter(move |&other| other != id);
            others.filter(move |&other| self.global.would_follow(other, item, mode))
        };
        if writers(self.global.reach([id])).any(|writer| !self.open.can_abort(writer)) {
            return Some((id, TOO_LATE));
        }
        // Priority from earlier parts is an advantage and no more: it lapses where it would cost the buyer itself.
        let mut outranked = writers(self.outranked_by(id));
        let victim = outranked.find(|&writer| {
            self.open.can_abort(writer) && !self.global.reach([writer]).contains_key(&id)
        })?;
        Some((victim, GLOBAL_BREAK))
    }

    /// Who must go if an access would close a cycle at its site: a member that is latest in the write-read order.
    fn local_break(
        &self,
        id: TransactionId,
        item: Item,
        mode: Mode,
    ) -> Option<(TransactionId, &'static str)> {
        let mut members = self.sites[item.site.index()].cycle(id, item.id, mode)?;
        members.insert(0, id);
        members.retain(|&member| self.open.can_abort(member));
        let (mut earlier, mut later) = (HashSet::default(), HashSet::default());
        for &member in &members {
            let outranked = self.outranked_by(member);
            for &other in &members {
                if other != member && outranked.contains_key(&other) {
                    earlier.insert(member);
                    later.insert(other);
                }
            }
        }
        // Where they are not ordered any will do, and the one that asks ends every cycle at once.
        let latest = (members.into_iter()).find(|it| later.contains(it) && !earlier.contains(it));
        Some((latest.unwrap_or(id), LOCAL_BREAK))
    }

    /// A buyer's parts, and all that come after them in the write-read order.
    fn outranked_by(&self, id: TransactionId) -> Reached {
        let parts = self.earlier_parts.get(&id).into_iter().flatten().copied();
        self.global.reach(parts.chain([id]))
    }

    /// Takes a transaction out of the graphs, along with all that have read its writes.
    fn doom(&mut self, id: TransactionId, effects: &mut Effects) {
        for doomed in self.open.doom(id, effects) {
            self.global.remove(doomed);
            self.sites.iter_mut().for_each(|site| site.remove(doomed));
        }
    }

    fn end(&mut self, id: TransactionId, effects: &mut Effects) {
        self.open.end(id, effects);
        self.sites.iter_mut().for_each(|site| site.settle(id));
        let mut parts = self.earlier_parts.remove(&id).unwrap_or_default();
        parts.push(id);
        match self.heirs.remove(&id) {
            Some(heir) if self.open.can_abort(heir) => {
                self.earlier_parts.entry(heir).or_default().extend(parts);
            }
            _ => parts.into_iter().for_each(|part| self.global.settle(part)),
        }
    }
}

impl Scheduler for Priority {
    fn offer(&mut self, event: &Event, effects: &mut Effects) -> Decision {
        let id = event.transaction;
        match &event.op {
            Op::Begin(begin) => {
                self.open.begin(id);
                let earlier = begin.continues.filter(|&it| self.open.can_abort(it));
                self.heirs.extend(earlier.map(|earlier| (earlier, id)));
                Decision::Run
            }
            Op::Abort => {
                self.doom(id, effects);
                Decision::Run
            }
            _ if !self.open.can_abort(id) => Decision::Abort("it was aborted before".to_owned()),
            Op::Commit => self.open.commit(id),
            op => match access(op) {
                Some((item, mode)) => self.admit(id, item, mode, effects),
                None => Decision::Run,
            },
        }
    }

    fn finished(&mut self, event: &Event, effects: &mut Effects) {
        if let Op::Commit | Op::Abort = event.op {
            self.end(event.transaction, effects);
        } else if access(&event.op).is_some() {
            self.open.stop(event.transaction, effects);
        }
    }

    fn remembered(&self) -> usize {
        let graphs = self.sites.iter().chain([&self.global]);
        let all = graphs.flat_map(OnlineGraph::members).chain(self.open.ids());
        all.collect::<HashSet<_>>().len()
    }
}
