//! What every database must do, as tests that each one's binary calls.
//!
//! In a [`Suite`] Tenet only checks and installs, and all writes come from plain clients, in plain SQL.

mod corpus;
mod races;
mod random;
mod replay;
mod spread;
mod tables;

use tenet_coordinator::site::Access;
use tenet_coordinator::{Database, Error, Findings, Installation, Options};
use tenet_runtime::Plan;
use tenet_runtime::plan::SiteId;
use tenet_sql::Moment;

use crate::generate::Features;
use crate::model::{Case, Type};
use crate::servers::{Kind, SqlError, TestDatabase};
pub use races::{Isolation, Race, Timing};
pub use spread::Spread;

/// One kind of database, and what is expected of it. [`Suite::new`] has the usual answers.
#[derive(Clone)]
pub struct Suite {
    /// The database.
    pub kind: Kind,
    /// When it judges rules. Under [`Moment::Row`] each statement changes one row, and must leave a lawful state.
    pub moment: Moment,
    /// What random specs may use. Rules that the database refuses are left out of them.
    pub features: Features,
    /// Whether a random case is within what the database can hold and judge. The others are passed over.
    pub admits: fn(&Case) -> bool,
    /// The real type of a column. Text has a collation that is not the language's.
    pub column_type: fn(Type) -> &'static str,
    /// Whether an error is the database refusing a write for a rule's sake.
    pub is_violation: fn(&SqlError) -> bool,
    /// Whether rules are installed with `--allow-existing`.
    pub allow_existing: bool,
}

impl Suite {
    /// The suite for one kind of database.
    pub fn new(kind: Kind) -> Suite {
        let (column_type, is_violation): (fn(_) -> _, fn(&SqlError) -> _) = match kind {
            Kind::Postgres => (tables::postgres_type, |error| error.code == "23514"),
            // SQLITE_CONSTRAINT_FOREIGNKEY and SQLITE_CONSTRAINT_TRIGGER
            Kind::Sqlite => (tables::sqlite_type, |error| {
                ["787", "1811"].contains(&&*error.code)
            }),
            Kind::Mariadb => (tables::mariadb_type, |error| {
                ["23000", "23514", "45000"].contains(&&*error.code)
            }),
        };
        Suite {
            kind,
            moment: if kind == Kind::Mariadb {
                Moment::Row
            } else {
                Moment::Commit
            },
            features: Features::default(),
            admits: |_| true,
            column_type,
            is_violation,
            allow_existing: false,
        }
    }
}

/// Compiles a spec, or panics.
#[track_caller]
pub fn plan(spec: &str) -> Plan {
    let compilation = tenet_compiler::compile("test.tenet", spec);
    compilation.unwrap_or_else(|errors| panic!("{errors}")).plan
}

/// A test database as the only site of a plan.
pub fn open<'p>(database: &TestDatabase, plan: &'p Plan) -> Database<'p> {
    Database::open(plan, SiteId(0), &database.address(), Access::Write).unwrap()
}

/// Installs a plan with the default options.
pub fn install(database: &TestDatabase, plan: &Plan) -> Result<Installation, Error> {
    open(database, plan).install(&Options::default())
}

/// Audits a plan, with at most three witnesses for each rule.
pub fn check(database: &TestDatabase, plan: &Plan) -> Result<Findings, Error> {
    let site = Database::open(plan, SiteId(0), &database.address(), Access::Read)?;
    tenet_coordinator::check(plan, &mut [site], 3)
}
