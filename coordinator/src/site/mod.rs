//! Connections to live databases.

mod address;
mod mariadb;
mod postgres;
pub(crate) mod session;
mod sqlite;

use std::time::Duration;

use tenet_sql::{Backend, Catalog, Target, Terms};

use self::session::{Fault, Session, Setup};
use crate::Error;
pub use address::Address;
pub(crate) use sqlite::Scratch;

/// How long a server may take to accept a connection and answer its greeting.
#[doc(hidden)]
pub const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// How long installing or uninstalling waits for other clients' locks.
#[doc(hidden)]
pub const LOCK_TIMEOUT: Duration = Duration::from_secs(30);

/// How to reach one kind of database.
struct Driver {
    schemes: &'static [&'static str],
    connect: Connect,
    open: Open,
}

type Connect = fn(&Address, Access) -> Result<Box<dyn Connection>, Error>;
type Open = fn(&Setup) -> Result<Box<dyn Session>, Fault>;

static DRIVERS: &[Driver] = &[
    Driver {
        schemes: &["postgres", "postgresql"],
        connect: postgres::connect,
        open: postgres::open,
    },
    Driver {
        schemes: &["sqlite"],
        connect: sqlite::connect,
        open: sqlite::open,
    },
    Driver {
        schemes: &["mysql", "mariadb"],
        connect: mariadb::connect,
        open: mariadb::open,
    },
];

const SCHEMES: &str = "a database's URL starts with `postgres://`, `mysql://` or `sqlite:`";

/// What a connection is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// It changes nothing.
    Read,
    /// It may install and uninstall. It never creates a database.
    Write,
}

/// Takes the cells of one row of a result, as text.
#[doc(hidden)]
pub type EachRow<'a> = dyn FnMut(&[Option<&str>]) -> Result<(), Error> + 'a;

/// Work that is done within a transaction that the connection has set up.
#[doc(hidden)]
pub type Work<'a> = dyn FnMut(&mut dyn Reader) -> Result<(), Error> + 'a;

/// Runs queries.
#[doc(hidden)]
pub trait Reader {
    /// Runs a query in [`Backend::dialect`], and hands over its rows as they arrive, without keeping them.
    /// Each column of the query is `Dialect::output` of something.
    fn query(&mut self, sql: &str, each: &mut EachRow<'_>) -> Result<(), Error>;
}

/// An open connection to one database. Between calls it has no transaction open.
#[doc(hidden)]
pub trait Connection: Send {
    /// Its kind of database.
    fn backend(&self) -> &'static dyn Backend;

    /// Reads the definitions of the tables.
    fn catalog(&mut self) -> Result<Catalog, Error>;

    /// The statements that define the tables, their constraints and their triggers, for `import`. Unlike the
    /// catalog, they hold every expression and clause.
    fn definitions(&mut self) -> Result<Vec<String>, Error>;

    /// The same with the tables of these schemas too, where [`catalog`](Self::catalog) keeps to one.
    fn catalog_with(&mut self, _schemas: &[String]) -> Result<Catalog, Error> {
        self.catalog()
    }

    /// Does the work in one read-only snapshot, in which no row is hidden.
    fn snapshot(&mut self, work: &mut Work<'_>) -> Result<(), Error>;

    /// The names of the rules installed under this [`Target::name`], or `None` if there is no such installation.
    fn installed(&mut self, name: &str) -> Result<Option<Vec<String>>, Error>;

    /// What the installation with this name records for coordinators, unless that is missing or damaged.
    fn terms(&mut self, name: &str) -> Result<Option<Terms>, Error>;

    /// Installs a target, in place of any installation of the same name.
    ///
    /// `validate` audits the rows. It is called once, at a point after which no write can go unchecked. If it
    /// or anything else fails, the database is left as it was.
    fn install(&mut self, target: &Target<'_>, validate: &mut Work<'_>) -> Result<(), Error>;

    /// Each way in which the installation, which exists, differs from the target: a clause such as "trigger `t` is
    /// disabled". Of the target's options only those in its terms are set: the others that it was installed with hold.
    fn verify(&mut self, target: &Target<'_>) -> Result<Vec<String>, Error>;

    /// Removes whatever there is of the installation with this name, even if it is damaged.
    fn uninstall(&mut self, name: &str) -> Result<(), Error>;
}

/// Connects to a database. No error holds its password.
#[doc(hidden)]
pub fn connect(address: &Address, access: Access) -> Result<Box<dyn Connection>, Error> {
    let driver = driver(address).ok_or_else(|| Error::Invalid(SCHEMES.to_owned()))?;
    (driver.connect)(address, access).map_err(|error| match error {
        Error::Database(cause) => Error::Database(format!(
            "cannot connect to {address}: {}",
            address.redact(&cause)
        )),
        Error::Invalid(cause) => Error::Invalid(format!("{address}: {}", address.redact(&cause))),
        other => other,
    })
}

/// Opens a session for the coordinator. No fault holds a password.
pub(crate) fn open_session(setup: &Setup) -> Result<Box<dyn Session>, Fault> {
    let driver = setup.sites.first().and_then(|(_, address)| driver(address));
    let driver = driver.ok_or_else(|| Fault::Failed(SCHEMES.to_owned()))?;
    (driver.open)(setup).map_err(|fault| {
        let hide = |text: String, (_, address): &(_, Address)| address.redact(&text);
        let text = setup.sites.iter().fold(fault.to_string(), hide);
        match fault {
            Fault::Busy(_) => Fault::Busy(text),
            Fault::Lost(_) => Fault::Lost(text),
            Fault::Integrity(_) | Fault::Failed(_) => Fault::Failed(text),
        }
    })
}

fn driver(address: &Address) -> Option<&'static Driver> {
    DRIVERS
        .iter()
        .find(|it| it.schemes.contains(&address.scheme()))
}
