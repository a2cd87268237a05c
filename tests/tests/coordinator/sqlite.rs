//! SQLite files as the coordinator's sites.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tenet_coordinator::faults::Point;
use tenet_coordinator::{
    Answer, Coordinator, Isolation, Options, Outcome, Parameter, Refusal, Request, Step,
};
use tenet_tests::servers::{Kind, TestDatabase};

use crate::fixture::{Sites, compile, verdict};

const GUARDED: &str = "must go through the Tenet coordinator";
const UNSEEN_REPLACE: &str = "run PRAGMA recursive_triggers = ON";

/// No keys, so that every rule is the coordinator's. Each file calls its table `product`.
const FACTORIES: &str = r#"
    site london, paris, hq;
    relation london_product at london table "product" (nr: int, name: text?);
    relation paris_product at paris table "product" (nr: int, name: text?);
    relation summary at hq table "product" (nr: int, name: text?);
    constraint made: forall s in summary where s.nr > 0:
      (exists l in london_product: l.nr = s.nr) or (exists p in paris_product: p.nr = s.nr);"#;
const PRODUCT: &str = "CREATE TABLE product (nr INTEGER NOT NULL, name TEXT UNIQUE);";

/// Product 1 is made in Paris, and is in the summary.
fn factories_with(paris: &str) -> Sites {
    let first = "INSERT INTO product VALUES (1, 'pump')";
    let [paris, hq] = [paris, PRODUCT].map(|tables| format!("{tables} {first}"));
    Sites::new(FACTORIES, &[Kind::Sqlite; 3], &[PRODUCT, &paris, &hq])
}

fn factories() -> Sites {
    factories_with(PRODUCT)
}

fn database<'a>(sites: &'a Sites, site: &str) -> &'a TestDatabase {
    &sites.databases[sites.site(site).index()]
}

/// What the system's shell says against some statements, with every pragma as it starts.
fn shell(sites: &Sites, site: &str, sql: &str) -> String {
    let mut command = std::process::Command::new(tenet_tests::servers::program("sqlite3"));
    command.args(["-batch", "-init", "/dev/null"]);
    let output = command.arg(database(sites, site).path()).arg(sql).output();
    String::from_utf8(output.unwrap().stderr).unwrap()
}

fn numbers(sites: &Sites) -> [String; 3] {
    let all = "SELECT coalesce(group_concat(nr, ' ' ORDER BY nr), '') FROM product";
    ["london", "paris", "hq"].map(|site| sites.client(site).value(all))
}

fn run(sites: &Sites, steps: &[(&str, &str)]) -> String {
    verdict(sites.coordinator().submit(&sites.steps(steps)))
}

fn ask(sites: &Sites, site: &str, sql: &str, values: &[Parameter]) -> Result<Answer, Refusal> {
    let step = Step::new(sites.site(site), sql, values.to_vec());
    let accepted = sites.coordinator().submit(&Request::new(None, [step]));
    accepted.map(|mut accepted| accepted.answers.remove(0))
}

fn number(digits: &str) -> Parameter {
    Parameter::Number(digits.to_owned())
}

#[track_caller]
fn says(text: &str, part: &str) {
    assert!(text.contains(part), "{text:?} does not say {part:?}");
}

#[test]
fn plain_clients_make_the_safe_writes_and_no_others() {
    let sites = factories();
    for (site, sql) in [
        ("paris", "INSERT INTO product VALUES (2, 'valve')"),
        ("paris", "INSERT OR IGNORE INTO product VALUES (3, 'pump')"),
        ("paris", "UPDATE product SET name = upper(name), nr = nr"),
        (
            "london",
            "PRAGMA trusted_schema = OFF; INSERT INTO product (nr) VALUES (4)",
        ),
        ("hq", "INSERT INTO product VALUES (0, 'outside the rule')"),
        ("hq", "DELETE FROM product WHERE nr = 0"),
    ] {
        assert_eq!(shell(&sites, site, sql), "", "{sql}");
    }
    for (site, sql, reason) in [
        ("paris", "DELETE FROM product", GUARDED),
        ("paris", "UPDATE OR IGNORE product SET nr = 9", GUARDED),
        ("hq", "INSERT OR FAIL INTO product (nr) VALUES (9)", GUARDED),
        ("hq", "UPDATE product SET nr = 2", "could break \"made\""),
        (
            "paris",
            "INSERT INTO product (nr) VALUES ('one')",
            "product.nr must hold an integer",
        ),
    ] {
        says(&shell(&sites, site, sql), reason);
    }
    assert_eq!(numbers(&sites), ["4", "1 2", "1"]);
}

