//! Global transactions under `view-based`, `ticket` and `two-level`.

use std::sync::mpsc::channel;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tenet_coordinator::faults::Point;
use tenet_coordinator::{
    Coordinator, Discipline, GlobalOptions, GlobalScheduler, GlobalTransaction, Isolation, Outcome,
    Recorder, Refusal,
};
use tenet_runtime::Value;
use tenet_runtime::plan::ColumnId;
use tenet_schedule::{History, judge};
use tenet_tests::servers::Kind::{self, Mariadb, Postgres, Sqlite};

use crate::fixture::{Sites, compile, verdict};
use crate::pause::impatient;

const LOANS: &str = include_str!("../../../constraints/loans/spec.tenet");

fn installed(spec: &str, kinds: [Kind; 2], sql: [&str; 2], trusting: bool) -> Sites {
    let sites = Sites::uninstalled(compile(spec), &kinds, &sql);
    let installed =
        sites.install(|options| (options.trusting, options.create_indexes) = (trusting, true));
    installed.unwrap_or_else(|error| panic!("{error}"));
    sites
}

/// Accounts 1 and 2, each with a limit of 100.
fn loans(kinds: [Kind; 2], trusting: bool) -> Sites {
    let sql = [
        "CREATE TABLE account (id int PRIMARY KEY, cap int NOT NULL); INSERT INTO account VALUES (1, 100), (2, 100)",
        "CREATE TABLE loan (id int PRIMARY KEY, account int NOT NULL, amount int NOT NULL)",
    ];
    installed(LOANS, kinds, sql, trusting)
}

/// The paper's four items, with nothing but the programs to keep the rules.
fn example(spec: &str, [a, b, c, d]: [i64; 4]) -> Sites {
    let item = |name, value| {
        format!("CREATE TABLE {name} (value bigint NOT NULL); INSERT INTO {name} VALUES ({value});")
    };
    let first = item("a", a) + &item("b", b) + &item("c", c);
    installed(spec, [Postgres; 2], [&first, &item("d", d)], true)
}

fn start_with(coordinator: &Coordinator, options: &GlobalOptions) -> GlobalScheduler {
    // A server takes a moment to notice that the last leader has gone.
    let mut tries = (0..600).map(|tried| {
        std::thread::sleep(Duration::from_millis(tried.min(100)));
        GlobalScheduler::start(coordinator, options.clone()).unwrap()
    });
    tries.find_map(|started| started).unwrap()
}

fn start(coordinator: &Coordinator, discipline: Discipline) -> GlobalScheduler {
    start_with(coordinator, &GlobalOptions::new(discipline))
}

impl Sites {
    /// The last column of the rows that have a value in one column, or of all.
    fn numbers(
        &self,
        transaction: &mut GlobalTransaction,
        name: &str,
        with: Option<(u32, i64)>,
    ) -> Result<Vec<i64>, Refusal> {
        let selection = Vec::from_iter(with.map(|(column, it)| (ColumnId(column), Value::Int(it))));
        let rows = transaction.select(self.plan.relation_named(name).unwrap(), &selection)?;
        Ok(Vec::from_iter(rows.iter().map(|row| {
            row.last().unwrap().to_string().parse().unwrap()
        })))
    }

    fn item(&self, transaction: &mut GlobalTransaction, name: &str) -> Result<i64, Refusal> {
        Ok(self.numbers(transaction, name, None)?[0])
    }

    fn write(&self, transaction: &mut GlobalTransaction, script: &str) -> Result<(), Refusal> {
        (self.changes(script).iter()).try_for_each(|change| transaction.change(change).map(drop))
    }

    /// Lends 30 if the account has room for that.
    fn lend(
        &self,
        transaction: &mut GlobalTransaction,
        id: i64,
        account: i64,
    ) -> Result<(), Refusal> {
        let cap = self.numbers(transaction, "account", Some((0, account)))?[0];
        let lent: i64 = self
            .numbers(transaction, "loan", Some((1, account)))?
            .iter()
            .sum();
        match lent + 30 <= cap {
            true => self.write(transaction, &format!("insert loan {id}, {account}, 30")),
            false => Ok(()),
        }
    }
}

