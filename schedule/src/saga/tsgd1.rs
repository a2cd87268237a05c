//! `Detect_Ins_TSGD1` (§7): at a site, each step of a cycle can be before the one by which it came.

use super::basic::Policy;
use super::graph::Edge;
use super::tsgd;
use super::walk::{Procedure, Visit};

pub(super) const POLICY: Policy =
    Policy::Conservative(|graph, saga| tsgd::init(graph, &DetectInsTsgd1, saga));

struct DetectInsTsgd1;

impl Procedure for DetectInsTsgd1 {
    fn may_enter(&self, visit: &Visit<'_>, next: &Edge, _: bool) -> bool {
        visit.arrival.may_follow(next)
    }

    fn remembers_last(&self) -> bool {
        false
    }
}
