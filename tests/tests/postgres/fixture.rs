//! A database with rules installed, and the specs that several tests use.

use std::sync::atomic::{AtomicU32, Ordering};

use tenet_coordinator::Options;
use tenet_runtime::Plan;
use tenet_runtime::plan::SiteId;
use tenet_sql::postgres::Postgres;
use tenet_sql::{Target, guard_nulls, object_name};
use tenet_tests::conformance::{open, plan};
use tenet_tests::servers::{Client, Kind, PASSWORD, TestDatabase};

pub const ADMINS: &str = "
    relation org (id: int, key (id));
    relation member (id: int, org_id: int, role: text, key (id));
    constraint has_admin 'An organisation keeps an administrator':
      forall o in org: exists m in member: m.org_id = o.id and m.role = 'admin';";

pub const ADMIN_TABLES: &str = "
    CREATE TABLE org (id int PRIMARY KEY);
    CREATE TABLE member (id int PRIMARY KEY, org_id int NOT NULL, role text NOT NULL, note text);
    INSERT INTO org VALUES (1);
    INSERT INTO member VALUES (1, 1, 'admin'), (2, 1, 'guest')";

pub const PARTITIONED: &str = "
    CREATE TABLE org (id int PRIMARY KEY);
    CREATE TABLE member (id int PRIMARY KEY, org_id int NOT NULL, role text NOT NULL) PARTITION BY RANGE (id);
    CREATE TABLE early PARTITION OF member FOR VALUES FROM (0) TO (10);
    INSERT INTO org VALUES (1);
    INSERT INTO member VALUES (1, 1, 'admin')";

pub const ORDERS: &str = include_str!("../../../bench/postgres/orders.tenet");

pub const ORDER_TABLES: &str = "
    CREATE TABLE customer (id int PRIMARY KEY, region int NOT NULL);
    CREATE TABLE orders (id int PRIMARY KEY, customer_id int NOT NULL, total int NOT NULL);
    CREATE TABLE line (id int PRIMARY KEY, order_id int NOT NULL, amount int NOT NULL);
    CREATE INDEX ON orders (customer_id);
    CREATE INDEX ON line (order_id);
    INSERT INTO customer VALUES (1, 1), (2, 1);
    INSERT INTO orders VALUES (1, 1, 5);
    INSERT INTO line VALUES (1, 1, 5)";

pub const FOREIGN_KEYS: &str = "
    ALTER TABLE orders ADD CONSTRAINT placed_by FOREIGN KEY (customer_id) REFERENCES customer;
    ALTER TABLE line ADD FOREIGN KEY (order_id) REFERENCES orders";

pub const JOBS: &str = "
    relation job (id: int, step: int);
    constraint one_step: forall n in inserted(job), o in deleted(job) where n.id = o.id: n.step = o.step + 1;";

pub const JOB_TABLES: &str =
    "CREATE TABLE job (id int NOT NULL, step int NOT NULL); INSERT INTO job VALUES (1, 0)";

pub struct Fixture {
    pub plan: Plan,
    /// The owner of the tables.
    pub owner: Client,
    pub database: TestDatabase,
}

impl Fixture {
    /// The tables, with nothing installed.
    pub fn bare(spec: &str, tables: &str) -> Fixture {
        let database = TestDatabase::new(Kind::Postgres);
        let mut owner = database.client();
        owner.run(tables);
        Fixture {
            plan: plan(spec),
            owner,
            database,
        }
    }

    pub fn new(spec: &str, tables: &str) -> Fixture {
        let fixture = Fixture::bare(spec, tables);
        fixture.install(|_| {}).unwrap();
        fixture
    }

    pub fn install(
        &self,
        choose: impl FnOnce(&mut Options),
    ) -> Result<tenet_coordinator::Installation, tenet_coordinator::Error> {
        let mut options = Options::default();
        choose(&mut options);
        open(&self.database, &self.plan).install(&options)
    }

    /// The script for migrations, which is written without the catalog.
    pub fn script(&self) -> String {
        let plan = guard_nulls(&self.plan, SiteId(0), None);
        let compiled = Target::new(&plan, SiteId(0)).compile(&Postgres);
        compiled.unwrap().script.text
    }

    pub fn problems(&self) -> String {
        let problems = open(&self.database, &self.plan).verify(Target::DEFAULT_NAME);
        problems.unwrap().join("\n")
    }

    /// A new role that may write the tables of `public`, and nothing else.
    pub fn writer(&self) -> (String, Client) {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let role = format!("writer{}", COUNT.fetch_add(1, Ordering::Relaxed));
        self.database.admin().run(&format!(
            "CREATE ROLE {role} LOGIN PASSWORD '{PASSWORD}'; GRANT ALL ON ALL TABLES IN SCHEMA public TO {role}"
        ));
        let url = (self.database).url_as(&format!("{role}:{PASSWORD}"), &self.database.name);
        (role, Client::connect(&url))
    }

    #[track_caller]
    pub fn accepts(&mut self, statements: &str) {
        assert_eq!(self.owner.transact(&[statements]), Ok(()), "{statements}");
    }

    #[track_caller]
    pub fn refuses(&mut self, statements: &str, rule: &str) {
        refuses(&mut self.owner, statements, rule);
    }

    #[track_caller]
    pub fn fails(&mut self, statements: &str, code: &str) {
        let error = self.owner.transact(&[statements]).expect_err(statements);
        assert_eq!(error.code, code, "{error}");
    }
}

#[track_caller]
pub fn refuses(client: &mut Client, statements: &str, rule: &str) {
    let error = client.transact(&[statements]).expect_err(statements);
    let is_named = error.message.contains(&format!("\"{rule}\""));
    assert!(error.code == "23514" && is_named, "{error}");
}

/// The name of one of the installation's own tables or functions.
pub fn own(parts: &[&str]) -> String {
    format!("tenet_main.{}", object_name("main", parts))
}

/// Returns once some session of the database waits for a lock.
pub fn await_waiter(database: &TestDatabase) {
    let mut observer = database.admin();
    let query = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";
    for _ in 0..30_000 {
        if observer.value(query) != "0" {
            return;
        }
        std::thread::sleep(std::time::Duration::from_millis(2));
    }
    panic!("no session came to wait");
}
