//! A file with rules installed, and the system's shell as its client.

use std::io::{Seek, Write};
use std::process::Command;

use tenet_coordinator::{Database, Error, Installation, Options};
use tenet_runtime::Plan;
use tenet_runtime::plan::SiteId;
use tenet_sql::sqlite::Sqlite;
use tenet_sql::{Target, guard_nulls};
use tenet_tests::conformance::{open, plan};
use tenet_tests::servers::{Kind, TestDatabase, program};

pub const PRAGMAS: &str = "PRAGMA foreign_keys = ON; PRAGMA recursive_triggers = ON;";
pub const VETO: &str = "FOREIGN KEY constraint failed";

pub const ADMINS: &str = "
    relation org (id: int, key (id));
    relation member (id: int, org_id: int, role: text, key (id));
    constraint has_admin \"An org keeps an admin\": forall o in org: exists m in member: m.org_id = o.id and m.role = 'admin';";
pub const ADMIN_TABLES: &str = "
    CREATE TABLE org (id INTEGER PRIMARY KEY, name TEXT UNIQUE);
    CREATE TABLE member (id INTEGER PRIMARY KEY, org_id INTEGER NOT NULL, role TEXT NOT NULL, email TEXT UNIQUE);
    INSERT INTO org VALUES (1, 'one');
    INSERT INTO member VALUES (1, 1, 'admin', 'a'), (2, 1, 'guest', 'b');";

pub struct Fixture {
    pub database: TestDatabase,
    pub plan: Plan,
}

impl Fixture {
    /// The tables, with nothing installed.
    pub fn bare(spec: &str, tables: &str) -> Fixture {
        let database = TestDatabase::new(Kind::Sqlite);
        database.client().run(tables);
        Fixture {
            database,
            plan: plan(spec),
        }
    }

    pub fn new(spec: &str, tables: &str) -> Fixture {
        let fixture = Fixture::bare(spec, tables);
        fixture.install(|_| {}).unwrap();
        fixture
    }

    pub fn site(&self) -> Database<'_> {
        open(&self.database, &self.plan)
    }

    pub fn install(&self, adjust: impl Fn(&mut Options)) -> Result<Installation, Error> {
        let mut options = Options::default();
        adjust(&mut options);
        self.site().install(&options)
    }

    pub fn problems(&self) -> String {
        self.site().verify("main").unwrap().join("\n")
    }

    pub fn schema(&self) -> Vec<Vec<Option<String>>> {
        self.database.client().rows(
            "SELECT * FROM (SELECT type, name, tbl_name, sql FROM sqlite_schema) ORDER BY name",
        )
    }

    /// What the shell prints for statements on a connection that is set up as the manual says, and its errors.
    pub fn run(&self, sql: &str) -> (String, String) {
        shell(&self.database, &format!("{PRAGMAS}\n{sql};"))
    }

    #[track_caller]
    pub fn accepts(&self, sql: &str) {
        assert_eq!(self.run(sql).1, "", "{sql}");
    }

    #[track_caller]
    pub fn refuses(&self, sql: &str, reason: &str) {
        let errors = self.run(sql).1;
        assert!(
            errors.contains(reason),
            "{sql} gives {errors:?}, not {reason:?}"
        );
    }
}

/// Runs a script in the shell, which trusts nothing in the schema and carries on after an error.
pub fn shell(database: &TestDatabase, script: &str) -> (String, String) {
    let mut input = tempfile::tempfile().unwrap();
    writeln!(
        input,
        "PRAGMA trusted_schema = OFF; PRAGMA synchronous = OFF;\n{script}"
    )
    .unwrap();
    input.rewind().unwrap();
    let mut command = Command::new(program("sqlite3"));
    command
        .args(["-batch", "-init", "/dev/null"])
        .arg(database.path())
        .stdin(input);
    let output = command.output().unwrap();
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).trim_end().to_owned();
    (text(&output.stdout), text(&output.stderr))
}

/// What `compile --emit sqlite` writes, or why it does not.
pub fn emit(plan: &Plan, allow_existing: bool) -> Result<String, String> {
    let plan = guard_nulls(plan, SiteId(0), None);
    let mut target = Target::new(&plan, SiteId(0));
    target.allow_existing = allow_existing;
    let compiled = target
        .compile(&Sqlite)
        .map_err(|reasons| reasons.join("\n"))?;
    Ok(compiled.script.text)
}
