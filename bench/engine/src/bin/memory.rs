//! Counts the engine's memory and allocations. Counting slows the allocator, so nothing is timed here.

use std::alloc::System;

use anyhow::Result;
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};
use tenet_bench::measure::report;
use tenet_bench::orders::{SIZES, Workload, embedded};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

fn main() -> Result<()> {
    for (orders, ids) in SIZES
        .into_iter()
        .flat_map(|orders| [(orders, "serial"), (orders, "scattered")])
    {
        let workload = Workload::new(orders);
        let workload = if ids == "serial" {
            workload
        } else {
            workload.scattered()
        };
        let whole = Region::new(ALLOCATOR);
        let bytes_a_row = |db: &embedded::Database| {
            let (used, engine) = (whole.change(), db.engine());
            let rows: usize = engine
                .plan()
                .stored_relations()
                .map(|(id, _)| engine.len(id))
                .sum();
            (used.bytes_allocated - used.bytes_deallocated) as f64 / rows as f64
        };
        let mut db = embedded::load(&workload.start)?;
        let loaded = bytes_a_row(&db);

        let mut allocations = 0;
        for changes in &workload.transactions {
            let transaction = Region::new(ALLOCATOR);
            if embedded::apply(&mut db, changes) {
                allocations +=
                    transaction.change().allocations + transaction.change().reallocations;
            }
        }
        let what = format!("live store, {orders} orders, {ids} ids");
        report(
            &what,
            &format!(
                "{loaded:.0} bytes a row loaded, {:.0} after the stream",
                bytes_a_row(&db)
            ),
            &format!("{allocations} allocations in all accepted transactions"),
        );
    }
    Ok(())
}
