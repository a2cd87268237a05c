//! How a coordinator is set up.

use std::time::Duration;

use tenet_sql::Target;

use crate::Error;
use crate::faults::Point;

/// The limits of a [`Coordinator`](crate::Coordinator).
#[derive(Clone)]
#[non_exhaustive]
pub struct Settings {
    /// The name of the installation.
    pub name: String,
    /// How many transactions run at once. Each has up to two connections to a site.
    pub connections: usize,
    /// How long a transaction waits for a lock, or for its turn, before it is told to retry.
    pub lock_timeout: Duration,
    /// How long one statement may run.
    pub statement_timeout: Duration,
    /// After how long a server ends a transaction whose coordinator has gone quiet. It must be longer than
    /// `statement_timeout`, since one site is idle while another works.
    pub idle_timeout: Duration,
    /// How long an accepted id is remembered.
    pub retention: Duration,
    /// Called at each step of each commit.
    #[cfg(feature = "faults")]
    pub hook: Option<std::sync::Arc<dyn Fn(Point) + Send + Sync>>,
}

impl Default for Settings {
    fn default() -> Self {
        Settings {
            name: Target::DEFAULT_NAME.to_owned(),
            connections: 16,
            lock_timeout: Duration::from_secs(5),
            statement_timeout: Duration::from_secs(10),
            idle_timeout: Duration::from_secs(15),
            retention: Duration::from_secs(7 * 24 * 60 * 60),
            #[cfg(feature = "faults")]
            hook: None,
        }
    }
}

impl Settings {
    pub(crate) fn check(&self) -> Result<(), Error> {
        let invalid = |rule: &str| Err(Error::Invalid(rule.to_owned()));
        Target::check_name(&self.name).or_else(invalid)?;
        if self.connections == 0 {
            return invalid("a coordinator needs at least one connection");
        }
        // To a database, zero means no limit.
        if self
            .lock_timeout
            .min(self.statement_timeout)
            .min(self.idle_timeout)
            .as_millis()
            == 0
        {
            return invalid("a timeout must be at least a millisecond");
        }
        Ok(())
    }

    /// How long a site may be left idle before the next statement elsewhere could outlast its patience.
    pub(crate) fn longest_silence(&self) -> Duration {
        let spare = self.idle_timeout.saturating_sub(self.statement_timeout);
        (spare / 2).max(self.idle_timeout / 10)
    }

    /// Does nothing, except in test builds.
    pub(crate) fn reach(&self, _point: Point) {
        #[cfg(feature = "faults")]
        match &self.hook {
            Some(hook) => hook(_point),
            None => crate::faults::die_if_asked(_point),
        }
    }
}