#[test]
fn no_replace_pushes_out_a_guarded_row_unseen() {
    let by_statement = factories();
    let by_table = factories_with(&PRODUCT.replace("UNIQUE", "UNIQUE ON CONFLICT REPLACE"));
    by_statement.client("paris").run(
        "INSERT INTO product VALUES (2, 'valve'); CREATE TABLE inbox (name); \
         CREATE TRIGGER file AFTER INSERT ON inbox BEGIN REPLACE INTO product VALUES (3, NEW.name); END",
    );
    for (sites, sql) in [
        (&by_statement, "REPLACE INTO product VALUES (3, 'pump')"),
        (
            &by_statement,
            "UPDATE OR REPLACE product SET name = 'pump' WHERE nr = 2",
        ),
        (&by_statement, "INSERT INTO inbox VALUES ('pump')"),
        (&by_table, "INSERT INTO product VALUES (3, 'pump')"),
    ] {
        says(&shell(sites, "paris", sql), UNSEEN_REPLACE);
        let recursive = format!("PRAGMA recursive_triggers = ON; {sql}");
        says(&shell(sites, "paris", &recursive), GUARDED);
        assert_eq!(run(sites, &[("paris", sql)]), "rejected made");
    }
    // `OR FAIL` keeps what its triggers have done so far.
    let failing = "INSERT OR FAIL INTO product (nr) VALUES (5)";
    says(&shell(&by_statement, "paris", failing), UNSEEN_REPLACE);
    by_statement
        .client("paris")
        .run("REPLACE INTO product VALUES (4, 'new')");
    assert_eq!(numbers(&by_statement), ["", "1 2 4", "1"]);
}

#[test]
fn a_guard_that_overflows_stops_only_plain_clients() {
    let spec = FACTORIES.replace("s.nr > 0", "(s.nr > 5 or s.nr * s.nr > 0)");
    let sites = Sites::new(&spec, &[Kind::Sqlite; 3], &[PRODUCT; 3]);
    assert_eq!(
        shell(&sites, "hq", "INSERT INTO product (nr) VALUES (0)"),
        ""
    );
    says(
        &shell(&sites, "hq", "INSERT INTO product (nr) VALUES (1)"),
        GUARDED,
    );
    assert_ne!(
        shell(&sites, "hq", "INSERT INTO product (nr) VALUES (4000000000)"),
        ""
    );
    let both = "insert summary 4000000000, null; insert paris_product 4000000000, null";
    assert_eq!(verdict(sites.send(both)), "accepted");
}

#[test]
fn a_rule_over_a_sql_view_is_refused() {
    let view = "CREATE TABLE base (nr INTEGER NOT NULL, name TEXT); CREATE VIEW product AS SELECT * FROM base";
    let spec = compile(&FACTORIES.replace("nr: int", "nr: int?"));
    let sites = Sites::uninstalled(spec, &[Kind::Sqlite; 3], &[PRODUCT, view, PRODUCT]);
    says(
        &sites.install(|_| {}).unwrap_err().to_string(),
        "`product` is a view",
    );
}

#[test]
fn steps_see_their_own_sites_tables() {
    let sites = factories_with(&format!(
        "{PRODUCT} CREATE VIEW names AS SELECT name FROM product;"
    ));
    let insert =
        "INSERT INTO main.product SELECT value, $2 || value FROM json_each($1) RETURNING name";
    let texts = ["[2, 3]", "no. "].map(|text| Parameter::Text(text.to_owned()));
    let answer = ask(&sites, "paris", insert, &texts).unwrap();
    assert_eq!(
        (answer.count, &*answer.columns),
        (2, &["name".to_owned()][..])
    );
    assert_eq!(answer.rows[0], [Parameter::Text("no. 2".to_owned())]);

    let query = "WITH few AS (SELECT nr FROM product WHERE nr < $1) \
                 SELECT (SELECT count(*) FROM names), count(*), 1.5, x'0a', NULL FROM few";
    let answer = ask(&sites, "paris", query, &[number("3")]).unwrap();
    assert_eq!(answer.columns[0], "(SELECT count(*) FROM names)");
    let blob = Parameter::Text("\\x0a".to_owned());
    assert_eq!(
        answer.rows,
        [[
            number("3"),
            number("2"),
            number("1.5"),
            blob,
            Parameter::Null
        ]]
    );

    let deleted = ask(
        &sites,
        "paris",
        "DELETE FROM product WHERE nr > $1",
        &[number("2")],
    );
    assert_eq!(deleted.unwrap().count, 1);
    assert_eq!(numbers(&sites), ["", "1 2", "1"]);
}

