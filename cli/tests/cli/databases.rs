//! `check`, `install`, `verify` and `uninstall` on each kind of database.

use serde_json::json;
use tenet_tests::servers::{Client, Kind, PASSWORD, TestDatabase};

use crate::support::{Finished, Project, assert_contains};

const VOUCHERS: &str = r#"
relation voucher (id: int, max_uses: int?);
relation redemption (voucher_id: int, who: text);
constraint within_limit "A voucher's uses are limited":
  forall v in voucher: count(r for r in redemption where r.voucher_id = v.id) <= v.max_uses;
"#;

const TABLES: &str = "
CREATE TABLE voucher (id int NOT NULL PRIMARY KEY, max_uses int);
CREATE TABLE redemption (voucher_id int NOT NULL, who varchar(20));
INSERT INTO voucher VALUES (1, 1), (2, NULL);
INSERT INTO redemption VALUES (1, 'ann'), (2, 'bo')";

const SECOND_USE: &str = "INSERT INTO redemption VALUES (1, 'cy')";

struct Shop {
    project: Project,
    client: Client,
    database: TestDatabase,
}

impl Shop {
    /// A shop on each kind of database in turn.
    fn each() -> impl Iterator<Item = Shop> {
        Kind::ALL.into_iter().map(|kind| {
            println!("on {kind:?}");
            let database = TestDatabase::new(kind);
            let mut client = database.client();
            client.run(TABLES);
            Shop {
                project: Project::new(VOUCHERS),
                client,
                database,
            }
        })
    }

    fn tenet(&self, command: &str) -> Finished {
        let url = self.database.url();
        let finished = self
            .project
            .tenet(&format!("{command} spec.tenet --site {url}"));
        assert!(!finished.stdout.contains(PASSWORD) && !finished.stderr.contains(PASSWORD));
        finished
    }

    fn accepts(&mut self, sql: &str) -> bool {
        self.client.transact(&[sql]).is_ok()
    }
}

#[test]
fn check_says_of_a_database_what_it_says_of_files() {
    for mut shop in Shop::each() {
        shop.tenet("check").exits(0);
        shop.client.run(SECOND_USE);
        shop.project
            .write("data/voucher.csv", "id,max_uses\n1,1\n2,\n");
        shop.project
            .write("data/redemption.csv", "voucher_id,who\n1,ann\n2,bo\n1,cy\n");
        for options in ["", "--json", "--json --limit 0"] {
            let live = shop.tenet(&format!("check {options}")).exits(1);
            assert_eq!(live.stdout, shop.project.check(options).stdout);
        }
    }
}

#[test]
fn every_mismatch_is_named_by_table_and_column() {
    for shop in Shop::each() {
        let spec = "relation voucher (id: date, colour: text); relation gift (id: int);";
        shop.project.write("spec.tenet", spec);
        for command in ["check", "install"] {
            shop.tenet(command)
                .refuses("column `id` of table `voucher` is ")
                .refuses("table `voucher` has no column `colour`")
                .refuses("there is no table `gift`");
        }
    }
}

#[test]
fn a_null_that_the_spec_rules_out_is_neither_judged_nor_let_in() {
    const NULL: &str = "INSERT INTO redemption VALUES (2, NULL)";
    for mut shop in Shop::each() {
        shop.client.run(NULL);
        for command in ["check", "install", "install --allow-existing"] {
            shop.tenet(command)
                .refuses("column `who` of table `redemption` is null in 1 row");
        }
        shop.client.run("DELETE FROM redemption WHERE who IS NULL");
        assert_contains(
            &shop.tenet("install").exits(0).stdout,
            "redemption.not_null",
        );
        assert!(!shop.accepts(NULL));
        assert!(!shop.accepts("UPDATE redemption SET who = NULL"));
    }
}

