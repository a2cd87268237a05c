//! Böttcher's protocol. Its locks are in the databases, so any number of processes can run it side by side.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use tenet_coordinator::{Coordinator, Recorder, Sagas};

use super::{Context, Scheduler, Started};
use crate::serve::call::Call;
use crate::serve::lock;
use crate::serve::reply::Reply;
use crate::sites;

/// How often it looks for the sagas of a leader that has died.
const SAGA_ROUND: Duration = Duration::from_secs(5);

struct ConstraintLocks {
    coordinator: Coordinator,
    recorder: Option<Recorder>,
    next_round: Mutex<Instant>,
}

pub fn start(context: &Context) -> Started {
    sites::require_rules(&context.coordinator, &format!("`{}`", context.name))?;
    Ok(Some(Box::new(ConstraintLocks {
        coordinator: context.coordinator.clone(),
        recorder: context.recorder()?,
        next_round: Mutex::new(Instant::now()),
    })))
}

impl Scheduler for ConstraintLocks {
    fn submit(&self, call: &Call<'_>) -> Result<Reply, Reply> {
        let (id, request) = call.transaction()?;
        let result = self.coordinator.submit(&request);
        if let (Ok(accepted), Some(recorder)) = (&result, &self.recorder)
            && !accepted.repeated
        {
            recorder.accepted(call.plan, &request);
        }
        Ok(Reply::verdict(id, result))
    }

    fn keep_house(&self) {
        let mut due = lock(&self.next_round);
        if self.coordinator.plan().transactions.is_empty() || Instant::now() < *due {
            return;
        }
        if let Err(error) = Sagas::recover(&self.coordinator) {
            tracing::warn!(cause = %error, "cannot look for unfinished sagas");
        }
        *due = Instant::now() + SAGA_ROUND;
    }
}
