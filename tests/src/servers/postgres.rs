use std::ffi::OsString;
use std::path::Path;
use std::sync::OnceLock;

use super::{Client, PASSWORD, Server, USER, program};

const SETTINGS: [&str; 8] = [
    "listen_addresses=127.0.0.1",
    "unix_socket_directories=.",
    "fsync=off",
    "full_page_writes=off",
    "shared_buffers=32MB",
    "max_prepared_transactions=20",
    // The default takes a debug build a tenth of a second for each connection.
    "password_encryption=md5",
    "timezone=Asia/Kathmandu",
];

pub(super) fn server() -> &'static Server {
    static SERVER: OnceLock<Server> = OnceLock::new();
    SERVER.get_or_init(|| own_postgres(&[]))
}

/// Starts a PostgreSQL apart from the shared one, with some settings changed. It trusts the role `postgres`.
pub fn own_postgres(changed: &[&str]) -> Server {
    let setup = format!(
        "'{}' -D data -U postgres -A trust -E UTF8 --locale=C --no-sync
         printf 'host all postgres 127.0.0.1/32 trust\\nhost all all 127.0.0.1/32 md5\\nlocal all all trust\\n' >data/pg_hba.conf",
        program("initdb").display()
    );
    let command = |_: &Path, port: u16| {
        let mut command: Vec<OsString> = vec![
            program("postgres").into(),
            "-Ddata".into(),
            format!("-p{port}").into(),
        ];
        command.extend(
            SETTINGS
                .iter()
                .chain(changed)
                .map(|setting| format!("--{setting}").into()),
        );
        command
    };
    let admin =
        |port| Client::try_connect(&format!("postgres://postgres@127.0.0.1:{port}/postgres"));
    let server = Server::start(&setup, command, "QUIT", |port| admin(port).is_ok());
    admin(server.port)
        .unwrap()
        .run(&format!("CREATE ROLE {USER} LOGIN PASSWORD '{PASSWORD}'"));
    server
}