#[test]
fn an_installation_is_made_upgraded_and_removed() {
    for mut shop in Shop::each() {
        assert_eq!(shop.tenet("verify --json").exits(1).json()["intact"], false);
        let trial = shop.tenet("install --dry-run").exits(0);
        assert_contains(&trial.stdout, "TRIGGER");
        assert_contains(&trial.stderr, "--create-indexes");
        assert_contains(
            &shop.tenet("verify").exits(1).stdout,
            "nothing is installed",
        );

        let site = |finished: Finished| finished.exits(0).json()["sites"]["main"].clone();
        let first = site(shop.tenet("install --create-indexes --json"));
        assert_contains(first["indexes"][0].as_str().unwrap(), "voucher_id");
        assert!(first["guarantees"]["within_limit"]["judged"].is_string());
        let again = site(shop.tenet("install --json"));
        assert_eq!(
            (&again["replaced"], &again["indexes"]),
            (&json!(true), &json!([]))
        );
        shop.tenet("verify").exits(0);
        assert!(!shop.accepts(SECOND_USE));

        shop.project.write(
            "spec.tenet",
            VOUCHERS.replace("<= v.max_uses", "<= v.max_uses + 1"),
        );
        shop.tenet("verify").exits(1);
        shop.tenet("install").exits(0);
        shop.tenet("verify").exits(0);
        assert!(shop.accepts(SECOND_USE) && !shop.accepts(SECOND_USE));

        assert_contains(&shop.tenet("uninstall").exits(0).stdout, "Removed 2 rules");
        assert_eq!(site(shop.tenet("uninstall --json"))["removed"], json!(null));
        let lacking = &site(shop.tenet("install --dry-run --json"))["indexes"];
        assert_contains(lacking[0].as_str().unwrap(), "voucher_id");
        assert!(shop.accepts(SECOND_USE));
    }
}

#[test]
fn existing_violations_are_named_and_then_refused_or_tolerated() {
    for mut shop in Shop::each() {
        shop.client.run(SECOND_USE);
        shop.tenet("install")
            .refuses("id = 1, max_uses = 1")
            .refuses("--allow-existing");
        let refused = shop.tenet("install --json").exits(2).json();
        assert_eq!(refused["violations"][0]["witnesses"][0]["v"]["id"], 1);
        shop.tenet("verify").exits(1);

        assert_contains(
            &shop.tenet("install --allow-existing").exits(0).stdout,
            "Tolerated",
        );
        shop.tenet("verify").exits(0);
        assert!(shop.accepts("INSERT INTO redemption VALUES (1, 'di')"));
        assert!(!shop.accepts("UPDATE voucher SET max_uses = 0 WHERE id = 2"));
        assert!(shop.accepts("DELETE FROM redemption WHERE who IN ('cy', 'di')"));
        assert!(!shop.accepts(SECOND_USE));
    }
}

#[test]
fn one_spec_does_not_remove_another_in_silence() {
    const OTHER: &str =
        "relation voucher (id: int); constraint small: forall v in voucher: v.id < 9;";
    const LARGE: &str = "INSERT INTO voucher VALUES (9, 1)";
    for mut shop in Shop::each() {
        shop.tenet("install").exits(0);
        shop.project.write("spec.tenet", OTHER);
        shop.tenet("install").refuses("another spec's");
        shop.tenet("uninstall").refuses("another spec's");
        shop.tenet("install --name other").exits(0);
        assert!(!shop.accepts(SECOND_USE) && !shop.accepts(LARGE));
        shop.tenet("uninstall --name other").exits(0);
        assert!(!shop.accepts(SECOND_USE));
        let forced = shop.tenet("install --force").exits(0);
        let (_, dropped) = forced.stdout.split_once("No longer enforced").unwrap();
        assert_contains(dropped, "within_limit");
        assert!(shop.accepts(SECOND_USE) && !shop.accepts(LARGE));
    }
}

#[test]
fn an_emitted_script_installs_the_rules() {
    use std::process::Command;
    use tenet_tests::servers::{USER, program};

    for mut shop in Shop::each() {
        let database = &shop.database;
        let (form, client, arguments) = match database.kind {
            Kind::Postgres => (
                "postgres",
                "psql",
                format!("-X -v ON_ERROR_STOP=1 {}", database.url()),
            ),
            Kind::Sqlite => (
                "sqlite",
                "sqlite3",
                format!("-bail {}", database.path().display()),
            ),
            Kind::Mariadb => {
                let (port, name) = (database.kind.port(), &database.name);
                (
                    "mariadb",
                    "mariadb",
                    format!("--no-defaults -h127.0.0.1 -P{port} -u{USER} -p{PASSWORD} {name}"),
                )
            }
        };
        shop.project
            .tenet(&format!("compile spec.tenet --emit {form} -o rules.sql"))
            .exits(0);
        let script = std::fs::File::open(shop.project.path("rules.sql")).unwrap();
        let output = Command::new(program(client))
            .args(arguments.split(' '))
            .stdin(script)
            .output();
        Finished::from(output.unwrap()).exits(0);
        assert!(!shop.accepts(SECOND_USE));
        shop.tenet("verify").exits(0);
    }
}
