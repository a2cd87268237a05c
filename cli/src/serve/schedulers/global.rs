//! `view-based`, `ticket` and `two-level`: global transactions that read, decide and write.

use std::sync::Arc;

use serde_json::json;
use tenet_coordinator::{
    Accepted, Assignments, Change, Discipline, GlobalOptions, GlobalScheduler, GlobalTransaction,
    Refusal,
};
use tenet_runtime::Value;
use tenet_runtime::plan::RelationId;

use super::interactive::{self, BEGIN, Fields, Interactive};
use super::{Context, Scheduler, Started};
use crate::serve::call::Call;
use crate::serve::open::OpenTransactions;
use crate::serve::reply::Reply;
use crate::serve::route::Route;

struct Global {
    scheduler: GlobalScheduler,
    open: Arc<OpenTransactions>,
}

pub fn view_based(context: &Context) -> Started {
    start(context, Discipline::ViewBased)
}

pub fn ticket(context: &Context) -> Started {
    start(context, Discipline::Ticket)
}

pub fn two_level(context: &Context) -> Started {
    start(context, Discipline::TwoLevel)
}

fn start(context: &Context, discipline: Discipline) -> Started {
    let mut options = GlobalOptions::new(discipline);
    options.private_global_data = context.private_global_data;
    options.recorder = context.recorder()?;
    let scheduler = GlobalScheduler::start(&context.coordinator, options)?;
    Ok(scheduler.map(|scheduler| -> Box<dyn Scheduler> {
        let open = Arc::clone(&context.open);
        Box::new(Global { scheduler, open })
    }))
}

pub fn routes() -> Vec<Route> {
    let description = "Whether it must be serializable with all other transactions";
    interactive::routes(json!({"isolated": {"type": "boolean", "description": description}}))
}

impl Scheduler for Global {
    fn submit(&self, call: &Call<'_>) -> Result<Reply, Reply> {
        let (id, request) = call.transaction()?;
        Ok(Reply::verdict(id, self.scheduler.submit(&request)))
    }

    fn call(&self, call: &Call<'_>) -> Result<Reply, Reply> {
        if call.route != BEGIN {
            return interactive::answer::<GlobalTransaction>(&self.open, call);
        }
        let fields = Fields::read(call, &["id", "isolated"])?;
        let isolated = fields.optional("isolated", |scanner| {
            let faulty = |_| "`isolated` must be true or false".to_owned();
            scanner.raw()?.parse().map_err(faulty)
        })?;
        interactive::begin(&self.open, fields.id()?, |id| match isolated {
            Some(true) => self.scheduler.begin_isolated(id),
            _ => self.scheduler.begin(id),
        })
    }

    fn is_leading(&self) -> bool {
        self.scheduler.is_leading()
    }

    fn stop(&self) {
        self.scheduler.close();
    }
}

impl Interactive for GlobalTransaction {
    fn read(
        &mut self,
        relation: RelationId,
        selection: &Assignments,
    ) -> Result<Vec<Vec<Value<'static>>>, Refusal> {
        self.select(relation, selection)
    }

    fn write(&mut self, change: &Change) -> Result<u64, Refusal> {
        self.change(change)
    }

    fn commit(self) -> Result<Accepted, Refusal> {
        GlobalTransaction::commit(self)
    }
}
