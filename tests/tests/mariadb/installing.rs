//! Installing, upgrading, verifying and uninstalling.

use tenet_coordinator::Error;
use tenet_tests::conformance::plan;

use crate::{Shop, VOUCHER_TABLES, VOUCHERS, assert_has};

const OVERUSE: &str = "INSERT INTO redemption (voucher_id) VALUES (1), (1)";

/// The same rule, and one that the vouchers of [`VOUCHER_TABLES`] break once one allows three uses.
fn stricter() -> String {
    format!("{VOUCHERS} constraint modest: forall v in voucher: v.max_uses < 3;")
}

fn trigger(shop: &mut Shop, table: &str, event: &str) -> String {
    shop.client.value(&format!(
        "SELECT TRIGGER_NAME FROM information_schema.TRIGGERS WHERE EVENT_OBJECT_SCHEMA = DATABASE() \
         AND EVENT_OBJECT_TABLE = '{table}' AND EVENT_MANIPULATION = '{event}' AND ACTION_TIMING = 'AFTER'"
    ))
}

#[test]
fn uninstalling_leaves_the_schema_as_it_was() {
    let mut shop = Shop::new(VOUCHER_TABLES, VOUCHERS);
    shop.client.run(
        "CREATE TRIGGER tenet_main_mine BEFORE INSERT ON voucher FOR EACH ROW SET NEW.note = 'x'",
    );
    let before = shop.schema();
    let indexes = shop
        .install(|it| it.create_indexes = true)
        .unwrap()
        .script
        .indexes;
    assert_has(indexes.concat(), "ON `redemption` (`voucher_id`)");
    let installed = shop.schema();
    assert_has(&installed, "KEY `tenet_main_redemption_voucher_id_");

    assert!(shop.install(|_| ()).unwrap().replaces);
    assert_eq!(
        (shop.faults(), without_counters(&shop.schema())),
        (String::new(), without_counters(&installed))
    );
    shop.uninstall();
    assert_eq!(shop.schema(), before);
    shop.uninstall();
    assert_eq!(shop.schema(), before);

    shop.install(|it| it.create_indexes = true).unwrap();
    shop.client.run("DROP TABLE tenet_main_manifest");
    shop.uninstall();
    assert_eq!(shop.schema(), before);
}

fn without_counters(schema: &str) -> String {
    schema
        .split(' ')
        .filter(|word| !word.starts_with("AUTO_INCREMENT="))
        .collect()
}

#[test]
fn a_failed_installation_leaves_nothing() {
    let mut shop = Shop::new(VOUCHER_TABLES, VOUCHERS);
    shop.client.run(OVERUSE);
    let before = shop.schema();
    let Err(Error::Violated(violations)) = shop.install(|it| it.create_indexes = true) else {
        panic!("the violation is missed");
    };
    assert_has(&violations[0], "voucher(id: 1, max_uses: 1)");
    assert_eq!(shop.schema(), before);

    // The triggers of `voucher` can be created, and those of `redemption` cannot.
    let name = shop.database.name.clone();
    shop.client.run("DELETE FROM redemption");
    shop.database.admin().run(&format!(
        "REVOKE TRIGGER ON {name}.* FROM app; GRANT TRIGGER ON voucher TO app"
    ));
    assert_has(shop.install(|_| ()).unwrap_err(), "TRIGGER command denied");
    assert_eq!(shop.schema(), before);
}

#[test]
fn an_upgrade_replaces_the_rules_or_leaves_them() {
    let mut shop = Shop::guarded(VOUCHER_TABLES, VOUCHERS);
    shop.client.run("INSERT INTO voucher VALUES (3, 3, NULL)");
    let before = without_counters(&shop.schema());
    shop.plan = plan(&stricter());
    assert_has(shop.faults(), "outdated");
    assert_has(shop.install(|_| ()).unwrap_err(), "`modest` is violated");
    assert_eq!(without_counters(&shop.schema()), before);

    shop.client.run("DELETE FROM voucher WHERE id = 3");
    shop.install(|_| ()).unwrap();
    assert_eq!(shop.faults(), "");
    shop.refuses("INSERT INTO voucher VALUES (3, 3, NULL)", "modest");
    shop.plan = plan(VOUCHERS);
    assert_eq!(shop.install(|_| ()).unwrap().dropped, ["modest"]);
    assert_eq!(without_counters(&shop.schema()), before);
}

#[test]
fn installations_with_different_names_leave_each_other_alone() {
    let mut shop = Shop::new(
        VOUCHER_TABLES,
        "relation voucher (id: int); constraint positive: forall v in voucher: v.id > 0;",
    );
    shop.install(|it| it.name = "main2".to_owned()).unwrap();
    shop.plan = plan(VOUCHERS);
    shop.install(|_| ()).unwrap();
    shop.uninstall();
    shop.client.run(OVERUSE);
    shop.refuses("INSERT INTO voucher VALUES (0, 0, NULL)", "positive");
}

