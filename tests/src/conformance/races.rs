//! Pairs of transactions that are each lawful, and break a rule together.

use std::time::{Duration, Instant};

use tenet_coordinator::Options;
use tenet_runtime::Plan;

use super::Suite;
use crate::servers::{Client, Kind, SqlError, TestDatabase};

/// Two writes that must not both commit. Each round has rows of its own, whose ids start with `#`.
#[derive(Clone, Copy, Debug)]
pub struct Race {
    /// What it is about.
    pub name: &'static str,
    /// The spec.
    pub spec: &'static str,
    /// Creates the tables.
    pub tables: &'static str,
    /// Inserts the rows of one round.
    pub rows: &'static str,
    /// The writes. Each goes first in turn.
    pub writes: [&'static str; 2],
}

/// An isolation level.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "each is named as in SQL")]
pub enum Isolation {
    ReadCommitted,
    RepeatableRead,
    Serializable,
}

/// Where the first transaction is when the second is checked. The second's snapshot never shows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Timing {
    /// It has committed.
    Committed,
    /// It has been checked, and still holds its locks.
    Holding,
}

impl Race {
    /// The races that every database must be safe from.
    pub const ALL: [Race; 5] = [
        Race {
            name: "the last admin",
            spec: "relation org (id: int); relation member (id: int, org_id: int, role: text);
                   constraint has_admin: forall o in org: exists m in member: m.org_id = o.id and m.role = 'admin';",
            tables: "CREATE TABLE org (id int PRIMARY KEY);
                     CREATE TABLE member (id int PRIMARY KEY, org_id int NOT NULL, role varchar(20) NOT NULL)",
            rows: "INSERT INTO org VALUES (#0); INSERT INTO member VALUES (#1, #0, 'admin'), (#2, #0, 'admin')",
            writes: ["UPDATE member SET role = 'guest' WHERE id = #1", "DELETE FROM member WHERE id = #2"],
        },
        Race {
            name: "the last use of a voucher",
            spec: "relation voucher (id: int, max_uses: int); relation redemption (id: int, voucher_id: int);
                   constraint within_limit: forall v in voucher: count(r for r in redemption where r.voucher_id = v.id) <= v.max_uses;",
            tables: "CREATE TABLE voucher (id int PRIMARY KEY, max_uses int NOT NULL);
                     CREATE TABLE redemption (id int PRIMARY KEY, voucher_id int NOT NULL)",
            rows: "INSERT INTO voucher VALUES (#0, 2); INSERT INTO redemption VALUES (#1, #0)",
            writes: ["INSERT INTO redemption VALUES (#2, #0)", "INSERT INTO redemption VALUES (#3, #0)"],
        },
        Race {
            name: "a double booking",
            spec: "relation booking (id: int, room: int, starts: int, ends: int);
                   constraint no_overlap: forall a in booking, b in booking where a.room = b.room and a.id < b.id:
                     a.ends <= b.starts or b.ends <= a.starts;",
            tables: "CREATE TABLE booking (id int PRIMARY KEY, room int NOT NULL, starts int NOT NULL, ends int NOT NULL)",
            rows: "INSERT INTO booking VALUES (#1, #0, 1, 2)",
            writes: ["INSERT INTO booking VALUES (#2, #0, 3, 6)", "INSERT INTO booking VALUES (#3, #0, 5, 8)"],
        },
        Race {
            name: "an orphan",
            spec: "relation parent (id: int); relation child (id: int, parent_id: int);
                   constraint has_parent: forall c in child: exists p in parent: p.id = c.parent_id;",
            tables: "CREATE TABLE parent (id int PRIMARY KEY); CREATE TABLE child (id int PRIMARY KEY, parent_id int NOT NULL)",
            rows: "INSERT INTO parent VALUES (#0)",
            writes: ["INSERT INTO child VALUES (#1, #0)", "DELETE FROM parent WHERE id = #0"],
        },
        Race {
            name: "a cycle of four nodes",
            spec: "relation edge (source: int, target: int);
                   view path(source, target) = { e.source, e.target for e in edge }
                     union { p.source, e.target for p in path, e in edge where p.target = e.source };
                   constraint acyclic: forall p in path: p.source != p.target;",
            tables: "CREATE TABLE edge (source int NOT NULL, target int NOT NULL, PRIMARY KEY (source, target))",
            rows: "INSERT INTO edge VALUES (#1, #2), (#3, #4)",
            writes: ["INSERT INTO edge VALUES (#2, #3)", "INSERT INTO edge VALUES (#4, #1)"],
        },
    ];
}

