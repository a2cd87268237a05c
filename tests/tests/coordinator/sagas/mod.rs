//! Sagas, at a car rental firm with three branches.

mod crashes;
mod isolation;

use std::time::{Duration, Instant};

use tenet_coordinator::{
    Accepted, Coordinator, Outcome, Parameter, Saga, SagaStep, Sagas, Settings, Step,
};
use tenet_runtime::plan::SiteId;
use tenet_schedule::Scheme;
use tenet_tests::servers::Kind;

use crate::fixture::{Sites, verdict};

const RENTAL: &str = include_str!("../../../../constraints/car_rental/spec.tenet");
const TABLES: &str = "CREATE TABLE car (id int NOT NULL);
    CREATE TABLE till (n int NOT NULL); INSERT INTO till VALUES (0)";
const INSERT: &str = "INSERT INTO car VALUES ($1)";
const DELETE: &str = "DELETE FROM car WHERE id = $1";

/// Only a test that is failing waits this long.
const PATIENCE: Duration = Duration::from_secs(120);

/// Car 1 is at `s0`.
fn firm(spec: &str, kinds: [Kind; 3]) -> Sites {
    let first = format!("{TABLES}; INSERT INTO car VALUES (1)");
    Sites::new(spec, &kinds, &[&first, TABLES, TABLES])
}

fn patient(settings: &mut Settings) {
    (settings.lock_timeout, settings.statement_timeout) = (PATIENCE, PATIENCE);
    settings.idle_timeout = PATIENCE * 2;
}

