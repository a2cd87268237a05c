//! The generated API, as an application uses it. `docs/embedding.md` quotes from here.

use shop::{Buyer, Customer, LargestOrder, Line, Order};
use tenet_runtime::{Engine, Error, Plan, Value, dec};

tenet_runtime::include_spec!(mod shop);

const ADA: Customer = Customer {
    id: 7,
    name: "Ada",
    credit: Some(dec!(50)),
};
const TEA: Line = Line {
    order_id: 1,
    product: "tea",
    amount: dec!(9.90),
};
const FIRST: Order = Order {
    id: 1,
    customer_id: 7,
    total: dec!(9.90),
};

fn stocked() -> Result<shop::Database, Error> {
    let mut loader = shop::Database::loader();
    loader.insert(ADA);
    loader.insert(FIRST);
    loader.extend([TEA]);
    let db = loader.finish()?;
    Ok(db)
}

fn broken(outcome: Result<(), Error>) -> Vec<String> {
    match outcome {
        Err(Error::Violated(all)) => all.iter().map(|each| each.constraint.to_string()).collect(),
        Err(other) => vec![other.to_string()],
        Ok(()) => Vec::new(),
    }
}

#[test]
fn the_program_reports_its_rejected_write() {
    let output = std::process::Command::new(env!("CARGO_BIN_EXE_shop"))
        .output()
        .unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    assert!(output.status.success());
    assert!(
        text.contains("lines_add_up") && text.contains("within_credit"),
        "{text}"
    );
    assert!(text.ends_with("order 1 still costs 9.90\n"), "{text}");
}

#[test]
fn rows_are_read_by_key_and_in_bulk() -> Result<(), Error> {
    let db = stocked()?;
    assert_eq!(
        db.get::<Customer>(7).map(|customer| customer.name),
        Some("Ada")
    );
    assert_eq!(db.rows::<Buyer>().collect::<Vec<_>>(), [Buyer { id: 7 }]);
    assert_eq!(db.count::<Line>(), 1);
    assert_eq!(db.get::<Customer>(8), None);
    assert_eq!(db.rows::<Line>().next(), Some(TEA));
    Ok(())
}

#[test]
fn every_kind_of_write_selects_its_rows() -> Result<(), Error> {
    let mut db = stocked()?;
    let mut tx = db.begin();
    tx.insert(TEA);
    assert_eq!(
        tx.update(Order {
            total: dec!(4),
            ..FIRST
        }),
        1
    );
    assert_eq!(tx.update(Order { id: 2, ..FIRST }), 0);
    assert_eq!(
        tx.update_where(Line::ORDER_ID, 1, [Line::AMOUNT.is(dec!(2))]),
        2
    );
    assert_eq!(tx.set(Customer::CREDIT, 7, None), 1);
    assert_eq!(
        tx.update_matching([Customer::CREDIT.is(None)], [Customer::NAME.is("A.")]),
        1
    );
    tx.commit()?;
    assert_eq!(
        db.get(7),
        Some(Customer {
            id: 7,
            name: "A.",
            credit: None
        })
    );

    let mut tx = db.begin();
    assert_eq!(tx.delete_equal(TEA), 0);
    assert_eq!(
        tx.delete_equal(Line {
            amount: dec!(2.00),
            ..TEA
        }),
        2
    );
    tx.insert(TEA);
    assert_eq!(
        tx.delete_matching([Line::ORDER_ID.is(1), Line::PRODUCT.is("jam")]),
        0
    );
    assert_eq!(tx.delete_where(Line::ORDER_ID, 1), 1);
    assert_eq!(tx.delete::<Order>(1), 1);
    tx.commit()?;
    assert_eq!(
        (db.count::<Order>(), db.count::<Line>(), db.count::<Buyer>()),
        (0, 0, 0)
    );
    Ok(())
}

#[test]
fn an_item_is_unset_until_it_is_set() -> Result<(), Error> {
    let mut db = stocked()?;
    assert_eq!(db.item::<LargestOrder>(), None);
    for (id, value, rules) in [
        (2, dec!(20), &[][..]),
        (3, dec!(10), &[]),
        (4, dec!(5), &["not_too_large"]),
    ] {
        let mut tx = db.begin();
        tx.set_item(LargestOrder { value });
        tx.insert(Order { id, ..FIRST });
        tx.insert(Line {
            order_id: id,
            ..TEA
        });
        assert_eq!(broken(tx.commit()), rules);
    }
    assert_eq!(db.item(), Some(LargestOrder { value: dec!(10) }));
    Ok(())
}

#[test]
fn a_dry_run_leaves_the_transaction_open_and_a_drop_rolls_back() -> Result<(), Error> {
    let mut db = stocked()?;
    let mut tx = db.begin();
    tx.delete::<Customer>(7);
    assert_eq!(tx.get::<Customer>(7), None);
    assert_eq!(broken(tx.check()), ["known_customer"]);
    tx.delete::<Order>(1);
    tx.check()?;
    drop(tx);
    assert_eq!((db.get(7), db.get(1)), (Some(ADA), Some(FIRST)));
    Ok(())
}

#[test]
fn locks_conflict_only_on_a_shared_key() -> Result<(), Error> {
    let mut db = stocked()?;
    let mut locks_of = |order_id| {
        let mut tx = db.begin();
        tx.insert(Line { order_id, ..TEA });
        tx.locks()
    };
    let (first, again, other) = (locks_of(1)?, locks_of(1)?, locks_of(2)?);
    assert!(
        first
            .iter()
            .any(|a| again.iter().any(|b| a.conflicts_with(b)))
    );
    assert!(
        !first
            .iter()
            .any(|a| other.iter().any(|b| a.conflicts_with(b)))
    );
    Ok(())
}

#[test]
fn old_violations_are_refused_or_tolerated() -> Result<(), Error> {
    let orphaned = || {
        let mut loader = shop::Database::loader();
        loader.insert(FIRST);
        loader.insert(TEA);
        loader
    };
    assert_eq!(broken(orphaned().finish().map(drop)), ["known_customer"]);

    let (mut db, old) = orphaned().finish_tolerating()?;
    assert_eq!((&*old[0].constraint, old[0].count), ("known_customer", 1));
    let mut tx = db.begin();
    tx.insert(Customer { id: 8, ..ADA });
    tx.commit()?;
    let mut tx = db.begin();
    tx.insert(Order {
        id: 2,
        customer_id: 9,
        total: dec!(0),
    });
    assert_eq!(broken(tx.commit()), ["known_customer"]);
    Ok(())
}

#[test]
fn a_database_moves_between_threads() -> Result<(), Error> {
    let db = stocked()?;
    assert_eq!(
        std::thread::spawn(move || db.get(1)).join().unwrap(),
        Some(FIRST)
    );
    Ok(())
}

#[test]
fn a_json_plan_runs_on_the_untyped_engine() -> Result<(), Box<dyn std::error::Error>> {
    let json = shop::PLAN.to_json();

    let plan = Plan::from_json(&json)?;
    let order = plan.relation_named("order").ok_or("no such relation")?;
    let mut engine = Engine::new(plan)?;

    let mut tx = engine.begin();
    tx.insert(
        order,
        &[Value::Int(1), Value::Int(7), Value::Decimal(dec!(0))],
    )?;
    let Err(Error::Violated(violations)) = tx.commit() else {
        return Err("customer 7 does not exist".into());
    };
    assert_eq!(&*violations[0].constraint, "known_customer");
    Ok(())
}