impl Isolation {
    /// The three levels that differ.
    pub const ALL: [Isolation; 3] = [
        Isolation::ReadCommitted,
        Isolation::RepeatableRead,
        Isolation::Serializable,
    ];

    /// The statements that begin a transaction at this level.
    pub fn begin(self, kind: Kind) -> String {
        let level = match self {
            Isolation::ReadCommitted => "READ COMMITTED",
            Isolation::RepeatableRead => "REPEATABLE READ",
            Isolation::Serializable => "SERIALIZABLE",
        };
        match kind {
            Kind::Postgres => format!("BEGIN ISOLATION LEVEL {level}"),
            Kind::Mariadb => format!("SET TRANSACTION ISOLATION LEVEL {level}; BEGIN"),
            Kind::Sqlite => "BEGIN".to_owned(),
        }
    }
}

#[derive(Clone, Copy, Debug)]
struct Round {
    number: usize,
    levels: [Isolation; 2],
    timing: Timing,
    /// Which write goes first.
    first: usize,
}

impl Round {
    fn fill(&self, sql: &str) -> String {
        sql.replace('#', &self.number.to_string())
    }
}

/// A race's database, with its rule installed and the rows of every round.
struct Track {
    race: Race,
    plan: Plan,
    script: String,
    clients: [Client; 2],
    observer: Client,
    database: TestDatabase,
}

impl Suite {
    /// In each of [`Race::ALL`], the rule holds and the first to commit is not refused.
    pub fn races(&self) {
        Race::ALL.into_iter().for_each(|race| self.race(race));
    }

    /// At every pair of isolation levels, in both timings and both orders, the first transaction commits and
    /// the second does not.
    pub fn race(&self, race: Race) {
        let rounds = self.rounds();
        let mut track = Track::new(self.kind, race, &rounds);
        for round in &rounds {
            let [first, second] = track.run(round);
            assert_eq!(
                first,
                Ok(()),
                "{}: the first is refused in {round:?}",
                race.name
            );
            let Err(error) = second else {
                panic!("{}: both commit in {round:?}", race.name);
            };
            // A serialization failure, or SQLITE_BUSY and SQLITE_BUSY_SNAPSHOT.
            let may_retry = ["40001", "5", "517"].contains(&&*error.code);
            assert!(
                may_retry || (self.is_violation)(&error),
                "{}: {error} in {round:?}",
                race.name
            );
        }
        assert_eq!(track.violations(), 0, "{}", race.name);
    }

    /// Each of [`Race::ALL`] does break its rule once `disarm` has taken the locks out, which shows that the
    /// races are real. It is given the database and the script that was installed, and must leave the checks.
    pub fn races_without_locks(&self, disarm: impl Fn(&TestDatabase, &str)) {
        for race in Race::ALL {
            let round = |number, timing| Round {
                number,
                levels: [Isolation::ReadCommitted; 2],
                timing,
                first: 0,
            };
            let (apart, together) = (round(1, Timing::Committed), round(2, Timing::Holding));
            let mut track = Track::new(self.kind, race, &[apart, together]);
            disarm(&track.database, &track.script);
            let [first, second] = race
                .writes
                .map(|write| track.observer.transact(&[apart.fill(write)]));
            assert!(
                first.is_ok() && second.is_err(),
                "{}: the checks went with the locks",
                race.name
            );
            assert_eq!(track.run(&together), [Ok(()), Ok(())], "{}", race.name);
            assert!(track.violations() > 0, "{}", race.name);
        }
    }

