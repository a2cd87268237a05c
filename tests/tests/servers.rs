//! The throwaway databases that the other tests stand on.
#![cfg(test)]

use std::path::Path;
use std::time::Duration;

use tenet_tests::servers::{Kind, Server, TestDatabase};

#[test]
fn a_client_reports_the_first_failure_and_a_cleared_database_is_empty() {
    for kind in Kind::ALL {
        let database = TestDatabase::new(kind);
        for _ in 0..2 {
            let mut client = database.client();
            client.run("CREATE TABLE t (a int PRIMARY KEY, b text)");
            assert!(
                client
                    .execute("INSERT INTO t VALUES (1, 'é'); INSERT INTO t VALUES (1, 'b')")
                    .is_err()
            );
            client.run("DELETE FROM t; INSERT INTO t VALUES (2, NULL)");
            assert_eq!(
                client.rows("SELECT * FROM t"),
                [[Some("2".to_owned()), None]]
            );
            drop(client);
            database.clear();
        }
    }
}

#[test]
fn a_server_takes_its_folder_with_it() {
    let command = |_: &Path, _| vec!["sleep".into(), "600".into()];
    let server = Server::start("true", command, "KILL", |_| true);
    let folder = server.folder.clone();
    assert!(folder.exists());
    drop(server);
    let is_gone = |_| {
        std::thread::sleep(Duration::from_millis(50));
        !folder.exists()
    };
    assert!((0..1200).any(is_gone));
}
