//! Leaders that die or are deposed, and undos that fail.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicIsize, Ordering::SeqCst};
use std::sync::mpsc::channel;
use std::sync::{Arc, Mutex};

use tenet_coordinator::faults::Point;
use tenet_coordinator::{
    Coordinator, Discipline, GlobalOptions, GlobalScheduler, Options, Outcome, Saga, Sagas,
    uninstall,
};
use tenet_schedule::Scheme;
use tenet_tests::servers::Kind;

use super::{
    PATIENCE, RENTAL, at_each_site, cars, delete, eventually, firm, insert, lead, listed, listing,
    patient, step, transfer,
};
use crate::fixture::{Sites, verdict};

/// Adds one at each site, so that a step or an undo that is lost or repeated shows.
fn booking(id: &str, fails: bool) -> Saga {
    let steps = [1, 2, 0].map(|site| {
        step("reserve", site, "UPDATE till SET n = n + 1")
            .undone_by("UPDATE till SET n = n - 1", None)
            .expecting_rows(if fails && site == 0 { 2 } else { 1 })
    });
    Saga::new(Some(id), "booking", steps)
}

fn tills(sites: &Sites) -> [usize; 3] {
    at_each_site(sites, "SELECT n FROM till")
}

/// A coordinator that calls `act` when a countdown of the points that it watches runs out.
fn counting_down(
    sites: &Sites,
    watches: fn(Point) -> bool,
    act: impl Fn() + Send + Sync + 'static,
) -> (Coordinator, Arc<AtomicIsize>) {
    let countdown = Arc::new(AtomicIsize::new(0));
    let left = Arc::clone(&countdown);
    let coordinator = sites.coordinator_with(|settings| {
        patient(settings);
        settings.hook = Some(Arc::new(move |point| {
            if watches(point) && left.fetch_sub(1, SeqCst) == 1 {
                act();
            }
        }));
    });
    (coordinator, countdown)
}

#[test]
fn a_crash_at_any_point_neither_loses_nor_repeats_a_step_or_an_undo() {
    let sites = firm(RENTAL, [Kind::Postgres; 3]);
    // Unwinding closes or rolls back each connection and runs no undo. The first points differ in nothing durable.
    let is_distinct = |point| !matches!(point, Point::Written | Point::Locked);
    let (coordinator, countdown) =
        counting_down(&sites, is_distinct, || resume_unwind(Box::new(())));
    let (mut sagas, mut booked) = (lead(&coordinator, Scheme::Tsgd1), 0);
    for (fails, expected) in [(false, (7, 4)), (true, (8, 0))] {
        let (mut undone, mut kept) = (0, 0);
        for point in 1.. {
            let id = format!("{fails}{point}");
            countdown.store(point, SeqCst);
            let ended = catch_unwind(AssertUnwindSafe(|| sagas.run(&booking(&id, fails))));
            countdown.store(0, SeqCst);
            if let Ok(result) = ended {
                booked += usize::from(result.is_ok());
                break;
            }
            drop(sagas);
            sagas = lead(&coordinator, Scheme::Tsgd1);
            let is_accepted = sagas.outcome(&id) == Ok(Outcome::Accepted);
            *(if is_accepted { &mut kept } else { &mut undone }) += 1;
            assert_eq!(
                tills(&sites),
                [booked + usize::from(is_accepted); 3],
                "{id}"
            );
            assert_eq!(
                sagas.run(&booking(&id, false)).unwrap().repeated,
                is_accepted
            );
            booked += 1;
        }
        assert_eq!((undone, kept), expected);
        assert_eq!(tills(&sites), [booked; 3]);
    }
}

#[test]
fn a_deposed_leader_takes_no_further_step_and_repeats_no_undo() {
    let sites = firm(RENTAL, [Kind::Postgres; 3]);
    let ((arrive, arrived), (go_on, released)) = (channel(), channel());
    let released = Mutex::new(released);
    let pause = move || {
        arrive.send(()).unwrap();
        released.lock().unwrap().recv_timeout(PATIENCE).unwrap()
    };
    let (first, countdown) = counting_down(&sites, |point| point == Point::Done, pause);
    let (old, second) = (lead(&first, Scheme::Tsg2), sites.coordinator_with(patient));
    assert!(Sagas::start(&second, Scheme::Tsg2, None).unwrap().is_none());

    countdown.store(1, SeqCst);
    let (result, before, after, new) = std::thread::scope(|threads| {
        let running = threads.spawn(|| old.run(&booking("b", false)));
        arrived.recv_timeout(PATIENCE).unwrap();
        let before = (
            tills(&sites),
            old.outcome("b"),
            verdict(old.run(&booking("b", false))),
        );
        sites.client("s0").run(
            "SELECT pg_terminate_backend(pid) FROM pg_locks WHERE locktype = 'advisory'
             AND database = (SELECT oid FROM pg_database WHERE datname = current_database())",
        );
        let new = lead(&second, Scheme::Tsg2);
        let after = tills(&sites);
        go_on.send(()).unwrap();
        (running.join().unwrap(), before, after, new)
    });
    let pending = "pending: a saga with this id is still running, or being undone";
    assert_eq!(
        before,
        ([0, 1, 0], Ok(Outcome::Pending), pending.to_owned())
    );
    assert_eq!(
        verdict(result),
        "retry: step 2: this coordinator has lost the lead"
    );
    assert_eq!((after, tills(&sites)), ([0; 3], [0; 3]));
    assert!(new.is_leading() && !old.is_leading());
}

