//! Where a rule reads its relations.

use std::collections::BTreeSet;

use indexmap::{IndexMap, IndexSet};
use tenet_runtime::Plan;
use tenet_runtime::plan::{
    ColumnId, Comparison, Expr, Operator, Query, Reduction, RelationId, RelationKind, Scope,
    VariableId,
};

pub type Columns = BTreeSet<ColumnId>;

/// A variable, with the queries from the rule's body down to the one that binds it.
pub struct Place<'a> {
    pub variable: VariableId,
    pub path: Vec<&'a Query>,
}

/// What a query reads, subqueries included.
pub struct Reads<'a> {
    plan: &'a Plan,
    scope: &'a Scope,
    pub places: Vec<Place<'a>>,
    columns: IndexMap<VariableId, Columns>,
    /// The columns that a subquery looks rows up by.
    pub joined: IndexSet<(VariableId, ColumnId)>,
}

impl<'a> Reads<'a> {
    /// `head` holds what a view computes from each binding.
    pub fn of(plan: &'a Plan, scope: &'a Scope, body: &'a Query, head: &'a [Expr]) -> Self {
        let mut reads = Reads {
            plan,
            scope,
            places: Vec::new(),
            columns: IndexMap::new(),
            joined: IndexSet::new(),
        };
        reads.query(&[], body, head);
        reads
    }

    fn query(&mut self, outer: &[&'a Query], query: &'a Query, values: &'a [Expr]) {
        let path = [outer, &[query]].concat();
        self.places.extend(query.variables().map(|variable| Place {
            variable,
            path: path.clone(),
        }));
        for expr in query.all_conditions().chain(values) {
            expr.walk(&mut |part| self.part(&path, part));
        }
    }

    fn part(&mut self, path: &[&'a Query], part: &'a Expr) {
        match part {
            Expr::Column(variable, column) => {
                self.columns.entry(*variable).or_default().insert(*column);
            }
            Expr::Apply(Operator::Compare(Comparison::Equal), sides) if path.len() > 1 => {
                self.joined
                    .extend(sides.iter().filter_map(|side| match side {
                        Expr::Column(variable, column) => Some((*variable, *column)),
                        _ => None,
                    }));
            }
            Expr::Subquery(id) => {
                let subquery = &self.scope.subqueries[id.index()];
                let values = match &subquery.reduction {
                    Reduction::Aggregate(aggregate) => std::slice::from_ref(&aggregate.value),
                    Reduction::CountDistinctRows(variable) => {
                        let all = self.plan.relation(self.relation(*variable)).column_ids();
                        self.columns.entry(*variable).or_default().extend(all);
                        &[]
                    }
                    Reduction::Exists | Reduction::Count => &[],
                };
                self.query(path, &subquery.query, values);
            }
            _ => {}
        }
    }

    pub fn relation(&self, variable: VariableId) -> RelationId {
        self.scope.variable(variable).relation
    }

    pub fn is_view(&self, variable: VariableId) -> bool {
        self.plan.relation(self.relation(variable)).kind == RelationKind::View
    }

    /// The columns read through a variable.
    pub fn columns(&self, variable: VariableId) -> Columns {
        self.columns.get(&variable).cloned().unwrap_or_default()
    }

    /// The tables that its views are derived from, with the columns that they read.
    pub fn beneath_views(&self) -> IndexMap<RelationId, Columns> {
        let variables = self.places.iter().map(|place| place.variable);
        let views = variables.filter(|variable| self.is_view(*variable));
        let mut views: IndexSet<RelationId> =
            views.map(|variable| self.relation(variable)).collect();
        let mut tables: IndexMap<RelationId, Columns> = IndexMap::new();
        let mut next = 0;
        while let Some(&view) = views.get_index(next) {
            next += 1;
            let branches = self
                .plan
                .strata
                .iter()
                .flat_map(|stratum| &stratum.branches);
            for branch in branches.filter(|branch| branch.view == view) {
                let reads = Reads::of(self.plan, &branch.scope, &branch.rule.body, &branch.head);
                for &Place { variable, .. } in &reads.places {
                    if reads.is_view(variable) {
                        views.insert(reads.relation(variable));
                    } else {
                        tables
                            .entry(reads.relation(variable))
                            .or_default()
                            .extend(reads.columns(variable));
                    }
                }
            }
        }
        tables
    }
}

/// Whether an expression has no subquery, and reads only variables that pass the test.
pub fn is_plain_over(expr: &Expr, is_bound: impl Fn(VariableId) -> bool) -> bool {
    let mut is_plain = true;
    expr.walk(&mut |part| match part {
        Expr::Subquery(_) => is_plain = false,
        Expr::Column(variable, _) => is_plain &= is_bound(*variable),
        _ => {}
    });
    is_plain
}
