//! `serve --scheduler priority` and `chain-locks`.

use serde_json::{Value, json};
use tenet_tests::servers::Kind::{self, Mariadb, Postgres, Sqlite};

use crate::service::{Deployment, Response, Service, eventually, request};
use crate::support::Project;

const STORES: [&str; 3] = ["x", "y", "z"];

/// The example of the buyers, with one unit in each store.
fn stores(kinds: [Kind; 3]) -> Deployment {
    let names = STORES.map(|store| format!("store_{store}"));
    let sql = STORES
        .map(|it| format!("CREATE TABLE {it} (value int NOT NULL); INSERT INTO {it} VALUES (1)"));
    let sites = [0, 1, 2].map(|at| (&*names[at], kinds[at], &*sql[at]));
    let spec = include_str!("../../../constraints/buyers/spec.tenet");
    Deployment::new(spec, &sites).installed("")
}

fn stocks(stores: &Deployment) -> [String; 3] {
    STORES.map(|store| {
        let mut client = stores.client(&format!("store_{store}"));
        client.value(&format!("SELECT value FROM {store}"))
    })
}

struct Buyer<'a>(&'a Service, String);

impl<'a> Buyer<'a> {
    #[track_caller]
    fn begin(service: &'a Service, body: impl ToString) -> Self {
        let reply = service.post("/v1/sessions", body).is(200).json();
        let handle = reply["session"].as_str().unwrap();
        Buyer(service, format!("/v1/sessions/{handle}"))
    }

    fn post(&self, verb: &str, body: impl ToString) -> Response {
        self.0.post(&format!("{}/{verb}", self.1), body)
    }

    #[track_caller]
    fn check(&self, store: &str) -> Value {
        let reply = self.post("read", json!({"relation": store})).is(200);
        reply.json()["rows"][0]["value"].take()
    }

    #[track_caller]
    fn buy(&self, store: &str) {
        assert_eq!(self.check(store), 1);
        let sale = json!({"changes": [{"update": store, "where": {}, "set": {"value": 0}}]});
        assert_eq!(self.post("write", sale).json(), json!({"counts": [1]}));
    }
}

#[test]
fn buyers_race_and_leave_a_history() {
    let stores = stores([Sqlite; 3]);
    let service = stores.serve("--scheduler priority --record race.jsonl");
    let first = Buyer::begin(&service, json!({"id": "first"}));
    let second = Buyer::begin(&service, json!({"id": 2}));
    first.buy("x");
    assert_eq!(second.check("x"), 0);
    second.buy("y");
    first.buy("y");
    let refusal = second.post("commit", "").is(503).json();
    assert_eq!(
        [&refusal["id"], &refusal["verdict"]],
        [&json!(2), &json!("retry")]
    );
    second.post("abort", "").is(404);

    let partial = first.post("commit-so-far", json!({"id": "two units"}));
    assert_eq!(partial.is(200).json()["verdict"], "accepted");
    first.buy("z");
    first.post("abort", "").is(200);
    assert_eq!(stocks(&stores), ["0", "0", "1"]);
    service.get("/v1/transactions/two%20units").is(200);
    service.get("/v1/transactions/first").is(404);

    let delivery = json!({"changes": [{"update": "x", "where": {}, "set": {"value": 1}}]});
    service.submit(delivery).is(200);
    let third = Buyer::begin(&service, json!({"id": "third"}));
    third.buy("x");
    assert_eq!(third.post("commit", "{}").is(200).json()["id"], "third");
    service.post("/v1/sessions", json!({"id": "third"})).is(400);

    let recorded = stores.project.read("race.jsonl");
    let count = |op| {
        recorded
            .lines()
            .filter(|line| line.parse::<Value>().unwrap()["op"] == op)
            .count()
    };
    assert_eq!(["write", "commit", "abort"].map(count), [5, 2, 2]);
    (stores
        .project
        .tenet("history spec.tenet race.jsonl --require priority"))
    .exits(0);
}

