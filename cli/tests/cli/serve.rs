//! `tenet serve` and `tenet recover`.

use std::net::TcpListener;
use std::process::Command;
use std::thread;

use serde_json::{Value, json};
use tenet_tests::servers::Kind::{Mariadb, Postgres, Sqlite};
use tenet_tests::servers::{Client, PASSWORD};

use crate::service::{Deployment, Response, Service, TOKEN, eventually, request};
use crate::support::{Finished, SHOP, assert_contains};

const PRODUCT: &str = "CREATE TABLE product (nr int NOT NULL, name text, price numeric)";
const PATIENT: &str = "--lock-timeout 200 --statement-timeout 200 --idle-timeout 200";

fn shop() -> Deployment {
    Deployment::new(SHOP, &[("main", Postgres, PRODUCT)]).installed("")
}

fn product(id: &str, nr: u32) -> Value {
    json!({"id": id, "changes": [{"insert": "product", "row": {"nr": nr}}]})
}

fn made_everywhere(id: &str, nr: u32) -> Value {
    let changes = ["r1", "r2", "r3"].map(|relation| json!({"insert": relation, "row": {"nr": nr}}));
    json!({"id": id, "changes": changes})
}

fn counts(factories: &Deployment) -> [String; 3] {
    [("london", "r1"), ("paris", "r2"), ("hq", "r3")].map(|(site, table)| {
        factories
            .client(site)
            .value(&format!("SELECT count(*) FROM {table}"))
    })
}

/// Checks that a response is a refusal in the shape of a line of `run`.
#[track_caller]
fn refused(response: Response, status: u16, message: &str) -> Value {
    let line = response.is(status).json();
    assert_eq!(
        line["verdict"],
        if status == 503 { "retry" } else { "error" }
    );
    assert_eq!(line["violations"], json!([]));
    assert_contains(line["message"].as_str().unwrap(), message);
    assert!(line.get("id").is_some());
    line
}

/// A client that keeps every write to the shop waiting until it commits.
fn blocker(shop: &Deployment) -> Client {
    let mut client = shop.client("main");
    client.run("BEGIN; LOCK TABLE product");
    client
}

fn until_running(service: &Service, requests: f64) {
    eventually("the requests run", || {
        service.metric("tenet_running_requests") == Some(requests)
    });
}

#[test]
fn it_does_not_start_unless_it_can_do_its_job() {
    let shop = Deployment::new(SHOP, &[("main", Postgres, PRODUCT)]);
    let start = |token: Option<&str>, arguments: &str| {
        let mut command = shop
            .project
            .command(&format!("serve spec.tenet {arguments}"));
        command
            .env_remove("TENET_TOKEN")
            .envs(token.map(|token| ("TENET_TOKEN", token)));
        Finished::from(command.output().unwrap())
    };
    let anywhere = "--listen 127.0.0.1:0";
    start(Some(TOKEN), anywhere).refuses("tenet install");
    shop.project
        .tenet("recover spec.tenet")
        .refuses("tenet install");
    shop.project
        .tenet("install spec.tenet --trust-programs")
        .exits(0);
    start(Some(TOKEN), anywhere).refuses("--trust-programs");

    shop.project.tenet("install spec.tenet").exits(0);
    for token in [None, Some(""), Some("  "), Some("line\n")] {
        start(token, anywhere).refuses("TENET_TOKEN");
    }
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = format!("--listen {}", taken.local_addr().unwrap());
    start(Some(TOKEN), &taken).refuses("cannot listen on 127.0.0.1:");
    for (arguments, message) in [
        ("--scheduler fifo", "constraint-locks"),
        ("--lock-timeout 0", "from 0.001"),
        ("--client-timeout NaN", "from 0.001"),
        ("--max-requests 0", "--max-requests"),
    ] {
        start(Some(TOKEN), &format!("{anywhere} {arguments}")).refuses(message);
    }
}

