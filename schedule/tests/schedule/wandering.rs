//! `priority` and `chain-locks`.

use std::collections::VecDeque;
use std::{env, fs};

use tenet_runtime::plan::SiteId;
use tenet_schedule::{
    Begin, Decision, Effects, Event, History, Item, ItemId, Op, Scheduler, TransactionId,
    scheduler_named,
};

use crate::support::{ITEMS, aborted, history, plan, random_text, replayed, textbook};

const BOTH: [&str; 2] = ["priority", "chain-locks"];

fn example(name: &str) -> History {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../constraints/buyers");
    let read = |file: &str| fs::read_to_string(format!("{folder}/{file}")).unwrap();
    history(&read("spec.tenet"), &read(&format!("{name}.history")))
}

fn ran(scheduler: &str, text: &str) -> String {
    textbook(&replayed(&history(ITEMS, text), scheduler).history)
}

/// Whether some serial order of the committed transactions agrees with the chosen conflicts. It tries them all.
fn has_order(history: &History, chosen: impl Fn(&Op, &Op) -> bool) -> bool {
    fn extends(order: &mut Vec<usize>, count: usize, pairs: &[(usize, usize)]) -> bool {
        order.len() == count
            || (0..count).any(|next| {
                let fits = |placed: &usize| *placed != next && !pairs.contains(&(next, *placed));
                if !order.iter().all(fits) {
                    return false;
                }
                order.push(next);
                let found = extends(order, count, pairs);
                order.pop();
                found
            })
    }
    let events: Vec<&Event> = history.committed_events().map(|(_, it)| it).collect();
    let mut pairs = Vec::new();
    for (at, later) in events.iter().enumerate() {
        for earlier in &events[..at] {
            let writes = matches!(earlier.op, Op::Write(..)) || matches!(later.op, Op::Write(..));
            if writes && earlier.op.item() == later.op.item() && chosen(&earlier.op, &later.op) {
                pairs.push((earlier.transaction.index(), later.transaction.index()));
            }
        }
    }
    extends(&mut Vec::new(), history.transactions().len(), &pairs)
}

fn is_serializable(history: &History) -> bool {
    has_order(history, |_, _| true)
}

fn is_priority_serializable(history: &History) -> bool {
    (0..3).all(|site| has_order(history, |op, _| op.site() == Some(SiteId(site))))
        && has_order(history, |earlier, later| {
            matches!((earlier, later), (Op::Write(..), Op::Read(..)))
        })
}

/// Whether each transaction that commits does so after all whose writes it read.
fn is_recoverable(history: &History) -> bool {
    let events = history.events();
    let position = |transaction, op| {
        (events.iter()).position(|it| it.transaction == transaction && it.op == op)
    };
    history.committed_events().all(|(at, read)| {
        let Op::Read(item, _) = read.op else {
            return true;
        };
        let source = events[..at].iter().rfind(|write| {
            matches!(write.op, Op::Write(written, _) if written == item)
                && position(write.transaction, Op::Abort).is_none_or(|undone| undone > at)
        });
        source.is_none_or(|write| {
            let commit = position(write.transaction, Op::Commit);
            commit.is_some() && commit <= position(read.transaction, Op::Commit)
        })
    })
}

/// Four buyers that each check some offers and acquire a few of those.
fn random_buyers(random: &mut fastrand::Rng) -> String {
    let program = |name| {
        let mut offers = ["w", "x", "y", "z"];
        random.shuffle(&mut offers);
        let mut words = VecDeque::new();
        for (at, offer) in offers[..random.usize(1..=4)].iter().enumerate() {
            words.push_back(format!("r{name}({offer})"));
            if random.u8(..5) < 2 {
                words.push_back(format!("w{name}({})", offers[random.usize(..=at)]));
            }
        }
        words.extend(random.bool().then(|| format!("c{name}")));
        words
    };
    let mut programs: Vec<VecDeque<String>> = (1..=4).map(program).collect();
    let mut words = Vec::new();
    while let Some(at) = random.choice(0..programs.len()) {
        words.extend(programs[at].pop_front());
        programs.retain(|program| !program.is_empty());
    }
    words.join(" ")
}

fn cases(default: u64) -> u64 {
    env::var("TENET_CASES").map_or(default, |text| text.parse().unwrap())
}

fn random_histories() -> impl Iterator<Item = History> {
    let plan = plan(ITEMS);
    (0..cases(3000)).map(move |seed| {
        let generate = [random_text, random_buyers][seed as usize % 2];
        History::parse(plan.clone(), &generate(&mut fastrand::Rng::with_seed(seed))).unwrap()
    })
}

#[test]
fn the_histories_of_the_paper_get_its_verdicts() {
    for (name, serializable, victims) in [
        ("h1", false, vec!["2"]),
        ("h2", true, vec![]),
        ("h3", false, vec![]),
        ("h4", false, vec![]),
        ("h5", false, vec![]),
        ("lost_update", false, vec!["1"]),
    ] {
        let recorded = example(name);
        let result = replayed(&recorded, "priority");
        assert_eq!(is_serializable(&recorded), serializable, "{name}");
        assert_eq!(is_priority_serializable(&recorded), victims.is_empty());
        assert_eq!(aborted(&result), victims, "{name}");
        assert_eq!(result.delayed, usize::from(name == "h1"), "{name}");
    }
    assert_eq!(
        textbook(&replayed(&example("h1"), "priority").history),
        "r1(x) w1(x) r2(z) r2(y) r2(x) w2(y) a2 r1(y) r1(z) w1(z) c1"
    );
}

