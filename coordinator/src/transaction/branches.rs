//! The sessions that one transaction holds.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use tenet_runtime::plan::SiteId;

use crate::cluster::Cluster;
use crate::judge::{Sites, World};
use crate::link::random;
use crate::pool::{Lent, Seat};
use crate::site::session::{Argument, Attempt, Branch, Cells, Fault, Session};
use crate::{Isolation, Refusal};

/// Dropping it rolls back whatever is open.
pub(super) struct Branches {
    cluster: Arc<Cluster>,
    pub attempt: Attempt,
    pub isolation: Isolation,
    /// For each host, the session that has the transaction open.
    open: Vec<Option<Open>>,
    /// For each host, a session with none, for reads that must see the latest commits and hold no lock.
    readers: Vec<Option<Lent>>,
    /// What the latest refusal came from, if it came from a site.
    pub last_fault: Option<Fault>,
    /// Whether a pooled connection turned out to be dead, so that a new one may do better.
    pub met_stale: bool,
    pub queries: u64,
    pub rows_read: u64,
    _seat: Seat,
}

pub(super) struct Open {
    pub session: Lent,
    /// Never empty.
    pub sites: Vec<SiteId>,
    used: Instant,
}

impl Branches {
    pub fn new(
        cluster: &Arc<Cluster>,
        isolation: Isolation,
        files_decide: bool,
    ) -> Result<Branches, Refusal> {
        if cluster.is_unlinked.load(Ordering::Relaxed) {
            return Err(Refusal::Error(
                "the rules were uninstalled after this coordinator started; restart it".to_owned(),
            ));
        }
        let seat = cluster
            .seats
            .take(cluster.settings.lock_timeout)
            .ok_or_else(|| {
                Refusal::Retry("all of the coordinator's connections are in use".to_owned())
            })?;
        Ok(Branches {
            cluster: Arc::clone(cluster),
            attempt: Attempt {
                cluster: cluster.link.cluster,
                number: random().map_err(Refusal::Retry)?,
                files_decide,
            },
            isolation,
            open: cluster.hosts.iter().map(|_| None).collect(),
            readers: cluster.hosts.iter().map(|_| None).collect(),
            last_fault: None,
            met_stale: false,
            queries: 0,
            rows_read: 0,
            _seat: seat,
        })
    }

    /// The sites at which it has begun.
    pub fn entered(&self) -> impl Iterator<Item = SiteId> {
        self.open
            .iter()
            .flatten()
            .flat_map(|it| it.sites.iter().copied())
    }

    /// A file in which it has changed a row.
    pub fn changed_file(&self) -> Option<SiteId> {
        self.open
            .iter()
            .flatten()
            .find_map(|it| it.session.changed_file())
    }

    /// How many sessions must commit together.
    pub fn parties(&self) -> usize {
        self.open.iter().flatten().count()
    }

    /// Begins at a site, unless it has.
    pub fn enter(&mut self, site: SiteId) -> Result<(), Refusal> {
        if self.entered().any(|entered| entered == site) {
            return Ok(());
        }
        let cluster = Arc::clone(&self.cluster);
        let (host, stamp) = (cluster.site(site).host, &cluster.site(site).stamp);
        match &mut self.open[host] {
            Some(open) => open.sites.push(site),
            None => {
                self.open[host] = Some(Open {
                    session: self.idle_session(site)?,
                    sites: vec![site],
                    used: Instant::now(),
                });
            }
        }
        let (attempt, isolation) = (self.attempt, self.isolation);
        self.within(site, |it| {
            it.begin(Branch { attempt, site }, stamp, isolation)
        })
    }

    /// Works within the transaction, which begins at the site if it has not.
    pub fn within<T>(
        &mut self,
        site: SiteId,
        work: impl FnOnce(&mut dyn Session) -> Result<T, Fault>,
    ) -> Result<T, Refusal> {
        self.enter(site)?;
        self.ping_idle()?;
        let Some(open) = &mut self.open[self.cluster.site(site).host] else {
            return Err(Refusal::Error("the transaction has ended".to_owned()));
        };
        let (result, is_reused) = (work(&mut *open.session), open.session.is_reused);
        open.used = Instant::now();
        result.map_err(|fault| self.refusal(site, fault, is_reused))
    }

