//! Regular specifications (Rastogi, Korth and Silberschatz): sagas run freely, but for the cycles that `forbid` names.
//!
//! | file | in the paper |
//! | --- | --- |
//! | `detect` | Definition 1, on a whole history |
//! | `basic` | §4, what all schemes share |
//! | `graph`, `walk` | the transaction-site graph, and its traversal beside an automaton |
//! | `optimistic` | §5 |
//! | `tsg`, `tsg1`, `tsg2` | §6 |
//! | `tsgd`, `tsgd1`, `tsgd2` | §7 |
//! | `past` | in place of `fin`, which frees nothing while sagas keep overlapping |
//! | `referee` | beyond it: sagas that fail after others have seen their steps |
//!
//! Definition 1 is read with *after* where it says *before*, as its own example needs. So a cycle is followed
//! backward in time at each site.

mod basic;
mod detect;
mod graph;
mod optimistic;
mod past;
mod referee;
mod tsg;
mod tsg1;
mod tsg2;
mod tsgd;
mod tsgd1;
mod tsgd2;
mod walk;

use std::sync::Arc;

use tenet_runtime::Plan;
use tenet_runtime::plan::{Element, StepTypeId, TransactionTypeId};

use self::basic::Basic;
use crate::Scheduler;
pub use detect::{ForbiddenCycle, Link, forbidden_cycles};
pub use referee::Referee;

/// A way to keep sagas out of forbidden cycles. All but the first make steps wait, and never abort.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Scheme {
    /// Lets every step run, and aborts a saga whose commit would close a cycle.
    Optimistic,
    /// Where a cycle could close, a step waits for all older sagas at its site.
    Tsg1,
    /// The same, with fewer false alarms about elements of one step.
    Tsg2,
    /// Uses what is known of the order of steps, and waits only for the sagas that could close a cycle.
    Tsgd1,
    /// The same, with fewer false alarms about elements of one step.
    Tsgd2,
}

impl Scheme {
    /// Every scheme.
    pub const ALL: &[Scheme] = &[
        Scheme::Optimistic,
        Scheme::Tsg1,
        Scheme::Tsg2,
        Scheme::Tsgd1,
        Scheme::Tsgd2,
    ];

    /// What `--scheduler` calls it.
    pub const fn name(self) -> &'static str {
        match self {
            Scheme::Optimistic => "optimistic",
            Scheme::Tsg1 => "tsg1",
            Scheme::Tsg2 => "tsg2",
            Scheme::Tsgd1 => "tsgd1",
            Scheme::Tsgd2 => "tsgd2",
        }
    }

    /// A new scheduler. It orders steps, and lets reads and writes run.
    pub fn scheduler(self, plan: &Arc<Plan>) -> Box<dyn Scheduler> {
        let policy = match self {
            Scheme::Optimistic => optimistic::POLICY,
            Scheme::Tsg1 => tsg1::POLICY,
            Scheme::Tsg2 => tsg2::POLICY,
            Scheme::Tsgd1 => tsgd1::POLICY,
            Scheme::Tsgd2 => tsgd2::POLICY,
        };
        Box::new(Basic::new(plan, policy))
    }
}

/// The types of a step and of its saga. Only `any` matches a step whose types the spec does not declare.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Label(Option<(TransactionTypeId, StepTypeId)>);

impl Label {
    fn new(plan: &Plan, saga: Option<TransactionTypeId>, step: &str) -> Label {
        Label(saga.and_then(|id| Some((id, plan.transactions[id.index()].step_named(step)?))))
    }

    /// The element that enters a saga at this step, and leaves it at another or else at the same.
    fn element(self, last: Option<Label>) -> Option<Element> {
        let (transaction, first) = self.0?;
        let last = match last {
            Some(Label(last)) => Some(last?.1),
            None => None,
        };
        Some(Element {
            transaction,
            first,
            last,
        })
    }
}
