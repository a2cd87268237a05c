use tenet_runtime::plan::{Query, Step};

use super::*;
use crate::resolve::resolve;
use crate::syntax::parse;

const SCHEMA: &str = "
    relation r (a: int, b: int?, t: text, d: date, s: timestamp, p: bool, `in`: int, `a b`: int);
    item limit: int;";

/// A constraint's relations, scope and formula, with each query left as written.
fn resolved(formula: &str) -> (Vec<Relation>, Scope, Expr) {
    let source = format!("{SCHEMA} constraint c: {formula};");
    let mut spec = resolve(&parse(&source).unwrap(), &source).unwrap();
    let constraint = spec.constraints.remove(0);
    let subqueries = constraint.scope.blocks.into_iter().map(|block| {
        let step = |variable| Step {
            variable,
            probes: Default::default(),
            implied: Default::default(),
            conditions: Default::default(),
        };
        let query = Query {
            conditions: block.conditions.into(),
            steps: block.variables.into_iter().map(step).collect(),
        };
        Subquery {
            query,
            reduction: block.reduction,
            summary: None,
        }
    });
    let scope = Scope {
        variables: constraint.scope.variables.into(),
        subqueries: subqueries.collect(),
    };
    (spec.relations, scope, constraint.formula)
}

fn reprinted(formula: &str) -> String {
    let (relations, scope, e) = resolved(formula);
    expression(&relations, &scope, &e)
}

#[test]
fn formulas_with_no_spare_parentheses_come_back_unchanged() {
    for body in [
        "x.a - (x.b - 1) - 2 = (x.a + 1) * -x.b % 3",
        "x.a / 2 > 1.50 and -(-x.a) < abs(x.b) + limit",
        "(x.p or x.a = 1) and not (x.p and x.b is not null)",
        "(x.p iff x.a = 1) iff x.a > 2 or x.p",
        "x.a not in (1, 2) or x.t not like 'it''s%' or x.a not between 1 and x.b + 1",
        "(if x.p then 1 else 2) = coalesce(x.b, if x.p then 3 else 4, length(trim(x.t)))",
        "x.d > date '2024-01-31' or x.s < timestamp '2024-01-31 09:30:00.5'",
        "x.`in` = x.`a b`",
        "(exists y in r: y.a = x.a) or not exists z in r: z.a = x.b",
        "(x.p and exists y in r: y.a = x.a) or x.p",
        "forall y in r, z in r where y.a = z.a and (exists w in r: w.p): y.p",
        "count(y for y in r where y.p or x.p) < sum(distinct z.a for z in r)",
    ] {
        let formula = format!("forall x in r: {body}");
        assert_eq!(reprinted(&formula), formula);
    }
}

#[test]
fn control_characters_are_escaped() {
    let printed = reprinted("exists x in r: x.t = '\u{1b}[2J\u{202e}'");
    assert_eq!(printed, r"exists x in r: x.t = '\u{1b}[2J\u{202e}'");
}

#[test]
fn subqueries_that_are_shared_at_every_level_stay_short() {
    let (relations, scope, _) = resolved("exists x in r: x.p");
    let mut subqueries = scope.subqueries.to_vec();
    let reference = |position: usize| Expr::Subquery(position.into());
    for level in 0..40 {
        let mut next = subqueries[0].clone();
        next.query.conditions = vec![reference(level), reference(level)].into();
        subqueries.push(next);
    }
    let scope = Scope {
        subqueries: subqueries.into(),
        ..scope
    };
    assert!(expression(&relations, &scope, &reference(40)).len() < 10_000);
}
