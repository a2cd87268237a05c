//! Throwaway databases on real servers, and plain clients of them.
//!
//! A test process starts one PostgreSQL and one MariaDB when it first needs them. Each test gets a database
//! of its own, which belongs to a user with a password and no special powers.

mod client;
mod mariadb;
mod postgres;
mod process;
mod proxy;

use std::path::PathBuf;
use std::sync::atomic::{AtomicU32, Ordering};

use tempfile::TempDir;
use tenet_coordinator::site::Address;

pub use client::{Client, SqlError};
pub use mariadb::own_mariadb;
pub use postgres::own_postgres;
pub use process::{Server, program};
pub use proxy::Proxy;

/// The user that owns every test database on a server.
pub const USER: &str = "app";
/// That user's password, which no output may hold.
pub const PASSWORD: &str = "s3cret-word";

/// A kind of database.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "each is a product's name")]
pub enum Kind {
    Postgres,
    Sqlite,
    Mariadb,
}

/// An empty database, which goes when this is dropped.
pub struct TestDatabase {
    /// Its kind.
    pub kind: Kind,
    /// Its name on its server.
    pub name: String,
    folder: TempDir,
    /// That of its server, unless that is the shared one.
    port: Option<u16>,
}

impl Kind {
    /// Every kind.
    pub const ALL: [Kind; 3] = [Kind::Postgres, Kind::Sqlite, Kind::Mariadb];

    /// The port of its server on 127.0.0.1, which is started if it has not been.
    pub fn port(self) -> u16 {
        match self {
            Kind::Postgres => postgres::server().port,
            Kind::Mariadb => mariadb::server().port,
            Kind::Sqlite => panic!("SQLite has no server"),
        }
    }
}

impl TestDatabase {
    /// Creates a database.
    pub fn new(kind: Kind) -> TestDatabase {
        TestDatabase::create(kind, None)
    }

    /// Creates a database on a server of the test's own, which must outlive it.
    pub fn on(kind: Kind, server: &Server) -> TestDatabase {
        TestDatabase::create(kind, Some(server.port))
    }

    fn create(kind: Kind, port: Option<u16>) -> TestDatabase {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let database = TestDatabase {
            kind,
            port,
            name: format!("test{}", COUNT.fetch_add(1, Ordering::Relaxed)),
            // Tenet's own connections to SQLite sync each commit, which in memory takes no time.
            folder: TempDir::new_in("/dev/shm")
                .or_else(|_| TempDir::new())
                .unwrap(),
        };
        let name = &database.name;
        match kind {
            Kind::Postgres => database
                .server_admin()
                .run(&format!("CREATE DATABASE {name} OWNER {USER}")),
            Kind::Mariadb => database.server_admin().run(&format!(
                "CREATE DATABASE {name}; GRANT ALL ON {name}.* TO {USER}"
            )),
            Kind::Sqlite => drop(std::fs::File::create(database.path()).unwrap()),
        }
        database
    }

    /// Empties it, which is quicker than making another. No client may be in a transaction.
    pub fn clear(&self) {
        let name = &self.name;
        match self.kind {
            Kind::Postgres => self.admin().run(&format!("DROP OWNED BY {USER} CASCADE")),
            Kind::Mariadb => self
                .server_admin()
                .run(&format!("DROP DATABASE {name}; CREATE DATABASE {name}")),
            Kind::Sqlite => {
                for entry in std::fs::read_dir(self.folder.path()).unwrap() {
                    std::fs::remove_file(entry.unwrap().path()).unwrap();
                }
                std::fs::File::create(self.path()).unwrap();
            }
        }
    }

    /// The file of a SQLite database.
    pub fn path(&self) -> PathBuf {
        self.folder.path().join("test.db")
    }

    /// Its URL, for its owner.
    pub fn url(&self) -> String {
        self.url_as(&format!("{USER}:{PASSWORD}"), &self.name)
    }

    /// The same as an address.
    pub fn address(&self) -> Address {
        Address::new(self.url())
    }

    /// A connection as its owner. One to SQLite has `foreign_keys` and `recursive_triggers` on, and waits for no lock.
    pub fn client(&self) -> Client {
        Client::connect(&self.url())
    }

    /// A connection as the server's superuser.
    pub fn admin(&self) -> Client {
        Client::connect(&self.url_as(self.superuser(), &self.name))
    }

    fn superuser(&self) -> &'static str {
        if self.kind == Kind::Postgres {
            "postgres"
        } else {
            "root"
        }
    }

    fn server_admin(&self) -> Client {
        let database = if self.kind == Kind::Postgres {
            "postgres"
        } else {
            "mysql"
        };
        Client::connect(&self.url_as(self.superuser(), database))
    }

    /// The URL of a database on the same server, for `USER` or `USER:PASSWORD`.
    pub fn url_as(&self, user: &str, database: &str) -> String {
        let scheme = match self.kind {
            Kind::Sqlite => return format!("sqlite:{}", self.path().display()),
            Kind::Postgres => "postgres",
            Kind::Mariadb => "mysql",
        };
        format!(
            "{scheme}://{user}@127.0.0.1:{}/{database}",
            self.port.unwrap_or_else(|| self.kind.port())
        )
    }
}

impl Drop for TestDatabase {
    fn drop(&mut self) {
        // MariaDB's are small, and dropping one would wait for its clients. They go with the server.
        if self.kind == Kind::Postgres && !std::thread::panicking() {
            let _ = self
                .server_admin()
                .execute(&format!("DROP DATABASE {} WITH (FORCE)", self.name));
        }
    }
}
