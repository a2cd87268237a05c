//! The work of a transaction does not grow with the data. Work is counted in rows read, never timed.

use tenet_tests::example::Example;

const SMALL: usize = 100;
const LARGE: usize = 100 * SMALL;

/// A script, and the rule that rejects it if one does.
type Trial<'a> = (&'a str, Option<&'a str>);

/// The rows that each trial reads, in a state made of `fixed` and of `numbered` for 1 to `size`.
fn work(
    spec: &str,
    fixed: &str,
    numbered: fn(usize) -> String,
    size: usize,
    trials: &[Trial],
) -> Vec<u64> {
    let inserts: Vec<String> = (1..=size).map(numbered).collect();
    let mut example = Example::new(spec, &format!("{fixed}; {}", inserts.join(";")));
    let read = trials.iter().map(|&(script, rule)| {
        // A `where` may build its index on first use.
        drop(example.begin(script));
        let before = example.engine.statistics().rows_read;
        assert_eq!(example.violated(script), rule.as_slice(), "{script}");
        example.engine.statistics().rows_read - before
    });
    read.collect()
}

/// A hundred times the data may double the work, which leaves room for the depth of a tree.
#[track_caller]
fn assert_flat(spec: &str, fixed: &str, numbered: fn(usize) -> String, trials: &[Trial]) {
    let [small, large] = [SMALL, LARGE].map(|size| work(spec, fixed, numbered, size, trials));
    for ((script, _), (small, large)) in trials.iter().zip(small.into_iter().zip(large)) {
        assert!(
            large <= 2 * small,
            "`{script}` reads {small} rows, and then {large}"
        );
    }
}

#[test]
fn a_scan_is_noticed() {
    let spec = "
        relation n (x: int);
        constraint no_product: forall a in n, b in n: a.x * b.x != -1;";
    let trials = [("insert n 0", None)];
    let [small, large] =
        [10, 1000].map(|size| work(spec, "", |i| format!("insert n {i}"), size, &trials)[0]);
    assert!(
        small > 0 && large > 50 * small,
        "{small} rows, and then {large}"
    );
}

#[test]
fn foreign_keys() {
    let spec = "
        relation parent (id: int, key (id));
        relation child (id: int, parent_id: int, key (id));
        constraint linked: forall c in child: exists p in parent: p.id = c.parent_id;";
    let numbered = |i| format!("insert parent {i}; insert child {i}, 1");
    let trials = [
        ("insert child 0, 1", None),
        ("insert child -1, -1", Some("linked")),
        ("insert child 1, 2", Some("child.key")),
        ("update child id=5 set parent_id=7", None),
        ("delete parent id=2", None),
        ("delete parent id=1", Some("linked")),
        ("delete child id=3", None),
    ];
    assert_flat(spec, "", numbered, &trials);
}

const ACCOUNTS: &str = "
    relation account (id: int, cap: int, key (id));
    relation entry (id: int, account_id: int, amount: int, key (id));";

/// Tries a rule on one account that has all the entries, with amounts from 1 up.
#[track_caller]
fn assert_flat_in_one_group(test: &str, trials: &[Trial]) {
    let test = test.replace("ENTRIES", "e in entry where e.account_id = a.id");
    let spec = format!("{ACCOUNTS} constraint rule: forall a in account: {test};");
    let numbered = |i| format!("insert entry {i}, 1, {i}");
    assert_flat(&spec, "insert account 1, 1000000000", numbered, trials);
}

#[test]
fn exists_in_a_group() {
    let trials = [
        ("delete entry id=2", None),
        ("delete entry id=1", Some("rule")),
    ];
    assert_flat_in_one_group("exists ENTRIES: e.amount < 3", &trials);
    assert_flat_in_one_group("exists ENTRIES: true", &trials[..1]);
}

#[test]
fn count_of_a_group() {
    let trials = [
        ("insert entry 0, 1, 5", None),
        ("update account id=1 set cap=50", Some("rule")),
    ];
    assert_flat_in_one_group("count(e for ENTRIES) <= a.cap", &trials);
}

#[test]
fn sum_and_maximum_of_a_group() {
    let trials = [
        ("insert entry 0, 1, 500000000", None),
        ("delete entry id=0", None),
        ("update entry id=7 set amount=8", None),
        ("insert entry 0, 1, 1000000001", Some("rule")),
        ("update account id=1 set cap=50", Some("rule")),
    ];
    assert_flat_in_one_group("sum(e.amount for ENTRIES) <= a.cap", &trials);
    assert_flat_in_one_group("max(e.amount for ENTRIES) <= a.cap", &trials);
}

#[test]
fn minimum_of_a_group() {
    let trials = [
        ("delete entry id=1", None),
        ("delete entry id=2", Some("rule")),
    ];
    assert_flat_in_one_group("min(e.amount for ENTRIES) <= 2", &trials);
}

#[test]
fn bookings_in_one_room() {
    let spec = "
        relation booking (id: int, room: int, starts: int, ends: int, key (id));
        constraint apart: forall a in booking, b in booking where a.room = b.room and a.id != b.id:
          a.ends <= b.starts or b.ends <= a.starts;";
    // Half lie on each side of the trials, so neither bound alone narrows the search.
    let numbered = |i: usize| {
        let starts = if i.is_multiple_of(2) { 10 } else { -10 } * i as i64;
        format!("insert booking {i}, 1, {starts}, {}", starts + 5)
    };
    let trials = [
        ("insert booking 0, 1, 0, 5", None),
        ("insert booking -1, 1, 22, 23", Some("apart")),
        ("update booking id=0 set ends=20", None),
        ("update booking id=0 set ends=21", Some("apart")),
    ];
    assert_flat(spec, "", numbered, &trials);
}

#[test]
fn functional_dependencies() {
    let numbered = |i| format!("insert address {i}, 1, Oslo, NO");
    let trials = [
        ("insert address 0, 1, Oslo, NO", None),
        ("insert address -1, 1, Bergen, NO", Some("one_city")),
        ("update address id=3 set zip=2, city=Bergen", None),
    ];
    for right in [
        "a.city = b.city",
        "a.city = b.city and a.country = b.country",
    ] {
        let spec = format!(
            "relation address (id: int, zip: int, city: text, country: text, key (id));
            constraint one_city: forall a in address, b in address where a.zip = b.zip: {right};"
        );
        assert_flat(&spec, "", numbered, &trials);
    }
}

#[test]
fn selections_on_columns_with_no_index() {
    let spec = "relation note (id: int, title: text, shelf: int?, key (id));";
    let numbered = |i| format!("insert note {i}, title {i}, 1");
    let trials = [
        ("delete note title=title 5", None),
        ("update note shelf=1, title=title 6 set shelf=null", None),
        ("delete note shelf=null", None),
    ];
    assert_flat(spec, "", numbered, &trials);
}

#[test]
fn moving_a_leaf_of_a_tree() {
    let spec = include_str!("../../constraints/no_cycles/spec.tenet");
    // Node 0 is the root, 1 to 9 are its children, and all others are leaves below those.
    let numbered = |i| format!("insert node {i}, {}", if i < 10 { 0 } else { 1 + i % 9 });
    let trials = [
        ("update node id=50 set parent_id=2", None),
        ("update node id=50 set parent_id=60", None),
        ("update node id=60 set parent_id=50", Some("acyclic")),
        ("insert node -1, 50", None),
        ("delete node id=70", None),
    ];
    assert_flat(spec, "insert node 0, null", numbered, &trials);
}
