//! The optimistic scheme (§5): steps run as they come, and a saga is validated when it commits.

use tenet_runtime::plan::SiteId;

use super::basic::Policy;
use super::graph::{Edge, Graph, Time};
use super::walk::{self, Left, Procedure, Visit};
use crate::TransactionId;

pub(super) const POLICY: Policy = Policy::Optimistic(val);

/// Figure 7.
fn val(graph: &Graph, saga: TransactionId) -> Option<&str> {
    walk::broken(graph, &DetectInsOpt(saga), saga)
}

/// The order of all steps is known, so the cycles that it finds are real.
struct DetectInsOpt(TransactionId);

impl Procedure for DetectInsOpt {
    /// Sagas that are not yet validated are left out. Those that are have become shortcuts.
    fn edges_at<'a>(&self, graph: &'a Graph, site: SiteId) -> impl Iterator<Item = &'a Edge> {
        graph.edge(self.0, site).into_iter()
    }

    fn may_enter(&self, visit: &Visit<'_>, next: &Edge, _: bool) -> bool {
        matches!(visit.last, Left::Finished(time) if next.time < time)
    }

    /// A step that it declared and never took leads nowhere.
    fn latest(&self, edge: &Edge) -> Time {
        if edge.has_run() { edge.time } else { 0 }
    }

    fn remembers_last(&self) -> bool {
        true
    }
}
