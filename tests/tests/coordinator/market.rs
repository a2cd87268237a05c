//! Wander-transactions.

use std::sync::mpsc::channel;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use tenet_coordinator::faults::Point;
use tenet_coordinator::{Buyer, Error, Isolation, Market, Outcome, Refusal, Rivalry};
use tenet_runtime::Value;
use tenet_tests::example::cells;
use tenet_tests::servers::Kind;

use crate::fixture::{Sites, verdict};

/// Only a test that is failing waits this long.
const PATIENCE: Duration = Duration::from_secs(120);
const BOTH: [Rivalry; 2] = [Rivalry::Priority, Rivalry::ChainLocks];
const STORES: [&str; 3] = ["x", "y", "z"];

/// A store on each kind of database, each with this stock of article 1.
fn stores(stock: u32) -> Sites {
    let declare = |store| {
        format!(
            "relation {store} at {store} table 'offer' (article: int, stock: int, key (article));
            constraint {store}_in_stock: forall o in {store}: o.stock >= 0;"
        )
    };
    let spec = format!("site x, y, z; {}", STORES.map(declare).concat());
    let sql = format!(
        "CREATE TABLE offer (article int PRIMARY KEY, stock int NOT NULL); INSERT INTO offer VALUES (1, {stock})"
    );
    Sites::new(&spec, &Kind::ALL, &[sql.as_str(); 3])
}

/// The lead of a market that was dropped may take a moment to come free.
fn open(sites: &Sites, rivalry: Rivalry) -> Market {
    let coordinator = sites.coordinator_with(|it| it.lock_timeout = PATIENCE);
    for _ in 0..1000 {
        match Market::open(&coordinator, rivalry, None).unwrap() {
            Some(market) => return market,
            None => thread::sleep(PATIENCE / 1000),
        }
    }
    panic!("the lead never came free");
}

fn stocks(sites: &Sites) -> [u32; 3] {
    let query = "SELECT stock FROM offer WHERE article = 1";
    STORES.map(|store| sites.client(store).value(query).parse().unwrap())
}

fn restock(sites: &Sites, stock: u32) {
    for store in STORES {
        (sites.client(store)).run(&format!("UPDATE offer SET stock = {stock}"));
    }
}

struct Shopper<'a>(&'a Sites, Buyer);

impl<'a> Shopper<'a> {
    fn new(sites: &'a Sites, market: &Market) -> Self {
        Shopper(sites, market.begin(None).unwrap())
    }

    fn rows(&mut self, relation: &str, selection: &str) -> Result<Vec<String>, Refusal> {
        let relation = self.0.plan.relation_named(relation).unwrap();
        let cells = cells(self.0.plan.relation(relation), selection).into_iter();
        let selection = Vec::from_iter(cells.map(|(column, it)| (column, it.into_owned())));
        let show =
            |row: &Vec<Value<'_>>| Vec::from_iter(row.iter().map(Value::to_string)).join(" ");
        Ok(self
            .1
            .select(relation, &selection)?
            .iter()
            .map(show)
            .collect())
    }

    fn check(&mut self, store: &str) -> Result<u32, Refusal> {
        Ok(self.rows(store, "")?[0]["1 ".len()..].parse().unwrap())
    }

    fn change(&mut self, script: &str) -> Result<u64, Refusal> {
        let changes = self.0.changes(script);
        changes.iter().map(|change| self.1.change(change)).sum()
    }

    fn leave(&mut self, store: &str, stock: u32) -> Result<u64, Refusal> {
        self.change(&format!("update {store} article=1 set stock={stock}"))
    }

    fn buy(&mut self, store: &str) -> Result<u64, Refusal> {
        let stock = self.check(store)?;
        self.leave(store, stock - 1)
    }

    fn commit(self) -> String {
        verdict(self.1.commit())
    }
}

#[track_caller]
fn assert_retry<T: std::fmt::Debug>(result: Result<T, Refusal>, cause: &str) {
    let fits = matches!(&result, Err(Refusal::Retry(text)) if text.contains(cause));
    assert!(fits, "{result:?}");
}