fn is_retry<T>(result: Result<T, Refusal>, cause: &str) -> bool {
    matches!(result, Err(Refusal::Retry(reason)) if reason.contains(cause))
}

/// The local program commits each statement alone, which is how others come to read its first write.
#[test]
fn example_1_corrupts_data_unless_views_are_consistent() {
    let spec = include_str!("../../../constraints/views_consistent/spec.tenet");
    for (discipline, broken) in [(Discipline::TwoLevel, 3), (Discipline::ViewBased, 0)] {
        let sites = example(spec, [-1, -1, -1, 1]);
        let (scheduler, mut local) = (start(&sites.coordinator(), discipline), sites.client("s1"));
        local.run("UPDATE a SET value = 1");
        let second = scheduler.run(None, |it| {
            let d = if sites.item(it, "a")? > 0 {
                sites.item(it, "b")?
            } else {
                1
            };
            sites.write(it, &format!("update d set value={d}"))
        });
        assert_eq!(is_retry(second, "it read a = 1, b = -1"), broken == 0);
        let first = scheduler.run(None, |it| {
            sites.write(it, "update c set value=1")?;
            match sites.item(it, "d")? > 0 {
                true => sites.write(it, "update b set value=1"),
                false => Ok(()),
            }
        });
        first.unwrap();
        local.run("UPDATE b SET value = 1 WHERE (SELECT value FROM c) < 0");
        assert_eq!(sites.broken().len(), broken, "{discipline:?}");
    }
}

/// The others run while the first program has committed at the second site, and not yet at the first.
#[test]
fn example_2_corrupts_data_unless_views_are_closed() {
    let spec = include_str!("../../../constraints/views_closed/spec.tenet");
    for (discipline, broken) in [(Discipline::TwoLevel, 1), (Discipline::ViewBased, 0)] {
        let sites = example(spec, [-1, -1, 1, -1]);
        let ((arrive, arrived), (go_on, released)) = (channel(), channel::<()>());
        let pause = Mutex::new(Some((arrive, released)));
        let own_thread = std::thread::current().id();
        let coordinator = sites.coordinator_with(|settings| {
            (settings.lock_timeout, settings.idle_timeout) =
                (Duration::from_millis(200), Duration::from_secs(300));
            settings.hook = Some(Arc::new(move |point| {
                let is_due = point == Point::Committed && std::thread::current().id() != own_thread;
                let first = pause.lock().unwrap().take_if(|_| is_due);
                if let Some((arrive, released)) = first {
                    arrive.send(()).unwrap();
                    let _ = released.recv();
                }
            }));
        });
        let scheduler = start(&coordinator, discipline);
        let first = sites.request(None, "update d set value=1; update b set value=1");
        let mut second = scheduler.begin(None).unwrap();
        sites.write(&mut second, "update a set value=1").unwrap();
        let result = std::thread::scope(|scope| {
            let go_on = go_on;
            let first = scope.spawn(|| scheduler.submit(&first));
            while arrived.recv_timeout(Duration::from_millis(20)).is_err() && !first.is_finished() {
            }
            if sites.item(&mut second, "d").unwrap() < 0 {
                sites.write(&mut second, "update b set value=1").unwrap();
            }
            second.commit().unwrap();
            sites.client("s1").run(
                "BEGIN ISOLATION LEVEL SERIALIZABLE;
                 UPDATE c SET value = (SELECT CASE WHEN a.value > 0 THEN b.value ELSE 1 END FROM a, b); COMMIT",
            );
            drop(go_on);
            first.join().unwrap()
        });
        // The closure of b has a, which the second program holds.
        assert_eq!(is_retry(result, "waited"), broken == 0);
        scheduler.submit(&first).unwrap();
        assert_eq!(sites.broken().len(), broken, "{discipline:?}");
    }
}

