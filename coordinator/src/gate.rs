//! Lets blocking threads share one [`Scheduler`], and keeps the rules of driving it on their behalf.

use std::collections::HashMap;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tenet_runtime::Plan;
use tenet_runtime::plan::SiteId;
use tenet_schedule::{Begin, Decision, Effects, Event, Item, Op, Scheduler, TransactionId};

use crate::{Recorder, Refusal};

/// A scheduler that threads wait at. Clones share it.
#[derive(Clone)]
pub(crate) struct Gate {
    state: Arc<Mutex<State>>,
    patience: Duration,
}

/// One transaction's way through a [`Gate`]. Dropping it before its commit has finished aborts it.
pub(crate) struct Pass {
    gate: Gate,
    id: TransactionId,
}

struct State {
    plan: Arc<Plan>,
    scheduler: Box<dyn Scheduler>,
    recorder: Option<Recorder>,
    seats: HashMap<TransactionId, Seat>,
    next: u64,
    closed: Option<String>,
}

#[derive(Default)]
struct Seat {
    stage: Stage,
    /// Whether its `Begin` has run. If not, it is left out of the record.
    begun: bool,
    bell: Arc<Condvar>,
    /// Why it must abort.
    doom: Option<String>,
    reads: Vec<Item>,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Stage {
    #[default]
    Idle,
    Waiting,
    Running,
    Ended,
}

impl Gate {
    /// `patience` is how long one event waits at most.
    pub fn new(
        plan: Arc<Plan>,
        scheduler: Box<dyn Scheduler>,
        patience: Duration,
        recorder: Option<Recorder>,
    ) -> Gate {
        let state = Arc::new(Mutex::new(State {
            plan,
            scheduler,
            recorder,
            seats: HashMap::new(),
            next: 1,
            closed: None,
        }));
        Gate { state, patience }
    }

    /// Starts a transaction, once the scheduler lets it.
    pub fn begin(&self, begin: Begin) -> Result<Pass, Refusal> {
        let mut state = self.state();
        let id = TransactionId(state.next);
        state.next += 1;
        state.seats.insert(id, Seat::default());
        let gate = self.clone();
        let (mut pass, op) = (Pass { gate, id }, Op::Begin(Box::new(begin)));
        // The lock is kept, so that the scheduler meets transactions in the order of their numbers.
        self.wait(state, id, &op)?;
        pass.finished(op, "");
        Ok(pass)
    }

    /// Refuses every event from now on, those that wait too. Events that are running can finish.
    pub fn close(&self, reason: &str) {
        let mut state = self.state();
        state.closed = Some(reason.to_owned());
        state.seats.values().for_each(|seat| seat.bell.notify_one());
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn wait(
        &self,
        mut state: MutexGuard<'_, State>,
        transaction: TransactionId,
        op: &Op,
    ) -> Result<(), Refusal> {
        let op = op.clone();
        let (event, start) = (Event { transaction, op }, Instant::now());
        loop {
            state.check(transaction)?;
            if state.seat(transaction).stage != Stage::Waiting {
                let mut effects = Effects::default();
                let decision = state.scheduler.offer(&event, &mut effects);
                let seat = state.seat(transaction);
                match &decision {
                    Decision::Run => seat.stage = Stage::Running,
                    Decision::Wait => seat.stage = Stage::Waiting,
                    Decision::Abort(reason) => seat.doom = Some(reason.clone()),
                }
                state.obey(transaction, effects);
                if decision == Decision::Run {
                    return Ok(());
                }
            }
            let (seat, left) = (
                state.seat(transaction),
                self.patience.saturating_sub(start.elapsed()),
            );
            if left.is_zero() {
                let reason = format!("it waited for other transactions for {:?}", self.patience);
                seat.doom.get_or_insert(reason);
            } else if seat.stage == Stage::Waiting && seat.doom.is_none() {
                let bell = Arc::clone(&seat.bell);
                let woken = bell.wait_timeout(state, left);
                state = woken.unwrap_or_else(PoisonError::into_inner).0;
            }
        }
    }
}

impl Pass {
    /// Waits until an operation may run. After a refusal the transaction can only be undone and dropped.
    pub fn offer(&mut self, op: &Op) -> Result<(), Refusal> {
        self.gate.wait(self.gate.state(), self.id, op)
    }

