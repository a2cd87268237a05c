//! Views, their closures and their consistency (Pitoura and others).
//!
//! A transaction that keeps the rules when it runs alone keeps them under two-level serializability too, if what it
//! read could be part of a consistent state, and it read whatever those values say something about.

mod closure;
mod consistency;
mod evaluator;
mod facts;
mod formula;
mod index;
mod joins;
mod linear;
mod partial;
mod rules;
mod solver;

use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};

use tenet_runtime::Plan;
use tenet_runtime::plan::{self, ColumnId, RelationId, SiteId};

use crate::rows::Slice;
pub use consistency::{Consistency, Inconsistency};
use evaluator::Evaluator;
pub use facts::View;
use joins::{Parent, Place};
pub(crate) use partial::{literal, rules_out};
use rules::{JoinedRule, LinearRule, Readers};
use solver::Solver;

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
    joined: Vec<JoinedRule>,
    /// For each relation and item, the rules that read it.
    readers: Vec<Readers>,
    solver: Solver,
    evaluator: OnceLock<Evaluator>,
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
            joined: Vec::new(),
            readers: plan.relations.iter().map(|_| Readers::default()).collect(),
            evaluator: OnceLock::new(),
            solver: Solver::new(Arc::clone(&plan)),
            plan,
        };
        (0..rules.plan.constraints.len()).for_each(|constraint| rules.add(constraint));
        (0..rules.linear.len()).for_each(|rule| rules.subsume(rule));
        rules
    }

    /// The theorem that applies.
    pub fn theorem(&self) -> Theorem {
        self.theorem
    }

    /// Judges what a view has gained since it had this [`len`](View::len) and was sound.
    pub fn review(&self, view: &View, since: usize) -> Review {
        self.review_reading(view, since, |_| true)
    }

    /// The same for a scheduler that can add only some reads.
    pub(crate) fn review_reading(
        &self,
        view: &View,
        since: usize,
        can_read: impl Fn(&Slice) -> bool,
    ) -> Review {
        let mut review = Review::Sound;
        for global in [true, false] {
            let closure = self.closure(view, since, |it| self.plan.relation(it).global == global);
            let must_close = match self.theorem {
                Theorem::Three => true,
                Theorem::Four => global,
                Theorem::Five => false,
            };
            let certain = closure.missing.values().take(closure.next);
            let wanted: Vec<Slice> = certain.filter(|it| can_read(it)).cloned().collect();
            let consistency = match must_close && !wanted.is_empty() {
                true => Consistency::Unknown,
                false => self.consistency(view, &closure),
            };
            // Where local data is apart from it, global data is consistent by Lemma 6.
            let must_know = !global || self.theorem == Theorem::Three;
            match consistency {
                Consistency::Inconsistent(reason) => return Review::Inconsistent(reason),
                Consistency::Unknown if !wanted.is_empty() && (must_close || must_know) => {
                    return Review::Read(wanted);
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
        for (rule, _) in &self.readers[relation.index()].joined {
            let places = &self.joined[*rule].places;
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

    fn is_constrained(&self, relation: RelationId) -> bool {
        let readers = &self.readers[relation.index()];
        !(readers.linear.is_empty() && readers.dormant.is_empty() && readers.joined.is_empty())
    }

    /// Whether a constraint ties a relation or an item to the rows of a relation.
    pub(crate) fn is_tied_to_rows(&self, relation: RelationId) -> bool {
        let is_table =
            |place: &Place| self.plan.relation(place.relation).kind == plan::RelationKind::Table;
        self.readers[relation.index()]
            .joined
            .iter()
            .any(|(rule, _)| {
                let places = &self.joined[*rule].places;
                places.iter().any(is_table) && places.iter().any(|it| it.parent != Parent::None)
            })
    }
}
