//! Two-level serializability (Mehrotra and others), and tickets (Georgakopoulos and others) on top of it.
//!
//! Global transactions are kept serializable among themselves by two-phase locking, and each site keeps its own
//! transactions so. That leaves cycles through local transactions. A ticket is an item of a site by which global
//! transactions are made to conflict there, so that the site must order them as the locks did.

use foldhash::{HashMap, HashSet};
use tenet_runtime::plan::{Plan, SiteId};

use crate::graph;
use crate::locks::{Locks, Mode};
use crate::sites::Sites;
use crate::{Begin, Decision, Effects, Event, ItemId, Op, Scheduler, Scope, TransactionId};

/// The schedulers `two-level` and `ticket`.
#[derive(Debug)]
pub struct TwoLevel {
    tickets_for_all: bool,
    site_count: usize,
    locks: Locks<Key>,
    globals: HashMap<TransactionId, Global>,
    /// Real sites need no stand-in.
    sites: Option<Sites>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Key {
    /// An item, or with `None` a site's ticket.
    At(SiteId, Option<ItemId>),
    /// A transaction holds this while it runs, so that a reader's commit can wait for its end as for any lock.
    End(TransactionId),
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
            sites: Some(Sites::new(plan.sites.len())),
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
        self.sites = None;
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
        let scope = global.map_or(Scope::Local, |_| Scope::Global);
        let least = if item.is_some() { Mode::Shared } else { mode };
        let tickets = global.map_or_else(Vec::new, |global| self.tickets(global, site, least));
        let wanted = tickets.iter().map(|&(site, mode)| ((site, None), mode));
        let wanted = wanted.chain([((site, item), mode)]);
        if let Some(global) = self.globals.get_mut(&transaction) {
            let keys = (wanted.clone()).map(|((site, item), mode)| (Key::At(site, item), mode));
            match self.locks.acquire(transaction, keys) {
                Decision::Run => global.visited.extend(tickets.iter().map(|(site, _)| site)),
                other => return other,
            }
        }
        let Some(sites) = &mut self.sites else {
            return Decision::Run;
        };
        let mut decisions = wanted.map(|(place, mode)| match mode {
            Mode::Shared => sites.access((transaction, scope), place, graph::Mode::Read),
            Mode::Intent | Mode::Exclusive => {
                sites.access((transaction, scope), place, graph::Mode::Write)
            }
        });
        (decisions.find(|it| *it != Decision::Run)).unwrap_or(Decision::Run)
    }

    fn begin(&mut self, transaction: TransactionId, begin: &Begin) -> Decision {
        if begin.scope == Scope::Global {
            let (isolated, visited) = (begin.isolated, Vec::new());
            (self.globals).insert(transaction, Global { isolated, visited });
        }
        let end = (self.sites.is_some()).then_some((Key::End(transaction), Mode::Exclusive));
        self.locks.acquire(transaction, end)
    }

    fn commit(&mut self, transaction: TransactionId) -> Decision {
        let source = self.sites.as_ref().and_then(|it| it.source(transaction));
        let Some(source) = source else {
            return Decision::Run;
        };
        (self.locks).acquire(transaction, [(Key::End(source), Mode::Shared)])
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
            Op::Begin(begin) => return self.begin(transaction, begin),
            Op::Commit => return self.commit(transaction),
            Op::Abort => return Decision::Run,
        };
        self.access(transaction, site, item, mode)
    }

    fn finished(&mut self, event: &Event, effects: &mut Effects) {
        if matches!(event.op, Op::Commit | Op::Abort) {
            self.globals.remove(&event.transaction);
            self.locks.release(event.transaction, effects);
            if let Some(sites) = &mut self.sites {
                sites.end(event.transaction, event.op == Op::Commit, effects);
            }
        }
    }

    fn committed_at(&mut self, transaction: TransactionId, site: SiteId, effects: &mut Effects) {
        let is_here = |key: &Key| matches!(key, Key::At(other, _) if *other == site);
        self.locks.release_where(transaction, is_here, effects);
    }

    fn remembered(&self) -> usize {
        let at_sites = self.sites.iter().flat_map(Sites::members);
        let all: HashSet<_> = at_sites.chain(self.globals.keys().copied()).collect();
        all.len().max(self.locks.transactions())
    }
}