#[test]
fn a_faulty_request_leaves_the_buyer_open() {
    let stores = stores([Sqlite; 3]);
    let service = stores.serve("--scheduler chain-locks");
    service.post("/v1/sessions", json!({"id": ""})).is(400);
    let buyer = Buyer::begin(&service, "");
    for (verb, body, cause) in [
        ("read", "", "`relation` is missing"),
        ("read", r#"{"relation": "w"}"#, "`w`"),
        ("read", r#"{"relation": "x", "wher": {}}"#, "`where`"),
        (
            "read",
            r#"{"where": {"value": "a"}, "relation": "x"}"#,
            "value",
        ),
        ("read", r#"{"relation": "x", "relation": "y"}"#, "twice"),
        ("write", r#"{"changes": [{"delete": "x"}]}"#, "change 1"),
        ("commit", r#"{"id": "late"}"#, "no fields"),
        ("commit-so-far", "[", "JSON object"),
    ] {
        let reply = buyer.post(verb, body).is(400).json();
        assert!(
            reply["message"].as_str().unwrap().contains(cause),
            "{reply}"
        );
    }
    let debt = json!({"changes": [{"update": "x", "where": {}, "set": {"value": -1}}]});
    buyer.post("write", debt).is(200);
    let reply = buyer.post("commit", "").is(409).json();
    assert_eq!(reply["violations"][0]["constraint"], "x_in_stock");
}

#[test]
fn an_abandoned_buyer_frees_its_offers() {
    let stores = stores([Sqlite; 3]);
    let service = stores.serve("--scheduler chain-locks --idle-timeout 1 --lock-timeout 120");
    let sale = json!({"changes": [{"update": "x", "where": {}, "set": {"value": 0}}]});
    // On a slow machine a buyer may time out before it has done anything.
    eventually("one acquires", || {
        Buyer::begin(&service, "").post("write", &sale).status == 200
    });
    eventually("another finds the unit", || {
        let reply = Buyer::begin(&service, "").post("read", json!({"relation": "x"}));
        reply.json()["rows"] == json!([{"value": 1}])
    });
}

#[test]
fn a_standby_takes_over_after_a_crash_and_sells_nothing_twice() {
    let stores = stores([Postgres, Mariadb, Postgres]);
    for (point, left, outcome) in [("prepared", 1, 404), ("home_prepared", 0, 200)] {
        let mut command = stores.command("--scheduler priority");
        command.env("TENET_FAULT", point);
        let mut leader = Service::start(command);
        eventually("it leads", || leader.get("/health").status == 200);
        let standby = stores.serve("--scheduler priority");
        standby.post("/v1/sessions", "").is(503);

        let buyer = Buyer::begin(&leader, json!({"id": point}));
        buyer.buy("x");
        buyer.buy("y");
        let commit = request("POST", &format!("{}/commit", buyer.1), "");
        assert!(leader.connect().send(commit).receive().is_err());
        assert_eq!(leader.wait(), None);

        eventually("it takes over", || standby.get("/health").status == 200);
        let buyer = Buyer::begin(&standby, "");
        assert_eq!(STORES.map(|store| buyer.check(store)), [left, left, 1]);
        standby
            .get(&format!("/v1/transactions/{point}"))
            .is(outcome);
    }
}

#[test]
fn a_constraint_between_sites_is_refused() {
    let factories = Deployment::factories([Sqlite; 3]);
    let output = factories.command("--scheduler priority").output().unwrap();
    let message = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(2), "{message}");
    assert!(message.contains("cannot keep a constraint between sites"));
}

#[test]
fn the_examples_are_judged_and_replayed_as_the_manual_says() {
    let manual = include_str!("../../../docs/priority.md");
    let project = Project::new(include_str!("../../../constraints/buyers/spec.tenet"));
    let rows = manual.lines().filter(|line| line.contains(") w"));
    let rows = Vec::from_iter(rows.map(|row| Vec::from_iter(row.split(" | "))));
    assert_eq!(rows.len(), 6);
    for cells in rows {
        project.write("h", cells[1].trim_matches('`'));
        let classes = project.tenet("history spec.tenet h --json").json();
        assert_eq!(classes["serializable"], cells[2] == "yes", "{cells:?}");
        assert_eq!(classes["priority"], cells[3] == "runs", "{cells:?}");
        for (scheduler, told) in ["priority", "chain-locks"].into_iter().zip(&cells[3..]) {
            let command = format!("replay spec.tenet h --json --scheduler {scheduler}");
            let result = project.tenet(&command).json();
            let words = Vec::from_iter(told.split(' '));
            let victims = &words[1..1 + usize::from(words[0] == "aborts")];
            assert_eq!(result["aborted"], json!(victims), "{cells:?}");
            assert!(words[0] == "aborts" || (result["delayed"] == 0) == (words[0] == "runs"));
        }
    }
}
