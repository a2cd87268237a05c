//! Takes back the steps of sagas that have failed.

use std::cmp::Reverse;
use std::time::{Duration, Instant};

use indexmap::IndexMap;
use tenet_schedule::{Begin, Scheme, TransactionId};

use super::Leader;
use super::log::{self, Header, Undo};
use super::request::execute;
use crate::fence::Fence;
use crate::{Coordinator, Error, Refusal, Step};

/// How long a dead leader's connection may take to close.
const LEAD_PATIENCE: Duration = Duration::from_secs(1);

/// A failed saga with an undo that has not succeeded.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct StuckSaga {
    /// What the log calls it.
    pub name: String,
    /// The id that its client gave it.
    pub id: Option<String>,
    /// Its type.
    pub kind: String,
    /// The undo. Those of its earlier steps wait for it.
    pub undo: Step,
    /// Why that failed the last time.
    pub cause: String,
}

/// What became of the sagas that were found unfinished.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SagaRecovery {
    /// How many are now undone.
    pub undone: usize,
    /// How many were left to a leader that is alive.
    pub open: usize,
    /// Those that could not be undone. They stay in the log.
    pub stuck: Vec<StuckSaga>,
}

#[derive(Clone)]
pub(super) struct Failed {
    header: Header,
    /// What the referee knows it by.
    number: TransactionId,
    /// In the order of their steps.
    undos: Vec<Undo>,
    /// Why the last of them failed.
    cause: Option<String>,
}

impl Failed {
    pub fn new(header: Header, number: TransactionId, undos: Vec<Undo>) -> Failed {
        Failed {
            header,
            number,
            undos,
            cause: None,
        }
    }

    pub fn report(&self) -> Option<StuckSaga> {
        Some(StuckSaga {
            name: self.header.name.clone(),
            id: self.header.id.clone(),
            kind: self.header.kind.clone(),
            undo: self.undos.last()?.statement.clone(),
            cause: self.cause.clone()?,
        })
    }
}

pub(super) fn recover(coordinator: &Coordinator) -> Result<SagaRecovery, Error> {
    let start = Instant::now();
    loop {
        let open = unfinished(coordinator)?.len();
        if open == 0 || start.elapsed() > LEAD_PATIENCE {
            return Ok(SagaRecovery {
                open,
                ..SagaRecovery::default()
            });
        }
        if let Some(leader) = Leader::new(coordinator, Scheme::Optimistic, None)? {
            let found = leader.inherit()?;
            let stuck = Vec::from_iter(leader.stuck.lock().iter().filter_map(Failed::report));
            return Ok(SagaRecovery {
                undone: found - stuck.len(),
                open: 0,
                stuck,
            });
        }
        std::thread::sleep(LEAD_PATIENCE / 10);
    }
}

/// Takes the lead for a scheduler that runs no sagas, and undoes those that the last leader left unfinished.
pub(crate) fn take_lead(coordinator: &Coordinator) -> Result<Option<Fence>, Error> {
    let leader = Leader::new(coordinator, Scheme::Optimistic, None)?;
    (leader.map(|leader| leader.inherit().map(|_| leader.fence))).transpose()
}

fn unfinished(coordinator: &Coordinator) -> Result<Vec<Failed>, Error> {
    let mut sagas = IndexMap::new();
    for (header, undo) in log::read(coordinator)? {
        // The gate counts up from the other end.
        let number = TransactionId(u64::MAX - sagas.len() as u64);
        let saga = sagas.entry(header.name.clone());
        let saga = saga.or_insert_with(|| Failed::new(header, number, Vec::new()));
        saga.undos.push(undo);
        saga.undos.sort_by_key(|undo| undo.order);
    }
    Ok(sagas.into_values().collect())
}

impl Leader {
    /// Undoes the sagas in the log, and says how many there were.
    pub(super) fn inherit(&self) -> Result<usize, Error> {
        let mut sagas = unfinished(&self.coordinator)?;
        for Failed {
            header,
            number,
            undos,
            ..
        } in &sagas
        {
            let mut begin = Begin::default();
            begin.kind = Some(header.kind.as_str().into());
            begin.steps.clone_from(&header.steps);
            let mut referee = self.referee.lock();
            referee.begin(*number, &begin, true);
            for undo in undos {
                referee.step(*number, undo.statement.site);
                referee.undoing(*number, undo.statement.site);
            }
            self.ids.lock().extend(header.id.clone());
        }
        self.referee.lock().take_over();
        let found = sagas.len();
        // One saga may have built on another's step, so the latest step of all goes first.
        while let Some(mut saga) = pop_latest(&mut sagas) {
            match self.undo_step(&mut saga) {
                Ok(()) if saga.undos.is_empty() => self.forget(&saga),
                Ok(()) => sagas.push(saga),
                Err(_) => self.stuck.lock().push(saga),
            }
        }
        if found > 0 {
            tracing::info!(
                count = found,
                "found sagas that the last leader left unfinished"
            );
        }
        Ok(found)
    }

