//! Whether some consistent state extends a view (Definition 6).

use std::collections::BTreeSet;
use std::fmt;

use tenet_runtime::Printable;
use tenet_runtime::plan::RelationId;

use super::closure::Closure;
use super::evaluator::Evaluator;
use super::facts::Content;
use super::formula::Formula;
use super::joins::identifying_columns;
use super::{View, ViewRules};

/// Whether some consistent state extends a view.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Consistency {
    /// One does.
    Consistent,
    /// None does.
    Inconsistent(Box<Inconsistency>),
    /// The view lacks values or rows, or the solver gave up.
    Unknown,
}

/// Reads that no consistent state extends.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Inconsistency {
    /// What was read, by the names that histories use.
    pub items: Vec<String>,
    /// The constraints that cannot all hold then. With none, one item was read with two values.
    pub constraints: Vec<String>,
    shown: Vec<String>,
}

/// How many reads a message names.
const SHOWN: usize = 8;

impl ViewRules {
    pub(super) fn consistency(&self, view: &View, closure: &Closure) -> Consistency {
        if let Some(fact) = view.contradicted {
            return self.inconsistent(view, [fact], []);
        }
        let mut decided = true;
        let groups = self.groups(closure, &mut decided).into_iter();
        let verdicts = groups.map(|rules| self.solve(view, closure, &rules));
        for verdict in verdicts.chain(std::iter::once_with(|| self.evaluate(view, closure))) {
            match verdict {
                Consistency::Consistent => {}
                Consistency::Unknown => decided = false,
                inconsistent => return inconsistent,
            }
        }
        match decided {
            true => Consistency::Consistent,
            false => Consistency::Unknown,
        }
    }

    /// The open linear rules, in groups that share no unknown item. One that is simply broken comes first.
    fn groups(&self, closure: &Closure, decided: &mut bool) -> Vec<Vec<usize>> {
        let mut groups: Vec<(BTreeSet<RelationId>, Vec<usize>)> = Vec::new();
        for (&rule, residue) in &closure.residues {
            match residue {
                None => *decided = false,
                Some(Formula::Constant(false)) => {}
                Some(Formula::Constant(true)) => return vec![vec![rule]],
                Some(residue) => {
                    let (own, mut items, mut rules) =
                        (residue.items(), residue.items(), vec![rule]);
                    for group in groups.extract_if(.., |(other, _)| !other.is_disjoint(&own)) {
                        items.extend(group.0);
                        rules.extend(group.1);
                    }
                    groups.push((items, rules));
                }
            }
        }
        groups.into_iter().map(|(_, rules)| rules).collect()
    }

    fn solve(&self, view: &View, closure: &Closure, rules: &[usize]) -> Consistency {
        let residues = rules.iter().filter_map(|it| closure.residues[it].clone());
        let allowed = Formula::all(residues.map(Formula::negated));
        let fact = |item: &RelationId| view.item(&self.plan, *item);
        let is_untold = |item| fact(item).is_some_and(|(_, it)| it.content == Content::Untold);
        match self.solver.is_satisfiable(&allowed) {
            Some(true) if !allowed.items().iter().any(is_untold) => Consistency::Consistent,
            Some(false) => {
                let rules = rules.iter().map(|rule| &self.linear[*rule]);
                let facts = rules.clone().flat_map(|rule| &rule.items).filter_map(fact);
                let facts = facts.filter(|(_, fact)| fact.tells([]));
                let constraints = rules.map(|rule| rule.constraint);
                self.inconsistent(view, facts.map(|(position, _)| position), constraints)
            }
            _ => Consistency::Unknown,
        }
    }

    /// Has the engine judge the rules for which the closure has all that they read.
    fn evaluate(&self, view: &View, closure: &Closure) -> Consistency {
        let complete = closure.joined.iter().filter(|(_, known)| **known);
        let complete: Vec<usize> = complete.map(|(rule, _)| *rule).collect();
        // An item that settles a rule for some rows is not in the closure for that.
        let places = complete.iter().flat_map(|rule| &self.joined[*rule].places);
        let items = places.filter_map(|place| Some(view.item(&self.plan, place.relation)?.0));
        let facts: BTreeSet<usize> = items.chain(closure.facts.iter().copied()).collect();
        let rows = facts.iter().map(|fact| &view.facts[*fact]).filter(|fact| {
            fact.may_be_row() && fact.tells(identifying_columns(self.plan.relation(fact.relation)))
        });
        let evaluator = (self.evaluator).get_or_init(|| Evaluator::new(&self.plan, &self.joined));
        match evaluator.first_broken(&complete, rows) {
            Ok(Some(rule)) => {
                let rule = &self.joined[rule];
                let facts = facts.into_iter().filter(|fact| {
                    (rule.places.iter()).any(|place| place.relation == view.facts[*fact].relation)
                });
                self.inconsistent(view, facts, [rule.constraint])
            }
            Ok(None) if complete.len() == closure.joined.len() => Consistency::Consistent,
            _ => Consistency::Unknown,
        }
    }

    fn inconsistent(
        &self,
        view: &View,
        facts: impl IntoIterator<Item = usize>,
        constraints: impl IntoIterator<Item = usize>,
    ) -> Consistency {
        let facts = BTreeSet::from_iter(facts);
        let names = facts.iter().filter_map(|it| view.facts.get_index(*it));
        let constraints = BTreeSet::from_iter(constraints).into_iter();
        Consistency::Inconsistent(Box::new(Inconsistency {
            items: names.map(|(name, _)| name.clone()).collect(),
            constraints: (constraints.map(|it| self.plan.constraints[it].name.to_string()))
                .collect(),
            shown: (facts.iter().take(SHOWN))
                .map(|fact| view.describe(&self.plan, *fact))
                .collect(),
        }))
    }
}

impl Consistency {
    /// Whether the view is consistent, if that is known.
    pub fn holds(&self) -> Option<bool> {
        match self {
            Consistency::Consistent => Some(true),
            Consistency::Inconsistent(_) => Some(false),
            Consistency::Unknown => None,
        }
    }
}

impl fmt::Display for Inconsistency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "it read {}", Printable(&self.shown.join(", ")))?;
        if self.items.len() > SHOWN {
            write!(f, " and {} more", self.items.len() - SHOWN)?;
        }
        if self.constraints.is_empty() {
            return f.write_str(" and then another value");
        }
        let constraints = self.constraints.join("`, `");
        write!(
            f,
            ", which no state allows under `{}`",
            Printable(&constraints)
        )
    }
}
