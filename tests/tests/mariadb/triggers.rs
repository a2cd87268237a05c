//! What the installed triggers let through, what they say, and what they cost.

use tenet_sql::Moment;

use crate::{Shop, VOUCHER_TABLES, VOUCHERS, assert_has};

const TREE: &str = "
    relation node (id: int, parent: int?, key (id));
    view above(node, ancestor) = { n.id, n.parent for n in node where n.parent is not null }
      union { a.node, n.parent for a in above, n in node where n.id = a.ancestor and n.parent is not null };
    constraint acyclic: forall a in above: a.node != a.ancestor;";

#[test]
fn the_error_names_the_rule_its_message_and_the_row() {
    let mut shop = Shop::guarded(VOUCHER_TABLES, VOUCHERS);
    assert_eq!(
        shop.refuses(
            "INSERT INTO redemption (voucher_id) VALUES (1), (1)",
            "within_limit"
        ),
        "`within_limit` is violated: A voucher has only so many uses (v = voucher(id: 1, max_uses: 1); \
         count(r for r in redemption where r.voucher_id = v.id) is 2; v.max_uses is 1)"
    );
    assert_eq!(shop.client.value("SELECT count(*) FROM redemption"), "0");
}

#[test]
fn a_long_error_is_cut_between_characters_and_keeps_the_row() {
    let spec = format!(
        "relation t (id: int, a: text, b: text, c: text); constraint short '{}': forall r in t: r.id < 0 or length(r.a) + length(r.b) + length(r.c) < 9;",
        "語".repeat(900)
    );
    let mut shop = Shop::guarded("CREATE TABLE t (id int, a text, b text, c text)", &spec);
    let long = "REPEAT('語', 9000)";
    let message = shop.refuses(
        &format!("INSERT INTO t VALUES (77, {long}, {long}, {long})"),
        "short",
    );
    assert_has(&message, "r = t(id: 77, a: '語語");
    assert!(
        message.ends_with("...") && message.len() <= 500,
        "{message}"
    );
}

#[test]
fn every_way_of_writing_is_checked() {
    let mut shop = Shop::guarded(VOUCHER_TABLES, VOUCHERS);
    shop.client
        .run("INSERT INTO redemption VALUES (1, 1, NULL), (2, 2, NULL)");
    for sql in [
        "INSERT IGNORE INTO redemption VALUES (3, 1, NULL)",
        "INSERT INTO redemption SELECT 3, 1, NULL",
        "REPLACE INTO redemption VALUES (2, 1, NULL)",
        "INSERT INTO redemption VALUES (2, 2, NULL) ON DUPLICATE KEY UPDATE voucher_id = 1",
        "UPDATE IGNORE redemption SET voucher_id = 1",
        "UPDATE voucher JOIN redemption ON voucher_id = voucher.id SET max_uses = 0, redemption.note = 'x'",
        "SET unique_checks = 0, foreign_key_checks = 0, sql_select_limit = 0; INSERT INTO redemption VALUES (3, 1, NULL)",
    ] {
        shop.refuses(sql, "within_limit");
    }
    shop.client
        .run("REPLACE INTO redemption VALUES (1, 1, 'again')");
}

#[test]
fn the_users_triggers_keep_working_and_slip_nothing_past() {
    let mut shop = Shop::new(VOUCHER_TABLES, VOUCHERS);
    shop.client.run(
        "CREATE TABLE log (id int);
         CREATE TRIGGER logged AFTER INSERT ON redemption FOR EACH ROW INSERT INTO log VALUES (NEW.id)",
    );
    shop.install(|_| ()).unwrap();
    shop.client.run(
        "CREATE TRIGGER moved BEFORE INSERT ON redemption FOR EACH ROW SET NEW.voucher_id = 1;
         CREATE TRIGGER spent BEFORE UPDATE ON voucher FOR EACH ROW SET NEW.max_uses = 0;
         INSERT INTO redemption (voucher_id) VALUES (2)",
    );
    assert_eq!(shop.client.value("SELECT LAST_INSERT_ID()"), "1");
    shop.refuses(
        "INSERT INTO redemption (voucher_id) VALUES (2)",
        "within_limit",
    );
    shop.refuses("UPDATE voucher SET note = 'x'", "within_limit");
    assert_eq!(shop.client.value("SELECT GROUP_CONCAT(id) FROM log"), "1");
    assert_eq!(shop.faults(), "");
}

