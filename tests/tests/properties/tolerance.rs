//! An engine that tolerates old violations rejects new ones, and only those.
//!
//! What counts as new is open to choice, so this bounds it from both sides.

use std::collections::BTreeSet;

use tenet_runtime::plan;
use tenet_tests::engine::{Compiled, broken};
use tenet_tests::ensure;
use tenet_tests::model::{Binder, Case, Constraint, Datum, Expr, Row, Spec};
use tenet_tests::naive::{self, Depth, Offence, World};
use tenet_tests::property::{Outcome, Tally, check};

use crate::polarity::all_safe;

#[test]
fn only_new_violations_are_rejected() {
    let tally = check(200, crate::unlawful_cases(12), rejects_what_is_new);
    tally.require("must be rejected", 10, "broken rule");
    tally.require("must be tolerated", 30, "broken rule");
}

fn rejects_what_is_new(case: &Case, tally: &mut Tally) -> Outcome {
    let spec = &case.spec;
    let compiled = Compiled::new(spec)?;
    let mut state = case.state.clone();
    let loaded = compiled
        .loader(&state)
        .and_then(|loader| loader.finish_tolerating());
    let (mut engine, old) = loaded.map_err(|error| error.to_string())?;
    let old = BTreeSet::from_iter(old.iter().map(|v| v.constraint.to_string()));
    ensure!(
        old == naive::violated(spec, &state, &state),
        "loading reports {old:?}"
    );

    for (number, changes) in case.transactions.iter().enumerate() {
        let after = naive::apply(spec, &state, changes);
        let before = World::exact(spec, &state, &state);
        let now = World::exact(spec, &state, &after);
        let violated = now.verdict().violated;
        let rejected = broken(&compiled.commit(&mut engine, changes))?;
        ensure!(
            rejected.is_subset(&violated),
            "t{number} is wrongly rejected by {rejected:?}"
        );

        let rules = compiled.plan.constraints.iter();
        for rule in rules.filter(|rule| violated.contains(&*rule.name)) {
            let name = &*rule.name;
            let novelty = match spec.constraint(name) {
                Some(written) => of_rule(spec, written, rule, &before, &now),
                None => of_key(spec, name, &before, &now),
            };
            let excused = !novelty.arguable || all_safe(&compiled, rule, &state, changes);
            match rejected.contains(name) {
                true => ensure!(
                    !excused,
                    "t{number} is rejected for an old breach of {name}"
                ),
                false => ensure!(!novelty.certain, "t{number} gets a new breach past {name}"),
            }
            tally.note("broken rule");
            tally.note_if(novelty.certain, "must be rejected");
            tally.note_if(excused, "must be tolerated");
        }
        let kept = if rejected.is_empty() { &now } else { &before };
        compiled.same_rows(&engine, kept)?;
        if rejected.is_empty() {
            state = after;
        }
    }
    Ok(())
}

/// Whether a broken rule has a new violation.
struct Novelty {
    /// By every reading.
    certain: bool,
    /// By some reading.
    arguable: bool,
}

fn of_key(spec: &Spec, name: &str, before: &World<'_>, now: &World<'_>) -> Novelty {
    let mut stored = spec.stored();
    let Some((id, _)) = stored.find(|(_, relation)| name == format!("{}.key", relation.name))
    else {
        // An item lost its row, which can only be new.
        return Novelty {
            certain: true,
            arguable: true,
        };
    };
    let (old, new) = (before.repeated_keys(id), now.repeated_keys(id));
    let grew =
        |(value, rows): (_, &Vec<_>)| old.get(value).is_none_or(|was| was.len() < rows.len());
    Novelty {
        certain: new.keys().any(|value| !old.contains_key(value)),
        arguable: new.iter().any(grew),
    }
}

fn of_rule(
    spec: &Spec,
    rule: &Constraint,
    planned: &plan::Constraint,
    before: &World<'_>,
    now: &World<'_>,
) -> Novelty {
    let reads = rule.formula.parts().filter_map(|part| match part {
        Expr::Column(binder, column) => Some((*binder, *column)),
        _ => None,
    });
    let reads: Vec<(Binder, usize)> = reads.collect();
    // A column that only dead code reads does not count, nor one that only the other side of an `and` does.
    let read_of_variable = |binder: Binder, column: usize| {
        planned.denials.iter().all(|denial| {
            let mut checks = denial.rule.checks.iter();
            checks.any(|check| {
                planned.scope.variable(check.row).name == binder.name()
                    && check.columns.contains(&column.into())
            })
        })
    };
    let identifies = |binder: Binder, column| {
        let of_relation = |other: &Binder| other.relation == binder.relation;
        let key = &spec.relations[binder.relation].key;
        let counts_whole_rows = |part: &Expr| match part {
            Expr::Aggregate(a) => a.distinct && matches!(&a.value, Expr::Row(b) if of_relation(b)),
            _ => false,
        };
        key.iter().flatten().any(|&part| part == column)
            || reads
                .iter()
                .any(|(other, c)| of_relation(other) && *c == column)
            || rule.formula.parts().any(counts_whole_rows)
    };
    let compared = |depth, keep: Keep<'_>| {
        [before, now].map(|world| projected(world.offences(&rule.formula, depth), keep))
    };
    let [old, new] = compared(Depth::Leading, &read_of_variable);
    let certain = !new.is_subset(&old);

    // One more copy of an offending row may count as new.
    let multiplied = |(binder, row): &(Binder, Row)| {
        let [was, is] = [before, now].map(|world| {
            let rows = world.rows(binder.relation, binder.source).iter();
            rows.filter(|other| masked(*binder, other, &identifies) == *row)
                .count()
        });
        was < is
    };
    let [old, new] = compared(Depth::Nested, &identifies);
    let mut blamed = new.iter().flat_map(|offence| &offence.rows);
    let arguable = !new.is_subset(&old) || blamed.any(multiplied);
    Novelty { certain, arguable }
}

/// Says which columns of a variable matter.
type Keep<'a> = &'a dyn Fn(Binder, usize) -> bool;

fn masked(binder: Binder, row: &Row, keep: Keep<'_>) -> Row {
    let cell = |(column, datum): (usize, &Datum)| match keep(binder, column) {
        true => datum.clone(),
        false => Datum::Null,
    };
    row.iter().enumerate().map(cell).collect()
}

fn projected(mut offences: Vec<Offence>, keep: Keep<'_>) -> BTreeSet<Offence> {
    for (binder, row) in offences.iter_mut().flat_map(|offence| &mut offence.rows) {
        *row = masked(*binder, row, keep);
    }
    offences.into_iter().collect()
}
