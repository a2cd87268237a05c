//! The connection to PostgreSQL.

mod catalog;
mod definitions;
mod record;
mod session;
mod settings;
mod tls;

use std::sync::mpsc;
use std::time::{Duration, Instant};

use postgres::config::{Host, SslMode};
use postgres::error::SqlState;
use tenet_sql::postgres::{Installation, Postgres, own_schema, string, uninstall};
use tenet_sql::{Backend, Catalog, Target};

use super::{Access, Address, CONNECT_TIMEOUT, Connection, LOCK_TIMEOUT, Work};
use crate::Error;
use record::Record;
use session::{AS_THE_LANGUAGE, Session, failure};
use settings::Settings;

/// How long one try waits for a table. Clients queue behind it meanwhile, and if it waited for the server's usual
/// `deadlock_timeout` of a second, one of them could be aborted in its place.
const LOCK_ATTEMPT: Duration = Duration::from_millis(250);

pub(super) fn connect(address: &Address, _: Access) -> Result<Box<dyn Connection>, Error> {
    let mut settings = Settings::parse(address.expose(), |name| std::env::var(name).ok())?;
    let (mode, tls) = tls::configure(&mut settings)?;
    let mut config = settings.into_config()?;
    let is_remote = |host: &Host| matches!(host, Host::Tcp(_));
    let is_remote = config.get_hosts().iter().any(is_remote) || !config.get_hostaddrs().is_empty();
    config.ssl_mode(if is_remote { mode } else { SslMode::Disable });
    let timeout = config
        .get_connect_timeout()
        .copied()
        .unwrap_or(CONNECT_TIMEOUT);
    let hosts = config.connect_timeout(timeout).get_hosts().len().max(1);

    // The driver's timeout does not cover a server that accepts the connection and then says nothing.
    let (sender, receiver) = mpsc::channel();
    std::thread::spawn(move || {
        let mut client = config.connect(tls.clone());
        let is_tls_fault = |error: &postgres::Error| error.to_string().contains("TLS");
        if mode == SslMode::Prefer && client.as_ref().is_err_and(is_tls_fault) {
            client = config.ssl_mode(SslMode::Disable).connect(tls);
        }
        _ = sender.send(client);
    });
    let client = receiver.recv_timeout(timeout.saturating_mul(hosts as u32));
    let client =
        client.map_err(|_| Error::Database("the server did not answer in time".to_owned()))?;
    Ok(Box::new(Session(client.map_err(failure)?)))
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
            while let Err(error) = session.0.batch_execute(statements) {
                let busy = [SqlState::LOCK_NOT_AVAILABLE, SqlState::T_R_DEADLOCK_DETECTED];
                if !error.code().is_some_and(|code| busy.contains(code)) {
                    return Err(failure(error));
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
        let mut read = target.constraints().flat_map(|(_, rule)| &rule.polarity);
        let other = read.find_map(|read| target.table(read.relation)?.name.schema.clone());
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
        let record = self.read(|session| Record::read(session, name))?;
        Ok((!record.found.is_empty()).then(|| record.rules.into_keys().collect()))
    }

    fn install(&mut self, target: &Target<'_>, validate: &mut Work<'_>) -> Result<(), Error> {
        let installation = Installation::new(target, &self.home(target)?)?;
        self.alter(&installation.enforcement, validate)
    }

    fn verify(&mut self, target: &Target<'_>) -> Result<Vec<String>, Error> {
        let record = self.read(|session| Record::read(session, target.name))?;
        Ok(record.differences(target))
    }

    fn uninstall(&mut self, name: &str) -> Result<(), Error> {
        self.alter(&uninstall(name), &mut |_| Ok(()))
    }
}
