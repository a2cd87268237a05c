//! `tenet run` on live databases.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use serde_json::{Value, json};
use tenet_tests::servers::Kind::{self, Mariadb, Postgres, Sqlite};
use tenet_tests::servers::PASSWORD;

use crate::service::Deployment;
use crate::support::{Finished, SHOP, assert_contains, insert};

const PRODUCT: &str = "CREATE TABLE product (nr int NOT NULL, name text, price numeric)";

fn shop() -> Deployment {
    Deployment::new(SHOP, &[("main", Postgres, PRODUCT)])
}

fn column(deployment: &Deployment, site: &str, sql: &str) -> Vec<String> {
    let rows = deployment.client(site).rows(sql).into_iter();
    rows.map(|mut row| row.remove(0).unwrap()).collect()
}

#[test]
fn verdicts_are_those_of_a_run_in_memory() {
    const CHANGES: &str = include_str!("../../../constraints/factories/changes.jsonl");
    for kinds in [[Mariadb, Sqlite, Postgres], [Sqlite; 3]] {
        let factories = Deployment::factories(kinds);
        let in_memory = factories
            .project
            .run(CHANGES, "--json --in-memory")
            .exits(0);
        assert_eq!(column(&factories, "paris", "SELECT nr FROM r2"), [""; 0]);

        let site = |site| format!("--site {site}={}", factories.database(site).url());
        let sites = ["london", "paris", "hq"].map(site).join(" ");
        let live = factories
            .project
            .run(CHANGES, &format!("--json {sites}"))
            .exits(0);
        assert_eq!(live.json_lines(), in_memory.json_lines());
        assert_eq!(column(&factories, "paris", "SELECT nr FROM r2"), ["9"]);
    }
}

#[test]
fn a_second_run_repeats_only_what_has_no_id() {
    let shop = shop().installed("");
    shop.client("main")
        .run("INSERT INTO product VALUES (1, NULL, 0)");
    let raise = |by: u32| json!([{"sql": "UPDATE product SET price = price + $1", "params": [by]}]);
    let lines = format!(
        "{}\n{}",
        json!({"steps": raise(1)}),
        json!({"id": 1, "steps": raise(10)})
    );
    shop.project.write("raise.sql", "UPDATE product SET price = price + 100;\n-- id: s\nUPDATE product SET price = price + 1000;");
    for repeated in [Value::Null, json!(true)] {
        let script = shop.project.tenet("run spec.tenet raise.sql --json");
        for run in [script, shop.project.run(&lines, "--json")] {
            assert_eq!(
                run.exits(0).each("repeated"),
                [Value::Null, repeated.clone()]
            );
        }
    }
    assert_eq!(column(&shop, "main", "SELECT price FROM product"), ["1212"]);
    assert_contains(
        &shop.project.run(&lines, "").stdout,
        "nothing is applied now",
    );
    assert_contains(
        &shop.project.run(&lines, "--in-memory").exits(1).stdout,
        "cannot run in memory",
    );
}

