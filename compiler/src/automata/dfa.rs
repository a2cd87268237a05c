//! The subset construction, and Moore's minimisation.

use std::collections::{BTreeMap, BTreeSet};

use indexmap::IndexSet;
use tenet_runtime::plan::{Automaton, AutomatonState, Element, Move, StateId};

use super::nfa::Nfa;
use super::{Budget, TooLarge};

/// The minimal automaton for the words of two elements or more. Every node of `nfa` must lead to its end.
pub fn minimal(nfa: &Nfa, budget: &mut Budget) -> Result<Automaton, TooLarge> {
    let states = determinise(nfa, budget)?;
    minimise(&states, budget)
}

fn determinise(nfa: &Nfa, budget: &mut Budget) -> Result<Vec<AutomatonState>, TooLarge> {
    // Beside each subset is how many elements have been read, counted up to two.
    let mut subsets = IndexSet::from([(0_u8, vec![Nfa::START])]);
    let mut states = Vec::new();
    while let Some((read, subset)) = subsets.get_index(states.len()).cloned() {
        budget.add_state()?;
        let (mut named, mut any) = (BTreeMap::<Element, Vec<usize>>::new(), Vec::new());
        for node in &subset {
            budget.spend(nfa.nodes[*node].moves.len())?;
            for &(element, to) in &nfa.nodes[*node].moves {
                match element {
                    Some(element) => named.entry(element).or_default().push(to),
                    None => any.push(to),
                }
            }
        }
        let mut state_of = |nodes: Vec<usize>| -> Result<StateId, TooLarge> {
            let subset = ((read + 1).min(2), closure(nfa, nodes, budget)?);
            Ok(subsets.insert_full(subset).0.into())
        };
        let mut moves = Vec::new();
        for (element, mut nodes) in named {
            nodes.extend(&any);
            let to = state_of(nodes)?;
            moves.push(Move { element, to });
        }
        states.push(AutomatonState {
            accepting: read == 2 && subset.contains(&Nfa::END),
            moves: moves.into(),
            otherwise: (!any.is_empty()).then(|| state_of(any)).transpose()?,
        });
    }
    Ok(states)
}

/// The nodes that free moves lead to, sorted, without those that are only passed through.
fn closure(nfa: &Nfa, mut open: Vec<usize>, budget: &mut Budget) -> Result<Vec<usize>, TooLarge> {
    let mut seen = BTreeSet::new();
    while let Some(node) = open.pop() {
        budget.spend(3)?;
        if seen.insert(node) {
            open.extend(&nfa.nodes[node].free);
        }
    }
    let matters = |node: &usize| *node == Nfa::END || !nfa.nodes[*node].moves.is_empty();
    Ok(seen.into_iter().filter(matters).collect())
}

fn minimise(states: &[AutomatonState], budget: &mut Budget) -> Result<Automaton, TooLarge> {
    let (mut class_of, mut count) = (vec![StateId(0); states.len()], 0);
    loop {
        let mut classes = IndexSet::new();
        let mut refined = Vec::with_capacity(states.len());
        for state in states {
            budget.spend(12 + state.moves.len())?;
            refined.push(classes.insert_full(renamed(state, &class_of)).0.into());
        }
        // Classes are numbered by their first state, so the same partition has the same numbers.
        if classes.len() == count {
            let states = classes.into_iter().collect();
            return Ok(Automaton { states });
        }
        (class_of, count) = (refined, classes.len());
    }
}

/// The state with classes for its targets, and without the moves that `otherwise` then makes too.
fn renamed(state: &AutomatonState, class_of: &[StateId]) -> AutomatonState {
    let otherwise = state.otherwise.map(|to| class_of[to.index()]);
    let moves = state.moves.iter().map(|it| Move {
        to: class_of[it.to.index()],
        ..*it
    });
    AutomatonState {
        accepting: state.accepting,
        moves: moves.filter(|it| Some(it.to) != otherwise).collect(),
        otherwise,
    }
}
