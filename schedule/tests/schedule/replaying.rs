use tenet_schedule::{
    Conflicts, Decision, Effects, Event, History, Op, Scheduler, judge, replay, shortest_cycle,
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

#[test]
fn a_global_reader_commits_after_the_writer_or_aborts_with_it() {
    for (text, ran) in [
        ("wL(x) r1(x) c1 cL", "wL(x) r1(x) cL c1"),
        ("wL(x) r1(x) c1 aL", "wL(x) r1(x) aL a1"),
        ("w1(x) rL(x) cL c1", "w1(x) rL(x) cL c1"),
    ] {
        let result = replayed(&history(ITEMS, &format!("bL(local) {text}")), "two-level");
        assert_eq!(textbook(&result.history), ran);
    }
}

/// Gives each write a value of its own, and each read the one that it sees. Every item starts with 0.
fn with_values(text: &str) -> String {
    let mut writes: Vec<(&str, &str, usize)> = Vec::new();
    let words = text.split(' ').zip(1..).map(|(word, number)| {
        let access = word.trim_end_matches(')')[1..].split_once('(');
        let value = match (&word[..1], access) {
            ("w", Some((name, item))) => {
                writes.push((name, item, number));
                number
            }
            ("r", Some((_, item))) => writes.iter().rfind(|it| it.1 == item).map_or(0, |it| it.2),
            (letter, _) => {
                writes.retain(|it| letter != "a" || it.0 != &word[1..]);
                return word.to_owned();
            }
        };
        word.replace(')', &format!(", {value})"))
    });
    Vec::from_iter(words).join(" ")
}

#[test]
fn global_transactions_are_recoverable_and_reads_saw_what_was_there() {
    let plan = plan(ITEMS);
    for seed in 0..1500 {
        let text = with_values(&random_text(&mut fastrand::Rng::with_seed(seed)));
        let recorded = History::parse(plan.clone(), &text).unwrap();
        let name = ["two-level", "ticket", "view-based"][seed as usize % 3];
        let ran = replayed(&recorded, name).history;
        let (mut writes, mut read_from, mut committed) = (Vec::new(), Vec::new(), Vec::new());
        for Event { transaction, op } in ran.events() {
            match op {
                Op::Write(item, value) => writes.push((transaction, item, value.clone())),
                Op::Read(item, value) => {
                    let write = writes.iter().rfind(|it| it.1 == item);
                    assert!(write.is_none_or(|it| it.2 == *value), "{name}: {text}");
                    read_from.extend(write.map(|it| (transaction, it.0)));
                }
                Op::Abort => writes.retain(|it| it.0 != transaction),
                Op::Commit => {
                    committed.push(transaction);
                    let mut sources = read_from.iter().filter(|it| it.0 == transaction);
                    assert!(
                        !ran.is_global(*transaction) || sources.all(|it| committed.contains(&it.1)),
                        "{name}: {text}"
                    );
                }
                _ => {}
            }
        }
    }
}

#[test]
fn the_examples_of_the_paper_come_out_view_based() {
    let spec = include_str!("../../../constraints/views_consistent/spec.tenet");
    let events = include_str!("../../../constraints/views_consistent/corrupting.history");
    let told = format!("w0(a, -1) w0(b, -1) w0(c, -1) w0(d, 1) c0\n{events}");
    for (spec, events) in [
        (spec, events),
        (spec, &told),
        (
            include_str!("../../../constraints/views_closed/spec.tenet"),
            include_str!("../../../constraints/views_closed/corrupting.history"),
        ),
    ] {
        let result = replayed(&history(spec, events), "view-based");
        let ran = textbook(&result.history);
        assert_eq!(
            judge(&result.history, false).is_view_based(),
            Some(true),
            "{ran}"
        );
        assert!(
            aborted(&result).contains(&"2") && aborted(&result).len() < 3,
            "{ran}"
        );
    }
}

#[test]
fn a_read_of_its_own_write_needs_the_closure_too() {
    let spec = include_str!("../../../constraints/views_closed/spec.tenet");
    assert_eq!(
        judge(&history(spec, "w1(d) r1(d)"), false).is_view_based(),
        Some(false)
    );
}

#[test]
fn a_read_that_tells_a_value_late_is_reviewed() {
    let spec = "item a: int; item b: int; constraint rule: a < b;";
    let result = replayed(&history(spec, "r1(a) r1(b, 0) r1(a, 1)"), "view-based");
    assert_eq!(aborted(&result), ["1"]);
}

const ORDERS: &str = "site s0, s1; global item most: int at s0; global item low: int at s0;
    global relation bill at s0 (id: int, nr: int, key (id)); global relation line at s0 (id: int, bill: int, key (id));
    constraint filled: forall b in bill: count(l for l in line where l.bill = b.nr) between 1 and most;
    constraint ordered: low <= most;";

#[test]
fn view_based_aborts_just_the_views_of_rows_that_are_inconsistent() {
    let search = "r1(bill/*) r1(bill/1, 1) r1(line/bill=1)";
    for (reads, is_consistent) in [
        (format!("r1(most, 1) {search} r1(line/7, 1)"), true),
        (format!("r1(most, 1) {search}"), false),
        (
            format!("r1(most, 1) {search} r1(line/7, 1) r1(line/8, 1)"),
            false,
        ),
        // Rows that cannot be added hide no rule about items.
        ("r1(most, 1) r1(low, 2)".to_owned(), false),
    ] {
        let recorded = history(ORDERS, &reads);
        assert_eq!(
            aborted(&replayed(&recorded, "view-based")).is_empty(),
            is_consistent,
            "{reads}"
        );
        let (_, view) = judge(&recorded, false).views.remove(0);
        assert_eq!(
            view.consistency.holds() != Some(false),
            is_consistent,
            "{reads}"
        );
    }
}

#[test]
fn an_item_that_only_a_search_leads_to_is_read_before_the_commit() {
    let spec = "global item open: bool; global relation line (id: int, key (id));
        constraint rule: open implies count(l for l in line) > 0;";
    let result = replayed(&history(spec, "r1(line/*) c1"), "view-based");
    assert_eq!(textbook(&result.history), "r1(line/*) r1(open) c1");
}

/// Judging the whole group anew after each read would take minutes.
#[test]
fn a_transaction_may_read_many_rows() {
    let lines = (0..3000).map(|id| format!(" r1(line/{id}, 1)"));
    let text = "r1(most, 3000) r1(bill/*) r1(bill/1, 1) r1(line/bill=1)".to_owned();
    let recorded = history(ORDERS, &(text + &lines.collect::<String>()));
    assert_eq!(aborted(&replayed(&recorded, "view-based")), [""; 0]);
}
