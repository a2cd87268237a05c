//! The paths that only much data takes, which the tiny domains of the property tests never reach.

#![allow(clippy::unwrap_used, reason = "helpers of tests")]

use fastrand::Rng;
use tenet_runtime::Value::{self, Int};
use tenet_runtime::plan::{ColumnId, RelationId};
use tenet_runtime::{Engine, Error, Loader, Plan};

const FIRST: RelationId = RelationId(0);
const SECOND: RelationId = RelationId(1);

fn plan(spec: &str) -> Plan {
    tenet_compiler::compile("spec.tenet", spec).unwrap().plan
}

fn by_id(id: i64) -> [(ColumnId, Value<'static>); 1] {
    [(ColumnId(0), Int(id))]
}

fn text(text: String) -> Value<'static> {
    Value::Text(text.into())
}

fn violated(verdict: Result<(), Error>) -> Vec<String> {
    let Err(error) = verdict else {
        return Vec::new();
    };
    assert!(matches!(error, Error::Violated(_)), "{error}");
    error
        .violations()
        .iter()
        .map(|violation| violation.constraint.to_string())
        .collect()
}

#[test]
fn deep_sorted_groups_agree_with_a_scan() {
    let mut engine = Engine::new(plan(
        "relation span (id: int, starts: int, ends: int, key (id));
         relation probe (low: int, high: int, overlapping: int, inside: int, first: int?, last: int?);
         constraint overlapping: forall p in probe:
           p.overlapping = count(s for s in span where s.starts < p.high and s.ends >= p.low);
         constraint inside: forall p in probe:
           p.inside = count(s for s in span where s.starts > p.low and s.starts <= p.high);
         constraint ends: forall p in probe:
           p.first = min(s.ends for s in span) and p.last = max(s.ends for s in span);",
    ))
    .unwrap();
    let (mut random, mut spans) = (Rng::with_seed(1), std::collections::BTreeMap::new());
    for round in 0..120 {
        let mut tx = engine.begin();
        for _ in 0..50 {
            let (id, starts) = (random.i64(0..2000), random.i64(-500..500));
            tx.delete(FIRST, &by_id(id)).unwrap();
            spans.remove(&id);
            // The later rounds mostly delete, so that nodes empty too.
            if round < 60 || random.u8(..10) == 0 {
                let ends = starts + random.i64(0..40);
                tx.insert(FIRST, &[id, starts, ends].map(Int)).unwrap();
                spans.insert(id, (starts, ends));
            }
        }
        tx.commit().unwrap();

        let low = random.i64(-520..520);
        let high = low + random.i64(0..60);
        let count = |test: &dyn Fn(i64, i64) -> bool| {
            spans.values().filter(|span| test(span.0, span.1)).count() as i64
        };
        let ends = || spans.values().map(|span| span.1);
        let overlapping = count(&|starts, ends| starts < high && ends >= low);
        let inside = count(&|starts, _| starts > low && starts <= high);
        let right = [
            low,
            high,
            overlapping,
            inside,
            ends().min().unwrap(),
            ends().max().unwrap(),
        ];
        for (wrong, rule) in [
            (None, None),
            (Some(2), Some("overlapping")),
            (Some(3), Some("inside")),
            (Some(4), Some("ends")),
            (Some(5), Some("ends")),
        ] {
            let row: [_; 6] =
                std::array::from_fn(|column| Int(right[column] + i64::from(wrong == Some(column))));
            let mut tx = engine.begin();
            tx.insert(SECOND, &row).unwrap();
            assert_eq!(violated(tx.check()), rule.as_slice(), "round {round}");
        }
    }
}

#[test]
fn text_that_comes_and_goes_is_freed_and_the_rest_is_kept() {
    let mut engine = Engine::new(plan(
        "relation account (id: int, email: text, balance: decimal, key (id));
         constraint distinct_emails: forall a in account, b in account where lower(a.email) = lower(b.email): a.id = b.id;
         constraint reserved: forall a in account: a.email != 'root';",
    ))
    .unwrap();
    let email = |id: i64| format!("Somebody-{id}@{}.example", "x".repeat(200));
    let balance = |id: i64| Value::Decimal(format!("1234567890123456789{id}.50").parse().unwrap());
    let mut churn = |ids: std::ops::Range<i64>| {
        for id in ids {
            let mut tx = engine.begin();
            tx.insert(FIRST, &[Int(id), text(email(id)), balance(id)])
                .unwrap();
            // Every thousandth stays.
            tx.delete(FIRST, &by_id(if id % 1000 == 1 { -1 } else { id - 1 }))
                .unwrap();
            tx.commit().unwrap();
        }
    };
    churn(0..2000);
    let growth = allocation_counter::measure(|| churn(2000..10_000)).bytes_current;
    assert!(
        growth < 500_000,
        "kept {growth} bytes of more than 3,000,000 written"
    );

    for id in (0..10_000).step_by(1000) {
        let row: Vec<_> = engine
            .get(FIRST, &[Int(id)])
            .unwrap()
            .values()
            .map(|value| value.to_string())
            .collect();
        assert_eq!(row, [id.to_string(), email(id), balance(id).to_string()]);
    }
    for (email, rule) in [
        (email(3000).to_uppercase(), Some("distinct_emails")),
        ("root".into(), Some("reserved")),
        (email(3001), None),
    ] {
        let mut tx = engine.begin();
        tx.insert(FIRST, &[Int(-5), text(email), Int(0)]).unwrap();
        assert_eq!(violated(tx.commit()), rule.as_slice());
    }
}

