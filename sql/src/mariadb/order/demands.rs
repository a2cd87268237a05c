//! What one denial asks of rows other than the one being written.

use std::collections::{BTreeSet, HashSet};

use tenet_runtime::plan::{
    AggregateFunction, Branch, ColumnId, Comparison, Expr, Literal, Operator, Plan, Query,
    Reduction, RelationId, RelationKind, Rule, Scope, Subquery, VariableId,
};

use super::limits::{Limit, number};

/// Rows of one relation, told from its other rows by some columns.
#[derive(Clone)]
pub(super) struct Rows {
    pub relation: RelationId,
    pub columns: BTreeSet<ColumnId>,
}

/// Rows that must be there before the rows that a denial is about.
pub(super) struct Need {
    pub rows: Rows,
    /// Whether rows of one relation that need each other can be written one by one, as in a tree.
    pub has_first_row: bool,
}

#[derive(Default)]
pub(super) struct Demands {
    /// For each variable of the denial, the stored rows that can give it a value. Their columns decide
    /// whether the denial applies.
    pub subjects: Vec<Vec<Rows>>,
    pub needs: Vec<Need>,
    pub limits: Vec<Limit>,
    /// A relation whose rows must add up to an exact result, or be there exactly when others are.
    pub pinned: Option<RelationId>,
}

/// What a query's bindings do to the denial.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Effect {
    /// Having one can break it.
    Harm,
    /// Having fewer than this many can break it.
    Needed(u64),
    /// They move a value that has room to move.
    Loose,
}

impl Effect {
    fn negated(self) -> Effect {
        match self {
            Effect::Harm => Effect::Needed(1),
            Effect::Needed(_) => Effect::Harm,
            Effect::Loose => Effect::Loose,
        }
    }
}

impl Demands {
    pub fn of(plan: &Plan, scope: &Scope, rule: &Rule) -> Demands {
        let mut survey = Survey {
            plan,
            denial: (scope, rule),
            views: HashSet::new(),
            columns: HashSet::new(),
            recursions: 0,
            found: Demands::default(),
        };
        survey.query(scope, &rule.body, Effect::Harm);
        let subjects = rule.variables.iter();
        let subjects = subjects.map(|&v| stored(plan, scope, &rule.body, v, &mut HashSet::new()));
        Demands {
            subjects: subjects.collect(),
            ..survey.found
        }
    }
}

struct Survey<'p> {
    plan: &'p Plan,
    denial: (&'p Scope, &'p Rule),
    views: HashSet<(RelationId, Effect)>,
    columns: HashSet<(RelationId, ColumnId, bool)>,
    /// How many recursive views are being read.
    recursions: usize,
    found: Demands,
}

impl<'p> Survey<'p> {
    fn query(&mut self, scope: &'p Scope, query: &'p Query, effect: Effect) {
        for variable in query.variables() {
            let relation = scope.variable(variable).relation;
            if self.plan.relation(relation).kind == RelationKind::View {
                self.view(relation, effect);
            } else if let Effect::Needed(count) = effect {
                let is_chain = || count == 1 && self.is_chain(scope, query, variable);
                self.found.needs.push(Need {
                    has_first_row: self.recursions > 0 || is_chain(),
                    rows: Rows {
                        relation,
                        columns: columns_of(variable, query.all_conditions()),
                    },
                });
            }
        }
        for condition in query.all_conditions() {
            self.condition(scope, condition, effect);
        }
    }

    fn view(&mut self, view: RelationId, effect: Effect) {
        if !self.views.insert((view, effect)) {
            return;
        }
        for (recursive, branch) in branches(self.plan, view) {
            self.recursions += usize::from(recursive);
            self.query(&branch.scope, &branch.rule.body, effect);
            self.recursions -= usize::from(recursive);
        }
    }

