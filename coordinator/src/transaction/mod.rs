//! One transaction over several sites.
//!
//! Resources are taken in one order, so that whole requests cannot deadlock across sites: the id, then each site's
//! rows and own locks in the plan's order, then the constraint locks.

mod branches;
mod cascades;
mod changes;
mod commit;
mod digest;
mod plain;
mod rehearsal;
mod scheduled;
mod screen;
mod submit;
mod verdict;

use std::sync::Arc;

use tenet_runtime::Value;
use tenet_runtime::plan::{ColumnId, RelationId, SiteId};

pub(crate) use changes::{Checked, Verb};
pub(crate) use scheduled::{Progress, vet_change, vet_request, vet_selection};
pub(crate) use screen::{Outline, outline, screen};
pub(crate) use submit::submit;

use self::branches::Branches;
use self::changes::Statements;
use crate::cluster::Cluster;
use crate::datum::Datum;
use crate::entries::Entries;
use crate::link::TICKET;
use crate::site::session::{Claim, Fault, Session};
use crate::{Accepted, Answer, Change, Isolation, MAX_ID_BYTES, Refusal, Step};

/// Reads and writes at several sites that are kept together or not at all. Dropping it rolls them back.
///
/// A call that fails dooms it: every later one fails in the same way.
#[must_use = "a transaction that is not committed is rolled back"]
pub struct Transaction {
    cluster: Arc<Cluster>,
    branches: Branches,
    id: Option<String>,
    digest: String,
    /// Whether the home has this attempt's row.
    is_claimed: bool,
    /// The sites at which it may have written, in the order of its first statement there.
    written: Vec<SiteId>,
    doom: Option<Refusal>,
    listener: Option<scheduled::Listener>,
}

impl Transaction {
    fn new(
        cluster: &Arc<Cluster>,
        sites: impl IntoIterator<Item = SiteId>,
        id: Option<&str>,
        digest: String,
        isolation: Isolation,
    ) -> Result<Transaction, Refusal> {
        id.map_or(Ok(()), check_id)?;
        // A branch's name tells who decides, so this is settled before the first one begins.
        let may_write_files = sites.into_iter().any(|site| cluster.is_file(site));
        let files_decide = may_write_files && !cluster.is_file(cluster.home());
        Ok(Transaction {
            cluster: Arc::clone(cluster),
            branches: Branches::new(cluster, isolation, files_decide)?,
            id: id.map(str::to_owned),
            digest,
            is_claimed: false,
            written: Vec::new(),
            doom: None,
            listener: None,
        })
    }

    /// Starts one that writes at no sites but these.
    pub(crate) fn at(
        cluster: &Arc<Cluster>,
        sites: impl IntoIterator<Item = SiteId>,
        id: Option<&str>,
        isolation: Isolation,
    ) -> Result<Transaction, Refusal> {
        let mut transaction = Transaction::new(cluster, sites, id, String::new(), isolation)?;
        match transaction.earlier_digest()? {
            Some(_) => Err(transaction.taken_id()),
            None => Ok(transaction),
        }
    }

    /// Starts the transaction that decides a request, unless one with this id and digest was accepted before.
    pub(crate) fn unless_repeated(
        cluster: &Arc<Cluster>,
        sites: impl IntoIterator<Item = SiteId>,
        id: Option<&str>,
        digest: &str,
    ) -> Result<Option<Transaction>, Refusal> {
        let isolation = Isolation::ReadCommitted;
        let mut transaction = Transaction::new(cluster, sites, id, digest.to_owned(), isolation)?;
        match transaction.earlier_digest()? {
            Some(earlier) if earlier != digest => Err(transaction.taken_id()),
            Some(_) => Ok(None),
            None => Ok(Some(transaction)),
        }
    }

    /// Takes the id. If it was accepted before, answers with the digest of that transaction.
    fn earlier_digest(&mut self) -> Result<Option<String>, Refusal> {
        let (Some(id), home) = (self.id.clone(), self.cluster.home()) else {
            return Ok(None);
        };
        self.branches.enter(home)?;
        if self.cluster.is_file(home) {
            // Its row goes into a file that it writes. The home's write lock keeps rivals out until then.
            for site in self.cluster.file_sites() {
                let found = self.branches.read(site, |it| it.digest_of(site, &id))?;
                if found.is_some() {
                    return Ok(found);
                }
            }
            return Ok(None);
        }
        self.is_claimed = true;
        self.claim(home)
            .map_err(|refusal| match self.branches.last_fault {
                Some(Fault::Busy(_)) => Refusal::Pending(
                    "another transaction with this id is still running, or in doubt".to_owned(),
                ),
                _ => refusal,
            })
    }

    fn claim(&mut self, site: SiteId) -> Result<Option<String>, Refusal> {
        let home = self.cluster.home();
        let holds_ids = site == home || self.cluster.is_file(home);
        let claim = Claim {
            attempt: self.branches.attempt.number,
            id: self.id.as_deref().filter(|_| holds_ids),
            digest: &self.digest,
        };
        self.branches
            .within(site, |session| session.claim(site, claim))
    }

    fn taken_id(&self) -> Refusal {
        let id = self.id.as_deref().unwrap_or_default().escape_debug();
        Refusal::Error(format!(
            "the id `{id}` was accepted before, for another transaction; give this one its own"
        ))
    }

    /// Applies a change, and says how many rows it selected or added.
    pub fn change(&mut self, change: &Change) -> Result<u64, Refusal> {
        self.unless_doomed(|this| this.apply(&Checked::new(&this.cluster.plan, change)?))
    }

