//! Chooses the order in which a query binds its variables, and where it tests each condition.
//!
//! There are no statistics before the data arrives, so the order is greedy: next comes the variable that
//! what is already bound narrows down most.

use std::cmp::Reverse;

use tenet_runtime::plan::{Comparison, Expr, Operator, VariableId, Version};

use super::equalities::Equalities;
use super::exprs::{both_ways, equal, is_constant, is_of_row, parts};
use super::scope::{Scope, Variables};

/// How well what is bound narrows a variable down.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Rank {
    Scan,
    Range,
    Group,
    Unique,
}

/// A variable, with the conditions that can be tested once it is bound.
pub(super) struct Stage {
    pub variable: VariableId,
    pub rank: Rank,
    pub conditions: Vec<Expr>,
}

pub(super) struct Order {
    /// The conditions that need none of the variables.
    pub conditions: Vec<Expr>,
    pub stages: Vec<Stage>,
}

/// A conjunction of conditions, to be ordered.
pub(super) struct Conjunction<'s> {
    scope: &'s Scope<'s>,
    /// The variables still to bind. All others are bound from the start.
    variables: Vec<VariableId>,
    classes: Vec<Vec<Term>>,
    others: Vec<Term>,
}

/// An expression, with the query's variables that it needs.
struct Term {
    expr: Expr,
    needs: Variables,
}

impl<'s> Conjunction<'s> {
    pub fn new(
        scope: &'s Scope<'s>,
        variables: &[VariableId],
        conditions: &[Expr],
    ) -> Conjunction<'s> {
        let Equalities { classes, others } = Equalities::of(conditions);
        let term = |expr: Expr| Term {
            needs: scope
                .free(&expr)
                .into_iter()
                .filter(|variable| variables.contains(variable))
                .collect(),
            expr,
        };
        let classes = classes.into_iter().map(|mut class| {
            // The first that is bound is compared with all the rest, so the cheapest go first.
            class.sort_by_key(|expr| {
                (
                    expr.has_subquery(),
                    !is_constant(expr),
                    expr.as_column().is_none(),
                )
            });
            class.into_iter().map(term).collect()
        });
        Conjunction {
            scope,
            variables: variables.to_vec(),
            classes: classes.collect(),
            others: others.into_iter().map(term).collect(),
        }
    }

    /// Binds all the variables, starting with `first` if it is given.
    pub fn order(&self, first: Option<VariableId>) -> Order {
        self.reach(&self.variables, &self.variables, first)
    }

    /// Binds the `targets`, and of the other variables only those that lead to them. Conditions on the
    /// rest are dropped, so the result may have more bindings of the targets than the conjunction has.
    pub fn order_towards(&self, targets: &[VariableId]) -> Order {
        let mut needed: Variables = targets.iter().copied().collect();
        for stage in self
            .reach(targets, &self.variables, None)
            .stages
            .iter()
            .rev()
        {
            if needed.contains(&stage.variable) {
                let joins = stage.conditions.iter().filter(|condition| {
                    !alternatives(self.scope, stage.variable, condition).is_empty()
                });
                needed.extend(joins.flat_map(|join| self.scope.free(join)));
            }
        }
        let usable: Vec<VariableId> = self
            .variables
            .iter()
            .copied()
            .filter(|variable| needed.contains(variable))
            .collect();
        self.reach(targets, &usable, None)
    }

    fn reach(
        &self,
        targets: &[VariableId],
        usable: &[VariableId],
        first: Option<VariableId>,
    ) -> Order {
        let mut bound = Variables::new();
        let mut order = Order {
            conditions: self.newly_testable(&bound, None),
            stages: Vec::new(),
        };
        while targets.iter().any(|target| !bound.contains(target)) {
            let candidates = usable.iter().filter(|variable| !bound.contains(variable));
            let candidates = candidates.filter(|&&variable| {
                !bound.is_empty() || first.is_none_or(|first| first == variable)
            });
            let stages = candidates.map(|&variable| self.stage(variable, &bound));
            let best = stages.min_by_key(|stage| {
                let is_small = matches!(
                    self.scope.variable(stage.variable).version,
                    Version::Inserted | Version::Deleted
                );
                Reverse((
                    stage.rank >= Rank::Group || is_small,
                    targets.contains(&stage.variable),
                    stage.rank,
                ))
            });
            let Some(best) = best else { break };
            bound.insert(best.variable);
            order.stages.push(best);
        }
        order
    }

    fn stage(&self, variable: VariableId, bound: &Variables) -> Stage {
        let conditions = self.newly_testable(bound, Some(variable));
        Stage {
            variable,
            rank: rank(self.scope, variable, &conditions),
            conditions,
        }
    }

    /// The conditions that binding `next` makes testable. With none, those that are from the start.
    fn newly_testable(&self, bound: &Variables, next: Option<VariableId>) -> Vec<Expr> {
        let is_old = |term: &&Term| next.is_some() && term.needs.is_subset(bound);
        let is_new = |term: &&Term| {
            next.is_none_or(|next| term.needs.contains(&next))
                && term
                    .needs
                    .iter()
                    .all(|&needed| bound.contains(&needed) || Some(needed) == next)
        };
        let mut conditions = Vec::new();
        for class in &self.classes {
            let mut new = class.iter().filter(is_new);
            let Some(anchor) = class.iter().find(is_old).or_else(|| new.next()) else {
                continue;
            };
            conditions.extend(new.map(|term| equal(term.expr.clone(), anchor.expr.clone())));
        }
        conditions.extend(
            self.others
                .iter()
                .filter(is_new)
                .map(|term| term.expr.clone()),
        );
        conditions.sort_by_key(Expr::has_subquery);
        conditions
    }
}

/// A comparison of something computed from a variable's row with a value that is known before the row is.
pub(super) fn as_restriction<'e>(
    scope: &Scope<'_>,
    variable: VariableId,
    condition: &'e Expr,
) -> Option<(&'e Expr, Comparison, &'e Expr)> {
    both_ways(condition)
        .find(|(own, _, other)| is_of_row(own, variable) && !scope.free(other).contains(&variable))
}

/// Equalities that join a variable to other rows, one of which is true whenever the condition is.
pub(super) fn alternatives<'e>(
    scope: &Scope<'_>,
    variable: VariableId,
    condition: &'e Expr,
) -> Vec<(&'e Expr, &'e Expr)> {
    let join = |part: &'e Expr| match as_restriction(scope, variable, part)? {
        (own, Comparison::Equal, other) if !is_constant(other) => Some((own, other)),
        _ => None,
    };
    let options = parts(condition, Operator::Or)
        .iter()
        .map(|option| parts(option, Operator::And).iter().find_map(join));
    options.collect::<Option<_>>().unwrap_or_default()
}

fn rank(scope: &Scope<'_>, variable: VariableId, conditions: &[Expr]) -> Rank {
    let restrictions = || {
        conditions
            .iter()
            .filter_map(|condition| as_restriction(scope, variable, condition))
    };
    let equated = restrictions().filter(|(_, comparison, _)| *comparison == Comparison::Equal);
    if scope
        .relation_of(variable)
        .is_keyed_by(equated.map(|(own, ..)| own))
    {
        Rank::Unique
    } else if conditions
        .iter()
        .any(|condition| !alternatives(scope, variable, condition).is_empty())
    {
        Rank::Group
    } else if restrictions().any(|(_, _, other)| !is_constant(other)) {
        Rank::Range
    } else {
        Rank::Scan
    }
}
