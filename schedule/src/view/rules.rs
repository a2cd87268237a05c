//! Sorts the denials of a plan into linear rules and others, and finds those that others subsume.

use std::collections::BTreeSet;

use tenet_runtime::plan::{Audit, Polarity, RelationId};

use super::ViewRules;
use super::formula::Formula;
use super::joins::{Place, places};
use super::linear::translate;

/// A rule is tested for subsumption against this many of the rules nearest to it.
const NEIGHBOURS: usize = 24;

/// A denial over items that the solver can decide.
#[derive(Debug)]
pub(super) struct LinearRule {
    pub constraint: usize,
    pub denial: usize,
    /// As long as each item that cannot be null has a value.
    pub forbidden: Formula,
    pub items: BTreeSet<RelationId>,
    /// The items that were taken to have values where the rule was put aside.
    pub premises: BTreeSet<RelationId>,
}

/// Any other denial.
#[derive(Debug)]
pub(super) struct JoinedRule {
    pub constraint: usize,
    pub denial: usize,
    pub places: Vec<Place>,
}

/// The rules that read one relation or item.
#[derive(Debug, Default)]
pub(super) struct Readers {
    pub linear: Vec<usize>,
    /// The linear rules that it bears on only if a view has one of their premises without a value.
    pub dormant: BTreeSet<usize>,
    pub joined: Vec<(usize, Polarity)>,
}

impl ViewRules {
    pub(super) fn add(&mut self, number: usize) {
        let (plan, constraint) = (&*self.plan, &self.plan.constraints[number]);
        // A view names rows by their keys, and has no transitions.
        if matches!(constraint.audit, Audit::KeyValues(_) | Audit::Transition) {
            return;
        }
        for (position, denial) in constraint.denials.iter().enumerate() {
            let places = places(plan, constraint, denial);
            let read: BTreeSet<RelationId> = places.iter().map(|it| it.relation).collect();
            if let Some(forbidden) = translate(plan, &constraint.scope, denial, &|_| false) {
                let (rule, telling) = (self.linear.len(), forbidden.items());
                for item in &read {
                    match telling.contains(item) {
                        true => self.readers[item.index()].linear.push(rule),
                        false => _ = self.readers[item.index()].dormant.insert(rule),
                    }
                }
                let is_premise = |item: &&RelationId| !plan.relation(**item).columns[0].nullable;
                self.linear.push(LinearRule {
                    constraint: number,
                    denial: position,
                    forbidden,
                    premises: read.iter().filter(is_premise).copied().collect(),
                    items: read,
                });
                continue;
            }
            for cell in (constraint.polarity.iter()).filter(|it| read.contains(&it.relation)) {
                let readers = &mut self.readers[cell.relation.index()];
                readers.joined.push((self.joined.len(), cell.clone()));
            }
            self.joined.push(JoinedRule {
                constraint: number,
                denial: position,
                places,
            });
        }
    }

    /// Puts a rule aside if whatever breaks it breaks another that is still there.
    pub(super) fn subsume(&mut self, rule: usize) {
        // One over a single item widens no closure.
        if self.linear[rule].forbidden.items().len() < 2 {
            return;
        }
        let nearest = self.nearest(rule);
        let mut formulas = nearest.iter().map(|it| self.linear[*it].forbidden.clone());
        let broken = formulas.next();
        let broken_alone = Formula::all(broken.into_iter().chain(formulas.map(Formula::negated)));
        if self.solver.is_satisfiable(&broken_alone) != Some(false) {
            return;
        }
        let premises = nearest.iter().flat_map(|it| &self.linear[*it].premises);
        let premises: BTreeSet<RelationId> = premises.copied().collect();
        for item in premises.union(&self.linear[rule].items) {
            let readers = &mut self.readers[item.index()];
            readers.linear.retain(|it| *it != rule);
            readers.dormant.insert(rule);
        }
        self.linear[rule].premises = premises;
    }

    /// A rule and its neighbours.
    fn nearest(&self, rule: usize) -> Vec<usize> {
        let (mut nearest, mut done) = (vec![rule], 0);
        while let Some(&next) = nearest.get(done) {
            for item in &self.linear[next].items {
                for other in &self.readers[item.index()].linear {
                    if nearest.len() <= NEIGHBOURS && !nearest.contains(other) {
                        nearest.push(*other);
                    }
                }
            }
            done += 1;
        }
        nearest
    }
}
