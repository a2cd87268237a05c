//! The traversal that all the paper's `Detect_Ins` procedures share: from one saga, beside a term's automaton, and
//! back to that saga. A [`Procedure`] says which edges it may take, and so how many false cycles it finds.

use std::collections::hash_map::Entry;

use foldhash::HashMap;
use tenet_runtime::plan::{Automaton, SiteId};

use super::graph::{Edge, Graph, Term, Time};
use super::past::Place;
use crate::TransactionId;

/// A step that the walk has left.
#[derive(Clone, Copy)]
pub(super) enum Left<'a> {
    Running(&'a Edge),
    /// The end of a shortcut.
    Finished(Time),
}

/// Tells one [`Left`] from the others at its site.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Name {
    Saga(TransactionId),
    AnySaga,
    Finished(Time),
}

/// The walk's stay at a site. Every step that it goes on to must be before both of these.
#[derive(Clone, Copy)]
pub(super) struct Visit<'a> {
    pub place: Place,
    /// The step by which it came to the site: the paper's latest 2-arity traversal.
    pub arrival: Left<'a>,
    /// The step that it left last, which is another one after a 1-arity traversal.
    pub last: Left<'a>,
}

pub(super) trait Procedure {
    /// The steps at a site that take part.
    fn edges_at<'a>(&self, graph: &'a Graph, site: SiteId) -> impl Iterator<Item = &'a Edge> {
        graph.edges_at(site)
    }

    /// Whether the walk may go on to `next`, to leave the site through its saga or else to stay.
    fn may_enter(&self, visit: &Visit<'_>, next: &Edge, leaves: bool) -> bool;

    /// The latest time at which a step may run, as far as the procedure knows.
    fn latest(&self, edge: &Edge) -> Time {
        edge.time
    }

    /// Whether [`Visit::last`] is kept. If not, it stays the arrival.
    fn remembers_last(&self) -> bool;

    /// Visits to one place with the same key are alike, and at most two different ones are made (`V_set`).
    fn key(&self, visit: &Visit<'_>) -> (Name, Name) {
        visit.names()
    }
}

/// A way back to the saga at which the walk started.
pub(super) struct Closing {
    /// Where it would enter that saga.
    pub site: SiteId,
    /// The running saga through which it came to that site.
    pub through: Option<TransactionId>,
}

impl Left<'_> {
    pub fn name(self) -> Name {
        match self {
            Left::Running(edge) => Name::Saga(edge.saga),
            Left::Finished(time) => Name::Finished(time),
        }
    }

    /// The same for all running sagas.
    pub fn vague_name(self) -> Name {
        match self {
            Left::Running(_) => Name::AnySaga,
            Left::Finished(time) => Name::Finished(time),
        }
    }

    /// Whether it can be after `next`, knowing nothing of the order of running sagas.
    pub fn differs_from(self, next: &Edge) -> bool {
        match self {
            Left::Running(edge) => edge.saga != next.saga,
            Left::Finished(time) => next.time < time,
        }
    }

    /// Whether it can be after `next`, given the dependencies.
    pub fn may_follow(self, next: &Edge) -> bool {
        self.differs_from(next) && !matches!(self, Left::Running(edge) if edge.precedes(next))
    }
}

impl Visit<'_> {
    fn names(&self) -> (Name, Name) {
        (self.arrival.name(), self.last.name())
    }
}

