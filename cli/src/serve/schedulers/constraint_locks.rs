//! Böttcher's protocol. Its locks are in the databases, so any number of processes can run it side by side.

use tenet_coordinator::Coordinator;

use super::{Context, Scheduler, Started};
use crate::serve::call::Call;
use crate::serve::reply::Reply;
use crate::sites;

struct ConstraintLocks(Coordinator);

pub fn start(context: &Context) -> Started {
    sites::require_rules(&context.coordinator, &format!("`{}`", context.name))?;
    Ok(Some(Box::new(ConstraintLocks(context.coordinator.clone()))))
}

impl Scheduler for ConstraintLocks {
    fn submit(&self, call: &Call<'_>) -> Result<Reply, Reply> {
        let (id, request) = call.transaction()?;
        Ok(Reply::verdict(id, self.0.submit(&request)))
    }
}
