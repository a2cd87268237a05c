//! The equalities along which a constraint leads from rows to rows.
//!
//! Each variable of a denial is a *place*. Places form trees: the root is the denial's first variable, and every
//! other hangs from the variable that it is joined to. A root's row, with the rows that its links lead down to, is all
//! that the denial reads for that row.

use foldhash::HashMap;
use tenet_runtime::Plan;
use tenet_runtime::plan::{
    ColumnId, Comparison, Constraint, Denial, Expr, Operator, Query, RelationId, RelationKind,
    Scope, VariableId,
};

#[derive(Debug)]
pub(super) struct Place {
    pub relation: RelationId,
    pub parent: Parent,
    /// Its columns that equal columns of its parent. With none, all its rows matter to each row of the parent.
    pub link: Vec<(ColumnId, ColumnId)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Parent {
    /// It is a root, whose rows are judged one by one.
    None,
    /// Its denial has no root, so all its rows are judged together.
    Constraint,
    Place(usize),
}

pub(super) fn places(plan: &Plan, constraint: &Constraint) -> Vec<Place> {
    let mut places = Vec::new();
    for denial in &constraint.denials {
        add_denial(&constraint.scope, denial, &mut places);
    }
    let is_view = |place: &Place| plan.relation(place.relation).kind == RelationKind::View;
    if !places.iter().any(is_view) {
        return places;
    }
    let whole = constraint.polarity.iter().map(|cell| Place {
        relation: cell.relation,
        parent: Parent::Constraint,
        link: Vec::new(),
    });
    whole.collect()
}

fn add_denial(scope: &Scope, denial: &Denial, places: &mut Vec<Place>) {
    let body = &denial.rule.body;
    let root = body.variables().next().map(|_| places.len());
    let subqueries = scope.subqueries_of(body.all_conditions()).into_iter();
    let queries = subqueries.map(|id| &scope.subqueries[id.index()].query);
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
            places.push(Place {
                relation: scope.variable(variable).relation,
                parent: match parent {
                    Some(own) if own == places.len() => Parent::None,
                    Some(parent) => Parent::Place(parent),
                    None => Parent::Constraint,
                },
                link: link.map(|&(_, own, other)| (own, other)).collect(),
            });
        }
    }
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
