//! The engine runs no automata, but schedulers rely on a loaded plan's being well-formed.

use super::{Linked, entry, require};
use crate::plan::{Automaton, Plan};

pub(super) fn check(plan: &Plan) -> Linked<()> {
    let forbids = plan.forbids.iter();
    forbids
        .flat_map(|forbid| forbid.terms.iter().chain([&forbid.automaton]))
        .try_for_each(|automaton| check_automaton(plan, automaton))
}

fn check_automaton(plan: &Plan, automaton: &Automaton) -> Linked<()> {
    require(!automaton.states.is_empty(), "automaton")?;
    for state in &automaton.states {
        require(state.moves.is_sorted_by_key(|it| it.element), "automaton")?;
        for (element, to) in state.exits() {
            entry(&automaton.states, to.index(), "state id")?;
            let Some(element) = element else { continue };
            let id = element.transaction.index();
            let steps = &entry(&plan.transactions, id, "transaction type id")?.steps;
            for step in element.last.into_iter().chain([element.first]) {
                entry(steps, step.index(), "step type id")?;
            }
        }
    }
    Ok(())
}