#[test]
fn a_step_that_strays_is_refused() {
    let sites = factories();
    let schema = "SELECT name FROM sqlite_schema WHERE name GLOB 'tenet_main_door*'";
    let door = sites.client("london").value(schema);
    for (site, sql, reason) in [
        (
            "london",
            "DELETE FROM tenet_file1.product",
            "not a table of the step's site",
        ),
        (
            "london",
            "SELECT count(*) FROM tenet_file1.product",
            "not a table of the step's site",
        ),
        (
            "paris",
            "SELECT * FROM temp.sqlite_master",
            "not a table of the step's site",
        ),
        ("paris", "SELECT * FROM tenet_violations", "Tenet"),
        (
            "paris",
            &format!("INSERT INTO '{door}' VALUES (1)"),
            "Tenet",
        ),
        ("paris", "SELECT tenet_read_int(1)", "Tenet"),
        (
            "london",
            "SELECT * FROM pragma_foreign_keys",
            "may only read and write rows",
        ),
        ("paris", "PRAGMA recursive_triggers = OFF", "error"),
        ("paris", "DELETE FROM product; COMMIT", "error"),
        ("paris", "DELETE FROM product\0 WHERE 0", "error"),
        ("paris", "SELECT * FROM nowhere", "no such table: nowhere"),
        ("paris", "SELECT $1", "$1 is given no value"),
        ("paris", "SELECT ?", "parameters are $1, $2"),
        (
            "paris",
            "INSERT OR ROLLBACK INTO product VALUES (2, 'pump')",
            "UNIQUE",
        ),
    ] {
        let steps = [
            ("london", "INSERT INTO product (nr) VALUES (7)"),
            (site, sql),
        ];
        let said = run(&sites, &steps);
        assert!(said.starts_with("error"), "{sql}: {said}");
        says(&said, reason);
    }
    let long = ask(
        &sites,
        "hq",
        "SELECT $1",
        &[number("0.12345678901234567891")],
    );
    says(&long.unwrap_err().to_string(), "send it as text");
    assert_eq!(numbers(&sites), ["", "1", "1"]);
}

#[test]
fn a_step_that_never_ends_is_stopped() {
    let sites = factories();
    let coordinator =
        sites.coordinator_with(|it| it.statement_timeout = Duration::from_millis(200));
    let endless =
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT max(i) FROM n";
    says(
        &verdict(coordinator.submit(&sites.steps(&[("hq", endless)]))),
        "time limit",
    );
    sites.client("hq").run("DELETE FROM product");
}

#[test]
fn what_cascades_and_triggers_do_is_judged() {
    let sites = factories_with(
        "CREATE TABLE line (name TEXT PRIMARY KEY); INSERT INTO line VALUES ('pump');
         CREATE TABLE product (nr INTEGER NOT NULL PRIMARY KEY, name REFERENCES line ON DELETE CASCADE) WITHOUT ROWID;
         CREATE VIRTUAL TABLE search USING fts5(name);
         CREATE TRIGGER noted AFTER INSERT ON product BEGIN INSERT INTO search VALUES (NEW.name); END;
         CREATE TABLE note (line REFERENCES line DEFERRABLE INITIALLY DEFERRED);",
    );
    // The newest trigger fires first, and this one keeps the file's others from firing.
    let quits = "CREATE TRIGGER quits AFTER UPDATE ON product BEGIN SELECT RAISE(IGNORE); END";
    sites.client("paris").run(quits);
    for sql in ["DELETE FROM line", "UPDATE product SET nr = 2"] {
        assert_eq!(run(&sites, &[("paris", sql)]), "rejected made");
    }
    let made = ("paris", "INSERT INTO product VALUES (2, 'pump')");
    let listed = ("hq", "INSERT INTO product (nr) VALUES (2)");
    let dangling = ("paris", "INSERT INTO note VALUES ('none')");
    says(&run(&sites, &[made, listed, dangling]), "error");
    assert_eq!(numbers(&sites), ["", "1", "1"]);
    assert_eq!(run(&sites, &[made, listed]), "accepted");
    assert_eq!(
        sites
            .client("paris")
            .value("SELECT count(*) FROM search('pump')"),
        "2"
    );
}

