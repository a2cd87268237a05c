//! Plans the branches of views.

use indexmap::IndexMap;
use tenet_runtime::plan::{
    self, Expr, Literal, Operator, Query, Relation, RelationId, Type, Variable, VariableId, Version,
};

use super::access::Use;
use super::cost::Ending;
use super::denials::Body;
use super::exprs::{FALSE, equal, is_null};
use super::indexes::Indexes;
use super::occurrences::occurrences;
use super::order::{Conjunction, Order, Rank};
use super::planner::Planner;
use super::reach::Reads;
use super::scope::Scope;
use crate::diagnostic::Diagnostic;
use crate::spec;

/// How many ways to find a row's derivation a branch keeps. Each may need an index.
const MAX_SUPPORTS: usize = 3;

/// What the branches of each view read.
pub(super) type Views = IndexMap<RelationId, Vec<Reads>>;

pub(super) fn plan(
    strata: Vec<spec::Stratum>,
    relations: &[Relation],
    indexes: &mut Indexes,
    warnings: &mut Vec<Diagnostic>,
) -> (Vec<plan::Stratum>, Views) {
    let mut views = Views::new();
    let strata = strata.into_iter().map(|stratum| {
        let branches = stratum.branches.into_iter().map(|branch| {
            let span = branch.span.clone();
            let (planned, reads) = plan_branch(branch, relations, indexes);
            warnings.extend(super::warnings::of_branch(&planned, span, relations));
            views.entry(planned.view).or_default().push(reads);
            planned
        });
        plan::Stratum {
            recursive: stratum.recursive,
            branches: branches.collect(),
        }
    });
    (strata.collect(), views)
}

fn plan_branch(
    branch: spec::Branch,
    relations: &[Relation],
    indexes: &mut Indexes,
) -> (plan::Branch, Reads) {
    let scope = Scope::new(branch.scope, relations);
    let head: Vec<Expr> = branch.head.iter().map(|value| scope.value(value)).collect();
    let body = Body {
        variables: branch.variables,
        conditions: scope
            .conjuncts(&branch.conditions)
            .unwrap_or_else(|| vec![FALSE]),
    };
    let occurrences = occurrences(&scope, &body, &head);
    let reads = Reads::new(&scope, &body, &head, &occurrences);

    let mut planner = Planner::new(scope, indexes);
    let mut rule = planner.rule(&body, &occurrences, Ending::ReadsAll);
    let goal = planner.declare(Variable {
        name: "goal".into(),
        relation: branch.view,
        version: Version::Current,
    });
    let supports = supports(&mut planner, &body, &head, goal);
    let head = planner.lower_all(&head);

    // A change may also take rows from the view, and each of those is looked for again.
    let cheapest_support = supports
        .iter()
        .map(|query| planner.query_cost(query, Ending::StopsAtFirst))
        .min();
    let further = cheapest_support
        .into_iter()
        .fold(planner.cost_of(&head), Ord::max);
    rule.checks = rule
        .checks
        .iter()
        .map(|check| plan::Check {
            cost: check.cost.max(further),
            ..check.clone()
        })
        .collect();
    (
        plan::Branch {
            view: branch.view,
            scope: planner.finish(),
            head,
            rule,
            goal,
            supports: supports.into(),
        },
        reads,
    )
}

/// Queries for the bindings whose head is the row `goal`.
fn supports(planner: &mut Planner<'_>, body: &Body, head: &[Expr], goal: VariableId) -> Vec<Query> {
    let mut conditions = body.conditions.clone();
    for (position, (value, column)) in head
        .iter()
        .zip(&planner.scope.relation_of(goal).columns)
        .enumerate()
    {
        let sides = [value.clone(), Expr::Column(goal, position.into())];
        if column.nullable && planner.scope.may_be_null(value) {
            // Here null matches null, which two plain equalities can say in a way that an index serves.
            let filled = sides
                .clone()
                .map(|side| Expr::apply(Operator::Coalesce, [side, any_value(column.ty)]));
            conditions.extend([sides.map(is_null), filled].map(|[a, b]| equal(a, b)));
        } else {
            let [value, wanted] = sides;
            conditions.push(equal(value, wanted));
        }
    }
    let conjunction = Conjunction::new(&planner.scope, &body.variables, &conditions);
    let mut orders: Vec<_> = body
        .variables
        .iter()
        .map(|&first| conjunction.order(Some(first)))
        .collect();
    let ranks = |order: &Order| order.stages.iter().map(|stage| stage.rank).min();
    orders.sort_by_key(|order| std::cmp::Reverse(ranks(order)));
    let best = orders.first().and_then(ranks);
    orders.retain(|order| ranks(order) == best);
    orders.truncate(if best == Some(Rank::Group) {
        MAX_SUPPORTS
    } else {
        1
    });
    orders
        .iter()
        .map(|order| {
            planner.query(order, |position| {
                if position + 1 == order.stages.len() {
                    Use::Count
                } else {
                    Use::Read
                }
            })
        })
        .collect()
}

fn any_value(ty: Type) -> Expr {
    Expr::Literal(match ty {
        Type::Int => Literal::Int(0),
        Type::Decimal => Literal::Decimal(0, 0),
        Type::Float => return Expr::apply(Operator::Cast(Type::Float), [any_value(Type::Int)]),
        Type::Text => Literal::Text("".into()),
        Type::Bool => Literal::Bool(false),
        Type::Date => Literal::Date(0),
        Type::Timestamp => Literal::Timestamp(0),
        Type::Uuid => Literal::Uuid(0),
    })
}
