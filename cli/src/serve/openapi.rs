//! The service's description, made from its routes.

use serde_json::{Value, json};
use tenet_coordinator::MAX_ID_BYTES;

use super::route::{self, Route, schema};

pub fn describe(routes: &[Route]) -> Value {
    let mut paths = json!({});
    for route in routes {
        paths[route.path][route.method.as_str().to_lowercase()] = operation(route);
    }
    json!({
        "openapi": "3.1.0",
        "info": {
            "title": "Tenet",
            "version": env!("CARGO_PKG_VERSION"),
            "description": "Commits transactions at several databases, if they keep the rules.",
        },
        "security": [{"token": []}],
        "paths": paths,
        "components": {
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
            "schemas": schemas(),
        },
    })
}

fn operation(route: &Route) -> Value {
    let mut operation =
        json!({"operationId": route.name, "summary": route.summary, "responses": route.responses});
    let names = route
        .path
        .split('/')
        .filter_map(|part| part.strip_prefix('{')?.strip_suffix('}'));
    operation["parameters"] = names
        .map(|name| json!({"name": name, "in": "path", "required": true, "schema": {"type": "string"}}))
        .collect();

    let mut refusals = Vec::new();
    match route.name {
        route::HEALTH => operation["security"] = json!([]),
        route::METRICS | route::OPENAPI => refusals.push(UNAUTHORIZED),
        _ => refusals.extend([FAULTY, UNAUTHORIZED, RETRY]),
    }
    if let Some(body) = &route.body {
        operation["requestBody"] =
            json!({"required": true, "content": {"application/json": {"schema": body}}});
        refusals.extend([TOO_SLOW, TOO_LARGE]);
    }
    for (status, description) in refusals {
        let response = &mut operation["responses"][status];
        if response.is_null() {
            *response = json!({"description": description, "content": {"application/json": {"schema": schema("Verdict")}}});
        }
    }
    operation
}

const FAULTY: (&str, &str) = (
    "400",
    "`error`: the request is faulty, and nothing was applied",
);
const UNAUTHORIZED: (&str, &str) = ("401", "The token is missing or wrong");
const TOO_SLOW: (&str, &str) = ("408", "The body did not arrive in time");
const TOO_LARGE: (&str, &str) = ("413", "The body is too large");
const RETRY: (&str, &str) = (
    "503",
    "`retry`: this request applied nothing, and may be sent again",
);

fn schemas() -> Value {
    let text = || json!({"type": "string"});
    let list = |items: Value| json!({"type": "array", "items": items});
    let change = |verb: &str, parts: &[&str]| {
        let mut properties =
            json!({verb: {"type": "string", "description": "A relation or an item"}});
        parts
            .iter()
            .for_each(|part| properties[*part] = schema("Cells"));
        let required = [&[verb], parts].concat();
        json!({"type": "object", "required": required, "properties": properties, "additionalProperties": false})
    };
    let violation = json!({"type": "object", "required": ["constraint", "witnesses"], "properties": {
        "constraint": text(),
        "message": {"type": ["string", "null"]},
        "witnesses": list(json!({"type": "object", "additionalProperties": schema("Cells")})),
        "values": list(schema("Cells")),
    }});
    json!({
        "Id": {
            "type": ["string", "number"],
            "description": format!("At most {MAX_ID_BYTES} bytes. Once it is accepted, sending it again applies nothing."),
        },
        "Cells": {
            "type": "object",
            "description": "Columns with their values. A decimal is a string or a number.",
            "additionalProperties": {"type": ["string", "number", "boolean", "null"]},
        },
        "Change": {"oneOf": [
            change("insert", &["row"]),
            change("update", &["where", "set"]),
            change("delete", &["where"]),
        ]},
        "Step": {"type": "object", "required": ["sql"], "additionalProperties": false, "properties": {
            "site": {"type": "string", "description": "Needed if the spec has several"},
            "sql": {"type": "string", "description": "One statement that reads or writes rows, with $1, $2, … for its parameters"},
            "params": list(json!({})),
        }},
        "Transaction": {
            "type": "object",
            "oneOf": [{"required": ["changes"]}, {"required": ["steps"]}],
            "additionalProperties": false,
            "properties": {
                "id": schema("Id"),
                "changes": list(schema("Change")),
                "steps": list(schema("Step")),
                "expect": {"enum": ["accepted", "rejected", "error"], "description": "Only `tenet run` heeds it"},
            },
        },
        "Result": {"type": "object", "required": ["count", "columns", "rows"], "properties": {
            "count": {"type": "integer", "description": "The rows returned or, if the step returns none, matched"},
            "columns": list(text()),
            "rows": list(list(json!({}))),
        }},
        "Verdict": {"type": "object", "required": ["id", "verdict", "violations"], "properties": {
            "id": {"type": ["string", "number", "null"]},
            "verdict": {"enum": ["accepted", "rejected", "error", "retry", "pending"]},
            "violations": list(violation),
            "message": text(),
            "repeated": {"const": true, "description": "The id had been accepted before"},
            "results": list(schema("Result")),
        }},
    })
}
