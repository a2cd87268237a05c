//! Statements in the site's own SQL, and the functions that they call.

use tenet_coordinator::Parameter::{Bool, Null, Number, Text};
use tenet_coordinator::{Request, Step};

use super::*;
use crate::fixture::verdict;

#[test]
fn a_function_that_interferes_with_the_capture_fails_the_transaction() {
    let sites = shop();
    let (coordinator, mut depot) = (sites.coordinator(), sites.client("depot"));
    let (captured, delete) = (own("captured"), "DELETE FROM product WHERE nr = 1");
    let begin = format!("PERFORM {}(stamp) FROM {}", own("begin"), own("secret"));
    for (body, expected) in [
        (delete.to_owned(), "rejected stocked"),
        (
            format!("{delete}; COMMIT"),
            "invalid transaction termination",
        ),
        (
            format!("RESET ALL; {delete}"),
            "must go through the Tenet coordinator",
        ),
        (format!("{delete}; RESET ALL"), "interfered"),
        (
            format!("{delete}; DELETE FROM {captured}; {begin}"),
            "interfered",
        ),
        (format!("{delete}; TRUNCATE {captured}"), "cannot truncate"),
        (
            format!("{delete}; UPDATE {captured} SET lost = NULL"),
            "written_by_triggers",
        ),
        (
            format!("{delete}; INSERT INTO {captured} SELECT id, relation, lost FROM {captured}"),
            "written_by_triggers",
        ),
        (
            format!(
                "ALTER TABLE product DISABLE TRIGGER USER; {delete}; ALTER TABLE product ENABLE TRIGGER USER"
            ),
            "interfered",
        ),
        ("TRUNCATE product".to_owned(), "cannot truncate"),
        (format!("{delete}; DEALLOCATE ALL"), "does not exist"),
        (
            "SET search_path = ''; DELETE FROM public.product".to_owned(),
            "rejected stocked",
        ),
        (
            format!("{delete}; RAISE 'no'; EXCEPTION WHEN OTHERS THEN NULL"),
            "accepted",
        ),
    ] {
        depot.run(&format!(
            "CREATE OR REPLACE FUNCTION tidy() RETURNS void LANGUAGE plpgsql AS $$ BEGIN {body}; END $$"
        ));
        let found = verdict(coordinator.submit(&sites.steps(&[("depot", "SELECT public.tidy()")])));
        assert!(found.contains(expected), "{body}: {found}");
        assert_eq!(depot.value("SELECT count(*) FROM product"), "3", "{body}");
    }
    assert_eq!(sites.open()[1].verify("main").unwrap(), [""; 0]);
}

