//! A request, as a scheduler sees it.

use tenet_coordinator::Request;
use tenet_runtime::Plan;

use super::reply::Reply;
use crate::input::Line;
use crate::json::{Changes, Id, TransactionReader};

/// A request that has the token and is within the limits.
pub struct Call<'a> {
    /// The name of its route.
    pub route: &'static str,
    /// What stands for the route's first `{name}`, decoded. It is empty if there is none.
    pub parameter: &'a str,
    pub body: &'a str,
    pub plan: &'a Plan,
}

impl<'a> Call<'a> {
    /// Reads the body as `run` reads a line.
    pub fn transaction(&self) -> Result<(Id<'a>, Request), Reply> {
        let line = Line {
            number: 1,
            text: Ok(self.body),
        };
        let mut changes = Changes::default();
        let transaction = TransactionReader::new(self.plan).read(line, &mut changes);
        let id = match transaction.id {
            Id::Line(_) => Id::Absent,
            given => given,
        };
        match transaction.into_request(&changes) {
            Ok(request) => Ok((id, request)),
            Err(fault) => Err(Reply::faulty(id, fault)),
        }
    }
}