    /// Runs a statement in a site's own SQL. One that could end the transaction or escape the checks is refused.
    pub fn execute(&mut self, step: &Step) -> Result<Answer, Refusal> {
        self.unless_doomed(|this| {
            screen::screen(&this.cluster, step)?;
            this.run(step)
        })
    }

    /// Has the site plan a statement without running it.
    pub(crate) fn explain(&mut self, step: &Step) -> Result<(), Refusal> {
        self.unless_doomed(|this| {
            screen::screen(&this.cluster, step)?;
            this.will_write(step.site)?;
            (this.branches).within(step.site, |session| session.explain(step))
        })
    }

    /// The rows of a relation or an item that have these values, with the transaction's own writes.
    pub fn select(
        &mut self,
        relation: RelationId,
        selection: &[(ColumnId, Value<'static>)],
    ) -> Result<Vec<Vec<Value<'static>>>, Refusal> {
        self.unless_doomed(|this| {
            let cluster = Arc::clone(&this.cluster);
            let wanted = Checked::selection(&cluster.plan, relation, selection)?;
            let select = |it: &mut dyn Session| Statements::new(&cluster, it, &wanted).select();
            let rows = match this.branches.isolation {
                Isolation::ReadCommitted => this.branches.read(wanted.site, select)?,
                Isolation::Serializable => this.branches.within(wanted.site, select)?,
            };
            let values = rows
                .iter()
                .map(|row| row.iter().map(Datum::value).collect());
            Ok(values.collect())
        })
    }

    /// Keeps the sites from ending the transaction as abandoned. Call it about every second during a long pause.
    pub fn keep_alive(&mut self) -> Result<(), Refusal> {
        self.unless_doomed(|this| this.branches.ping_idle())
    }

    /// Keeps the writes at every site if they break no rule, and otherwise at none.
    pub fn commit(mut self) -> Result<Accepted, Refusal> {
        self.finish()
    }

    fn finish(&mut self) -> Result<Accepted, Refusal> {
        self.unless_doomed(|this| {
            let mut captured = verdict::Captures::default();
            let mut sites = this.written.clone();
            sites.sort_unstable();
            for site in sites {
                this.capture(site, &mut captured)?;
            }
            this.conclude(&captured)
        })
    }

    fn apply(&mut self, change: &Checked) -> Result<u64, Refusal> {
        let cluster = Arc::clone(&self.cluster);
        self.will_write(change.site)?;
        (self.branches).within(change.site, |it| {
            Statements::new(&cluster, it, change).apply()
        })
    }

    fn run(&mut self, step: &Step) -> Result<Answer, Refusal> {
        self.will_write(step.site)?;
        self.branches
            .within(step.site, |session| session.execute(step))
    }

    fn will_write(&mut self, site: SiteId) -> Result<(), Refusal> {
        let home = self.cluster.home();
        // A file's write lock is its constraint lock, and to take it later could deadlock.
        if self.cluster.is_file(home) && self.cluster.coordinated.contains(&true) {
            self.branches.enter(home)?;
        }
        if !self.written.contains(&site) {
            self.written.push(site);
        }
        Ok(())
    }

    fn unless_doomed<T>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        if let Some(refusal) = &self.doom {
            return Err(refusal.clone());
        }
        work(self).inspect_err(|refusal| {
            self.branches.roll_back();
            self.doom = Some(refusal.clone());
        })
    }
}

/// Entries, which change atomically with the transaction. Names that start with `tenet.` are taken.
impl Transaction {
    pub(crate) fn put(&mut self, site: SiteId, name: &str, value: &str) -> Result<(), Refusal> {
        self.write_entries(site, |entries| entries.put(name, value))
    }

    /// Fails with [`Refusal::Error`] if the name is taken.
    pub(crate) fn put_new(&mut self, site: SiteId, name: &str, value: &str) -> Result<(), Refusal> {
        self.write_entries(site, |entries| entries.insert(name, value))
    }

    pub(crate) fn remove(&mut self, site: SiteId, name: &str) -> Result<bool, Refusal> {
        self.write_entries(site, |entries| entries.remove(name))
    }

    /// Increments the site's ticket, which orders this transaction with every other that takes it.
    pub(crate) fn take_ticket(&mut self, site: SiteId) -> Result<i64, Refusal> {
        self.write_entries(site, |entries| entries.increment(TICKET))
    }

    pub(crate) fn entries(
        &mut self,
        site: SiteId,
        prefix: &str,
    ) -> Result<Vec<(String, String)>, Refusal> {
        self.unless_doomed(|this| {
            (this.branches).read(site, |it| Entries::new(it, site).starting_with(prefix))
        })
    }

    fn write_entries<T>(
        &mut self,
        site: SiteId,
        work: impl FnOnce(&mut Entries<'_>) -> Result<T, Fault>,
    ) -> Result<T, Refusal> {
        self.unless_doomed(|this| {
            this.will_write(site)?;
            this.branches
                .within(site, |it| work(&mut Entries::new(it, site)))
        })
    }
}

pub(crate) fn check_id(id: &str) -> Result<(), Refusal> {
    match (1..=MAX_ID_BYTES).contains(&id.len()) && !id.contains('\0') {
        true => Ok(()),
        false => Err(Refusal::Error(format!(
            "an id has 1 to {MAX_ID_BYTES} bytes, none of them zero"
        ))),
    }
}