    /// Undoes a saga that has just failed, or keeps it for later and says why.
    pub(super) fn undo(&self, mut saga: Failed) -> Result<(), String> {
        for undo in &saga.undos {
            (self.referee.lock()).undoing(saga.number, undo.statement.site);
        }
        let result = self.undo_rest(&mut saga);
        match result {
            Ok(()) => self.forget(&saga),
            Err(_) => self.stuck.lock().push(saga),
        }
        result
    }

    /// Tries each stuck saga again. It stays listed meanwhile.
    pub(super) fn retry(&self) {
        let mut sagas = self.stuck.lock().clone();
        sagas.sort_by_key(|saga| Reverse(saga.undos.last().map(|undo| undo.order)));
        for mut saga in sagas {
            let is_undone = self.undo_rest(&mut saga).is_ok();
            if is_undone {
                tracing::info!(saga = saga.header.name, "undid a saga that was stuck");
                self.forget(&saga);
            }
            let mut stuck = self.stuck.lock();
            stuck.retain(|it| it.number != saga.number);
            stuck.extend((!is_undone).then_some(saga));
        }
    }

    pub(super) fn skip_undo(&self, name: &str) -> Result<bool, Refusal> {
        let saga = self
            .stuck
            .lock()
            .iter()
            .find(|it| it.header.name == name)
            .cloned();
        let Some((saga, undo)) = saga.as_ref().and_then(|it| Some((it, it.undos.last()?))) else {
            return Ok(false);
        };
        let site = undo.statement.site;
        let mut transaction = self.coordinator.begin_at(site)?;
        transaction.take_ticket(site)?;
        // It may have run, or been skipped, since it was listed.
        if !transaction.remove(site, &saga.header.entry())? {
            return Ok(false);
        }
        transaction.commit()?;
        tracing::warn!(saga = name, "skipped an undo, as asked");
        Ok(true)
    }

    fn undo_rest(&self, saga: &mut Failed) -> Result<(), String> {
        while !saga.undos.is_empty() {
            self.undo_step(saga)?;
        }
        Ok(())
    }

    fn undo_step(&self, saga: &mut Failed) -> Result<(), String> {
        let Some(undo @ Undo { statement, .. }) = saga.undos.last() else {
            return Ok(());
        };
        let run = || self.run_once(&saga.header, undo);
        // What made the saga fail may have left a dead connection in the pool.
        let result = run().or_else(|refusal| match refusal {
            Refusal::Retry(_) | Refusal::Pending(_) => run(),
            lasting => Err(lasting),
        });
        if let Err(refusal) = result {
            // A violation's witnesses are rows, which the log must not show.
            let cause = match refusal {
                Refusal::Rejected(broken) => {
                    let rules = Vec::from_iter(broken.iter().map(|it| &*it.constraint));
                    format!("it would break `{}`", rules.join("`, `"))
                }
                other => other.to_string(),
            };
            if saga.cause.as_ref() != Some(&cause) {
                let site = &*self.coordinator.plan().sites[statement.site.index()];
                tracing::error!(
                    saga = saga.header.name,
                    site,
                    cause,
                    "an undo has failed, and is kept"
                );
            }
            return Err(saga.cause.insert(cause).clone());
        }
        self.referee.lock().undone(saga.number, statement.site);
        saga.undos.pop();
        Ok(())
    }

    /// The undo commits with the removal of its entry. So whoever tries it, and however often, it runs once.
    fn run_once(&self, header: &Header, undo: &Undo) -> Result<(), Refusal> {
        let site = undo.statement.site;
        let mut transaction = self.coordinator.begin_at(site)?;
        // This also waits for the step itself, if its commit is still under way.
        transaction.take_ticket(site)?;
        if transaction.remove(site, &header.entry())? {
            execute(&mut transaction, &undo.statement, undo.rows)?;
            transaction.commit()?;
        }
        Ok(())
    }

    fn forget(&self, saga: &Failed) {
        self.referee.lock().abort(saga.number);
        saga.header.id.as_ref().map(|id| self.ids.lock().remove(id));
    }
}

fn pop_latest(sagas: &mut Vec<Failed>) -> Option<Failed> {
    let order = |at: &usize| sagas[*at].undos.last().map(|undo| undo.order);
    let latest = (0..sagas.len()).max_by_key(order)?;
    Some(sagas.swap_remove(latest))
}
