//! `serve` with the schedulers of global transactions.

use serde_json::{Value, json};
use tenet_tests::servers::Kind;

use crate::service::{Deployment, Service, eventually};
use crate::support::assert_contains;

fn loans(arguments: &str) -> Deployment {
    let accounts = "CREATE TABLE account (id int PRIMARY KEY, cap int NOT NULL); INSERT INTO account VALUES (1, 100)";
    let loans = "CREATE TABLE loan (id int PRIMARY KEY, account int NOT NULL, amount int NOT NULL)";
    let sites = [
        ("bank", Kind::Postgres, accounts),
        ("lender", Kind::Postgres, loans),
    ];
    Deployment::new(
        include_str!("../../../constraints/loans/spec.tenet"),
        &sites,
    )
    .installed(arguments)
}

fn lend(id: i64, amount: i64) -> Value {
    json!({"changes": [{"insert": "loan", "row": {"id": id, "account": 1, "amount": amount}}]})
}

fn begin(service: &Service, options: Value) -> String {
    let reply = service.post("/v1/sessions", options).is(200).json();
    format!("/v1/sessions/{}", reply["session"].as_str().unwrap())
}

#[test]
fn view_based_widens_reads_refuses_bad_views_and_records() {
    let deployment = loans("--trust-programs");
    let service = deployment.serve("--scheduler view-based --record events");
    let account = json!({"relation": "account", "where": {"id": 1}});

    let session = begin(&service, json!({"id": "first", "isolated": true}));
    let rows = service.post(&format!("{session}/read"), &account).is(200);
    assert_eq!(rows.json()["rows"], json!([{"id": 1, "cap": 100}]));
    service
        .post(&format!("{session}/write"), lend(7, 60))
        .is(200);
    service.post(&format!("{session}/commit"), "").is(200);
    service.get("/v1/transactions/first").is(200);
    service.submit(lend(8, 10)).is(200);
    service.post("/v1/sessions", json!({"isolated": 1})).is(400);

    deployment.client("bank").run("UPDATE account SET cap = 50");
    let session = begin(&service, json!({}));
    let refusal = service
        .post(&format!("{session}/read"), &account)
        .is(503)
        .json();
    assert_contains(
        refusal["message"].as_str().unwrap(),
        "no state allows under `covered`",
    );
    service.post(&format!("{session}/commit"), "").is(404);

    assert_contains(
        &deployment.project.read("events"),
        r#""item":"loan/account=1""#,
    );
    let judged =
        (deployment.project).tenet("history spec.tenet events --json --require view-based");
    assert_eq!(
        judged.exits(0).json()["views"].as_object().unwrap().len(),
        2
    );
}

#[test]
fn a_second_service_is_a_standby_until_the_first_is_gone() {
    let deployment = loans("");
    let first = deployment.serve("--scheduler ticket");
    let second = deployment.serve("--scheduler view-based");
    second.submit(lend(7, 60)).is(503);
    first.submit(lend(7, 60)).is(200);
    drop(first);
    eventually("the standby takes over", || {
        second.get("/health").json()["status"] == "ok"
    });
    second.submit(lend(8, 60)).is(409);
    second.submit(lend(8, 40)).is(200);
}

#[test]
fn constraint_locks_record_what_they_accept() {
    let deployment = loans("");
    let service = deployment.serve("--record events");
    service.submit(lend(7, 60)).is(200);
    service.submit(lend(8, 60)).is(409);
    let step = json!({"site": "lender", "sql": "DELETE FROM loan"});
    service.submit(json!({"steps": [step, step]})).is(200);
    let replay = (deployment.project).tenet("replay spec.tenet events --json --scheduler ticket");
    let events = replay.exits(0).json()["history"].clone();
    let ops: Vec<&Value> = events
        .as_array()
        .unwrap()
        .iter()
        .map(|it| &it["op"])
        .collect();
    assert_eq!(ops, ["write", "commit", "step", "commit"]);
    assert_eq!(events[0]["item"], "loan/7");
}