    fn condition(&mut self, scope: &'p Scope, condition: &'p Expr, effect: Effect) {
        use Operator as O;
        let (operator, operands) = match condition {
            Expr::Apply(operator, operands) => (*operator, &**operands),
            Expr::Subquery(id) if scope.subqueries[id.index()].reduction == Reduction::Exists => {
                let subquery = &scope.subqueries[id.index()];
                if effect == Effect::Needed(1) {
                    self.found.limits.push(Limit::at_least_one(scope, subquery));
                }
                return self.query(scope, &subquery.query, effect);
            }
            _ => return self.value(scope, condition, true),
        };
        match (operator, operands) {
            (O::And | O::Or, _) => (operands.iter()).for_each(|e| self.condition(scope, e, effect)),
            (O::Not, [operand]) => self.condition(scope, operand, effect.negated()),
            (O::If, [test, branches @ ..]) => {
                self.value(scope, test, true);
                (branches.iter()).for_each(|branch| self.condition(scope, branch, effect));
            }
            (O::IsNull, [Expr::Subquery(id)]) => {
                self.query(scope, &scope.subqueries[id.index()].query, effect.negated());
            }
            (O::IsNull, [operand]) => self.value(scope, operand, false),
            (O::Compare(comparison), [a, b]) => {
                self.compared(scope, (a, comparison, b), effect);
                self.compared(scope, (b, comparison.mirrored(), a), effect);
            }
            (O::Between, [value, low, high]) => {
                for (comparison, end) in [
                    (Comparison::GreaterOrEqual, low),
                    (Comparison::LessOrEqual, high),
                ] {
                    self.compared(scope, (value, comparison, end), effect);
                    self.compared(scope, (end, comparison.mirrored(), value), effect);
                }
            }
            _ => self.value(scope, condition, true),
        }
    }

    /// Looks at the left side of a comparison.
    fn compared(
        &mut self,
        scope: &'p Scope,
        (side, comparison, other): (&'p Expr, Comparison, &'p Expr),
        effect: Effect,
    ) {
        let is_equality = matches!(comparison, Comparison::Equal | Comparison::NotEqual);
        let Some(total) = as_total(scope, side) else {
            return self.value(scope, side, is_equality);
        };
        let comparison = match (comparison, number(other)) {
            (Comparison::Equal, Some(0.0)) if is_count(total) => Comparison::LessOrEqual,
            (Comparison::NotEqual, Some(0.0)) if is_count(total) => Comparison::Greater,
            _ if is_equality => return self.value(scope, side, true),
            _ => comparison,
        };
        let lawful = match effect {
            Effect::Harm => comparison.negated(),
            Effect::Needed(_) => comparison,
            Effect::Loose => return self.value(scope, side, false),
        };
        let limit = Limit::new(scope, total, lawful, other);
        match limit.rows_needed() {
            0 => self.value(scope, side, false),
            count => self.query(scope, &total.query, Effect::Needed(count)),
        }
        self.found.limits.push(limit);
    }

    /// `exact` says that the value has no room to move.
    fn value(&mut self, scope: &'p Scope, value: &'p Expr, exact: bool) {
        match value {
            Expr::Literal(_) => {}
            Expr::Column(variable, column) => {
                let view = scope.variable(*variable).relation;
                if self.columns.insert((view, *column, exact)) {
                    for (_, branch) in branches(self.plan, view) {
                        self.value(&branch.scope, &branch.head[column.index()], exact);
                    }
                }
            }
            Expr::Apply(operator, operands) => {
                for (position, operand) in operands.iter().enumerate() {
                    let keeps_room = match operator {
                        Operator::If => position > 0,
                        Operator::Add | Operator::Subtract | Operator::Negate => true,
                        Operator::Multiply | Operator::Divide => true,
                        Operator::Coalesce | Operator::Cast(_) => true,
                        _ => false,
                    };
                    self.value(scope, operand, exact || !keeps_room);
                }
            }
            Expr::Subquery(id) => {
                let Subquery {
                    query, reduction, ..
                } = &scope.subqueries[id.index()];
                if let Reduction::Aggregate(aggregate) = reduction {
                    // An item is one row, which one write changes.
                    if aggregate.function == AggregateFunction::Only {
                        return;
                    }
                    self.value(scope, &aggregate.value, exact);
                }
                if exact {
                    let first = query.variables().next();
                    let relation = first.map(|variable| scope.variable(variable).relation);
                    self.found.pinned = self.found.pinned.or(relation);
                }
                self.query(scope, query, Effect::Loose);
            }
        }
    }

