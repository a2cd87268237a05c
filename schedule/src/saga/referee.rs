//! Validation for real sites, where the steps of a saga that fails have been seen before they are undone.

use std::sync::Arc;

use foldhash::HashMap;
use tenet_runtime::Plan;
use tenet_runtime::plan::SiteId;

use super::graph::{Edge, FUTURE, Graph, Time};
use super::walk::{self, Left, Procedure, Visit};
use crate::{Begin, TransactionId};

/// Refuses a saga that is in a forbidden cycle with any saga whose writes it may have met, committed or not.
///
/// The schemes count only sagas that commit. That would accept a listing that saw a car at both ends of a transfer
/// which was then undone. Here a step that has not run, or is being undone, counts as later than every other. Under a
/// conservative scheme that finds a cycle only while some saga is failing.
pub struct Referee {
    graph: Graph,
    sagas: HashMap<TransactionId, Standing>,
}

struct Standing {
    began: Time,
    /// Whether others are judged against it. A saga that only reads leaves no trace unless it is accepted.
    counts: bool,
    /// Whether it may yet be validated.
    is_running: bool,
    /// The steps whose undo has started, each with the time at which it finished, or `FUTURE`.
    undone: Vec<(SiteId, Time)>,
    /// When the last of it was undone.
    gone: Option<Time>,
}

impl Referee {
    /// A referee for a plan's `forbid`s.
    pub fn new(plan: &Arc<Plan>) -> Referee {
        Referee {
            graph: Graph::new(plan),
            sagas: HashMap::default(),
        }
    }

    /// A saga starts. `writes` is whether any of its steps may.
    pub fn begin(&mut self, saga: TransactionId, begin: &Begin, writes: bool) {
        self.graph.begin(saga, begin);
        let standing = Standing {
            began: self.graph.tick(),
            counts: writes,
            is_running: true,
            undone: Vec::new(),
            gone: None,
        };
        self.sagas.insert(saga, standing);
    }

    /// Its step at a site has run. The steps of a site must be reported in their order.
    pub fn step(&mut self, saga: TransactionId, site: SiteId) {
        self.graph.run(saga, site);
    }

    /// The sagas so far are another referee's, and what it accepted after their steps is not known. So while one of
    /// them lasts, a saga is refused if any such past could put the two in a cycle.
    pub fn take_over(&mut self) {
        self.graph.allow_for_any();
    }

    /// Judges it, once its last step has read what it will. The error names the `forbid` that it would break.
    pub fn validate(&mut self, saga: TransactionId) -> Result<(), String> {
        let Some(standing) = self.sagas.get_mut(&saga) else {
            return Ok(());
        };
        let counted = std::mem::replace(&mut standing.counts, true);
        let (began, sagas) = (standing.began, &self.sagas);
        let Some(forbid) = walk::broken(&self.graph, &View { sagas, began }, saga) else {
            return Ok(());
        };
        let forbid = forbid.to_owned();
        self.sagas.entry(saga).and_modify(|it| it.counts = counted);
        Err(forbid)
    }

    /// It has committed.
    pub fn accept(&mut self, saga: TransactionId) {
        self.sagas.remove(&saga);
        self.graph.remove(saga, true);
        self.forget();
    }

    /// Its step at a site may lose its effect from now on. It can no longer be accepted.
    pub fn undoing(&mut self, saga: TransactionId, site: SiteId) {
        if let Some(standing) = self.sagas.get_mut(&saga) {
            standing.is_running = false;
            if standing.undo(site).is_none() {
                standing.undone.push((site, FUTURE));
            }
        }
    }

    /// Its step at a site has no effect any more.
    pub fn undone(&mut self, saga: TransactionId, site: SiteId) {
        let now = self.graph.tick();
        self.end_effect(saga, site, now);
    }

    /// Its step at a site never had an effect.
    pub fn rolled_back(&mut self, saga: TransactionId, site: SiteId) {
        self.end_effect(saga, site, 0);
    }

    fn end_effect(&mut self, saga: TransactionId, site: SiteId, end: Time) {
        self.undoing(saga, site);
        let steps = self.sagas.get_mut(&saga).into_iter();
        for (_, time) in (steps.flat_map(|it| &mut it.undone)).filter(|(at, _)| *at == site) {
            *time = end.min(*time);
        }
    }

    /// None of its steps has an effect any more.
    pub fn abort(&mut self, saga: TransactionId) {
        let now = self.graph.tick();
        if let Some(standing) = self.sagas.get_mut(&saga) {
            standing.is_running = false;
            standing.gone.get_or_insert(now);
        }
        self.forget();
    }

    /// How much it remembers, counted as [`Scheduler::remembered`](crate::Scheduler::remembered) does.
    pub fn remembered(&self) -> usize {
        self.graph.size()
    }

    /// Drops the aborted sagas that no running one can have met.
    fn forget(&mut self) {
        let running = self.sagas.values().filter(|it| it.is_running);
        let oldest = running.map(|it| it.began).min().unwrap_or(FUTURE);
        self.sagas.retain(|saga, standing| {
            let is_over = (standing.gone).is_some_and(|gone| gone < oldest || !standing.counts);
            if is_over {
                self.graph.remove(*saga, false);
            }
            !is_over
        });
    }
}

impl Standing {
    fn undo(&self, site: SiteId) -> Option<Time> {
        let found = self.undone.iter().find(|(at, _)| *at == site);
        found.map(|(_, time)| *time).or(self.gone)
    }
}

/// The graph as it bears on a saga that began at some time.
struct View<'a> {
    sagas: &'a HashMap<TransactionId, Standing>,
    began: Time,
}

impl Procedure for View<'_> {
    fn may_enter(&self, visit: &Visit<'_>, next: &Edge, _: bool) -> bool {
        let is_before = |left| match left {
            Left::Running(edge) => edge.saga != next.saga && next.time < self.latest(edge),
            Left::Finished(time) => next.time < time,
        };
        let may_be_met =
            |it: &Standing| it.counts && it.undo(next.site).is_none_or(|time| time > self.began);
        is_before(visit.arrival)
            && is_before(visit.last)
            && self.sagas.get(&next.saga).is_some_and(may_be_met)
    }

    fn latest(&self, edge: &Edge) -> Time {
        let undo = self.sagas.get(&edge.saga).and_then(|it| it.undo(edge.site));
        undo.map_or(edge.time, |_| FUTURE)
    }

    fn remembers_last(&self) -> bool {
        true
    }
}