#[test]
fn standard_input_is_answered_line_by_line() {
    let shop = shop().installed("");
    let mut command = shop.project.command("run spec.tenet - --json");
    let mut child = command.stdin(Stdio::piped()).spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    let mut answers = BufReader::new(child.stdout.take().unwrap()).lines();
    for verdict in ["accepted", "rejected"] {
        input
            .write_all(insert("product", r#"{"nr": 1}"#).as_bytes())
            .unwrap();
        assert_contains(&answers.next().unwrap().unwrap(), verdict);
        assert_eq!(column(&shop, "main", "SELECT nr FROM product"), ["1"]);
    }
    drop(input);
    assert_eq!(child.wait().unwrap().code(), Some(1));
}

const STOCK: &str = "
relation stock (n: int, tag: text?);
item ceiling: int;
constraint low: forall s in stock: s.n <= ceiling;
";

const SCRIPT: &str = "
UPDATE ceiling SET value = 50;
INSERT INTO stock VALUES (1, 'a'), (2, 'a'), (2, 'a'), (4, 'a'), (3, NULL), (3, 'A');
-- Each row takes the value of the next.
UPDATE stock SET n = n * 2 WHERE tag = 'a';
-- expect: rejected
UPDATE stock SET n = n * 10;
BEGIN; DELETE FROM stock; ROLLBACK;
-- expect: error
BEGIN;
DELETE FROM stock WHERE n = 8;
UPDATE stock SET n = n / 0;
COMMIT;
-- expect: error
DELETE FROM stok;
BEGIN;
UPDATE stock SET n = n + 90 WHERE tag IS NULL;
UPDATE ceiling SET value = value * 2;
DELETE FROM stock WHERE n < 3;
UPDATE stock SET tag = 'b' WHERE n IN (3, 4);
COMMIT;
";

#[test]
fn a_script_means_what_it_means_in_memory() {
    for kind in Kind::ALL {
        let tables =
            "CREATE TABLE stock (n int NOT NULL, tag varchar(9), undeclared int DEFAULT 7);
                      CREATE TABLE ceiling (value int NOT NULL)";
        let store = Deployment::new(STOCK, &[("main", kind, tables)]).installed("--delegate");
        let run = |arguments: &str| {
            store
                .project
                .tenet(&format!("run spec.tenet s.sql --json {arguments}"))
        };
        store.project.write("s.sql", SCRIPT);
        let (in_memory, live) = (run("--save memory").exits(0), run("").exits(0));
        for field in ["id", "verdict"] {
            assert_eq!(live.each(field), in_memory.each(field), "on {kind:?}");
        }
        assert_contains(&live.stdout, "s.sql, line 12: ");

        let rows = store
            .client("main")
            .rows("SELECT n, coalesce(tag, '') FROM stock")
            .into_iter();
        let mut rows: Vec<_> = rows
            .map(|row| Vec::from_iter(row.into_iter().flatten()).join(","))
            .collect();
        let saved = store.project.read("memory/stock.csv");
        let mut saved: Vec<_> = saved.lines().skip(1).collect();
        rows.sort();
        saved.sort();
        assert_eq!(rows, saved, "on {kind:?}");
        assert_eq!(rows, ["3,b", "4,b", "4,b", "8,a", "93,"]);

        store
            .project
            .write("s.sql", "UPDATE stock SET n = 7 - n WHERE tag = 'b';");
        assert_contains(&run("").exits(1).stdout, "exchanges rows");
    }
}

#[test]
fn a_start_state_that_breaks_a_rule_is_refused_unless_both_commands_allow_it() {
    let shop = shop().installed("");
    let behind_its_back =
        "ALTER TABLE product DISABLE TRIGGER USER; INSERT INTO product VALUES (1, NULL, -1)";
    shop.client("main").run(behind_its_back);
    let changes =
        insert("product", r#"{"nr": 2}"#) + &insert("product", r#"{"nr": 3, "price": -1}"#);
    shop.project
        .run(&changes, "--allow-existing")
        .refuses("tenet install");

    let shop = shop.installed("--allow-existing");
    (shop.project.run(&changes, "").refuses("nr = 1")).refuses("use --allow-existing");
    let run = shop
        .project
        .run(&changes, "--allow-existing --json")
        .exits(1);
    assert_eq!(run.each("verdict"), ["accepted", "rejected"]);
    assert_contains(&run.stderr, "the start state breaks 1 rule");
}

#[test]
fn what_cannot_be_committed_ends_the_run_there() {
    let shop = shop().installed("");
    let mut blocker = shop.client("main");
    blocker.run("INSERT INTO product VALUES (1)");
    blocker.run("BEGIN; SELECT FROM product FOR UPDATE");
    let waits = json!({"changes": [{"delete": "product", "where": {}}]});
    let changes = format!(
        "{}{waits}\n{}",
        insert("product", r#"{"nr": 2}"#),
        insert("product", r#"{"nr": 3}"#)
    );
    let run = shop
        .project
        .run(changes, "--json --lock-timeout 0.05")
        .exits(2);
    assert_eq!(run.each("verdict"), ["accepted", "retry"]);
    assert_contains(
        &run.stderr,
        "changes.jsonl, line 2: the transaction was not applied",
    );
    assert_eq!(
        column(&shop, "main", "SELECT nr FROM product ORDER BY nr"),
        ["1", "2"]
    );
}

#[test]
fn a_run_that_cannot_start_says_why() {
    let shop = shop();
    let run = |arguments: &str| -> Finished {
        shop.project
            .run(insert("product", r#"{"nr": 1}"#), arguments)
    };
    run("").refuses("tenet install");
    run("--site sqlite:a.db --data data").refuses("cannot be used with");
    run("--site sqlite:shop.db --save data").refuses("cannot be used with");
    let absent = shop.database("main").url() + "_absent";
    assert!(
        !run(&format!("--site {absent}"))
            .refuses("_absent")
            .stderr
            .contains(PASSWORD)
    );
    shop.project
        .tenet("install spec.tenet --trust-programs")
        .exits(0);
    run("").refuses("--trust-programs");
    assert_eq!(column(&shop, "main", "SELECT nr FROM product"), [""; 0]);
}