#[test]
fn a_users_trigger_that_deletes_a_second_row_hides_neither() {
    for (table, other) in [("staff", "role"), ("role", "staff")] {
        let mut shop = Shop::guarded(
            &format!(
                "CREATE TABLE company (id int); CREATE TABLE staff (id int, company int); CREATE TABLE role (id int);
                 INSERT INTO company VALUES (1); INSERT INTO staff VALUES (7, 1); INSERT INTO role VALUES (7);
                 CREATE TRIGGER tidy AFTER DELETE ON {table} FOR EACH ROW DELETE FROM {other} WHERE id = OLD.id"
            ),
            "relation company (id: int); relation staff (id: int, company: int); relation role (id: int);
             constraint led: forall c in company: exists s in staff, r in role: s.company = c.id and r.id = s.id;",
        );
        shop.refuses(&format!("DELETE FROM {table}"), "led");
    }
}

#[test]
fn safe_writes_and_unread_columns_do_no_work() {
    let mut shop = Shop::guarded(VOUCHER_TABLES, VOUCHERS);
    assert!(shop.counted("Com_select", "INSERT INTO redemption VALUES (1, 1, NULL)") > 0);
    for sql in [
        "UPDATE voucher SET note = 'x', max_uses = max_uses",
        "UPDATE redemption SET note = 'x', id = 9",
        "DELETE FROM redemption",
    ] {
        assert_eq!(shop.counted("Com_select", sql), 0, "{sql}");
    }
}

#[test]
fn native_constraints_are_not_checked_again() {
    let mut shop = Shop::new(
        "CREATE TABLE parent (id int PRIMARY KEY, code varchar(9) NOT NULL UNIQUE);
         CREATE TABLE child (parent int, FOREIGN KEY (parent) REFERENCES parent (id) ON UPDATE CASCADE)",
        "relation parent (id: int, code: text, key (id)); relation child (parent: int?);
         constraint codes: forall a in parent, b in parent where a.code = b.code: a.id = b.id;
         constraint known: forall c in child where c.parent is not null: exists p in parent: p.id = c.parent;",
    );
    let guarantees = shop.install(|_| ()).unwrap().guarantees;
    assert_eq!(
        Vec::from_iter(guarantees.iter().map(|(_, it)| it.moment)),
        [Moment::Native; 3]
    );
    assert_eq!(
        shop.counted(
            "Com_select",
            "INSERT INTO parent VALUES (1, 'a'); INSERT INTO child VALUES (1)"
        ),
        0
    );

    shop.client.run("SET foreign_key_checks = 0");
    shop.refuses("INSERT INTO child VALUES (2)", "known");
    shop.refuses("DELETE FROM parent", "known");
    shop.client.run("ALTER TABLE parent DROP INDEX code");
    assert_has(shop.faults(), "outdated");
}

#[test]
fn text_is_exact_and_found_by_its_index_in_any_collation() {
    for (own, other) in [
        ("utf8mb4_general_ci", "utf8mb4_unicode_ci"),
        ("utf8mb4_bin", "utf8mb4_general_ci"),
        ("latin1_swedish_ci", "utf8mb4_general_ci"),
        ("utf8mb3_general_ci", "latin1_bin"),
    ] {
        let mut shop = Shop::guarded(
            &format!(
                "CREATE TABLE tag (name varchar(9) COLLATE {own} PRIMARY KEY);
                 CREATE TABLE note (tag varchar(9) COLLATE {other} NOT NULL, INDEX (tag));
                 INSERT INTO tag SELECT seq FROM seq_1_to_500; INSERT INTO note SELECT seq FROM seq_2_to_500;
                 INSERT INTO tag VALUES ('é')"
            ),
            "relation tag (name: text); relation note (tag: text);
             constraint known: forall n in note: exists t in tag: t.name = n.tag;",
        );
        for unknown in ["É", "e", "é "] {
            shop.refuses(&format!("INSERT INTO note VALUES ('{unknown}')"), "known");
        }
        let lawful = "INSERT INTO note VALUES ('é'); DELETE FROM tag WHERE name = '1'";
        let rows = shop.counted("Handler_read%", lawful) - shop.counted("Handler_read%", "DO 0");
        assert!(rows < 50, "{rows} rows are read with {own} and {other}");
        shop.refuses("UPDATE tag SET name = 'É' WHERE name = 'é'", "known");
    }
}

#[test]
fn the_writers_settings_change_no_verdict_and_are_left_alone() {
    let mut shop = Shop::guarded(
        "CREATE TABLE t (at timestamp(6) NULL, a int unsigned, b int unsigned)",
        "relation t (at: timestamp?, a: int?, b: int?);
         constraint late: forall r in t: r.at >= timestamp '2024-01-01 00:00:00';
         constraint third: forall r in t: r.a / r.b != 0.3333333333333333333333333333 and r.a - r.b + -1 < 5;",
    );
    shop.client
        .run("SET time_zone = '+05:00', div_precision_increment = 0, sql_mode = 'ORACLE'");
    shop.refuses("INSERT INTO t (at) VALUES ('2024-01-01 04:59:59')", "late");
    shop.refuses("INSERT INTO t (a, b) VALUES (1, 3)", "third");
    shop.client
        .run("INSERT INTO t VALUES ('2024-01-01 05:00:00', 1, 0), (NULL, 3333, 10000)");
    assert_eq!(
        shop.client
            .value("SELECT CONCAT_WS(' ', @@time_zone, @@div_precision_increment)"),
        "+05:00 0"
    );
}

