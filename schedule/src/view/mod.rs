//! Views, their closures and their consistency (Pitoura and others).
//!
//! A transaction that keeps the rules when it runs alone keeps them under two-level serializability too, if what it
//! read could be part of a consistent state, and it read whatever those values say something about.

mod closure;
mod consistency;
mod evaluator;
mod facts;
mod formula;
mod joins;
mod linear;
mod solver;

use std::collections::BTreeSet;
use std::sync::Arc;

use tenet_runtime::Plan;
use tenet_runtime::plan::{self, Audit, ColumnId, Polarity, RelationId, SiteId};

use crate::rows::Slice;
pub use consistency::{Consistency, Inconsistency};
use evaluator::Evaluator;
pub use facts::View;
use formula::Formula;
use joins::{Parent, Place};
use solver::Solver;

/// A rule is tested for subsumption against this many of the rules nearest to it.
const NEIGHBOURS: usize = 24;

/// The condition on global transactions that makes two-level serializability correct.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Theorem {
    /// Views are consistent, and closed both globally and at each site.
    Three,
    /// No constraint joins local and global data. Views are consistent on the one and closed on the other.
    Four,
    /// Local transactions do not read global data either. Views are consistent on local data.
    Five,
}

/// A plan's constraints, prepared for testing views against.
#[derive(Debug)]
pub struct ViewRules {
    plan: Arc<Plan>,
    theorem: Theorem,
    linear: Vec<LinearRule>,
    /// For each constraint that is not linear, its places.
    places: Vec<Vec<Place>>,
    /// For each relation and item, the rules that read it.
    readers: Vec<Readers>,
    solver: Solver,
    evaluator: Evaluator,
}

#[derive(Debug)]
struct LinearRule {
    constraint: usize,
    denial: usize,
    forbidden: Formula,
    items: BTreeSet<RelationId>,
}

#[derive(Debug, Default)]
struct Readers {
    linear: Vec<usize>,
    others: Vec<(usize, Polarity)>,
}

/// What a scheduler must do about a view.
#[derive(Clone, Debug, PartialEq)]
pub enum Review {
    /// Nothing: it meets the theorem's condition.
    Sound,
    /// Read these as well, and ask again.
    Read(Vec<Slice>),
    /// Abort its transaction.
    Inconsistent(Box<Inconsistency>),
    /// No further read would tell whether it is consistent.
    Undecided,
}

/// How a finished view stands to each condition.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Assessment {
    /// Whether a consistent state extends it.
    pub consistency: Consistency,
    /// What it lacks of the closure of the global data that it has.
    pub missing_globally: Vec<String>,
    /// What it lacks, at each site, of the closure of what it has there.
    pub missing_at_sites: Vec<String>,
    /// Whether it meets the theorem's condition, if that is known.
    pub sound: Option<bool>,
}

impl Theorem {
    /// The weakest that the plan allows. `private_global_data` declares that no local transaction reads global data.
    pub fn of(plan: &Plan, private_global_data: bool) -> Theorem {
        match (plan.theorem, private_global_data) {
            (plan::Theorem::Three, _) => Theorem::Three,
            (plan::Theorem::Four, false) => Theorem::Four,
            (plan::Theorem::Four, true) => Theorem::Five,
        }
    }

    /// Its number in the paper.
    pub const fn number(self) -> u8 {
        self as u8 + 3
    }
}

impl ViewRules {
    /// Translates the constraints, and drops those that others subsume. See [`Theorem::of`] for the flag.
    pub fn new(plan: Arc<Plan>, private_global_data: bool) -> ViewRules {
        let mut rules = ViewRules {
            theorem: Theorem::of(&plan, private_global_data),
            linear: Vec::new(),
            places: plan.constraints.iter().map(|_| Vec::new()).collect(),
            readers: plan.relations.iter().map(|_| Readers::default()).collect(),
            evaluator: Evaluator::new(Arc::clone(&plan)),
            solver: Solver::new(Arc::clone(&plan)),
            plan,
        };
        (0..rules.plan.constraints.len()).for_each(|constraint| rules.add(constraint));
        for rule in 0..rules.linear.len() {
            if rules.is_subsumed(rule) {
                for item in &rules.linear[rule].items {
                    rules.readers[item.index()].linear.retain(|it| *it != rule);
                }
            }
        }
        rules
    }

    /// The theorem that applies.
    pub fn theorem(&self) -> Theorem {
        self.theorem
    }

