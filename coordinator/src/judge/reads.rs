//! Which variables an expression depends on, and what follows from that for the order of a search.

use std::collections::BTreeSet;

use tenet_runtime::plan::{Comparison, Expr, Operator, Scope, VariableId};

pub(super) type Variables = BTreeSet<VariableId>;

/// A scope, with the outer variables that each of its subqueries reads.
pub(super) struct Reads<'p> {
    pub scope: &'p Scope,
    outer: Vec<Variables>,
}

/// `own = given`, where the first reads one variable's row alone and the second does not read it.
pub(super) struct Equality {
    pub own: Expr,
    pub given: Expr,
}

impl<'p> Reads<'p> {
    pub fn new(scope: &'p Scope) -> Self {
        let mut reads = Reads {
            scope,
            outer: Vec::new(),
        };
        for subquery in &scope.subqueries {
            let mut outer: Variables = subquery.expressions().flat_map(|it| reads.of(it)).collect();
            outer.retain(|variable| subquery.query.variables().all(|own| own != *variable));
            reads.outer.push(outer);
        }
        reads
    }

    /// The variables that must be bound for an expression to have a value.
    pub fn of(&self, expr: &Expr) -> Variables {
        let mut found = Variables::new();
        expr.walk(&mut |part| match part {
            Expr::Column(variable, _) => found.extend([*variable]),
            Expr::Subquery(id) => found.extend(&self.outer[id.index()]),
            _ => {}
        });
        found
    }

    /// A condition as a way to find a variable's rows, while these others are unbound.
    pub fn equality(
        &self,
        condition: &Expr,
        variable: VariableId,
        unbound: &[VariableId],
    ) -> Option<Equality> {
        let Expr::Apply(Operator::Compare(Comparison::Equal), sides) = condition else {
            return None;
        };
        let [a, b] = &**sides else { return None };
        let is_own = |expr: &Expr| !expr.has_subquery() && self.of(expr).iter().eq([&variable]);
        let is_given = |expr| {
            let read = self.of(expr);
            !read.contains(&variable) && unbound.iter().all(|other| !read.contains(other))
        };
        let mut ways = [(a, b), (b, a)].into_iter();
        let (own, given) = ways.find(|(own, given)| is_own(own) && is_given(given))?;
        Some(Equality {
            own: own.clone(),
            given: given.clone(),
        })
    }

    /// An order in which each variable, if it can be, is found from those before it.
    pub fn order(&self, variables: &[VariableId], conditions: &[Expr]) -> Vec<VariableId> {
        let (mut unbound, mut order) = (variables.to_vec(), Vec::new());
        // A constant narrows less than a value from another row does.
        let worth = |equality: Equality| {
            if self.of(&equality.given).is_empty() {
                1
            } else {
                100
            }
        };
        while let Some(best) = (0..unbound.len()).rev().max_by_key(|&position| {
            let ways = conditions.iter();
            let ways = ways.filter_map(|it| self.equality(it, unbound[position], &unbound));
            ways.map(worth).sum::<usize>()
        }) {
            order.push(unbound.remove(best));
        }
        order
    }
}
