//! Closures and consistency of single views.

use tenet_schedule::{Assessment, History, judge};

use crate::programs::{Rules, STATES};
use crate::support::{history, plan};

fn view(spec: &str, reads: &str) -> Assessment {
    judge(&history(spec, reads), false).views.remove(0).1
}

fn consistent(ty: &str, rule: &str, reads: &str) -> Option<bool> {
    let spec = format!("item a: {ty}; item b: {ty}; item c: {ty}; constraint rule: {rule};");
    view(&spec, reads).consistency.holds()
}

#[test]
fn linear_rules_are_decided_exactly() {
    let chain = "(a > 0 implies b > 0) and (b > 0 implies c < 0)";
    let huge = "r1(a, 9007199254740992) r1(c, 9007199254740994)";
    for (ty, rule, reads, expected) in [
        ("int", chain, "r1(a, 1) r1(c, 1)", false),
        ("int", chain, "r1(a, 1) r1(c, -1)", true),
        ("int?", chain, "r1(a, 1) r1(c, 1)", true),
        ("int", chain, "r1(a, 1) r1(b, null) r1(c, 1)", true),
        ("int", chain, "w1(a, 1) r1(a, 1) r1(c, 1)", true),
        ("int", chain, "r1(a, -1) r1(a, -2)", false),
        (
            "int",
            "(a = 1 implies b = 1) and (c = 2 implies b = 2)",
            "r1(a, 1) r1(c, 2)",
            false,
        ),
        ("int", "a < b and b < c", "r1(a, 0) r1(c, 1)", false),
        (
            "decimal",
            "a < b and b < c",
            "r1(a, 0) r1(c, 0.000000000000000000001)",
            true,
        ),
        ("int", "a < b and b < c", huge, true),
        ("int", "a < b", "r1(a, 9223372036854775807)", false),
        ("int", "a = 2 * b + 4 * c", "r1(a, 7)", false),
        (
            "int",
            "a = 3 * b + 5 * c and b >= 0 and c >= 0",
            "r1(a, 7)",
            false,
        ),
        (
            "int",
            "a = 3 * b + 5 * c and b >= 0 and c >= 0",
            "r1(a, 13)",
            true,
        ),
        ("int", "a = b / 4", "r1(b, 6)", false),
        ("decimal", "a = 3 * b", "r1(a, 1)", false),
        ("decimal", "a = b + c and b = c", "r1(a, 0.3)", true),
        (
            "decimal",
            "a + b = c",
            "r1(a, 0.1) r1(b, 0.2) r1(c, 0.3)",
            true,
        ),
        (
            "int",
            "abs(a - b) <= 1 and abs(b - c) <= 1",
            "r1(a, 0) r1(c, 3)",
            false,
        ),
        (
            "int",
            "b = (if a > 0 then 5 else 7) and c in (b, 0)",
            "r1(a, 1) r1(c, 7)",
            false,
        ),
        (
            "int?",
            "coalesce(b, 0) > a and b is null",
            "r1(a, 1)",
            false,
        ),
        (
            "bool",
            "(a iff b) and (b iff not c)",
            "r1(a, true) r1(c, true)",
            false,
        ),
        (
            "text",
            "(a = 'x' implies b = 'y') and b = c",
            "r1(a, x) r1(c, z)",
            false,
        ),
        (
            "date",
            "a < b and b + 1 < c",
            "r1(a, 2024-02-27) r1(c, 2024-03-01)",
            true,
        ),
    ] {
        assert_eq!(
            consistent(ty, rule, reads),
            Some(expected),
            "{rule} with {reads}"
        );
    }
}

#[test]
fn other_rules_are_evaluated_or_left_open() {
    for (ty, rule, reads, expected) in [
        ("int", "a * b > 0", "r1(a, 0)", None),
        ("int", "a * b > 0", "r1(a, 2) r1(b, -1)", Some(false)),
        ("int", "a * b > 0", "r1(a, 2) r1(b, 1)", Some(true)),
        ("float", "a < b", "r1(a, 2.5) r1(b, 1e0)", Some(false)),
        ("int", "a < b", "r1(a) r1(b, 1)", None),
        ("int", "a < b", "r1(c)", Some(true)),
        (
            "int",
            "coalesce(a * b, 0) > 0",
            "r1(a, 2) r1(b, 0)",
            Some(false),
        ),
        (
            "int",
            "coalesce(a * b, 0) > 0",
            "r1(a, 2) r1(b, 1)",
            Some(true),
        ),
        (
            "int",
            "a * b > 0",
            "r1(a, 9223372036854775807) r1(b, 2)",
            None,
        ),
    ] {
        assert_eq!(consistent(ty, rule, reads), expected, "{rule} with {reads}");
    }
}

