//! The equalities along which a constraint leads from rows to rows.
//!
//! Each variable of a denial is a *place*. Places form trees: the root is the denial's first variable, and every
//! other hangs from the variable that it is joined to. A root's row, with the rows that its links lead down to, is all
//! that the denial reads for that row.

use std::collections::BTreeSet;

use foldhash::HashMap;
use tenet_runtime::Plan;
use tenet_runtime::plan::{
    ColumnId, Comparison, Constraint, Denial, Expr, Operator, Query, Relation, RelationId,
    RelationKind, Scope, VariableId,
};

#[derive(Debug)]
pub(super) struct Place {
    pub relation: RelationId,
    pub parent: Parent,
    /// Its columns that equal columns of its parent. With none, all its rows matter to each row of the parent.
    pub link: Vec<(ColumnId, ColumnId)>,
    /// Its variable, if that is one of the denial's own and not of a subquery.
    pub leading: Option<VariableId>,
    /// The columns that must be known of a row here: those that are read, and those that tell it from others.
    pub columns: BTreeSet<ColumnId>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Parent {
    /// It is a root, whose rows are judged one by one.
    None,
    /// Its denial has no root, so all its rows are judged together.
    Constraint,
    Place(usize),
}

pub(super) fn places(plan: &Plan, constraint: &Constraint, denial: &Denial) -> Vec<Place> {
    let places = variables(plan, &constraint.scope, denial);
    let is_view = |place: &Place| plan.relation(place.relation).kind == RelationKind::View;
    if !places.iter().any(is_view) {
        return places;
    }
    let whole = constraint.polarity.iter().map(|cell| Place {
        relation: cell.relation,
        parent: Parent::Constraint,
        link: Vec::new(),
        leading: None,
        columns: plan.relation(cell.relation).column_ids().collect(),
    });
    whole.collect()
}

fn variables(plan: &Plan, scope: &Scope, denial: &Denial) -> Vec<Place> {
    let (body, mut places) = (&denial.rule.body, Vec::new());
    let root = body.variables().next().map(|_| 0);
    let subqueries = scope.subqueries_of(body.all_conditions()).into_iter();
    let subqueries = Vec::from_iter(subqueries.map(|id| &scope.subqueries[id.index()]));
    let mut read: HashMap<VariableId, BTreeSet<ColumnId>> = HashMap::default();
    for expr in (subqueries.iter().flat_map(|it| it.expressions())).chain(body.all_conditions()) {
        expr.walk(&mut |part| {
            if let Expr::Column(variable, column) = part {
                read.entry(*variable).or_default().insert(*column);
            }
        });
    }
    let queries = subqueries.iter().map(|it| &it.query);
    let mut placed: HashMap<VariableId, usize> = HashMap::default();
    for query in [body].into_iter().chain(queries) {
        for variable in query.variables() {
            let ties: Vec<_> = ties(query, variable)
                .filter_map(|(own, other, column)| Some((*placed.get(&other)?, own, column)))
                .collect();
            let strength = |parent: &usize| ties.iter().filter(|tie| tie.0 == *parent).count();
            let parent = ties.iter().map(|tie| tie.0).max_by_key(strength).or(root);
            let link = ties.iter().filter(|tie| Some(tie.0) == parent);
            placed.insert(variable, places.len());
            let relation = scope.variable(variable).relation;
            let mut columns = read.remove(&variable).unwrap_or_default();
            columns.extend(identifying_columns(plan.relation(relation)));
            places.push(Place {
                relation,
                columns,
                leading: body.variables().find(|it| *it == variable),
                parent: match parent {
                    Some(own) if own == places.len() => Parent::None,
                    Some(parent) => Parent::Place(parent),
                    None => Parent::Constraint,
                },
                link: link.map(|&(_, own, other)| (own, other)).collect(),
            });
        }
    }
    places
}

/// The key, or all columns if there is none.
pub(super) fn identifying_columns(relation: &Relation) -> impl Iterator<Item = ColumnId> {
    let is_in_key = |column: &_| relation.key.as_ref().is_none_or(|key| key.contains(column));
    relation.column_ids().filter(is_in_key)
}

/// The columns of a variable that its query equates with a column of another.
fn ties(
    query: &Query,
    variable: VariableId,
) -> impl Iterator<Item = (ColumnId, VariableId, ColumnId)> {
    query.all_conditions().filter_map(move |condition| {
        let Expr::Apply(Operator::Compare(Comparison::Equal), sides) = condition else {
            return None;
        };
        match sides[..] {
            [Expr::Column(a, own), Expr::Column(other, column)]
            | [Expr::Column(other, column), Expr::Column(a, own)]
                if a == variable =>
            {
                Some((own, other, column))
            }
            _ => None,
        }
    })
}