    fn rounds(&self) -> Vec<Round> {
        let levels: &[Isolation] = match self.kind {
            Kind::Sqlite => &[Isolation::Serializable],
            _ => &Isolation::ALL,
        };
        let mut rounds = Vec::new();
        for levels in levels
            .iter()
            .flat_map(|&a| levels.iter().map(move |&b| [a, b]))
        {
            for timing in [Timing::Committed, Timing::Holding] {
                for first in [0, 1] {
                    rounds.push(Round {
                        number: rounds.len() + 1,
                        levels,
                        timing,
                        first,
                    });
                }
            }
        }
        rounds
    }
}

impl Track {
    fn new(kind: Kind, race: Race, rounds: &[Round]) -> Track {
        let database = TestDatabase::new(kind);
        let mut observer = database.admin();
        let mut clients = [database.client(), database.client()];
        if kind == Kind::Sqlite {
            observer.rows("PRAGMA journal_mode = WAL");
        }
        clients[0].run(race.tables);
        clients[0].run("CREATE TABLE bystander (id int)");
        rounds
            .iter()
            .for_each(|round| clients[0].run(&round.fill(race.rows)));
        let plan = super::plan(race.spec);
        let mut options = Options::default();
        options.create_indexes = true;
        let installed = super::open(&database, &plan).install(&options);
        let script = installed
            .unwrap_or_else(|error| panic!("{}: {error}", race.name))
            .script
            .text;
        Track {
            race,
            plan,
            script,
            clients,
            observer,
            database,
        }
    }

    fn violations(&self) -> usize {
        super::check(&self.database, &self.plan)
            .unwrap()
            .violations
            .len()
    }

    /// How the first and the second transaction end.
    fn run(&mut self, round: &Round) -> [Result<(), SqlError>; 2] {
        let kind = self.database.kind;
        let write = |turn: usize| round.fill(self.race.writes[(round.first + turn) % 2]);
        let [first, second] = &mut self.clients;
        let waiter = match kind {
            Kind::Postgres => second.value("SELECT pg_backend_pid()"),
            Kind::Mariadb => second.value("SELECT connection_id()"),
            Kind::Sqlite => String::new(),
        };
        second.run(&round.levels[1].begin(kind));
        second.rows("SELECT count(*) FROM bystander");
        first.run(&round.levels[0].begin(kind));
        let mut finish_second = || {
            let written = second.execute(&write(1));
            end(second, written)
        };
        let mut written = first.execute(&write(0));
        if round.timing == Timing::Committed {
            return [end(first, written), finish_second()];
        }
        if kind == Kind::Postgres {
            written = written.and_then(|()| first.execute("SET CONSTRAINTS ALL IMMEDIATE"));
        }
        std::thread::scope(|scope| {
            let second = scope.spawn(finish_second);
            let deadline = Instant::now() + Duration::from_secs(60);
            while !second.is_finished()
                && !is_waiting(&mut self.observer, &waiter)
                && Instant::now() < deadline
            {
                std::thread::sleep(Duration::from_millis(2));
            }
            [end(first, written), second.join().unwrap()]
        })
    }
}

fn end(client: &mut Client, written: Result<(), SqlError>) -> Result<(), SqlError> {
    let outcome = written.and_then(|()| client.execute("COMMIT"));
    if outcome.is_err() {
        let _ = client.execute("ROLLBACK");
    }
    outcome
}

/// Whether the connection with this id is waiting for a lock.
fn is_waiting(observer: &mut Client, id: &str) -> bool {
    match observer {
        Client::Postgres(_) => {
            observer.value(&format!("SELECT cardinality(pg_blocking_pids({id}))")) != "0"
        }
        Client::Sqlite(_) => false,
        // The tables of `information_schema` are not refreshed while they are polled.
        Client::Mariadb(_) => {
            let status = observer
                .rows("SHOW ENGINE INNODB STATUS")
                .swap_remove(0)
                .swap_remove(2)
                .unwrap();
            let mut transactions = status.split("---TRANSACTION").skip(1);
            transactions.any(|text| {
                text.contains("LOCK WAIT") && text.contains(&format!("thread id {id},"))
            })
        }
    }
}