#[test]
fn values_and_subsumption_narrow_a_closure() {
    let missing = |rules: &str, reads| {
        let spec = format!("item a: int; item b: int; item c: int; constraint rule: {rules};");
        view(&spec, reads).missing_at_sites.join(" ")
    };
    let chain = "(a > 0 implies b > 0) and (b > 0 implies c > 0)";
    assert_eq!(missing(chain, "r1(a)"), "b c");
    assert_eq!(missing(chain, "r1(a, 1)"), "b c");
    assert_eq!(missing(chain, "r1(a, -1)"), "");
    assert_eq!(missing("a > 0 or b > 0", "r1(b, -1)"), "a");
    assert_eq!(missing("(a > 0 or b > 0) and a > 5", "r1(b, -1)"), "");
    assert_eq!(missing("a < b and a < b", "r1(b, -1)"), "a");
    assert_eq!(missing(chain, "w1(a, 1) r1(a, 1)"), "b c");
    assert_eq!(missing("a > 0 implies b * c > 0", "r1(a, -1)"), "");
    assert_eq!(missing("a > 0 implies b * c > 0", "r1(a, 1)"), "b c");
    assert_eq!(missing("a > 0 and b * c > 0", "r1(a, 1)"), "");
}

#[test]
fn a_rule_is_subsumed_only_while_the_items_between_have_values() {
    for rule in ["a < c and a < b and b < c", "b is not null or a < c"] {
        let found = [
            "r1(a, 5) r1(b, null) r1(c, 1)",
            "r1(b, null) r1(a, 1) r1(c, 5)",
        ]
        .map(|reads| consistent("int", rule, reads));
        assert_eq!(found, [Some(false), Some(true)], "{rule}");
    }
}

