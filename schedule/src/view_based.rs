//! View-based two-level serializability (Pitoura and others), for events on items.
//!
//! On top of [`TwoLevel`], each read of a global transaction is widened to its closure, and a transaction whose view
//! is inconsistent is aborted. An event cannot ask for the rows that share a value, so here a transaction takes its
//! site's ticket before it touches what a constraint ties to rows. The live coordinator reads those rows instead.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use tenet_runtime::Plan;
use tenet_runtime::plan::{RelationId, RelationKind};

use crate::rows::{Slice, named_slice};
use crate::view::{Review, Theorem, View, ViewRules};
use crate::{
    Decision, Effects, Event, Item, ItemId, Op, Scheduler, Scope, TransactionId, TwoLevel,
};

/// The scheduler `view-based`. A view whose values are not told runs on, since nothing speaks against it.
#[derive(Debug)]
pub struct ViewBased {
    plan: Arc<Plan>,
    rules: ViewRules,
    two_level: TwoLevel,
    globals: HashMap<TransactionId, Global>,
    /// The name of the row that the next event is about.
    row: String,
    rows_on_offer: HashMap<TransactionId, String>,
}

#[derive(Debug, Default)]
struct Global {
    view: View,
    /// How much of the view is known to be sound.
    reviewed: usize,
    written: HashSet<ItemId>,
    /// The rows that a search found are later reads, so it joins the view only at the commit.
    searches: Vec<(RelationId, String)>,
}

impl ViewBased {
    /// See [`Theorem::of`] for the flag.
    pub fn new(plan: &Arc<Plan>, private_global_data: bool) -> ViewBased {
        ViewBased {
            plan: Arc::clone(plan),
            rules: ViewRules::new(Arc::clone(plan), private_global_data),
            two_level: TwoLevel::new(plan),
            globals: HashMap::default(),
            row: String::new(),
            rows_on_offer: HashMap::default(),
        }
    }

    /// Adds an event that has run to its transaction's view.
    fn note(&mut self, event: &Event) {
        let row = self.rows_on_offer.remove(&event.transaction);
        let Some(global) = self.globals.get_mut(&event.transaction) else {
            return;
        };
        match &event.op {
            Op::Write(item, _) => _ = global.written.insert(item.id),
            Op::Read(item, value) => {
                let relation = self.plan.relation(item.relation);
                let name = row.as_deref().unwrap_or(&relation.name);
                if global.written.contains(&item.id) {
                    global.view.read_own(&self.plan, item.relation, name);
                } else if named_slice(relation, name).is_some() {
                    global.searches.push((item.relation, name.to_owned()));
                } else {
                    (global.view).read(&self.plan, item.relation, name, value.as_ref());
                }
            }
            _ => {}
        }
    }

    /// The item that a transaction must read next, if there is one, or why it must abort.
    fn review(&mut self, transaction: TransactionId) -> Result<Option<Item>, String> {
        let Some(global) = self.globals.get_mut(&transaction) else {
            return Ok(None);
        };
        let is_item = |it: &Slice| self.plan.relation(it.relation).kind == RelationKind::Item;
        match (self.rules).review_reading(&global.view, global.reviewed, is_item) {
            Review::Inconsistent(reason) => Err(reason.to_string()),
            Review::Read(slices) => {
                let is_wanted = |item: &Item| slices.iter().any(|it| it.relation == item.relation);
                // One at a time, since each value may spare the next read.
                Ok(Item::declared(&self.plan).find(is_wanted))
            }
            Review::Sound | Review::Undecided => {
                global.reviewed = global.view.len();
                Ok(None)
            }
        }
    }

    fn commit(&mut self, event: &Event, effects: &mut Effects) -> Decision {
        let global = self.globals.get_mut(&event.transaction);
        if let Some(global) = global.filter(|it| !it.searches.is_empty()) {
            for (relation, name) in global.searches.drain(..) {
                global.view.read(&self.plan, relation, &name, None);
            }
            global.reviewed = 0;
            match self.review(event.transaction) {
                Err(reason) => return Decision::Abort(reason),
                Ok(Some(item)) => {
                    effects.reads.push(item);
                    effects.woken.push(event.transaction);
                    return Decision::Wait;
                }
                Ok(None) => {}
            }
        }
        self.two_level.offer(event, effects)
    }
}

/// Whether the theorems rule this operation out for a local transaction.
pub(crate) fn trespasses(plan: &Plan, theorem: Theorem, op: &Op) -> bool {
    match op {
        Op::Write(item, _) => plan.relation(item.relation).global,
        Op::Read(item, _) => theorem == Theorem::Five && plan.relation(item.relation).global,
        _ => false,
    }
}

impl Scheduler for ViewBased {
    fn offer(&mut self, event: &Event, effects: &mut Effects) -> Decision {
        let transaction = event.transaction;
        if matches!(&event.op, Op::Begin(begin) if begin.scope == Scope::Global) {
            self.globals.insert(transaction, Global::default());
        }
        if event.op == Op::Commit {
            return self.commit(event, effects);
        }
        let Some(item) = event.op.item() else {
            return self.two_level.offer(event, effects);
        };
        if !self.globals.contains_key(&transaction) {
            if trespasses(&self.plan, self.rules.theorem(), &event.op) {
                let verb = event.op.name();
                return Decision::Abort(format!("a local transaction may not {verb} global data"));
            }
            return self.two_level.offer(event, effects);
        }
        if self.plan.relation(item.relation).kind == RelationKind::Table {
            let row = std::mem::take(&mut self.row);
            self.rows_on_offer.insert(transaction, row);
        }
        if self.rules.is_tied_to_rows(item.relation) {
            match self.two_level.take_ticket(transaction, item.site) {
                Decision::Run => {}
                other => return other,
            }
        }
        self.two_level.offer(event, effects)
    }

    fn finished(&mut self, event: &Event, effects: &mut Effects) {
        self.two_level.finished(event, effects);
        self.note(event);
        match event.op {
            Op::Read(..) => match self.review(event.transaction) {
                Ok(item) => effects.reads.extend(item),
                Err(reason) => effects.aborted.push((event.transaction, reason)),
            },
            Op::Commit | Op::Abort => drop(self.globals.remove(&event.transaction)),
            _ => {}
        }
    }

    fn about(&mut self, name: &str) {
        name.clone_into(&mut self.row);
    }

    fn remembered(&self) -> usize {
        self.two_level.remembered()
    }
}