#[test]
fn the_histories_of_the_paper_run_live() {
    let sites = stores(1);
    let market = open(&sites, Rivalry::Priority);
    let pair = || [(); 2].map(|()| Shopper::new(&sites, &market));

    // H1: the second buyer finds x gone and takes y, which the first then comes for.
    let [mut first, mut second] = pair();
    first.buy("x").unwrap();
    assert_eq!(STORES.map(|it| second.check(it).unwrap()), [0, 1, 1]);
    second.buy("y").unwrap();
    assert_eq!(first.check("y"), Ok(1));
    first.buy("y").unwrap();
    assert_retry(second.1.commit(), "a buyer with priority");
    assert_eq!(stocks(&sites), [1, 1, 1]);
    assert_eq!(first.commit(), "accepted");
    assert_eq!(stocks(&sites), [0, 0, 1]);

    // H3: each checks the offer that the other then takes.
    restock(&sites, 1);
    let [mut first, mut second] = pair();
    first.check("x").unwrap();
    second.check("y").unwrap();
    second.buy("x").unwrap();
    first.buy("y").unwrap();
    assert_eq!([first.commit(), second.commit()], ["accepted"; 2]);
    assert_eq!(stocks(&sites), [0, 0, 1]);

    // Whoever saw an acquisition goes with it.
    restock(&sites, 2);
    let [mut first, mut second] = pair();
    first.buy("z").unwrap();
    second.buy("z").unwrap();
    drop(first);
    assert_retry(second.1.commit(), "that one was aborted");
    assert_eq!(Shopper::new(&sites, &market).check("z"), Ok(2));
}

#[test]
fn the_last_unit_is_sold_twice_only_without_a_market() {
    let sites = stores(1);
    let coordinator = sites.coordinator();
    for store in STORES {
        let relation = sites.plan.relation_named(store).unwrap();
        let sale = &sites.changes(&format!("update {store} article=1 set stock=0"))[0];
        let rivals = [(); 2].map(|()| {
            let mut rival = coordinator.begin(None, Isolation::ReadCommitted).unwrap();
            assert_eq!(rival.select(relation, &[]).unwrap()[0][1], Value::Int(1));
            rival
        });
        for mut rival in rivals {
            assert_eq!(rival.change(sale), Ok(1));
            assert_eq!(verdict(rival.commit()), "accepted");
        }
    }

    restock(&sites, 1);
    let market = open(&sites, Rivalry::Priority);
    for store in STORES {
        let [mut first, mut second] = [(); 2].map(|()| Shopper::new(&sites, &market));
        assert_eq!([first.check(store), second.check(store)], [Ok(1), Ok(1)]);
        first.leave(store, 0).unwrap();
        assert_eq!(first.commit(), "accepted");
        assert_retry(second.leave(store, 0), "cannot be serialized");
    }
}

#[test]
fn a_unit_that_a_site_sells_directly_is_not_sold_again() {
    let sites = stores(1);
    for rivalry in BOTH {
        let market = open(&sites, rivalry);
        for (at, store) in STORES.into_iter().enumerate() {
            restock(&sites, 1);
            let mut buyer = Shopper::new(&sites, &market);
            assert_eq!(buyer.check(store), Ok(1));
            sites
                .client(store)
                .run("UPDATE offer SET stock = stock - 1");
            buyer.buy(STORES[(at + 1) % 3]).unwrap();
            buyer.leave(store, 0).unwrap();
            assert_retry(buyer.1.commit(), &format!("`{store}/1` has changed"));
            assert_eq!(stocks(&sites).iter().sum::<u32>(), 2);
        }
    }
}

