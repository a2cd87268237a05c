//! Finding databases, and specs with several.

use std::net::TcpListener;

use serde_json::json;
use tenet_tests::servers::{Kind, PASSWORD, TestDatabase, USER};

use crate::support::{Finished, Project, SHOP, assert_contains};

const FACTORIES: &str = "
site london, paris, hq;
relation r1 at london (nr: int, key (nr));
relation r2 at paris (nr: int, key (nr));
relation r3 at hq (nr: int, key (nr));
";

const MADE: &str = "
constraint made: forall c in r3: (exists a in r1: a.nr = c.nr) or (exists b in r2: b.nr = c.nr);";

/// One database of each kind, named in `tenet.toml`.
fn factories(spec: &str) -> (Project, [TestDatabase; 3]) {
    let databases = Kind::ALL.map(TestDatabase::new);
    let mut settings = "[sites]\n".to_owned();
    for (database, (site, table, rows)) in databases.iter().zip([
        ("london", "r1", "(1)"),
        ("paris", "r2", "(2)"),
        ("hq", "r3", "(1), (2), (3)"),
    ]) {
        database.client().run(&format!(
            "CREATE TABLE {table} (nr int NOT NULL); INSERT INTO {table} VALUES {rows}"
        ));
        settings += &format!("{site} = '{}'\n", database.url());
    }
    let project = Project::new(spec);
    project.write("tenet.toml", settings);
    (project, databases)
}

#[test]
fn a_rule_across_sites_is_audited_and_then_guarded() {
    let (project, [london, _paris, _hq]) = factories(&format!("{FACTORIES}{MADE}"));
    london.client().run("INSERT INTO r1 VALUES (1)");
    let found = project.tenet("check spec.tenet --json").exits(1).json();
    assert_eq!(found["violations"][1]["constraint"], "r1.key");
    assert_eq!(
        found["violations"][0]["witnesses"],
        json!([{"c": {"nr": 3}}])
    );
    assert_eq!(found["across_sites"], json!(["made"]));
    assert_eq!(found["consistent_cut"], true);
    project
        .tenet("install spec.tenet")
        .refuses("c in r3: nr = 3");
    project
        .tenet("install spec.tenet --only paris")
        .refuses("`made` spans sites");

    london
        .client()
        .run("DELETE FROM r1; INSERT INTO r1 VALUES (1), (3)");
    project.tenet("install spec.tenet").exits(0);
    let refused = london.client().execute("DELETE FROM r1").unwrap_err();
    assert_contains(&refused.message, "coordinator");
}

#[test]
fn no_site_is_changed_unless_all_can_be() {
    let (project, [_london, _paris, hq]) = factories(FACTORIES);
    hq.client().run("INSERT INTO r3 VALUES (3)");
    project.tenet("install spec.tenet").refuses("r3.key");
    project.tenet("verify spec.tenet --only london").exits(1);
    hq.client().run("DELETE FROM r3");
    let file =
        ["london", "paris", "hq"][Kind::ALL.iter().position(|it| *it == Kind::Sqlite).unwrap()];
    project
        .tenet(&format!("install spec.tenet --home {file}"))
        .refuses("can be the home only if");
    project.tenet("verify spec.tenet --only london").exits(1);
    project.tenet("install spec.tenet").exits(0);
    project.tenet("verify spec.tenet").exits(0);
    project
        .tenet("uninstall spec.tenet --only paris")
        .refuses("in doubt");
    project
        .tenet("uninstall spec.tenet --only paris --force")
        .exits(0);
    let sites = &project.tenet("verify spec.tenet --json").exits(1).json()["sites"];
    assert_eq!(sites["paris"]["problems"], json!(["nothing is installed"]));
    assert_eq!(sites["hq"]["problems"], json!([]));
}

#[test]
fn no_coordinator_starts_on_sites_that_are_damaged_or_strangers() {
    let spec = format!("{FACTORIES}{MADE}");
    let [(project, [london, _paris, hq]), (_, [_, _, stranger])] = [(); 2].map(|()| {
        let (project, databases) = factories(&spec);
        databases[0].client().run("INSERT INTO r1 VALUES (3)");
        project.tenet("install spec.tenet").exits(0);
        (project, databases)
    });
    let mixed = project.tenet(&format!("verify spec.tenet --site hq={}", stranger.url()));
    assert_contains(&mixed.exits(1).stdout, "were not installed together");

    london.client().run(
        "DROP TABLE r1 CASCADE; CREATE TABLE r1 (nr int NOT NULL); INSERT INTO r1 VALUES (1), (3)",
    );
    let unlawful = r#"{"changes": [{"delete": "r1", "where": {}}]}"#;
    project
        .run(unlawful, "")
        .refuses("the installation is not intact");
    project.tenet("install spec.tenet").exits(0);
    assert_eq!(
        project.run(unlawful, "--json").each("verdict"),
        ["rejected"]
    );
    assert_eq!(
        project.run(unlawful, "--json --in-memory").each("verdict"),
        ["accepted"]
    );
    assert_eq!(hq.client().value("SELECT count(*) FROM r3"), "3");
}

