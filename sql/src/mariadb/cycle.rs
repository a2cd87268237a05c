//! Acyclicity, checked by a walk from the written row in place of the whole closure.
//!
//! A new edge closes a cycle exactly when its end leads back to its start.

use tenet_runtime::plan::{Comparison, Expr, ROW, Version};

use super::MariaDb;
use crate::graph::Graph;
use crate::query::{Renderer, Row, Select, all};
use crate::{Dialect, Term, Unsupported};

/// A block that has a row if `NEW` closes a cycle, and the row that the view then has.
pub(super) fn closed_by_new_row(
    graph: &Graph,
    renderer: &Renderer<'_>,
) -> Result<(Select, Row), Unsupported> {
    let ends = graph
        .direction(renderer.plan)
        .map(|end| Expr::Column(ROW, end));
    let edge = |row: &Row| {
        let ends = renderer.over_row(graph.relation, row, &ends)?;
        let filter = all(renderer.over_row(graph.relation, row, &graph.filter)?);
        Ok((ends[0].clone(), ends[1].clone(), filter))
    };
    let (start, first, _) = edge(&renderer.stored_row(graph.relation, "NEW")?)?;
    let source = renderer.source(graph.relation, Version::Current)?;
    let (mut step, row) = renderer.scan(graph.relation, &source)?;
    let (from, to, filter) = edge(&row)?;
    let reached = Term::new("tenet_walk.node", start.ty);
    step.from.insert(0, "tenet_walk".to_owned());
    step.conditions = vec![MariaDb.compare(Comparison::Equal, &from, &reached), filter];

    let mut rows = renderer.select();
    rows.from.push(format!(
            "(WITH RECURSIVE tenet_walk AS (SELECT {} AS node UNION ({})) SELECT node FROM tenet_walk) AS tenet_walk",
            MariaDb.widen(&first),
            step.sql(&MariaDb.widen(&to)),
        ));
    rows.conditions
        .push(MariaDb.compare(Comparison::Equal, &reached, &start));
    Ok((rows, vec![start.clone(), start]))
}
