//! Sagas through `serve` and `recover`.

use serde_json::{Value, json};
use tenet_tests::servers::Kind;

use crate::service::{Deployment, Service, eventually, request};

fn firm() -> Deployment {
    let spec = include_str!("../../../constraints/car_rental/spec.tenet");
    let table = "CREATE TABLE car (id int NOT NULL)";
    let first = format!("{table}; INSERT INTO car VALUES (1)");
    let sites = [("s0", &*first), ("s1", table), ("s2", table)];
    Deployment::new(spec, &sites.map(|(name, sql)| (name, Kind::Postgres, sql))).installed("")
}

fn transfer(id: &str, from: &str, to: &str) -> Value {
    json!({"id": id, "type": "transfer", "steps": [
        {"site": from, "step": "delete", "sql": "DELETE FROM car WHERE id = $1", "params": [1], "rows": 1,
         "undo": "INSERT INTO car VALUES ($1)"},
        {"site": to, "step": "insert", "sql": "INSERT INTO car VALUES ($1) RETURNING id", "params": [1],
         "undo": {"sql": "DELETE FROM car WHERE id = $1", "params": [1]}}]})
}

fn cars(firm: &Deployment) -> String {
    let count = |site| firm.client(site).value("SELECT count(*) FROM car");
    ["s0", "s1", "s2"].map(count).concat()
}

#[test]
fn one_service_runs_sagas_while_another_stands_by() {
    let firm = firm();
    let service = firm.serve("--scheduler tsgd2 --record run.history");
    let standby = firm.serve("--scheduler optimistic");
    standby.submit(transfer("t", "s0", "s1")).is(503);

    let answer = service.submit(transfer("t", "s0", "s1")).is(200).json();
    assert_eq!(answer["results"][1]["rows"], json!([[1]]));
    service.get("/v1/transactions/t").is(200);
    let plain = json!({"changes": [{"insert": "s1_car", "row": {"id": 1}}]});
    service.submit(plain).is(409);
    for (field, value, fault) in [
        (
            "undo",
            json!(3),
            "step 1: `undo`: expected a statement in quotes, or an object",
        ),
        ("undo", json!(null), "step 1: it writes and is not the last"),
        ("rows", json!(-1), "step 1: `rows` must be a whole number"),
        (
            "step",
            json!("list"),
            "step 1: `transfer` has no step `list`",
        ),
        ("udno", json!(""), "did you mean `undo`"),
    ] {
        let mut saga = transfer("u", "s1", "s2");
        saga["steps"][0][field] = value;
        let answer = service.submit(saga).is(400).json();
        assert_eq!(answer["id"], "u");
        assert!(
            answer["message"].as_str().unwrap().contains(fault),
            "{answer}"
        );
    }

    drop(service);
    eventually("the standby leads", || standby.get("/health").status == 200);
    let again = standby.submit(transfer("t", "s0", "s1")).is(200).json();
    assert_eq!((&again["repeated"], &*cars(&firm)), (&json!(true), "010"));

    let mut doomed = transfer("v", "s1", "s2");
    doomed["steps"][0]["undo"] = json!({"sql": "INSERT INTO car VALUES ($1)", "rows": 2});
    doomed["steps"][1]["rows"] = json!(0);
    standby.submit(doomed).is(202);
    standby.submit(json!({"id": "v", "changes": []})).is(202);
    standby.get("/v1/transactions/v").is(202);
    let stuck = standby.get("/v1/sagas").is(200).json()["stuck"][0].take();
    assert_eq!((&stuck["id"], &stuck["site"]), (&json!("v"), &json!("s1")));
    standby.post("/v1/sagas/none/skip", "").is(404);
    let name = stuck["saga"].as_str().unwrap();
    standby.post(&format!("/v1/sagas/{name}/skip"), "").is(200);
    eventually("it is forgotten", || {
        standby.get("/v1/transactions/v").status == 404
    });
}

/// Leaves the car at no branch.
fn die_in_a_transfer(firm: &Deployment) {
    let mut command = firm.command("--scheduler tsg1");
    // Taking the lead commits once at each site.
    command.env("TENET_FAULT", "done:4");
    let mut service = Service::start(command);
    eventually("it leads", || service.get("/health").status == 200);
    let body = request(
        "POST",
        "/v1/transactions",
        transfer("t", "s0", "s1").to_string(),
    );
    assert!(service.connect().send(body).receive().is_err());
    assert_eq!((service.wait(), &*cars(firm)), (None, "000"));
}

#[test]
fn recover_or_any_service_undoes_the_saga_of_one_that_died() {
    let firm = firm();
    die_in_a_transfer(&firm);
    eventually("the dead leader's connection closes", || {
        let report = firm
            .project
            .tenet("recover spec.tenet --json")
            .exits(0)
            .json_lines();
        report[0]["sagas"] == json!({"undone": 1, "open": 0, "stuck": []})
    });
    assert_eq!(cars(&firm), "100");

    die_in_a_transfer(&firm);
    let _service = firm.serve("");
    eventually("the car is back", || cars(&firm) == "100");
}
