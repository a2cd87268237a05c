//! A method and a path, with what the OpenAPI description says of them.

use axum::http::Method;
use serde_json::{Value, json};

pub const SUBMIT: &str = "submit";
pub const OUTCOME: &str = "outcome";
pub const HEALTH: &str = "health";
pub const METRICS: &str = "metrics";
pub const OPENAPI: &str = "openapi";

/// One operation of the service. The router and the description are both made from these.
pub struct Route {
    /// What the handler, the logs and the metrics call it.
    pub name: &'static str,
    pub method: Method,
    /// With a `{name}` for each part that varies.
    pub path: &'static str,
    pub summary: &'static str,
    /// The JSON Schema of its body. It may refer to the [`schema`]s.
    pub body: Option<Value>,
    /// Its OpenAPI responses, by status, besides the refusals that any request can get.
    pub responses: Value,
}

impl Route {
    /// A route that takes no body and answers with a verdict.
    pub fn new(
        name: &'static str,
        method: Method,
        path: &'static str,
        summary: &'static str,
    ) -> Route {
        Route {
            name,
            method,
            path,
            summary,
            body: None,
            responses: json!({}),
        }
    }

    pub fn taking(mut self, schema: Value) -> Route {
        self.body = Some(schema);
        self
    }

    /// Describes one of its answers, which is JSON of this schema.
    pub fn answering(mut self, status: u16, description: &str, schema: Value) -> Route {
        self.responses[status.to_string()] = json!({"description": description, "content": {"application/json": {"schema": schema}}});
        self
    }

    /// Describes the answers to a commit.
    pub fn committing(self) -> Route {
        [
            (200, "`accepted`: it is committed"),
            (202, "`pending`: its outcome is not known yet"),
            (409, "`rejected`: it would break a rule"),
        ]
        .into_iter()
        .fold(self, |route, (status, description)| {
            route.answering(status, description, schema("Verdict"))
        })
    }
}

/// A reference to `Transaction`, `Id`, `Change`, `Step`, `Cells`, `Result` or `Verdict`.
pub fn schema(name: &str) -> Value {
    json!({"$ref": format!("#/components/schemas/{name}")})
}

/// The routes of every scheduler, with those of one.
pub fn with_common(own: Vec<Route>) -> Vec<Route> {
    let get = |name, path, summary| Route::new(name, Method::GET, path, summary);
    let health = json!({"type": "object", "required": ["status"], "properties": {
        "status": {"enum": ["ok", "standby", "stopping"]}, "scheduler": {"type": "string"}}});
    let mut routes = vec![
        Route::new(
            SUBMIT,
            Method::POST,
            "/v1/transactions",
            "Run one transaction",
        )
        .taking(schema("Transaction"))
        .committing(),
        get(OUTCOME, "/v1/transactions/{id}", "Say what became of an id")
            .answering(200, "It was accepted", schema("Verdict"))
            .answering(202, "It is running, or in doubt", schema("Verdict"))
            .answering(404, "Nothing is applied under it", schema("Verdict")),
        get(
            HEALTH,
            "/health",
            "Say whether this process takes transactions",
        )
        .answering(200, "It does", health.clone())
        .answering(503, "It is a standby, or stopping", health),
        Route {
            responses: json!({"200": {"description": "Prometheus's text format", "content": {"text/plain": {}}}}),
            ..get(METRICS, "/metrics", "Give the metrics of this process")
        },
        get(OPENAPI, "/openapi.json", "Describe the service").answering(
            200,
            "This document",
            json!({"type": "object"}),
        ),
    ];
    routes.retain(|common| {
        !own.iter()
            .any(|route| route.method == common.method && route.path == common.path)
    });
    routes.extend(own);
    routes
}
