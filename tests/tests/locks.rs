//! Transactions whose locks do not conflict may commit together, and most pairs do not conflict.

use tenet_runtime::LockRequest;
use tenet_tests::engine::Compiled;
use tenet_tests::ensure;
use tenet_tests::example::Example;
use tenet_tests::generate::{Features, Generator};
use tenet_tests::model::{Case, State};
use tenet_tests::naive;
use tenet_tests::property::{Outcome, Tally, check};

fn conflict(first: &[LockRequest], second: &[LockRequest]) -> bool {
    first
        .iter()
        .any(|a| second.iter().any(|b| a.conflicts_with(b)))
}

#[test]
fn transactions_whose_locks_agree_are_lawful_together() {
    let rivals = |seed| {
        let mut generator = Generator::new(seed, Features::default());
        let (spec, state) = generator.spec();
        let transactions = (0..24).map(|_| generator.transaction(&spec, &state));
        Case {
            transactions: transactions.collect(),
            spec,
            state,
        }
    };
    let tally = check(150, rivals, lawful_together);
    tally.require("both lock, with no conflict", 10, "pair");
    // The property would fail on each of these if locks were ignored.
    tally.require("breaks a written rule but for its locks", 50, "case");
}

/// A transaction that is lawful alone.
struct Rival {
    number: usize,
    after: State,
    inserted: State,
    deleted: State,
    locks: Vec<LockRequest>,
}

fn lawful_together(case: &Case, tally: &mut Tally) -> Outcome {
    let Case { spec, state, .. } = case;
    if !naive::violated(spec, state, state).is_empty() {
        return Ok(());
    }
    let compiled = Compiled::new(spec)?;
    let mut engine = compiled.engine(state)?;
    let mut rivals = Vec::new();
    for (number, changes) in case.transactions.iter().enumerate() {
        let after = naive::apply(spec, state, changes);
        if after != *state && naive::violated(spec, state, &after).is_empty() {
            let mut transaction = engine.begin();
            let locks = compiled
                .write(&mut transaction, changes)
                .and_then(|()| transaction.locks());
            rivals.push(Rival {
                number,
                inserted: naive::difference(&after, state),
                deleted: naive::difference(state, &after),
                locks: locks.map_err(|error| error.to_string())?,
                after,
            });
        }
    }
    for first in &rivals {
        for second in rivals.iter().filter(|second| second.number != first.number) {
            let Some(both) = together(state, first, second) else {
                continue;
            };
            let violated = naive::violated(spec, &first.after, &both);
            let conflicting = conflict(&first.locks, &second.locks);
            let (a, b) = (first.number, second.number);
            ensure!(
                conflicting || violated.is_empty(),
                "t{a} and then t{b} break {violated:?}"
            );

            let both_lock = !first.locks.is_empty() && !second.locks.is_empty();
            let written = violated.iter().any(|name| spec.constraint(name).is_some());
            tally.note("pair");
            tally.note_if(both_lock && !conflicting, "both lock, with no conflict");
            tally.note_if(written, "breaks a written rule but for its locks");
        }
    }
    Ok(())
}

/// The state with both net changes, unless they need the same row.
fn together(state: &State, first: &Rival, second: &Rival) -> Option<State> {
    let untouched = naive::difference(state, &first.deleted);
    let missing = naive::difference(&second.deleted, &untouched);
    let mut both = naive::difference(&first.after, &second.deleted);
    for (rows, inserted) in both.iter_mut().zip(&second.inserted) {
        rows.extend(inserted.iter().cloned());
    }
    missing.iter().all(Vec::is_empty).then_some(both)
}

/// Whether two scripts, each lawful alone, must wait for each other.
fn exclude(example: &mut Example, first: &str, second: &str) -> bool {
    for script in [first, second] {
        assert!(
            example.begin(script).check().is_ok(),
            "`{script}` is unlawful"
        );
    }
    conflict(&example.locks(first), &example.locks(second))
}

#[test]
fn new_orders_of_one_customer_share_its_lock() {
    let spec = "
        relation customer (id: int, key (id));
        relation orders (id: int, customer_id: int, key (id));
        constraint placed: forall o in orders: exists c in customer: c.id = o.customer_id;";
    let shop = &mut Example::new(spec, "insert customer 1; insert customer 2");
    assert!(!exclude(shop, "insert orders 10, 1", "insert orders 11, 1"));
    assert!(!exclude(
        shop,
        "insert orders 10, 1",
        "delete customer id=2"
    ));
    assert!(exclude(shop, "insert orders 10, 1", "delete customer id=1"));
    assert!(exclude(shop, "insert orders 10, 1", "insert orders 10, 2"));
}

#[test]
fn each_voucher_has_its_own_lock() {
    let spec = include_str!("../../constraints/voucher/spec.tenet");
    let shop = &mut Example::new(spec, "insert voucher 1, 1; insert voucher 2, 1");
    assert!(!exclude(
        shop,
        "insert redemption 1, 10",
        "insert redemption 2, 11"
    ));
    assert!(!exclude(
        shop,
        "insert redemption 1, 10",
        "update voucher id=2 set max_uses=0"
    ));
    assert!(exclude(
        shop,
        "insert redemption 1, 10",
        "insert redemption 1, 11"
    ));
    assert!(exclude(
        shop,
        "insert redemption 1, 10",
        "update voucher id=1 set max_uses=0"
    ));
}

/// T1 to T4 of Böttcher's paper. T3 is lawful only after T1, but needs no lock that T1 holds.
#[test]
fn only_the_two_factories_exclude_each_other() {
    let spec = include_str!("../../constraints/factories/spec.tenet");
    let made_in_both = "insert r1 2, pump; insert r2 2; insert r3 2";
    let firm = &mut Example::new(spec, made_in_both);
    let [t1, t2, t3, t4] = [
        "delete r1 nr=2",
        "delete r2 nr=2",
        "delete r3 nr=2",
        "insert r2 5",
    ];
    assert!(exclude(firm, t1, t2));
    assert!(!exclude(firm, t1, t4));
    assert!(!firm.locks(t3).is_empty());
    assert!(!conflict(&firm.locks(t1), &firm.locks(t3)));
}

#[test]
fn edges_that_close_a_long_cycle_exclude_each_other() {
    let spec = include_str!("../../constraints/no_cycles/spec.tenet");
    let two_chains = "insert node 1, null; insert node 2, 1; insert node 3, null; insert node 4, 3";
    let forest = &mut Example::new(spec, two_chains);
    let edges = [
        "update node id=1 set parent_id=4",
        "update node id=3 set parent_id=2",
    ];
    assert!(exclude(forest, edges[0], edges[1]));
    assert_eq!(forest.violated(&edges.join(";")), ["acyclic"]);
}
