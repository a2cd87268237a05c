//! Drops the terms that accept only what the others do.

use std::collections::BTreeSet;

use indexmap::IndexSet;
use tenet_runtime::plan::{Automaton, Forbid, StateId};

use super::{Budget, TooLarge};

/// Later terms go first. Once the budget is spent the rest are kept, which costs time but changes no meaning.
pub fn drop_covered_terms(forbids: &mut [Forbid], budget: &mut Budget) {
    let terms: Vec<&Automaton> = forbids.iter().flat_map(|forbid| &forbid.terms).collect();
    let mut is_kept = vec![true; terms.len()];
    for position in (0..terms.len()).rev() {
        let others = (0..terms.len()).filter(|&other| other != position && is_kept[other]);
        let others: Vec<&Automaton> = others.map(|other| terms[other]).collect();
        match is_covered(terms[position], &others, budget) {
            Ok(is_covered) => is_kept[position] = !is_covered,
            Err(_) => break,
        }
    }
    let mut is_kept = is_kept.into_iter();
    for forbid in forbids {
        let kept = forbid.terms.iter().filter(|_| is_kept.next() == Some(true));
        forbid.terms = kept.cloned().collect();
    }
}

/// Runs all the automata side by side, looking for a word that only `term` accepts.
fn is_covered(
    term: &Automaton,
    others: &[&Automaton],
    budget: &mut Budget,
) -> Result<bool, TooLarge> {
    let all: Vec<(usize, StateId)> = (0..others.len()).map(|it| (it, Automaton::START)).collect();
    let mut reached = IndexSet::from([(Automaton::START, all)]);
    let mut done = 0;
    while let Some((state, alive)) = reached.get_index(done).cloned() {
        done += 1;
        let is_accepted = alive.iter().any(|&(it, at)| others[it].accepts(at));
        if alive.is_empty() || (term.accepts(state) && !is_accepted) {
            return Ok(false);
        }
        // An element that only the others name does no worse in them than one that nobody names.
        let elements = term.states[state.index()].exits();
        let mut successors = BTreeSet::new();
        for (element, to) in elements {
            budget.spend(8 + alive.len())?;
            let step = |&(it, at): &(usize, StateId)| Some((it, others[it].next(at, element)?));
            successors.insert((to, alive.iter().filter_map(step).collect::<Vec<_>>()));
        }
        reached.extend(successors);
    }
    Ok(true)
}
