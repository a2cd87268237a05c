//! The queries that a write sets off, through views, on the way to one constraint.

use std::collections::HashSet;

use indexmap::IndexSet;
use tenet_runtime::Plan;
use tenet_runtime::plan::{Audit, Branch, Check, Constraint, Cost, RelationId, Rule, Scope, Write};

/// Rows that a relation or view gains or loses.
pub(crate) type Change = (RelationId, Write);

/// One check, and the change that runs it.
#[derive(Clone, Copy)]
pub(crate) struct Link<'a> {
    pub cause: Change,
    pub scope: &'a Scope,
    pub rule: &'a Rule,
    pub check: &'a Check,
    /// For a check of a view: its branch, and whether the view gains or loses rows.
    pub derives: Option<(&'a Branch, Write)>,
}

impl Link<'_> {
    fn effect(&self) -> Option<Change> {
        self.derives.map(|(branch, write)| (branch.view, write))
    }
}

/// The links that can lead to a violation of one constraint.
pub(crate) struct Chains<'a> {
    links: Vec<Link<'a>>,
    transition: bool,
}

impl<'a> Chains<'a> {
    pub fn new(plan: &'a Plan, constraint: &'a Constraint) -> Self {
        let rules = constraint.denials.iter().map(|denial| &denial.rule);
        let own: Vec<Link> = rules
            .flat_map(|rule| links(&constraint.scope, rule))
            .collect();
        let of_views = view_links(plan);

        let mut relevant: IndexSet<Change> = own.iter().map(|link| link.cause).collect();
        let mut next = 0;
        while let Some(&change) = relevant.get_index(next) {
            let sources = of_views.iter().filter(|link| link.effect() == Some(change));
            relevant.extend(sources.map(|link| link.cause));
            next += 1;
        }
        let leads_on = |link: &Link| {
            link.effect()
                .is_some_and(|change| relevant.contains(&change))
        };
        Chains {
            links: of_views.into_iter().filter(leads_on).chain(own).collect(),
            transition: constraint.audit == Audit::Transition,
        }
    }

    /// What a write that is not safe runs: the checks of views, then those of the constraint.
    pub fn of(&self, change: Change) -> Vec<Link<'a>> {
        let mut reached = HashSet::from([change]);
        let mut pending = vec![change];
        while let Some(change) = pending.pop() {
            let effects = self.links.iter().filter(|link| link.cause == change);
            pending.extend(
                effects
                    .filter_map(Link::effect)
                    .filter(|&e| reached.insert(e)),
            );
        }
        let links = self.links.iter().copied();
        links.filter(|link| reached.contains(&link.cause)).collect()
    }

    /// The changes whose checks judge the other writes of a transition rule.
    pub fn triggers(&self) -> IndexSet<Change> {
        let own = self
            .links
            .iter()
            .filter(|link| self.transition && link.derives.is_none());
        own.map(|link| link.cause).collect()
    }
}

/// The worst cost along a chain.
pub(crate) fn cost(chain: &[Link]) -> Option<Cost> {
    chain.iter().map(|link| link.check.cost).max()
}

fn links<'a>(scope: &'a Scope, rule: &'a Rule) -> impl Iterator<Item = Link<'a>> {
    rule.checks.iter().map(move |check| Link {
        cause: (scope.variables[check.row.index()].relation, check.write),
        scope,
        rule,
        check,
        derives: None,
    })
}

/// A branch's checks find the bindings that it gains. Run on the opposite write, they find those it loses.
fn view_links(plan: &Plan) -> Vec<Link<'_>> {
    let mut all = Vec::new();
    for branch in plan.strata.iter().flat_map(|stratum| &stratum.branches) {
        for link in links(&branch.scope, &branch.rule) {
            let (relation, write) = link.cause;
            let opposite = match write {
                Write::Insert => Write::Delete,
                Write::Delete => Write::Insert,
            };
            all.extend([(write, Write::Insert), (opposite, Write::Delete)].map(
                |(write, effect)| Link {
                    cause: (relation, write),
                    derives: Some((branch, effect)),
                    ..link
                },
            ));
        }
    }
    all
}
