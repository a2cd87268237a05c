//! A write that the polarity table calls safe breaks nothing, and costs no query.

use tenet_runtime::plan::{ColumnId, Constraint};
use tenet_tests::engine::Compiled;
use tenet_tests::ensure;
use tenet_tests::model::{Case, Change, State};
use tenet_tests::naive;
use tenet_tests::property::{Outcome, Tally, check};

#[test]
fn safe_writes_break_nothing() {
    let tally = check(120, crate::cases(20), break_nothing);
    tally.require("safe", 8, "write that a written rule reads");
    tally.require("breaking", 10, "write that a written rule reads");
}

#[test]
fn safe_writes_run_no_query() {
    let tally = check(60, crate::cases(20), run_no_query);
    tally.require("safe", 5, "transaction");
    tally.require("queried", 30, "transaction");
}

/// Whether the table calls each of some changes safe for a rule, in the state that it meets.
pub fn all_safe(
    compiled: &Compiled<'_>,
    rule: &Constraint,
    state: &State,
    changes: &[Change],
) -> bool {
    let mut state = state.clone();
    changes.iter().all(|change| {
        let id = change.relation();
        let after = naive::apply(compiled.spec, &state, std::slice::from_ref(change));
        let before = std::mem::replace(&mut state, after);
        let (old, new) = (&before[id], &state[id]);
        let mut cells = rule
            .polarity
            .iter()
            .filter(|p| p.relation == compiled.id(id));
        cells.all(|cell| match new.len().cmp(&old.len()) {
            std::cmp::Ordering::Greater => !cell.insert,
            std::cmp::Ordering::Less => !cell.delete,
            std::cmp::Ordering::Equal => {
                let kept = |c: &ColumnId| {
                    old.iter()
                        .zip(new)
                        .all(|(a, b)| a[c.index()] == b[c.index()])
                };
                cell.columns.iter().all(kept)
            }
        })
    })
}

fn break_nothing(case: &Case, tally: &mut Tally) -> Outcome {
    let spec = &case.spec;
    let compiled = Compiled::new(spec)?;
    let mut state = case.state.clone();
    let mut already = naive::violated(spec, &state, &state);
    for (number, transaction) in case.transactions.iter().enumerate() {
        let alone = transaction
            .chunks(1)
            .take(3)
            .filter(|_| transaction.len() > 1);
        for changes in alone.chain([&transaction[..]]) {
            let after = naive::apply(spec, &state, changes);
            let violated = naive::violated(spec, &state, &after);
            let rules = compiled.plan.constraints.iter();
            for rule in rules.filter(|rule| !already.contains(&*rule.name)) {
                let safe = all_safe(&compiled, rule, &state, changes);
                let breaking = violated.contains(&*rule.name);
                ensure!(
                    !(safe && breaking),
                    "in t{number}, {changes:?} breaks {}",
                    rule.name
                );

                let written = |id| changes.iter().any(|c| compiled.id(c.relation()) == id);
                let read = rule.polarity.iter().any(|cell| written(cell.relation));
                if read && after != state && spec.constraint(&rule.name).is_some() {
                    tally.note("write that a written rule reads");
                    tally.note_if(safe, "safe");
                    tally.note_if(breaking, "breaking");
                }
            }
            if changes.len() == transaction.len() && violated.is_empty() {
                (state, already) = (after, violated);
            }
        }
    }
    Ok(())
}

fn run_no_query(case: &Case, tally: &mut Tally) -> Outcome {
    let spec = &case.spec;
    let compiled = Compiled::new(spec)?;
    let mut state = case.state.clone();
    if !naive::violated(spec, &state, &state).is_empty() {
        return Ok(());
    }
    let mut engine = compiled.engine(&state)?;
    for (number, changes) in case.transactions.iter().enumerate() {
        let mut rules = compiled.plan.constraints.iter();
        let safe = rules.all(|rule| all_safe(&compiled, rule, &state, changes))
            && !changes
                .iter()
                .any(|change| spec.feeds_a_view(change.relation()));
        let before = engine.statistics().queries;
        let accepted = compiled.commit(&mut engine, changes).is_ok();
        let queries = engine.statistics().queries - before;
        ensure!(
            !safe || queries == 0,
            "t{number} is safe, but runs {queries} queries"
        );

        let after = naive::apply(spec, &state, changes);
        tally.note("transaction");
        tally.note_if(safe && after != state, "safe");
        tally.note_if(queries > 0, "queried");
        if accepted {
            state = after;
        }
    }
    Ok(())
}
