//! The indexes that a site's checks need.

use indexmap::IndexSet;
use tenet_runtime::plan::{
    ColumnId, Constraint, Expr, IndexId, Query, Reduction, RelationId, RelationKind, Scope, Type,
    Version,
};

use crate::Target;
use crate::catalog::Table;

/// An ordinary index over columns of a real table.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct NeededIndex {
    /// The relation.
    pub relation: RelationId,
    /// Its columns, in order.
    pub columns: Vec<ColumnId>,
}

impl Target<'_> {
    /// The indexes that the checks search, less those that the catalog shows or a longer one here serves for.
    pub fn needed_indexes(&self) -> Vec<NeededIndex> {
        self.indexes_ordered_by(|_| true)
    }

    /// The same, where only some types may come after the columns that are searched by equality.
    pub(crate) fn indexes_ordered_by(&self, can_order: fn(Type) -> bool) -> Vec<NeededIndex> {
        let wanted = self
            .probed_indexes()
            .into_iter()
            .filter_map(|id| self.lacking(id, can_order));
        let wanted: IndexSet<NeededIndex> = wanted.collect();
        let is_served = |index: &NeededIndex| {
            wanted.iter().any(|other| {
                other != index
                    && other.relation == index.relation
                    && other.columns.starts_with(&index.columns)
            })
        };
        wanted
            .iter()
            .filter(|index| !is_served(index))
            .cloned()
            .collect()
    }

    /// The plan's indexes that the checks search in real tables.
    pub(crate) fn probed_indexes(&self) -> IndexSet<IndexId> {
        let mut finder = Finder {
            target: self,
            probed: IndexSet::new(),
            views: IndexSet::new(),
        };
        for constraint in self.rules() {
            for rule in constraint.denials.iter().map(|denial| &denial.rule) {
                for check in &rule.checks {
                    finder.query(&constraint.scope, &check.query);
                }
                finder.exprs(&constraint.scope, &rule.recheck);
            }
        }
        // The coordinator follows a change through a view, where triggers compute the view.
        let coordinated_views = self.views_under(self.coordinated());
        for stratum in self.plan.strata.iter().rev() {
            let branches = &stratum.branches;
            if branches
                .iter()
                .any(|it| finder.views.contains(&it.view) || coordinated_views.contains(&it.view))
            {
                for branch in branches {
                    finder.query(&branch.scope, &branch.rule.body);
                    finder.exprs(&branch.scope, &branch.head);
                    if coordinated_views.contains(&branch.view) {
                        let checks = branch.rule.checks.iter().map(|check| &check.query);
                        for query in checks.chain(branch.supports.first()) {
                            finder.query(&branch.scope, query);
                        }
                    }
                }
            }
        }
        finder.probed
    }

    /// The views that these rules read, directly or not.
    fn views_under<'r>(&self, rules: impl Iterator<Item = &'r Constraint>) -> IndexSet<RelationId> {
        let read = |scope: &Scope| Vec::from_iter(scope.variables.iter().map(|it| it.relation));
        let mut found: IndexSet<RelationId> = rules.flat_map(|rule| read(&rule.scope)).collect();
        for stratum in self.plan.strata.iter().rev() {
            if stratum.branches.iter().any(|it| found.contains(&it.view)) {
                found.extend(stratum.branches.iter().flat_map(|it| read(&it.scope)));
            }
        }
        found
    }

    fn lacking(&self, id: IndexId, can_order: fn(Type) -> bool) -> Option<NeededIndex> {
        let index = &self.plan.indexes[id.index()];
        let relation = self.plan.relation(index.relation);
        let mut columns: IndexSet<ColumnId> =
            index.key.iter().filter_map(Expr::as_column).collect();
        let equal = columns.len();
        let order = index.order.iter().filter_map(Expr::as_column);
        columns.extend(order.filter(|id| can_order(relation.column(*id).ty)));
        let names: Vec<&str> = columns
            .iter()
            .map(|id| &*relation.column(*id).name)
            .collect();
        let table = self.table(index.relation);
        let is_there =
            table.is_some_and(|table| serves(table, &names[..equal.max(1).min(names.len())]));
        (!columns.is_empty() && !is_there).then(|| NeededIndex {
            relation: index.relation,
            columns: columns.into_iter().collect(),
        })
    }
}

/// Whether an index starts with these columns, or some of them are enough to find one row.
pub(crate) fn serves(table: &Table, columns: &[&str]) -> bool {
    let is_given = |name: &String| columns.iter().any(|given| given.eq_ignore_ascii_case(name));
    let leads = |own: &[String]| {
        own.get(..columns.len())
            .is_some_and(|start| start.iter().all(is_given))
    };
    let mut keys = table.keys.iter();
    let mut indexes = table.indexes.iter();
    keys.any(|key| leads(&key.columns) || key.columns.iter().all(is_given))
        || indexes.any(|index| index.filter.is_none() && leads(&index.columns))
}

struct Finder<'a> {
    target: &'a Target<'a>,
    probed: IndexSet<IndexId>,
    views: IndexSet<RelationId>,
}

impl Finder<'_> {
    fn query(&mut self, scope: &Scope, query: &Query) {
        for step in &query.steps {
            let variable = scope.variable(step.variable);
            if self.target.plan.relation(variable.relation).kind == RelationKind::View {
                self.views.insert(variable.relation);
            } else if matches!(variable.version, Version::Current | Version::Either)
                && self.target.plan.relation(variable.relation).site == Some(self.target.site)
            {
                self.probed
                    .extend(step.probes.iter().map(|probe| probe.index));
            }
        }
        self.exprs(scope, query.all_conditions());
    }

    fn exprs<'e>(&mut self, scope: &Scope, exprs: impl IntoIterator<Item = &'e Expr>) {
        for expr in exprs {
            expr.walk(&mut |part| {
                if let Expr::Subquery(id) = part {
                    let subquery = &scope.subqueries[id.index()];
                    self.query(scope, &subquery.query);
                    if let Reduction::Aggregate(aggregate) = &subquery.reduction {
                        self.exprs(scope, [&aggregate.value]);
                    }
                }
            });
        }
    }
}
