//! Who waits for whom.

use tenet_tests::conformance::{Isolation, check};
use tenet_tests::servers::Kind;

use crate::fixture::*;

const HOLD: &str = "SET CONSTRAINTS ALL IMMEDIATE";
const IMPATIENT: &str = "SET lock_timeout = '50ms'";

fn new_order(id: usize, customer: usize) -> String {
    format!(
        "INSERT INTO orders VALUES ({id}, {customer}, 1); INSERT INTO line VALUES ({id}, {id}, 1)"
    )
}

#[test]
fn two_new_orders_of_one_customer_do_not_wait_but_its_deletion_does() {
    let mut db = Fixture::new(ORDERS, ORDER_TABLES);
    let mut other = db.database.client();
    other.run(IMPATIENT);
    db.owner.run(&format!("BEGIN; {}; {HOLD}", new_order(2, 2)));
    // Other tests draw transaction numbers too, so one in sixteen may fall on the same stripe.
    let waited = (3..13)
        .filter(|&id| other.transact(&[new_order(id, 2)]).is_err())
        .count();
    assert!(waited <= 4, "{waited}");
    assert_eq!(
        other
            .execute("DELETE FROM customer WHERE id = 2")
            .unwrap_err()
            .code,
        "55P03"
    );
}

#[test]
fn unrelated_serializable_transactions_both_commit() {
    let mut db = Fixture::new(ORDERS, ORDER_TABLES);
    db.accepts(&format!("{}; ANALYZE", new_order(2, 2)));
    let mut clients = [db.database.client(), db.database.client()];
    for (client, id) in clients.iter_mut().zip(1..) {
        client.run(&format!(
            "BEGIN ISOLATION LEVEL SERIALIZABLE; SET LOCAL enable_seqscan = off;
             UPDATE line SET amount = 9 WHERE id = {id}; UPDATE orders SET total = 9 WHERE id = {id}"
        ));
    }
    clients.iter_mut().for_each(|client| client.run("COMMIT"));
}

#[test]
fn a_write_in_the_replica_role_locks_as_the_foreign_key_would() {
    let mut db = Fixture::new(ORDERS, &format!("{ORDER_TABLES}; {FOREIGN_KEYS}"));
    let mut replica = db.database.admin();
    replica.run(&format!(
        "SET session_replication_role = replica; BEGIN; {}; {HOLD}",
        new_order(2, 2)
    ));
    db.fails(
        &format!("{IMPATIENT}; DELETE FROM customer WHERE id = 2"),
        "55P03",
    );
    replica.run("COMMIT");
    let stale = replica
        .transact(&["SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; DELETE FROM customer"]);
    assert_eq!(stale.unwrap_err().code, "0A000");
}

#[test]
fn writers_of_several_hot_keys_neither_deadlock_nor_break_the_rule() {
    let spec = "relation voucher (id: int, key (id)); relation used (id: int, voucher_id: int);
        constraint twice: forall v in voucher: count(u for u in used where u.voucher_id = v.id) <= 2;";
    let tables = "CREATE TABLE voucher (id int PRIMARY KEY); INSERT INTO voucher SELECT generate_series(0, 5);
        CREATE TABLE used (id int NOT NULL, voucher_id int NOT NULL)";
    let db = Fixture::new(spec, tables);
    let (database, plan) = (&db.database, &db.plan);
    let work = |id: usize| {
        let (mut client, mut dice) = (database.client(), fastrand::Rng::with_seed(id as u64));
        let mut commits = 0;
        for _ in 0..40 {
            let [a, b] = [dice.u8(..6), dice.u8(..6)];
            let outcome = client.execute(&format!(
                "{}; DELETE FROM used WHERE id = {id}; INSERT INTO used VALUES ({id}, {a}); INSERT INTO used VALUES ({id}, {b}); COMMIT",
                Isolation::ALL[id % 3].begin(Kind::Postgres)
            ));
            match outcome {
                Ok(()) => commits += 1,
                Err(error) => {
                    assert!(["23514", "40001"].contains(&&*error.code), "{error}");
                    client.run("ROLLBACK");
                }
            }
            let most = "SELECT count(*) FROM (SELECT FROM used GROUP BY voucher_id HAVING count(*) > 2) AS over";
            assert_eq!(client.value(most), "0");
        }
        commits
    };
    let commits: usize = std::thread::scope(|scope| {
        let workers = Vec::from_iter((0..6).map(|id| scope.spawn(move || work(id))));
        workers
            .into_iter()
            .map(|worker| worker.join().unwrap())
            .sum()
    });
    assert!(commits > 0 && check(database, plan).unwrap().violations.is_empty());
}
