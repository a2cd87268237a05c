use tenet_schedule::{
    Conflicts, Decision, Effects, Event, History, Op, Scheduler, replay, shortest_cycle,
};

use crate::support::{ITEMS, aborted, history, plan, random_text, replayed, textbook};

#[test]
fn a_delayed_event_holds_back_later_ones_and_sees_what_is_there() {
    let recorded = history(ITEMS, "w1(x, 1) r2(x, 1) w2(y, 5) w1(x, 2) c1");
    let result = replayed(&recorded, "two-level");
    assert_eq!(
        textbook(&result.history),
        "w1(x, 1) w1(x, 2) c1 r2(x, 2) w2(y, 5) c2"
    );
    assert_eq!((result.delayed, aborted(&result)), (1, vec![]));
}

#[test]
fn a_deadlock_aborts_whoever_closes_it() {
    let result = replayed(&history(ITEMS, "r2(y) r1(y) w2(y) w1(y)"), "two-level");
    assert_eq!(textbook(&result.history), "r2(y) r1(y) a1 w2(y) c2");
    assert_eq!(aborted(&result), ["1"]);
}

#[test]
fn a_scheduler_that_never_decides_is_reported() {
    struct Restless;
    impl Scheduler for Restless {
        fn offer(&mut self, event: &Event, effects: &mut Effects) -> Decision {
            effects.woken.push(event.transaction);
            match event.op {
                Op::Write(..) => Decision::Wait,
                _ => Decision::Run,
            }
        }
        fn finished(&mut self, _: &Event, _: &mut Effects) {}
        fn remembered(&self) -> usize {
            0
        }
    }
    let result = replay(&history(ITEMS, "w1(x) r2(x)"), &mut Restless);
    assert_eq!(textbook(&result.history), "r2(x) c2 a1");
    assert_eq!((result.stuck.len(), aborted(&result)), (1, vec!["1"]));
}

#[test]
fn tickets_make_any_history_serializable() {
    let plan = plan(ITEMS);
    let mut cycles_without = 0;
    for seed in 0..4000 {
        let text = random_text(&mut fastrand::Rng::with_seed(seed));
        let recorded = History::parse(plan.clone(), &text).unwrap();
        let cycle = |name| {
            let ran = replayed(&recorded, name).history;
            shortest_cycle(&ran, Conflicts::All, |_| true)
        };
        assert_eq!(cycle("ticket"), None, "{text}");
        cycles_without += usize::from(cycle("two-level").is_some());
    }
    assert!(cycles_without > 0);
}
