//! What all schemes share (§4).
//!
//! | event | in the paper |
//! | --- | --- |
//! | `Begin` is offered | `init` |
//! | a `Step` is offered | `ser` |
//! | it has finished | `ack` |
//! | `Commit` is offered | `val` and `fin` |

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use tenet_runtime::Plan;
use tenet_runtime::plan::SiteId;

use super::graph::{Edge, Graph};
use crate::{Decision, Effects, Event, Op, Scheduler, Scope, Step, TransactionId};

/// What tells one scheme from another.
#[derive(Clone, Copy)]
pub(super) enum Policy {
    /// `act(init)`, which makes a new saga's steps wait for older ones. So nothing deadlocks.
    Conservative(fn(&mut Graph, TransactionId)),
    /// `act(val)`, which names the `forbid` that a commit would break.
    Optimistic(fn(&Graph, TransactionId) -> Option<&str>),
}

pub(super) struct Basic {
    policy: Policy,
    graph: Graph,
    /// For each site, the saga whose step is running there.
    running: Vec<Option<TransactionId>>,
    /// For each site, the sagas that wait there, in the order in which they came.
    waiting: Vec<Vec<TransactionId>>,
    /// The site at which each saga waits or runs.
    whereabouts: HashMap<TransactionId, SiteId>,
    locals: HashSet<TransactionId>,
}

impl Basic {
    pub fn new(plan: &Arc<Plan>, policy: Policy) -> Basic {
        Basic {
            policy,
            graph: Graph::new(plan),
            running: vec![None; plan.sites.len()],
            waiting: vec![Vec::new(); plan.sites.len()],
            whereabouts: HashMap::default(),
            locals: HashSet::default(),
        }
    }

    fn ser(&mut self, saga: TransactionId, step: &Step) -> Decision {
        if let Policy::Optimistic(_) = self.policy {
            self.graph.declare(saga, step);
        }
        let site = step.site;
        let Some(edge) = self.graph.expected(saga, step) else {
            let (kind, site) = (&step.kind, &self.graph.plan().sites[site.index()]);
            return Decision::Abort(format!(
                "its step `{kind}` at `{site}` is not one that it declared, or is its second there"
            ));
        };
        self.whereabouts.insert(saga, site);
        // A site runs one step at a time, so that it serializes them in the order in which they are let run.
        if self.running[site.index()].is_some() || !self.graph.is_due(edge) {
            self.waiting[site.index()].push(saga);
            return Decision::Wait;
        }
        self.running[site.index()] = Some(saga);
        self.graph.run(saga, site);
        Decision::Run
    }

    fn ack(&mut self, saga: TransactionId, effects: &mut Effects) {
        if let Some(site) = self.whereabouts.remove(&saga) {
            self.running[site.index()].take_if(|it| *it == saga);
            self.waiting[site.index()].retain(|it| *it != saga);
            self.wake(site, effects);
        }
    }

    fn fin(&mut self, saga: TransactionId, counts: bool, effects: &mut Effects) {
        let skipped = self.graph.edges_of(saga).iter().filter(|it| !it.has_run());
        let sites = Vec::from_iter(skipped.map(|edge| edge.site));
        self.graph.remove(saga, counts);
        sites.into_iter().for_each(|site| self.wake(site, effects));
    }

    fn wake(&mut self, site: SiteId, effects: &mut Effects) {
        if self.running[site.index()].is_none() {
            let graph = &self.graph;
            let is_due = |saga: &mut _| graph.edge(*saga, site).is_none_or(|it| graph.is_due(it));
            (effects.woken).extend(self.waiting[site.index()].extract_if(.., is_due));
        }
    }
}

impl Scheduler for Basic {
    fn offer(&mut self, event: &Event, effects: &mut Effects) -> Decision {
        let saga = event.transaction;
        match &event.op {
            Op::Begin(begin) if begin.scope == Scope::Local => drop(self.locals.insert(saga)),
            Op::Begin(begin) => {
                self.graph.begin(saga, begin);
                if let Policy::Conservative(init) = self.policy {
                    init(&mut self.graph, saga);
                }
            }
            Op::Step(step) if !self.locals.contains(&saga) => return self.ser(saga, step),
            Op::Commit => {
                if let Policy::Optimistic(val) = self.policy
                    && let Some(forbid) = val(&self.graph, saga)
                {
                    return Decision::Abort(format!(
                        "it would close a cycle that `{forbid}` forbids"
                    ));
                }
                self.fin(saga, true, effects);
            }
            _ => {}
        }
        Decision::Run
    }

    fn finished(&mut self, event: &Event, effects: &mut Effects) {
        let saga = event.transaction;
        match event.op {
            Op::Step(_) => {
                self.ack(saga, effects);
                // Nothing more can be asked of it. Should it abort after all, some later waits are needless.
                let is_done = self.graph.edges_of(saga).iter().all(Edge::has_run);
                if is_done && matches!(self.policy, Policy::Conservative(_)) {
                    self.fin(saga, true, effects);
                }
            }
            Op::Commit | Op::Abort => {
                self.ack(saga, effects);
                self.fin(saga, false, effects);
                self.locals.remove(&saga);
            }
            _ => {}
        }
    }

    fn remembered(&self) -> usize {
        self.graph.size() + self.locals.len()
    }
}
