//! What a scheduler with locks of its own needs of a transaction.

use std::sync::Arc;

use tenet_runtime::plan::{ColumnId, RelationId, SiteId};
use tenet_runtime::{Plan, Value};

use super::changes::Checked;
use super::digest::digest;
use super::submit::work_of;
use super::{Transaction, check_id};
use crate::cluster::Cluster;
use crate::entries::Entries;
use crate::link::TICKET;
use crate::site::session::Fault;
use crate::{Accepted, Change, Isolation, Refusal, Request};

/// How far a commit has got.
#[derive(Clone, Copy)]
pub(crate) enum Progress {
    /// It has taken effect at this site.
    Committed(SiteId),
    /// Some site may still have it prepared when the commit returns.
    LeftToRecovery,
}

pub(super) type Listener = Box<dyn Fn(Progress) + Send>;

/// Refuses a faulty request, and sums up any other.
pub(crate) fn vet_request(cluster: &Cluster, request: &Request) -> Result<String, Refusal> {
    request.id.as_deref().map_or(Ok(()), check_id)?;
    Ok(digest(&cluster.plan, &work_of(cluster, request)?))
}

pub(crate) fn vet_change(plan: &Plan, change: &Change) -> Result<(), Refusal> {
    Checked::new(plan, change).map(drop)
}

pub(crate) fn vet_selection(
    plan: &Plan,
    relation: RelationId,
    selection: &[(ColumnId, Value<'_>)],
) -> Result<(), Refusal> {
    Checked::selection(plan, relation, selection).map(drop)
}

impl Transaction {
    /// Starts one that is serializable at each site, unless a request with this id and digest was accepted before.
    pub(crate) fn serializable(
        cluster: &Arc<Cluster>,
        id: Option<&str>,
        digest: Option<&str>,
    ) -> Result<Option<Transaction>, Refusal> {
        let (sites, own) = (cluster.site_ids(), digest.unwrap_or_default().to_owned());
        let mut transaction = Transaction::new(cluster, sites, id, own, Isolation::Serializable)?;
        match transaction.earlier_digest()? {
            Some(earlier) if Some(&*earlier) == digest => Ok(None),
            Some(_) => Err(transaction.taken_id()),
            None => Ok(Some(transaction)),
        }
    }

    /// Reads a site's ticket, which orders this transaction with every one that takes it.
    pub(crate) fn read_ticket(&mut self, site: SiteId) -> Result<(), Refusal> {
        self.unless_doomed(|this| {
            (this.branches).within(site, |it| Entries::new(it, site).get(TICKET).map(drop))
        })
    }

    /// A file in which it has changed a row.
    pub(crate) fn changed_file(&self) -> Option<SiteId> {
        self.branches.changed_file()
    }

    pub(crate) fn commit_telling(&mut self, listener: Listener) -> Result<Accepted, Refusal> {
        self.listener = Some(listener);
        self.finish()
    }

    /// Finds the rules behind a refusal by a database's own constraint, as for any whole request.
    pub(crate) fn explained(&mut self, request: &Request, refusal: Refusal) -> Refusal {
        let cluster = Arc::clone(&self.cluster);
        match (&self.branches.last_fault, work_of(&cluster, request)) {
            (Some(Fault::Integrity(_)), Ok(work)) => self.rehearse(&work).unwrap_or(refusal),
            _ => refusal,
        }
    }

    pub(super) fn tell(&self, progress: Progress) {
        if let Some(listener) = &self.listener {
            listener(progress);
        }
    }
}