#[test]
fn it_answers_as_run_does_and_accounts_for_it() {
    const CHANGES: &str = include_str!("../../../constraints/factories/changes.jsonl");
    let factories = Deployment::factories([Postgres, Mariadb, Sqlite]);
    let mut service = factories.serve("");
    let in_memory = factories
        .project
        .run(CHANGES, "--json --in-memory")
        .exits(0)
        .json_lines();
    for (line, expected) in CHANGES.lines().zip(&in_memory) {
        let (status, remembered) = match expected["verdict"].as_str().unwrap() {
            "accepted" => (200, 200),
            "rejected" => (409, 404),
            _ => (400, 404),
        };
        let answer = service.submit(line).is(status).json();
        for field in ["id", "verdict", "violations"] {
            assert_eq!(answer[field], expected[field], "{line}");
        }
        let id = expected["id"].as_str().unwrap();
        let path = format!("/v1/transactions/{}", id.replace(' ', "%20"));
        assert_eq!(service.get(&path).is(remembered).json()["id"], id);
    }
    assert_eq!(counts(&factories), ["0", "1", "0"]);

    for (series, value) in [
        (r#"tenet_transactions_total{verdict="accepted"}"#, 6.0),
        (r#"tenet_transactions_total{verdict="error"}"#, 1.0),
        (r#"tenet_violations_total{constraint="ic2"}"#, 2.0),
        (
            r#"tenet_http_requests_total{route="outcome",status="404"}"#,
            5.0,
        ),
        (
            r#"tenet_transaction_duration_seconds_bucket{le="+Inf"}"#,
            11.0,
        ),
    ] {
        assert_eq!(service.metric(series), Some(value), "{series}");
    }
    service.get(&format!("/{TOKEN}")).is(404);
    service.signal("INT");
    assert_eq!(service.wait(), Some(0));
    let log = service.log();
    assert!(!log.contains(TOKEN) && !log.contains(PASSWORD), "{log}");
    let lines: Vec<Value> = log
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    let rejection = |line: &Value| line["id"] == "Paris stops too" && line["violated"] == "ic1";
    assert!(lines.iter().any(rejection), "{log}");
}

#[test]
fn an_accepted_id_is_applied_once_whichever_process_gets_it() {
    let shop = shop();
    let (first, second) = (shop.serve(""), shop.serve(""));
    let raise =
        |id: Value| json!({"id": id, "steps": [{"sql": "UPDATE product SET price = price + 1"}]});
    let nameless = json!({"changes": [{"insert": "product", "row": {"nr": 1, "price": 0}}]});
    assert_eq!(first.submit(&nameless).is(200).json()["id"], Value::Null);
    first.submit(&nameless).is(409);

    for (id, path) in [(json!("a/b ü"), "a%2Fb%20%C3%BC"), (json!(7), "7")] {
        let path = format!("/v1/transactions/{path}");
        refused(second.get(&path), 404, "no transaction was accepted");
        assert_eq!(
            first.submit(raise(id.clone())).is(200).json()["repeated"],
            Value::Null
        );
        let again = second.submit(raise(id.clone())).is(200).json();
        assert_eq!((&again["id"], &again["repeated"]), (&id, &json!(true)));
        assert_eq!(second.get(&path).is(200).json()["verdict"], "accepted");
    }
    assert_eq!(shop.client("main").value("SELECT price FROM product"), "2");
}

#[test]
fn steps_run_in_each_site_s_own_sql() {
    let factories = Deployment::factories([Postgres, Mariadb, Sqlite]);
    let service = factories.serve("");
    let step =
        |site: &str, sql: &str, params: Value| json!({"site": site, "sql": sql, "params": params});
    let make = step(
        "london",
        "INSERT INTO r1 VALUES ($1, $2), ($1 + 1, $3)",
        json!([4, "o'\"é", null]),
    );
    let rejected = service.submit(json!({"steps": [make]})).is(409).json();
    assert_eq!(rejected["violations"][0]["constraint"], "ic2");

    let steps = [
        make,
        step("hq", "INSERT INTO r3 VALUES ($1), ($2)", json!([4, 5])),
        step("paris", "INSERT INTO r2 VALUES ($1)", json!([4])),
        step("london", "SELECT nr, name FROM r1 ORDER BY nr", json!([])),
    ];
    let results = &service.submit(json!({"steps": steps})).is(200).json()["results"];
    assert_eq!(results[1]["count"], 2);
    assert_eq!(
        results[3],
        json!({"count": 2, "columns": ["nr", "name"], "rows": [[4, "o'\"é"], [5, null]]})
    );

    for faulty in ["COMMIT", "DELETE FROM absent"] {
        let steps = [
            step("paris", "DELETE FROM r2", json!([])),
            step("london", faulty, json!([])),
        ];
        refused(service.submit(json!({"steps": steps})), 400, "");
    }
    for (body, message) in [
        (
            json!({"steps": [{"sql": "SELECT 1"}]}),
            "step 1: `site` is missing",
        ),
        (json!({"steps": [{"site": "pari"}]}), "did you mean `paris`"),
        (json!({"steps": [], "changes": []}), "not both"),
    ] {
        refused(service.submit(body), 400, message);
    }
    assert_eq!(counts(&factories), ["2", "1", "2"]);
}

#[test]
fn only_the_health_is_told_without_the_token() {
    let shop = shop();
    let service = shop.serve("");
    let ask = |line: &str, authorization: &str| {
        let body = product("t", 1).to_string();
        let head = format!(
            "{line} HTTP/1.1\r\n{authorization}Content-Length: {}\r\n\r\n",
            body.len()
        );
        service.connect().send(head + &body).receive().unwrap()
    };
    assert_eq!(ask("GET /health", "").is(200).json()["status"], "ok");
    for line in [
        "POST /health",
        "GET /metrics",
        "GET /openapi.json",
        "GET /v1/transactions/t",
        "GET /absent",
    ] {
        refused(ask(line, ""), 401, "Authorization");
    }
    let cut = &TOKEN[..TOKEN.len() - 1];
    for wrong in [
        "",
        "Bearer",
        TOKEN,
        &format!("Bearer {cut}"),
        &format!("Bearer {TOKEN}s"),
        &format!("Basic  {TOKEN}"),
    ] {
        let response = ask(
            "POST /v1/transactions",
            &format!("Authorization: {wrong}\r\n"),
        );
        assert_eq!(response.header("www-authenticate"), Some("Bearer"));
        refused(response, 401, "Authorization");
    }
    service.get("/v1/transactions/t").is(404);
    ask(
        "POST /v1/transactions",
        &format!("authorization: bearer {TOKEN}\r\n"),
    )
    .is(200);
}

#[test]
fn what_is_faulty_or_beyond_a_limit_is_refused_in_json() {
    let shop = shop();
    let service = shop.serve("--max-body 1000 --max-depth 4");
    let submit = |body: &[u8]| service.request("POST", "/v1/transactions", body);
    refused(submit(b""), 400, "expected a JSON object");
    refused(submit(b"{\"id\": \"\xff\"}"), 400, "UTF-8");
    assert_eq!(
        refused(
            submit(br#"{"changes": [7], "id": "late"}"#),
            400,
            "change 1"
        )["id"],
        "late"
    );
    refused(service.get("/v1/transactions/%ff"), 400, "UTF-8");
    refused(service.get("/v2"), 404, "/openapi.json");
    refused(
        service.request("DELETE", "/v1/transactions", ""),
        405,
        "method",
    );
    refused(service.submit(product(&"x".repeat(201), 1)), 400, "200");

    refused(submit(b"[[[[["), 400, "nested more than 4 deep");
    service.submit(product(r#"\"[[[[["#, 1)).is(200);
    let padded = |length: usize| format!("{:length$}", product("long", 2).to_string());
    refused(service.submit(padded(1001)), 413, "1000 bytes");
    // A client that is still sending must get its answer too.
    refused(submit(&vec![b' '; 8 << 20]), 413, "1000 bytes");
    let chunked = |length: usize| {
        let head = format!(
            "POST /v1/transactions HTTP/1.1\r\nAuthorization: Bearer {TOKEN}\r\nTransfer-Encoding: chunked"
        );
        let request = format!(
            "{head}\r\n\r\n{length:x}\r\n{}\r\n0\r\n\r\n",
            padded(length)
        );
        service.connect().send(request).receive().unwrap()
    };
    refused(chunked(1001), 413, "1000 bytes");
    chunked(1000).is(200);
}

#[test]
fn stalled_clients_keep_nobody_out() {
    let shop = shop();
    let whole = request("POST", "/v1/transactions", product("never", 1).to_string());
    let stall = |service: &Service, sent: usize| {
        let mut connection = service.connect();
        connection.send(&whole[..sent]);
        connection
    };
    let stalls = [0, 20, whole.len() - 1];

    let mut crowded = shop.serve("--max-connections 6 --max-requests 1 --client-timeout 9999");
    let mut stalled: Vec<_> = stalls
        .repeat(4)
        .into_iter()
        .map(|sent| stall(&crowded, sent))
        .collect();
    crowded.submit(product("meanwhile", 2)).is(200);
    assert!(stalled[0].receive().is_err());
    crowded.signal("TERM");
    assert_eq!(crowded.wait(), Some(0));

    let hasty = shop.serve("--client-timeout 1");
    let [mut silent, mut in_head, mut in_body] = stalls.map(|sent| stall(&hasty, sent));
    refused(in_body.receive().unwrap(), 408, "did not arrive");
    for connection in [&mut silent, &mut in_head] {
        assert_eq!(
            connection.receive().unwrap_err().kind(),
            std::io::ErrorKind::UnexpectedEof
        );
    }
}

#[test]
fn stalled_large_bodies_keep_out_only_large_ones() {
    const MOST: usize = 1 << 20;
    let shop = shop();
    let service = shop.serve(&format!("--max-body {MOST} --client-timeout 9999"));
    let large = " ".repeat(MOST - 20) + r#"{"changes": []}"#;
    let whole = request("POST", "/v1/transactions", &large);
    let mut stalled = Vec::new();
    eventually("their memory is taken", || {
        let mut connection = service.connect();
        connection.send(&whole[..whole.len() - 1]);
        stalled.push(connection);
        stalled.len() >= 16 && service.submit(&large).status == 503
    });
    service.submit(product("small", 1)).is(200);
    drop(stalled);
    eventually("it is free", || service.submit(&large).status == 200);
}

#[test]
fn a_log_that_nobody_reads_holds_nothing_up() {
    let shop = shop();
    let mut service = Service::adopt(
        shop.command("").spawn().unwrap(),
        shop.project.path("no log"),
    );
    let mut connection = service.connect();
    // Their lines are several times what a pipe holds.
    for _ in 0..2000 {
        connection
            .send(request("GET", "/absent", ""))
            .receive()
            .unwrap()
            .is(404);
    }
    service.submit(product("t", 1)).is(200);
    service.signal("TERM");
    assert_eq!(service.wait(), Some(0));
}

#[test]
fn a_wait_or_a_crowd_is_told_to_retry() {
    let shop = shop();
    let (hasty, narrow) = (
        shop.serve("--lock-timeout 0.1"),
        shop.serve(&format!("--max-requests 1 {PATIENT}")),
    );
    let mut blocker = blocker(&shop);
    let response = hasty.submit(product("waits", 1));
    assert_eq!(response.header("retry-after"), Some("1"));
    refused(response, 503, "");

    let mut first = narrow.connect();
    first.send(request(
        "POST",
        "/v1/transactions",
        product("waits", 1).to_string(),
    ));
    until_running(&narrow, 1.0);
    assert_eq!(
        refused(narrow.submit(product("second", 2)), 503, "limit of 1")["id"],
        "second"
    );
    narrow.get("/health").is(200);
    eventually("it is pending", || {
        hasty.get("/v1/transactions/waits").status == 202
    });
    blocker.run("COMMIT");
    first.receive().unwrap().is(200);
    narrow.submit(product("second", 2)).is(200);
}

#[test]
fn a_signal_lets_running_requests_finish_for_a_time() {
    let shop = shop();
    let mut services =
        ["200", "0.1"].map(|time| shop.serve(&format!("--shutdown-timeout {time} {PATIENT}")));
    let mut blocker = blocker(&shop);
    let [mut kept, mut cut] = [0, 1].map(|nr| {
        let (service, body) = (&services[nr as usize], product(&format!("t{nr}"), nr));
        let mut connection = service.connect();
        connection.send(request("POST", "/v1/transactions", body.to_string()));
        until_running(service, 1.0);
        service.signal("TERM");
        eventually("it stops", || service.log().contains("stopping"));
        connection
    });
    assert_eq!(services[1].wait(), Some(2));
    assert_contains(&services[1].log(), "1 request still running");
    assert!(cut.receive().is_err());

    blocker.run("COMMIT");
    kept.receive().unwrap().is(200);
    assert_eq!(services[0].wait(), Some(0));
    assert_eq!(
        blocker.rows("SELECT nr FROM product"),
        [[Some("0".to_owned())]]
    );
}

#[test]
fn what_a_dead_process_left_is_finished_by_recover_or_by_another() {
    let factories = Deployment::factories([Postgres, Mariadb, Postgres]);
    let crash = |point: &str, id: &str, nr| {
        let mut command = factories.command("");
        command.env("TENET_FAULT", point);
        let mut service = Service::start(command);
        let body = made_everywhere(id, nr).to_string();
        assert!(
            service
                .connect()
                .send(request("POST", "/v1/transactions", body))
                .receive()
                .is_err()
        );
        assert_eq!(service.wait(), None);
    };
    let recover = |arguments: &str| {
        factories
            .project
            .tenet(&format!("recover spec.tenet {arguments}"))
    };
    // The servers may take a moment to notice that their client is gone.
    let recovers = |field: &str| eventually(field, || recover("--json").json()[field] == 1);

    crash("prepared", "early", 1);
    recovers("rolled_back");
    assert_eq!(counts(&factories), ["0", "0", "0"]);
    crash("home_prepared", "late", 2);
    assert_eq!(counts(&factories), ["0", "0", "0"]);
    recovers("committed");
    assert_eq!(counts(&factories), ["1", "1", "1"]);
    assert_contains(&recover("").exits(0).stdout, "Nothing was in doubt.");

    crash("committed", "half", 3);
    let service = factories.serve("");
    eventually("all sites have it", || {
        counts(&factories) == ["2", "2", "2"]
    });
    service.get("/v1/transactions/early").is(404);
    for (id, nr) in [("late", 2), ("half", 3)] {
        assert_eq!(
            service.submit(made_everywhere(id, nr)).is(200).json()["repeated"],
            true
        );
    }
}

#[test]
fn of_two_factories_that_stop_at_once_only_one_may() {
    const PRODUCTS: u32 = 12;
    let factories = Deployment::factories([Postgres, Mariadb, Postgres]);
    let services = [factories.serve(PATIENT), factories.serve(PATIENT)];
    for nr in 0..PRODUCTS {
        services[0]
            .submit(made_everywhere(&format!("t{nr}"), nr))
            .is(200);
        let stop = |service: &Service, relation: &str| {
            let transaction = json!({"changes": [{"delete": relation, "where": {"nr": nr}}]});
            let mut statuses =
                std::iter::repeat_with(|| service.submit(&transaction).status).take(20);
            statuses.find(|status| *status != 503).unwrap()
        };
        let mut statuses = thread::scope(|scope| {
            let london = scope.spawn(|| stop(&services[0], "r1"));
            [stop(&services[1], "r2"), london.join().unwrap()]
        });
        statuses.sort();
        assert_eq!(statuses, [200, 409]);
    }
    factories.project.tenet("check spec.tenet").exits(0);
}

#[test]
fn the_description_is_whole_and_its_routes_are_served() {
    let shop = shop();
    let service = shop.serve("");
    let response = service.get("/openapi.json").is(200);
    let description = response.json();
    for reference in response.text.split(r##""$ref":"#"##).skip(1) {
        let pointer = reference.split('"').next().unwrap();
        assert!(description.pointer(pointer).is_some(), "{pointer}");
    }
    let paths = description["paths"].as_object().unwrap();
    assert_eq!(paths.len(), 5);
    for (path, operations) in paths {
        for (method, operation) in operations.as_object().unwrap() {
            let response = service.request(&method.to_uppercase(), &path.replace("{id}", "t"), "");
            assert!(
                operation["responses"][response.status.to_string()].is_object(),
                "{path}"
            );
            assert!(!response.text.contains("no such path"), "{path}");
        }
    }
}

#[test]
fn the_demo_runs_and_leaves_nothing_behind() {
    let mut demo = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../scripts/demo"));
    let output = demo.env("TENET", env!("CARGO_BIN_EXE_tenet")).output();
    let shown = Finished::from(output.unwrap()).exits(0).stdout;
    for part in [
        "must go through the Tenet coordinator",
        r#"409 {"id":"t2""#,
        "none is broken",
    ] {
        assert_contains(&shown, part);
    }
    let folder = shown
        .lines()
        .find_map(|line| line.strip_prefix("Their files are in "));
    assert!(!std::path::Path::new(folder.unwrap()).exists());
}

fn begin(service: &Service) -> String {
    let begun = service.post("/v1/sessions", "").is(200).json();
    format!("/v1/sessions/{}", begun["session"].as_str().unwrap())
}

#[test]
fn a_process_that_has_lost_the_lead_serves_no_more_until_it_has_it_again() {
    let shop = shop();
    let arguments = format!("--scheduler priority {PATIENT}");
    let (first, mut second) = (shop.serve(&arguments), shop.serve(&arguments));
    let session = begin(&first);
    let health = refused(second.get("/health"), 503, "standby");
    assert_eq!(health["status"], "standby");
    assert_eq!(second.metric("tenet_standby"), Some(1.0));

    // While it is stopped it can neither notice, nor take the lead back.
    first.signal("STOP");
    shop.client("main").run(
        "SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_database d ON d.oid = database
         WHERE locktype = 'advisory' AND datname = current_database()",
    );
    eventually("the other leads", || second.get("/health").status == 200);
    first.signal("CONT");
    assert_eq!(
        refused(first.submit(product("t", 1)), 503, "standby")["id"],
        "t"
    );
    first.get("/health").is(503);

    second.signal("TERM");
    assert_eq!(second.wait(), Some(0));
    eventually("it leads again", || first.get("/health").status == 200);
    refused(
        first.post(&format!("{session}/commit"), ""),
        404,
        "has ended",
    );
    first.submit(product("t", 1)).is(200);
}

#[test]
fn open_transactions_are_few_and_do_not_last() {
    let shop = shop();
    let mut narrow = shop.serve(&format!("--scheduler priority --max-open 1 {PATIENT}"));
    begin(&narrow);
    refused(narrow.post("/v1/sessions", ""), 503, "limit of 1 open");
    narrow.signal("TERM");
    assert_eq!(narrow.wait(), Some(0));

    let hasty = shop.serve("--scheduler priority --idle-timeout 1");
    eventually("it leads", || hasty.get("/health").status == 200);
    let session = begin(&hasty);
    eventually("it is dropped", || {
        hasty.metric("tenet_open_transactions") == Some(0.0)
    });
    refused(hasty.post(&format!("{session}/commit"), ""), 404, "idle");
}
