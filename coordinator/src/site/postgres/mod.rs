//! The connection to PostgreSQL.

mod catalog;
mod definitions;
mod link;
mod participant;
mod pipeline;
mod record;
mod session;
mod settings;
mod tls;

use std::time::{Duration, Instant};

use tenet_sql::postgres::{Installation, Postgres, own_schema, string, uninstall};
use tenet_sql::{Backend, Catalog, Target, Terms};
use tokio_postgres::error::SqlState;

use super::session::{Fault, Setup};
use super::{Access, Address, Connection, LOCK_TIMEOUT, Work};
use crate::Error;
use link::Link;
use participant::Participant;
use record::Record;
use session::{AS_THE_LANGUAGE, Session};

/// How long one try waits for a table. Clients queue behind it meanwhile, and if it waited for the server's usual
/// `deadlock_timeout` of a second, one of them could be aborted in its place.
const LOCK_ATTEMPT: Duration = Duration::from_millis(250);

pub(super) fn connect(address: &Address, _: Access) -> Result<Box<dyn Connection>, Error> {
    Ok(Box::new(Session(Link::connect(address)??)))
}

/// Connects to one site, for the coordinator's transactions.
pub(crate) fn open(setup: &Setup) -> Result<Box<dyn super::session::Session>, Fault> {
    let [(_, address)] = &setup.sites[..] else {
        let reason = "a connection to PostgreSQL serves one site";
        return Err(Fault::Failed(reason.to_owned()));
    };
    let text = |cause: String| format!("cannot connect to {address}: {}", address.redact(&cause));
    let link = Link::connect(address).map_err(|error| Fault::Failed(text(error.to_string())))?;
    let link = link.map_err(|failure| {
        // A wrong role, password or database will not pass.
        let class = failure
            .reply()
            .and_then(|reply| reply.code().code().get(..2));
        match class {
            Some("28" | "3D" | "42") => Fault::Failed(text(failure.text())),
            _ => Fault::Lost(text(failure.text())),
        }
    })?;
    Ok(Box::new(Participant::open(link, setup)?))
}

impl Session {
    /// Runs statements that lock tables, and then some work, in one transaction.
    fn alter(&mut self, statements: &str, then: &mut Work<'_>) -> Result<(), Error> {
        let deadline = Instant::now() + LOCK_TIMEOUT;
        self.transaction("ISOLATION LEVEL READ COMMITTED", |session| {
            session.run(&format!(
                "{AS_THE_LANGUAGE}; SET LOCAL lock_timeout = {}; SAVEPOINT attempt",
                LOCK_ATTEMPT.as_millis()
            ))?;
            while let Err(error) = session.0.run(statements) {
                let busy = [SqlState::LOCK_NOT_AVAILABLE, SqlState::T_R_DEADLOCK_DETECTED];
                if !busy.iter().any(|code| error.is(code)) {
                    return Err(error.into());
                } else if Instant::now() > deadline {
                    return Err(Error::Database(format!(
                        "other transactions kept the tables locked for {} seconds; nothing was changed",
                        LOCK_TIMEOUT.as_secs()
                    )));
                }
                session.run("ROLLBACK TO attempt")?;
                std::thread::sleep(LOCK_ATTEMPT / 5);
            }
            then(session)
        })
    }

    /// What an installation recorded, and what is there of it. To print a trigger, the server must lock its table.
    fn record(&mut self, name: &str) -> Result<Record, Error> {
        self.read(|session| {
            session.run(&format!(
                "SET LOCAL lock_timeout = {}",
                LOCK_TIMEOUT.as_millis()
            ))?;
            Record::read(session, name)
        })
    }

    /// The installation's own schema, or that of a table if this role can neither make nor use that.
    fn home(&mut self, target: &Target<'_>) -> Result<String, Error> {
        let own = own_schema(target.name);
        let rows = self.read(|session| {
            session.run(AS_THE_LANGUAGE)?;
            session.rows(&format!(
                "SELECT COALESCE(has_schema_privilege(to_regnamespace({}), 'CREATE'), \
                 has_database_privilege(current_database(), 'CREATE')) AS allowed",
                string(&own)
            ))
        })?;
        let read = target
            .plan
            .constraints
            .iter()
            .flat_map(|rule| &rule.polarity);
        let declared = target.plan.stored_relations().map(|(id, _)| id);
        let other = (read.map(|read| read.relation).chain(declared))
            .filter(|id| target.plan.relation(*id).site == Some(target.site))
            .find_map(|id| target.table(id)?.name.schema.clone());
        let is_allowed = rows.iter().any(|row| row.flag("allowed"));
        Ok(other.filter(|_| !is_allowed).unwrap_or(own))
    }
}

impl Connection for Session {
    fn backend(&self) -> &'static dyn Backend {
        &Postgres
    }

    fn catalog(&mut self) -> Result<Catalog, Error> {
        self.read(catalog::read)
    }

    fn definitions(&mut self) -> Result<Vec<String>, Error> {
        self.read(definitions::read)
    }

    fn snapshot(&mut self, work: &mut Work<'_>) -> Result<(), Error> {
        self.read(|session| {
            session.run(AS_THE_LANGUAGE)?;
            work(session)
        })
    }

    fn installed(&mut self, name: &str) -> Result<Option<Vec<String>>, Error> {
        let record = self.record(name)?;
        Ok((!record.found.is_empty()).then(|| record.rules.into_keys().collect()))
    }

    fn terms(&mut self, name: &str) -> Result<Option<Terms>, Error> {
        let record = self.read(|session| Record::as_written(session, name))?;
        Ok(record.terms())
    }

    fn install(&mut self, target: &Target<'_>, validate: &mut Work<'_>) -> Result<(), Error> {
        let installation = Installation::new(target, &self.home(target)?)?;
        self.alter(&installation.enforcement, validate)
    }

    fn verify(&mut self, target: &Target<'_>) -> Result<Vec<String>, Error> {
        let record = self.record(target.name)?;
        Ok(record.differences(target))
    }

    fn uninstall(&mut self, name: &str) -> Result<(), Error> {
        self.alter(&uninstall(name), &mut |_| Ok(()))
    }
}