#[test]
fn concurrent_lenders_keep_the_limit_and_leave_a_history_of_their_class() {
    for (kinds, trusting, discipline) in [
        ([Postgres, Mariadb], true, Discipline::ViewBased),
        ([Mariadb, Postgres], false, Discipline::ViewBased),
        ([Postgres, Sqlite], true, Discipline::ViewBased),
        ([Sqlite, Sqlite], false, Discipline::ViewBased),
        ([Postgres, Postgres], true, Discipline::Ticket),
    ] {
        let (sites, file) = (
            loans(kinds, trusting),
            tempfile::NamedTempFile::new().unwrap(),
        );
        let mut options = GlobalOptions::new(discipline);
        options.recorder = Some(Recorder::appending(file.path()).unwrap());
        let scheduler = start_with(&sites.coordinator(), &options);
        std::thread::scope(|scope| {
            for id in 0..8 {
                let (sites, scheduler) = (&sites, &scheduler);
                scope.spawn(move || {
                    let tries =
                        (0..100).map(|_| scheduler.run(None, |it| sites.lend(it, id, 1 + id % 2)));
                    let mut ends = tries.filter(|it| !matches!(it, Err(Refusal::Retry(_))));
                    ends.next().unwrap().unwrap();
                });
            }
        });
        assert_eq!(
            sites.client("lender").value("SELECT count(*) FROM loan"),
            "6",
            "{kinds:?}"
        );
        assert_eq!(sites.broken(), [""; 0]);
        let text = std::fs::read_to_string(file.path()).unwrap();
        let found = judge(&History::parse(sites.plan.clone(), &text).unwrap(), false);
        assert_eq!(
            (found.views.len(), found.is_view_based()),
            (8, Some(true)),
            "{text}"
        );
    }
}

#[test]
fn a_search_keeps_out_new_rows_of_its_own_account_only() {
    let sites = loans([Postgres; 2], true);
    let scheduler = start(&impatient(&sites), Discipline::ViewBased);
    let mut reader = scheduler.begin(None).unwrap();
    sites.numbers(&mut reader, "account", Some((0, 1))).unwrap();
    assert_eq!(scheduler.added_reads(), 1);
    assert!(is_retry(
        scheduler.run(None, |it| sites.lend(it, 1, 1)),
        "waited"
    ));
    scheduler.run(None, |it| sites.lend(it, 2, 2)).unwrap();

    // With no scheduler, nothing holds the row back.
    let mut unscheduled = sites
        .coordinator()
        .begin(None, Isolation::Serializable)
        .unwrap();
    unscheduled
        .change(&sites.changes("insert loan 1, 1, 30")[0])
        .unwrap();
    unscheduled.commit().unwrap();
}

#[test]
fn a_snapshot_from_before_a_conflicting_commit_is_not_read() {
    let sites = loans([Postgres; 2], true);
    let scheduler = start(&sites.coordinator(), Discipline::TwoLevel);
    let mut late = scheduler.begin(None).unwrap();
    sites.numbers(&mut late, "account", Some((0, 2))).unwrap();
    let both = sites.request(
        None,
        "update account id=1 set cap=200; insert loan 1, 1, 150",
    );
    scheduler.submit(&both).unwrap();
    assert_eq!(
        sites.numbers(&mut late, "loan", Some((1, 1))).unwrap(),
        [150]
    );
    assert!(is_retry(
        sites.numbers(&mut late, "account", Some((0, 1))),
        "since its snapshot"
    ));
}

#[test]
fn a_view_is_of_the_state_before_the_transactions_own_writes() {
    let spec = "site bank, lender; item cap: int at bank; relation loan at lender (amount: int);
        constraint covered: sum(l.amount for l in loan) <= cap;";
    let sql = [
        "CREATE TABLE cap (value int NOT NULL)",
        "CREATE TABLE loan (amount int NOT NULL); INSERT INTO loan VALUES (30), (30)",
    ];
    let sites = installed(spec, [Postgres; 2], sql, true);
    let scheduler = start(&sites.coordinator(), Discipline::ViewBased);
    let result = scheduler.run(None, |it| {
        sites.write(it, "update cap set value=60")?;
        sites.write(it, "insert loan 30; insert loan 500")?;
        let (loans, cap) = (sites.numbers(it, "loan", None)?, sites.item(it, "cap")?);
        sites.write(it, "delete loan amount=500; update cap set value=90")?;
        Ok((loans.iter().sum(), cap))
    });
    assert_eq!(result, Ok((590, 60)));

    sites.client("bank").run("UPDATE cap SET value = 89");
    assert!(is_retry(
        scheduler.run(None, |it| sites.item(it, "cap")),
        "`covered`"
    ));
}

