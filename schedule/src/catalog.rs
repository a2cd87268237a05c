//! The schedulers, by name.

use std::sync::Arc;

use tenet_runtime::Plan;

use crate::{ChainLocks, ConstraintLocks, Priority, Scheduler, Scheme, TwoLevel, ViewBased};

/// Makes a scheduler for a plan, or says why it cannot serve that plan.
type Maker = fn(&Arc<Plan>) -> Result<Box<dyn Scheduler>, String>;

const SCHEDULERS: &[(&str, Maker)] = &[
    ("chain-locks", |plan| Ok(Box::new(ChainLocks::new(plan)?))),
    ("constraint-locks", |plan| {
        Ok(Box::new(ConstraintLocks::new(plan)))
    }),
    ("priority", |plan| Ok(Box::new(Priority::new(plan)?))),
    ("ticket", |plan| Ok(Box::new(TwoLevel::with_tickets(plan)))),
    ("two-level", |plan| Ok(Box::new(TwoLevel::new(plan)))),
    (Scheme::Optimistic.name(), |plan| {
        Ok(Scheme::Optimistic.scheduler(plan))
    }),
    (Scheme::Tsg1.name(), |plan| Ok(Scheme::Tsg1.scheduler(plan))),
    (Scheme::Tsg2.name(), |plan| Ok(Scheme::Tsg2.scheduler(plan))),
    (Scheme::Tsgd1.name(), |plan| {
        Ok(Scheme::Tsgd1.scheduler(plan))
    }),
    (Scheme::Tsgd2.name(), |plan| {
        Ok(Scheme::Tsgd2.scheduler(plan))
    }),
    ("view-based", |plan| {
        Ok(Box::new(ViewBased::new(plan, false)))
    }),
];

/// The names that [`scheduler_named`] knows.
pub fn scheduler_names() -> impl Iterator<Item = &'static str> {
    SCHEDULERS.iter().map(|(name, _)| *name)
}

/// A new scheduler, or why there is none of this name for this plan.
pub fn scheduler_named(name: &str, plan: &Arc<Plan>) -> Result<Box<dyn Scheduler>, String> {
    match SCHEDULERS.iter().find(|(known, _)| *known == name) {
        Some((_, make)) => make(plan),
        None => Err(format!(
            "there is no scheduler `{name}`; choose from {}",
            scheduler_names().collect::<Vec<_>>().join(", ")
        )),
    }
}
