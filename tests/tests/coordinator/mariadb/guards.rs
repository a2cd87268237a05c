//! What other clients may do, and what steps may not.

use tenet_tests::servers::Client;
use tenet_tests::servers::Kind::Mariadb;

use super::{alone, assert_has, assert_verdicts, factories};
use crate::fixture::{Sites, compile, verdict};

const ORDERS: &str = "
    site shop, bank;
    relation `order` at shop (id: int, status: text, note: text?);
    relation payment at bank (order_id: int);
    constraint paid: forall o in `order` where o.status = 'sent': exists p in payment: p.order_id = o.id;";

const ORDER_TABLES: [&str; 2] = [
    "CREATE TABLE `order` (id int PRIMARY KEY, status text NOT NULL, note text)",
    "CREATE TABLE payment (order_id int NOT NULL)",
];

/// The variable in which a coordinator shows its secret to a site's triggers.
fn variable(client: &mut Client) -> String {
    client.value(
        "SELECT REGEXP_SUBSTR(ACTION_STATEMENT, '@tenet_[a-z0-9_]+') FROM information_schema.TRIGGERS \
         WHERE EVENT_OBJECT_SCHEMA = DATABASE() AND ACTION_TIMING = 'AFTER'",
    )
}

#[test]
fn only_writes_that_could_break_a_rule_are_refused() {
    let sites = Sites::new(ORDERS, &[Mariadb; 2], &ORDER_TABLES);
    sites
        .send("insert order 1, sent, null; insert payment 1")
        .unwrap();
    for (site, sql, is_safe) in [
        (
            "shop",
            "INSERT INTO `order` VALUES (2, 'draft', NULL), (3, 'SENT', NULL)",
            true,
        ),
        (
            "shop",
            "UPDATE `order` SET note = 'x', status = status",
            true,
        ),
        (
            "shop",
            "INSERT IGNORE INTO `order` VALUES (4, 'sent', NULL)",
            false,
        ),
        (
            "shop",
            "REPLACE INTO `order` VALUES (2, 'sent', NULL)",
            false,
        ),
        (
            "shop",
            "UPDATE `order` SET status = 'sent' WHERE id = 3",
            false,
        ),
        ("shop", "UPDATE `order` SET id = 5 WHERE id = 1", false),
        ("shop", "DELETE FROM `order`", true),
        ("bank", "INSERT INTO payment VALUES (2)", true),
        ("bank", "UPDATE payment SET order_id = 3", false),
        ("bank", "DELETE FROM payment", false),
    ] {
        match sites.client(site).execute(sql) {
            Ok(()) => assert!(is_safe, "{sql}"),
            Err(error) => {
                assert!(!is_safe && error.code == "42501", "{sql}: {error}");
                assert_has(
                    error,
                    "\"paid\", so it must go through the Tenet coordinator",
                );
            }
        }
    }
}

#[test]
fn an_ordinary_account_cannot_pass_for_the_coordinator() {
    let sites = Sites::new(ORDERS, &[Mariadb; 2], &ORDER_TABLES);
    let (shop, variable) = (&sites.databases[0], variable(&mut sites.client("shop")));
    shop.admin().run(&format!(
        "CREATE USER teller; GRANT SELECT, INSERT, UPDATE, DELETE, CREATE TEMPORARY TABLES ON {}.* TO teller",
        shop.name
    ));
    let mut teller = Client::connect(&shop.url_as("teller", &shop.name));
    let texts = "SELECT count(ACTION_STATEMENT) FROM information_schema.TRIGGERS WHERE TRIGGER_SCHEMA = DATABASE()";
    assert_eq!(teller.value(texts), "0");

    let unpaid = "INSERT IGNORE INTO `order` VALUES (1, 'sent', NULL)";
    for guess in ["NULL", "''", "0", "TRUE", "REPEAT('0', 64)"] {
        let refused = teller.execute(&format!("SET {variable} = {guess}; {unpaid}"));
        assert_eq!(refused.unwrap_err().code, "42501", "{guess}");
    }
    teller.run("CREATE TEMPORARY TABLE tenet_main_changes (a bigint, b bigint, c blob, d int, e int, f blob)");
    assert_has(teller.execute(unpaid).unwrap_err(), "non partitioned");
    assert_eq!(teller.value("SELECT count(*) FROM `order`"), "0");
}

#[test]
fn no_step_ends_the_transaction_or_hides_a_write() {
    let sites = factories();
    let mut london = sites.client("london");
    let variable = variable(&mut london);
    for (name, body) in [
        ("unset", format!("SET {variable} = NULL")),
        (
            "forget",
            "SET @tenet_secret = NULL, @tenet_end = 0".to_owned(),
        ),
        ("blind", "SET sql_select_limit = 0".to_owned()),
    ] {
        london.run(&format!(
            "CREATE FUNCTION {name}() RETURNS int BEGIN {body}; RETURN 1; END"
        ));
    }
    let coordinator = sites.coordinator();
    let unsummarised = ("london", "INSERT INTO r1 VALUES (1, NULL)");
    for (sql, expected) in [
        ("COMMIT", "error"),
        ("XA END 'x'", "error"),
        ("SELECT 1; COMMIT", "error"),
        ("SELECT 1 /*! ; COMMIT */", "error"),
        ("TRUNCATE r1", "error"),
        ("DELETE FROM tenet_main_changes", "error"),
        ("SELECT * FROM information_schema.`USER_VARIABLES`", "error"),
        ("SELECT * FROM INFORMATION_SCHEMA . triggers", "error"),
        (&format!("SELECT {variable} := NULL"), "error"),
        ("SELECT unset()", "error"),
        ("SELECT blind()", "rejected ic2"),
        ("SELECT forget()", "rejected ic2"),
    ] {
        for steps in [
            [("london", sql), unsummarised],
            [unsummarised, ("london", sql)],
        ] {
            let found = verdict(coordinator.submit(&sites.steps(&steps)));
            assert!(found.starts_with(expected), "{steps:?}: {found}");
        }
    }
    assert_eq!(london.value("SELECT count(*) FROM r1"), "0");
    assert_verdicts(
        &sites,
        &coordinator,
        &[("insert r1 1, null; insert r3 1", "accepted")],
    );
}

#[test]
fn tables_in_which_a_write_could_escape_the_guards_are_refused() {
    for (payment, complaint) in [
        ("CREATE TABLE payment (order_id int NOT NULL) ENGINE = Aria", "ENGINE = InnoDB"),
        (
            "CREATE TABLE card (id int PRIMARY KEY);
             CREATE TABLE payment (order_id int NOT NULL, card int, FOREIGN KEY (card) REFERENCES card (id) ON DELETE CASCADE)",
            "ON DELETE CASCADE",
        ),
    ] {
        let sites = Sites::uninstalled(compile(ORDERS), &[Mariadb; 2], &[ORDER_TABLES[0], payment]);
        assert_has(sites.install(|_| ()).unwrap_err(), complaint);
    }

    let sites = alone(
        "relation log (id: int);",
        "CREATE TABLE log (id int) ENGINE = Aria",
    );
    let connected = tenet_coordinator::Coordinator::connect(
        sites.plan.clone(),
        &sites.addresses(),
        Default::default(),
    );
    assert_has(connected.err().unwrap(), "`log` is not an InnoDB table");
}
