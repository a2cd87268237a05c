//! The transaction-site graph of the sagas that are under way, with its dependencies (§5).

use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::HashMap;
use tenet_runtime::Plan;
use tenet_runtime::plan::{Automaton, Forbid, SiteId, StateId, TransactionTypeId};

use super::Label;
use super::past::Past;
use crate::{Begin, Step, TransactionId};

/// Events have even times, so that an odd one can stand for "just after".
pub(super) type Time = u64;

/// Later than everything that has happened.
pub(super) const FUTURE: Time = Time::MAX;

/// A step, which joins a saga to a site.
#[derive(Debug)]
pub(super) struct Edge {
    pub saga: TransactionId,
    pub site: SiteId,
    pub label: Label,
    /// When it was let run, or [`FUTURE`].
    pub time: Time,
    /// The sagas whose steps at this site must run first.
    pub waits_for: BTreeSet<TransactionId>,
}

impl Edge {
    pub fn has_run(&self) -> bool {
        self.time != FUTURE
    }

    /// Whether there is a dependency from it to a step of another saga at its site.
    pub fn precedes(&self, other: &Edge) -> bool {
        self.time < other.time || other.waits_for.contains(&self.saga)
    }

    /// The state after the element that enters at this step and leaves at `last`.
    pub fn read(&self, last: &Edge, automaton: &Automaton, state: StateId) -> Option<StateId> {
        let other = (self.site != last.site).then_some(last.label);
        automaton.next(state, self.label.element(other))
    }
}

struct Saga {
    kind: Option<TransactionTypeId>,
    edges: Vec<Edge>,
}

#[derive(Clone, Default)]
struct Site {
    sagas: BTreeSet<TransactionId>,
    /// Of their steps that have run.
    times: BTreeSet<Time>,
}

pub(super) struct Graph {
    plan: Arc<Plan>,
    sagas: HashMap<TransactionId, Saga>,
    sites: Vec<Site>,
    /// One for each term of the plan.
    pasts: Vec<Past>,
    clock: Time,
}

/// A term of the complete specification.
#[derive(Clone, Copy)]
pub(super) struct Term<'a> {
    pub forbid: &'a Forbid,
    pub automaton: &'a Automaton,
    pub past: &'a Past,
}

fn automata(plan: &Plan) -> impl Iterator<Item = (&Forbid, &Automaton)> {
    let forbids = plan.forbids.iter();
    forbids.flat_map(|forbid| forbid.terms.iter().map(move |term| (forbid, term)))
}