/// The ways in which a cycle of a term can leave a saga at one step and come back to it.
pub(super) fn closings(
    graph: &Graph,
    procedure: &impl Procedure,
    term: Term<'_>,
    exit: &Edge,
) -> Vec<Closing> {
    let entries = graph.edges_of(exit.saga).iter();
    let state = |entry| {
        Some((
            Edge::read(entry, exit, term.automaton, Automaton::START)?,
            entry,
        ))
    };
    let mut heads = Vec::from_iter(entries.filter_map(state));
    heads.sort_by_key(|(state, _)| *state);

    let mut closings = Vec::new();
    for alike in heads.chunk_by(|a, b| a.0 == b.0) {
        let start = arriving((exit.site, alike[0].0), Left::Running(exit));
        for visit in visits(graph, procedure, term, start) {
            let (site, state) = visit.place;
            let closes =
                |entry: &Edge| entry.site == site && procedure.may_enter(&visit, entry, true);
            if term.automaton.accepts(state) && alike.iter().any(|(_, entry)| closes(entry)) {
                let through = match visit.arrival {
                    Left::Running(edge) => Some(edge.saga),
                    Left::Finished(_) => None,
                };
                closings.push(Closing { site, through });
            }
        }
    }
    closings
}

/// Walks from each step of a saga with each term, and lets `break_cycle` change the graph after every walk.
pub(super) fn for_each_closing(
    graph: &mut Graph,
    procedure: &impl Procedure,
    saga: TransactionId,
    mut break_cycle: impl FnMut(&mut Graph, Closing),
) {
    for term in 0..graph.terms().count() {
        for exit in 0..graph.edges_of(saga).len() {
            let exit = &graph.edges_of(saga)[exit];
            let term = graph.terms().nth(term);
            let found = term.map(|term| closings(graph, procedure, term, exit));
            (found.into_iter().flatten()).for_each(|closing| break_cycle(graph, closing));
        }
    }
}

/// The name of a `forbid` with a cycle through a saga.
pub(super) fn broken<'a>(
    graph: &'a Graph,
    procedure: &impl Procedure,
    saga: TransactionId,
) -> Option<&'a str> {
    let term = graph.terms().find(|term| {
        let mut exits = graph.edges_of(saga).iter();
        exits.any(|exit| !closings(graph, procedure, *term, exit).is_empty())
    });
    term.map(|term| &*term.forbid.name)
}

fn arriving(place: Place, step: Left<'_>) -> Visit<'_> {
    Visit {
        place,
        arrival: step,
        last: step,
    }
}

fn visits<'a>(
    graph: &'a Graph,
    procedure: &impl Procedure,
    term: Term<'_>,
    start: Visit<'a>,
) -> Vec<Visit<'a>> {
    let (mut visits, mut done) = (vec![start], 0);
    // For each key, its first visit until there has been a second.
    let mut seen = HashMap::default();
    while let Some(&visit) = visits.get(done) {
        done += 1;
        successors(graph, procedure, term, &visit, |next| {
            match seen.entry((next.place, procedure.key(&next))) {
                Entry::Vacant(entry) => drop(entry.insert(Some(next.names()))),
                Entry::Occupied(mut entry) => {
                    if entry.get_mut().take_if(|it| *it != next.names()).is_none() {
                        return;
                    }
                }
            }
            visits.push(next);
        });
    }
    visits
}

fn successors<'a>(
    graph: &'a Graph,
    procedure: &impl Procedure,
    term: Term<'_>,
    visit: &Visit<'a>,
    mut found: impl FnMut(Visit<'a>),
) {
    let (site, state) = visit.place;
    for first in procedure.edges_at(graph, site) {
        let [stays, leaves] = [false, true].map(|it| procedure.may_enter(visit, first, it));
        if !stays && !leaves {
            continue;
        }
        for last in graph.edges_of(first.saga) {
            let is_allowed = if last.site == site { stays } else { leaves };
            let next = is_allowed.then(|| first.read(last, term.automaton, state));
            let Some(state) = next.flatten() else {
                continue;
            };
            let mut next = arriving((last.site, state), Left::Running(last));
            if last.site == site {
                next.arrival = visit.arrival;
                if !procedure.remembers_last() {
                    next.last = visit.arrival;
                }
            }
            found(next);
        }
    }
    let latest = |left| match left {
        Left::Running(edge) => procedure.latest(edge),
        Left::Finished(time) => time,
    };
    let time = latest(visit.arrival).min(latest(visit.last));
    for (place, exit) in term.past.onward(visit.place, time) {
        found(arriving(place, Left::Finished(exit)));
    }
}
