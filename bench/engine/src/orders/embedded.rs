//! The engine as an application embeds it.

use anyhow::{Result, ensure};
pub use spec::Database;
use spec::{Customer, Line, Orders};

use super::{Change, SIZES, Workload, hand};
use crate::measure::{Pass, medians, report, timed};

tenet_runtime::include_spec!(mod spec = "orders");

pub fn load(start: &[Change]) -> Result<Database> {
    let mut loader = Database::loader();
    for change in start {
        match *change {
            Change::InsertCustomer { id, region } => loader.insert(Customer { id, region }),
            Change::InsertOrder {
                id,
                customer_id,
                total,
            } => loader.insert(Orders {
                id,
                customer_id,
                total,
            }),
            Change::InsertLine {
                id,
                order_id,
                amount,
            } => loader.insert(Line {
                id,
                order_id,
                amount,
            }),
            _ => anyhow::bail!("a start state has only inserts"),
        }
    }
    Ok(loader.finish()?)
}

pub fn apply(db: &mut Database, changes: &[Change]) -> bool {
    let mut tx = db.begin();
    for change in changes {
        match *change {
            Change::InsertCustomer { id, region } => tx.insert(Customer { id, region }),
            Change::InsertOrder {
                id,
                customer_id,
                total,
            } => tx.insert(Orders {
                id,
                customer_id,
                total,
            }),
            Change::InsertLine {
                id,
                order_id,
                amount,
            } => tx.insert(Line {
                id,
                order_id,
                amount,
            }),
            Change::DeleteCustomer { id } => drop(tx.delete::<Customer>(id)),
            Change::DeleteOrder { id } => drop(tx.delete::<Orders>(id)),
            Change::DeleteLinesOf { order_id } => drop(tx.delete_where(Line::ORDER_ID, order_id)),
            Change::SetAmount { id, amount } => drop(tx.set(Line::AMOUNT, id, amount)),
            Change::SetTotal { id, total } => drop(tx.set(Orders::TOTAL, id, total)),
        }
    }
    tx.commit().is_ok()
}

/// The time of a transaction in the engine and by hand.
fn round(workload: &Workload) -> Result<(f64, f64)> {
    let mut db = load(&workload.start)?;
    let ours = Pass::over(&workload.transactions, |changes| apply(&mut db, changes));
    drop(db);
    let theirs = hand::pass(workload);
    ours.agrees_with(&workload.accepted)?;
    theirs.agrees_with(&workload.accepted)?;
    Ok((ours.nanoseconds_each(), theirs.nanoseconds_each()))
}

pub fn serial_ids() -> Result<()> {
    against_hand("serial ids", SIZES.map(Workload::new))
}

pub fn scattered_ids() -> Result<()> {
    against_hand(
        "scattered ids",
        SIZES.map(Workload::new).map(Workload::scattered),
    )
}

fn against_hand(ids: &str, workloads: [Workload; 2]) -> Result<()> {
    let [
        small,
        small_hand,
        small_ratio,
        large,
        large_hand,
        large_ratio,
        growth,
        hand_growth,
    ] = medians(|| {
        let ((small, small_hand), (large, large_hand)) =
            (round(&workloads[0])?, round(&workloads[1])?);
        Ok([
            small,
            small_hand,
            small / small_hand,
            large,
            large_hand,
            large / large_hand,
            large / small,
            large_hand / small_hand,
        ])
    })?;
    for (orders, ratio, ours, theirs) in [
        ("100,000", small_ratio, small, small_hand),
        ("1,000,000", large_ratio, large, large_hand),
    ] {
        report(
            &format!("embedded engine, {orders} orders, {ids}"),
            &format!("{ratio:.2}× hand-written"),
            &format!("{ours:.0} ns against {theirs:.0} ns a transaction"),
        );
    }
    report(
        &format!("ten times the data, {ids}"),
        &format!("{growth:.2}× the time"),
        &format!("hand-written: {hand_growth:.2}×"),
    );
    Ok(())
}

/// All the rows in one transaction, beside loading them in bulk and checking them in full.
pub fn huge_transaction() -> Result<()> {
    let start = Workload::new(1_000_000).start;
    let [ratio, transaction, bulk] = medians(|| {
        let mut db = Database::new();
        let (transaction, accepted) = timed(|| apply(&mut db, &start));
        ensure!(accepted, "the start state is lawful");
        drop(db);
        let (bulk, loaded) = timed(|| load(&start));
        loaded?;
        Ok([transaction / bulk, transaction, bulk])
    })?;
    report(
        &format!("one transaction of {} rows", start.len()),
        &format!("{ratio:.2}× a load with a full check"),
        &format!("{transaction:.2} s against {bulk:.2} s"),
    );
    Ok(())
}
