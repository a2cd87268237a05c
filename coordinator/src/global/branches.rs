//! A global transaction's locks at the gate, and its branches at the sites.

use std::collections::{BTreeMap, HashSet};
use std::sync::{Arc, Mutex};

use tenet_runtime::plan::SiteId;
use tenet_schedule::{Begin, Item, Op};

use super::ledger::{Key, Ledger, Slot, Tick};
use super::{Discipline, Shared, locked};
use crate::gate::Pass;
use crate::transaction::{Progress, Transaction};
use crate::{Accepted, Refusal, Request};

/// Dropping it rolls the sites back, and then frees the locks.
pub(super) struct Branches {
    /// It begins once the first lock is granted, so that its first snapshot is not older than that.
    transaction: Option<Transaction>,
    holdings: Arc<Mutex<Holdings>>,
    shared: Arc<Shared>,
    id: Option<String>,
    /// Of the request, if it is a whole one.
    digest: Option<String>,
    isolated: bool,
    /// Whether its request was accepted before.
    pub is_repeated: bool,
    /// For each site at which it has begun, when.
    snapshots: BTreeMap<SiteId, Tick>,
    /// The sites whose ticket it has taken or read.
    visited: HashSet<SiteId>,
}

/// What a transaction holds until its writes are visible.
pub(super) struct Holdings {
    pass: Pass,
    written: HashSet<Key>,
    in_doubt: bool,
    pub id: Option<String>,
    ledger: Arc<Ledger>,
    slot: Slot,
}

impl Branches {
    pub fn begin(
        shared: &Arc<Shared>,
        id: Option<&str>,
        digest: Option<&str>,
        isolated: bool,
    ) -> Result<Branches, Refusal> {
        let cluster = &shared.cluster;
        let full = || Refusal::Retry("all of the coordinator's connections are in use".to_owned());
        let slot = (shared.ledger.admit(cluster.settings.lock_timeout)).ok_or_else(full)?;
        let mut begin = Begin::default();
        // Where all sites are files, transactions take turns anyway, and had better do so where deadlocks are seen.
        begin.isolated = isolated || cluster.is_file(cluster.home());
        Ok(Branches {
            transaction: None,
            isolated: begin.isolated,
            holdings: Arc::new(Mutex::new(Holdings {
                pass: shared.gate.begin(begin)?,
                written: HashSet::new(),
                in_doubt: false,
                id: id.map(str::to_owned),
                ledger: Arc::clone(&shared.ledger),
                slot,
            })),
            shared: Arc::clone(shared),
            id: id.map(str::to_owned),
            digest: digest.map(str::to_owned),
            is_repeated: false,
            snapshots: BTreeMap::new(),
            visited: HashSet::new(),
        })
    }

    pub fn lock_to_read(&mut self, item: Item) -> Result<(), Refusal> {
        self.lock(item.site, &Op::Read(item, None))?;
        self.require_fresh((item.site, Some(item.id)))
    }

    pub fn lock_to_write(&mut self, item: Item) -> Result<(), Refusal> {
        self.lock(item.site, &Op::Write(item, None))?;
        (locked(&self.holdings).written).insert((item.site, Some(item.id)));
        Ok(())
    }

    /// Shuts other global transactions out of a site. Only for one that takes tickets.
    pub fn lock_site(&mut self, site: SiteId) -> Result<(), Refusal> {
        self.lock(site, &crate::record::step_at(site))
    }

    /// Queues for the tickets of all the sites that it will visit. With an id its snapshot at the home is taken at its
    /// first visit anywhere, and would be out of date after each wait that came later.
    pub fn reserve(&mut self, sites: impl IntoIterator<Item = SiteId>) -> Result<(), Refusal> {
        let mut sites = sites
            .into_iter()
            .filter(|_| self.shared.discipline == Discipline::Ticket);
        sites.try_for_each(|site| (locked(&self.holdings).pass).hold(crate::record::step_at(site)))
    }

    /// Keeps the sites from ending it as abandoned.
    pub fn keep_alive(&mut self) -> Result<(), Refusal> {
        self.transaction
            .as_mut()
            .map_or(Ok(()), Transaction::keep_alive)
    }

    pub fn record(&self, op: Op, name: &str) {
        locked(&self.holdings).pass.record(op, name);
    }

