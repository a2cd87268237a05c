//! A plan is the same every time, survives JSON, and cannot be damaged into a panic.

use std::sync::Arc;

use serde_json::{Value, json};
use tenet_runtime::Plan;
use tenet_tests::engine::Compiled;
use tenet_tests::ensure;
use tenet_tests::model::Case;
use tenet_tests::property::{Outcome, Tally, check};

#[test]
fn plans_are_deterministic_and_round_trip() {
    check(60, crate::cases(0), |case, _| {
        let plan = Compiled::new(&case.spec)?.plan;
        let json = plan.to_json();
        let again = Compiled::new(&case.spec)?.plan.to_json();
        ensure!(json == again, "a second compilation gives other bytes");
        let read = Plan::from_json(&json).map_err(|error| error.to_string())?;
        ensure!(read == *plan, "the plan changes on its way through JSON");
        Ok(())
    });
}

#[test]
fn damaged_plans_are_refused_or_run_without_a_panic() {
    let tally = check(30, crate::cases(6), survives_damage);
    tally.require("refused", 50, "damaged");
}

fn survives_damage(case: &Case, tally: &mut Tally) -> Outcome {
    let compiled = Compiled::new(&case.spec)?;
    let text = compiled.plan.to_json();
    let mut rng = fastrand::Rng::with_seed(text.len() as u64);

    let whole = text.trim_end();
    let cut: String = whole
        .chars()
        .take(rng.usize(..whole.chars().count()))
        .collect();
    ensure!(
        Plan::from_json(&cut).is_err(),
        "a truncated plan is accepted"
    );
    let json: Value = serde_json::from_str(&text).map_err(|error| error.to_string())?;
    let mut future = json.clone();
    future["version"] = json!(tenet_runtime::plan::FORMAT_VERSION + 1);
    ensure!(
        Plan::from_json(&future.to_string()).is_err(),
        "a later version is accepted"
    );

    let mut places = Vec::new();
    list_places(&json, String::new(), &mut places);
    for _ in 0..12 {
        let mut damaged = json.clone();
        let (place, other) = (
            &places[rng.usize(..places.len())],
            &places[rng.usize(..places.len())],
        );
        if let (Some(part), Some(other)) = (damaged.pointer_mut(place), json.pointer(other)) {
            damage(part, other, &mut rng);
        }
        tally.note("damaged");
        match Plan::from_json(&damaged.to_string()) {
            Ok(plan) => exercise(case, &compiled, plan),
            Err(_) => tally.note("refused"),
        }
    }
    Ok(())
}

/// Lists the JSON pointers of everything inside a value.
fn list_places(value: &Value, path: String, places: &mut Vec<String>) {
    for (position, item) in value.as_array().into_iter().flatten().enumerate() {
        list_places(item, format!("{path}/{position}"), places);
    }
    for (name, field) in value.as_object().into_iter().flatten() {
        list_places(field, format!("{path}/{name}"), places);
    }
    places.push(path);
}

/// Mostly keeps the shape of the JSON, so that the damage gets past the parser.
fn damage(part: &mut Value, other: &Value, rng: &mut fastrand::Rng) {
    match part {
        Value::Number(_) => *part = json!([0, 1, 2, 3, 9, u32::MAX][rng.usize(..6)]),
        Value::Bool(truth) => *truth = !*truth,
        Value::String(word) => {
            let words = [
                "int", "text", "decimal", "view", "item", "deleted", "not", "add", "count",
            ];
            *word = words[rng.usize(..words.len())].to_owned();
        }
        Value::Array(items) if !items.is_empty() => match (rng.u8(..3), rng.usize(..items.len())) {
            (0, position) => drop(items.remove(position)),
            (1, position) => items.push(items[position].clone()),
            _ => items.reverse(),
        },
        _ if rng.bool() => *part = Value::Null,
        _ => *part = other.clone(),
    }
}

/// Some damage leaves a plan for other rules. Its verdicts may be any, so long as it gives them.
fn exercise(case: &Case, original: &Compiled<'_>, plan: Plan) {
    let named = |name: &str| plan.relation_named(name).is_some();
    if !case
        .spec
        .relations
        .iter()
        .all(|relation| named(&relation.name))
    {
        return;
    }
    let damaged = Compiled {
        spec: original.spec,
        plan: Arc::new(plan),
    };
    let loaded = damaged
        .loader(&case.state)
        .and_then(|loader| loader.finish_tolerating());
    if let Ok((mut engine, _)) = loaded {
        for changes in &case.transactions {
            let mut transaction = engine.begin();
            if damaged.write(&mut transaction, changes).is_ok() {
                drop((transaction.locks(), transaction.commit()));
            }
        }
    }
}
