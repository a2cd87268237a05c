//! Measures `view-based` against `ticket` on two PostgreSQL databases, as the share of local transactions grows.
//!
//! `cargo run --release --example bench-schedulers [SECONDS]` runs each case for so long, 3 by default.

#![allow(clippy::unwrap_used, reason = "a benchmark fails by panicking")]

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use tenet_coordinator::site::Access;
use tenet_coordinator::{
    Change, Coordinator, Database, Discipline, GlobalOptions, GlobalScheduler, Options, Refusal,
    Settings,
};
use tenet_runtime::plan::{ColumnId, RelationId};
use tenet_runtime::{Plan, Value};
use tenet_tests::servers::{Client, Kind, TestDatabase};

const SPEC: &str = "site store, shop;
    relation stock at store (id: int, amount: int, key (id));
    relation promised at shop (id: int, amount: int, key (id));
    relation store_till at store table \"till\" (id: int, amount: int, key (id));
    relation shop_till at shop table \"till\" (id: int, amount: int, key (id));
    constraint in_stock: forall p in promised: exists s in stock: s.id = p.id and p.amount <= s.amount;";
const GLOBAL_TABLES: [&str; 2] = ["stock", "promised"];
const ROWS: i64 = 10_000;
const CLIENTS: u64 = 12;

/// Time that a global transaction spends between its read and its writes, as a remote client's does.
const PAUSES: [Duration; 3] = [
    Duration::ZERO,
    Duration::from_millis(2),
    Duration::from_millis(20),
];
const LOCAL_PERCENTAGES: [u8; 4] = [0, 50, 80, 95];

#[derive(Clone, Copy)]
struct Case {
    pause: Duration,
    local_percentage: u8,
    length: Duration,
}

#[derive(Clone, Copy, Default)]
struct Counts {
    global: u64,
    local: u64,
    aborts: u64,
}

struct Figures {
    throughput: f64,
    aborted_percentage: f64,
    added_reads: f64,
}

fn main() {
    let seconds = std::env::args()
        .nth(1)
        .map_or(3.0, |it| it.parse().unwrap());
    let plan = Arc::new(tenet_compiler::compile("bench.tenet", SPEC).unwrap().plan);
    let databases = GLOBAL_TABLES.map(database);
    let addresses = databases.each_ref().map(TestDatabase::address);
    let open =
        |site: usize| Database::open(&plan, site.into(), &addresses[site], Access::Write).unwrap();
    let mut options = Options::default();
    options.trusting = true;
    tenet_coordinator::install(&plan, &mut [open(0), open(1)], &options).unwrap();
    let coordinator =
        Coordinator::connect(Arc::clone(&plan), &addresses, Settings::default()).unwrap();

    println!(
        "| pause | local | `ticket`, tx/s | `view-based`, tx/s | ratio | aborts, `ticket` | aborts, `view-based` | added reads a global tx |"
    );
    println!("|{}", " ---: |".repeat(8));
    for pause in PAUSES {
        for local_percentage in LOCAL_PERCENTAGES {
            let length = Duration::from_secs_f64(seconds);
            let case = Case {
                pause,
                local_percentage,
                length,
            };
            let [ticket, views] = [Discipline::Ticket, Discipline::ViewBased]
                .map(|it| measure(&coordinator, &databases, it, case));
            println!(
                "| {} ms | {local_percentage}% | {:.0} | {:.0} | {:.2} | {:.1}% | {:.1}% | {:.1} |",
                pause.as_millis(),
                ticket.throughput,
                views.throughput,
                views.throughput / ticket.throughput,
                ticket.aborted_percentage,
                views.aborted_percentage,
                views.added_reads,
            );
        }
    }
    let findings = tenet_coordinator::check(&plan, &mut [open(0), open(1)], 1).unwrap();
    assert_eq!(findings.violations, []);
}