    /// The transaction at the sites, for use under locks.
    pub fn sites(&mut self) -> Result<&mut Transaction, Refusal> {
        if self.transaction.is_none() {
            let cluster = &self.shared.cluster;
            if self.id.is_some() {
                (self.snapshots).insert(cluster.home(), self.shared.ledger.now());
            }
            self.transaction =
                Transaction::serializable(cluster, self.id.as_deref(), self.digest.as_deref())?;
            self.is_repeated = self.transaction.is_none();
        }
        let repeated = || Refusal::Error("the request was accepted before".to_owned());
        self.transaction.as_mut().ok_or_else(repeated)
    }

    pub fn commit(&mut self) -> Result<Accepted, Refusal> {
        locked(&self.holdings).pass.offer(&Op::Commit)?;
        let changed_file = self.sites()?.changed_file();
        let (shared, holdings) = (Arc::clone(&self.shared), Arc::clone(&self.holdings));
        // The site that commits last keeps a new leader out for longest. Among files, no further one should change.
        let lateness = |site: &SiteId| match shared.cluster.is_file(*site) {
            true => (false, changed_file == Some(*site)),
            false => (true, *site == shared.cluster.home()),
        };
        if let Some(site) = self.snapshots.keys().copied().max_by_key(lateness) {
            let post = locked(&holdings).slot.number;
            shared.fence.guard_at(self.sites()?, site, post)?;
        }
        let listener = Box::new(move |progress| locked(&holdings).hear(progress));
        let result = self.sites()?.commit_telling(listener);
        let mut holdings = locked(&self.holdings);
        if holdings.in_doubt || matches!(result, Err(Refusal::Pending(_))) {
            locked(&shared.in_doubt).push(Arc::clone(&self.holdings));
        } else if result.is_ok() {
            holdings.end(Op::Commit);
        }
        result
    }

    pub fn explained(&mut self, request: &Request, refusal: Refusal) -> Refusal {
        match &mut self.transaction {
            Some(transaction) => transaction.explained(request, refusal),
            None => refusal,
        }
    }

    fn lock(&mut self, site: SiteId, op: &Op) -> Result<(), Refusal> {
        let is_new = !self.visited.contains(&site);
        // A file has one writer. Waiting for it at the gate lets deadlocks be seen.
        if is_new && self.shared.cluster.is_file(site) {
            (locked(&self.holdings).pass).hold(crate::record::step_at(site))?;
        }
        locked(&self.holdings).pass.hold(op.clone())?;
        match (is_new, self.shared.discipline, self.isolated) {
            (false, ..) => Ok(()),
            (_, Discipline::Ticket, _) => self.visit(site, true),
            (_, _, false) => self.visit(site, false),
            (_, _, true) => {
                (self.shared.cluster.site_ids()).try_for_each(|site| self.visit(site, true))
            }
        }
    }

    fn visit(&mut self, site: SiteId, takes_ticket: bool) -> Result<(), Refusal> {
        self.visited.insert(site);
        (self.snapshots.entry(site)).or_insert_with(|| self.shared.ledger.now());
        self.require_fresh((site, None))?;
        // A file's write lock orders it with all others already.
        if !takes_ticket || self.shared.cluster.is_file(site) {
            return self.sites()?.read_ticket(site);
        }
        locked(&self.holdings).written.insert((site, None));
        self.sites()?.take_ticket(site).map(drop)
    }

    fn require_fresh(&self, key: Key) -> Result<(), Refusal> {
        let (site, cluster) = (key.0, &self.shared.cluster);
        let since = self.snapshots.get(&site).copied().unwrap_or_default();
        if cluster.site(site).kind == "postgres" && self.shared.ledger.has_changed(key, since) {
            return Err(Refusal::Retry(format!(
                "another transaction has changed what it needs at `{}`, since its snapshot there",
                cluster.plan.sites[site.index()].escape_debug()
            )));
        }
        Ok(())
    }
}

impl Holdings {
    pub fn end(&mut self, op: Op) {
        self.ledger.note(self.written.drain());
        self.pass.finished(op, "");
    }

    fn hear(&mut self, progress: Progress) {
        match progress {
            Progress::Committed(site) => {
                self.ledger
                    .note(self.written.extract_if(|key| key.0 == site));
                self.pass.committed_at(site);
            }
            Progress::LeftToRecovery => self.in_doubt = true,
        }
    }
}
