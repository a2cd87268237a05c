//! Acyclicity, checked by a walk from the written row in place of the whole closure.
//!
//! If a view is the transitive closure of the edges in one table, and a denial forbids a pair `(x, x)` in it,
//! a new edge breaks the rule exactly when its end leads back to its start.

use std::collections::HashSet;

use tenet_runtime::Plan;
use tenet_runtime::plan::{
    Branch, ColumnId, Comparison, Expr, Operator, ROW, RelationId, RelationKind, Rule, Scope,
    VariableId, Version,
};

use super::MariaDb;
use crate::query::{Renderer, Row, Select, all};
use crate::{Dialect, NeededIndex, Term, Unsupported};

/// The edges of a graph that must have no cycle. The expressions are over [`ROW`].
pub(super) struct Cycle {
    relation: RelationId,
    /// An edge's two ends. The walk looks rows up by the first.
    ends: [Expr; 2],
    filter: Vec<Expr>,
}

/// Stands for a row of the view, once a branch's variables are renamed.
const PATH: VariableId = VariableId(1);

impl Cycle {
    pub fn forbidden_by(plan: &Plan, scope: &Scope, rule: &Rule) -> Option<Cycle> {
        let [variable] = *rule.variables else {
            return None;
        };
        let view = scope.variable(variable).relation;
        let [start, end] = pair(variable);
        let mut conditions = rule.body.all_conditions();
        let is_loop = conditions.all(|condition| equates(condition, &start, &end));
        let stratum = plan
            .strata
            .iter()
            .find(|s| s.branches.iter().all(|b| b.view == view))?;
        let branches = stratum.branches.iter();
        let (bases, steps): (Vec<_>, Vec<_>) = branches.partition(|b| b.rule.variables.len() == 1);
        let [base] = bases.as_slice() else {
            return None;
        };
        let edge = base.rule.variables[0];
        let relation = base.scope.variable(edge).relation;
        let over_row = |expr| renamed(expr, &|_| ROW);
        let [from, to] = &*base.head else {
            return None;
        };
        let mut cycle = Cycle {
            relation,
            ends: [over_row(from)?, over_row(to)?],
            filter: base
                .rule
                .body
                .all_conditions()
                .map(over_row)
                .collect::<Option<_>>()?,
        };
        let is_closure =
            !steps.is_empty() && steps.iter().all(|step| cycle.extends(step) == Some(true));
        let declared = plan.relation(relation);
        // A cycle can be walked either way, and by a key there is one path.
        if matches!((&cycle.ends[1], declared.key.as_deref()), (Expr::Column(_, end), Some([key])) if end == key)
        {
            cycle.ends.reverse();
        }
        let has_condition = rule.body.all_conditions().next().is_some();
        (has_condition && is_loop && is_closure && declared.kind != RelationKind::View)
            .then_some(cycle)
    }

    /// Whether a branch joins a path to an edge or to another path, and no more.
    fn extends(&self, branch: &Branch) -> Option<bool> {
        let relation = |variable| branch.scope.variable(variable).relation;
        let (path, other) = match *branch.rule.variables {
            [a, b] if relation(a) == branch.view => (a, b),
            [a, b] if relation(b) == branch.view => (b, a),
            _ => return None,
        };
        let rename = |expr| renamed(expr, &|id| if id == path { PATH } else { ROW });
        let head: Vec<Expr> = branch.head.iter().map(rename).collect::<Option<_>>()?;
        let (ends, filter) = match relation(other) {
            view if view == branch.view => (pair(ROW), &[][..]),
            table if table == self.relation => (self.ends.clone(), &self.filter[..]),
            _ => return None,
        };
        let path = pair(PATH);
        let mut orders = [(&path, &ends), (&ends, &path)].into_iter();
        let (first, second) = orders.find(|(a, b)| head == [a[0].clone(), b[1].clone()])?;
        let conditions = branch.rule.body.all_conditions().map(rename);
        let conditions: Vec<Expr> = conditions.collect::<Option<_>>()?;
        let (joins, rest): (Vec<_>, Vec<_>) = conditions
            .iter()
            .partition(|c| equates(c, &first[1], &second[0]));
        // A null is on no cycle, whether or not a branch says so.
        let not_null = |end: &Expr| {
            Expr::apply(
                Operator::Not,
                [Expr::apply(Operator::IsNull, [end.clone()])],
            )
        };
        let idle: Vec<Expr> = ends.iter().chain(&path).map(not_null).collect();
        let telling = |conditions: Vec<&Expr>| -> HashSet<Expr> {
            conditions
                .into_iter()
                .filter(|c| !idle.contains(c))
                .cloned()
                .collect()
        };
        Some(!joins.is_empty() && telling(rest) == telling(filter.iter().collect()))
    }

    /// A block that has a row if `NEW` closes a cycle, and the row that the view then has.
    pub fn closed_by_new_row(&self, renderer: &Renderer<'_>) -> Result<(Select, Row), Unsupported> {
        let edge = |row: &Row| {
            let ends = renderer.over_row(self.relation, row, &self.ends)?;
            let filter = all(renderer.over_row(self.relation, row, &self.filter)?);
            Ok((ends[0].clone(), ends[1].clone(), filter))
        };
        let (start, first, _) = edge(&renderer.stored_row(self.relation, "NEW")?)?;
        let source = renderer.source(self.relation, Version::Current)?;
        let (mut step, row) = renderer.scan(self.relation, &source)?;
        let (from, to, filter) = edge(&row)?;
        let reached = Term::new("tenet_walk.node", start.ty);
        step.from.insert(0, "tenet_walk".to_owned());
        step.conditions = vec![MariaDb.compare(Comparison::Equal, &from, &reached), filter];

        let mut rows = renderer.select();
        rows.from.push(format!(
            "(WITH RECURSIVE tenet_walk AS (SELECT {} AS node UNION ({})) SELECT node FROM tenet_walk) AS tenet_walk",
            MariaDb.widen(&first),
            step.sql(&MariaDb.widen(&to)),
        ));
        rows.conditions
            .push(MariaDb.compare(Comparison::Equal, &reached, &start));
        Ok((rows, vec![start.clone(), start]))
    }

    /// The index that the walk searches.
    pub fn index(&self) -> Option<NeededIndex> {
        let Expr::Column(_, column) = self.ends[0] else {
            return None;
        };
        Some(NeededIndex {
            relation: self.relation,
            columns: vec![column],
        })
    }
}

fn pair(variable: VariableId) -> [Expr; 2] {
    [0, 1].map(|column| Expr::Column(variable, ColumnId(column)))
}

fn equates(condition: &Expr, a: &Expr, b: &Expr) -> bool {
    matches!(condition, Expr::Apply(Operator::Compare(Comparison::Equal), sides)
        if sides.contains(a) && sides.contains(b))
}

/// An expression over other variables, unless it has a subquery.
fn renamed(expr: &Expr, rename: &dyn Fn(VariableId) -> VariableId) -> Option<Expr> {
    Some(match expr {
        Expr::Literal(_) => expr.clone(),
        Expr::Column(variable, column) => Expr::Column(rename(*variable), *column),
        Expr::Apply(operator, operands) => {
            let operands = operands.iter().map(|operand| renamed(operand, rename));
            Expr::Apply(*operator, operands.collect::<Option<_>>()?)
        }
        Expr::Subquery(_) => return None,
    })
}
