//! Runs a whole request.

use std::sync::Arc;

use tenet_runtime::plan::SiteId;

use super::changes::{Checked, Verb};
use super::digest::digest;
use super::verdict::Captures;
use super::{Transaction, screen};
use crate::cluster::Cluster;
use crate::site::session::Fault;
use crate::{Accepted, Action, Isolation, Refusal, Request, Step};

/// An action that has been found fit to run.
pub(super) enum Work<'r> {
    Change(Checked),
    Step(&'r Step),
}

pub(crate) fn submit(cluster: &Arc<Cluster>, request: &Request) -> Result<Accepted, Refusal> {
    let work = work_of(cluster, request)?;
    let id = request.id.as_deref();
    let digest = id.map(|_| digest(&cluster.plan, &work)).unwrap_or_default();

    // Each host's pool may have gone stale once, as when its server was restarted.
    let mut second_chances = cluster.hosts.len();
    loop {
        let (sites, isolation) = (work.iter().map(Work::site), Isolation::ReadCommitted);
        let mut transaction = Transaction::new(cluster, sites, id, digest.clone(), isolation)?;
        let result = transaction.unless_doomed(|it| it.run_whole(&work));
        match (result, &transaction.branches.last_fault) {
            (Err(Refusal::Retry(_)), _) if transaction.branches.met_stale && second_chances > 0 => {
                second_chances -= 1;
            }
            (Err(refusal), Some(Fault::Integrity(_))) => {
                return Err(transaction.rehearse(&work).unwrap_or(refusal));
            }
            (result, _) => return result,
        }
    }
}

pub(super) fn work_of<'r>(
    cluster: &Cluster,
    request: &'r Request,
) -> Result<Vec<Work<'r>>, Refusal> {
    let work = request.actions.iter().map(|action| match action {
        Action::Change(change) => Checked::new(&cluster.plan, change).map(Work::Change),
        Action::Step(step) => screen::screen(cluster, step).map(|()| Work::Step(step)),
    });
    work.collect()
}

impl Work<'_> {
    fn site(&self) -> SiteId {
        match self {
            Work::Change(change) => change.site,
            Work::Step(step) => step.site,
        }
    }
}

impl Transaction {
    fn run_whole(&mut self, work: &[Work<'_>]) -> Result<Accepted, Refusal> {
        match self.earlier_digest()? {
            Some(earlier) if earlier != self.digest => return Err(self.taken_id()),
            Some(_) => {
                return Ok(Accepted {
                    repeated: true,
                    ..Accepted::default()
                });
            }
            None => {}
        }
        // Nothing flows from one site to another, so each can be finished in turn.
        let mut order: Vec<usize> = (0..work.len()).collect();
        order.sort_by_key(|position| work[*position].site());
        let (mut captures, mut answers) = (Captures::default(), Vec::new());
        for at_site in order.chunk_by(|a, b| work[*a].site() == work[*b].site()) {
            for &position in at_site {
                if at_site.last() == Some(&position) {
                    self.announce_last(&work[position])?;
                }
                match &work[position] {
                    Work::Change(change) => drop(self.apply(change)?),
                    Work::Step(step) => answers.push((position, self.run(step)?)),
                }
            }
            self.capture(work[at_site[0]].site(), &mut captures)?;
        }
        answers.sort_by_key(|(position, _)| *position);
        Ok(Accepted {
            answers: answers.into_iter().map(|(_, answer)| answer).collect(),
            ..self.conclude(&captures)?
        })
    }

    /// Lets the site's session send its last write together with the capture.
    fn announce_last(&mut self, action: &Work<'_>) -> Result<(), Refusal> {
        // An item's first value takes two writes.
        if matches!(action, Work::Change(change) if change.verb == Verb::Assign) {
            return Ok(());
        }
        self.will_write(action.site())?;
        self.branches.within(action.site(), |session| {
            session.expect_capture();
            Ok(())
        })
    }
}