fn eventually<T>(mut look: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(start.elapsed() < PATIENCE, "it never came to pass");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// Waits for the last leader's connection to close.
fn lead(coordinator: &Coordinator, scheme: Scheme) -> Sagas {
    eventually(|| Sagas::start(coordinator, scheme, None).unwrap())
}

fn step(kind: &str, site: u32, sql: &str) -> SagaStep {
    SagaStep::new(kind, Step::new(SiteId(site), sql, Vec::new()))
}

fn moving(kind: &str, site: u32, car: usize, [sql, undo]: [&str; 2]) -> SagaStep {
    let statement = Step::new(SiteId(site), sql, vec![Parameter::Number(car.to_string())]);
    (SagaStep::new(kind, statement).undone_by(undo, None)).expecting_rows(1)
}

fn insert(site: u32, car: usize) -> SagaStep {
    moving("insert", site, car, [INSERT, DELETE])
}

fn delete(site: u32, car: usize) -> SagaStep {
    moving("delete", site, car, [DELETE, INSERT])
}

fn transfer(id: Option<&str>, steps: [SagaStep; 2]) -> Saga {
    Saga::new(id, "transfer", steps)
}

fn listing(sites: [u32; 3]) -> Saga {
    let steps = sites.map(|site| step("list", site, "SELECT id FROM car"));
    Saga::new(None, "approx_listing", steps)
}

fn listed(listing: &Accepted) -> Vec<&Parameter> {
    let rows = listing.answers.iter().flat_map(|answer| &answer.rows);
    rows.flatten().collect()
}

fn at_each_site(sites: &Sites, sql: &str) -> [usize; 3] {
    ["s0", "s1", "s2"].map(|site| sites.client(site).value(sql).parse().unwrap())
}

fn cars(sites: &Sites) -> [usize; 3] {
    at_each_site(sites, "SELECT count(*) FROM car")
}

#[test]
fn a_saga_is_applied_once_or_undone_on_every_kind_of_database() {
    for kinds in [Kind::ALL, [Kind::Sqlite; 3]] {
        let sites = firm(RENTAL, kinds);
        let sagas = lead(&sites.coordinator_with(patient), Scheme::Tsgd2);
        for from in 0..3 {
            let (id, to) = (format!("t{from}"), (from + 1) % 3);
            let before = cars(&sites);
            let failing = transfer(Some(&id), [delete(from, 1), delete(to, 1)]);
            let expected = "error: step 2: its count of rows is 0, not 1";
            assert_eq!(verdict(sagas.run(&failing)), expected);
            assert_eq!(
                (cars(&sites), sagas.outcome(&id)),
                (before, Ok(Outcome::Unknown))
            );

            let parameters = ["0", "1"].map(|it| Parameter::Number(it.to_owned()));
            let take = Step::new(
                SiteId(from),
                "DELETE FROM car WHERE id > $1 AND id = $2",
                parameters.into(),
            );
            let take = SagaStep::new("delete", take).undone_by("INSERT INTO car VALUES ($2)", None);
            assert_eq!(
                verdict(sagas.run(&transfer(None, [take, delete(to, 1)]))),
                expected
            );
            assert_eq!(cars(&sites), before);

            let misspelt = moving("delete", from, 1, [DELETE, "INSERT INTO cra VALUES ($1)"]);
            let refusal = verdict(sagas.run(&transfer(None, [misspelt, insert(to, 1)])));
            assert!(
                refusal.starts_with("error: step 1: its undo: "),
                "{refusal}"
            );

            let saga = transfer(Some(&id), [delete(from, 1), insert(to, 1)]);
            assert_eq!(sagas.run(&saga).unwrap().answers.len(), 2);
            assert!(sagas.run(&saga).unwrap().repeated);
            assert_eq!(sagas.outcome(&id), Ok(Outcome::Accepted));
            assert!(verdict(sagas.run(&failing)).contains("was accepted before"));
            assert_eq!(cars(&sites), [0, 1, 2].map(|site| usize::from(site == to)));
        }
        assert_eq!(listed(&sagas.run(&listing([0, 1, 2])).unwrap()).len(), 1);
    }
}

#[test]
fn each_step_must_keep_the_installed_rules() {
    let rules = "constraint one_place: forall a in s0_car, b in s1_car: a.id != b.id;
                 constraint closed: forall c in s2_car: false;";
    let sites = firm(&format!("{RENTAL} {rules}"), [Kind::Postgres; 3]);
    let sagas = lead(&sites.coordinator_with(patient), Scheme::Tsg1);
    for (steps, expected, after) in [
        (
            [insert(1, 1), delete(0, 1)],
            "rejected one_place",
            [1, 0, 0],
        ),
        ([delete(0, 1), insert(2, 1)], "rejected closed", [1, 0, 0]),
        ([delete(0, 1), insert(1, 1)], "accepted", [0, 1, 0]),
    ] {
        assert_eq!(verdict(sagas.run(&transfer(None, steps))), expected);
        assert_eq!(cars(&sites), after);
    }
}

#[test]
fn a_file_has_no_part_in_a_saga_that_runs_elsewhere() {
    let sites = firm(RENTAL, [Kind::Postgres, Kind::Postgres, Kind::Sqlite]);
    sites
        .client("s1")
        .run("ALTER TABLE car ADD PRIMARY KEY (id)");
    let sagas = lead(&sites.coordinator(), Scheme::Tsg1);
    let mut writer = sites.client("s2");
    writer.run("BEGIN IMMEDIATE");
    let saga = transfer(Some("t"), [delete(0, 1), insert(1, 1)]);
    assert_eq!(verdict(sagas.run(&saga)), "accepted");
    writer.run("COMMIT");

    // The table's own key is the first to notice.
    let twin = transfer(None, [insert(0, 1), insert(1, 1)]);
    assert_eq!(verdict(sagas.run(&twin)), "rejected s1_car.key");
    assert_eq!(cars(&sites), [0, 1, 0]);
}

#[test]
fn a_faulty_saga_is_refused_before_its_first_step() {
    let sites = firm(RENTAL, [Kind::Sqlite; 3]);
    let sagas = lead(&sites.coordinator_with(patient), Scheme::Optimistic);
    let second = |step| Saga::new(None, "transfer", [delete(0, 1), step, insert(2, 1)]);
    let hidden = "WITH gone AS (SELECT 1) DELETE FROM car";
    for (saga, fault) in [
        (
            Saga::new(None, "move", []),
            "no transaction type `move`; choose from `transfer`",
        ),
        (Saga::new(None, "transfer", []), "at least one step"),
        (
            Saga::new(Some(""), "transfer", [delete(0, 1)]),
            "an id has 1 to",
        ),
        (
            second(step("list", 1, "SELECT 1")),
            "step 2: `transfer` has no step `list`",
        ),
        (
            second(insert(0, 1)),
            "step 2: a saga has at most one step at each site",
        ),
        (
            second(insert(7, 1)),
            "step 2: the plan has no site number 7",
        ),
        (
            second(step("delete", 1, "DELETE FROM car")),
            "needs an `undo`",
        ),
        (second(step("delete", 1, hidden)), "needs an `undo`"),
        (
            second(insert(1, 1).undone_by("COMMIT", None)),
            "step 2: its undo: the SQL",
        ),
    ] {
        let found = verdict(sagas.run(&saga));
        assert!(
            found.starts_with("error") && found.contains(fault),
            "{found}"
        );
    }
    assert_eq!(cars(&sites), [1, 0, 0]);
}
