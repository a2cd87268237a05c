//! Verdicts, statuses and start states of `run`.

use serde_json::json;

use crate::support::{Project, SHOP, assert_contains, insert, snapshot, transaction};

#[test]
fn the_status_says_whether_every_verdict_was_expected() {
    let project = Project::new(SHOP);
    let rows = [
        ("accepted", r#"{"nr": 1}"#),
        ("rejected", r#"{"nr": 1, "price": -1}"#),
        ("error", r#"{"nr": "one"}"#),
    ];
    for (verdict, row) in rows {
        let line = insert("product", row);
        let by_default = i32::from(verdict != "accepted");
        project.run(&line, "").exits(by_default);
        for (expected, _) in rows {
            let line = line.replacen('{', &format!(r#"{{"expect": "{expected}", "#), 1);
            let run = project.run(line, "--json");
            let run = run.exits(i32::from(verdict != expected));
            assert_eq!(run.each("verdict"), [verdict]);
        }
    }
}

const ORDERS: &str = r#"
relation orders (id: int, total: decimal, key (id));
relation line (order_id: int, amount: decimal);
constraint adds_up "The total is the sum of the lines":
  forall o in orders: o.total = sum(l.amount for l in line where l.order_id = o.id);
constraint positive:
  forall l in line:
    l.amount > 0;
"#;

const WRONG_ORDER: &str = r#"{"id": "t2", "changes": [{"insert": "orders", "row": {"id": 1, "total": "9.90"}}, {"insert": "line", "row": {"order_id": 1, "amount": -2.5}}]}"#;

#[test]
fn a_rejection_lists_every_rule_with_rows_and_values_apart() {
    let line = Project::new(ORDERS).run(WRONG_ORDER, "--json").json();
    assert_eq!(line["id"], "t2");
    assert_eq!(line["verdict"], "rejected");
    let [sum, sign] = &line["violations"].as_array().unwrap()[..] else {
        panic!("{line}");
    };
    assert_eq!(sum["constraint"], "adds_up");
    assert_eq!(sum["message"], "The total is the sum of the lines");
    assert_eq!(sum["witnesses"], json!([{"o": {"id": 1, "total": "9.90"}}]));
    let label = "sum(l.amount for l in line where l.order_id = o.id)";
    assert_eq!(sum["values"][0][label], "-2.5");
    assert_eq!(sign["constraint"], "positive");
    assert_eq!(sign["message"], json!(null));
}

#[test]
fn people_see_the_rule_the_rows_and_the_surprises() {
    let changes = format!("{WRONG_ORDER}\n{{\"expect\": \"rejected\", \"changes\": []}}");
    let run = Project::new(ORDERS).run(&changes, "").exits(1);
    let input = format!("{ORDERS}\n{changes}");
    snapshot("commands", "unexpected_verdicts", &input, &run.stdout);
}

#[test]
fn overflow_is_an_error_of_that_transaction() {
    let project = Project::new("relation r (n: int); constraint c: forall x in r: x.n * x.n != 4;");
    let changes = insert("r", r#"{"n": 9223372036854775807}"#) + &insert("r", r#"{"n": 3}"#);
    let run = project.run(changes, "--json --save out").exits(1);
    assert_eq!(run.each("verdict"), ["error", "accepted"]);
    assert_eq!(project.read("out/r.csv"), "n\n3\n");
}

#[test]
fn a_broken_start_state_is_refused_unless_allowed() {
    let project = Project::new(SHOP);
    project.write("data/product.csv", "nr,name,price\n1,old,-1\n");
    let changes = insert("product", r#"{"nr": 2, "price": 1}"#)
        + &insert("product", r#"{"nr": 3, "price": -1}"#);

    let refused = project.run(&changes, "--data data --json --save out");
    let refused = refused.refuses("the start state breaks 1 rule");
    assert_contains(&refused.stderr, "A price cannot be negative");
    assert_contains(&refused.stderr, "name = 'old'");
    assert_eq!(project.list(""), ["changes.jsonl", "data", "spec.tenet"]);

    let allowed = project.run(&changes, "--data data --json --allow-existing");
    let allowed = allowed.exits(1);
    assert_eq!(allowed.each("verdict"), ["accepted", "rejected"]);
    assert_contains(&allowed.stderr, "priced: 1 violation");
}

#[test]
fn the_empty_state_can_break_a_rule_too() {
    let project = Project::new("relation r (n: int); constraint some: exists x in r: x.n > 0;");
    let changes = insert("r", r#"{"n": 1}"#) + &transaction(r#"{"delete": "r", "where": {}}"#);
    let refused = project.run(&changes, "--json");
    let refused = refused.refuses("the empty start state breaks 1 rule");
    assert_contains(&refused.stderr, "exists x in r: x.n > 0");

    let allowed = project.run(&changes, "--json --allow-existing");
    assert_eq!(allowed.each("verdict"), ["accepted", "rejected"]);
}

#[test]
fn an_unreadable_change_stream_is_status_2() {
    let project = Project::new(SHOP);
    let missing = project.tenet("run spec.tenet absent.jsonl");
    missing.refuses("cannot read absent.jsonl");
    project.tenet("run spec.tenet .").refuses("cannot read .");
}

#[test]
fn control_characters_never_reach_the_terminal() {
    let changes = r#"{"id": "a\u001b[2J\n", "changes": [{"insert": "product", "row": {"nr": 1, "name": "b\u001b[2J\u009b", "price": -1}}]}
{"changes": [{"insert": "c\u001b[2J", "row": {}}]}"#;
    let run = Project::new(SHOP).run(changes, "").exits(1);
    assert_contains(&run.stdout, r"a\u{1b}[2J\n");
    assert_contains(&run.stdout, r"'b\u{1b}[2J\u{9b}'");
    assert_contains(&run.stdout, r"`c\u{1b}[2J`");
}
