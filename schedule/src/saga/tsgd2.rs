//! `Detect_Ins_TSGD2` (§7): at a site, each step of a cycle can be before the one by which it came, and before the
//! one that it left last.

use super::basic::Policy;
use super::graph::Edge;
use super::tsgd;
use super::walk::{Procedure, Visit};

pub(super) const POLICY: Policy =
    Policy::Conservative(|graph, saga| tsgd::init(graph, &DetectInsTsgd2, saga));

struct DetectInsTsgd2;

impl Procedure for DetectInsTsgd2 {
    fn may_enter(&self, visit: &Visit<'_>, next: &Edge, _: bool) -> bool {
        visit.arrival.may_follow(next) && visit.last.may_follow(next)
    }

    fn remembers_last(&self) -> bool {
        true
    }
}
