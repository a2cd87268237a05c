//! Writes to the tables beneath a denial's views.
//!
//! Views are not stored, so such a write evaluates the rule again: over the rows that share the written row's
//! lock key if there is one, along the written edge if the rule forbids cycles, and otherwise over everything.

use indexmap::IndexMap;
use tenet_runtime::plan::{Denial, Expr, Lock, Locking, RelationId, Write};

use super::Builder;
use super::broken::Broken;
use super::cycles::Walk;
use super::event::Event;
use super::reads::Columns;
use crate::Unsupported;
use crate::graph::Graph;
use crate::query::{Changes, Row, Source};

pub struct Views<'a> {
    builder: &'a Builder<'a>,
    broken: &'a Broken<'a>,
    denial: &'a Denial,
    /// The tables beneath its views, with the columns that those read.
    pub beneath: IndexMap<RelationId, Columns>,
    walk: Option<Walk<'a>>,
}

/// The rows of each table that have one value of the key.
struct Slice(IndexMap<RelationId, Source>);

impl<'a> Views<'a> {
    pub fn new(builder: &'a Builder<'a>, broken: &'a Broken<'a>, denial: &'a Denial) -> Self {
        // A new cycle may touch an old one, and only the whole view shows which of its nodes are new.
        let graph = Graph::kept_acyclic(builder.target.plan, broken.constraint, denial)
            .filter(|_| !builder.target.allow_existing);
        Views {
            builder,
            broken,
            denial,
            beneath: broken.reads.beneath_views(),
            walk: graph.map(|graph| Walk {
                builder,
                broken,
                graph,
            }),
        }
    }

    /// The locks are the plan's list of the writes that can break the denial, through views too.
    fn threats(&self, relation: RelationId) -> impl Iterator<Item = &'a Lock> + use<'a> {
        let is_beneath = self.beneath.contains_key(&relation);
        self.denial
            .locks
            .iter()
            .filter(move |lock| is_beneath && lock.relation == relation)
    }

    pub fn can_repair(&self, relation: RelationId, write: Write) -> bool {
        self.threats(relation).any(|lock| lock.write != write)
    }

    /// Whether the recorded binding at `alias` still violates the rule.
    pub fn holds(&self, alias: &str) -> Result<String, Unsupported> {
        match &self.walk {
            Some(walk) => walk.holds(alias),
            None => Ok(self.broken.occurrences(alias)?.exists()),
        }
    }

    /// The statements that record what a write has broken through the views, unless only a scan will do.
    pub fn checks(
        &self,
        relation: RelationId,
        write: Write,
        event: Event,
        row: &Row,
    ) -> Result<Option<Vec<String>>, Unsupported> {
        let Some(lock) = self.threats(relation).find(|lock| lock.write == write) else {
            return Ok(Some(Vec::new()));
        };
        if let Some(walk) = &self.walk {
            return Ok(Some(vec![walk.check(row)?]));
        }
        let Some(slice) = self.slice(lock, row)? else {
            return Ok(None);
        };
        let Some(changes) =
            event.changes(&self.builder.renderer, relation, &self.beneath[&relation])
        else {
            return Ok(Some(Vec::new()));
        };
        let renderer = self.builder.renderer.with_changes(&slice);
        let mut frame = renderer.frame(&self.broken.constraint.scope);
        let mut bindings = frame.query(&self.broken.rule.body)?;
        bindings.conditions.splice(0..0, changes);
        Ok(Some(vec![self.broken.record(&frame, &bindings)?]))
    }

    /// A key splits the denial into separate ones, if each row has the same key wherever it is read.
    fn slice(&self, lock: &Lock, row: &Row) -> Result<Option<Slice>, Unsupported> {
        let mut keys: IndexMap<RelationId, &[Expr]> = IndexMap::new();
        let mut locks = self.denial.locks.iter();
        let is_split =
            locks.all(|lock| *keys.entry(lock.relation).or_insert(&lock.key) == &*lock.key);
        if self.denial.locking != Locking::Keyed || !is_split {
            return Ok(None);
        }
        let renderer = &self.builder.renderer;
        let wanted = renderer.over_row(lock.relation, row, &lock.key)?;
        let mut sources = IndexMap::new();
        for (relation, key) in keys {
            let (mut rows, row) =
                renderer.scan(relation, &Source::Stored(renderer.table(relation)))?;
            rows.conditions
                .push(renderer.same_row(&renderer.over_row(relation, &row, key)?, &wanted));
            sources.insert(relation, Source::Stored(rows.scalar("*")));
        }
        Ok(Some(Slice(sources)))
    }
}

impl Changes for Slice {
    fn inserted(&self, _: RelationId) -> Result<Source, Unsupported> {
        Err(super::no_net_change())
    }

    fn deleted(&self, _: RelationId) -> Result<Source, Unsupported> {
        Err(super::no_net_change())
    }

    fn current(&self, relation: RelationId) -> Option<Source> {
        self.0.get(&relation).cloned()
    }
}