#[test]
fn chain_locks_allow_h2_and_h3_alone() {
    for name in ["h1", "h2", "h3", "h4", "h5", "lost_update"] {
        let result = replayed(&example(name), "chain-locks");
        let allowed = matches!(name, "h2" | "h3");
        assert_eq!(result.aborted.is_empty(), allowed, "{name}");
    }
    let h3 = replayed(&example("h3"), "chain-locks").history;
    assert!(!is_serializable(&h3));
    assert_eq!(aborted(&replayed(&example("h3"), "two-level")).len(), 1);
}

#[test]
fn a_buyer_may_return_to_a_site_only_while_its_offers_there_stand() {
    let unchanged = "r1(x) r1(y) w1(y) r2(x) r1(w) w2(x) c1 c2";
    assert_eq!(
        ran("chain-locks", unchanged),
        "r1(x) r1(y) w1(y) r2(x) r1(w) c1 w2(x) c2"
    );
    let changed = "r1(x) r1(y) w1(y) w2(x) w2(w) c2 r1(w) c1";
    assert_eq!(
        ran("chain-locks", changed),
        "r1(x) r1(y) w1(y) w2(x) w2(w) c2 a1"
    );
}

#[test]
fn a_local_break_aborts_the_latest_in_the_write_read_order() {
    // 1 closes the cycle at x either way, and is spared only where 2 has read its write of y.
    assert_eq!(
        ran("priority", "w1(y) r2(y) r1(x) r2(x) w2(x) w1(x)"),
        "w1(y) r2(y) r1(x) r2(x) w2(x) a2 w1(x) c1"
    );
    assert_eq!(
        ran("priority", "w2(y) r1(y) r1(x) r2(x) w2(x) w1(x)"),
        "w2(y) r1(y) r1(x) r2(x) w2(x) a1 c2"
    );
}

#[test]
fn readers_of_an_uncommitted_write_share_its_fate() {
    let chain = "w1(x) r2(x) w2(y) r3(y) c3 c2";
    assert_eq!(
        ran("priority", &format!("{chain} c1")),
        "w1(x) r2(x) w2(y) r3(y) c1 c2 c3"
    );
    assert_eq!(
        ran("priority", &format!("{chain} a1 r4(y)")),
        "w1(x) r2(x) w2(y) r3(y) a1 a2 a3 r4(y) c4"
    );
}

#[test]
fn a_constraint_between_sites_is_refused() {
    let views = "relation r at s1 (n: int); view v(n) = { a.n for a in r };";
    let between = plan(&format!(
        "{ITEMS} {views} constraint both: forall a in v: a.n < x;"
    ));
    let within = plan(&format!("{ITEMS} constraint one: w < x;"));
    for name in BOTH {
        let reason = scheduler_named(name, &between).err().unwrap();
        assert!(
            reason.contains("`both` reads both `s0` and `s1`"),
            "{reason}"
        );
        assert!(scheduler_named(name, &within).is_ok());
    }
}

#[test]
fn whatever_commits_is_priority_serializable_and_recoverable() {
    let (mut faulty, mut beyond_serial) = (0, [0, 0]);
    for recorded in random_histories() {
        faulty += usize::from(!is_priority_serializable(&recorded));
        for (name, beyond) in BOTH.into_iter().zip(&mut beyond_serial) {
            let ran = replayed(&recorded, name).history;
            let story = || format!("{name}: {} ran as {}", textbook(&recorded), textbook(&ran));
            assert!(is_priority_serializable(&ran), "{}", story());
            assert!(is_recoverable(&ran), "{}", story());
            *beyond += usize::from(!is_serializable(&ran));
        }
    }
    assert!(faulty > 100 && beyond_serial.iter().all(|count| *count > 10));
}

#[test]
fn priority_refuses_nothing_that_the_criterion_allows() {
    let mut beyond_serial = 0;
    for recorded in random_histories() {
        let has_aborts = recorded.events().iter().any(|it| it.op == Op::Abort);
        if !has_aborts && is_priority_serializable(&recorded) {
            let result = replayed(&recorded, "priority");
            assert_eq!(result.aborted, [], "{}", textbook(&recorded));
            let accesses = |history: &History| {
                let all = history.events().iter().cloned();
                Vec::from_iter(all.filter(|event| event.op.item().is_some()))
            };
            assert_eq!(accesses(&result.history), accesses(&recorded));
            beyond_serial += usize::from(!is_serializable(&recorded));
        }
    }
    assert!(beyond_serial > 10);
}

/// A scheduler that is driven by hand. Item `n` is at site `n % 3`.
struct Driven {
    scheduler: Box<dyn Scheduler>,
    effects: Effects,
}