    /// Judges what a view has gained since it had this [`len`](View::len) and was sound.
    pub fn review(&self, view: &View, since: usize) -> Review {
        let mut review = Review::Sound;
        for global in [true, false] {
            let closure = self.closure(view, since, |it| self.plan.relation(it).global == global);
            let must_close = match self.theorem {
                Theorem::Three => true,
                Theorem::Four => global,
                Theorem::Five => false,
            };
            let consistency = match must_close && closure.next > 0 {
                true => Consistency::Unknown,
                false => self.consistency(view, &closure),
            };
            // Where local data is apart from it, global data is consistent by Lemma 6.
            let must_know = !global || self.theorem == Theorem::Three;
            match consistency {
                Consistency::Inconsistent(reason) => return Review::Inconsistent(reason),
                Consistency::Unknown if closure.next > 0 && (must_close || must_know) => {
                    return Review::Read(
                        closure.missing.into_values().take(closure.next).collect(),
                    );
                }
                Consistency::Unknown if must_know => review = Review::Undecided,
                _ => {}
            }
        }
        review
    }

    /// Judges a view to which nothing can be added.
    pub fn assess(&self, view: &View) -> Assessment {
        let closure = self.closure(view, 0, |_| true);
        let consistency = self.consistency(view, &closure);
        let is_global = |relation| self.plan.relation(relation).global;
        let (mut missing_globally, mut missing_at_sites) = (Vec::new(), Vec::new());
        if !closure.missing.is_empty() {
            missing_globally.extend(self.closure(view, 0, is_global).missing.into_keys());
            for site in (0..self.plan.sites.len()).map(SiteId::from) {
                let is_here = |relation| self.plan.relation(relation).site == Some(site);
                let missing = self.closure(view, 0, is_here).missing.into_iter();
                let missing = missing.filter(|(_, slice)| is_here(slice.relation));
                missing_at_sites.extend(missing.map(|(name, _)| name));
            }
        }
        let closed = match self.theorem {
            Theorem::Three => missing_globally.is_empty() && missing_at_sites.is_empty(),
            Theorem::Four => missing_globally.is_empty(),
            Theorem::Five => true,
        };
        let sound = match consistency.holds() {
            _ if !closed => Some(false),
            None if self.theorem != Theorem::Three => {
                let local = self.closure(view, 0, |relation| !is_global(relation));
                self.consistency(view, &local).holds()
            }
            known => known,
        };
        Assessment {
            consistency,
            missing_globally,
            missing_at_sites,
            sound,
        }
    }

    /// The lists of columns, each sorted, by which closures look for a relation's rows.
    pub fn join_columns(&self, relation: RelationId) -> BTreeSet<Vec<ColumnId>> {
        let mut lists = BTreeSet::new();
        for (constraint, _) in &self.readers[relation.index()].others {
            let places = &self.places[*constraint];
            for place in places {
                let (own, theirs): (BTreeSet<_>, BTreeSet<_>) = place.link.iter().copied().unzip();
                if place.relation == relation {
                    lists.insert(Vec::from_iter(own));
                }
                if matches!(place.parent, Parent::Place(it) if places[it].relation == relation) {
                    lists.insert(Vec::from_iter(theirs));
                }
            }
        }
        lists
    }

    pub(crate) fn is_constrained(&self, relation: RelationId) -> bool {
        let readers = &self.readers[relation.index()];
        !readers.linear.is_empty() || !readers.others.is_empty()
    }

    /// Whether a constraint ties a relation or an item to the rows of a relation.
    pub(crate) fn is_tied_to_rows(&self, relation: RelationId) -> bool {
        let is_table =
            |place: &Place| self.plan.relation(place.relation).kind == plan::RelationKind::Table;
        let mut constraints = self.readers[relation.index()].others.iter();
        constraints.any(|(constraint, _)| {
            let places = &self.places[*constraint];
            places.iter().any(is_table) && places.iter().any(|it| it.parent != Parent::None)
        })
    }

    fn add(&mut self, number: usize) {
        let (plan, constraint) = (&*self.plan, &self.plan.constraints[number]);
        // A view names rows by their keys, and has no transitions.
        if matches!(constraint.audit, Audit::KeyValues(_) | Audit::Transition) {
            return;
        }
        let denials = constraint.denials.iter();
        let formulas = denials.map(|it| linear::translate(plan, &constraint.scope, it, &|_| false));
        let Some(formulas) = formulas.collect::<Option<Vec<_>>>() else {
            self.places[number] = joins::places(plan, constraint);
            for cell in &constraint.polarity {
                (self.readers[cell.relation.index()].others).push((number, cell.clone()));
            }
            return;
        };
        for (denial, forbidden) in formulas.into_iter().enumerate() {
            let items = forbidden.items();
            for item in &items {
                self.readers[item.index()].linear.push(self.linear.len());
            }
            self.linear.push(LinearRule {
                constraint: number,
                denial,
                forbidden,
                items,
            });
        }
    }

    /// Whether whatever breaks a rule breaks another that is still there. One over a single item widens no closure.
    fn is_subsumed(&self, rule: usize) -> bool {
        if self.linear[rule].items.len() < 2 {
            return false;
        }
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
        let mut formulas = nearest.iter().map(|it| self.linear[*it].forbidden.clone());
        let broken = formulas.next();
        let broken_alone = Formula::all(broken.into_iter().chain(formulas.map(Formula::negated)));
        self.solver.is_satisfiable(&broken_alone) == Some(false)
    }
}
