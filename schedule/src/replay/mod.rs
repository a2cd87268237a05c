//! Feeds a recorded history to a scheduler.

mod values;

use std::collections::VecDeque;

use foldhash::{HashMap, HashSet};

use crate::{Decision, Effects, Event, History, Item, Op, Scheduler, Step, TransactionId};
use values::Values;

/// How often one event may be offered in vain while nothing runs, before wake-ups for it are ignored.
const PATIENCE: u32 = 100;

/// What a scheduler made of a history.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Replay {
    /// The events as they ran. Each keeps its line.
    pub history: History,
    /// For each of those, how it came to run.
    pub origins: Vec<Origin>,
    /// The transactions that the scheduler aborted, each with the reason.
    pub aborted: Vec<(TransactionId, String)>,
    /// How many events the scheduler made wait. Those held back behind them do not count, nor do implied commits.
    pub delayed: usize,
    /// The transactions that still waited when nothing else could run. They are aborted too.
    pub stuck: Vec<TransactionId>,
}

/// How an event of a [`Replay`] came to run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Origin {
    /// Its position in the recorded history, unless the scheduler added it.
    pub position: Option<usize>,
    /// Whether the scheduler made it wait.
    pub waited: bool,
}

/// Offers the events in their order. One that waits holds back the later ones of its transaction.
///
/// Programs are not run again, so writes keep their values. A read that comes to see another write than it did
/// gets that write's value, or keeps its own if the history does not tell that.
pub fn replay(history: &History, scheduler: &mut dyn Scheduler) -> Replay {
    let mut driver = Driver {
        recorded: history,
        scheduler,
        values: Values::new(history),
        queues: history.transactions().map(|_| Queue::default()).collect(),
        ready: VecDeque::new(),
        doomed: VecDeque::new(),
        added: HashSet::default(),
        undeclared: undeclared_steps(history),
        result: Replay {
            history: history.emptied(),
            origins: Vec::new(),
            aborted: Vec::new(),
            delayed: 0,
            stuck: Vec::new(),
        },
    };
    for (position, event) in history.events().iter().enumerate() {
        let queue = &mut driver.queues[event.transaction.index()];
        if !queue.ended {
            queue.pending.push_back(Pending::Recorded(position));
            if !queue.waiting {
                driver.ready.push_back(event.transaction);
                driver.settle();
            }
        }
    }
    for transaction in history.transactions().collect::<Vec<_>>().into_iter().rev() {
        if !driver.queues[transaction.index()].ended {
            driver.result.stuck.push(transaction);
            let reason = "it still waited when nothing else could run".to_owned();
            driver.doomed.push_back((transaction, reason));
            driver.settle();
        }
    }
    driver.result
}

/// The steps of the sagas that declare none, for schedulers that must know them from the start.
fn undeclared_steps(history: &History) -> HashMap<TransactionId, Vec<Step>> {
    let mut steps = HashMap::<_, Vec<_>>::default();
    for Event { transaction, op } in history.events() {
        if let Op::Step(step) = op
            && (history.begin(*transaction)).is_some_and(|begin| begin.steps.is_empty())
        {
            steps.entry(*transaction).or_default().push(step.clone());
        }
    }
    steps
}

#[derive(Clone, Copy)]
enum Pending {
    Recorded(usize),
    Added(Item),
}

#[derive(Default)]
struct Queue {
    pending: VecDeque<Pending>,
    /// Whether its first event waits to be woken.
    waiting: bool,
    /// If that has ever waited: how many events had run then, and how often it has been refused since.
    refusals: Option<(usize, u32)>,
    ended: bool,
}

struct Driver<'a> {
    recorded: &'a History,
    scheduler: &'a mut dyn Scheduler,
    values: Values<'a>,
    queues: Vec<Queue>,
    ready: VecDeque<TransactionId>,
    doomed: VecDeque<(TransactionId, String)>,
    /// A read is added once, however often the scheduler asks.
    added: HashSet<(TransactionId, Item)>,
    undeclared: HashMap<TransactionId, Vec<Step>>,
    result: Replay,
}