#[test]
fn parameters_and_results_may_have_any_type() {
    let sites = alone(
        "relation t (id: int);",
        "CREATE TYPE mood AS ENUM ('calm');
         CREATE TABLE t (id int, a mood, b jsonb, c int[], d numeric, e bool, f text, g float8, h interval)",
    );
    let text = |text: &str| Text(text.to_owned());
    let values = vec![
        Number("1".into()),
        text("calm"),
        text(r#"{"a": 1}"#),
        text("{1,2}"),
        Number("0.10".into()),
        Bool(true),
        text("'); COMMIT; -- \\' \u{1b}é\n"),
        text("NaN"),
        Null,
    ];
    let coordinator = sites.coordinator();
    let send = |sql: &str, values| {
        coordinator.submit(&Request::new(
            None,
            [Step::new(sites.site("main"), sql, values)],
        ))
    };
    let insert = "INSERT INTO t VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9) RETURNING *;";
    let answer = send(insert, values.clone()).unwrap().answers.remove(0);
    assert_eq!((answer.count, &*answer.columns[1]), (1, "a"));
    assert_eq!(answer.rows, [values]);

    assert_has(
        &verdict(send("SELECT 1", vec![Null])),
        "number of parameters",
    );
    assert_has(&verdict(send("SELECT $1", vec![text("a\0")])), "NUL");
    let huge = "SELECT repeat('x', 1 << 20) FROM generate_series(1, 70)";
    assert_has(&verdict(send(huge, vec![])), "more than 64 MiB");

    // A statement that was prepared for other columns is prepared again.
    send("SELECT * FROM t", vec![]).unwrap();
    sites.client("main").run("ALTER TABLE t DROP COLUMN h");
    assert_has(&verdict(send("SELECT * FROM t", vec![])), "retry");
    assert_eq!(
        send("SELECT * FROM t", vec![]).unwrap().answers[0]
            .columns
            .len(),
        8
    );
}

#[test]
fn a_connection_keeps_only_so_many_statements() {
    let sites = alone("relation t (id: int);", "CREATE TABLE t (id int)");
    let mut texts = Vec::from_iter((0..300).map(|number| format!("SELECT {number}")));
    texts.push("SELECT count(*) < 260 FROM pg_prepared_statements".to_owned());
    let steps = Vec::from_iter(texts.iter().map(|sql| ("main", sql.as_str())));
    let answers = sites
        .coordinator()
        .submit(&sites.steps(&steps))
        .unwrap()
        .answers;
    assert_eq!(answers[300].rows, [[Bool(true)]]);
}

#[test]
fn the_sites_own_rules_are_judged_after_its_deferred_triggers() {
    let sites = alone(
        "relation org (id: int, key (id)); relation member (org: int);
         constraint staffed: forall o in org: exists m in member: m.org = o.id;",
        "CREATE TABLE org (id int PRIMARY KEY); CREATE TABLE member (org int NOT NULL); CREATE TABLE task (sql text);
         CREATE FUNCTION work() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN EXECUTE NEW.sql; RETURN NULL; END';
         CREATE CONSTRAINT TRIGGER work AFTER INSERT ON task INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION work()",
    );
    let coordinator = sites.coordinator();
    for (now, later, expected) in [
        ("INSERT INTO org VALUES (1)", "SELECT", "rejected staffed"),
        (
            "INSERT INTO org VALUES (1)",
            "INSERT INTO member VALUES (1)",
            "accepted",
        ),
        (
            "DELETE FROM org WHERE id = 0",
            "DELETE FROM member",
            "rejected staffed",
        ),
        (
            "UPDATE member SET org = 1 + org RETURNING 1",
            "UPDATE org SET id = 2",
            "accepted",
        ),
        (
            "WITH o AS (INSERT INTO org VALUES (3)) INSERT INTO member VALUES (3)",
            "DELETE FROM member",
            "rejected staffed",
        ),
    ] {
        let task = format!("INSERT INTO task VALUES ('{later}')");
        let found = verdict(coordinator.submit(&sites.steps(&[("main", now), ("main", &task)])));
        assert_eq!(found, expected, "{now}; {later}");
    }
}

#[test]
fn a_step_leaves_nothing_behind_on_its_connection() {
    let zone = "CREATE FUNCTION travel() RETURNS void LANGUAGE plpgsql AS $$ BEGIN SET TIME ZONE 'Asia/Tokyo'; END $$";
    let sites = shop_with("", zone);
    let coordinator = sites.coordinator();
    let send = |steps: &[(&str, &str)]| coordinator.submit(&sites.steps(steps));
    let zone = || {
        send(&[("depot", "SELECT current_setting('timezone')")])
            .unwrap()
            .answers
    };
    let before = zone();
    for nr in [7, 8] {
        let shadow = "SELECT * INTO TEMP product FROM product";
        send(&[("depot", "SELECT travel()"), ("depot", shadow)]).unwrap();
        // The cleansing must outlast a transaction that fails.
        send(&[("depot", "SELECT 1 / 0")]).unwrap_err();
        let insert = format!("INSERT INTO product VALUES ({nr})");
        send(&[("depot", &insert), ("shop", "UPDATE sale SET note = 'x'")]).unwrap();
    }
    assert_eq!(
        sites.client("depot").value("SELECT count(*) FROM product"),
        "5"
    );
    assert_eq!(zone(), before);
}