#[test]
fn values_settle_rules_about_rows_and_only_the_columns_read_matter() {
    let spec = "item strict: bool; relation account (id: int, cap: int, note: text, key (id));
        relation loan (id: int, account: int, amount: int, key (id));
        constraint covered: forall l in loan, a in account where l.account = a.id and l.amount > 10:
            strict implies l.amount <= a.cap;";
    let loan = |amount| format!(r#"r1(loan/7, {{"account": 1, "amount": {amount}}})"#);
    let all = format!("r1(strict, true) r1(loan/*) r1(account/*) {}", loan(20));
    for (reads, is_closed, consistent) in [
        (loan(10), true, Some(true)),
        (loan(11), false, None),
        (format!("r1(strict, false) {}", loan(11)), true, Some(true)),
        (
            format!(r#"{all} r1(account/1, {{"cap": 20}})"#),
            true,
            Some(true),
        ),
        (
            format!(r#"{all} r1(account/1, {{"cap": 19}})"#),
            true,
            Some(false),
        ),
        (
            format!(r#"{all} r1(account/1, {{"note": ""}})"#),
            true,
            None,
        ),
        (
            format!(r#"{all} r1(account/1, {{"note": ""}}) r1(account/1, {{"cap": 19}})"#),
            true,
            Some(false),
        ),
    ] {
        let view = view(spec, &reads);
        let found = (view.missing_at_sites.is_empty(), view.consistency.holds());
        assert_eq!(found, (is_closed, consistent), "{reads}");
    }
}

/// A rule that multiplies items may leave a view undecided.
#[test]
fn views_of_rules_that_are_not_linear_are_never_misjudged() {
    let mut decided = 0;
    for seed in 0..20 {
        let random = &mut fastrand::Rng::with_seed(seed);
        let rules = Rules::random(random);
        // Each item is -1, 0 or 1, and so equal to its cube.
        let spec = (0..4).fold(rules.spec(), |spec, it| {
            spec.replace(
                &format!("implies i{it}"),
                &format!("implies i{it} * i{it} * i{it}"),
            )
        });
        let (plan, lawful) = (plan(&spec), rules.lawful_states());
        for _ in 0..12 {
            let state = Rules::state(random.usize(..STATES)).into_iter();
            let view = Vec::from_iter(state.enumerate().filter(|it| it.0 == 0 || random.bool()));
            let reads = view
                .iter()
                .map(|(item, value)| format!("r1(i{item}, {value}) "));
            let history = History::parse(plan.clone(), &reads.collect::<String>()).unwrap();
            let (_, found) = judge(&history, false).views.remove(0);
            let extends = (lawful.iter()).any(|state| view.iter().all(|it| state[it.0] == it.1));
            let holds = found.consistency.holds();
            assert!(holds.is_none_or(|it| it == extends), "{spec}\n{view:?}");
            let closed = found.missing_at_sites.is_empty() && found.missing_globally.is_empty();
            for mut state in lawful.iter().copied().filter(|_| closed && extends) {
                view.iter().for_each(|(at, value)| state[*at] = *value);
                assert!(rules.hold(&state), "{spec}\n{view:?}");
            }
            decided += usize::from(holds.is_some() && view.len() < 4);
        }
    }
    assert!(decided > 30, "{decided}");
}

#[test]
fn closures_follow_joins_to_rows() {
    let spec = "relation account (id: int, cap: int, key (id));
        relation loan (id: int, account: int, amount: int, key (id));
        relation note (account: int, key (account));
        constraint covered: forall a in account: sum(l.amount for l in loan where l.account = a.id) <= a.cap;
        constraint noted: forall n in note: exists a in account: a.id = n.account;";
    let loan = |id, amount| format!(r#"r1(loan/{id}, {{"account": 1, "amount": {amount}}})"#);
    let all = format!("r1(account/1, 10) r1(loan/account=1) {}", loan(7, 6));
    for (reads, missing, consistent) in [
        (loan(7, 6), "account/1", None),
        ("r1(account/1, 10)".to_owned(), "loan/account=1", None),
        ("r1(account/2, null)".to_owned(), "note/2", None),
        ("r1(loan/7)".to_owned(), "account/*", None),
        ("r1(note/1, null)".to_owned(), "", Some(true)),
        (
            "r1(note/1, {}) r1(account/1, null)".to_owned(),
            "",
            Some(false),
        ),
        (format!("{all} {}", loan(8, 4)), "", Some(true)),
        (format!("{all} {}", loan(8, 5)), "", Some(false)),
        (
            format!(
                "r1(account/1, 5) r1(loan/*) r1(account/*) r1(note/*) {}",
                loan(7, 6)
            ),
            "",
            Some(false),
        ),
    ] {
        let view = view(spec, &reads);
        assert_eq!(view.missing_at_sites.join(" "), missing, "{reads}");
        assert_eq!(view.consistency.holds(), consistent, "{reads}");
    }
}

/// A view is consistent if a lawful state has its values, and closed only if they fit into every lawful state.
#[test]
fn views_agree_with_a_search_of_all_states() {
    let mut outcomes = [[0; 2]; 2];
    for seed in 0..60 {
        let random = &mut fastrand::Rng::with_seed(seed);
        let rules = Rules::random(random);
        let plan = plan(&rules.spec());
        let lawful = rules.lawful_states();
        let views: Vec<Vec<(usize, i64)>> = (0..25)
            .map(|_| {
                let state = Rules::state(random.usize(..STATES));
                let always = random.usize(..state.len());
                let cells = state.into_iter().enumerate();
                cells.filter(|it| it.0 == always || random.bool()).collect()
            })
            .collect();
        let reads = views.iter().enumerate().flat_map(|(number, view)| {
            (view.iter()).map(move |(item, value)| format!("r{number}(i{item}, {value}) "))
        });
        let history = History::parse(plan, &reads.collect::<String>()).unwrap();
        for (view, (_, found)) in views.iter().zip(judge(&history, false).views) {
            let context = format!("{}\n{view:?}", rules.spec());
            let mut states = lawful.iter();
            let extends = states.any(|state| view.iter().all(|(at, value)| state[*at] == *value));
            assert_eq!(found.consistency.holds(), Some(extends), "{context}");
            let closed = found.missing_at_sites.is_empty() && found.missing_globally.is_empty();
            for mut state in lawful.iter().copied().filter(|_| closed && extends) {
                view.iter().for_each(|(at, value)| state[*at] = *value);
                assert!(rules.hold(&state), "{context}");
            }
            outcomes[usize::from(extends)][usize::from(closed)] += 1;
        }
    }
    assert!(
        outcomes.as_flattened().iter().all(|it| *it > 30),
        "{outcomes:?}"
    );
}
