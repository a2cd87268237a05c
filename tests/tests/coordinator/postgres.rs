//! What PostgreSQL's installation and sessions must do for the coordinator.

mod guards;
mod lifecycle;
mod sessions;
mod steps;

use tenet_tests::servers::{Client, Kind};

use crate::fixture::{Sites, compile};

const SPEC: &str = "
    site shop, depot;
    relation sale at shop (id: int, product: int, state: text, key (id));
    relation product at depot (nr: int, price: int?, key (nr));
    constraint stocked: forall s in sale where s.state = 'open': exists p in product: p.nr = s.product;";

const SHOP: &str = "
    CREATE TABLE sale (id int PRIMARY KEY, product int NOT NULL, state text NOT NULL DEFAULT 'open', note text);
    INSERT INTO sale VALUES (1, 1)";

const DEPOT: &str = "
    CREATE TABLE product (nr int PRIMARY KEY, price int);
    INSERT INTO product VALUES (1), (2), (3)";

const BOTH: [Kind; 2] = [Kind::Postgres; 2];

/// The two sites of [`SPEC`], each with some more SQL run before the installation.
fn shop_with(at_shop: &str, at_depot: &str) -> Sites {
    let sql = [format!("{SHOP}; {at_shop}"), format!("{DEPOT}; {at_depot}")];
    Sites::new(SPEC, &BOTH, &[&sql[0], &sql[1]])
}

fn shop() -> Sites {
    shop_with("", "")
}

/// A plan with one site.
fn alone(spec: &str, sql: &str) -> Sites {
    Sites::uninstalled(compile(spec), &[Kind::Postgres], &[sql]).installed()
}

#[track_caller]
fn is_sent_to_the_coordinator(client: &mut Client, sql: &str) {
    client.run("BEGIN");
    let Err(error) = client.execute(sql) else {
        panic!("it was accepted: {sql}");
    };
    client.run("ROLLBACK");
    assert!(error.message.contains("coordinator"), "{sql}: {error}");
    assert_eq!(error.code, "42501", "{sql}: {error}");
}

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "`{part}` is not in: {text}");
}

/// The name of one of the installation's own tables or functions.
fn own(name: &str) -> String {
    format!("tenet_main.{}", tenet_sql::object_name("main", &[name]))
}
