//! Whether this process takes transactions: it may be a standby, or stopping.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, Weak};

use super::lock;
use super::reply::Reply;
use super::schedulers::{Context, Kind, Scheduler};
use crate::failure::Failure;

pub struct Duty {
    pub context: Context,
    kind: Kind,
    state: Mutex<State>,
    stopping: AtomicBool,
    /// Why the latest try for the lead failed, so that one outage is logged once.
    obstacle: Mutex<Option<String>>,
}

enum State {
    Serving(Arc<dyn Scheduler>),
    /// With the scheduler that lost the lead, whose requests must end before another starts.
    Standby(Option<Weak<dyn Scheduler>>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Status {
    Serving,
    Standby,
    Stopping,
}

impl Status {
    pub fn name(self) -> &'static str {
        match self {
            Status::Serving => "ok",
            Status::Standby => "standby",
            Status::Stopping => "stopping",
        }
    }

    /// The answer of a process that is not serving.
    pub fn refusal(self) -> Reply {
        Reply::retry(match self {
            Status::Stopping => "this process is stopping",
            _ => "this process is a standby, since it does not have the lead",
        })
    }
}

impl Duty {
    pub fn start(kind: Kind, context: Context) -> Result<Duty, Failure> {
        let state = match (kind.start)(&context)? {
            Some(scheduler) => State::Serving(scheduler.into()),
            None => {
                tracing::info!("waiting as a standby, since another process has the lead");
                State::Standby(None)
            }
        };
        Ok(Duty {
            context,
            kind,
            state: Mutex::new(state),
            stopping: AtomicBool::new(false),
            obstacle: Mutex::default(),
        })
    }

    /// This never blocks.
    pub fn status(&self) -> Status {
        match *lock(&self.state) {
            _ if self.stopping.load(Ordering::Relaxed) => Status::Stopping,
            State::Serving(_) => Status::Serving,
            State::Standby(_) => Status::Standby,
        }
    }

    /// The scheduler, if it may take a request.
    pub fn scheduler(&self) -> Option<Arc<dyn Scheduler>> {
        let scheduler = self.current()?;
        if scheduler.is_leading() {
            return Some(scheduler);
        }
        if self.dismiss(&scheduler) {
            tracing::warn!("lost the lead, and waiting as a standby");
        }
        None
    }

    pub fn keep_house(&self) {
        let expired = self.context.open.expire();
        if expired > 0 {
            tracing::warn!(count = expired, "rolled back idle transactions");
        }
        if self.status() == Status::Stopping {
            // No request can continue these, and running ones may be waiting for them.
            return self.context.open.clear();
        }
        if let Some(scheduler) = self.scheduler() {
            return scheduler.keep_house();
        }
        if let State::Standby(Some(last)) = &*lock(&self.state)
            && last.strong_count() > 0
        {
            return;
        }
        // A request that was running when the lead went may have opened one since.
        self.context.open.clear();
        let started = (self.kind.start)(&self.context).map_err(|failure| failure.to_string());
        let obstacle = started.as_ref().err().cloned();
        let earlier = std::mem::replace(&mut *lock(&self.obstacle), obstacle);
        match started {
            Ok(Some(scheduler)) => {
                *lock(&self.state) = State::Serving(scheduler.into());
                tracing::info!("took the lead");
            }
            Err(cause) if earlier.as_ref() != Some(&cause) => {
                tracing::warn!(cause, "cannot take the lead");
            }
            Ok(None) | Err(_) => {}
        }
    }

    /// Takes no more requests. This never blocks.
    pub fn begin_stopping(&self) {
        self.stopping.store(true, Ordering::Relaxed);
    }

    /// Ends the scheduler's work, and so gives up its lead.
    pub fn step_down(&self) {
        if let Some(scheduler) = self.current() {
            self.dismiss(&scheduler);
        }
    }

    fn current(&self) -> Option<Arc<dyn Scheduler>> {
        match &*lock(&self.state) {
            State::Serving(scheduler) => Some(Arc::clone(scheduler)),
            State::Standby(_) => None,
        }
    }

    /// Says whether it was still serving.
    fn dismiss(&self, scheduler: &Arc<dyn Scheduler>) -> bool {
        let mut state = lock(&self.state);
        if !matches!(&*state, State::Serving(current) if Arc::ptr_eq(current, scheduler)) {
            return false;
        }
        *state = State::Standby(Some(Arc::downgrade(scheduler)));
        drop(state);
        scheduler.stop();
        self.context.open.clear();
        true
    }
}
