//! Two-level serializability (Mehrotra and others), and tickets (Georgakopoulos and others) on top of it.
//!
//! Global transactions are kept serializable among themselves by two-phase locking, and each site keeps its own
//! transactions so. That leaves cycles through local transactions. A ticket is an item of a site by which global
//! transactions are made to conflict there, so that the site must order them as the locks did.

use foldhash::{HashMap, HashSet};
use tenet_runtime::plan::{Plan, SiteId};

use crate::graph::{self, Conflicts, OnlineGraph};
use crate::locks::{Locks, Mode};
use crate::{Decision, Effects, Event, ItemId, Op, Scheduler, Scope, TransactionId};

/// What a site's graph calls its ticket.
const TICKET: ItemId = ItemId(u64::MAX);

/// The schedulers `two-level` and `ticket`.
#[derive(Debug)]
pub struct TwoLevel {
    tickets_for_all: bool,
    site_count: usize,
    /// An item, or with `None` a site's ticket.
    locks: Locks<(SiteId, Option<ItemId>)>,
    globals: HashMap<TransactionId, Global>,
    /// These stand in for the sites' own schedulers, and admit every serializable order. Real sites need none.
    sites: Vec<OnlineGraph>,
}

#[derive(Debug)]
struct Global {
    isolated: bool,
    visited: Vec<SiteId>,
}

impl TwoLevel {
    /// Two-level serializability alone, which can break rules.
    pub fn new(plan: &Plan) -> TwoLevel {
        TwoLevel {
            tickets_for_all: false,
            site_count: plan.sites.len(),
            locks: Locks::default(),
            globals: HashMap::default(),
            sites: plan
                .sites
                .iter()
                .map(|_| OnlineGraph::new(Conflicts::All))
                .collect(),
        }
    }

    /// Global serializability: each global transaction takes the ticket of each site that it visits.
    pub fn with_tickets(plan: &Plan) -> TwoLevel {
        TwoLevel {
            tickets_for_all: true,
            ..TwoLevel::new(plan)
        }
    }

    /// Leaves it to real databases to keep each site serializable.
    #[must_use]
    pub fn on_real_sites(mut self) -> TwoLevel {
        self.sites.clear();
        self
    }

    /// The tickets to take or to read before an access at a site.
    ///
    /// An isolated transaction takes those of all sites and the others read them, so every site agrees on who is
    /// before it and who after. Cycles among the others remain.
    fn tickets(&self, global: &Global, site: SiteId, least: Mode) -> Vec<(SiteId, Mode)> {
        match (self.tickets_for_all, global.isolated) {
            _ if global.visited.contains(&site) => Vec::new(),
            (true, _) => vec![(site, Mode::Exclusive)],
            (false, false) => vec![(site, least)],
            (false, true) => (0..self.site_count)
                .map(|site| (site.into(), Mode::Exclusive))
                .collect(),
        }
    }

    pub(crate) fn take_ticket(&mut self, transaction: TransactionId, site: SiteId) -> Decision {
        self.access(transaction, site, None, Mode::Exclusive)
    }

    fn access(
        &mut self,
        transaction: TransactionId,
        site: SiteId,
        item: Option<ItemId>,
        mode: Mode,
    ) -> Decision {
        let global = self.globals.get(&transaction);
        let least = if item.is_some() { Mode::Shared } else { mode };
        let tickets = global.map_or_else(Vec::new, |global| self.tickets(global, site, least));
        let wanted = tickets.iter().map(|&(site, mode)| ((site, None), mode));
        let wanted = wanted.chain([((site, item), mode)]);
        if let Some(global) = self.globals.get_mut(&transaction) {
            match self.locks.acquire(transaction, wanted.clone()) {
                Decision::Run => global.visited.extend(tickets.iter().map(|(site, _)| site)),
                other => return other,
            }
        }
        for ((site, item), mode) in wanted {
            let Some(site) = self.sites.get_mut(site.index()) else {
                break;
            };
            let mode = match mode {
                Mode::Shared => graph::Mode::Read,
                Mode::Intent | Mode::Exclusive => graph::Mode::Write,
            };
            let item = item.unwrap_or(TICKET);
            if site.cycle(transaction, item, mode).is_some() {
                return Decision::Abort("its site would not be serializable".to_owned());
            }
            site.record(transaction, item, mode);
        }
        Decision::Run
    }
}

impl Scheduler for TwoLevel {
    fn offer(&mut self, event: &Event, _: &mut Effects) -> Decision {
        let transaction = event.transaction;
        let (site, item, mode) = match &event.op {
            Op::Read(item, _) => (item.site, Some(item.id), Mode::Shared),
            Op::Write(item, _) if item.is_set() => (item.site, Some(item.id), Mode::Intent),
            Op::Write(item, _) => (item.site, Some(item.id), Mode::Exclusive),
            Op::Step(step) => return self.take_ticket(transaction, step.site),
            Op::Begin(begin) if begin.scope == Scope::Global => {
                let (isolated, visited) = (begin.isolated, Vec::new());
                self.globals
                    .insert(transaction, Global { isolated, visited });
                return Decision::Run;
            }
            Op::Begin(_) | Op::Commit | Op::Abort => return Decision::Run,
        };
        self.access(transaction, site, item, mode)
    }

    fn finished(&mut self, event: &Event, effects: &mut Effects) {
        if matches!(event.op, Op::Commit | Op::Abort) {
            self.globals.remove(&event.transaction);
            self.locks.release(event.transaction, effects);
            for site in &mut self.sites {
                match event.op {
                    Op::Commit => site.settle(event.transaction),
                    _ => site.remove(event.transaction),
                }
            }
        }
    }

    fn committed_at(&mut self, transaction: TransactionId, site: SiteId, effects: &mut Effects) {
        self.locks
            .release_where(transaction, |(other, _)| *other == site, effects);
    }

    fn remembered(&self) -> usize {
        let at_sites = self.sites.iter().flat_map(OnlineGraph::members);
        let all: HashSet<_> = at_sites.chain(self.globals.keys().copied()).collect();
        all.len().max(self.locks.transactions())
    }
}