    /// Whether a needed row either comes earlier in some order, or is pointed at and does not point back.
    fn is_chain(&self, scope: &Scope, query: &Query, needed: VariableId) -> bool {
        let (denial_scope, rule) = self.denial;
        let is_alike =
            |&&v: &&VariableId| scope.variable(v).relation == scope.variable(needed).relation;
        let mut subjects = rule.variables.iter().filter(is_alike);
        std::ptr::eq(scope, denial_scope)
            && subjects.all(|&subject| {
                let reads = |variable, e: &Expr| !columns_of(variable, [e]).is_empty();
                let links = query.all_conditions();
                let links: Vec<_> = links
                    .filter(|e| reads(subject, e) && reads(needed, e))
                    .collect();
                let pointers = || links.iter().copied().filter(|e| same_column(e).is_none());
                links
                    .iter()
                    .any(|link| same_column(link) == Some(Tie::Ordered))
                    || columns_of(subject, pointers()).is_disjoint(&columns_of(needed, pointers()))
            })
    }
}

#[derive(PartialEq)]
enum Tie {
    /// A row meets it with itself.
    Reflexive,
    /// It puts one of the rows strictly first.
    Ordered,
}

/// How a condition relates one column of two rows, if that is all it does.
fn same_column(condition: &Expr) -> Option<Tie> {
    let Expr::Apply(Operator::Compare(comparison), sides) = condition else {
        return None;
    };
    let column = |side: &Expr| match side {
        Expr::Column(_, column) => Some((*column, false)),
        Expr::Apply(Operator::Add | Operator::Subtract, operands) => match &**operands {
            [Expr::Column(_, column), Expr::Literal(Literal::Int(_))] => Some((*column, true)),
            _ => None,
        },
        _ => None,
    };
    let ((a, a_shifted), (b, b_shifted)) = (column(&sides[0])?, column(&sides[1])?);
    match comparison {
        _ if a != b => None,
        Comparison::NotEqual => None,
        Comparison::Less | Comparison::Greater => Some(Tie::Ordered),
        _ if a_shifted != b_shifted => Some(Tie::Ordered),
        _ => Some(Tie::Reflexive),
    }
}

/// The count or sum that an expression is, whatever it is widened to.
fn as_total<'s>(scope: &'s Scope, expr: &Expr) -> Option<&'s Subquery> {
    match expr {
        Expr::Apply(Operator::Cast(_), operands) => as_total(scope, &operands[0]),
        Expr::Subquery(id) => Some(&scope.subqueries[id.index()]).filter(|subquery| {
            is_count(subquery)
                || matches!(&subquery.reduction, Reduction::Aggregate(a) if a.function == AggregateFunction::Sum)
        }),
        _ => None,
    }
}

pub(super) fn is_count(subquery: &Subquery) -> bool {
    match &subquery.reduction {
        Reduction::Count | Reduction::CountDistinctRows(_) => true,
        Reduction::Aggregate(aggregate) => aggregate.function == AggregateFunction::Count,
        Reduction::Exists => false,
    }
}

/// The branches of a view, each with whether it is part of a recursion. A table has none.
fn branches(plan: &Plan, view: RelationId) -> impl Iterator<Item = (bool, &Branch)> {
    plan.strata.iter().flat_map(move |stratum| {
        let own = stratum.branches.iter().filter(move |b| b.view == view);
        own.map(|branch| (stratum.recursive, branch))
    })
}

/// The stored rows behind a variable, with the columns that a query's own conditions read of them.
fn stored(
    plan: &Plan,
    scope: &Scope,
    query: &Query,
    variable: VariableId,
    seen: &mut HashSet<RelationId>,
) -> Vec<Rows> {
    let relation = scope.variable(variable).relation;
    if plan.relation(relation).kind != RelationKind::View {
        let columns = columns_of(variable, query.all_conditions());
        return vec![Rows { relation, columns }];
    }
    let mut rows = Vec::new();
    if seen.insert(relation) {
        for (_, Branch { scope, rule, .. }) in branches(plan, relation) {
            for &variable in &rule.variables {
                rows.extend(stored(plan, scope, &rule.body, variable, seen));
            }
        }
    }
    rows
}

/// The columns of a variable that expressions read, outside their subqueries.
fn columns_of<'e>(
    variable: VariableId,
    exprs: impl IntoIterator<Item = &'e Expr>,
) -> BTreeSet<ColumnId> {
    let mut columns = BTreeSet::new();
    for expr in exprs {
        expr.walk(&mut |part| match part {
            Expr::Column(owner, column) if *owner == variable => drop(columns.insert(*column)),
            _ => {}
        });
    }
    columns
}
