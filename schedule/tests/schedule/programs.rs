//! Random programs that keep random rules when they run alone, run together under a scheduler.

use std::collections::{BTreeSet, VecDeque};

use fastrand::Rng;
use tenet_runtime::Value;
use tenet_schedule::{
    Begin, Decision, Effects, Event, Item, Op, Scheduler, Scope, TransactionId, scheduler_named,
};

use crate::support::plan;

const ITEMS: usize = 4;
/// Items 0 to 2 are at the first site.
const SITES: [usize; ITEMS] = [0, 0, 0, 1];
pub const STATES: usize = 81;

/// Each item is -1, 0 or 1.
type State = [i64; ITEMS];

/// `i{left} + factor * i{right} > least`
#[derive(Clone, Copy)]
struct Atom {
    left: usize,
    factor: i64,
    right: usize,
    least: i64,
}

/// Implications.
pub struct Rules(Vec<[Atom; 2]>);

impl Rules {
    /// Rules that some state keeps.
    pub fn random(random: &mut Rng) -> Rules {
        loop {
            let count = random.usize(2..5);
            let mut atom = || Atom {
                left: random.usize(..ITEMS),
                factor: [0, 0, 0, 0, 1, -2][random.usize(..6)],
                right: random.usize(..ITEMS),
                least: random.i64(-1..=0),
            };
            let rules = Rules((0..count).map(|_| [atom(), atom()]).collect());
            if !rules.lawful_states().is_empty() {
                return rules;
            }
        }
    }

    pub fn spec(&self) -> String {
        let atom = |it: &Atom| match it.factor {
            0 => format!("i{} > {}", it.left, it.least),
            _ => format!(
                "i{} + {} * i{} > {}",
                it.left, it.factor, it.right, it.least
            ),
        };
        let mut spec = "site s0, s1;".to_owned();
        for (item, site) in SITES.iter().enumerate() {
            spec += &format!("\nitem i{item}: int at s{site};");
            spec += &format!(" constraint small{item}: i{item} between -1 and 1;");
        }
        for (number, [a, b]) in self.0.iter().enumerate() {
            spec += &format!(
                "\nconstraint rule{number}: {} implies {};",
                atom(a),
                atom(b)
            );
        }
        spec
    }

    pub fn state(number: usize) -> State {
        std::array::from_fn(|item| (number / 3_usize.pow(item as u32) % 3) as i64 - 1)
    }

    pub fn hold(&self, state: &State) -> bool {
        let holds = |it: &Atom| state[it.left] + it.factor * state[it.right] > it.least;
        self.0.iter().all(|[a, b]| !holds(a) || holds(b))
    }

    pub fn lawful_states(&self) -> Vec<State> {
        let all = (0..STATES).map(Rules::state);
        all.filter(|state| self.hold(state)).collect()
    }
}

/// Writes one item on the off chance, reads some others, and then ends in a way that keeps the rules in every lawful
/// state that has what it read. If no lawful state has that, any way will do: no program owes more.
#[derive(Clone)]
struct Program {
    local: bool,
    first: Option<Write>,
    reads: Vec<usize>,
    /// Its last write or none, in the order of preference. If nothing fits, it aborts.
    endings: Vec<Option<Write>>,
}

type Write = (usize, i64);

impl Program {
    fn new(
        local: bool,
        first: Option<Write>,
        reads: &[usize],
        endings: &[Option<Write>],
    ) -> Program {
        let (reads, endings) = (reads.to_vec(), endings.to_vec());
        Program {
            local,
            first,
            reads,
            endings,
        }
    }

    fn random(random: &mut Rng, local_items: &[usize]) -> Program {
        let local = !local_items.is_empty() && random.bool();
        let writable = if local { local_items } else { &[0, 1, 2, 3] };
        let mut write = || {
            (random.u8(..4) > 0)
                .then(|| (writable[random.usize(..writable.len())], random.i64(-1..=1)))
        };
        let (first, endings) = (write(), [write(), write(), write(), None]);
        let mut reads: Vec<usize> = (0..ITEMS)
            .filter(|item| first.is_none_or(|(written, _)| written != *item))
            .filter(|item| (!local || SITES[*item] == 0) && random.bool())
            .collect();
        random.shuffle(&mut reads);
        Program::new(local, first, &reads, &endings)
    }

