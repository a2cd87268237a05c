//! Böttcher's protocol. Its locks are in the databases, so any number of processes can run it side by side.

use tenet_coordinator::{Coordinator, Recorder};

use super::{Context, Scheduler, Started};
use crate::serve::call::Call;
use crate::serve::reply::Reply;
use crate::sites;

struct ConstraintLocks {
    coordinator: Coordinator,
    recorder: Option<Recorder>,
}

pub fn start(context: &Context) -> Started {
    sites::require_rules(&context.coordinator, &format!("`{}`", context.name))?;
    Ok(Some(Box::new(ConstraintLocks {
        coordinator: context.coordinator.clone(),
        recorder: context.recorder()?,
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
}