#[test]
fn files_commit_together_or_not_at_all() {
    let sites = factories();
    let coordinator = sites.coordinator_with(|it| it.lock_timeout = Duration::from_millis(200));
    let everywhere =
        "insert london_product 2, null; delete paris_product nr=1; update summary nr=1 set nr=2";
    let request = sites.request(Some("move"), everywhere);

    // A reader keeps the last file from being written, once the others could be.
    let mut reader = sites.client("hq");
    reader.run("BEGIN; SELECT * FROM product");
    says(&verdict(coordinator.submit(&request)), "retry");
    reader.run("COMMIT");
    assert_eq!(numbers(&sites), ["", "1", "1"]);
    assert_eq!(coordinator.outcome("move"), Ok(Outcome::Unknown));

    assert!(!sites.coordinator().submit(&request).unwrap().repeated);
    assert!(sites.coordinator().submit(&request).unwrap().repeated);
    assert_eq!(numbers(&sites), ["2", "", "2"]);
}

#[test]
fn a_file_in_wal_mode_changes_only_alone() {
    let sites = factories();
    let coordinator = sites.coordinator();
    let send = |id, script| verdict(coordinator.submit(&sites.request(Some(id), script)));
    assert_eq!(
        send("a", "insert paris_product 2, null; insert summary 2, null"),
        "accepted"
    );
    for site in ["london", "hq"] {
        sites.client(site).run("PRAGMA journal_mode = WAL");
    }
    let both = send("b", "insert paris_product 3, null; insert summary 3, null");
    says(&both, "run PRAGMA journal_mode = DELETE");
    assert!(both.starts_with("error"), "{both}");
    assert_eq!(numbers(&sites), ["", "1 2", "1 2"]);

    assert_eq!(send("c", "insert paris_product 3, null"), "accepted");
    assert_eq!(send("d", "insert summary 3, null"), "accepted");
    assert_eq!(send("e", "insert summary 4, null"), "rejected made");
    assert_eq!(
        send("f", "delete london_product nr=9; delete summary nr=1"),
        "accepted"
    );
    assert_eq!(numbers(&sites), ["", "1 2 3", "2 3"]);
}

#[test]
fn files_that_one_connection_cannot_hold_are_refused() {
    let spec = |count: usize| {
        let site = |n| format!("site s{n}; relation r{n} at s{n} table \"product\" (nr: int);");
        compile(&String::from_iter((0..count).map(site)))
    };
    let many = Sites::uninstalled(spec(12), &[Kind::Sqlite; 12], &[PRODUCT; 12]);
    says(&many.install(|_| {}).unwrap_err().to_string(), "11 at most");

    let two = Sites::uninstalled(spec(2), &[Kind::Sqlite; 2], &[PRODUCT; 2]).installed();
    let same = [0, 0].map(|site| two.databases[site].address());
    let refusal = Coordinator::connect(two.plan.clone(), &same, Default::default()).err();
    says(&refusal.unwrap().to_string(), "give each its own file");
}

#[test]
fn an_open_transaction_holds_only_its_file_and_the_home_and_lets_readers_in() {
    let sites = factories();
    let coordinator = sites.coordinator();
    let mut transaction = coordinator.begin(None, Isolation::default()).unwrap();
    // This is more than SQLite's cache of pages holds.
    let large = "WITH RECURSIVE n(i) AS (SELECT 2 UNION ALL SELECT i + 1 FROM n LIMIT 40) \
                 INSERT INTO product SELECT i, i || hex(zeroblob(50000)) FROM n";
    let step = Step::new(sites.site("paris"), large, Vec::new());
    assert_eq!(transaction.execute(&step).unwrap().count, 40);

    assert_eq!(numbers(&sites), ["", "1", "1"]);
    sites.client("hq").run("DELETE FROM product");
    let blocked = sites
        .client("paris")
        .execute("INSERT INTO product (nr) VALUES (1)");
    says(&blocked.unwrap_err().message, "locked");
    transaction.commit().unwrap();
}