const FAMILY: &str = "
    relation parent (id: int, name: text, key (id));
    relation child (id: int, parent_name: text, key (id));
    constraint linked: forall c in child: exists p in parent: p.name = c.parent_name;";

#[test]
fn an_audit_on_several_threads_counts_the_rows_of_all_batches() {
    let mut loader = Loader::new(plan(FAMILY)).unwrap();
    for (relation, ids) in [
        (SECOND, 0..20_000),
        (FIRST, 0..90),
        (SECOND, 19_995..50_000),
    ] {
        let mut batch = loader.batch(relation).unwrap();
        ids.for_each(|id| {
            batch
                .push(&[Int(id), text(format!("name {}", id % 100))])
                .unwrap()
        });
        loader.append(batch).unwrap();
    }
    let counts = |loader: &mut Loader| -> Vec<_> {
        let violations = loader.audit(3).unwrap().into_iter();
        violations
            .map(|violation| {
                (
                    violation.constraint.to_string(),
                    violation.count,
                    violation.witnesses.len(),
                )
            })
            .collect()
    };
    assert_eq!(
        counts(&mut loader),
        [("linked".into(), 5005, 3), ("child.key".into(), 5, 3)]
    );

    // More rows after an audit are audited with the rest.
    loader
        .insert(FIRST, &[Int(90), text("name 90".into())])
        .unwrap();
    assert_eq!(
        counts(&mut loader),
        [("linked".into(), 4505, 3), ("child.key".into(), 5, 3)]
    );
}

#[test]
fn a_huge_transaction_is_judged_by_one_full_check() {
    const CHILDREN: i64 = 30_000;
    for orphan in [None, Some(0), Some(CHILDREN - 1)] {
        let mut engine = Engine::new(plan(FAMILY)).unwrap();
        let before = engine.statistics().queries;
        let mut tx = engine.begin();
        for id in 0..CHILDREN {
            let name = text(format!("name {id}"));
            tx.insert(SECOND, &[Int(id), name.clone()]).unwrap();
            if orphan != Some(id) {
                tx.insert(FIRST, &[Int(id), name]).unwrap();
            }
        }
        assert_eq!(violated(tx.commit()), orphan.map(|_| "linked").as_slice());
        assert!(engine.statistics().queries - before <= 2);
        assert_eq!(
            engine.len(SECOND),
            if orphan.is_some() {
                0
            } else {
                CHILDREN as usize
            }
        );
    }
}

#[test]
fn a_leaked_transaction_is_not_committed_by_the_next() {
    let mut engine = Engine::new(plan(FAMILY)).unwrap();
    let mut tx = engine.begin();
    tx.insert(FIRST, &[Int(1), text("lost".into())]).unwrap();
    std::mem::forget(tx);
    engine.begin().commit().unwrap();
    assert_eq!(engine.len(FIRST), 0);
}

#[test]
fn the_first_commit_must_meet_a_rule_that_the_empty_state_breaks() {
    let spec = "relation admin (id: int); relation note (id: int); constraint has_admin: exists a in admin: true;";
    let mut engine = Engine::new(plan(spec)).unwrap();
    for (relation, rule) in [(SECOND, Some("has_admin")), (FIRST, None), (SECOND, None)] {
        let mut tx = engine.begin();
        tx.insert(relation, &[Int(1)]).unwrap();
        assert_eq!(violated(tx.commit()), rule.as_slice());
    }
}

/// Listing the pairs would take a debug build hours.
#[test]
fn billions_of_violating_pairs_are_counted_by_grouping() {
    const ROWS: u64 = 60_000;
    let mut loader = Loader::new(plan(
        "relation t (id: int, zip: text, city: int, state: int, key (id));
         constraint one: forall a in t, b in t where a.zip = b.zip: a.city = b.city;
         constraint several: forall a in t, b in t where a.zip = b.zip: a.city = b.city and a.state = b.state;
         constraint unique: forall a in t, b in t where a.zip = b.zip: a.id = b.id;
         constraint ordered: forall a in t, b in t where a.zip = b.zip and a.id < b.id: a.city = b.city;",
    ))
    .unwrap();
    for row in 0..ROWS as i64 {
        // The last row repeats the id 0, in the other city.
        let id = row % (ROWS as i64 - 1);
        loader
            .insert(
                FIRST,
                &[Int(id), text("E1".into()), Int(row % 2), Int(row % 3)],
            )
            .unwrap();
    }
    let violations = loader.audit(2).unwrap();
    let all = ROWS * ROWS;
    let counts: Vec<u64> = violations.iter().map(|violation| violation.count).collect();
    assert_eq!(
        counts,
        [all / 2, all - all / 6, all - ROWS - 2, all / 4 - 1, 1]
    );
    assert!(
        violations[..4]
            .iter()
            .all(|violation| violation.witnesses.len() == 2)
    );
}