impl Driver<'_> {
    /// Runs all that can run.
    fn settle(&mut self) {
        loop {
            if let Some((transaction, reason)) = self.doomed.pop_front() {
                self.abort(transaction, reason);
            } else if let Some(transaction) = self.ready.pop_front() {
                self.advance(transaction);
            } else {
                return;
            }
        }
    }

    fn advance(&mut self, transaction: TransactionId) {
        let queue = &self.queues[transaction.index()];
        let Some(&pending) = queue.pending.front().filter(|_| !queue.waiting) else {
            return;
        };
        let (position, op) = match pending {
            Pending::Recorded(at) => (Some(at), self.recorded.events()[at].op.clone()),
            Pending::Added(item) => (None, Op::Read(item, None)),
        };
        let mut event = Event { transaction, op };
        if let (Op::Begin(begin), Some(steps)) = (&mut event.op, self.undeclared.get(&transaction))
        {
            begin.steps.clone_from(steps);
        }
        let mut effects = Effects::default();
        if let Some(item) = event.op.item() {
            self.scheduler.about(self.recorded.item_name(item));
        }
        let decision = self.scheduler.offer(&event, &mut effects);
        let queue = &mut self.queues[transaction.index()];
        match decision {
            Decision::Run => {
                queue.pending.pop_front();
                let waited = queue.refusals.take().is_some();
                self.ready.push_front(transaction);
                self.take_effect(&mut event, position);
                self.finish(event, Origin { position, waited }, &mut effects);
            }
            Decision::Wait => {
                let implied = position.is_some_and(|at| self.recorded.line(at).is_none());
                if queue.refusals.is_none() && !(implied && event.op == Op::Commit) {
                    self.result.delayed += 1;
                }
                let now = self.result.origins.len();
                let before = queue.refusals.filter(|(then, _)| *then == now);
                queue.refusals = Some((now, before.map_or(1, |(_, count)| count + 1)));
                queue.waiting = true;
            }
            Decision::Abort(reason) => self.doomed.push_back((transaction, reason)),
        }
        self.obey(transaction, effects);
    }

    fn take_effect(&mut self, event: &mut Event, position: Option<usize>) {
        match (&mut event.op, position) {
            (Op::Read(item, value), None) => *value = self.values.current(*item),
            (Op::Read(item, value @ Some(_)), Some(at)) if self.values.has_moved(*item, at) => {
                *value = self.values.current(*item).or(value.take());
            }
            (_, Some(at)) => self.values.ran(at),
            (_, None) => {}
        }
    }

    fn abort(&mut self, transaction: TransactionId, reason: String) {
        if self.queues[transaction.index()].ended {
            return;
        }
        let op = Op::Abort;
        let event = Event { transaction, op };
        let mut effects = Effects::default();
        self.scheduler.offer(&event, &mut effects);
        self.values.undo(transaction);
        self.result.aborted.push((transaction, reason));
        let (position, waited) = (None, false);
        self.finish(event, Origin { position, waited }, &mut effects);
        self.obey(transaction, effects);
    }

    fn finish(&mut self, event: Event, origin: Origin, effects: &mut Effects) {
        self.scheduler.finished(&event, effects);
        if matches!(event.op, Op::Commit | Op::Abort) {
            self.queues[event.transaction.index()] = Queue {
                ended: true,
                ..Queue::default()
            };
        }
        let line = origin.position.and_then(|at| self.recorded.line(at));
        self.result.history.push(event, line);
        self.result.origins.push(origin);
    }

    fn obey(&mut self, transaction: TransactionId, effects: Effects) {
        let queue = &mut self.queues[transaction.index()];
        for item in effects.reads.into_iter().rev() {
            if !queue.ended && self.added.insert((transaction, item)) {
                queue.pending.push_front(Pending::Added(item));
            }
        }
        self.doomed.extend(effects.aborted);
        let now = self.result.origins.len();
        for woken in effects.woken {
            let queue = &mut self.queues[woken.index()];
            if queue.waiting && queue.refusals != Some((now, PATIENCE)) {
                queue.waiting = false;
                self.ready.push_back(woken);
            }
        }
    }
}
