//! URLs, sockets and TLS.

use std::ffi::OsString;
use std::path::Path;

use tenet_coordinator::Error;
use tenet_coordinator::site::{self, Access, Address};
use tenet_tests::servers::{Client, Kind, PASSWORD, Server, TestDatabase, program};

use crate::assert_has;

fn connect(url: &str) -> Result<(), Error> {
    site::connect(&Address::new(url), Access::Read)?
        .catalog()
        .map(drop)
}

#[test]
fn a_url_may_take_several_forms() {
    let database = TestDatabase::new(Kind::Mariadb);
    let (name, url) = (&database.name, database.url());
    let mut admin = database.admin();
    admin.run(&format!(
        "CREATE USER odd IDENTIFIED BY 'p@/#+ é'; GRANT SELECT ON {name}.* TO odd"
    ));
    let socket = admin.value("SELECT @@socket");
    for url in [
        url.replace("mysql:", "mariadb:"),
        format!("{url}?ssl-mode=DISABLED"),
        database.url_as("odd:p%40%2F%23+%20%C3%A9", name),
        format!("{}?password={PASSWORD}", database.url_as("app", name)),
        format!("mysql://root@/{name}?socket={socket}"),
    ] {
        assert_eq!(connect(&url), Ok(()), "{url}");
    }
}

#[test]
fn a_bad_url_is_explained_without_its_password() {
    let database = TestDatabase::new(Kind::Mariadb);
    let url = database.url();
    for (url, cause) in [
        (url.replace("app:", "other:"), "Access denied"),
        (url.replace(&database.name, ""), "names no database"),
        (
            url.replace(PASSWORD, &format!("{PASSWORD}/x")),
            "percent-encode",
        ),
        (format!("{url}?colour=red"), "a parameter is not one of"),
        (format!("{url}?ssl-mode=strong"), "ssl-mode is one of"),
        (format!("{url}?ssl-mode=required"), "secure connection"),
        (
            format!("{url}?ssl-ca={}", database.path().display()),
            "cannot read",
        ),
    ] {
        let error = connect(&url).unwrap_err().to_string();
        assert_has(&error, cause);
        assert!(!error.contains(PASSWORD), "{error}");
    }
}

#[test]
fn tls_is_used_and_verified_as_the_url_asks() {
    let setup = format!(
        "new() {{ name=$1; shift; '{}' req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 \
           -subj /CN=$name -keyout $name.key -out $name.pem \"$@\"; }}
         new authority; new stranger
         for name in server client; do new $name -CA authority.pem -CAkey authority.key \
           -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1; done
         '{}' --no-defaults --datadir=\"$PWD/data\" --auth-root-authentication-method=normal \
           --skip-test-db --skip-name-resolve --debug-no-sync --innodb-log-file-size=16M",
        program("openssl").display(),
        program("mariadb-install-db").display(),
    );
    let command = |folder: &Path, port: u16| {
        let folder = folder.display();
        let options = format!(
            "--no-defaults --datadir={folder}/data --socket={folder}/socket --port={port} --bind-address=127.0.0.1 \
             --skip-name-resolve --innodb-log-file-size=16M --ssl-ca={folder}/authority.pem \
             --ssl-cert={folder}/server.pem --ssl-key={folder}/server.key"
        );
        let options = options.split(' ').map(OsString::from);
        [program("mariadbd").into()]
            .into_iter()
            .chain(options)
            .collect()
    };
    let admin = |port| Client::try_connect(&format!("mysql://root@127.0.0.1:{port}/mysql"));
    let server = Server::start(&setup, command, "KILL", |port| admin(port).is_ok());
    admin(server.port).unwrap().run(
        "CREATE DATABASE d; CREATE USER secure REQUIRE SSL; CREATE USER known REQUIRE X509;
         GRANT SELECT ON d.* TO secure, known",
    );

    let folder = server.folder.display();
    let authority = format!("ssl-ca={folder}/authority.pem");
    let identity = format!("ssl-cert={folder}/client.pem&ssl-key={folder}/client.key");
    for (who, parameters, failure) in [
        ("secure@127.0.0.1", String::new(), None),
        ("secure@127.0.0.1", "ssl-mode=required".to_owned(), None),
        (
            "secure@127.0.0.1",
            "ssl-mode=disabled".to_owned(),
            Some("Access denied"),
        ),
        ("secure@127.0.0.1", authority.clone(), None),
        (
            "secure@127.0.0.1",
            "ssl-mode=verify-ca".to_owned(),
            Some("certificate"),
        ),
        (
            "secure@127.0.0.1",
            format!("ssl-ca={folder}/stranger.pem"),
            Some("certificate"),
        ),
        ("secure@localhost", authority.clone(), Some("certificate")),
        (
            "secure@localhost",
            format!("{authority}&ssl-mode=verify-ca"),
            None,
        ),
        ("known@127.0.0.1", authority.clone(), Some("Access denied")),
        ("known@127.0.0.1", format!("{authority}&{identity}"), None),
    ] {
        let url = format!("mysql://{who}:{}/d?{parameters}", server.port);
        match failure {
            None => assert_eq!(connect(&url), Ok(()), "{url}"),
            Some(cause) => assert_has(connect(&url).expect_err(&url), cause),
        }
    }
}
