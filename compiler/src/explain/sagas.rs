//! Transaction types, and the automata of each `forbid`.

use std::fmt::{self, Display, Formatter};

use serde::Serialize;
use tenet_runtime::Plan;
use tenet_runtime::plan::{Automaton, AutomatonState, Element, Forbid, TransactionType};

use crate::print::{escaped, name};

#[derive(Clone, Debug, Serialize)]
pub(super) struct TransactionReport {
    name: String,
    steps: Vec<String>,
}

#[derive(Clone, Debug, Serialize)]
pub(super) struct ForbidReport {
    name: String,
    pattern: String,
    /// Whether the other `forbid`s cover all its cycles.
    redundant: bool,
    automaton: Vec<StateReport>,
    terms: Vec<Vec<StateReport>>,
}

#[derive(Clone, Debug, Serialize)]
struct StateReport {
    accepting: bool,
    moves: Vec<MoveReport>,
    otherwise: Option<u32>,
}

#[derive(Clone, Debug, Serialize)]
struct MoveReport {
    element: String,
    to: u32,
}

impl TransactionReport {
    pub fn new(transaction: &TransactionType) -> Self {
        TransactionReport {
            name: transaction.name.to_string(),
            steps: transaction.steps.iter().map(|it| it.to_string()).collect(),
        }
    }
}

impl ForbidReport {
    pub fn new(plan: &Plan, forbid: &Forbid) -> Self {
        let states = |automaton: &Automaton| -> Vec<StateReport> {
            automaton.states.iter().map(|it| state(plan, it)).collect()
        };
        ForbidReport {
            name: forbid.name.to_string(),
            pattern: forbid.pattern.to_string(),
            redundant: forbid.terms.is_empty(),
            automaton: states(&forbid.automaton),
            terms: forbid.terms.iter().map(states).collect(),
        }
    }
}

fn state(plan: &Plan, state: &AutomatonState) -> StateReport {
    let moves = state.moves.iter().map(|it| MoveReport {
        element: element(plan, it.element),
        to: it.to.0,
    });
    StateReport {
        accepting: state.accepting,
        moves: moves.collect(),
        otherwise: state.otherwise.map(|to| to.0),
    }
}

fn element(plan: &Plan, element: Element) -> String {
    let transaction = &plan.transactions[element.transaction.index()];
    let steps = [element.first].into_iter().chain(element.last);
    let steps = Vec::from_iter(steps.map(|step| name(&transaction.steps[step.index()])));
    format!("{}({})", name(&transaction.name), steps.join(", "))
}

impl Display for TransactionReport {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let steps = Vec::from_iter(self.steps.iter().map(|step| name(step)));
        write!(f, "transaction {}: {}", name(&self.name), steps.join(", "))
    }
}

impl Display for ForbidReport {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (name, pattern) = (name(&self.name), escaped(&self.pattern));
        writeln!(f, "forbid {name}\n  {pattern}\n\n  as written:")?;
        states(f, &self.automaton)?;
        if self.redundant {
            return writeln!(
                f,
                "  redundant: the other `forbid`s cover it, so schedulers need not look for it"
            );
        }
        for (position, term) in self.terms.iter().enumerate() {
            writeln!(f, "  term {} of the complete specification:", position + 1)?;
            states(f, term)?;
        }
        Ok(())
    }
}

fn states(f: &mut Formatter<'_>, states: &[StateReport]) -> fmt::Result {
    for (number, state) in states.iter().enumerate() {
        let closes = state.accepting.then(|| "the cycle may close".to_owned());
        let moves = state.moves.iter();
        let moves = moves.map(|it| format!("{} → {}", it.element, it.to));
        let other = if state.moves.is_empty() { "" } else { " other" };
        let otherwise = state.otherwise.map(|to| format!("any{other} → {to}"));
        let mut label = number.to_string();
        for line in closes.into_iter().chain(moves).chain(otherwise) {
            writeln!(f, "  {:>5}  {line}", std::mem::take(&mut label))?;
        }
    }
    Ok(())
}