#[test]
fn verify_notices_damage_and_installing_again_repairs_it() {
    let mut shop = Shop::guarded(VOUCHER_TABLES, VOUCHERS);
    let name = trigger(&mut shop, "redemption", "INSERT");
    for (damage, fault) in [
        (
            format!("DROP TRIGGER {name}"),
            format!("trigger `{name}` on `redemption` is missing"),
        ),
        (
            format!(
                "CREATE OR REPLACE TRIGGER {name} AFTER INSERT ON redemption FOR EACH ROW DO 0"
            ),
            format!("trigger `{name}` on `redemption` has been changed"),
        ),
        (
            "DROP TABLE tenet_main_locks".to_owned(),
            "table `tenet_main_locks` is missing".to_owned(),
        ),
        (
            "ALTER TABLE tenet_main_locks ENGINE = MyISAM".to_owned(),
            "not InnoDB".to_owned(),
        ),
        (
            "DROP TABLE tenet_main_manifest".to_owned(),
            "nothing is installed".to_owned(),
        ),
    ] {
        shop.client.run(&damage);
        assert_has(shop.faults(), &fault);
        shop.install(|_| ()).unwrap();
        assert_eq!(shop.faults(), "", "{damage}");
        shop.refuses(OVERUSE, "within_limit");
    }
}

#[test]
fn tables_without_transactions_are_refused() {
    let mut shop = Shop::guarded(VOUCHER_TABLES, VOUCHERS);
    shop.client.run("ALTER TABLE redemption ENGINE = MyISAM");
    assert_has(shop.faults(), "MyISAM");
    assert_has(shop.install(|_| ()).unwrap_err(), "ENGINE = InnoDB");
}

#[test]
fn only_cascades_that_could_break_a_rule_are_refused() {
    let tables = "CREATE TABLE org (id int PRIMARY KEY); CREATE TABLE user (id int PRIMARY KEY);
                  CREATE TABLE admin (org int, user int)";
    let spec = |rule| {
        format!(
            "relation org (id: int); relation admin (org: int?, user: int?); constraint c: {rule};"
        )
    };
    let kept = "forall o in org: exists a in admin: a.org = o.id and a.user is not null";
    let few = "forall a in admin: count(b for b in admin where b.user = a.user) < 3";
    for (rule, action, is_safe) in [
        (kept, "ON DELETE CASCADE", false),
        (kept, "ON DELETE SET NULL", false),
        (kept, "ON DELETE RESTRICT", true),
        (few, "ON DELETE CASCADE", true),
        (few, "ON DELETE SET NULL", true),
        (few, "ON UPDATE CASCADE", false),
    ] {
        let mut shop = Shop::guarded(tables, &spec(rule));
        shop.client.run(&format!("ALTER TABLE admin ADD CONSTRAINT is_user FOREIGN KEY (user) REFERENCES user (id) {action}"));
        if is_safe {
            assert_eq!(shop.faults(), "", "{rule} {action}");
        } else {
            assert_has(shop.faults(), &format!("`is_user` of `admin` has {action}"));
            assert_has(shop.install(|_| ()).unwrap_err(), action);
        }
    }
}

#[test]
fn the_guarantee_speaks_of_order_and_of_truncate() {
    let shop = Shop::new(
        "CREATE TABLE org (id int NOT NULL); CREATE TABLE admin (org int NOT NULL)",
        "relation org (id: int); relation admin (org: int); constraint c: forall o in org: exists a in admin: a.org = o.id;",
    );
    assert_eq!(
        shop.install(|_| ()).unwrap().guarantees[0].1.to_string(),
        "judged as each row is written; it must hold after each row, so writes must come in a lawful order; \
         TRUNCATE is not seen, so withhold the DROP privilege on `admin`"
    );
}

#[test]
fn a_table_may_lie_in_another_database() {
    let mut other = Shop::new("CREATE TABLE tag (name text NOT NULL)", "");
    let spec = format!(
        "relation tag table '{}.tag' (name: text); relation note (tag: text);
         constraint known: forall n in note: exists t in tag: t.name = n.tag;",
        other.database.name
    );
    let mut shop = Shop::new("CREATE TABLE note (tag varchar(1000) NOT NULL)", &spec);
    let before = (shop.schema(), other.schema());
    for _ in 0..2 {
        shop.install(|it| it.create_indexes = true).unwrap();
        assert_eq!(shop.faults(), "");
    }
    other.client.run("INSERT INTO tag VALUES ('a')");
    shop.client.run("INSERT INTO note VALUES ('a')");
    shop.refuses("INSERT INTO note VALUES ('b')", "known");
    other.refuses("DELETE FROM tag", "known");
    shop.uninstall();
    assert_eq!((shop.schema(), other.schema()), before);
}

#[test]
fn writers_need_no_rights_but_to_their_table() {
    let mut shop = Shop::guarded(VOUCHER_TABLES, VOUCHERS);
    shop.database
        .admin()
        .run("CREATE USER clerk; GRANT INSERT ON redemption TO clerk");
    shop.client =
        tenet_tests::servers::Client::connect(&shop.database.url_as("clerk", &shop.database.name));
    shop.client
        .run("INSERT INTO redemption (voucher_id) VALUES (2)");
    shop.refuses(OVERUSE, "within_limit");
}