#[test]
fn private_global_data_needs_no_closure() {
    let sites = loans([Postgres; 2], true);
    let mut options = GlobalOptions::new(Discipline::ViewBased);
    options.private_global_data = true;
    let scheduler = start_with(&sites.coordinator(), &options);
    let caps = scheduler.run(None, |it| sites.numbers(it, "account", Some((0, 1))));
    assert_eq!((caps, scheduler.added_reads()), (Ok(vec![100]), 0));
}

/// The reader comes before a local transaction, that before the writer, and the writer before the reader.
#[test]
fn isolation_and_tickets_prevent_a_cycle_through_a_local_transaction() {
    let spec = "site s1, s2; item a: int at s1; item b: int at s1; item c: int at s1; global item d: int at s2;";
    let sites = example(spec, [0; 4]);
    for (discipline, isolated, seen) in [
        (Discipline::ViewBased, false, [0, 1]),
        (Discipline::ViewBased, true, [0, 0]),
        (Discipline::Ticket, false, [0, 0]),
    ] {
        sites
            .client("s1")
            .run("UPDATE a SET value = 0; UPDATE b SET value = 0");
        sites.client("s2").run("UPDATE d SET value = 0");
        let scheduler = start(&impatient(&sites), discipline);
        let mut reader = match isolated {
            true => scheduler.begin_isolated(None).unwrap(),
            false => scheduler.begin(None).unwrap(),
        };
        let before = sites.item(&mut reader, "a").unwrap();
        (sites.client("s1")).run("BEGIN ISOLATION LEVEL SERIALIZABLE; UPDATE a SET value = 1; UPDATE b SET value = 1; COMMIT");
        let writer = scheduler.run(None, |it| {
            let b = sites.item(it, "b")?;
            sites.write(it, &format!("update d set value={b}"))
        });
        assert_eq!(is_retry(writer, "waited"), seen == [0, 0]);
        assert_eq!([before, sites.item(&mut reader, "d").unwrap()], seen);
        reader.commit().unwrap();
    }
}

#[test]
fn whole_requests_are_checked_and_applied_once() {
    for discipline in [Discipline::ViewBased, Discipline::Ticket] {
        let sites = loans([Postgres, Mariadb], false);
        let scheduler = start(&sites.coordinator(), discipline);
        let send = |id, script| scheduler.submit(&sites.request(id, script));
        assert!(!send(Some("t"), "insert loan 1, 1, 60").unwrap().repeated);
        assert!(send(Some("t"), "insert loan 1, 1, 60").unwrap().repeated);
        assert!(verdict(send(Some("t"), "insert loan 2, 1, 1")).contains("accepted before"));
        assert_eq!(
            verdict(send(None, "insert loan 2, 1, 60")),
            "rejected covered"
        );
        assert_eq!(
            verdict(send(None, "insert loan 1, 2, 1")),
            "rejected loan.key"
        );
        assert_eq!(
            verdict(send(None, "update loan id=1 set account=2")),
            "accepted"
        );
        let steps = [
            ("lender", "DELETE FROM loan"),
            ("bank", "SELECT * FROM account"),
        ];
        let answers = scheduler.submit(&sites.steps(&steps)).unwrap().answers;
        assert_eq!([answers[0].count, answers[1].count], [1, 2]);
    }
}

#[test]
fn an_abandoned_transaction_frees_what_it_holds() {
    let sites = loans([Sqlite; 2], true);
    let coordinator = sites.coordinator_with(|settings| {
        (settings.lock_timeout, settings.idle_timeout) =
            (Duration::from_secs(100), Duration::from_secs(1));
    });
    let scheduler = start(&coordinator, Discipline::ViewBased);
    let mut abandoned = scheduler.begin(None).unwrap();
    sites.write(&mut abandoned, "insert loan 1, 1, 30").unwrap();
    scheduler
        .submit(&sites.request(None, "insert loan 1, 1, 40"))
        .unwrap();
    assert!(is_retry(abandoned.commit(), "idle"));
    assert_eq!(
        sites.client("lender").value("SELECT amount FROM loan"),
        "40"
    );
}

