//! `priority` and `chain-locks`: Nygård's wander-transactions.

use std::sync::Arc;

use axum::http::Method;
use serde_json::json;
use tenet_coordinator::{
    Accepted, Assignments, Buyer, Change, Coordinator, Market, Refusal, Rivalry,
};
use tenet_runtime::Value;
use tenet_runtime::plan::RelationId;

use super::interactive::{self, BEGIN, Fields, Interactive, Session};
use super::{Context, Scheduler, Started};
use crate::serve::call::Call;
use crate::serve::open::OpenTransactions;
use crate::serve::reply::Reply;
use crate::serve::route::{Route, schema};
use crate::sites;

const COMMIT_SO_FAR: &str = "commit_so_far";

struct Buyers {
    market: Market,
    coordinator: Coordinator,
    open: Arc<OpenTransactions>,
}

pub fn by_priority(context: &Context) -> Started {
    start(context, Rivalry::Priority)
}

pub fn by_chain_locks(context: &Context) -> Started {
    start(context, Rivalry::ChainLocks)
}

fn start(context: &Context, rivalry: Rivalry) -> Started {
    sites::require_rules(&context.coordinator, &format!("`{}`", context.name))?;
    let market = Market::open(&context.coordinator, rivalry, context.recorder()?)?;
    Ok(market.map(|market| -> Box<dyn Scheduler> {
        Box::new(Buyers {
            market,
            coordinator: context.coordinator.clone(),
            open: Arc::clone(&context.open),
        })
    }))
}

pub fn routes() -> Vec<Route> {
    let (path, summary) = (
        "/v1/sessions/{session}/commit-so-far",
        "Commit what has been acquired, and go on",
    );
    let partial = Route::new(COMMIT_SO_FAR, Method::POST, path, summary)
        .taking(json!({"type": "object", "properties": {"id": schema("Id")}}))
        .committing();
    let mut routes = interactive::routes(json!({}));
    routes.push(interactive::in_session(partial));
    routes
}

impl Scheduler for Buyers {
    /// A whole transaction is a seller's, such as a delivery. To buyers it is like a direct write at the sites.
    fn submit(&self, call: &Call<'_>) -> Result<Reply, Reply> {
        let (id, request) = call.transaction()?;
        Ok(Reply::verdict(id, self.coordinator.submit(&request)))
    }

    fn call(&self, call: &Call<'_>) -> Result<Reply, Reply> {
        let id = || Fields::read(call, &["id"])?.id();
        match call.route {
            BEGIN => interactive::begin(&self.open, id()?, |id| self.market.begin(id)),
            COMMIT_SO_FAR => {
                let id = id()?;
                self.open.with(call.parameter, |it: &mut Session<Buyer>| {
                    match it.transaction.commit_so_far(id.text().as_deref()) {
                        accepted @ Ok(_) => Ok(Reply::verdict(id, accepted)),
                        refused => Err(Reply::verdict(id, refused)),
                    }
                })
            }
            _ => interactive::answer::<Buyer>(&self.open, call),
        }
    }

    fn is_leading(&self) -> bool {
        self.market.is_leading()
    }

    fn stop(&self) {
        self.market.close();
    }
}

impl Interactive for Buyer {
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
        Buyer::commit(self)
    }
}