fn database(global_table: &str) -> TestDatabase {
    let database = TestDatabase::new(Kind::Postgres);
    for table in [global_table, "till"] {
        // Room in each page keeps updates out of the index, where they would conflict with unrelated reads.
        database.client().run(&format!(
            "CREATE TABLE {table} (id bigint PRIMARY KEY, amount bigint NOT NULL) WITH (fillfactor = 70);
             INSERT INTO {table} SELECT generate_series(1, {ROWS}), 0; ANALYZE {table}"
        ));
    }
    database
}

fn measure(
    coordinator: &Coordinator,
    databases: &[TestDatabase; 2],
    discipline: Discipline,
    case: Case,
) -> Figures {
    let scheduler = loop {
        match GlobalScheduler::start(coordinator, GlobalOptions::new(discipline)).unwrap() {
            Some(scheduler) => break scheduler,
            None => thread::sleep(Duration::from_millis(20)),
        }
    };
    let clients =
        Vec::from_iter((0..CLIENTS).map(|seed| (seed, databases[seed as usize % 2].client())));
    let (start, mut all) = (Instant::now(), Counts::default());
    thread::scope(|scope| {
        let (plan, scheduler) = (coordinator.plan(), &scheduler);
        let spawn =
            |(seed, direct)| scope.spawn(move || client(plan, scheduler, direct, seed, case));
        for thread in Vec::from_iter(clients.into_iter().map(spawn)) {
            let counts = thread.join().unwrap();
            all.global += counts.global;
            all.local += counts.local;
            all.aborts += counts.aborts;
        }
    });
    let commits = all.global + all.local;
    Figures {
        throughput: commits as f64 / start.elapsed().as_secs_f64(),
        aborted_percentage: 100.0 * all.aborts as f64 / (commits + all.aborts).max(1) as f64,
        added_reads: scheduler.added_reads() as f64 / all.global.max(1) as f64,
    }
}

fn client(
    plan: &Plan,
    scheduler: &GlobalScheduler,
    mut direct: Client,
    seed: u64,
    case: Case,
) -> Counts {
    let (mut random, start, mut counts) = (
        fastrand::Rng::with_seed(seed),
        Instant::now(),
        Counts::default(),
    );
    let relations = GLOBAL_TABLES.map(|name| plan.relation_named(name).unwrap());
    let table = GLOBAL_TABLES[seed as usize % 2];
    while start.elapsed() < case.length {
        let (id, is_local) = (
            random.i64(1..=ROWS),
            random.u8(..100) < case.local_percentage,
        );
        // One that aborts is tried again, so the mix of what commits is the one asked for.
        while !match is_local {
            true => copy_to_till(&mut direct, table, id),
            false => match restock(scheduler, relations, id, case.pause) {
                Err(Refusal::Retry(_)) => false,
                result => result.map(|()| true).unwrap(),
            },
        } {
            counts.aborts += 1;
        }
        *if is_local {
            &mut counts.local
        } else {
            &mut counts.global
        } += 1;
    }
    counts
}

/// A local transaction, which reads global data and writes local data.
fn copy_to_till(direct: &mut Client, table: &str, id: i64) -> bool {
    let result = direct.execute(&format!(
        "BEGIN ISOLATION LEVEL SERIALIZABLE;
         UPDATE till SET amount = amount + (SELECT amount FROM {table} WHERE id = {id}) WHERE id = {id}; COMMIT"
    ));
    if result.is_err() {
        direct.run("ROLLBACK");
    }
    result.is_ok()
}

/// A global transaction, which adds one to a stock and promises all of it.
fn restock(
    scheduler: &GlobalScheduler,
    relations: [RelationId; 2],
    id: i64,
    pause: Duration,
) -> Result<(), Refusal> {
    let mut transaction = scheduler.begin(None)?;
    let selection = vec![(ColumnId(0), Value::Int(id))];
    let amount: i64 = transaction.select(relations[0], &selection)?[0][1]
        .to_string()
        .parse()
        .unwrap();
    thread::sleep(pause);
    for relation in relations {
        transaction.change(&Change::Update {
            relation,
            selection: selection.clone(),
            set: vec![(ColumnId(1), Value::Int(amount + 1))],
        })?;
    }
    transaction.commit().map(drop)
}
