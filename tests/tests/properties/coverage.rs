//! The random specs reach every part of the language and every fast path of a plan.

use std::collections::BTreeSet;

use tenet_runtime::plan::{Locking, Plan, Summary};
use tenet_tests::engine::Compiled;
use tenet_tests::model::{Expr, Spec, Type};
use tenet_tests::property::check;

const LANGUAGE: &str =
    "Not And Or Implies Iff IsNull In Like Between If Coalesce Add Subtract Multiply
    Divide Remainder Negate Abs Lower Upper Trim Length Count Sum Min Max Avg distinct item Inserted
    Deleted several-binders depth-3 depth-4";

const PLANS: &str = "filtered-index computed-key ordered-index interval-index kept-total kept-end
    several-probes excepted-subgroup view recursion keyed-lock whole-lock";

#[test]
fn random_specs_cover_the_language_and_the_planner() {
    let tally = check(400, crate::cases(0), |case, tally| {
        let plan = Compiled::new(&case.spec)?.plan;
        of_spec(&case.spec)
            .into_iter()
            .for_each(|feature| tally.note(feature));
        of_plan(&plan)
            .into_iter()
            .for_each(|feature| tally.note(feature));
        Ok(())
    });
    for feature in LANGUAGE.split_whitespace().chain(PLANS.split_whitespace()) {
        tally.require_some(feature);
    }
    for ty in Type::ALL {
        tally.require(&ty.to_string(), 3, "case");
    }
}

fn of_spec(spec: &Spec) -> BTreeSet<String> {
    let mut seen = BTreeSet::new();
    for formula in spec.constraints.iter().map(|rule| &rule.formula) {
        seen.insert(format!("depth-{}", depth(formula)));
        seen.extend(
            formula
                .binders()
                .map(|binder| format!("{:?}", binder.source)),
        );
        for part in formula.parts() {
            seen.extend(part.ty(&spec.relations).map(|ty| ty.to_string()));
            let several = part.bindings().is_some_and(|over| over.binders.len() > 1);
            seen.extend(several.then(|| "several-binders".to_owned()));
            match part {
                Expr::Apply(operator, _) => seen.extend([format!("{operator:?}")]),
                Expr::Item(_) => seen.extend(["item".to_owned()]),
                Expr::Aggregate(aggregate) => {
                    seen.insert(format!("{:?}", aggregate.function));
                    seen.extend(aggregate.distinct.then(|| "distinct".to_owned()));
                }
                _ => {}
            }
        }
    }
    seen
}

fn depth(expr: &Expr) -> usize {
    let inner = expr.children().into_iter().map(depth).max().unwrap_or(0);
    inner + usize::from(expr.bindings().is_some())
}

fn of_plan(plan: &Plan) -> BTreeSet<&'static str> {
    let mut seen = BTreeSet::new();
    let mut note = |feature, present: bool| seen.extend(present.then_some(feature));
    for index in &plan.indexes {
        let is_column = |part: &_| matches!(part, tenet_runtime::plan::Expr::Column(..));
        note("filtered-index", !index.filter.is_empty());
        note("computed-key", !index.key.iter().all(is_column));
        note("ordered-index", index.order.is_some());
        note("interval-index", index.reach.is_some());
    }
    for stratum in &plan.strata {
        note(
            if stratum.recursive {
                "recursion"
            } else {
                "view"
            },
            true,
        );
    }
    for rule in &plan.constraints {
        for subquery in &rule.scope.subqueries {
            note(
                "kept-total",
                matches!(subquery.summary, Some(Summary::Total(_))),
            );
            note("kept-end", matches!(subquery.summary, Some(Summary::End)));
        }
        for denial in &rule.denials {
            note("keyed-lock", denial.locking == Locking::Keyed);
            note("whole-lock", matches!(denial.locking, Locking::Whole(_)));
            for step in denial
                .rule
                .checks
                .iter()
                .flat_map(|check| &check.query.steps)
            {
                note("several-probes", step.probes.len() > 1);
                note(
                    "excepted-subgroup",
                    step.probes.iter().any(|p| p.except.is_some()),
                );
            }
        }
    }
    seen
}
