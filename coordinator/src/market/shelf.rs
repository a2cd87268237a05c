//! The rows that buyers have written and not yet committed.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tenet_runtime::Value;
use tenet_runtime::plan::RelationId;
use tenet_schedule::{Decision, Effects, Event, Op, Scheduler, TransactionId};

pub(super) type Row = Vec<Value<'static>>;

/// A row, or its absence.
pub(super) type Version = Option<Row>;

/// Clones share it. Rows go by the names that histories give them.
#[derive(Clone, Default)]
pub(super) struct Shelf(Arc<Mutex<Contents>>);

#[derive(Default)]
struct Contents {
    relations: HashMap<RelationId, Rows>,
    written: HashMap<TransactionId, Vec<(RelationId, String)>>,
}

#[derive(Default)]
struct Rows {
    /// The latest version of a row is the last.
    versions: BTreeMap<String, Vec<(TransactionId, Version)>>,
    /// How many versions have left, perhaps for the database.
    departures: u64,
}

/// A scheduler that takes a transaction's rows off a shelf in the same instant in which it learns of its end.
struct Tidy {
    scheduler: Box<dyn Scheduler>,
    shelf: Shelf,
}

impl Shelf {
    pub fn tidied_by(&self, scheduler: Box<dyn Scheduler>) -> Box<dyn Scheduler> {
        let shelf = self.clone();
        Box::new(Tidy { scheduler, shelf })
    }

    pub fn put(&self, writer: TransactionId, relation: RelationId, name: &str, version: Version) {
        let mut contents = self.contents();
        let written = contents.written.entry(writer).or_default();
        written.push((relation, name.to_owned()));
        let rows = contents.relations.entry(relation).or_default();
        let versions = rows.versions.entry(name.to_owned()).or_default();
        versions.push((writer, version));
    }

    pub fn latest(&self, relation: RelationId, name: &str) -> Option<Version> {
        let contents = self.contents();
        let versions = contents.relations.get(&relation)?.versions.get(name)?;
        versions.last().map(|(_, version)| version.clone())
    }

    /// The rows of a relation that pass a test, in any of their versions.
    pub fn find(&self, relation: RelationId, test: impl Fn(&Row) -> bool) -> Vec<Row> {
        let contents = self.contents();
        let rows = contents.relations.get(&relation).into_iter();
        let versions = rows.flat_map(|rows| rows.versions.values().flatten());
        let rows = versions.filter_map(|(_, version)| version.as_ref());
        rows.filter(|row| test(row)).cloned().collect()
    }

    /// While this stays the same, no buyer has changed a row in the database that is not on the shelf.
    pub fn departures(&self, relation: RelationId) -> u64 {
        let contents = self.contents();
        (contents.relations.get(&relation)).map_or(0, |rows| rows.departures)
    }

    fn clear(&self, writer: TransactionId) {
        let mut contents = self.contents();
        for (relation, name) in contents.written.remove(&writer).unwrap_or_default() {
            let rows = contents.relations.entry(relation).or_default();
            rows.departures += 1;
            if let Some(versions) = rows.versions.get_mut(&name) {
                versions.retain(|(other, _)| *other != writer);
                if versions.is_empty() {
                    rows.versions.remove(&name);
                }
            }
        }
    }

    fn contents(&self) -> MutexGuard<'_, Contents> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Scheduler for Tidy {
    fn offer(&mut self, event: &Event, effects: &mut Effects) -> Decision {
        self.scheduler.offer(event, effects)
    }

    fn finished(&mut self, event: &Event, effects: &mut Effects) {
        if let Op::Commit | Op::Abort = event.op {
            self.shelf.clear(event.transaction);
        }
        self.scheduler.finished(event, effects);
    }

    fn remembered(&self) -> usize {
        self.scheduler.remembered()
    }
}
