use std::ffi::OsString;
use std::path::Path;
use std::sync::OnceLock;

use super::{Client, PASSWORD, Server, USER, program};

const STORAGE: [&str; 4] = [
    "--innodb-log-file-size=16M",
    "--innodb-buffer-pool-size=64M",
    "--innodb-flush-log-at-trx-commit=0",
    "--innodb-doublewrite=0",
];

const SETTINGS: [&str; 7] = [
    "--bind-address=127.0.0.1",
    "--skip-name-resolve",
    "--character-set-server=utf8mb4",
    "--collation-server=utf8mb4_general_ci",
    "--innodb-file-per-table=0",
    "--sync-frm=0",
    "--debug-no-sync",
];

pub(super) fn server() -> &'static Server {
    static SERVER: OnceLock<Server> = OnceLock::new();
    SERVER.get_or_init(|| own_mariadb(&[]))
}

/// Starts a MariaDB apart from the shared one, with some options added. It trusts the user `root`.
pub fn own_mariadb(added: &[&str]) -> Server {
    let setup = format!(
        "'{}' --no-defaults --datadir=\"$PWD/data\" --auth-root-authentication-method=normal \
             --skip-test-db --skip-name-resolve --debug-no-sync {}",
        program("mariadb-install-db").display(),
        STORAGE.join(" ")
    );
    let command = |folder: &Path, port: u16| {
        let folder = folder.display();
        let places = [
            format!("--datadir={folder}/data"),
            format!("--socket={folder}/socket"),
            format!("--port={port}"),
        ];
        let mut command: Vec<OsString> = vec![program("mariadbd").into(), "--no-defaults".into()];
        command.extend(places.map(OsString::from));
        command.extend(
            STORAGE
                .iter()
                .chain(&SETTINGS)
                .chain(added)
                .map(OsString::from),
        );
        command
    };
    let admin = |port| Client::try_connect(&format!("mysql://root@127.0.0.1:{port}/mysql"));
    let server = Server::start(&setup, command, "KILL", |port| admin(port).is_ok());
    admin(server.port)
        .unwrap()
        .run(&format!("CREATE USER {USER} IDENTIFIED BY '{PASSWORD}'"));
    server
}
