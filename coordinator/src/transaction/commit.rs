//! Commits at every site or at none.
//!
//! | step | if the coordinator dies after it |
//! | --- | --- |
//! | the decider's row is claimed | the databases roll back |
//! | the other sites prepare | recovery finds the claim gone, and rolls them back |
//! | the home prepares | recovery commits, unless SQLite takes part |
//! | the SQLite files commit, with the claim | recovery commits |
//! | the other sites commit, and then the home | recovery commits the rest |
//!
//! The locks belong to the home's branch. So one who has lost them cannot commit, and they outlive a crash until the
//! writes are visible everywhere. The decision needs no write to disk of its own.

use tenet_runtime::plan::SiteId;

use super::branches::Open;
use super::{Progress, Transaction};
use crate::faults::Point;
use crate::site::session::{Claim, Fate, Fault};
use crate::{Refusal, recovery};

impl Transaction {
    /// Begins at each site that the commit will need, and makes the claim by which recovery learns its fate.
    pub(super) fn gather_parties(&mut self, needs_locks: bool) -> Result<(), Refusal> {
        let (cluster, home) = (&self.cluster, self.cluster.home());
        // A claim in a file that was only read would add to those that must commit as one.
        let mut entered_files = self
            .written
            .iter()
            .copied()
            .filter(|it| cluster.is_file(*it));
        let written_file = self
            .branches
            .changed_file()
            .or_else(|| entered_files.next());
        let file = written_file.or_else(|| cluster.file_sites().next());
        if needs_locks {
            self.branches.enter(home)?;
        }
        let decider = match self.branches.parties() {
            _ if cluster.is_file(home) => self.id.as_ref().map(|_| written_file.unwrap_or(home)),
            0 | 1 => None,
            _ if self.branches.attempt.files_decide => file,
            _ => (!self.is_claimed).then_some(home),
        };
        if needs_locks && decider == Some(home) && self.id.is_none() {
            let claim = Claim {
                attempt: self.branches.attempt.number,
                id: None,
                digest: &self.digest,
            };
            return (self.branches).within(home, |it| it.claim_before_lock(home, claim));
        }
        match decider.map(|site| self.claim(site)).transpose()?.flatten() {
            Some(_) => Err(self.taken_id()),
            None => Ok(()),
        }
    }

    pub(super) fn commit_everywhere(&mut self) -> Result<(), Refusal> {
        let home = self.cluster.home();
        let mut parties = self.branches.take();
        if parties.len() <= 1 {
            return parties.pop().map_or(Ok(()), |only| self.commit_alone(only));
        }
        let (mut servers, files): (Vec<Open>, Vec<Open>) =
            parties.into_iter().partition(|it| it.session.can_prepare());
        servers.sort_by_key(|it| it.sites[0] == home);
        let files = files.into_iter().next();

        for position in 0..servers.len() {
            let site = servers[position].sites[0];
            match servers[position].session.prepare() {
                Ok(()) if site == home => self.cluster.settings.reach(Point::HomePrepared),
                Ok(()) => self.cluster.settings.reach(Point::Prepared),
                Err(fault @ Fault::Lost(_)) if site == home && files.is_none() => {
                    drop(servers);
                    return self.leave_to_recovery(self.cluster.placed(site, &fault));
                }
                Err(fault) => {
                    servers.into_iter().chain(files).for_each(Open::roll_back);
                    return Err(self.cluster.refusal(site, &fault));
                }
            }
        }

        if let Some(mut files) = files {
            let site = files.sites[0];
            match files.session.commit() {
                Ok(()) => files.session.give_back(),
                Err(fault @ (Fault::Busy(_) | Fault::Integrity(_))) => {
                    servers.into_iter().chain([files]).for_each(Open::roll_back);
                    return Err(self.refusal_at_commit(site, fault));
                }
                Err(fault) => {
                    drop((servers, files));
                    let left = self.leave_to_recovery(self.cluster.placed(site, &fault));
                    return left.map_err(|refusal| match refusal {
                        Refusal::Retry(_) => self.cluster.refusal(site, &fault),
                        pending => pending,
                    });
                }
            }
            self.cluster.settings.reach(Point::FilesCommitted);
        }

        let mut servers = servers.into_iter();
        while let Some(mut server) = servers.next() {
            let site = server.sites[0];
            if let Err(fault) = server.session.commit() {
                // Closing a session hands its prepared branch over to the server.
                drop((server, servers));
                return self.leave_to_recovery(self.cluster.placed(site, &fault));
            }
            server.session.give_back();
            self.tell(Progress::Committed(site));
            if site != home {
                self.cluster.settings.reach(Point::Committed);
            }
        }
        Ok(())
    }

    fn commit_alone(&mut self, mut only: Open) -> Result<(), Refusal> {
        let site = only.sites[0];
        match only.session.commit() {
            Ok(()) => {
                only.session.give_back();
                Ok(())
            }
            Err(fault @ Fault::Lost(_)) if self.is_claimed => {
                drop(only);
                // The claim at the home is its only trace.
                self.branches.attempt.files_decide = false;
                self.leave_to_recovery(self.cluster.placed(site, &fault))
            }
            Err(fault @ Fault::Lost(_)) => Err(Refusal::Pending(format!(
                "{}; whether it committed is unknown",
                self.cluster.placed(site, &fault)
            ))),
            Err(fault) => {
                only.roll_back();
                Err(self.refusal_at_commit(site, fault))
            }
        }
    }

    fn refusal_at_commit(&mut self, site: SiteId, fault: Fault) -> Refusal {
        let refusal = self.cluster.refusal(site, &fault);
        self.branches.last_fault = Some(fault);
        refusal
    }

    /// Asks the databases what became of it, now that this coordinator cannot tell.
    fn leave_to_recovery(&self, cause: String) -> Result<(), Refusal> {
        self.tell(Progress::LeftToRecovery);
        match recovery::finish_own(&self.cluster, self.branches.attempt) {
            Fate::Committed => Ok(()),
            Fate::Dead => Err(Refusal::Retry(cause)),
            Fate::Open => Err(Refusal::Pending(format!(
                "{cause}; recovery will finish the transaction"
            ))),
        }
    }
}