#[test]
fn a_crowd_buys_exactly_the_stock() {
    const STOCK: u32 = 8;
    let sites = stores(STOCK);
    for rivalry in BOTH {
        restock(&sites, STOCK);
        let market = open(&sites, rivalry);
        // Buys where there is most, and says whether there was any.
        let wander = || -> Result<bool, Refusal> {
            let mut buyer = Shopper::new(&sites, &market);
            let mut best = (0, "");
            for store in STORES {
                best = best.max((buyer.check(store)?, store));
            }
            if best.0 > 0 {
                buyer.buy(best.1)?;
            }
            buyer.1.commit().map(|_| best.0 > 0)
        };
        let customer = || {
            let mut bought = 0;
            loop {
                match wander() {
                    Ok(true) => bought += 1,
                    Ok(false) => return bought,
                    Err(Refusal::Retry(_)) => thread::yield_now(),
                    Err(other) => panic!("{other}"),
                }
            }
        };
        let till = || {
            let sale = "UPDATE offer SET stock = stock - 1 WHERE stock > 0 RETURNING stock";
            let mut client = sites.client("x");
            (0..3).map(|_| client.rows(sale).len() as u32).sum::<u32>()
        };
        let sold: u32 = thread::scope(|scope| {
            let mut all = Vec::from_iter((0..4).map(|_| scope.spawn(customer)));
            all.push(scope.spawn(till));
            all.into_iter().map(|it| it.join().unwrap()).sum()
        });
        assert_eq!((sold, stocks(&sites)), (3 * STOCK, [0; 3]), "{rivalry:?}");
    }
}

#[test]
fn a_partial_commit_keeps_what_was_acquired_and_its_priority() {
    let sites = stores(2);
    let market = open(&sites, Rivalry::Priority);
    let [mut first, mut second] = [(); 2].map(|()| Shopper::new(&sites, &market));
    first.buy("x").unwrap();
    first.check("z").unwrap();
    assert_eq!(verdict(first.1.commit_so_far(Some("x"))), "accepted");
    assert_eq!(sites.coordinator().outcome("x"), Ok(Outcome::Accepted));

    assert_eq!(second.check("x"), Ok(1));
    second.buy("y").unwrap();
    assert_eq!(first.check("y"), Ok(2));
    assert_retry(second.1.commit(), "a buyer with priority");
    first.buy("y").unwrap();

    // What it read before the commit is no ground for a write once it has changed.
    let mut third = Shopper::new(&sites, &market);
    third.buy("z").unwrap();
    assert_eq!(third.commit(), "accepted");
    assert_retry(first.leave("z", 1), "`z/1` has changed");
    assert_retry(first.1.commit(), "`z/1` has changed");
    assert_eq!(stocks(&sites), [1, 2, 1]);
}

#[test]
fn a_deposed_leader_cannot_commit() {
    let sites = stores(3);
    let ((arrive, arrived), (go_on, released)) = (channel(), channel::<()>());
    let released = Mutex::new(released);
    let slow = sites.coordinator_with(|settings| {
        settings.idle_timeout = PATIENCE;
        settings.hook = Some(Arc::new(move |point| {
            if point == Point::Checked && thread::current().name() == Some("slow") {
                arrive.send(()).unwrap();
                let _ = released.lock().unwrap().recv();
            }
        }));
    });
    let old = Market::open(&slow, Rivalry::Priority, None)
        .unwrap()
        .unwrap();
    let hasty = sites.coordinator_with(|it| it.lock_timeout = Duration::from_millis(100));
    let stands_by = || (Market::open(&hasty, Rivalry::Priority, None).unwrap()).is_none();
    assert!(stands_by() && old.is_leading());

    let mut early = Shopper::new(&sites, &old);
    early.buy("x").unwrap();
    let late = STORES.map(|store| {
        let mut buyer = Shopper::new(&sites, &old);
        buyer.change(&format!("insert {store} 2, 5")).unwrap();
        buyer
    });
    let committing = thread::Builder::new().name("slow".to_owned());
    let committing = committing.spawn(|| verdict(early.1.commit())).unwrap();
    arrived.recv_timeout(PATIENCE).unwrap();
    let cut =
        "SELECT pg_terminate_backend(pid, 60000) FROM pg_locks JOIN pg_stat_activity USING (pid)
        WHERE locktype = 'advisory' AND state = 'idle' AND datname = current_database()";
    assert_eq!(sites.client("x").rows(cut).len(), 1);
    // The lead is free, but a commit of the old leader's is still under way.
    assert!(stands_by());
    drop(go_on);
    assert_eq!(committing.join().unwrap(), "accepted");

    let new = open(&sites, Rivalry::Priority);
    for buyer in late {
        assert_retry(buyer.1.commit(), "lost the lead");
    }
    assert!(!old.is_leading() && new.is_leading());
    assert_retry(old.begin(None).map(drop), "lost the lead");
    assert_eq!(Shopper::new(&sites, &new).rows("x", "").unwrap(), ["1 2"]);
}

