//! Rules that forbid cycles, checked by walking from the written edge.
//!
//! Each cycle has an edge that was written last. Its start is recorded then, and stays so while it is on a cycle.

use tenet_runtime::plan::{Comparison, Version};

use super::Builder;
use super::broken::Broken;
use crate::dialect::{Term, Unsupported};
use crate::graph::Graph;
use crate::query::{Row, Select};

pub struct Walk<'a> {
    pub builder: &'a Builder<'a>,
    pub broken: &'a Broken<'a>,
    pub graph: Graph,
}

impl Walk<'_> {
    /// A statement that records the start of a new edge, if it is on a cycle.
    pub fn check(&self, row: &Row) -> Result<String, Unsupported> {
        let mut select = self.builder.renderer.select();
        let [start, _] = self.edge(&mut select, row)?;
        select.conditions.push(self.is_on_cycle(&start)?);
        let mut frame = self.broken.frame();
        frame.bind(self.broken.rule.variables[0], vec![start.clone(), start]);
        self.broken.record(&frame, &select)
    }

    /// Whether the node that is recorded at `alias` is still on a cycle.
    pub fn holds(&self, alias: &str) -> Result<String, Unsupported> {
        self.is_on_cycle(&self.broken.row(alias, self.broken.rule.variables[0])[0])
    }

    /// Adds the conditions for a row to be an edge, and gives its ends.
    fn edge(&self, select: &mut Select, row: &Row) -> Result<[Term; 2], Unsupported> {
        let (renderer, graph) = (&self.builder.renderer, &self.graph);
        let filter = renderer.over_row(graph.relation, row, &graph.filter)?;
        select
            .conditions
            .extend(filter.into_iter().map(|term| term.sql));
        Ok(graph
            .direction(renderer.plan)
            .map(|end| row[end.index()].clone()))
    }

    /// A block with the edges that leave a node, and the node that each leads to.
    fn leaving(&self, node: &Term) -> Result<(Select, Term), Unsupported> {
        let (renderer, table) = (&self.builder.renderer, self.graph.relation);
        let (mut edges, row) = renderer.scan(table, &renderer.source(table, Version::Current)?)?;
        let [start, end] = self.edge(&mut edges, &row)?;
        edges
            .conditions
            .push(renderer.dialect.compare(Comparison::Equal, &start, node));
        Ok((edges, end))
    }

    fn is_on_cycle(&self, node: &Term) -> Result<String, Unsupported> {
        let (first, start) = self.leaving(node)?;
        let (mut further, next) = self.leaving(&Term::new("tenet_reached.node", node.ty))?;
        further.from.insert(0, "tenet_reached".to_owned());
        Ok(format!(
            "(EXISTS (WITH RECURSIVE tenet_reached(node) AS ({} UNION {}) \
             SELECT 1 FROM tenet_reached WHERE tenet_reached.node = {node}))",
            first.sql(&start.sql),
            further.sql(&next.sql)
        ))
    }
}
