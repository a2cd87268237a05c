//! From `forbid` patterns to automata (Rastogi, Korth and Silberschatz, Definitions 3 and 4).
//!
//! | pass | takes | gives |
//! | --- | --- | --- |
//! | `nfa` | a pattern | a nondeterministic automaton |
//! | `dfa` | that | the minimal deterministic one |
//! | `complete` | that | terms for all its rotations |
//! | `redundancy` | the terms of all patterns | those that the others do not cover |

mod complete;
mod dfa;
mod nfa;
mod redundancy;

use std::collections::BTreeSet;

use tenet_runtime::plan::{Automaton, Forbid};

use self::nfa::Nfa;
use crate::diagnostic::{Diagnostic, quote};
use crate::{limits, spec};

/// The limit that a pattern has passed.
enum TooLarge {
    States,
    Work,
}

/// What may still be spent.
struct Budget {
    states: usize,
    work: usize,
}

impl Budget {
    fn new() -> Budget {
        Budget {
            states: limits::AUTOMATON_STATES,
            work: limits::AUTOMATON_WORK,
        }
    }

    fn add_state(&mut self) -> Result<(), TooLarge> {
        self.states = self.states.checked_sub(1).ok_or(TooLarge::States)?;
        Ok(())
    }

    fn spend(&mut self, work: usize) -> Result<(), TooLarge> {
        self.work = self.work.checked_sub(work).ok_or(TooLarge::Work)?;
        Ok(())
    }
}

/// The complete specification and warnings about it, or an error at the first pattern that is too large.
pub(crate) fn build(
    written: &[spec::Forbid],
) -> Result<(Vec<Forbid>, Vec<Diagnostic>), Diagnostic> {
    let (mut forbids, mut warnings, mut budget) = (Vec::new(), Vec::new(), Budget::new());
    for each in written {
        budget.states = limits::AUTOMATON_STATES;
        let forbid = forbid(each, &mut budget).map_err(|limit| too_large(each, &limit))?;
        if !can_occur(&forbid.automaton) {
            let message = format!("{} forbids nothing that can happen", quote(&each.name));
            warnings.push(Diagnostic::warning(each.span.clone(), message).hint(
                "a cycle leaves a site and comes back, so it has at least two elements of two steps",
            ));
        }
        forbids.push(forbid);
    }
    redundancy::drop_covered_terms(&mut forbids, &mut Budget::new());
    Ok((forbids, warnings))
}

fn forbid(written: &spec::Forbid, budget: &mut Budget) -> Result<Forbid, TooLarge> {
    let automaton = dfa::minimal(&Nfa::of_term(written.first, &written.rest), budget)?;
    Ok(Forbid {
        name: written.name.clone(),
        pattern: written.text.clone().into(),
        terms: complete::rotations(&automaton, budget)?.into(),
        automaton,
    })
}

fn too_large(written: &spec::Forbid, limit: &TooLarge) -> Diagnostic {
    let name = quote(&written.name);
    let message = match limit {
        TooLarge::States => format!(
            "the automata of {name} have more than {} states",
            limits::AUTOMATON_STATES
        ),
        TooLarge::Work => format!(
            "with {name}, the spec's automata take more than {} steps to build",
            limits::AUTOMATON_WORK
        ),
    };
    Diagnostic::error(written.span.clone(), message).hint(
        "a long run of elements is costly, above all after `*` or `+`; write `+` in its place",
    )
}

/// Whether it accepts a cycle that changes site twice.
fn can_occur(automaton: &Automaton) -> bool {
    let mut seen = BTreeSet::new();
    let mut open = vec![(Automaton::START, 0)];
    while let Some((state, changes)) = open.pop() {
        for (element, to) in automaton.states[state.index()].exits() {
            let may_change = element.is_none_or(|it| it.last.is_some());
            let next = (to, (changes + u8::from(may_change)).min(2));
            if seen.insert(next) {
                open.push(next);
            }
        }
    }
    seen.into_iter()
        .any(|(state, changes)| changes == 2 && automaton.accepts(state))
}
