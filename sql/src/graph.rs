//! Rules against cycles, which need not compute a whole transitive closure.
//!
//! ```text
//! view path(a, b) = { e.s, e.t for e in edge } union { p.a, e.t for p in path, e in edge where p.b = e.s };
//! forall p in path: p.a != p.b
//! ```
//!
//! A new cycle has a new edge, so it is enough to follow the paths that start with one.

use std::collections::HashSet;

use tenet_runtime::Plan;
use tenet_runtime::plan::{
    Branch, ColumnId, Comparison, Constraint, Denial, Expr, Operator, ROW, RelationId,
    RelationKind, VariableId, Version,
};

const ENDS: [ColumnId; 2] = [ColumnId(0), ColumnId(1)];

/// The edges of a graph: the rows of a table that pass a filter.
pub(crate) struct Graph {
    pub relation: RelationId,
    ends: [ColumnId; 2],
    pub filter: Vec<Expr>,
}

impl Graph {
    /// The graph, if the denial says just that it has no cycle.
    pub fn kept_acyclic(plan: &Plan, constraint: &Constraint, denial: &Denial) -> Option<Graph> {
        let [path] = *denial.rule.variables else {
            return None;
        };
        let [from, to] = ENDS.map(|end| Expr::Column(path, end));
        let (view, conditions) = (
            constraint.scope.variable(path),
            denial.rule.body.all_conditions(),
        );
        if view.version != Version::Current || !beside_join(conditions, &from, &to)?.is_empty() {
            return None;
        }
        let mut strata = plan.strata.iter().map(|stratum| &*stratum.branches);
        let [a, b] = strata.find(|all| all.iter().all(|branch| branch.view == view.relation))?
        else {
            return None;
        };
        [(a, b), (b, a)].into_iter().find_map(|(base, step)| {
            Graph::of_base(plan, base).filter(|graph| graph.is_extended_by(step))
        })
    }

    fn of_base(plan: &Plan, base: &Branch) -> Option<Graph> {
        let (&[edge], &[Expr::Column(_, from), Expr::Column(_, to)]) =
            (&*base.rule.variables, &*base.head)
        else {
            return None;
        };
        let relation = base.scope.variable(edge).relation;
        let filter = base
            .rule
            .body
            .all_conditions()
            .map(|condition| over_row(condition, edge));
        let graph = Graph {
            relation,
            ends: [from, to],
            filter: filter.collect::<Option<_>>()?,
        };
        (plan.relation(relation).kind == RelationKind::Table).then_some(graph)
    }

    /// Whether a branch joins two things end to end, each of them a path or an edge, and one at least a path.
    fn is_extended_by(&self, step: &Branch) -> bool {
        let &[Expr::Column(first, start), Expr::Column(second, end)] = &*step.head else {
            return false;
        };
        let is_path = |variable| step.scope.variable(variable).relation == step.view;
        let ends = |variable| match step.scope.variable(variable).relation {
            _ if is_path(variable) => Some(ENDS),
            relation => (relation == self.relation).then_some(self.ends),
        };
        let (Some([from, left]), Some([right, to])) = (ends(first), ends(second)) else {
            return false;
        };
        let (left, right) = (Expr::Column(first, left), Expr::Column(second, right));
        let Some(rest) = beside_join(step.rule.body.all_conditions(), &left, &right) else {
            return false;
        };
        let has_same_filter = |edge| {
            let own: Option<Vec<Expr>> = rest.iter().map(|test| over_row(test, edge)).collect();
            own.is_some_and(|own| self.essential(&own) == self.essential(&self.filter))
        };
        (start, end) == (from, to)
            && first != second
            && step.rule.variables.len() == 2
            && match (is_path(first), is_path(second)) {
                (true, true) => rest.is_empty(),
                (true, false) => has_same_filter(second),
                (false, true) => has_same_filter(first),
                (false, false) => false,
            }
    }

    /// A filter without its tests for null ends, which no edge of a cycle has.
    fn essential<'e>(&self, filter: &'e [Expr]) -> HashSet<&'e Expr> {
        let idle = self.ends.map(|end| {
            let is_null = Expr::apply(Operator::IsNull, [Expr::Column(ROW, end)]);
            Expr::apply(Operator::Not, [is_null])
        });
        filter.iter().filter(|test| !idle.contains(test)).collect()
    }

    /// The ends of an edge in the order in which it is followed: in a tree, towards the root.
    pub fn direction(&self, plan: &Plan) -> [ColumnId; 2] {
        let [from, to] = self.ends;
        let key = plan.relation(self.relation).key.as_ref();
        match key.is_some_and(|key| key.iter().all(|column| *column == to)) {
            true => [to, from],
            false => [from, to],
        }
    }

    /// The column by which the next edges are looked for.
    pub fn searched(&self, plan: &Plan) -> (RelationId, ColumnId) {
        (self.relation, self.direction(plan)[0])
    }
}

/// The other conditions, if one says that these two are equal.
fn beside_join<'e>(
    conditions: impl Iterator<Item = &'e Expr>,
    a: &Expr,
    b: &Expr,
) -> Option<Vec<&'e Expr>> {
    let (joins, rest): (Vec<_>, _) = conditions.partition(|condition| {
        matches!(condition, Expr::Apply(Operator::Compare(Comparison::Equal), sides)
            if sides.contains(a) && sides.contains(b))
    });
    (!joins.is_empty()).then_some(rest)
}

/// The same expression over [`ROW`], if it reads nothing but this variable.
fn over_row(expr: &Expr, variable: VariableId) -> Option<Expr> {
    match expr {
        Expr::Literal(_) => Some(expr.clone()),
        Expr::Column(own, column) => (*own == variable).then_some(Expr::Column(ROW, *column)),
        Expr::Apply(operator, operands) => {
            let operands = operands.iter().map(|operand| over_row(operand, variable));
            Some(Expr::Apply(*operator, operands.collect::<Option<_>>()?))
        }
        Expr::Subquery(_) => None,
    }
}
