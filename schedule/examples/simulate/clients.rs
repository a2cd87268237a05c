//! Clients that each run one transaction after another, and try an aborted one again until it commits.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::ops::RangeInclusive;
use std::slice;

use tenet_schedule::{Decision, Effects, Event, Op, Scheduler, TransactionId};

use crate::workloads::read;

/// How many ticks an operation takes, and a client thinks before the next.
const WORK: RangeInclusive<u64> = 1..=3;
const THOUGHT: RangeInclusive<u64> = 0..=4;
/// The longest pause after a first abort. It doubles with each of the next four.
const BACKOFF: u64 = 20;

#[derive(Clone, Default)]
pub struct Tally {
    pub commits: u64,
    /// Operations that had to wait, in all tries.
    pub delays: u64,
    pub aborts: u64,
    pub ticks: u64,
}

#[derive(Default)]
struct Client<'a> {
    program: &'a [Op],
    failures: u32,
    transaction: u64,
    /// What is left of this try.
    rest: VecDeque<Op>,
    stage: Stage,
    was_delayed: bool,
    is_doomed: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Stage {
    #[default]
    Thinking,
    Waiting,
    Working,
}

struct Simulation<'a> {
    scheduler: Box<dyn Scheduler>,
    programs: slice::Iter<'a, Vec<Op>>,
    clients: Vec<Client<'a>>,
    owners: HashMap<TransactionId, usize>,
    /// When each client that is not waiting acts next. Ties go to whoever was put down first.
    agenda: BTreeSet<(u64, u64, usize)>,
    entries: u64,
    begun: u64,
    now: u64,
    random: fastrand::Rng,
    tally: &'a mut Tally,
}

/// Runs all the programs to their commits, and adds what that took to the tally.
pub fn run(
    scheduler: Box<dyn Scheduler>,
    programs: &[Vec<Op>],
    clients: usize,
    random: fastrand::Rng,
    tally: &mut Tally,
) -> Result<(), &'static str> {
    let mut simulation = Simulation {
        scheduler,
        programs: programs.iter(),
        clients: (0..clients).map(|_| Client::default()).collect(),
        owners: HashMap::new(),
        agenda: BTreeSet::new(),
        entries: 0,
        begun: 0,
        now: 0,
        random,
        tally,
    };
    (0..clients).for_each(|client| simulation.take_program(client));
    while let Some((now, _, client)) = simulation.agenda.pop_first() {
        simulation.now = now;
        simulation.act(client);
    }
    simulation.tally.ticks += simulation.now;
    if simulation.owners.is_empty() {
        Ok(())
    } else {
        Err("transactions wait for ever")
    }
}

impl Simulation<'_> {
    fn put_down(&mut self, client: usize, stage: Stage, ticks: RangeInclusive<u64>) {
        self.clients[client].stage = stage;
        self.entries += 1;
        let when = self.now + self.random.u64(ticks);
        self.agenda.insert((when, self.entries, client));
    }

    fn take_program(&mut self, client: usize) {
        if let Some(program) = self.programs.next() {
            self.clients[client] = Client {
                program,
                ..Client::default()
            };
            self.put_down(client, Stage::Thinking, THOUGHT);
        }
    }

    fn act(&mut self, number: usize) {
        let client = &mut self.clients[number];
        if client.rest.is_empty() {
            self.begun += 1;
            client.transaction = self.begun;
            client.rest = client.program.iter().cloned().collect();
            self.owners.insert(TransactionId(self.begun), number);
        }
        if client.is_doomed && client.stage != Stage::Working {
            client.rest = [Op::Abort].into();
        }
        let event = Event {
            transaction: TransactionId(client.transaction),
            op: client.rest[0].clone(),
        };
        let mut effects = Effects::default();
        if client.stage == Stage::Working {
            self.finish(number, &event, &mut effects);
        } else {
            self.offer(number, &event, &mut effects);
        }
        self.obey(number, effects);
    }

    fn offer(&mut self, number: usize, event: &Event, effects: &mut Effects) {
        let client = &mut self.clients[number];
        match self.scheduler.offer(event, effects) {
            Decision::Run if matches!(event.op, Op::Begin(_)) => {
                self.put_down(number, Stage::Working, 0..=0);
            }
            Decision::Run => self.put_down(number, Stage::Working, WORK),
            Decision::Wait => {
                self.tally.delays += u64::from(!client.was_delayed);
                client.was_delayed = true;
                client.stage = Stage::Waiting;
            }
            Decision::Abort(_) => {
                client.is_doomed = true;
                self.put_down(number, Stage::Thinking, 0..=0);
            }
        }
    }

    fn finish(&mut self, number: usize, event: &Event, effects: &mut Effects) {
        self.scheduler.finished(event, effects);
        let client = &mut self.clients[number];
        client.rest.pop_front();
        client.was_delayed = false;
        match event.op {
            Op::Commit => {
                self.owners.remove(&event.transaction);
                self.tally.commits += 1;
                self.take_program(number);
            }
            Op::Abort => {
                self.owners.remove(&event.transaction);
                self.tally.aborts += 1;
                let longest = BACKOFF << client.failures.min(4);
                client.failures += 1;
                client.is_doomed = false;
                self.put_down(number, Stage::Thinking, 1..=longest);
            }
            _ if client.is_doomed => self.put_down(number, Stage::Thinking, 0..=0),
            _ => self.put_down(number, Stage::Thinking, THOUGHT),
        }
    }

    fn obey(&mut self, number: usize, effects: Effects) {
        let client = &mut self.clients[number];
        // Added reads come after an operation that is under way.
        let at = usize::from(client.stage == Stage::Working);
        for item in effects.reads.into_iter().rev() {
            client.rest.insert(at, read(item));
        }
        let doomed = effects.aborted.into_iter().map(|(id, _)| (id, true));
        for (id, is_doomed) in doomed.chain(effects.woken.into_iter().map(|id| (id, false))) {
            if let Some(&owner) = self.owners.get(&id) {
                self.clients[owner].is_doomed |= is_doomed;
                if self.clients[owner].stage == Stage::Waiting {
                    self.put_down(owner, Stage::Thinking, 0..=0);
                }
            }
        }
    }
}
