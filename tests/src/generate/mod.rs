//! Seeded random specs, states and transactions.
//!
//! Domains are tiny, so that rows meet. Rules are drawn after a state, and kept if that state meets
//! them and another does not: a random rule is otherwise nearly always true, or nearly never.

mod changes;
mod dice;
mod formula;
mod joins;
mod rules;
mod schema;
mod term;
mod values;
mod views;

use crate::model::{Case, Constraint, Expr, Spec, State, Type};
use crate::naive::{self, World};
use dice::Dice;
use formula::Writer;

/// What random specs may use. The default is the whole language, with small values.
#[derive(Clone, Debug)]
pub struct Features {
    /// The types of columns and values. `int` and formulas are used in any case.
    pub types: Vec<Type>,
    /// Whether there are items.
    pub items: bool,
    /// Whether there are views that are not recursive.
    pub views: bool,
    /// Whether there are recursive views.
    pub recursion: bool,
    /// Whether rules use `inserted` and `deleted`.
    pub transitions: bool,
    /// Whether some integers lie near the limits of their type.
    pub overflow: bool,
    /// How many variables may be in scope at once: at least 2. Naive work is exponential in this.
    pub depth: usize,
    /// About how many rows a table has. The integers get more various with it.
    pub rows: usize,
}

impl Default for Features {
    fn default() -> Self {
        Features {
            types: Type::ALL.to_vec(),
            items: true,
            views: true,
            recursion: true,
            transitions: true,
            overflow: false,
            depth: 4,
            rows: 4,
        }
    }
}

/// A source of random cases. The same seed and features always give the same ones.
pub struct Generator {
    dice: Dice,
    features: Features,
}

impl Generator {
    /// A generator at the start of a seed's sequence.
    pub fn new(seed: u64, features: Features) -> Generator {
        let dice = Dice::new(seed);
        Generator { dice, features }
    }

    /// A spec, a lawful state, and transactions that each follow on from the lawful ones before it.
    pub fn case(&mut self, length: usize) -> Case {
        let (spec, start) = self.spec();
        let mut state = start.clone();
        let mut transactions = Vec::new();
        for _ in 0..length {
            let transaction = match self.dice.percent(6) {
                true => self.large_transaction(&spec, &state),
                false => self.transaction(&spec, &state),
            };
            let after = naive::apply(&spec, &state, &transaction);
            if naive::violated(&spec, &state, &after).is_empty() {
                state = after;
            }
            transactions.push(transaction);
        }
        Case {
            spec,
            state: start,
            transactions,
        }
    }

    /// A spec with one to three rules besides its keys, and a state that meets them all.
    pub fn spec(&mut self) -> (Spec, State) {
        loop {
            let mut spec = self.schema();
            self.add_views(&mut spec);
            let mut state = self.keyed_state(&spec);
            let others = [(); 3].map(|()| self.keyed_state(&spec));
            let wanted = *self.dice.pick(&[1, 1, 2, 2, 3]);
            for _ in 0..20 {
                let formula = Writer::new(self, &spec.relations).rule();
                let breaks = |other| World::exact(&spec, &state, other).refutes(&formula);
                // A few rules that nothing seems to break stay in: the compiler may think so too.
                if (self.dice.percent(3) || others.iter().any(breaks))
                    && let Some(met) = self.adopt(&mut spec, formula, &state)
                {
                    state = met;
                }
                if spec.constraints.len() == wanted {
                    return (spec, state);
                }
            }
        }
    }

    /// Adds a rule if all rules can then be met by dropping a few rows, and returns what is left.
    fn adopt(&mut self, spec: &mut Spec, formula: Expr, state: &State) -> Option<State> {
        let name = format!("rule{}", spec.constraints.len());
        spec.constraints.push(Constraint { name, formula });
        for share in [100, 75, 75, 60] {
            let mut thinned = state.clone();
            for rows in &mut thinned {
                rows.retain(|_| self.dice.percent(share));
            }
            if naive::violated(spec, &thinned, &thinned).is_empty() {
                return Some(thinned);
            }
        }
        spec.constraints.pop();
        None
    }
}
