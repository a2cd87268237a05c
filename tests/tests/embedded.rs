//! Generated Rust compiles, as a module file and through `include!`, and holds the compiler's plan.

use tenet_runtime::{Date, Error, Timestamp, Uuid, dec};

include!(concat!(env!("OUT_DIR"), "/embedded.rs"));
tenet_runtime::include_spec!(pub mod included = "awkward");

fn sample() -> included::Type<'static> {
    included::Type {
        r#fn: 1,
        self_: 2,
        self_2: Some("Self"),
        crate_: true,
        super_: Date::constant(2024, 2, 29),
        column: Timestamp::MAX,
        r#gen: Uuid::from_u128(u128::MAX),
        r#in: 0.5,
    }
}

#[test]
fn every_static_plan_equals_the_compilers() {
    assert!(PLANS.len() > 1);
    for &(path, plan) in PLANS
        .iter()
        .chain(&[("specs/awkward.tenet", &included::PLAN)])
    {
        let source = std::fs::read_to_string(path).unwrap();
        assert_eq!(
            *plan,
            tenet_compiler::compile(path, &source).unwrap().plan,
            "{path}"
        );
    }
}

#[test]
fn awkward_names_and_every_type_come_back_as_written() -> Result<(), Error> {
    use included::*;
    let order = Relation2024Orders {
        column_1st: 1,
        column_2: 2,
        unit_price_eur: dec!(-0.10),
        grosse: 3,
        ming_qian: "名前",
        column: 4,
        column_3: 5,
    };
    let mut db = Database::new();
    let mut tx = db.begin();
    tx.insert(sample());
    tx.insert(order);
    tx.insert(Type2 {
        id: 1,
        id_3: 2,
        id_4: 3,
        id_2: 4,
    });
    tx.insert(Decimal {
        decimal: tenet_runtime::Decimal::MAX,
    });
    tx.set_item(Static { value: "set" });
    tx.commit()?;

    let found: Option<Type> = db.get((1, Some(&*String::from("Self"))));
    assert_eq!(found, Some(sample()));
    assert_eq!(db.get::<Type2>(2).map(|row| row.id_4), Some(3));
    assert_eq!(db.rows().next(), Some(order));
    assert_eq!(
        db.rows().next(),
        Some(Impl {
            r#match: 1,
            match_2: Some("Self")
        })
    );
    assert_eq!(
        db.rows().next(),
        Some(Squares {
            x: tenet_runtime::Decimal::MAX
        })
    );
    assert_eq!(db.item(), Some(Static { value: "set" }));
    Ok(())
}

#[test]
fn a_value_that_cannot_be_stored_fails_the_commit_or_the_load() {
    let bad = included::Type {
        r#in: f64::NAN,
        ..sample()
    };
    let mut db = included::Database::new();
    let mut tx = db.begin();
    tx.insert(bad);
    tx.insert(sample());
    assert!(matches!(tx.commit(), Err(Error::InvalidWrite(_))));
    assert_eq!(db.count::<included::Type>(), 0);

    let mut loader = included::Database::loader();
    loader.extend([bad, sample()]);
    assert!(matches!(loader.finish(), Err(Error::InvalidWrite(_))));
}

#[test]
fn writes_allocate_nothing_once_the_store_has_grown() {
    use last_admin::{Database, Member, Org};
    let mut db = Database::new();
    let admin = Member {
        org_id: 1,
        user_id: 1,
        role: "admin",
        active: true,
    };
    let mut tx = db.begin();
    tx.insert(Org { id: 1 });
    tx.insert(admin);
    tx.commit().unwrap();

    let mut round = || {
        let mut tx = db.begin();
        tx.insert(Member {
            user_id: 2,
            ..admin
        });
        tx.set(Member::ACTIVE, (1, 1), false);
        tx.commit().unwrap();
        let mut tx = db.begin();
        tx.update(admin);
        tx.delete::<Member>((1, 2));
        tx.commit().unwrap();
    };
    (0..100).for_each(|_| round());
    let allocations = allocation_counter::measure(|| (0..100).for_each(|_| round()));
    assert_eq!(allocations.count_total, 0);
}