impl Graph {
    pub fn new(plan: &Arc<Plan>) -> Graph {
        Graph {
            plan: Arc::clone(plan),
            sagas: HashMap::default(),
            sites: vec![Site::default(); plan.sites.len()],
            pasts: automata(plan).map(|(_, term)| Past::new(term)).collect(),
            clock: 0,
        }
    }

    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    pub fn terms(&self) -> impl Iterator<Item = Term<'_>> {
        let terms = automata(&self.plan).zip(&self.pasts);
        terms.map(|((forbid, automaton), past)| Term {
            forbid,
            automaton,
            past,
        })
    }

    /// Adds a saga with the steps that it declares.
    pub fn begin(&mut self, saga: TransactionId, begin: &Begin) {
        let kind = begin.kind.as_ref();
        let kind = kind.and_then(|name| self.plan.transaction_named(name));
        let edges = Vec::new();
        self.sagas.insert(saga, Saga { kind, edges });
        begin.steps.iter().for_each(|step| self.declare(saga, step));
    }

    /// Adds a step, in place of one at its site that has not run.
    pub fn declare(&mut self, id: TransactionId, step: &Step) {
        let Some(saga) = self.sagas.get_mut(&id) else {
            return;
        };
        let (site, label) = (step.site, Label::new(&self.plan, saga.kind, &step.kind));
        match saga.edges.iter_mut().find(|edge| edge.site == site) {
            Some(edge) if edge.has_run() => {}
            Some(edge) => edge.label = label,
            None => saga.edges.push(Edge {
                saga: id,
                site,
                label,
                time: FUTURE,
                waits_for: BTreeSet::new(),
            }),
        }
        self.sites[site.index()].sagas.insert(id);
    }

    /// The edge of a step that is declared and has yet to run.
    pub fn expected(&self, saga: TransactionId, step: &Step) -> Option<&Edge> {
        let label = Label::new(&self.plan, self.sagas.get(&saga)?.kind, &step.kind);
        let edge = self.edge(saga, step.site);
        edge.filter(|edge| edge.label == label && !edge.has_run())
    }

    pub fn edges_of(&self, saga: TransactionId) -> &[Edge] {
        self.sagas.get(&saga).map_or(&[], |saga| &saga.edges)
    }

    pub fn edges_at(&self, site: SiteId) -> impl Iterator<Item = &Edge> {
        let sagas = self.sites[site.index()].sagas.iter();
        sagas.filter_map(move |saga| self.edge(*saga, site))
    }

    pub fn edge(&self, saga: TransactionId, site: SiteId) -> Option<&Edge> {
        self.edges_of(saga).iter().find(|edge| edge.site == site)
    }

    fn edge_mut(&mut self, saga: TransactionId, site: SiteId) -> Option<&mut Edge> {
        let edges = &mut self.sagas.get_mut(&saga)?.edges;
        edges.iter_mut().find(|edge| edge.site == site)
    }

    pub fn add_dependency(&mut self, before: TransactionId, site: SiteId, after: TransactionId) {
        if let Some(edge) = self.edge_mut(after, site) {
            edge.waits_for.insert(before);
        }
    }

    /// Whether every step that this one waits for has run, or never will.
    pub fn is_due(&self, edge: &Edge) -> bool {
        let mut awaited = edge.waits_for.iter();
        awaited.all(|saga| self.edge(*saga, edge.site).is_none_or(Edge::has_run))
    }

    pub fn tick(&mut self) -> Time {
        self.clock += 2;
        self.clock
    }

    /// Gives a step the next place in its site's order.
    pub fn run(&mut self, saga: TransactionId, site: SiteId) {
        let now = self.tick();
        if let Some(edge) = self.edge_mut(saga, site).filter(|edge| !edge.has_run()) {
            edge.time = now;
            self.sites[site.index()].times.insert(now);
        }
    }

    /// Removes a saga. If it counts, what its steps mean for later cycles stays.
    pub fn remove(&mut self, saga: TransactionId, counts: bool) {
        let Some(Saga { mut edges, .. }) = self.sagas.remove(&saga) else {
            return;
        };
        for edge in &edges {
            let site = &mut self.sites[edge.site.index()];
            site.sagas.remove(&saga);
            site.times.remove(&edge.time);
        }
        edges.retain(Edge::has_run);
        if edges.is_empty() {
            return;
        }
        let gone = Vec::from_iter(edges.iter().map(|edge| {
            let mut before = self.sites[edge.site.index()].times.range(..edge.time);
            (edge.time, before.next_back().map_or(0, |time| time + 1))
        }));
        for ((_, automaton), past) in automata(&self.plan).zip(&mut self.pasts) {
            if counts {
                past.absorb(automaton, &edges);
            }
            past.prune(&gone);
        }
    }

    /// Allows for any sagas at all that have run and finished since the steps that it has.
    pub fn allow_for_any(&mut self) {
        for (site, Site { times, .. }) in self.sites.iter().enumerate() {
            if let Some(latest) = times.last() {
                (self.pasts.iter_mut())
                    .for_each(|past| past.allow_for_any(site.into(), latest + 1));
            }
        }
    }

    /// Its sagas, and the shortcuts that stand for those that have finished.
    pub fn size(&self) -> usize {
        self.sagas.len() + self.pasts.iter().map(Past::len).sum::<usize>()
    }
}
