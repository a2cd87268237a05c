//! The paths that a transaction's new edges begin.

use tenet_runtime::plan::{Comparison, Version};

use crate::dialect::Unsupported;
pub(super) use crate::graph::Graph;
use crate::query::{Renderer, Source, named};

impl Graph {
    /// The ends of the paths that begin with a new edge.
    pub(super) fn new_paths(&self, renderer: &Renderer<'_>) -> Result<Source, Unsupported> {
        let [from, to] = self.direction(renderer.plan);
        let edges = |version| {
            let (mut select, row) =
                renderer.scan(self.relation, &renderer.source(self.relation, version)?)?;
            let filter = renderer.over_row(self.relation, &row, &self.filter)?;
            select
                .conditions
                .extend(filter.into_iter().map(|test| test.sql));
            Ok((select, [from, to].map(|end| row[end.index()].clone())))
        };
        let (dialect, name) = (renderer.dialect, format!("tenet_{}", renderer.alias()));
        let (first, ends) = edges(Version::Inserted)?;
        let first = first.sql(&named(ends.iter().map(|end| dialect.widen(end))));
        let (mut next, [from, to]) = edges(Version::Current)?;
        let reached = crate::Term::new(format!("{name}.c1"), to.ty);
        next.conditions
            .push(dialect.compare(Comparison::Equal, &from, &reached));
        // As a join, each round might read the whole table.
        let next = next.sql_with(&named([dialect.widen(&to)]), "OFFSET 0");
        let next = format!("SELECT {name}.c0, step.c0 FROM {name}, LATERAL ({next}) AS step");
        Ok(Source::Values(format!(
            "(WITH RECURSIVE {name} AS ({first} UNION {next}) TABLE {name})"
        )))
    }
}
