//! `run` with a script of SQL.

use serde_json::json;

use crate::support::{EVERY_TYPE, Finished, Project, SHOP, assert_contains, snapshot};

fn run(project: &Project, script: &str, arguments: &str) -> Finished {
    project.write("changes.sql", script);
    project.tenet(&format!("run spec.tenet changes.sql {arguments}"))
}

const BANK: &str = r#"
relation account table "bank.accounts" (id: int, owner: text?, balance: decimal, key (id));
item floor: decimal;
constraint solvent: forall a in account: a.balance >= coalesce(floor, 0);
"#;

#[test]
fn a_script_does_what_the_same_changes_do_as_json() {
    let script = "\
-- id: open
INSERT INTO account VALUES (1, 'O''Neil; -- x', 0.30), (2, NULL, 5);
BEGIN; -- id: dips
  UPDATE account SET balance = balance - 10 WHERE id = 1;
  UPDATE bank.accounts SET balance = balance + 9.9 WHERE id = 1;
COMMIT;
START TRANSACTION; -- id: overdrawn
  INSERT INTO Account (Balance, ID) VALUES (-0.1, 3);
END; -- expect: rejected
BEGIN; DELETE FROM account; ROLLBACK;
UPDATE floor SET value = 0.1; -- id: floor
-- id: close
DELETE FROM account WHERE owner IS NULL";
    let lines = [
        json!({"id": "open", "changes": [
            {"insert": "account", "row": {"id": 1, "owner": "O'Neil; -- x", "balance": "0.30"}},
            {"insert": "account", "row": {"id": 2, "balance": 5}}]}),
        json!({"id": "dips", "changes": [{"update": "account", "where": {"id": 1}, "set": {"balance": "0.20"}}]}),
        json!({"id": "overdrawn", "expect": "rejected", "changes": [{"insert": "account", "row": {"id": 3, "balance": "-0.1"}}]}),
        json!({"id": "floor", "changes": [{"update": "floor", "where": {}, "set": {"value": "0.1"}}]}),
        json!({"id": "close", "changes": [{"delete": "account", "where": {"owner": null}}]}),
    ];
    let project = Project::new(BANK);
    let by_sql = run(&project, script, "--json --save sql").exits(0);
    let by_json = project
        .run(
            lines.map(|line| format!("{line}\n")).concat(),
            "--json --save json",
        )
        .exits(0);
    assert_eq!(by_sql.stdout, by_json.stdout);
    for file in ["account.csv", "floor.csv"] {
        assert_eq!(
            project.read(&format!("sql/{file}")),
            project.read(&format!("json/{file}"))
        );
    }
}

#[test]
fn literals_and_expressions_take_each_type() {
    let project = Project::new(EVERY_TYPE);
    let script = "
        INSERT INTO t VALUES (-9223372036854775808, 100, 1e300, 'a\\b', TRUE, DATE '2024-02-28', '2024-01-31 10:00+01:00',
                              '123e4567-e89b-12d3-a456-426614174000');
        UPDATE t SET d = d / 3, f = f / 4, b = NOT b, day = day + 2 WHERE at > '2024-01-31 08:59' AND day < at + 0;
        UPDATE t SET d = d / 3, f = f / 4, b = NOT b, day = day + 2 WHERE at = '2024-01-31 09:00' AND day > at AND b = 1;
        INSERT INTO t (d, at) VALUES (round(2.345, 2), DATE '2024-01-01');";
    let finished = run(&project, script, "--json --save out").exits(1);
    assert_eq!(
        finished.each("verdict"),
        ["accepted", "error", "accepted", "accepted"]
    );
    let saved = project.read("out/t.csv");
    let first = "-9223372036854775808,33.33333333333333333333333333,2.5e299,a\\b,false,2024-03-01,2024-01-31T09:00:00Z,123e4567";
    assert_contains(&saved, first);
    assert_contains(&saved, ",2.35,,,,,2024-01-01T00:00:00Z,");
}

#[test]
fn a_faulty_transaction_names_its_line_and_changes_nothing() {
    let script = "\
INSERT INTO product VALUES (1, 'kept', 1);
BEGIN;
  DELETE FROM product;
  SELECT 1;
  DELETE FROM nothing;
COMMIT;
INSERT INTO prodcut VALUES (2, 'a', 1);
INSERT INTO product VALUES (2, 'a', 1), (3, 'b');
INSERT INTO product (nr, nr) VALUES (2, 2);
INSERT INTO product (name) VALUES ('a');
INSERT INTO product VALUES (2, 'a', 1) ON CONFLICT DO NOTHING;
INSERT INTO product SELECT * FROM product;
INSERT INTO product VALUES (2.5, 'a', 1);
INSERT INTO product VALUES (2, 3, 1);
UPDATE product SET price = price / 0;
UPDATE product SET nr = nr + 9223372036854775807;
UPDATE product SET price = 2 WHERE nme = 'kept';
DELETE FROM product WHERE nr IN (SELECT 1);
DELETE FROM product LIMIT 1;
DELETE FROM product WHERE;
COMMIT;
BEGIN; DELETE FROM product; BEGIN; COMMIT;
BEGIN; DELETE FROM product; ROLLBACK TO a; COMMIT;
BEGIN; ROLLBACK; -- expect: rejected
DELETE FROM product; -- expect: refused
UPDATE product SET price = -1; -- expect: rejected
BEGIN;
  DELETE FROM product;";
    let project = Project::new(SHOP);
    let finished = run(&project, script, "--save out").exits(1);
    snapshot("commands", "script_faults", script, &finished.stdout);
    assert_eq!(project.read("out/product.csv"), "nr,name,price\n1,kept,1\n");

    let lines = run(&project, script, "--json").json_lines();
    assert_eq!(lines[1]["id"], 2);
    assert!(
        lines[1]["message"]
            .as_str()
            .unwrap()
            .starts_with("changes.sql, line 4: "),
        "{}",
        lines[1]
    );
}

#[test]
fn an_expectation_with_no_transaction_is_an_error() {
    let project = Project::new(SHOP);
    assert_eq!(run(&project, "-- nothing\n", "--json").exits(0).stdout, "");
    assert_eq!(
        run(&project, "-- expect: rejected\n", "--json")
            .exits(1)
            .each("verdict"),
        ["error"]
    );
}
