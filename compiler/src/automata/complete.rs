//! Completion (Definition 3): terms that accept each cycle from each of its elements.
//!
//! Cut a word at an element that leads from state `p` to `q`. Its rotation is that element, then a way from `q` to
//! an accepting state, then a way from the start to `p`. There is one term for each `q`.

use std::collections::BTreeMap;

use tenet_runtime::plan::{Automaton, Element, StateId};

use super::nfa::Nfa;
use super::{Budget, TooLarge, dfa};

/// The states that lead to one state, each with the elements by which it does.
type Entries = BTreeMap<StateId, Vec<Option<Element>>>;

pub fn rotations(automaton: &Automaton, budget: &mut Budget) -> Result<Vec<Automaton>, TooLarge> {
    let mut entries = vec![Entries::new(); automaton.states.len()];
    for (from, state) in automaton.states.iter().enumerate() {
        // `otherwise` may be read as `any`: patterns cannot negate, so naming an element only adds to what may follow.
        for (element, to) in state.exits() {
            let elements = entries[to.index()].entry(from.into()).or_default();
            elements.push(element);
        }
    }
    let mut terms = Vec::new();
    for (q, ways_in) in entries.iter().enumerate().filter(|(_, it)| !it.is_empty()) {
        let mut nfa = Nfa::new();
        for (&p, elements) in ways_in {
            let tail = copy(&mut nfa, automaton, |_| true, budget)?;
            let leads_to_p = leading_to(p, &entries);
            let head = copy(&mut nfa, automaton, |to| leads_to_p[to.index()], budget)?;
            let cuts = elements.iter().map(|element| (*element, tail + q));
            nfa.nodes[Nfa::START].moves.extend(cuts);
            for (offset, state) in automaton.states.iter().enumerate() {
                let free = &mut nfa.nodes[tail + offset].free;
                free.extend(state.accepting.then_some(head));
            }
            nfa.nodes[head + p.index()].free.push(Nfa::END);
        }
        terms.push(dfa::minimal(&nfa, budget)?);
    }
    Ok(terms)
}

/// Adds the automaton's states, with the moves to those that are wanted, and returns the node of its start.
fn copy(
    nfa: &mut Nfa,
    automaton: &Automaton,
    is_wanted: impl Fn(StateId) -> bool,
    budget: &mut Budget,
) -> Result<usize, TooLarge> {
    let start = nfa.nodes.len();
    for state in &automaton.states {
        budget.spend(8 + state.moves.len())?;
        let node = nfa.add();
        let exits = state.exits().filter(|(_, to)| is_wanted(*to));
        nfa.nodes[node].moves = exits.map(|(it, to)| (it, start + to.index())).collect();
    }
    Ok(start)
}

fn leading_to(goal: StateId, entries: &[Entries]) -> Vec<bool> {
    let mut leads = vec![false; entries.len()];
    let mut open = vec![goal];
    while let Some(state) = open.pop() {
        if !std::mem::replace(&mut leads[state.index()], true) {
            open.extend(entries[state.index()].keys());
        }
    }
    leads
}
