//! How much work a write causes, by the server's own counters.

use crate::fixture::*;

/// The calls of the installation's functions, and the rows and index entries read from the application's tables.
fn work(db: &Fixture, statements: &str) -> (u64, u64) {
    let mut client = db.database.admin();
    client.run(&format!("SET track_functions = 'all'; BEGIN; {statements}"));
    let reads = "SELECT COALESCE(sum(pg_stat_get_xact_tuples_returned(oid)), 0) FROM pg_class WHERE relnamespace = 'public'::regnamespace";
    let own: u64 = client.value(reads).parse().unwrap();
    client.run("SET CONSTRAINTS ALL IMMEDIATE");
    let calls = client.value("SELECT COALESCE(sum(calls), 0) FROM pg_stat_xact_user_functions");
    let all: u64 = client.value(reads).parse().unwrap();
    client.run("COMMIT");
    (calls.parse().unwrap(), all - own)
}

const LOAD: &str = "INSERT INTO orders SELECT generate_series(2, 3000), 1, 1;
    INSERT INTO line SELECT i, i, 1 FROM generate_series(2, 3000) AS i";

#[test]
fn a_write_that_no_rule_cares_for_calls_nothing() {
    let db = Fixture::new(ORDERS, ORDER_TABLES);
    for write in [
        "UPDATE customer SET region = 2",
        "UPDATE line SET amount = amount",
        "INSERT INTO customer VALUES (3, 1)",
    ] {
        assert_eq!(work(&db, write), (0, 0), "{write}");
    }
}

#[test]
fn what_a_foreign_key_enforces_is_not_checked_again() {
    let delete = "DELETE FROM customer WHERE id = 2";
    assert_eq!(work(&Fixture::new(ORDERS, ORDER_TABLES), delete).0, 2);
    let native = Fixture::new(ORDERS, &format!("{ORDER_TABLES}; {FOREIGN_KEYS}"));
    assert_eq!(work(&native, delete).0, 0);
}

#[test]
fn a_bulk_load_is_checked_at_once_and_a_small_write_reads_little() {
    let mut db = Fixture::new(ORDERS, ORDER_TABLES);
    db.refuses(
        &format!("{LOAD}; UPDATE line SET amount = 2 WHERE id = 2999"),
        "total_matches",
    );
    db.accepts("ANALYZE");
    let (calls, reads) = work(&db, LOAD);
    assert!(
        calls == 3 && reads < 20 * 3000,
        "{calls} calls, {reads} reads"
    );
    let (_, reads) = work(
        &db,
        "UPDATE line SET amount = 2 WHERE id = 7; UPDATE orders SET total = 2, customer_id = 2 WHERE id = 7",
    );
    assert!(reads < 20, "{reads}");
}

#[test]
fn joins_on_text_and_times_use_the_ordinary_index() {
    for (ty, real, value) in [
        ("text", "varchar(9)", "i"),
        ("text", r#"text COLLATE "en-x-icu""#, "i"),
        ("text", "char(9)", "i"),
        ("text", "citext", "CAST(i AS text)"),
        ("timestamp", "timestamp", "to_timestamp(i)"),
    ] {
        let spec = format!(
            "relation p (k: {ty}); relation c (k: {ty}); constraint known: forall r in c: exists s in p: s.k = r.k;"
        );
        let rows = |last| format!("SELECT {value} FROM generate_series(1, {last}) AS i");
        let tables = format!(
            "CREATE EXTENSION citext; CREATE TABLE p (k {real} PRIMARY KEY); CREATE TABLE c (k {real} NOT NULL);
             INSERT INTO p {}; ANALYZE p",
            rows(2000)
        );
        let (_, reads) = work(
            &Fixture::new(&spec, &tables),
            &format!("INSERT INTO c {}", rows(3)),
        );
        assert!(reads < 20, "{real}: {reads}");
    }
}

#[test]
fn a_rule_on_lower_case_gets_an_index() {
    let spec = "relation account (id: int, email: text);
        constraint once: forall a in account, b in account where lower(a.email) = lower(b.email): a.id = b.id;";
    let tables = "CREATE TABLE account (id int NOT NULL, email text NOT NULL);
        INSERT INTO account SELECT i, 'É' || i FROM generate_series(1, 500) AS i";
    let mut db = Fixture::bare(spec, tables);
    db.install(|options| options.create_indexes = true).unwrap();
    assert_eq!(
        db.install(|_| {}).unwrap().script.indexes,
        Vec::<String>::new()
    );
    assert!(work(&db, "INSERT INTO account VALUES (0, 'new')").1 < 20);
    refuses(
        &mut db.writer().1,
        "INSERT INTO account VALUES (0, 'é7')",
        "once",
    );
    db.accepts("UPDATE account SET email = 'é7' WHERE id = 7");
}

#[test]
fn a_rule_on_a_view_reads_only_the_keys_that_changed() {
    let spec = "relation orders (id: int, total: int); relation line (order_id: int, amount: int);
        view balance(id, rest) = { o.id, o.total - sum(l.amount for l in line where l.order_id = o.id) for o in orders };
        constraint settled: forall b in balance: b.rest >= 0;";
    let mut db = Fixture::new(spec, &format!("{ORDER_TABLES}; {LOAD}; ANALYZE"));
    assert!(work(&db, "UPDATE line SET amount = 0 WHERE id = 7").1 < 20);
    db.refuses("UPDATE line SET amount = 2 WHERE id = 7", "settled");
}

#[test]
fn a_check_for_cycles_follows_only_the_changed_edges() {
    let spec = include_str!("../../../constraints/no_cycles/spec.tenet");
    let tables = "CREATE TABLE node (id int PRIMARY KEY, parent_id int);
        INSERT INTO node SELECT i, NULLIF(i / 2, 0) FROM generate_series(1, 2000) AS i; ANALYZE node";
    let mut db = Fixture::new(spec, tables);
    let (_, reads) = work(&db, "UPDATE node SET parent_id = 1999 WHERE id = 2");
    assert!(reads < 100, "{reads}");
    db.refuses("UPDATE node SET parent_id = 2000 WHERE id = 3", "acyclic");
}
