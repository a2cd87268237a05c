//! What other clients may write.

use tenet_coordinator::faults::Point;
use tenet_coordinator::{Isolation, Parameter, Request, Step};
use tenet_tests::servers::PASSWORD;

use super::*;
use crate::fixture::verdict;
use crate::pause::Paused;

#[test]
fn only_writes_that_could_break_the_rule_are_refused() {
    let sites = shop();
    let (mut shop, mut depot) = (sites.client("shop"), sites.client("depot"));
    shop.run(
        "INSERT INTO sale VALUES (2, 9, 'draft'); UPDATE sale SET note = 'x', product = product;
         UPDATE sale SET product = 8 WHERE id = 2; UPDATE sale SET state = 'done' WHERE id = 1",
    );
    for sql in [
        "INSERT INTO sale VALUES (3, 1)",
        "UPDATE sale SET state = 'open'",
        "INSERT INTO sale VALUES (2, 1, 'draft') ON CONFLICT (id) DO UPDATE SET state = 'open'",
    ] {
        is_sent_to_the_coordinator(&mut shop, sql);
    }
    shop.run("DELETE FROM sale WHERE id = 1; TRUNCATE sale");

    depot.run("INSERT INTO product VALUES (4); UPDATE product SET price = 1");
    for sql in [
        "DELETE FROM product WHERE nr = 2",
        "UPDATE product SET nr = 5 WHERE nr = 2",
        "TRUNCATE product",
    ] {
        is_sent_to_the_coordinator(&mut depot, sql);
    }
    let mut superuser = sites.databases[1].admin();
    is_sent_to_the_coordinator(&mut superuser, "DELETE FROM product");
    superuser.run("SET session_replication_role = replica");
    is_sent_to_the_coordinator(&mut superuser, "DELETE FROM product");
}

#[test]
fn safe_writes_call_nothing_and_wait_for_no_transaction() {
    let sites = shop();
    // The coordinator holds its lock on product 2, and is prepared at both sites.
    let withdraw = sites.request(None, "delete product nr=2");
    let paused = Paused::at(&sites, Point::HomePrepared, withdraw);
    let writes = [
        "INSERT INTO sale VALUES (7, 2, 'draft'); DELETE FROM sale WHERE id = 1",
        "INSERT INTO product VALUES (7); UPDATE product SET price = 1 WHERE nr = 1",
    ];
    for (database, write) in sites.databases.iter().zip(writes) {
        let mut client = database.admin();
        client.run(&format!(
            "SET lock_timeout = '5s'; SET track_functions = 'all'; BEGIN; {write}"
        ));
        assert_eq!(
            client.value("SELECT count(*) FROM pg_stat_xact_user_functions"),
            "0"
        );
        client.run("COMMIT");
    }
    assert_eq!(paused.finish(), "accepted");
}

#[test]
fn no_setting_and_no_grant_makes_a_role_the_coordinator() {
    let sites = shop();
    let depot = &sites.databases[1];
    let role = format!("clerk_{}", depot.name);
    depot.admin().run(&format!(
        "CREATE ROLE {role} LOGIN PASSWORD '{PASSWORD}'; GRANT USAGE ON SCHEMA tenet_main TO {role};
         GRANT ALL ON ALL TABLES IN SCHEMA public, tenet_main TO {role};
         GRANT ALL ON ALL FUNCTIONS IN SCHEMA tenet_main TO {role}"
    ));
    let mut clerk = Client::connect(&depot.url_as(&format!("{role}:{PASSWORD}"), &depot.name));

    // A step can read the token of its own transaction, which is still open.
    let coordinator = sites.coordinator();
    let mut open = coordinator.begin(None, Isolation::ReadCommitted).unwrap();
    let read = Step::new(
        sites.site("depot"),
        "SELECT current_setting('tenet.branch_main')",
        vec![],
    );
    let Parameter::Text(token) = &open.execute(&read).unwrap().rows[0][0] else {
        panic!("the transaction has no token");
    };
    for value in ["on", "", "drained", token] {
        let sql =
            format!("SET LOCAL tenet.branch_main = '{value}'; DELETE FROM product WHERE nr = 1");
        is_sent_to_the_coordinator(&mut clerk, &sql);
    }

    assert_eq!(
        clerk.value(&format!("SELECT count(*) FROM {}", own("secret"))),
        "0"
    );
    let stamp = depot
        .client()
        .value(&format!("SELECT stamp FROM {}", own("secret")));
    let begin = format!("SELECT {}('{stamp}')", own("begin"));
    assert_eq!(clerk.execute(&begin).unwrap_err().code, "42501");
}