    /// Reports and records that the operation has run, on the item of this name if it has one. The answer is what
    /// the scheduler wants read before the next.
    pub fn finished(&mut self, op: Op, item: &str) -> Vec<Item> {
        self.report(op, Some(item))
    }

    /// Waits for what an operation needs, such as its lock, and leaves it out of the record.
    pub fn hold(&mut self, op: Op) -> Result<(), Refusal> {
        self.offer(&op)?;
        self.report(op, None);
        Ok(())
    }

    /// Records an operation that ran under what [`hold`](Self::hold) was given.
    pub fn record(&self, op: Op, item: &str) {
        let (state, transaction) = (self.gate.state(), self.id);
        if let Some(recorder) = &state.recorder {
            recorder.write(&state.plan, [(&Event { transaction, op }, item)]);
        }
    }

    fn report(&mut self, op: Op, item: Option<&str>) -> Vec<Item> {
        let transaction = self.id;
        let mut state = self.gate.state();
        let mut effects = Effects::default();
        state.finish(&Event { transaction, op }, item, &mut effects);
        let seat = state.seat(transaction);
        // An abort that others asked for while the operation ran has waited for this.
        (effects.aborted).extend(seat.doom.clone().map(|reason| (transaction, reason)));
        state.obey(transaction, effects);
        std::mem::take(&mut state.seat(transaction).reads)
    }

    /// Reports that the commit which is running has taken effect at a site.
    pub fn committed_at(&mut self, site: SiteId) {
        let mut state = self.gate.state();
        let mut effects = Effects::default();
        state.scheduler.committed_at(self.id, site, &mut effects);
        state.obey(self.id, effects);
    }

    /// What the scheduler knows the transaction by.
    pub fn id(&self) -> TransactionId {
        self.id
    }

    /// Refuses if the transaction has been told to abort.
    pub fn check(&self) -> Result<(), Refusal> {
        self.gate.state().check(self.id)
    }
}

impl Drop for Pass {
    fn drop(&mut self) {
        let mut state = self.gate.state();
        let mut effects = Effects::default();
        state.abort(self.id, &mut effects);
        state.obey(self.id, effects);
        state.seats.remove(&self.id);
    }
}

impl State {
    fn seat(&mut self, transaction: TransactionId) -> &mut Seat {
        self.seats.entry(transaction).or_default()
    }

    fn check(&self, transaction: TransactionId) -> Result<(), Refusal> {
        let seat = self.seats.get(&transaction);
        let doom = seat.and_then(|seat| seat.doom.as_ref());
        match doom.or(self.closed.as_ref()) {
            Some(reason) => Err(Refusal::Retry(reason.clone())),
            None => Ok(()),
        }
    }

    fn finish(&mut self, event: &Event, item: Option<&str>, effects: &mut Effects) {
        let seat = self.seat(event.transaction);
        if seat.stage == Stage::Ended {
            return;
        }
        seat.begun |= matches!(event.op, Op::Begin(_));
        seat.stage = match event.op {
            Op::Commit | Op::Abort => Stage::Ended,
            _ => Stage::Idle,
        };
        if let (true, Some(recorder), Some(item)) = (seat.begun, &self.recorder, item) {
            recorder.write(&self.plan, [(event, item)]);
        }
        self.scheduler.finished(event, effects);
    }

    fn abort(&mut self, transaction: TransactionId, effects: &mut Effects) {
        if self.seat(transaction).stage != Stage::Ended {
            let op = Op::Abort;
            let event = Event { transaction, op };
            self.scheduler.offer(&event, effects);
            self.finish(&event, Some(""), effects);
        }
    }

    /// Nobody waits for the owner of an aborted transaction to notice, unless an operation of it is running.
    fn obey(&mut self, transaction: TransactionId, mut effects: Effects) {
        self.seat(transaction).reads.append(&mut effects.reads);
        while let Some((doomed, reason)) = effects.aborted.pop() {
            if let Some(seat) = self.seats.get_mut(&doomed) {
                seat.doom.get_or_insert(reason);
                seat.bell.notify_one();
                if seat.stage != Stage::Running {
                    self.abort(doomed, &mut effects);
                }
            }
        }
        for woken in effects.woken {
            if let Some(seat) = self.seats.get_mut(&woken)
                && seat.stage == Stage::Waiting
            {
                seat.stage = Stage::Idle;
                seat.bell.notify_one();
            }
        }
    }
}