#[test]
fn settings_are_found_beside_the_spec() {
    let database = TestDatabase::new(Kind::Sqlite);
    database.client().run("CREATE TABLE t (a int)");
    let project = Project::new("");
    project.write("rules/spec.tenet", "relation t (a: int);");
    project.write(
        "rules/tenet.toml",
        "[sites.main]\nurl = 'sqlite:${FILE}.db'",
    );
    std::fs::copy(database.path(), project.path("rules/shop.db")).unwrap();
    let output = project
        .command("check rules/spec.tenet")
        .env("FILE", "shop")
        .output();
    Finished::from(output.unwrap()).exits(0);
    project
        .tenet("check rules/spec.tenet")
        .refuses("FILE is not set");
    project
        .tenet("check rules/spec.tenet --site main=sqlite:rules/shop.db")
        .exits(0);
    project
        .tenet("check rules/spec.tenet --site sqlite:rules/shop.db --html rules/shop.db")
        .refuses("one of the command's inputs");
}

#[test]
fn mistakes_about_sites_are_explained() {
    let project = Project::new(FACTORIES);
    project.write("shop.tenet", SHOP);
    for (arguments, message) in [
        ("check shop.tenet", "--site main=URL"),
        (
            "check shop.tenet --site oracle://x",
            "starts with `postgres://`",
        ),
        ("install shop.tenet --site sqlite:absent.db", "absent.db"),
        ("install shop.tenet --site sqlite:a --name A_b", "a-z"),
        ("check spec.tenet --site sqlite:a", "NAME=URL"),
        (
            "check spec.tenet --site londn=sqlite:a",
            "did you mean `london`",
        ),
        (
            "check spec.tenet --site hq=sqlite:a --site hq=sqlite:b",
            "given twice",
        ),
        (
            "install spec.tenet --site hq=sqlite:a --site paris=sqlite:a --site london=sqlite:b",
            "one database",
        ),
        ("compile spec.tenet --emit postgres", "--site NAME"),
        ("compile spec.tenet --site hq", "need --emit"),
        ("run shop.tenet - --site sqlite:absent.db", "absent.db"),
    ] {
        project.tenet(arguments).refuses(message);
    }
    assert_eq!(project.list(""), ["shop.tenet", "spec.tenet"]);
}

#[test]
fn no_error_holds_a_password() {
    let project = Project::new(SHOP);
    let is_discreet = |arguments: &str| {
        let stderr = project.tenet(arguments).refuses("error").stderr;
        assert!(!stderr.contains(PASSWORD), "{stderr}");
    };
    for kind in [Kind::Postgres, Kind::Mariadb] {
        let database = TestDatabase::new(kind);
        let url = database.url();
        for arguments in [
            format!(
                "--site {}",
                database.url_as(&format!("{USER}:{PASSWORD}x"), &database.name)
            ),
            format!(
                "--site {}",
                database.url_as(&format!("{USER}:{PASSWORD}"), "absent")
            ),
            format!("--site {url}?colour=red"),
            format!("--site x{url}"),
            format!("--site other={url}"),
            format!("--data {url}"),
            format!("--limit={url}"),
            url.clone(),
        ] {
            is_discreet(&format!("check spec.tenet {arguments}"));
        }
        is_discreet(&format!("check {url}"));
        is_discreet(&format!("compile spec.tenet --emit sqlite --site {url}"));
        for settings in [
            "[sites]\nmain = URL",
            "[sites]\nmain = 'URL",
            "sites = 'URL'",
            "[sites]\nmain = ['URL']",
        ] {
            project.write("tenet.toml", settings.replace("URL", &url));
            is_discreet("check spec.tenet");
        }
    }
}

#[test]
fn a_server_that_never_answers_is_given_up_on() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let (project, address) = (Project::new(SHOP), silent.local_addr().unwrap());
    let waiting = ["postgres", "mysql"].map(|scheme| {
        let arguments = format!("check spec.tenet --site {scheme}://app@{address}/shop");
        project.command(&arguments).spawn().unwrap()
    });
    for child in waiting {
        Finished::from(child.wait_with_output().unwrap()).refuses("cannot connect");
    }
}

#[test]
fn explain_states_each_database_s_guarantee() {
    let project = Project::new(format!("{FACTORIES}{MADE}"));
    let guarantees = &project.tenet("explain spec.tenet --json").exits(0).json()["guarantees"];
    for (database, judged) in [
        ("postgres", "commit"),
        ("sqlite", "commit"),
        ("mariadb", "row"),
    ] {
        assert_eq!(guarantees["r1.key"][database]["judged"], judged);
        assert_eq!(guarantees["made"][database]["judged"], "coordinator");
    }
    let text = project.tenet("explain spec.tenet made").exits(0).stdout;
    assert_contains(&text, "MariaDB     judged at commit by the coordinator");
}