#[test]
fn cascades_and_triggers_are_guarded_and_captured() {
    let sites = shop_with(
        "CREATE TABLE basket (product int);
         CREATE FUNCTION sell() RETURNS trigger LANGUAGE plpgsql
           AS 'BEGIN INSERT INTO sale VALUES (NEW.product + 10, NEW.product); RETURN NULL; END';
         CREATE CONSTRAINT TRIGGER sell AFTER INSERT ON basket INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION sell()",
        "CREATE TABLE maker (id int PRIMARY KEY); INSERT INTO maker VALUES (1), (2), (3);
         ALTER TABLE product ADD FOREIGN KEY (nr) REFERENCES maker ON DELETE CASCADE",
    );
    is_sent_to_the_coordinator(&mut sites.client("depot"), "DELETE FROM maker WHERE id = 2");
    is_sent_to_the_coordinator(&mut sites.client("depot"), "TRUNCATE maker CASCADE");
    let coordinator = sites.coordinator();
    for (site, sql, expected) in [
        (
            "depot",
            "DELETE FROM maker WHERE id = 1",
            "rejected stocked",
        ),
        ("depot", "DELETE FROM maker WHERE id = 2", "accepted"),
        ("shop", "INSERT INTO basket VALUES (2)", "rejected stocked"),
        ("shop", "INSERT INTO basket VALUES (3)", "accepted"),
    ] {
        let found = verdict(coordinator.submit(&sites.steps(&[(site, sql)])));
        assert_eq!(found, expected, "{sql}");
    }
    assert_eq!(sites.client("shop").value("SELECT max(id) FROM sale"), "13");
}

#[test]
fn partitions_are_guarded_and_captured_also_when_added_later() {
    let depot = "CREATE TABLE product (nr int PRIMARY KEY, price int) PARTITION BY RANGE (nr);
        CREATE TABLE early PARTITION OF product FOR VALUES FROM (0) TO (10); INSERT INTO product VALUES (1)";
    let sites = Sites::new(SPEC, &BOTH, &[SHOP, depot]);
    let mut client = sites.client("depot");
    client.run("CREATE TABLE late PARTITION OF product FOR VALUES FROM (10) TO (20); INSERT INTO late VALUES (11)");
    for sql in [
        "DELETE FROM late",
        "TRUNCATE early CASCADE",
        "TRUNCATE late CASCADE",
    ] {
        is_sent_to_the_coordinator(&mut client, sql);
    }
    client.execute("TRUNCATE late").unwrap_err();
    assert_eq!(sites.open()[1].verify("main").unwrap(), [""; 0]);

    let coordinator = sites.coordinator();
    let send = |request: Request| verdict(coordinator.submit(&request));
    let moved = "MERGE INTO product USING (VALUES (1)) AS v (nr) ON product.nr = v.nr WHEN MATCHED THEN UPDATE SET nr = 12";
    assert_eq!(send(sites.steps(&[("depot", moved)])), "rejected stocked");
    let both = [("depot", moved), ("shop", "UPDATE sale SET product = 12")];
    assert_eq!(send(sites.steps(&both)), "accepted");
    assert_eq!(
        send(sites.steps(&[("depot", "DELETE FROM late")])),
        "rejected stocked"
    );
}

#[test]
fn a_value_that_the_language_lacks_is_refused_on_every_path() {
    let spec =
        "site a, b; relation sale at a (price: decimal); relation tariff at b (price: decimal);
        constraint listed: forall s in sale: exists t in tariff: t.price = s.price;";
    let tables =
        ["sale", "tariff"].map(|name| format!("CREATE TABLE {name} (price numeric NOT NULL)"));
    let sites = Sites::new(spec, &BOTH, &[&tables[0], &tables[1]]);
    let insert = "INSERT INTO tariff VALUES ('NaN')";
    assert_eq!(sites.client("b").execute(insert).unwrap_err().code, "22000");
    let found = verdict(sites.coordinator().submit(&sites.steps(&[("b", insert)])));
    assert_has(&found, "tariff.price must be a finite decimal");
}
