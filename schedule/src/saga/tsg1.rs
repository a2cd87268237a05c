//! `Detect_Ins_TSG1` (§6): a cycle does not leave a site through the saga by which it came.

use super::basic::Policy;
use super::graph::{Edge, FUTURE, Time};
use super::tsg;
use super::walk::{Name, Procedure, Visit};

pub(super) const POLICY: Policy =
    Policy::Conservative(|graph, saga| tsg::init(graph, &DetectInsTsg1, saga));

struct DetectInsTsg1;

impl Procedure for DetectInsTsg1 {
    fn may_enter(&self, visit: &Visit<'_>, next: &Edge, leaves: bool) -> bool {
        !leaves || visit.arrival.differs_from(next)
    }

    fn latest(&self, _: &Edge) -> Time {
        FUTURE
    }

    fn remembers_last(&self) -> bool {
        false
    }

    /// Each arrival bars one saga, so two different ones open every way.
    fn key(&self, visit: &Visit<'_>) -> (Name, Name) {
        (visit.arrival.vague_name(), Name::AnySaga)
    }
}
