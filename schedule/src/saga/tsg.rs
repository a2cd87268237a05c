//! The TSG scheme (§6): with no knowledge of the order of running sagas, mark the steps at which a cycle could
//! come back to a new one.

use std::collections::BTreeSet;

use super::graph::Graph;
use super::walk::{self, Procedure};
use crate::TransactionId;

/// Figure 8.
pub(super) fn init(graph: &mut Graph, detect: &impl Procedure, saga: TransactionId) {
    let mut marked = BTreeSet::new();
    walk::for_each_closing(graph, detect, saga, |_, closing| {
        marked.insert(closing.site);
    });
    // A marked step runs only from the front of its site's queue: after every step that is in it now.
    for site in marked {
        let queue = graph.edges_at(site).filter(|edge| !edge.has_run());
        let ahead = Vec::from_iter(queue.map(|edge| edge.saga).filter(|it| *it != saga));
        (ahead.into_iter()).for_each(|older| graph.add_dependency(older, site, saga));
    }
}