#[test]
fn a_value_that_cannot_be_computed_fails_the_write() {
    let mut shop = Shop::guarded(
        "CREATE TABLE t (day date, n bigint, x decimal(28, 25))",
        "relation t (day: date?, n: int?, x: decimal?);
         constraint c: forall r in t: r.day + 1 < date '2000-01-01' and r.n + 1 < 0 and r.x * r.x < 1;",
    );
    for (sql, words) in [
        (
            "INSERT INTO t (day) VALUES ('9999-12-31')",
            "a date is out of range",
        ),
        (
            "INSERT INTO t (n) VALUES (9223372036854775807)",
            "out of range",
        ),
        (
            "INSERT INTO t (x) VALUES (0.9999999999999999999999999)",
            "38 decimal places",
        ),
    ] {
        assert_has(shop.client.execute(sql).unwrap_err(), words);
    }
    shop.client
        .run("INSERT INTO t VALUES ('1999-12-30', -2, 0.9999999999999999999)");
}

#[test]
fn a_cycle_of_any_length_is_found_by_one_walk() {
    let mut shop = Shop::new(
        "CREATE TABLE node (id int PRIMARY KEY, parent int); INSERT INTO node SELECT seq, NULL FROM seq_1_to_1500",
        TREE,
    );
    shop.install(|_| ()).unwrap();
    shop.client
        .run("UPDATE node SET parent = id + 1 ORDER BY id");
    let message = shop.refuses("UPDATE node SET parent = 1 WHERE id = 1500", "acyclic");
    assert_has(message, "above(node: 1500, ancestor: 1500)");
    let rows = shop.counted("Handler_read%", "INSERT INTO node VALUES (0, 1)");
    assert!((1500..15_000).contains(&rows), "{rows}");
}

#[test]
fn only_violations_that_were_already_there_are_tolerated() {
    let mut shop = Shop::new(VOUCHER_TABLES, VOUCHERS);
    shop.client
        .run("INSERT INTO redemption VALUES (1, 1, NULL), (2, 1, NULL)");
    assert_eq!(
        shop.install(|it| it.allow_existing = true)
            .unwrap()
            .tolerated
            .len(),
        1
    );
    assert_eq!(shop.faults(), "");
    shop.client
        .run("INSERT INTO redemption VALUES (3, 1, NULL); UPDATE voucher SET note = 'x'");
    shop.refuses(
        "UPDATE voucher SET max_uses = 2 WHERE id = 1",
        "within_limit",
    );
    shop.refuses("UPDATE redemption SET voucher_id = 2", "within_limit");
    shop.client.run("DELETE FROM redemption WHERE id > 1");
    shop.refuses("INSERT INTO redemption VALUES (2, 1, NULL)", "within_limit");

    let mut shop = Shop::new(
        "CREATE TABLE node (id int PRIMARY KEY, parent int); INSERT INTO node VALUES (1, 2), (2, 1), (3, NULL)",
        TREE,
    );
    shop.install(|it| it.allow_existing = true).unwrap();
    shop.client
        .run("UPDATE node SET parent = 1 WHERE id = 3; UPDATE node SET parent = 1 WHERE id = 1");
    shop.refuses("UPDATE node SET parent = 2 WHERE id = 1", "acyclic");
}

#[test]
fn a_tolerated_row_is_new_under_another_key() {
    let mut shop = Shop::new(
        "CREATE TABLE t (id int PRIMARY KEY, n int NOT NULL); INSERT INTO t VALUES (1, 0), (2, 1)",
        "relation t (id: int, n: int, key (id)); constraint positive: forall r in t: r.n > 0;",
    );
    shop.install(|it| it.allow_existing = true).unwrap();
    shop.client.run("UPDATE t SET id = 3 WHERE id = 2");
    shop.refuses("UPDATE t SET id = 4 WHERE id = 1", "positive");
}

#[test]
fn a_subquery_about_a_view_runs_more_than_once() {
    let mut shop = Shop::guarded(
        "CREATE TABLE used (id uuid NOT NULL); CREATE TABLE link (a uuid NOT NULL, b uuid NOT NULL)",
        "relation used (id: uuid); relation link (a: uuid, b: uuid);
         view pair(a, b) = { l.a, l.b for l in link };
         constraint c: forall u in used: forall p in pair, q in pair where (exists v in used: v.id = q.b): q.a >= p.b;",
    );
    shop.client
        .run("INSERT INTO used VALUES (UUID()), (UUID()), (UUID())");
    shop.refuses("INSERT INTO link SELECT REPEAT('0', 32), id FROM used", "c");
}
