//! The coordinator: Böttcher's constraint locks, over two-phase commit.

use std::sync::Arc;

use tenet_runtime::Plan;
use tenet_runtime::plan::SiteId;

use crate::cluster::{Cluster, failure};
use crate::pool::Lent;
use crate::recovery::{self, Recovery, Watch};
use crate::site::Address;
use crate::site::session::Fate;
use crate::transaction::{self, Transaction};
use crate::{Accepted, Error, Isolation, Outcome, Refusal, Request, Settings};

/// Runs transactions over the databases of an installed plan, and keeps the rules that span them.
///
/// It has no state of its own, so any number may run side by side. Its clones share their connections. Every call
/// blocks, so it must not be used or dropped on a thread of an asynchronous runtime.
#[derive(Clone)]
pub struct Coordinator {
    cluster: Arc<Cluster>,
}

/// The right to be the only one, among all coordinators of some sites, that runs a scheduler with a memory.
/// It ends when this is dropped or its process dies.
pub struct Lead {
    session: Option<Lent>,
}

impl Coordinator {
    /// Connects to the sites, whose addresses come in the plan's order. The plan must be installed in them.
    ///
    /// It sees only the writes that its triggers capture, so [`verify`](crate::verify) them before it takes any.
    pub fn connect(
        plan: Arc<Plan>,
        addresses: &[Address],
        settings: Settings,
    ) -> Result<Coordinator, Error> {
        let cluster = Arc::new(Cluster::connect(plan, addresses, settings, None)?);
        Ok(Coordinator { cluster })
    }

    /// The plan that it enforces.
    pub fn plan(&self) -> &Arc<Plan> {
        &self.cluster.plan
    }

    pub(crate) fn cluster(&self) -> &Arc<Cluster> {
        &self.cluster
    }

    /// Its limits.
    pub fn settings(&self) -> &Settings {
        &self.cluster.settings
    }

    /// The site that holds the locks and the decisions.
    pub fn home(&self) -> SiteId {
        self.cluster.home()
    }

    /// Whether the installation leaves the rules to the programs.
    pub fn is_trusting(&self) -> bool {
        self.cluster.terms().trusting
    }

    /// Whether the installation tolerates the violations that were there before it.
    pub fn tolerates(&self) -> bool {
        self.cluster.terms().allow_existing
    }

    /// Applies a transaction at all its sites, or at none.
    pub fn submit(&self, request: &Request) -> Result<Accepted, Refusal> {
        transaction::submit(&self.cluster, request)
    }

    /// Starts a transaction that is given its statements one by one. An id that was accepted before is an error.
    pub fn begin(&self, id: Option<&str>, isolation: Isolation) -> Result<Transaction, Refusal> {
        Transaction::at(&self.cluster, self.cluster.site_ids(), id, isolation)
    }

    /// The same with no id, for work at one site.
    pub(crate) fn begin_at(&self, site: SiteId) -> Result<Transaction, Refusal> {
        Transaction::at(&self.cluster, [site], None, Isolation::ReadCommitted)
    }

    /// What became of the transaction with this id.
    pub fn outcome(&self, id: &str) -> Result<Outcome, Error> {
        if transaction::check_id(id).is_err() {
            return Ok(Outcome::Unknown);
        }
        let (cluster, home) = (&self.cluster, self.home());
        let outcome = cluster.host(home).with(|session| {
            if !cluster.is_file(home) {
                return Ok(match session.fate_of_id(home, id)? {
                    Fate::Committed => Outcome::Accepted,
                    Fate::Open => Outcome::Pending,
                    Fate::Dead => Outcome::Unknown,
                });
            }
            // Files alone commit at once, so nothing is ever in doubt.
            for site in cluster.file_sites() {
                if session.digest_of(site, id)?.is_some() {
                    return Ok(Outcome::Accepted);
                }
            }
            Ok(Outcome::Unknown)
        });
        outcome.map_err(|fault| failure(self.plan(), [home], fault))
    }

    /// Finishes the transactions that dead coordinators left in doubt, and forgets old ids. It does no harm to those
    /// that live coordinators are running.
    pub fn recover(&self) -> Recovery {
        recovery::recover(&self.cluster)
    }

    /// Recovers in the background, until the result is dropped.
    pub fn watch(&self) -> Watch {
        Watch::start(Arc::clone(&self.cluster))
    }

    /// Takes the lead, unless another has it.
    pub fn lead(&self) -> Result<Option<Lead>, Error> {
        let (home, host) = (self.home(), self.cluster.host(self.home()));
        let taken = host.lend().and_then(|mut session| {
            if session.try_lead(home)? {
                let session = Some(session);
                return Ok(Some(Lead { session }));
            }
            session.give_back();
            Ok(None)
        });
        taken.map_err(|fault| {
            host.forget_idle();
            failure(self.plan(), [home], fault)
        })
    }
}

impl Lead {
    /// Asks the home whether it still holds. Once lost, it never does again.
    pub fn is_held(&mut self) -> bool {
        self.session.take_if(|session| session.ping().is_err());
        self.session.is_some()
    }
}
