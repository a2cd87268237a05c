//! The TSGD scheme (§7): follow only cycles that the known order of steps allows, and break each with one dependency.

use super::graph::Graph;
use super::walk::{self, Procedure};
use crate::TransactionId;

/// Figure 9. Dependencies on steps that have run are implied by their times.
pub(super) fn init(graph: &mut Graph, detect: &impl Procedure, saga: TransactionId) {
    walk::for_each_closing(graph, detect, saga, |graph, closing| {
        // The cycle needs that saga's step after the new one's, so it must come before.
        if let Some(older) = closing.through {
            graph.add_dependency(older, closing.site, saga);
        }
    });
}