#[test]
fn an_undo_that_fails_is_kept_and_reported_until_it_succeeds() {
    let sites = firm(RENTAL, [Kind::Postgres; 3]);
    let coordinator = sites.coordinator_with(patient);
    let undo = "DELETE FROM car WHERE id = $1 / (SELECT n FROM till)";
    let saga = transfer(
        Some("t"),
        [insert(1, 1).undone_by(undo, None), delete(0, 99)],
    );
    let answer = verdict(lead(&coordinator, Scheme::Tsgd2).run(&saga));
    assert!(
        answer.starts_with("pending: the saga failed (step 2"),
        "{answer}"
    );

    let stuck = eventually(|| Sagas::recover(&coordinator).unwrap().stuck.pop());
    assert_eq!((stuck.id.as_deref(), &*stuck.undo.sql), (Some("t"), undo));
    assert!(stuck.cause.contains("division by zero"), "{}", stuck.cause);

    // The car really is in two places, so the next leader lets nobody count it.
    let sagas = lead(&coordinator, Scheme::Tsgd2);
    assert_eq!(
        (sagas.stuck(), sagas.outcome("t")),
        (vec![stuck], Ok(Outcome::Pending))
    );
    assert!(verdict(sagas.run(&listing([0, 1, 2]))).contains("`double_count` forbids"));

    sites.client("s1").run("UPDATE till SET n = 1");
    eventually(|| sagas.stuck().is_empty().then_some(()));
    assert_eq!(
        (cars(&sites), sagas.outcome("t")),
        ([1, 0, 0], Ok(Outcome::Unknown))
    );
    assert_eq!(listed(&sagas.run(&listing([0, 1, 2])).unwrap()).len(), 1);
}

/// The car is taken to `s1` by a saga that fails, and from there to `s2` by one that does not.
#[test]
fn a_step_that_others_built_on_binds_the_next_leader_and_the_installation() {
    for kinds in [
        [Kind::Postgres; 3],
        [Kind::Sqlite, Kind::Mariadb, Kind::Postgres],
    ] {
        let sites = firm(RENTAL, kinds);
        let coordinator = sites.coordinator_with(patient);
        let old = lead(&coordinator, Scheme::Tsgd2);
        let failing = transfer(None, [insert(1, 1).expecting_undone_rows(2), delete(0, 99)]);
        assert!(verdict(old.run(&failing)).ends_with("its count of rows is 1, not 2"));
        let onward = transfer(None, [delete(1, 1), insert(2, 1)]);
        assert_eq!(verdict(old.run(&onward)), "accepted");
        let both = Saga::new(
            None,
            "approx_listing",
            [0, 2].map(|site| step("list", site, "SELECT id FROM car")),
        );
        assert!(verdict(old.run(&both)).contains("`double_count` forbids"));
        drop(old);

        let refusal = uninstall(&sites.plan, &mut sites.open(), &Options::default()).unwrap_err();
        assert!(
            refusal.to_string().contains("unfinished sagas"),
            "{refusal}"
        );
        let new = lead(&coordinator, Scheme::Tsgd2);
        assert!(verdict(new.run(&both)).contains("`double_count` forbids"));

        let name = new.stuck().remove(0).name;
        assert_eq!(
            [new.skip_undo(&name), new.skip_undo(&name)],
            [Ok(true), Ok(false)]
        );
        sites.client("s2").run("DELETE FROM car");
        eventually(|| new.stuck().is_empty().then_some(()));
        assert_eq!(listed(&new.run(&both).unwrap()).len(), 1);
        drop((new, coordinator));
        uninstall(&sites.plan, &mut sites.open(), &Options::default()).unwrap();
    }
}

#[test]
fn a_leader_that_runs_no_sagas_undoes_those_of_the_last() {
    let sites = firm(RENTAL, Kind::ALL);
    let (coordinator, countdown) = counting_down(
        &sites,
        |point| point == Point::Done,
        || resume_unwind(Box::new(())),
    );
    let sagas = lead(&coordinator, Scheme::Tsg1);
    countdown.store(2, SeqCst);
    assert!(catch_unwind(AssertUnwindSafe(|| sagas.run(&booking("b", false)))).is_err());
    assert_eq!(tills(&sites), [0, 1, 1]);
    drop(sagas);
    let options = GlobalOptions::new(Discipline::Ticket);
    eventually(|| GlobalScheduler::start(&coordinator, options.clone()).unwrap());
    assert_eq!(tills(&sites), [0; 3]);
}
