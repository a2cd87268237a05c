//! What finished sagas still mean for one term.
//!
//! The paper's `fin` keeps a saga as long as a running one is connected to it, which under constant overlap is for
//! ever. Here it goes at once, and each way through it becomes a shortcut. Shortcuts differ only in where they lie
//! among the steps of running sagas, so their number depends on those and not on the length of the history.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use tenet_runtime::plan::{Automaton, SiteId, StateId};

use super::graph::{Edge, Time};

/// Where a cycle has got to.
pub(super) type Place = (SiteId, StateId);

/// One or more elements of finished sagas, which enter at one step and leave at another.
#[derive(Clone, Copy)]
struct Shortcut {
    from: Place,
    to: Place,
    entry: Time,
    exit: Time,
}

pub(super) struct Past {
    /// The states in which a cycle can come to a saga.
    states: BTreeSet<StateId>,
    /// Sorted. Of two between the same places, the one with the later entry has the later exit.
    shortcuts: Vec<Shortcut>,
    /// Where sagas that nothing is known of may have left, whatever place a cycle entered them at.
    unknown: Vec<(SiteId, Time)>,
}

impl Past {
    pub fn new(automaton: &Automaton) -> Past {
        let exits = automaton.states.iter().flat_map(|state| state.exits());
        Past {
            states: exits.map(|(_, to)| to).collect(),
            shortcuts: Vec::new(),
            unknown: Vec::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.shortcuts.len() + self.unknown.len()
    }

    /// Allows for any sagas at all that have finished with a step at this site and time.
    pub fn allow_for_any(&mut self, site: SiteId, exit: Time) {
        self.unknown.push((site, exit));
    }

    /// Where a cycle that goes on before `time` can get to, each with the latest step that it can leave there.
    pub fn onward(&self, from: Place, time: Time) -> impl Iterator<Item = (Place, Time)> {
        let rest = &self.shortcuts[self.shortcuts.partition_point(|it| it.from < from)..];
        let own = &rest[..rest.partition_point(|it| it.from == from)];
        let known = own.chunk_by(|a, b| a.to == b.to).filter_map(move |alike| {
            let best = alike.iter().rfind(|it| it.entry < time)?;
            Some((best.to, best.exit))
        });
        known.chain(self.unknown.iter().flat_map(|&(site, exit)| {
            (self.states.iter()).map(move |&state| ((site, state), exit))
        }))
    }

    /// Adds the ways through a saga with these steps. [`prune`](Self::prune) must follow.
    pub fn absorb(&mut self, automaton: &Automaton, steps: &[Edge]) {
        let mut added = Vec::new();
        for first in steps {
            for &state in &self.states {
                let ends = self.through(automaton, steps, first, state);
                if ends.is_empty() {
                    continue;
                }
                let here = (first.site, state);
                let leading = self.shortcuts.iter();
                let leading = leading.filter(|it| it.to == here && it.exit > first.time);
                let starts = leading.map(|it| (it.from, it.entry));
                for (from, entry) in starts.chain([(here, first.time)]) {
                    added.extend(ends.iter().map(|(&to, &exit)| Shortcut {
                        from,
                        to,
                        entry,
                        exit,
                    }));
                }
            }
        }
        self.shortcuts.append(&mut added);
    }

    /// Where a cycle that enters the saga at `first` can get to, by shortcuts and by the saga again.
    fn through(
        &self,
        automaton: &Automaton,
        steps: &[Edge],
        first: &Edge,
        state: StateId,
    ) -> BTreeMap<Place, Time> {
        let enter = |first: &Edge, state, open: &mut Vec<(Place, Time)>| {
            for last in steps {
                let state = first.read(last, automaton, state);
                open.extend(state.map(|state| ((last.site, state), last.time)));
            }
        };
        let (mut ends, mut open) = (BTreeMap::new(), Vec::new());
        enter(first, state, &mut open);
        while let Some((place @ (site, state), time)) = open.pop() {
            let latest = ends.entry(place).or_insert(0);
            if time > *latest {
                *latest = time;
                open.extend(self.onward(place, time));
                if let Some(again) = steps.iter().find(|it| it.site == site && it.time < time) {
                    enter(again, state, &mut open);
                }
            }
        }
        ends
    }

    /// Moves the ends that lie at or just after a step that has gone, and drops what then adds nothing.
    ///
    /// With each such step's time comes the new one: just after the running saga before it, or 0 if there is none.
    pub fn prune(&mut self, gone: &[(Time, Time)]) {
        let moved = |end: Time| {
            let step = gone.iter().find(|(time, _)| *time == end & !1);
            step.map_or(end, |(_, new)| *new)
        };
        self.shortcuts.retain_mut(|it| {
            (it.entry, it.exit) = (moved(it.entry), moved(it.exit));
            it.exit != 0
        });
        self.unknown.retain_mut(|(_, exit)| {
            *exit = moved(*exit);
            *exit != 0
        });
        (self.shortcuts).sort_by_key(|it| (it.from, it.to, it.entry, Reverse(it.exit)));
        (self.shortcuts)
            .dedup_by(|it, kept| (it.from, it.to) == (kept.from, kept.to) && it.exit <= kept.exit);
    }
}