    /// Reads the latest commits. The transaction's writes are among them if [`Sites::shows`] says so.
    pub fn read<T>(
        &mut self,
        site: SiteId,
        work: impl FnOnce(&mut dyn Session) -> Result<T, Fault>,
    ) -> Result<T, Refusal> {
        if self.shows(site) == World::After {
            return self.within(site, work);
        }
        self.ping_idle()?;
        let mut reader = self.idle_session(site)?;
        let result = work(&mut *reader).map_err(|it| self.refusal(site, it, reader.is_reused))?;
        self.readers[self.cluster.site(site).host] = Some(reader);
        Ok(result)
    }

    /// Shows each site that has been left alone for long that the coordinator lives.
    pub fn ping_idle(&mut self) -> Result<(), Refusal> {
        let silence = self.cluster.settings.longest_silence();
        for open in self.open.iter_mut().flatten() {
            if open.used.elapsed() > silence {
                let pinged = open.session.ping();
                pinged.map_err(|fault| self.cluster.refusal(open.sites[0], &fault))?;
                open.used = Instant::now();
            }
        }
        Ok(())
    }

    /// Hands over the open sessions, to be committed.
    pub fn take(&mut self) -> Vec<Open> {
        self.open.iter_mut().filter_map(Option::take).collect()
    }

    pub fn roll_back(&mut self) {
        self.take().into_iter().for_each(Open::roll_back);
    }

    fn idle_session(&mut self, site: SiteId) -> Result<Lent, Refusal> {
        let reader = self.readers[self.cluster.site(site).host].take();
        let session = reader.map_or_else(|| self.cluster.host(site).lend(), Ok);
        // A server that cannot be reached now may be later, whatever it says.
        session.map_err(|fault| Refusal::Retry(self.cluster.placed(site, &fault)))
    }

    fn refusal(&mut self, site: SiteId, fault: Fault, is_reused: bool) -> Refusal {
        if matches!(fault, Fault::Lost(_)) {
            self.met_stale = is_reused;
            self.cluster.host(site).forget_idle();
            // Closing it ends its transaction, and asking it to could only wait again.
            let host = self.cluster.site(site).host;
            self.open[host].take_if(|open| open.sites.contains(&site));
        }
        let refusal = self.cluster.refusal(site, &fault);
        self.last_fault = Some(fault);
        refusal
    }
}

impl Open {
    /// If this fails the session closes, and recovery sees to whatever it had prepared.
    pub fn roll_back(mut self) {
        if self.session.roll_back().is_ok() {
            self.session.give_back();
        }
    }
}

impl Sites for Branches {
    fn shows(&self, site: SiteId) -> World {
        // A serializable transaction reads a snapshot from before its locks, or takes read locks. A file has one writer.
        let is_fresh = self.isolation == Isolation::ReadCommitted || self.cluster.is_file(site);
        match is_fresh && self.entered().any(|entered| entered == site) {
            true => World::After,
            false => World::Before,
        }
    }

    fn query(
        &mut self,
        site: SiteId,
        sql: &str,
        calls: &[Vec<Argument>],
    ) -> Result<Vec<Vec<Cells>>, Refusal> {
        let answers = self.read(site, |session| session.query_each(sql, calls))?;
        self.queries += calls.len() as u64;
        self.rows_read += answers.iter().map(Vec::len).sum::<usize>() as u64;
        Ok(answers)
    }

    fn keep_alive(&mut self) -> Result<(), Refusal> {
        self.ping_idle()
    }
}

impl Drop for Branches {
    fn drop(&mut self) {
        self.roll_back();
        self.readers.drain(..).flatten().for_each(Lent::give_back);
    }
}