#[test]
fn eight_writers_all_get_their_turns() {
    let sites = factories();
    let coordinators = [sites.coordinator(), sites.coordinator()];
    std::thread::scope(|scope| {
        for writer in 0..8 {
            let (sites, coordinator) = (&sites, &coordinators[writer % 2]);
            scope.spawn(move || {
                for turn in 0..10 {
                    let nr = 10 * (writer + 1) + turn;
                    let factory = ["london_product", "paris_product"][turn % 2];
                    let script = format!("insert summary {nr}, null; insert {factory} {nr}, null");
                    let id = (writer < 4).then(|| nr.to_string());
                    let request = sites.request(id.as_deref(), &script);
                    assert_eq!(verdict(coordinator.submit(&request)), "accepted");
                }
            });
        }
    });
    assert_eq!(
        sites.client("hq").value("SELECT count(*) FROM product"),
        "81"
    );
    assert!(sites.broken().is_empty());
}

/// Later transactions may hold the file for ever, each waiting for the dead one's locks at the home.
#[test]
fn recovery_learns_an_attempts_fate_while_another_holds_the_file() {
    let kinds = [Kind::Postgres, Kind::Sqlite, Kind::Sqlite];
    let sites = Sites::new(FACTORIES, &kinds, &[PRODUCT; 3]);
    let (survivor, was_open) = (sites.coordinator(), Arc::new(AtomicBool::new(false)));
    let (watcher, seen) = (survivor.clone(), Arc::clone(&was_open));
    let dying = sites.coordinator_with(|settings| {
        settings.hook = Some(Arc::new(move |point| {
            if point == Point::HomePrepared {
                seen.store(watcher.recover().open == 1, Ordering::SeqCst);
                std::panic::resume_unwind(Box::new("the coordinator dies"));
            }
        }));
    });
    let request = sites.request(
        None,
        "insert london_product 1, null; insert summary 1, null",
    );
    assert!(
        std::thread::spawn(move || dying.submit(&request))
            .join()
            .is_err()
    );
    assert!(was_open.load(Ordering::SeqCst));

    let mut later = survivor.begin(None, Isolation::default()).unwrap();
    for change in sites.changes("delete paris_product nr=5; delete summary nr=5") {
        later.change(&change).unwrap();
    }
    let recovery = survivor.recover();
    assert_eq!(
        (recovery.rolled_back, recovery.open),
        (1, 0),
        "{recovery:?}"
    );
}

#[test]
fn an_upgrade_keeps_decisions_and_fences_the_old_coordinator() {
    let mut sites = factories();
    let (old, request) = (
        sites.coordinator(),
        sites.request(Some("once"), "insert paris_product 2, null"),
    );
    old.submit(&request).unwrap();

    sites.plan = Arc::new(compile(&FACTORIES.replace("s.nr > 0", "s.nr >= 0")));
    says(
        &sites.open()[2].verify("main").unwrap().join("\n"),
        "is not what the spec gives",
    );
    sites.install(|_| {}).unwrap();
    let stale = verdict(old.submit(&sites.request(None, "insert summary 0, null")));
    says(&stale, "other rules have been installed");
    assert!(sites.coordinator().submit(&request).unwrap().repeated);
    assert_eq!(numbers(&sites), ["", "1 2", "1"]);

    let forgetful = sites.coordinator_with(|settings| settings.retention = Duration::ZERO);
    assert_eq!(forgetful.recover().pruned, 1);
    assert_eq!(forgetful.outcome("once"), Ok(Outcome::Unknown));
}

#[test]
fn verify_notices_the_loss_of_each_object_and_uninstall_leaves_nothing() {
    let sites = factories();
    let ours = "SELECT type, name FROM sqlite_schema WHERE name GLOB 'tenet_*' AND name NOT GLOB '*_index_*'";
    for row in sites.client("paris").rows(ours) {
        let [kind, name] = [0, 1].map(|at| row[at].clone().unwrap());
        sites.client("paris").run(&format!("DROP {kind} {name}"));
        let paris = &mut sites.open()[1];
        says(
            &paris.verify("main").unwrap().join("\n"),
            &format!("{kind} `{name}` is missing"),
        );
        paris.install(&Options::default()).unwrap();
    }
    sites.install(|_| {}).unwrap();

    let coordinator = sites.coordinator();
    let lead = coordinator.lead().unwrap();
    assert!(lead.is_some() && sites.coordinator().lead().unwrap().is_none());
    drop(lead);
    for (site, database) in sites.open().iter_mut().zip(&sites.databases) {
        assert_eq!(site.verify("main"), Ok(Vec::new()));
        site.uninstall(&Options::default()).unwrap();
        assert!(database.client().rows(ours).is_empty());
        assert_eq!(
            database
                .path()
                .parent()
                .unwrap()
                .read_dir()
                .unwrap()
                .count(),
            1
        );
    }
    let request = sites.request(None, "delete paris_product nr=1");
    says(
        &verdict(coordinator.submit(&request)),
        "run `tenet install`",
    );
}

