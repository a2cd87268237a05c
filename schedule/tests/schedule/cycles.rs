use tenet_schedule::{Conflicts, Event, History, Op, shortest_cycle};

use crate::support::{ITEMS, history, plan, random_text};

fn conflict(conflicts: Conflicts, earlier: &Event, later: &Event) -> bool {
    let kinds = match (&earlier.op, &later.op) {
        (Op::Write(..), Op::Read(..)) => true,
        (Op::Write(..) | Op::Read(..), Op::Write(..)) => conflicts == Conflicts::All,
        _ => false,
    };
    kinds && earlier.op.item() == later.op.item() && earlier.transaction != later.transaction
}

/// The length of a shortest cycle, from the distances between all pairs.
fn girth(history: &History, conflicts: Conflicts) -> Option<usize> {
    let count = history.transactions().len();
    let mut distance = vec![vec![1000; count]; count];
    for (position, later) in history.committed_events() {
        for (_, earlier) in history.committed_events().filter(|it| it.0 < position) {
            if conflict(conflicts, earlier, later) {
                distance[earlier.transaction.index()][later.transaction.index()] = 1;
            }
        }
    }
    for via in 0..count {
        for from in 0..count {
            for to in 0..count {
                let detour = distance[from][via] + distance[via][to];
                distance[from][to] = distance[from][to].min(detour);
            }
        }
    }
    let lengths = (0..count).map(|node| distance[node][node]);
    lengths.min().filter(|length| *length < 1000)
}

#[test]
fn the_cycle_found_is_real_and_shortest() {
    let plan = plan(ITEMS);
    let mut lengths = [0; 7];
    for seed in 0..4000 {
        let text = random_text(&mut fastrand::Rng::with_seed(seed));
        let history = History::parse(plan.clone(), &text).unwrap();
        for conflicts in [Conflicts::All, Conflicts::WriteRead] {
            let cycle = shortest_cycle(&history, conflicts, |_| true);
            let length = cycle.as_ref().map(|cycle| cycle.edges.len());
            assert_eq!(length, girth(&history, conflicts), "{text}");
            lengths[length.unwrap_or(0)] += 1;
            let Some(cycle) = cycle else { continue };
            assert!(cycle.shortest);
            let events = history.events();
            for (edge, next) in cycle.edges.iter().zip(cycle.edges.iter().cycle().skip(1)) {
                assert!(edge.from < edge.to, "{text}");
                assert!(conflict(conflicts, &events[edge.from], &events[edge.to]));
                assert_eq!(events[edge.to].transaction, events[next.from].transaction);
            }
        }
    }
    assert!(lengths[0] > 100 && lengths[2] > 100 && lengths[3] > 10);
}

#[test]
fn a_long_cycle_needs_no_stack() {
    let count = 30_000;
    let writes = (0..count).map(|n| format!("w{n}(row/{n})\n"));
    let reads = (0..count).map(|n| format!("r{}(row/{n})\n", (n + 1) % count));
    let text: String = writes.chain(reads).collect();
    let history = history("relation row (nr: int, key (nr));", &text);
    let cycle = shortest_cycle(&history, Conflicts::All, |_| true).unwrap();
    assert_eq!((cycle.edges.len(), cycle.shortest), (count, true));
}
