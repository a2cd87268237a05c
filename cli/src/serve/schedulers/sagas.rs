//! Sagas, under each of the schemes for regular specifications.

use std::collections::BTreeMap;

use axum::http::{Method, StatusCode};
use serde_json::{Value, json};
use tenet_coordinator::{Coordinator, Error, Outcome, Sagas};
use tenet_schedule::Scheme;

use super::{Context, Kind, Scheduler, Started};
use crate::failure::Failure;
use crate::json::saga::{glance, read_saga};
use crate::report;
use crate::serve::call::Call;
use crate::serve::reply::Reply;
use crate::serve::route::{self, Route, schema};
use crate::sites;

const STUCK: &str = "stuck_sagas";
const SKIP: &str = "skip_undo";

struct Service {
    sagas: Sagas,
}

pub const fn kind(scheme: Scheme) -> Kind {
    Kind {
        routes,
        records: true,
        ..Kind::new(scheme.name(), start)
    }
}

fn start(context: &Context) -> Started {
    let (coordinator, name) = (&context.coordinator, context.name);
    sites::require_rules(coordinator, &format!("`{name}`"))?;
    let scheme = Scheme::ALL.iter().find(|scheme| scheme.name() == name);
    let scheme = scheme.filter(|_| !coordinator.plan().transactions.is_empty());
    let scheme = scheme.ok_or_else(|| {
        Failure::new(format_args!(
            "`{name}` runs sagas, and the spec declares no `transaction`"
        ))
    })?;
    let sagas = Sagas::start(coordinator, *scheme, context.recorder()?).map_err(Failure::new)?;
    Ok(sagas.map(|sagas| Box::new(Service { sagas }) as _))
}

impl Scheduler for Service {
    fn submit(&self, call: &Call<'_>) -> Result<Reply, Reply> {
        if let (true, id) = glance(call.body) {
            let saga = read_saga(call.body, call.plan).map_err(|fault| Reply::faulty(id, fault))?;
            return Ok(Reply::verdict(id, self.sagas.run(&saga)));
        }
        let (id, request) = call.transaction()?;
        Ok(Reply::verdict(id, self.sagas.submit(&request)))
    }

    fn outcome(&self, _: &Coordinator, id: &str) -> Result<Outcome, Error> {
        self.sagas.outcome(id)
    }

    fn call(&self, call: &Call<'_>) -> Result<Reply, Reply> {
        if call.route == STUCK {
            let stuck = self.sagas.stuck();
            let stuck = report::json::stuck_sagas(call.plan, &stuck);
            return Ok(Reply::json(&BTreeMap::from([("stuck", stuck)])));
        }
        match self.sagas.skip_undo(call.parameter)? {
            true => Ok(Reply::json(&json!({"skipped": call.parameter}))),
            false => Err(Reply::error(
                StatusCode::NOT_FOUND,
                "no saga of this name is stuck; /v1/sagas lists them",
            )),
        }
    }

    fn is_leading(&self) -> bool {
        self.sagas.is_leading()
    }

    fn stop(&self) {
        self.sagas.stop();
    }
}

fn routes() -> Vec<Route> {
    let (text, list) = (json!({"type": "string"}), json!({"type": "array"}));
    let object = |required: &[&str], properties: Value| json!({"type": "object", "required": required, "properties": properties});
    let rows = json!({"type": "integer", "minimum": 0});
    let undo = json!({"sql": text, "params": list, "rows": rows});
    let step = json!({
        "site": text, "step": text, "sql": text, "params": list, "rows": rows,
        "undo": {"oneOf": [text, object(&["sql"], undo), {"type": "null"}]},
    });
    let steps = json!({"type": "array", "minItems": 1, "items": object(&["step", "sql"], step)});
    let saga = json!({"id": schema("Id"), "type": text, "steps": steps});
    let saga = object(&["type", "steps"], saga);
    let stuck = json!({
        "saga": text, "id": {"type": ["string", "null"]}, "type": text, "site": text, "undo": text,
        "params": list, "cause": text,
    });
    let stuck = json!({"stuck": {"type": "array", "items": object(&["saga", "cause"], stuck)}});
    vec![
        Route::new(
            route::SUBMIT,
            Method::POST,
            "/v1/transactions",
            "Run a saga, or one transaction",
        )
        .taking(json!({"anyOf": [saga, schema("Transaction")]}))
        .committing(),
        Route::new(
            STUCK,
            Method::GET,
            "/v1/sagas",
            "List the sagas whose undo keeps failing",
        )
        .answering(200, "They are these", object(&["stuck"], stuck)),
        Route::new(
            SKIP,
            Method::POST,
            "/v1/sagas/{saga}/skip",
            "Give up an undo, to make it by hand",
        )
        .answering(
            200,
            "It is given up",
            object(&["skipped"], json!({"skipped": text})),
        )
        .answering(404, "No such saga is stuck", schema("Verdict")),
    ]
}