fn item(number: u64) -> Item {
    Item {
        id: ItemId(number),
        relation: 0.into(),
        site: SiteId(number as u32 % 3),
    }
}

fn read(number: u64) -> Op {
    Op::Read(item(number), None)
}

fn write(number: u64) -> Op {
    Op::Write(item(number), None)
}

fn begin(continues: Option<u64>) -> Op {
    let mut begin = Begin::default();
    begin.continues = continues.map(TransactionId);
    Op::Begin(Box::new(begin))
}

fn event(id: u64, op: Op) -> Event {
    let transaction = TransactionId(id);
    Event { transaction, op }
}

impl Driven {
    fn new(name: &str) -> Driven {
        Driven {
            scheduler: scheduler_named(name, &plan(ITEMS)).unwrap(),
            effects: Effects::default(),
        }
    }

    fn offer(&mut self, id: u64, op: Op) -> Decision {
        self.scheduler.offer(&event(id, op), &mut self.effects)
    }

    fn finish(&mut self, id: u64, op: Op) {
        self.scheduler.finished(&event(id, op), &mut self.effects);
    }

    fn run(&mut self, id: u64, ops: impl IntoIterator<Item = Op>) {
        for op in ops {
            assert_eq!(self.offer(id, op.clone()), Decision::Run, "{id}: {op:?}");
            self.finish(id, op);
        }
    }

    fn victims(&mut self) -> Vec<u64> {
        self.effects.aborted.drain(..).map(|(id, _)| id.0).collect()
    }
}

#[test]
fn an_access_waits_for_a_conflicting_one_that_is_under_way() {
    let mut driven = Driven::new("priority");
    (1..=3).for_each(|id| driven.run(id, [begin(None)]));
    assert_eq!(driven.offer(1, read(0)), Decision::Run);
    driven.run(2, [read(0)]);
    assert_eq!(driven.offer(3, write(0)), Decision::Wait);
    driven.finish(1, read(0));
    assert_eq!(driven.effects.woken, [TransactionId(3)]);
    driven.run(3, [write(0)]);
}

#[test]
fn a_commit_that_fails_takes_its_readers_with_it() {
    let mut driven = Driven::new("priority");
    driven.run(1, [begin(None), write(0)]);
    assert_eq!(driven.offer(1, Op::Commit), Decision::Run);
    driven.run(2, [begin(None), read(0)]);
    driven.run(1, [Op::Abort]);
    assert_eq!(driven.victims(), [2]);
}

#[test]
fn a_buyer_keeps_its_priority_after_a_partial_commit() {
    // 1 acquires item 0 and commits, and 2 goes on from there or is another buyer. 3 sees that and acquires item 1.
    let race = |continues| {
        let mut driven = Driven::new("priority");
        driven.run(1, [begin(None), read(0), write(0)]);
        driven.run(2, [begin(continues)]);
        driven.run(1, [Op::Commit]);
        driven.run(3, [begin(None), read(0), read(1), write(1)]);
        driven
    };
    race(None).run(2, [read(1)]);

    let mut driven = race(Some(1));
    assert_eq!(driven.offer(2, read(1)), Decision::Wait);
    assert_eq!(driven.victims(), [3]);

    let mut driven = race(Some(1));
    driven.run(3, [Op::Commit]);
    driven.run(2, [read(1), write(1), Op::Commit]);
    assert_eq!(driven.scheduler.remembered(), 0);
}

/// Eight buyers are open at every moment, over ever new items and three hot ones.
#[test]
fn memory_stays_flat() {
    for name in BOTH {
        let (mut driven, mut random) = (Driven::new(name), fastrand::Rng::with_seed(1));
        let mut buyers: Vec<(u64, VecDeque<Op>)> = Vec::new();
        let (mut begun, mut committed, mut most) = (0, 0, 0);
        while begun < cases(5000) {
            if buyers.len() < 8 {
                begun += 1;
                let offers = [random.u64(..3), begun + 3, begun + random.u64(4..12)];
                let chosen = write(offers[random.usize(..3)]);
                let ops = [begin(None)].into_iter().chain(offers.map(read));
                buyers.push((begun, ops.chain([chosen, Op::Commit]).collect()));
                most = most.max(driven.scheduler.remembered());
            }
            let at = random.usize(..buyers.len());
            let (id, op) = (buyers[at].0, buyers[at].1[0].clone());
            match driven.offer(id, op.clone()) {
                Decision::Run => {
                    committed += u64::from(op == Op::Commit);
                    driven.finish(id, op);
                    buyers[at].1.pop_front();
                }
                Decision::Wait => {}
                Decision::Abort(_) => buyers[at].1 = [Op::Abort].into(),
            }
            buyers.retain(|(_, ops)| !ops.is_empty());
            driven.effects.woken.clear();
            for victim in driven.victims() {
                let victim = buyers.iter_mut().find(|(id, _)| *id == victim);
                victim.unwrap().1 = [Op::Abort].into();
            }
        }
        assert!(committed > begun / 2, "{name}: {committed}");
        assert!(most < 100, "{name}: {most}");
    }
}
