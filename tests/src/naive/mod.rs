//! The language's meaning, computed from scratch with nested loops. It is meant to be obvious, not fast.

mod eval;
mod offence;
mod scalar;
mod truth;

use std::collections::{BTreeMap, BTreeSet};

pub use offence::{Depth, Offence};
pub use scalar::{Arithmetic, Overflow};

use crate::model::{Binder, Cells, Change, Expr, Kind, Row, Source, Spec, State};
use eval::Evaluator;
use truth::Truth;

/// The state after some changes, whether or not it is lawful.
pub fn apply(spec: &Spec, state: &State, changes: &[Change]) -> State {
    let has = |row: &Row, cells: &Cells| cells.iter().all(|(c, datum)| row[*c] == *datum);
    let mut state = state.clone();
    for change in changes {
        let is_item = spec.relations[change.relation()].kind == Kind::Item;
        let rows = &mut state[change.relation()];
        match change {
            Change::Insert(_, row) => rows.push(row.clone()),
            Change::Delete(_, selection) => rows.retain(|row| !has(row, selection)),
            Change::Update(_, selection, set)
                if is_item && rows.is_empty() && selection.is_empty() =>
            {
                rows.push(set.iter().map(|(_, datum)| datum.clone()).collect());
            }
            Change::Update(_, selection, set) => {
                for row in rows.iter_mut().filter(|row| has(row, selection)) {
                    set.iter().for_each(|(c, datum)| row[*c] = datum.clone());
                }
            }
        }
    }
    state
}

/// The rows that are left of one state when those of another are taken out, as bags.
pub fn difference(state: &State, other: &State) -> State {
    let mut left = state.clone();
    for (rows, others) in left.iter_mut().zip(other) {
        for row in others {
            if let Some(position) = rows.iter().position(|candidate| candidate == row) {
                rows.remove(position);
            }
        }
    }
    left
}

/// The names of the rules that a transaction breaks, by exact arithmetic.
pub fn violated(spec: &Spec, before: &State, after: &State) -> BTreeSet<String> {
    World::exact(spec, before, after).verdict().violated
}

/// How often a state breaks each rule that it does break, counted as `check` counts.
pub fn audit(spec: &Spec, state: &State) -> BTreeMap<String, u64> {
    let world = World::exact(spec, state, state);
    let keys = spec.stored().map(|(id, relation)| {
        let name = format!("{}.key", relation.name);
        (name, world.repeated_keys(id).len())
    });
    let rules = spec.constraints.iter().map(|rule| {
        let count = world.offences(&rule.formula, Depth::Leading).len();
        (rule.name.clone(), count)
    });
    let broken = keys.chain(rules).filter(|(_, count)| *count > 0);
    broken.map(|(name, count)| (name, count as u64)).collect()
}

/// What the rules say of a transaction.
#[derive(Debug, Default)]
pub struct Verdict {
    /// The rules that are false.
    pub violated: BTreeSet<String>,
    /// The rules that an overflow leaves without a value.
    pub undecided: BTreeSet<String>,
}

/// All that a rule can read at the end of a transaction.
pub struct World<'a> {
    spec: &'a Spec,
    arithmetic: Arithmetic,
    current: State,
    inserted: State,
    deleted: State,
}

impl<'a> World<'a> {
    /// The end of a transaction between two stored states. It fails if a view overflows.
    pub fn new(
        spec: &'a Spec,
        before: &State,
        after: &State,
        arithmetic: Arithmetic,
    ) -> Result<Self, Overflow> {
        let mut world = World::with_views(spec, after, arithmetic)?;
        if before != after {
            let before = World::with_views(spec, before, arithmetic)?.current;
            world.inserted = difference(&world.current, &before);
            world.deleted = difference(&before, &world.current);
        }
        Ok(world)
    }

    /// The same, where integers and dates have no limits.
    pub fn exact(spec: &'a Spec, before: &State, after: &State) -> Self {
        World::new(spec, before, after, Arithmetic::Exact).expect("floats stay finite")
    }

    fn with_views(spec: &'a Spec, state: &State, arithmetic: Arithmetic) -> Result<Self, Overflow> {
        let mut world = World {
            spec,
            arithmetic,
            current: state.clone(),
            inserted: spec.empty_state(),
            deleted: spec.empty_state(),
        };
        for stratum in &spec.strata {
            let mut growing = true;
            while std::mem::take(&mut growing) {
                for branch in stratum {
                    for row in Evaluator::new(&world).derive(branch)? {
                        if !world.current[branch.view].contains(&row) {
                            world.current[branch.view].push(row);
                            growing = true;
                        }
                    }
                }
            }
        }
        Ok(world)
    }

    /// The rows of a relation or a view.
    pub fn rows(&self, relation: usize, source: Source) -> &[Row] {
        match source {
            Source::Current => &self.current[relation],
            Source::Inserted => &self.inserted[relation],
            Source::Deleted => &self.deleted[relation],
        }
    }

    fn range(&self, binder: &Binder) -> &[Row] {
        self.rows(binder.relation, binder.source)
    }

    /// Judges every rule, with those that keys and items imply.
    pub fn verdict(&self) -> Verdict {
        let mut verdict = Verdict::default();
        for (id, relation) in self.spec.stored() {
            if !self.repeated_keys(id).is_empty() {
                verdict.violated.insert(format!("{}.key", relation.name));
            }
            let emptied = self.current[id].is_empty() && !self.deleted[id].is_empty();
            if relation.kind == Kind::Item && emptied {
                verdict.violated.insert(format!("{}.kept", relation.name));
            }
        }
        for rule in &self.spec.constraints {
            let truth = Evaluator::new(self).truth(&rule.formula);
            if truth == Truth::False {
                verdict.violated.insert(rule.name.clone());
            } else if truth == Truth::Overflowed {
                verdict.undecided.insert(rule.name.clone());
            }
        }
        verdict
    }

    /// Whether a formula is surely false.
    pub fn refutes(&self, formula: &Expr) -> bool {
        Evaluator::new(self).truth(formula) == Truth::False
    }

    /// The values of a relation's key that have no null and several rows, with those rows.
    pub fn repeated_keys(&self, relation: usize) -> BTreeMap<Row, Vec<&Row>> {
        let mut groups = BTreeMap::<Row, Vec<&Row>>::new();
        if let Some(key) = &self.spec.relations[relation].key {
            for row in &self.current[relation] {
                let value = key.iter().map(|&c| row[c].clone()).collect();
                groups.entry(value).or_default().push(row);
            }
        }
        groups.retain(|value, rows| rows.len() > 1 && !value.iter().any(|part| part.is_null()));
        groups
    }
}
