//! Sessions that are kept open between transactions, and the limit on how many run at once.

use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tenet_runtime::plan::SiteId;

use crate::site;
use crate::site::session::{Fault, Session, Setup};

/// What commits as one: a server's database, or all the SQLite files.
pub(crate) struct Host {
    setup: Setup,
    idle: Mutex<Vec<Box<dyn Session>>>,
}

/// A session that is out of its pool. Dropping it closes it, which ends whatever it had open.
pub(crate) struct Lent {
    host: Arc<Host>,
    session: Box<dyn Session>,
    /// Whether it had lain idle, so that its server may have gone meanwhile.
    pub is_reused: bool,
}

/// How many more transactions may start.
pub(crate) struct Seats {
    free: Mutex<usize>,
    freed: Condvar,
}

/// One running transaction's share of [`Seats`].
pub(crate) struct Seat(Arc<Seats>);

impl Host {
    pub fn new(setup: Setup) -> Arc<Host> {
        Arc::new(Host {
            setup,
            idle: Mutex::default(),
        })
    }

    pub fn sites(&self) -> impl Iterator<Item = SiteId> {
        self.setup.sites.iter().map(|(site, _)| *site)
    }

    /// A session with no transaction open.
    pub fn lend(self: &Arc<Self>) -> Result<Lent, Fault> {
        let idle = locked(&self.idle).pop();
        Ok(Lent {
            host: Arc::clone(self),
            is_reused: idle.is_some(),
            session: idle.map_or_else(|| site::open_session(&self.setup), Ok)?,
        })
    }

    /// Does work that may be repeated on a lent session, and on a new one if that turns out to be dead.
    pub fn with<T>(
        self: &Arc<Self>,
        mut work: impl FnMut(&mut dyn Session) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        loop {
            let mut lent = self.lend()?;
            match work(&mut *lent) {
                Err(Fault::Lost(_)) if lent.is_reused => self.forget_idle(),
                Err(fault) => return Err(fault),
                Ok(value) => {
                    lent.give_back();
                    return Ok(value);
                }
            }
        }
    }

    /// One lost connection suggests that the others are lost too.
    pub fn forget_idle(&self) {
        let idle = std::mem::take(&mut *locked(&self.idle));
        drop(idle);
    }
}

impl Lent {
    /// It must have no transaction open.
    pub fn give_back(self) {
        locked(&self.host.idle).push(self.session);
    }
}

impl Deref for Lent {
    type Target = dyn Session;

    fn deref(&self) -> &Self::Target {
        &*self.session
    }
}

impl DerefMut for Lent {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut *self.session
    }
}

impl Seats {
    pub fn new(count: usize) -> Arc<Seats> {
        Arc::new(Seats {
            free: Mutex::new(count),
            freed: Condvar::new(),
        })
    }

    /// Waits this long at most.
    pub fn take(self: &Arc<Self>, patience: Duration) -> Option<Seat> {
        let waited = (self.freed).wait_timeout_while(locked(&self.free), patience, |it| *it == 0);
        let (mut free, _) = waited.unwrap_or_else(PoisonError::into_inner);
        *free = free.checked_sub(1)?;
        Some(Seat(Arc::clone(self)))
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        *locked(&self.0.free) += 1;
        self.0.freed.notify_one();
    }
}

/// What these mutexes guard is whole at every moment, so another thread's panic does it no harm.
fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
