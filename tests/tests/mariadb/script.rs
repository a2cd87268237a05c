//! The script that is written without a database, run through the `mariadb` client.

use std::io::{Seek, Write};
use std::process::Command;

use tenet_runtime::plan::SiteId;
use tenet_sql::mariadb::MariaDb;
use tenet_sql::{Target, guard_nulls};
use tenet_tests::conformance::plan;
use tenet_tests::servers::{Kind, PASSWORD, USER, program};

use crate::{Shop, VOUCHER_TABLES, VOUCHERS, assert_has};

fn script(shop: &Shop) -> String {
    let plan = guard_nulls(&shop.plan, SiteId(0), None);
    Target::new(&plan, SiteId(0))
        .compile(&MariaDb)
        .unwrap()
        .script
        .text
}

/// Runs the shop's script, and answers with the client's complaint, if it has one.
fn migrate(shop: &Shop, options: &[&str]) -> String {
    let mut input = tempfile::tempfile().unwrap();
    input.write_all(script(shop).as_bytes()).unwrap();
    input.rewind().unwrap();
    let output = Command::new(program("mariadb"))
        .args([
            "--no-defaults",
            "--host=127.0.0.1",
            "--skip-print-query-on-error",
        ])
        .args([
            format!("--port={}", Kind::Mariadb.port()),
            format!("--user={USER}"),
        ])
        .args(options)
        .arg(&shop.database.name)
        .env("MYSQL_PWD", PASSWORD)
        .stdin(input)
        .output()
        .unwrap();
    String::from_utf8_lossy(&output.stderr).into_owned()
}

#[test]
fn the_script_installs_repeats_and_upgrades() {
    let mut shop = Shop::new(VOUCHER_TABLES, VOUCHERS);
    let before = shop.schema();
    for _ in 0..2 {
        assert_eq!((migrate(&shop, &[]), shop.faults()), Default::default());
        shop.refuses(
            "INSERT INTO redemption VALUES (1, 1, NULL), (2, 1, NULL)",
            "within_limit",
        );
    }
    shop.plan = plan(
        "relation voucher (id: int, key (id)); constraint positive: forall v in voucher: v.id > 0;",
    );
    assert_eq!((migrate(&shop, &[]), shop.faults()), Default::default());
    shop.refuses("INSERT INTO voucher VALUES (0, 0, NULL)", "positive");
    shop.client
        .run("INSERT INTO redemption VALUES (1, 1, NULL), (2, 1, NULL); TRUNCATE redemption");
    shop.uninstall();
    assert_eq!(shop.schema(), before);
}

#[test]
fn a_script_that_fails_leaves_nothing() {
    for (fault, complaint) in [
        (
            "INSERT INTO redemption (voucher_id) VALUES (1), (1)",
            "`within_limit` is violated",
        ),
        (
            "ALTER TABLE voucher ENGINE = Aria",
            "`voucher` is not an InnoDB table",
        ),
        ("DROP TABLE voucher", "`voucher` is not an InnoDB table"),
        (
            "ALTER TABLE voucher MODIFY max_uses text",
            "`voucher` has no column `max_uses` of type int",
        ),
        (
            "ALTER TABLE redemption ADD FOREIGN KEY (voucher_id) REFERENCES voucher (id) ON UPDATE CASCADE",
            "`redemption` has a cascading foreign key",
        ),
    ] {
        let mut shop = Shop::new(VOUCHER_TABLES, VOUCHERS);
        shop.client.run(fault);
        let before = shop.schema();
        for options in [&[][..], &["--force"]] {
            assert_has(migrate(&shop, options), complaint);
            assert_eq!(shop.schema(), before, "{fault} {options:?}");
        }
    }
}

#[test]
fn verify_notices_a_cascade_that_came_after_the_script() {
    let mut shop = Shop::new(VOUCHER_TABLES, VOUCHERS);
    assert_eq!(migrate(&shop, &[]), "");
    shop.client.run("ALTER TABLE redemption ADD FOREIGN KEY (voucher_id) REFERENCES voucher (id) ON UPDATE CASCADE");
    assert_has(shop.faults(), "foreign key");
}

#[test]
fn names_and_texts_stay_text_in_every_mode() {
    let table = r#"`a``b'"; $$ -- \é`"#;
    let spec = r#"relation t table "a`b'""; $$ -- \é" (`/* $$ \`: text);
                  constraint `it's \ $$` 'say "no"; \n $$ -- ''é''':
                    forall r in t: r.`/* $$ \` != '\'' $$ 😀' and r.`/* $$ \` not like '\_!%';"#;
    for mode in [
        "",
        "ANSI_QUOTES",
        "NO_BACKSLASH_ESCAPES",
        "ORACLE",
        "EMPTY_STRING_IS_NULL",
    ] {
        let mut shop = Shop::new(&format!(r"CREATE TABLE {table} (`/* $$ \` text)"), spec);
        let options = [
            &format!("--init-command=SET sql_mode = '{mode}'"),
            "--default-character-set=latin1",
        ];
        assert_eq!(
            (migrate(&shop, &options), shop.faults()),
            Default::default(),
            "{mode}"
        );
        let insert = |value: &str| {
            let digits = String::from_iter(value.bytes().map(|byte| format!("{byte:02x}")));
            format!("SET sql_mode = '{mode}'; INSERT INTO {table} VALUES (_utf8mb4 X'{digits}')")
        };
        for value in [r"\' $$ 😀", r"\a!b"] {
            assert_has(
                shop.refuses(&insert(value), r"it's \ $$"),
                r#"say "no"; \n $$ -- 'é'"#,
            );
        }
        for value in [r"\' $$ 😁", "_!", r"\a%"] {
            shop.client.run(&insert(value));
        }
        shop.install(|it| it.create_indexes = true).unwrap();
        shop.uninstall();
    }
}
