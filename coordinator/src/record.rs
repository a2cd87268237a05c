//! Writes down what runs, as a history that `tenet history` reads.

use std::collections::BTreeSet;
use std::fmt;
use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use tenet_runtime::Plan;
use tenet_runtime::plan::{RelationKind, SiteId};
use tenet_schedule::{Event, EventJson, Item, Op, Slice, Step, TransactionId, row_value};

use crate::{Action, Change, Request};

/// Where a history goes, one event a line. Clones write to the same place.
///
/// If writing fails, that is logged and the recording ends. Transactions go on.
#[derive(Clone)]
pub struct Recorder {
    /// Tells this recording's transactions from those of others in the same file.
    run: u32,
    /// The number of the next whole request.
    requests: Arc<AtomicU64>,
    out: Arc<Mutex<Option<Box<dyn Write + Send>>>>,
}

impl Recorder {
    /// Records to a stream.
    pub fn new(out: impl Write + Send + 'static) -> Recorder {
        Recorder {
            run: getrandom::u32().unwrap_or_else(|_| std::process::id()),
            requests: Arc::new(AtomicU64::new(1)),
            out: Arc::new(Mutex::new(Some(Box::new(out)))),
        }
    }

    /// Records at the end of a file, which is made if it is not there.
    pub fn appending(path: &Path) -> io::Result<Recorder> {
        let file = File::options().create(true).append(true).open(path)?;
        Ok(Recorder::new(file))
    }

    /// Records a request that [`Coordinator::submit`](crate::Coordinator::submit) has accepted, as one block of
    /// writes. A scheduler records its own transactions, so this is not for a recorder that one has been given.
    pub fn accepted(&self, plan: &Plan, request: &Request) {
        let transaction = TransactionId(self.requests.fetch_add(1, Relaxed));
        let ops = summary(plan, request)
            .into_iter()
            .chain([(Op::Commit, String::new())]);
        let events: Vec<_> = ops
            .map(|(op, item)| (Event { transaction, op }, item))
            .collect();
        self.write(plan, events.iter().map(|(event, item)| (event, &**item)));
    }

    /// Writes events together, each with the name of its item if it has one.
    pub(crate) fn write<'a>(
        &self,
        plan: &Plan,
        events: impl IntoIterator<Item = (&'a Event, &'a str)>,
    ) {
        let lines = events.into_iter().map(|(event, item)| {
            let name = format!("{:08x}.{}", self.run, event.transaction.0);
            format!("{}\n", EventJson::new(plan, &name, item, &event.op))
        });
        let lines: String = lines.collect();
        let mut out = self.out.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(stream) = out.as_mut()
            && let Err(error) = (stream.write_all(lines.as_bytes())).and_then(|()| stream.flush())
        {
            tracing::error!(%error, "the history cannot be written, and ends here");
            *out = None;
        }
    }
}

/// What a request's text tells of its writes, each with the name of its item. All SQL at a site is one step.
pub(crate) fn summary(plan: &Plan, request: &Request) -> Vec<(Op, String)> {
    let (mut ops, mut stepped) = (Vec::new(), BTreeSet::new());
    for action in &request.actions {
        match action {
            Action::Change(change) => ops.extend(write_of(plan, change)),
            Action::Step(step) if stepped.insert(step.site) => {
                ops.push((step_at(step.site), String::new()))
            }
            Action::Step(_) => {}
        }
    }
    ops
}

fn write_of(plan: &Plan, change: &Change) -> Option<(Op, String)> {
    let id = change.relation();
    let relation = plan.relations.get(id.index())?;
    let (cells, value) = match change {
        Change::Insert { row, .. } => {
            let cells = relation.column_ids().zip(row.iter().cloned()).collect();
            (cells, Some(row_value(relation, Some(row))))
        }
        Change::Update { selection, set, .. } => match (relation.kind, &set[..]) {
            (RelationKind::Item, [(_, value)]) if selection.is_empty() => {
                (Vec::new(), Some(value.clone()))
            }
            _ => (selection.clone(), None),
        },
        Change::Delete { selection, .. } => (selection.clone(), None),
    };
    let name = Slice::new(id, cells).widened_to_key(plan).name(plan);
    Some((Op::Write(Item::named(plan, id, &name)?, value), name))
}

/// Unknown reads and writes at a site.
pub(crate) fn step_at(site: SiteId) -> Op {
    let kind = Step::PLAIN.into();
    Op::Step(Step { site, kind })
}

impl fmt::Debug for Recorder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recorder").finish_non_exhaustive()
    }
}
