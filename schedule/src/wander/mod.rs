//! Schedulers for buyers that wander over sites, checking offers by reads and acquiring the best by a write.
//!
//! They follow M. Nygård, "Tailor-made concurrency control: distributed transactions as a case". Both keep each
//! site conflict serializable, and the write-read conflicts of all sites together acyclic.

mod chain_locks;
mod open;
mod priority;

use tenet_runtime::Plan;
use tenet_runtime::plan::RelationId;

use crate::graph::Mode;
use crate::{Item, ItemId, Op};
pub use chain_locks::ChainLocks;
pub use priority::Priority;

/// What an operation touches. The steps of sagas at one site count as writes of one item.
fn access(op: &Op) -> Option<(Item, Mode)> {
    match op {
        Op::Read(item, _) => Some((*item, Mode::Read)),
        Op::Write(item, _) => Some((*item, Mode::Write)),
        Op::Step(step) => {
            let (id, site) = (ItemId(u64::MAX - u64::from(step.site.0)), step.site);
            let relation = RelationId(0);
            Some((Item { id, relation, site }, Mode::Write))
        }
        _ => None,
    }
}

/// Refuses a plan that is not the paper's skeleton database, whose sites no constraint connects.
fn require_skeleton(plan: &Plan, scheduler: &str) -> Result<(), String> {
    for constraint in plan.constraints.iter() {
        let read = constraint.polarity.iter();
        let mut sites = read.filter_map(|cell| plan.relation(cell.relation).site);
        if let Some(first) = sites.next()
            && let Some(second) = sites.find(|&site| site != first)
        {
            return Err(format!(
                "`{scheduler}` cannot keep a constraint between sites, and `{}` reads both `{}` and `{}`; \
                 use `constraint-locks` or `view-based`",
                constraint.name,
                plan.sites[first.index()],
                plan.sites[second.index()],
            ));
        }
    }
    Ok(())
}