    fn ending(
        &self,
        rules: &Rules,
        lawful: &[State],
        seen: &[(usize, i64)],
    ) -> Option<Option<Write>> {
        let possible = (lawful.iter()).filter(|state| seen.iter().all(|it| state[it.0] == it.1));
        self.endings.iter().copied().find(|ending| {
            possible.clone().all(|state| {
                let mut state = *state;
                (self.first.iter().chain(ending)).for_each(|(item, value)| state[*item] = *value);
                rules.hold(&state)
            })
        })
    }
}

/// Examples 1 and 2 of the paper, whose items are a, b, c and d. Chance alone seldom comes upon such a trap.
fn example(number: u64) -> Option<(Rules, State, Vec<Program>)> {
    let above = |left, least| Atom {
        left,
        factor: 0,
        right: 0,
        least,
    };
    let needs_b = |item| [above(item, 0), above(1, 0)];
    let positive = |item| [above(item, -2), above(item, 0)];
    let mend_b =
        |local, item, read| Program::new(local, Some((item, 1)), &[read], &[None, Some((1, 1))]);
    let copy_b =
        |local, item| Program::new(local, None, &[0, 1], &[Some((item, -1)), Some((item, 1))]);
    Some(match number {
        1 => (
            Rules(vec![needs_b(0), needs_b(2), positive(3)]),
            [-1, -1, -1, 1],
            vec![mend_b(false, 2, 3), copy_b(false, 3), mend_b(true, 0, 2)],
        ),
        2 => (
            Rules(vec![needs_b(0), needs_b(3), positive(2)]),
            [-1, -1, 1, -1],
            vec![
                Program::new(false, Some((1, 1)), &[], &[Some((3, 1))]),
                mend_b(false, 0, 3),
                copy_b(true, 2),
            ],
        ),
        _ => return None,
    })
}

#[derive(Default)]
struct Run {
    begun: bool,
    writes: usize,
    waiting: bool,
    committed: Option<bool>,
    seen: Vec<(usize, i64)>,
    added: VecDeque<usize>,
    /// Whose writes it has read. Sites let it commit only after those, and abort it with them.
    sources: BTreeSet<usize>,
}

struct World<'a> {
    rules: &'a Rules,
    lawful: &'a [State],
    items: &'a [Item],
    programs: &'a [Program],
    scheduler: Box<dyn Scheduler>,
    start: State,
    /// Who wrote what, in order.
    writes: Vec<(usize, usize, i64)>,
    runs: Vec<Run>,
}