#[test]
fn files_in_wal_mode_can_be_written_one_at_a_time() {
    let sites = loans([Sqlite; 2], false);
    for site in ["bank", "lender"] {
        sites.client(site).run("PRAGMA journal_mode = WAL");
    }
    for (loan, discipline) in [(1, Discipline::ViewBased), (2, Discipline::Ticket)] {
        let scheduler = start(&sites.coordinator(), discipline);
        let lent = scheduler.run(Some(&loan.to_string()), |it| sites.lend(it, loan, 1));
        assert_eq!(lent, Ok(()));
    }
    assert_eq!(
        sites.client("lender").value("SELECT count(*) FROM loan"),
        "2"
    );
}

/// The id is claimed at the home, which takes the snapshot there. Here the home is the request's second site.
#[test]
fn a_request_with_an_id_waits_for_all_its_tickets_before_it_starts() {
    let sites = loans([Mariadb, Postgres], true);
    let coordinator = sites.coordinator_with(|it| it.lock_timeout = Duration::from_secs(100));
    let scheduler = start(&coordinator, Discipline::Ticket);
    let mut holder = scheduler.begin(None).unwrap();
    sites.write(&mut holder, "insert loan 1, 1, 30").unwrap();
    let request = sites.request(
        Some("t"),
        "update account id=1 set cap=200; insert loan 2, 1, 30",
    );
    std::thread::scope(|scope| {
        let waiting = scope.spawn(|| scheduler.submit(&request));
        std::thread::sleep(Duration::from_millis(300));
        let known = coordinator.outcome("t");
        holder.commit().unwrap();
        assert_eq!(
            (known, verdict(waiting.join().unwrap())),
            (Ok(Outcome::Unknown), "accepted".to_owned())
        );
    });
}

const CUT_CONNECTIONS: &str = "SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity
    WHERE datname = current_database() AND pid <> pg_backend_pid() AND backend_type = 'client backend'";

#[test]
fn a_commit_that_is_left_to_recovery_frees_its_locks_in_the_end() {
    let sites = loans([Postgres; 2], true);
    let admin = Mutex::new(Some(sites.databases[1].admin()));
    let coordinator = sites.coordinator_with(|settings| {
        settings.lock_timeout = Duration::from_secs(100);
        settings.hook = Some(Arc::new(move |point| {
            if let Some(mut admin) = admin
                .lock()
                .unwrap()
                .take_if(|_| point == Point::HomePrepared)
            {
                admin.run(CUT_CONNECTIONS);
            }
        }));
    });
    let scheduler = start(&coordinator, Discipline::ViewBased);
    let result = scheduler.submit(&sites.request(None, "insert loan 1, 1, 30"));
    assert!(
        matches!(result, Ok(_) | Err(Refusal::Pending(_))),
        "{result:?}"
    );
    assert_eq!(
        scheduler.run(None, |it| sites.numbers(it, "loan", None)),
        Ok(vec![30])
    );
}

#[test]
fn a_deposed_leader_cannot_commit() {
    let sites = loans([Postgres; 2], true);
    let old = start(&sites.coordinator(), Discipline::TwoLevel);
    let options = GlobalOptions::new(Discipline::ViewBased);
    assert!(
        GlobalScheduler::start(&sites.coordinator(), options)
            .unwrap()
            .is_none()
    );
    let mut open = old.begin(None).unwrap();
    sites.write(&mut open, "insert loan 1, 1, 30").unwrap();

    sites.databases[0].admin().run(CUT_CONNECTIONS);
    let new = start(&sites.coordinator(), Discipline::ViewBased);
    assert!(is_retry(open.commit(), ""));
    assert!(new.is_leading() && !old.is_leading());
    assert_eq!(
        sites.client("lender").value("SELECT count(*) FROM loan"),
        "0"
    );
}
