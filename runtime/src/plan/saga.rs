use super::{List, StateId, StepTypeId, Text, TransactionTypeId};

plan_data! {
    /// A kind of saga: a transaction whose steps commit site by site.
    pub struct TransactionType {
        /// Its name in the spec.
        pub name: Text,
        /// The types that its steps may have.
        pub steps: List<Text>,
    }

    /// Cycles of sagas that must not occur: a regular term of Rastogi, Korth and Silberschatz.
    ///
    /// In a cycle, the last step of each element ran after the first step of the next, at the same site.
    pub struct Forbid {
        /// Its name in the spec.
        pub name: Text,
        /// The pattern as written, on one line.
        pub pattern: Text,
        /// Accepts the cycles as written, from their first element.
        pub automaton: Automaton,
        /// The terms of all `forbid`s together accept every forbidden cycle, from any of its elements. A term
        /// that adds nothing to the others is left out, so a `forbid` may have none.
        pub terms: List<Automaton>,
    }

    /// The part that one saga plays in a cycle.
    #[derive(Copy, PartialOrd, Ord)]
    pub struct Element {
        /// The type of the saga.
        pub transaction: TransactionTypeId,
        /// The step at which the cycle enters it.
        pub first: StepTypeId,
        /// The step at which the cycle leaves it, if that is another one, at another site.
        pub last: Option<StepTypeId>,
    }

    /// A minimal deterministic automaton over elements.
    pub struct Automaton {
        /// It starts in the first. Each leads to an accepting one.
        pub states: List<AutomatonState>,
    }

    /// A state of an automaton.
    pub struct AutomatonState {
        /// Whether the cycle may close here.
        pub accepting: bool,
        /// Sorted by element.
        pub moves: List<Move>,
        /// Where every other element leads.
        pub otherwise: Option<StateId>,
    }

    /// A transition of an automaton.
    #[derive(Copy)]
    pub struct Move {
        /// What is read.
        pub element: Element,
        /// Where that leads.
        pub to: StateId,
    }
}

impl TransactionType {
    /// The id of the step type with this name.
    pub fn step_named(&self, name: &str) -> Option<StepTypeId> {
        let position = self.steps.iter().position(|step| step == name);
        position.map(StepTypeId::from)
    }
}

impl Automaton {
    /// The state before anything is read.
    pub const START: StateId = StateId(0);

    /// The state after an element. `None` stands for an element that only `any` matches.
    pub fn next(&self, state: StateId, element: Option<Element>) -> Option<StateId> {
        let state = &self.states[state.index()];
        let find = |element| state.moves.binary_search_by_key(&element, |it| it.element);
        match element.map(find) {
            Some(Ok(position)) => Some(state.moves[position].to),
            _ => state.otherwise,
        }
    }

    /// Whether a cycle may close in this state.
    pub fn accepts(&self, state: StateId) -> bool {
        self.states[state.index()].accepting
    }
}

impl AutomatonState {
    /// The moves, and then `otherwise` with no element.
    pub fn exits(&self) -> impl Iterator<Item = (Option<Element>, StateId)> {
        let named = self.moves.iter().map(|it| (Some(it.element), it.to));
        named.chain(self.otherwise.map(|to| (None, to)))
    }
}