#[test]
fn values_are_stored_exactly_or_refused() {
    const UUID: &str = "123e4567-e89b-12d3-a456-426614174000";
    const LONG: &str = "1234567890.1234567890123";
    for (ty, declared, value, stored) in [
        ("decimal", "DECIMAL(10,2)", "9.90", Ok("9.9")),
        (
            "decimal",
            "NUMERIC",
            "9007199254740993.0",
            Ok("9007199254740993"),
        ),
        ("decimal", "TEXT", "9.90", Ok("'9.90'")),
        ("decimal", "TEXT", LONG, Ok(&*format!("'{LONG}'"))),
        ("decimal", "", LONG, Ok(&*format!("'{LONG}'"))),
        ("decimal", "NUMERIC", LONG, Err("would round")),
        ("decimal", "REAL", "9007199254740993", Err("would round")),
        ("float", "REAL", "0.1", Ok("0.1")),
        ("bool", "BOOLEAN", "true", Ok("1")),
        ("text", "TEXT", "007", Ok("'007'")),
        ("text", "STRING", "007", Err("which is no text")),
        ("date", "DATE", "0001-01-01", Ok("'0001-01-01'")),
        (
            "timestamp",
            "DATETIME",
            "2024-01-31T10:30:00.25+01:00",
            Ok("'2024-01-31 09:30:00.25'"),
        ),
        ("uuid", "TEXT", UUID, Ok(&*format!("'{UUID}'"))),
        (
            "uuid",
            "CHAR(32)",
            UUID,
            Ok("'123e4567e89b12d3a456426614174000'"),
        ),
        (
            "uuid",
            "BLOB",
            UUID,
            Ok("X'123E4567E89B12D3A456426614174000'"),
        ),
    ] {
        let table = format!("CREATE TABLE t (v {declared})");
        let sites = Sites::new(
            &format!("relation t (v: {ty});"),
            &[Kind::Sqlite],
            &[&table],
        );
        let said = verdict(sites.send(&format!("insert t {value}")));
        let cells = || sites.client("main").rows("SELECT quote(v) FROM t").concat();
        match stored {
            Ok(stored) => {
                assert_eq!(cells(), [Some(stored.to_owned())], "{said}");
                assert!(sites.broken().is_empty());
                sites.send(&format!("delete t v={value}")).unwrap();
            }
            Err(reason) => says(&said, reason),
        }
        assert_eq!(cells(), [], "{value} in {declared}");
    }
}

/// The triggers alone refuse both, since they cannot see where a transaction starts.
#[test]
fn the_coordinators_verdict_stands_where_the_triggers_are_too_strict() {
    let spec =
        "item level: int; relation t (a: int); constraint small: forall x in t: x.a < level;";
    let tables =
        "CREATE TABLE level (value INTEGER NOT NULL); CREATE TABLE t (a INTEGER NOT NULL);";
    let sites = Sites::new(spec, &[Kind::Sqlite], &[tables]);
    assert_eq!(
        verdict(sites.send("insert level 1; delete level")),
        "accepted"
    );
    assert_eq!(sites.open()[0].verify("main"), Ok(Vec::new()));

    let rows = format!("{tables} INSERT INTO level VALUES (1); INSERT INTO t VALUES (5)");
    let sites = Sites::uninstalled(compile(spec), &[Kind::Sqlite], &[&rows]);
    sites
        .install(|options| options.allow_existing = true)
        .unwrap();
    let back_again = ["DELETE FROM t", "INSERT INTO t VALUES (5)"];
    assert!(sites.client("main").transact(&back_again).is_err());
    assert_eq!(verdict(sites.send("delete t a=5; insert t 5")), "accepted");
    assert_eq!(sites.open()[0].verify("main"), Ok(Vec::new()));
    assert_eq!(verdict(sites.send("insert t 5")), "rejected small");
    assert!(
        sites
            .client("main")
            .execute("INSERT INTO t VALUES (5)")
            .is_err()
    );
}