#[test]
fn rows_of_every_type_come_change_and_go() {
    let spec = "relation seat (line: text, price: decimal, view: float?, sold: bool, day: date, note: text?,
            key (line, price));
        relation bag (n: int); item stock: int; constraint in_stock: stock >= 0;";
    let sql =
        "CREATE TABLE seat (line varchar(9) NOT NULL, price decimal(6, 2) NOT NULL, view float4,
            sold boolean NOT NULL, day date NOT NULL, note varchar(9));
        CREATE TABLE bag (n int NOT NULL); CREATE TABLE stock (value int NOT NULL);
        INSERT INTO seat VALUES ('a/b', 9.5, 0.1, false, '2024-02-29', NULL)";
    for kind in Kind::ALL {
        let sites = Sites::new(spec, &[kind], &[sql]);
        let market = open(&sites, Rivalry::Priority);
        let shopper = || Shopper::new(&sites, &market);
        let (mut first, mut second) = (shopper(), shopper());
        let script =
            "update seat sold=false set sold=true; update seat line=a/b, price=9.500 set note=mine;
            insert seat b, 7, null, false, 2024-03-01, null; update stock set value=1";
        assert_eq!(first.change(script), Ok(4));
        assert_eq!(second.rows("seat", "note=mine").unwrap().len(), 1);
        assert_eq!(second.change("delete seat sold=false"), Ok(1));
        let twin = "insert seat a/b, 9.5, null, true, 2024-03-01, null";
        assert_retry(shopper().change(twin), "has yet to commit");
        assert_eq!([first.commit(), second.commit()], ["accepted"; 2]);
        assert_eq!(sites.client("main").value("SELECT note FROM seat"), "mine");
        assert_eq!(sites.client("main").rows("SELECT 1 FROM seat").len(), 1);

        for (script, expected) in [
            (twin, "rejected seat.key"),
            ("update stock set value=-1", "rejected in_stock"),
            ("insert bag 1", "error: `bag` needs a `key`"),
            ("update seat set line=c", "error: a buyer cannot change"),
            ("update seat set day=null", "error: `seat.day` cannot be"),
        ] {
            let mut buyer = shopper();
            let _ = buyer.change(script);
            let found = buyer.commit();
            assert!(found.starts_with(expected), "{kind:?}: {found}");
        }
        assert_eq!(shopper().rows("stock", "").unwrap(), ["1"]);
    }
}

#[test]
fn a_row_with_a_decimal_too_long_for_a_value_can_be_bought() {
    let spec = "relation offer (article: int, price: decimal, stock: int, key (article));";
    let sql =
        "CREATE TABLE offer (article int PRIMARY KEY, price numeric NOT NULL, stock int NOT NULL);
        INSERT INTO offer VALUES (1, 0.1234567890123456789012345678901234567891, 1)";
    let sites = Sites::new(spec, &[Kind::Postgres], &[sql]);
    let mut buyer = Shopper::new(&sites, &open(&sites, Rivalry::Priority));
    assert_eq!(buyer.leave("offer", 0), Ok(1));
    assert_eq!(buyer.commit(), "accepted");
}

#[test]
fn rules_between_sites_and_trusted_programs_are_refused() {
    let sites = |rule| {
        let spec = format!("site a, b; item m: int at a; item n: int at b; constraint c: {rule};");
        let sql = ["m", "n"].map(|it| format!("CREATE TABLE {it} (value int NOT NULL)"));
        Sites::new(&spec, &[Kind::Sqlite; 2], &[&sql[0], &sql[1]])
    };
    let trusting = sites("m > 0");
    trusting.install(|options| options.trusting = true).unwrap();
    for (sites, cause) in [(sites("m > n"), "between sites"), (trusting, "trusts")] {
        let opened = Market::open(&sites.coordinator(), Rivalry::ChainLocks, None);
        assert!(matches!(opened, Err(Error::Invalid(text)) if text.contains(cause)));
    }
}
