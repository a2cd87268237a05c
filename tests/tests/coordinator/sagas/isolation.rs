//! What listings see of transfers.

use std::collections::HashSet;
use std::thread::scope;
use std::time::Duration;

use tenet_coordinator::{Accepted, Recorder, Refusal, Sagas};
use tenet_schedule::{History, Scheme, forbidden_cycles};
use tenet_tests::servers::Kind;

use super::{
    RENTAL, cars, delete, eventually, firm, insert, lead, listed, listing, patient, transfer,
};
use crate::fixture::{Sites, verdict};

/// Holds a listing up at `s2`, between `s0` and `s1`, while the car is sent from the one to the other.
fn overtaken(sites: &Sites, scheme: Scheme, transfer_waits: bool) -> Result<Accepted, Refusal> {
    let sagas = lead(&sites.coordinator_with(patient), scheme);
    let mut holder = sites.client("s2");
    holder.run("BEGIN; LOCK TABLE car");
    let result = scope(|threads| {
        let listing = threads.spawn(|| sagas.run(&listing([0, 2, 1])));
        let waiting =
            "SELECT count(*) FROM pg_locks WHERE relation = 'car'::regclass AND NOT granted
            AND database = (SELECT oid FROM pg_database WHERE datname = current_database())";
        eventually(|| (holder.value(waiting) == "1").then_some(()));
        let transfer = threads.spawn(|| sagas.run(&transfer(None, [delete(0, 1), insert(1, 1)])));
        if transfer_waits {
            let mut origin = sites.client("s0");
            eventually(|| (origin.value("SELECT count(*) FROM car") == "0").then_some(()));
            std::thread::sleep(Duration::from_millis(200));
        } else {
            eventually(|| transfer.is_finished().then_some(()));
        }
        holder.run("COMMIT");
        assert_eq!(verdict(transfer.join().unwrap()), "accepted");
        listing.join().unwrap()
    });
    sagas
        .run(&transfer(None, [delete(1, 1), insert(0, 1)]))
        .unwrap();
    result
}

#[test]
fn with_nothing_forbidden_a_listing_counts_a_car_twice() {
    let (free, _) = RENTAL.split_once("\nforbid").unwrap();
    let listing = overtaken(&firm(free, [Kind::Postgres; 3]), Scheme::Tsgd2, false);
    assert_eq!(listed(&listing.unwrap()).len(), 2);
}

#[test]
fn under_each_scheme_it_does_not() {
    let sites = firm(RENTAL, [Kind::Postgres; 3]);
    assert_eq!(
        verdict(overtaken(&sites, Scheme::Optimistic, false)),
        "retry: step 3: it would close a cycle that `double_count` forbids"
    );
    for scheme in &Scheme::ALL[1..] {
        let listing = overtaken(&sites, *scheme, true).unwrap();
        assert_eq!(listed(&listing).len(), 1, "{scheme:?}");
    }
}

/// Sends a car round the branches. Every other transfer inserts first, and with `fails` some are undone.
fn circle(sagas: &Sagas, car: usize, fails: bool) {
    for lap in 0..6 {
        let (from, to) = (lap % 3, (lap + 1) % 3);
        if fails {
            let failing = transfer(None, [insert(to, car), delete(from, 99)]);
            assert!(verdict(sagas.run(&failing)).starts_with("error: step 2"));
        }
        let mut steps = [delete(from, car), insert(to, car)];
        steps.rotate_left(lap as usize % 2);
        let saga = transfer(None, steps);
        while let Err(refusal) = sagas.run(&saga) {
            assert!(matches!(refusal, Refusal::Retry(_)), "{refusal}");
        }
    }
}

#[test]
fn no_listing_counts_a_car_twice_in_traffic() {
    let sites = firm(RENTAL, [Kind::Postgres; 3]);
    sites.client("s0").run("INSERT INTO car VALUES (2)");
    let coordinator = sites.coordinator_with(patient);
    for (scheme, fails) in Scheme::ALL.iter().zip([true, false, true, false, true]) {
        let record = tempfile::NamedTempFile::new().unwrap();
        let recorder = Recorder::appending(record.path()).unwrap();
        let start = || Sagas::start(&coordinator, *scheme, Some(recorder.clone())).unwrap();
        let sagas = &eventually(start);
        let list = |order| match sagas.run(&listing(order)) {
            Ok(listing) => {
                let cars = Vec::from_iter(listed(&listing).iter().map(|it| format!("{it:?}")));
                assert_eq!(
                    HashSet::<&String>::from_iter(&cars).len(),
                    cars.len(),
                    "{scheme:?}"
                );
            }
            Err(refusal) => assert!(fails && matches!(refusal, Refusal::Retry(_)), "{refusal}"),
        };
        scope(|threads| {
            for (car, order) in [(1, [0, 1, 2]), (2, [2, 1, 0])] {
                let driver = threads.spawn(move || circle(sagas, car, fails));
                threads.spawn(move || {
                    while !driver.is_finished() {
                        list(order);
                    }
                    driver.join().unwrap();
                });
            }
        });
        assert_eq!(cars(&sites), [2, 0, 0]);
        let text = std::fs::read_to_string(record.path()).unwrap();
        let history = History::parse(sites.plan.clone(), &text).unwrap();
        assert!(history.transactions().len() > 12);
        assert_eq!(forbidden_cycles(&history), [], "{scheme:?}");
    }
}