impl World<'_> {
    fn latest(&self, item: usize) -> (Option<usize>, i64) {
        let write = self.writes.iter().rfind(|it| it.1 == item);
        write.map_or((None, self.start[item]), |it| (Some(it.0), it.2))
    }

    fn next(&self, who: usize) -> Option<Op> {
        let (run, program) = (&self.runs[who], &self.programs[who]);
        if run.waiting || run.committed.is_some() {
            return None;
        }
        if !run.begun {
            let mut begin = Begin::default();
            begin.scope = if program.local {
                Scope::Local
            } else {
                Scope::Global
            };
            return Some(Op::Begin(Box::new(begin)));
        }
        let write =
            |(item, value): Write| Some(Op::Write(self.items[item], Some(Value::Int(value))));
        if let (Some(first), 0) = (program.first, run.writes) {
            return write(first);
        }
        if let Some(item) = run.added.front().or(program.reads.get(run.seen.len())) {
            let value = Value::Int(self.latest(*item).1);
            return Some(Op::Read(self.items[*item], Some(value)));
        }
        match program.ending(self.rules, self.lawful, &run.seen) {
            None => Some(Op::Abort),
            Some(Some(last)) if run.writes == program.first.iter().count() => write(last),
            _ => (run.sources.iter())
                .all(|source| self.runs[*source].committed.is_some())
                .then_some(Op::Commit),
        }
    }

    fn offer(&mut self, who: usize, op: Op) {
        let transaction = TransactionId(who as u64);
        let (event, mut effects) = (Event { transaction, op }, Effects::default());
        match self.scheduler.offer(&event, &mut effects) {
            Decision::Run => {
                self.apply(who, &event.op);
                self.scheduler.finished(&event, &mut effects);
            }
            Decision::Wait => self.runs[who].waiting = true,
            Decision::Abort(reason) => effects.aborted.push((transaction, reason)),
        }
        (self.runs[who].added).extend(effects.reads.iter().map(|item| item.id.0 as usize));
        for woken in effects.woken {
            self.runs[woken.index()].waiting = false;
        }
        for (doomed, _) in effects.aborted {
            self.abort(doomed.index());
        }
    }

    fn abort(&mut self, who: usize) {
        if self.runs[who].committed.is_none() {
            self.offer(who, Op::Abort);
            for reader in 0..self.runs.len() {
                if self.runs[reader].sources.contains(&who) {
                    self.abort(reader);
                }
            }
        }
    }

    fn apply(&mut self, who: usize, op: &Op) {
        let item = op.item().map_or(0, |item| item.id.0 as usize);
        let (source, value) = self.latest(item);
        let run = &mut self.runs[who];
        match op {
            Op::Begin(_) => run.begun = true,
            Op::Read(..) if run.added.pop_front().is_some() => run.sources.extend(source),
            Op::Read(..) => {
                run.sources.extend(source);
                run.seen.push((item, value));
            }
            Op::Write(_, Some(Value::Int(value))) => {
                run.writes += 1;
                self.writes.push((who, item, *value));
            }
            Op::Commit => run.committed = Some(true),
            _ => {
                run.committed = Some(false);
                self.writes.retain(|write| write.0 != who);
            }
        }
    }

    fn finish(&mut self, random: &mut Rng) -> State {
        while let Some(open) = self.runs.iter().position(|it| it.committed.is_none()) {
            let ready = (0..self.runs.len()).filter_map(|who| Some((who, self.next(who)?)));
            match random.choice(ready.collect::<Vec<_>>()) {
                Some((who, Op::Abort)) => self.abort(who),
                Some((who, op)) => self.offer(who, op),
                None => self.abort(open),
            }
        }
        std::array::from_fn(|item| self.latest(item).1)
    }
}

/// Of many random schedules, how many end in a state that breaks a rule, and how many writes commit in all.
fn corruptions(scheduler: &str, seed: u64) -> (usize, usize) {
    let random = &mut Rng::with_seed(seed);
    let (rules, trap) = match example(seed) {
        Some((rules, start, programs)) => (rules, Some((start, programs))),
        None => (Rules::random(random), None),
    };
    let (plan, lawful) = (plan(&rules.spec()), rules.lawful_states());
    let items: Vec<Item> = Item::declared(&plan).collect();
    let local_items: Vec<usize> = (0..ITEMS)
        .filter(|item| SITES[*item] == 0 && !plan.relation(items[*item].relation).global)
        .collect();
    let mut scheduler = scheduler_named(scheduler, &plan).unwrap();
    let (mut corrupted, mut committed) = (0, 0);
    for _ in 0..if trap.is_some() { 1500 } else { 30 } {
        let anywhere = || (lawful[random.usize(..lawful.len())], Vec::new());
        let (start, mut programs) = trap.clone().unwrap_or_else(anywhere);
        while programs.len() < 4 {
            programs.push(Program::random(random, &local_items));
        }
        let mut world = World {
            rules: &rules,
            lawful: &lawful,
            items: &items,
            programs: &programs,
            scheduler,
            start,
            writes: Vec::new(),
            runs: programs.iter().map(|_| Run::default()).collect(),
        };
        corrupted += usize::from(!rules.hold(&world.finish(random)));
        committed += world.writes.len();
        scheduler = world.scheduler;
        assert_eq!(scheduler.remembered(), 0);
    }
    (corrupted, committed)
}

#[test]
fn whatever_view_based_admits_ends_in_a_consistent_state() {
    let mut writes = 0;
    for seed in 0..50 {
        let (corrupted, committed) = corruptions("view-based", seed);
        assert_eq!(corrupted, 0, "seed {seed}");
        writes += committed;
    }
    assert!(writes > 5000, "{writes}");
}

#[test]
fn what_two_level_admits_does_not() {
    // Example 1 needs three transactions that each read from the next, so none of them could commit first.
    assert_ne!(corruptions("two-level", 2).0, 0);
}
