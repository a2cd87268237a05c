//! `Detect_Ins_TSG2` (§6): at a site, each saga of a cycle differs from the one by which it came and from the one
//! just before.

use super::basic::Policy;
use super::graph::{Edge, FUTURE, Time};
use super::tsg;
use super::walk::{Name, Procedure, Visit};

pub(super) const POLICY: Policy =
    Policy::Conservative(|graph, saga| tsg::init(graph, &DetectInsTsg2, saga));

struct DetectInsTsg2;

impl Procedure for DetectInsTsg2 {
    fn may_enter(&self, visit: &Visit<'_>, next: &Edge, _: bool) -> bool {
        visit.arrival.differs_from(next) && visit.last.differs_from(next)
    }

    fn latest(&self, _: &Edge) -> Time {
        FUTURE
    }

    fn remembers_last(&self) -> bool {
        true
    }

    /// For each arrival, two different last steps open every way.
    fn key(&self, visit: &Visit<'_>) -> (Name, Name) {
        (visit.arrival.name(), visit.last.vague_name())
    }
}
