//! Runs the steps of a saga.

use std::sync::atomic::Ordering::Relaxed;

use tenet_runtime::plan::SiteId;
use tenet_schedule::Op;

use super::log::{Header, Undo};
use super::request::{Saga, SagaStep, execute, in_step, within};
use super::undo::Failed;
use super::{ID_IN_USE, Leader};
use crate::gate::Pass;
use crate::link::random;
use crate::{Accepted, Refusal, Transaction};

/// A saga that has been admitted.
struct Run<'a> {
    leader: &'a Leader,
    saga: &'a Saga,
    digest: String,
    header: Header,
    pass: Pass,
    /// Of the steps that may have committed.
    undos: Vec<Undo>,
    accepted: Accepted,
    /// Whether the last step may have committed, though it reported a failure.
    is_in_doubt: bool,
}

impl Leader {
    pub(super) fn run(&self, saga: &Saga) -> Result<Accepted, Refusal> {
        saga.check(self.coordinator.cluster())?;
        if (saga.id.as_ref()).is_some_and(|id| !self.ids.lock().insert(id.clone())) {
            return Err(Refusal::Pending(ID_IN_USE.to_owned()));
        }
        let result = match self.admit(saga) {
            Ok(Some(mut run)) => match run.steps() {
                Ok(()) => Ok(run.accept()),
                // Its id stays taken until it is undone.
                Err(refusal) => return Err(run.fail(refusal)),
            },
            Ok(None) => Ok(Accepted {
                repeated: true,
                ..Accepted::default()
            }),
            Err(refusal) => Err(refusal),
        };
        saga.id.as_ref().map(|id| self.ids.lock().remove(id));
        result
    }

    /// There is nothing to run if it was accepted before.
    fn admit<'a>(&'a self, saga: &'a Saga) -> Result<Option<Run<'a>>, Refusal> {
        let cluster = self.coordinator.cluster();
        let (id, digest) = (saga.id.as_deref(), saga.digest(cluster));
        if id.is_some() && Transaction::unless_repeated(cluster, [], id, &digest)?.is_none() {
            return Ok(None);
        }
        let begin = saga.begin();
        let header = Header {
            name: format!("{:016x}", random().map_err(Refusal::Retry)?),
            id: saga.id.clone(),
            kind: saga.kind.clone(),
            steps: begin.steps.clone(),
        };
        let pass = self.gate.begin(begin.clone())?;
        (self.referee.lock()).begin(pass.id(), &begin, saga.has_undos());
        Ok(Some(Run {
            leader: self,
            saga,
            digest,
            header,
            pass,
            undos: Vec::new(),
            accepted: Accepted::default(),
            is_in_doubt: false,
        }))
    }
}

impl Run<'_> {
    fn steps(&mut self) -> Result<(), Refusal> {
        let steps = &self.saga.steps;
        for (position, step) in steps.iter().enumerate() {
            // From here until it has finished, no other saga takes a step at the site.
            let op = Op::Step(step.declared());
            self.pass.offer(&op)?;
            let taken = match position + 1 < steps.len() {
                true => self.step(step),
                false => self.last_step(step),
            };
            let committed = taken.map_err(|refusal| in_step(position, refusal))?;
            self.accepted.locks += committed.locks;
            self.accepted.queries += committed.queries;
            self.accepted.rows_read += committed.rows_read;
            self.pass.finished(op, "");
        }
        Ok(())
    }

    fn step(&mut self, step: &SagaStep) -> Result<Accepted, Refusal> {
        let (leader, site) = (self.leader, step.statement.site);
        let mut transaction = leader.coordinator.begin_at(site)?;
        self.execute(&mut transaction, step)?;
        let undo = step
            .undo(leader.coordinator.cluster())
            .map(|statement| Undo {
                order: leader.order.fetch_add(1, Relaxed),
                statement,
                rows: step.undo_rows,
            });
        if let Some(undo) = &undo {
            // A misspelt undo is better found now than when it is needed.
            (transaction.explain(&undo.statement)).map_err(|it| within("its undo", it))?;
            let entry = self.header.encode(leader.coordinator.plan(), undo);
            transaction.put_new(site, &self.header.entry(), &entry)?;
        }
        let committed = transaction.commit();
        if let Ok(_) | Err(Refusal::Pending(_)) = committed {
            self.undos.extend(undo);
            leader.referee.lock().step(self.pass.id(), site);
        }
        // The log will tell whether it committed, and then it is undone.
        committed.map_err(|refusal| match refusal {
            Refusal::Pending(cause) => Refusal::Retry(cause),
            other => other,
        })
    }

    /// It is judged before it commits, so it never needs its undo.
    fn last_step(&mut self, step: &SagaStep) -> Result<Accepted, Refusal> {
        let (leader, site, saga) = (self.leader, step.statement.site, self.pass.id());
        let (cluster, id) = (leader.coordinator.cluster(), self.saga.id.as_deref());
        let overtaken = || Refusal::Retry("another coordinator has taken over the saga".to_owned());
        let transaction =
            Transaction::unless_repeated(cluster, self.saga.sites(), id, &self.digest)?;
        let mut transaction = transaction.ok_or_else(overtaken)?;

        let mut sites: Vec<SiteId> = self.undos.iter().map(|it| it.statement.site).collect();
        sites.push(site);
        sites.sort_unstable();
        for at in sites {
            if at == site {
                self.execute(&mut transaction, step)?;
            } else if !transaction.remove(at, &self.header.entry())? {
                return Err(overtaken());
            }
        }

        let verdict = {
            let mut referee = leader.referee.lock();
            referee.step(saga, site);
            referee.validate(saga)
        };
        let committed = verdict.map_err(|forbid| {
            let forbid = forbid.escape_debug();
            Refusal::Retry(format!("it would close a cycle that `{forbid}` forbids"))
        });
        committed
            .and_then(|()| transaction.commit())
            .inspect_err(|refusal| match refusal {
                Refusal::Pending(_) => self.is_in_doubt = true,
                _ => leader.referee.lock().rolled_back(saga, site),
            })
    }

    fn execute(&mut self, transaction: &mut Transaction, step: &SagaStep) -> Result<(), Refusal> {
        let site = step.statement.site;
        self.leader.fence.guard(transaction, site)?;
        transaction.take_ticket(site)?;
        let answer = execute(transaction, &step.statement, step.rows)?;
        self.accepted.answers.push(answer);
        Ok(())
    }

    fn accept(mut self) -> Accepted {
        self.leader.referee.lock().accept(self.pass.id());
        // The referee is stricter than any scheme, so only a closed gate can refuse, and that is too late.
        let _ = self.pass.offer(&Op::Commit);
        self.pass.finished(Op::Commit, "");
        self.accepted
    }

    fn fail(self, refusal: Refusal) -> Refusal {
        if self.is_in_doubt {
            // No later saga could be judged without knowing. The next leader starts from the log, which will tell.
            tracing::warn!(cause = %refusal, "giving up the lead, since a saga is in doubt");
            (self.leader).stop("a saga is in doubt, and the next leader will finish it");
            return refusal;
        }
        let failed = Failed::new(self.header, self.pass.id(), self.undos);
        drop(self.pass);
        match self.leader.undo(failed) {
            Ok(()) => refusal,
            Err(cause) => Refusal::Pending(format!(
                "the saga failed ({refusal}), and is not yet undone: {cause}"
            )),
        }
    }
}
