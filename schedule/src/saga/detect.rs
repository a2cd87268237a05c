//! Finds the forbidden cycles of a history (Definition 1).
//!
//! A cycle that leaves a step can go on to any earlier step of that site. So for each site and state of the
//! automaton, only the latest step left matters, and a later start reaches all that an earlier one does. One search
//! therefore serves every start at a site, taken in order, and reads each step once in each state.

use std::collections::VecDeque;
use std::ops::Range;

use tenet_runtime::plan::{Automaton, StateId};

use super::Label;
use crate::{History, Op, TransactionId};

/// A `forbid` that a history breaks, with an instance.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ForbiddenCycle {
    /// The name of the `forbid`.
    pub name: String,
    /// In the pattern's order. The last step of each ran after the first step of the next.
    pub links: Vec<Link>,
}

/// The part that one saga plays in a [`ForbiddenCycle`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Link {
    /// The saga.
    pub transaction: TransactionId,
    /// The position in the history of the step at which the cycle enters it.
    pub first: usize,
    /// That of the step at which the cycle leaves it, which may be the same.
    pub last: usize,
}

/// Each `forbid` of the history's plan that its committed sagas break, in the spec's order.
pub fn forbidden_cycles(history: &History) -> Vec<ForbiddenCycle> {
    let forbids = &history.plan().forbids;
    if forbids.is_empty() {
        return Vec::new();
    }
    let steps = Steps::new(history);
    let cycles = forbids.iter().filter_map(|forbid| {
        Some(ForbiddenCycle {
            name: forbid.name.to_string(),
            links: instance(&steps, &forbid.automaton)?,
        })
    });
    cycles.collect()
}

#[derive(Clone, Copy)]
struct Step {
    transaction: TransactionId,
    position: usize,
    site: usize,
    /// How many steps its site ran before it.
    rank: usize,
    label: Label,
}

struct Steps {
    by_site: Vec<Vec<Step>>,
    by_saga: Vec<Vec<Step>>,
}

impl Steps {
    fn new(history: &History) -> Steps {
        let plan = history.plan();
        let mut by_site = vec![Vec::new(); plan.sites.len()];
        let mut by_saga = vec![Vec::new(); history.transactions().len()];
        for (position, event) in history.committed_events() {
            let transaction = event.transaction;
            if let (Op::Step(step), true) = (&event.op, history.is_global(transaction)) {
                let kind = history.begin(transaction).and_then(|it| it.kind.as_ref());
                let kind = kind.and_then(|name| plan.transaction_named(name));
                let site = step.site.index();
                let step = Step {
                    transaction,
                    position,
                    site,
                    rank: by_site[site].len(),
                    label: Label::new(plan, kind, &step.kind),
                };
                by_site[site].push(step);
                by_saga[transaction.index()].push(step);
            }
        }
        Steps { by_site, by_saga }
    }

    fn siblings(&self, step: &Step) -> &[Step] {
        &self.by_saga[step.transaction.index()]
    }
}

/// An element that the automaton has read.
#[derive(Clone, Copy)]
struct Hop<'a> {
    first: &'a Step,
    last: &'a Step,
    state: StateId,
}

impl<'a> Hop<'a> {
    fn new(automaton: &Automaton, from: StateId, first: &'a Step, last: &'a Step) -> Option<Self> {
        let other = (first.site != last.site).then_some(last.label);
        let state = automaton.next(from, first.label.element(other))?;
        Some(Hop { first, last, state })
    }
}

fn instance(steps: &Steps, automaton: &Automaton) -> Option<Vec<Link>> {
    // A pattern starts with one fixed element, so all starts are in the same state.
    let start = steps.by_site.iter().find_map(|site| {
        let mut search = Search::new(steps, automaton);
        let starts = site.iter().flat_map(|last| {
            let firsts = steps.siblings(last).iter();
            firsts.filter_map(move |first| Hop::new(automaton, Automaton::START, first, last))
        });
        starts
            .into_iter()
            .find(|start| search.has_passed(start.first) || search.from(*start))
    })?;
    // A search of its own gives the shortest cycle through it.
    let mut search = Search::new(steps, automaton);
    search.from(start).then(|| search.links())
}

struct Search<'a> {
    steps: &'a Steps,
    automaton: &'a Automaton,
    /// For each site and state, how many of the site's steps the cycle can go on to.
    reach: Vec<usize>,
    /// The hops that extended the reach, each with the one before it.
    trail: Vec<(Hop<'a>, Option<usize>)>,
    /// For hops of the trail, the ranks that they opened.
    open: VecDeque<(usize, Range<usize>)>,
}

impl<'a> Search<'a> {
    fn new(steps: &'a Steps, automaton: &'a Automaton) -> Self {
        Search {
            steps,
            automaton,
            reach: vec![0; steps.by_site.len() * automaton.states.len()],
            trail: Vec::new(),
            open: VecDeque::new(),
        }
    }

    /// Whether the search has come to a step after `goal`, in an accepting state.
    fn has_passed(&self, goal: &Step) -> bool {
        let states = &self.automaton.states;
        let reach = &self.reach[goal.site * states.len()..];
        (states.iter().zip(reach)).any(|(state, reach)| state.accepting && *reach > goal.rank)
    }

    /// Goes on from a further start, breadth first, and says whether it comes back to it.
    fn from(&mut self, start: Hop<'a>) -> bool {
        let (steps, automaton, goal) = (self.steps, self.automaton, start.first);
        self.trail.clear();
        self.take(start, None);
        while let Some((before, ranks)) = self.open.pop_front() {
            let (Hop { last, state, .. }, _) = self.trail[before];
            for first in steps.by_site[last.site][ranks].iter().rev() {
                let lasts = steps.siblings(first).iter();
                for hop in lasts.filter_map(|last| Hop::new(automaton, state, first, last)) {
                    let is_back = hop.last.site == goal.site && hop.last.rank > goal.rank;
                    if is_back && automaton.accepts(hop.state) {
                        self.trail.push((hop, Some(before)));
                        return true;
                    }
                    self.take(hop, Some(before));
                }
            }
        }
        false
    }

    fn take(&mut self, hop: Hop<'a>, before: Option<usize>) {
        let place = hop.last.site * self.automaton.states.len() + hop.state.index();
        let opened = self.reach[place]..hop.last.rank;
        if !opened.is_empty() {
            self.reach[place] = opened.end;
            self.open.push_back((self.trail.len(), opened));
            self.trail.push((hop, before));
        }
    }

    /// The way to the latest hop.
    fn links(&self) -> Vec<Link> {
        let before = |(_, before): &&(Hop, Option<usize>)| self.trail.get((*before)?);
        let back = std::iter::successors(self.trail.last(), before);
        let mut links = Vec::from_iter(back.map(|(hop, _)| Link {
            transaction: hop.first.transaction,
            first: hop.first.position,
            last: hop.last.position,
        }));
        links.reverse();
        links
    }
}
