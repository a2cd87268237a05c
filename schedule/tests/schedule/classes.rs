//! The classes against their definitions, read literally.

use tenet_schedule::{Event, History, Op, TransactionId, judge};

use crate::support::{ITEMS, history, plan, random_text, replayed};

/// Whether some order of the transactions agrees with every pair of events that `orders`.
fn has_order(history: &History, orders: impl Fn(&Event, &Event) -> bool) -> bool {
    let events: Vec<&Event> = history.committed_events().map(|(_, it)| it).collect();
    let mut pairs = Vec::new();
    for (position, later) in events.iter().enumerate() {
        for earlier in &events[..position] {
            let same_item = earlier.op.item().is_some() && earlier.op.item() == later.op.item();
            if same_item && earlier.transaction != later.transaction && orders(earlier, later) {
                pairs.push((earlier.transaction, later.transaction));
            }
        }
    }
    let mut left: Vec<TransactionId> = history.transactions().collect();
    while let Some(first) = (left.iter())
        .position(|it| !(pairs.iter()).any(|(before, after)| after == it && left.contains(before)))
    {
        left.remove(first);
    }
    left.is_empty()
}

#[test]
fn classes_agree_with_their_definitions() {
    let plan = plan(ITEMS);
    let writes = |event: &Event| matches!(event.op, Op::Write(..));
    let mut seen = std::collections::BTreeSet::new();
    for seed in 0..3000 {
        let text = random_text(&mut fastrand::Rng::with_seed(seed));
        let history = History::parse(plan.clone(), &text).unwrap();
        let among = |chosen: &dyn Fn(&Event) -> bool| {
            has_order(&history, |a, b| {
                (writes(a) || writes(b)) && chosen(a) && chosen(b)
            })
        };
        let sites = (0..3).all(|site| among(&|it| it.op.site() == Some(site.into())));
        let expected = [
            among(&|_| true),
            sites && among(&|it| history.is_global(it.transaction)),
            sites && has_order(&history, |a, b| writes(a) && !writes(b)),
        ];
        let found = judge(&history, false);
        let classes = [
            found.is_serializable(),
            found.is_two_level(),
            found.is_priority(),
        ];
        assert_eq!(classes, expected, "{text}");
        assert_eq!(found.is_view_based(), Some(expected[1]), "{text}");
        seen.insert(expected);
    }
    assert!(seen.len() >= 4, "{seen:?}");
}

#[test]
fn nygards_histories_are_classed_as_in_his_paper() {
    for (text, serializable, priority) in [
        (
            "r1(x) w1(x) r2(z) r2(y) r2(x) w2(y) r1(y) r1(z) w1(z)",
            false,
            false,
        ),
        (
            "r1(x) w1(x) r1(y) r1(z) w1(y) r2(z) r2(y) r2(x) w2(z)",
            true,
            true,
        ),
        ("r1(x) r2(x) r2(y) w2(x) r1(y) w1(y)", false, true),
        ("r1(x) r3(x) r3(y) w3(x) w3(y) r1(y) w1(y)", false, true),
        (
            "r1(x) r3(x) r3(y) w3(x) r2(x) r2(y) w3(y) r1(y) w1(y) w2(x)",
            false,
            true,
        ),
        ("r2(y) r1(y) w2(y) w1(y)", false, false),
    ] {
        let found = judge(&history(ITEMS, text), false);
        let classes = (found.is_serializable(), found.is_priority());
        assert_eq!(classes, (serializable, priority), "{text}");
    }
}

#[test]
fn each_theorem_asks_for_its_own_conditions() {
    let apart =
        "site s0, s1; item g: int at s0; item h: int at s1; item l: int at s0; item m: int at s0;
        constraint across: g <= h; constraint here: l <= m;";
    let joined = format!("{apart} constraint both: m <= g;");
    let class = |spec: &str, text, private| judge(&history(spec, text), private).is_view_based();
    for (text, three, four, five) in [
        ("r1(l, 0)", false, true, true),
        ("r1(g, 0)", false, false, true),
        ("r1(g, 1) r1(h, 1) r1(m, 1) r1(l, 1)", true, true, true),
        ("r1(l, 1) r1(m, 0)", false, false, false),
        ("bL(local) rL(g)", true, true, false),
        ("bL(local) wL(g)", false, false, false),
    ] {
        let found = [
            class(&joined, text, false),
            class(apart, text, false),
            class(apart, text, true),
        ];
        assert_eq!(found, [three, four, five].map(Some), "{text}");
    }
}

#[test]
fn an_isolated_transaction_is_on_no_cycle() {
    let text = "bL(local) rL(w) w1(w) w1(y) c1 r2(y) w2(x) c2 rL(x)";
    let is_serializable = |text: &str| {
        let ran = replayed(&history(ITEMS, text), "view-based").history;
        judge(&ran, false).is_serializable()
    };
    assert!(!is_serializable(text));
    assert!(is_serializable(&format!("b1(isolated) {text}")));
    assert!(is_serializable(&format!("b2(isolated) {text}")));
}
