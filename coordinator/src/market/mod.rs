//! Nygård's wander-transactions on real databases.
//!
//! No database shows one transaction the uncommitted writes of another, and priority serializability needs just that.
//! So acquisitions stay in this process, where other buyers see them, until their commit. That applies each one only
//! to a row that is still as the buyer saw it, which also catches those who write at the sites directly.

mod buyer;
mod part;
mod shelf;

use std::sync::Arc;

use tenet_schedule::{ChainLocks, Priority, Scheduler};

use crate::fence::{DEPOSED, Fence};
use crate::gate::Gate;
use crate::{Coordinator, Error, Recorder, Refusal, saga};
pub use buyer::Buyer;
use shelf::Shelf;

/// How a [`Market`] settles the races between its buyers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rivalry {
    /// Buyers see each other's acquisitions at once, and the one with less priority is aborted.
    Priority,
    /// Buyers lock offers, and wait for each other.
    ChainLocks,
}

/// Runs buyers that compare offers at several sites and acquire the best. No two of them get the same unit.
///
/// Only one market runs on a set of sites at a time. Its clones share it, and the last one dropped gives up the lead.
#[derive(Clone)]
pub struct Market {
    coordinator: Coordinator,
    gate: Gate,
    shelf: Shelf,
    fence: Arc<Fence>,
}

impl Market {
    /// Opens a market, unless another process has the lead. The plan may have no constraint between sites.
    pub fn open(
        coordinator: &Coordinator,
        rivalry: Rivalry,
        recorder: Option<Recorder>,
    ) -> Result<Option<Market>, Error> {
        let plan = coordinator.plan();
        let scheduler: Box<dyn Scheduler> = match rivalry {
            Rivalry::Priority => Box::new(Priority::new(plan).map_err(Error::Invalid)?),
            Rivalry::ChainLocks => Box::new(ChainLocks::new(plan).map_err(Error::Invalid)?),
        };
        if coordinator.is_trusting() {
            let reason = "buyers need the rules installed in the sites, and this installation trusts its programs";
            return Err(Error::Invalid(reason.to_owned()));
        }
        let (shelf, patience) = (Shelf::default(), coordinator.settings().lock_timeout);
        Ok(saga::take_lead(coordinator)?.map(|fence| Market {
            coordinator: coordinator.clone(),
            gate: Gate::new(plan.clone(), shelf.tidied_by(scheduler), patience, recorder),
            shelf,
            fence: Arc::new(fence),
        }))
    }

    /// Starts a buyer. Its last commit is made under this id, which must not have been accepted before.
    pub fn begin(&self, id: Option<&str>) -> Result<Buyer, Refusal> {
        Buyer::new(self.clone(), id)
    }

    /// Asks whether it still has the lead. If not it closes, and a new one must be opened.
    pub fn is_leading(&self) -> bool {
        let is_leading = self.fence.stands();
        if !is_leading {
            self.gate.close(DEPOSED);
        }
        is_leading
    }

    /// Refuses every call from now on, those that wait too. Commits that are under way finish.
    pub fn close(&self) {
        self.gate.close("the market has closed");
    }
}
