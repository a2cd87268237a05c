//! Tenet on a real MariaDB server.
#![cfg(test)]

mod audits;
mod concurrency;
mod connections;
mod installing;
mod order;
mod script;
mod triggers;

use tenet_coordinator::{Error, Installation, Options};
use tenet_runtime::Plan;
use tenet_tests::conformance::{self, Suite};
use tenet_tests::servers::{Client, Kind, TestDatabase};

const VOUCHERS: &str = "
    relation voucher (id: int, max_uses: int, key (id));
    relation redemption (id: int, voucher_id: int, key (id));
    constraint within_limit 'A voucher has only so many uses':
      forall v in voucher: count(r for r in redemption where r.voucher_id = v.id) <= v.max_uses;";

const VOUCHER_TABLES: &str = "
    CREATE TABLE voucher (id int PRIMARY KEY, max_uses int NOT NULL, note text);
    CREATE TABLE redemption (id int AUTO_INCREMENT PRIMARY KEY, voucher_id int NOT NULL, note text);
    INSERT INTO voucher VALUES (1, 1, NULL), (2, 2, NULL)";

/// A database, a spec for it and one of its clients.
struct Shop {
    database: TestDatabase,
    plan: Plan,
    client: Client,
}

impl Shop {
    fn new(tables: &str, spec: &str) -> Shop {
        let database = TestDatabase::new(Kind::Mariadb);
        let mut client = database.client();
        client.run(tables);
        Shop {
            database,
            plan: conformance::plan(spec),
            client,
        }
    }

    #[track_caller]
    fn guarded(tables: &str, spec: &str) -> Shop {
        let shop = Shop::new(tables, spec);
        shop.install(|_| ()).unwrap();
        shop
    }

    fn install(&self, choose: impl FnOnce(&mut Options)) -> Result<Installation, Error> {
        let mut options = Options::default();
        choose(&mut options);
        conformance::open(&self.database, &self.plan).install(&options)
    }

    fn uninstall(&self) {
        conformance::open(&self.database, &self.plan)
            .uninstall(&Options::default())
            .unwrap();
    }

    /// What `verify` finds, a line each.
    fn faults(&self) -> String {
        conformance::open(&self.database, &self.plan)
            .verify("main")
            .unwrap()
            .join("\n")
    }

    /// Each broken rule with its count.
    fn audit(&self) -> Vec<String> {
        let violations = conformance::check(&self.database, &self.plan)
            .unwrap()
            .violations;
        violations
            .iter()
            .map(|it| format!("{} {}", it.constraint, it.count))
            .collect()
    }

    /// The message with which a rule refuses a statement.
    #[track_caller]
    fn refuses(&mut self, sql: &str, rule: &str) -> String {
        let error = self.client.execute(sql).expect_err(sql);
        assert_eq!(error.code, "23514", "{error}");
        assert!(
            error.message.starts_with(&format!("`{rule}` is violated")),
            "{error}"
        );
        error.message
    }

    /// Every table's definition and every trigger.
    fn schema(&mut self) -> String {
        let tables = self
            .client
            .rows("SHOW TABLES")
            .concat()
            .into_iter()
            .flatten();
        let mut rows = Vec::new();
        for table in tables {
            rows.extend(
                self.client
                    .rows(&format!("SHOW CREATE TABLE `{}`", table.replace('`', "``"))),
            );
        }
        rows.extend(self.client.rows(
            "SELECT TRIGGER_NAME, ACTION_STATEMENT FROM information_schema.TRIGGERS \
             WHERE EVENT_OBJECT_SCHEMA = DATABASE() ORDER BY 1",
        ));
        rows.concat()
            .into_iter()
            .flatten()
            .collect::<Vec<_>>()
            .join("\n")
    }

    /// By how much some statements raise the session's counters whose names are like a pattern.
    fn counted(&mut self, pattern: &str, sql: &str) -> u64 {
        let total = |client: &mut Client| -> u64 {
            let rows = client.rows(&format!("SHOW SESSION STATUS LIKE '{pattern}'"));
            rows.iter()
                .map(|row| row[1].as_ref().unwrap().parse::<u64>().unwrap())
                .sum()
        };
        let before = total(&mut self.client);
        self.client.run(sql);
        total(&mut self.client) - before
    }
}

#[track_caller]
fn assert_has(text: impl ToString, part: &str) {
    let text = text.to_string();
    assert!(text.contains(part), "no {part:?} in:\n{text}");
}

fn suite() -> Suite {
    let mut suite = Suite::new(Kind::Mariadb);
    suite.is_violation = |error| error.code == "23514";
    suite
}

#[test]
fn the_examples_get_their_verdicts_row_by_row() {
    assert_eq!(suite().corpus(), ["factories", "job_states", "ledger"]);
}

#[test]
fn random_audits_agree_with_the_naive_evaluator() {
    suite()
        .random_audits(200)
        .require("pushed down", 100, "rule");
}

#[test]
fn random_verdicts_agree_with_the_naive_evaluator() {
    suite().random_verdicts(80);
}

#[test]
fn old_violations_are_tolerated_as_the_engine_does() {
    suite().random_tolerance(30);
}

#[test]
fn the_races_hold_at_every_pair_of_isolation_levels() {
    suite().races();
}
