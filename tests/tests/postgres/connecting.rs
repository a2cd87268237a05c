//! URLs, TLS, the catalog and poolers.

use std::ffi::OsString;
use std::path::Path;

use tenet_coordinator::site::{Access, Address, connect};
use tenet_coordinator::{Database, Options};
use tenet_runtime::plan::{SiteId, Type};
use tenet_sql::catalog::{Action, TableKind};
use tenet_tests::conformance::check;
use tenet_tests::servers::{Client, Kind, PASSWORD, Server, USER, program};

use crate::fixture::*;

fn attempt(url: &str) -> Result<(), String> {
    let connection = connect(&Address::new(url), Access::Read);
    connection
        .and_then(|mut c| c.catalog())
        .map(drop)
        .map_err(|error| error.to_string())
}

#[test]
fn sslmode_means_what_it_does_to_psql() {
    let new_key =
        "openssl req -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -x509 -days 2";
    let setup = format!(
        "'{}' -D data -U postgres -A trust --no-sync
         for ca in ca other; do {new_key} -subj /CN=$ca -keyout $ca.key -out $ca.crt; done
         {new_key} -subj /CN=db -CA ca.crt -CAkey ca.key -keyout data/server.key -out data/server.crt \
           -addext basicConstraints=CA:FALSE -addext subjectAltName=DNS:db.test
         printf 'hostssl all all 127.0.0.1/32 trust\\nlocal all all trust\\n' >data/pg_hba.conf",
        program("initdb").display()
    );
    let command = |folder: &Path, port: u16| {
        let options = [
            "-Ddata",
            "-h127.0.0.1",
            "-F",
            "-l",
            &format!("-p{port}"),
            &format!("-k{}", folder.display()),
        ];
        [program("postgres").into()]
            .into_iter()
            .chain(options.map(OsString::from))
            .collect()
    };
    let url = |port, host: &str, query: &str| {
        format!("postgres://postgres@{host}:{port}/postgres?hostaddr=127.0.0.1&{query}")
    };
    let server = Server::start(&setup, command, "QUIT", |port| {
        attempt(&url(port, "db.test", "")).is_ok()
    });
    let folder = server.folder.display();
    for (host, mode, root, expected) in [
        ("db.test", "disable", "ca", Err("no encryption")),
        ("wrong.test", "require", "", Ok(())),
        ("db.test", "require", "other", Err("certificate")),
        ("wrong.test", "verify-ca", "ca", Ok(())),
        ("wrong.test", "verify-full", "ca", Err("not valid for name")),
        ("db.test", "verify-full", "ca", Ok(())),
        ("db.test", "verify-full", "", Err("certificate")),
        ("db.test", "verify-full", "absent", Err("absent.crt")),
        ("db.test", "always", "", Err("`sslmode` must be")),
    ] {
        let root = if root.is_empty() {
            String::new()
        } else {
            format!("&sslrootcert={folder}/{root}.crt")
        };
        match (
            attempt(&url(server.port, host, &format!("sslmode={mode}{root}"))),
            expected,
        ) {
            (Ok(()), Ok(())) => {}
            (Err(error), Err(part)) if error.contains(part) => {}
            (outcome, _) => panic!("{host} {mode} {root}: {outcome:?}"),
        }
    }
    let by_socket = format!(
        "postgresql:///postgres?user=postgres&host={folder}&port={}",
        server.port
    );
    assert_eq!(attempt(&by_socket), Ok(()));
}

#[test]
fn a_failure_to_connect_says_why_and_keeps_the_password() {
    let db = Fixture::bare(ADMINS, "");
    let error = attempt(&db.database.url().replace(PASSWORD, "wr0ng-word")).unwrap_err();
    assert!(
        error.contains("authentication failed") && !error.contains("wr0ng"),
        "{error}"
    );
    let error = attempt(&format!("{}?sslmode=require", db.database.url())).unwrap_err();
    assert!(
        error.contains("TLS") && !error.contains(PASSWORD),
        "{error}"
    );

    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let error = attempt(&format!(
        "postgres://u@{}/d?connect_timeout=1",
        silent.local_addr().unwrap()
    ));
    assert!(error.unwrap_err().contains("did not answer"));
}

#[test]
fn the_catalog_describes_the_tables_and_not_the_installation() {
    let tables = format!(
        r#"{ADMIN_TABLES}; CREATE SCHEMA "Shop"; CREATE DOMAIN money2 AS numeric(9, 2);
           CREATE TABLE "Shop"."Item" (a int REFERENCES org ON DELETE CASCADE, b money2 CHECK (b > 0), c json, UNIQUE (b, a) INCLUDE (c) DEFERRABLE)
             PARTITION BY LIST (a);
           CREATE INDEX partly ON "Shop"."Item" (a, abs(b), b)"#
    );
    let db = Fixture::new(ADMINS, &tables);
    let catalog = connect(&db.database.address(), Access::Read)
        .unwrap()
        .catalog()
        .unwrap();
    let names = Vec::from_iter(catalog.tables.iter().map(|table| table.name.to_string()));
    assert_eq!(names, ["Shop.Item", "public.member", "public.org"]);
    let item = catalog.find("Shop.Item").unwrap();
    assert!(item.needs_schema && item.kind == TableKind::Partitioned);
    let types = Vec::from_iter(
        item.columns
            .iter()
            .map(|column| (&*column.declared_type, column.ty)),
    );
    assert_eq!(
        types,
        [
            ("integer", Some(Type::Int)),
            ("numeric(9,2)", Some(Type::Decimal)),
            ("json", None)
        ]
    );
    assert!(item.keys[0].deferrable && item.keys[0].columns == ["b", "a"]);
    assert!(item.indexes[1].has_expressions && item.indexes[1].columns == ["a"]);
    assert_eq!(
        (item.foreign_keys[0].on_delete, item.checks.len()),
        (Action::Cascade, 1)
    );
}

#[test]
fn everything_works_behind_a_transaction_pooler() {
    let db = Fixture::bare(ADMINS, ADMIN_TABLES);
    let name = &db.database.name;
    let command = |folder: &Path, port: u16| {
        let settings = format!(
            "[databases]\n{name} = host=127.0.0.1 port={} user={USER} password={PASSWORD}\n\
             [pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n\
             pool_mode = transaction\ndefault_pool_size = 2\nserver_round_robin = 1\n\
             server_reset_query = DISCARD ALL\nserver_reset_query_always = 1\n",
            Kind::Postgres.port()
        );
        std::fs::write(folder.join("pgbouncer.ini"), settings).unwrap();
        vec![program("pgbouncer").into(), "pgbouncer.ini".into()]
    };
    let url = |port| format!("postgres://{USER}@127.0.0.1:{port}/{name}");
    let pooler = Server::start(":", command, "TERM", |port| {
        Client::try_connect(&url(port)).is_ok()
    });
    let address = Address::new(url(pooler.port));
    let mut site = Database::open(&db.plan, SiteId(0), &address, Access::Write).unwrap();
    site.install(&Options::default()).unwrap();
    assert_eq!(site.verify("main"), Ok(Vec::new()));

    let [mut first, mut second] = [(); 2].map(|()| Client::connect(address.expose()));
    first.run("UPDATE member SET role = 'admin'");
    first.run("BEGIN; DELETE FROM member WHERE id = 1");
    second.run("BEGIN; DELETE FROM member WHERE id = 2");
    first.run("COMMIT");
    assert_eq!(second.execute("COMMIT").unwrap_err().code, "23514");
    assert!(check(&db.database, &db.plan).unwrap().violations.is_empty());
    site.uninstall(&Options::default()).unwrap();
    second.run("DELETE FROM member");
}
