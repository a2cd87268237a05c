//! Coordinators and databases that die in the middle of commits.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use serde_json::json;
use tenet_tests::servers::Kind::{self, Mariadb, Postgres, Sqlite};
use tenet_tests::servers::{Client, TestDatabase, own_mariadb, own_postgres};

use crate::service::{Deployment, Response, Service, eventually, request};

/// The kinds of database at the sites `s0`, `s1`, … The first is the home.
const LAYOUTS: [&[Kind]; 5] = [
    &[Postgres, Mariadb],
    &[Mariadb, Postgres],
    &[Postgres, Mariadb, Sqlite],
    &[Mariadb, Sqlite],
    &[Sqlite, Sqlite],
];

/// So many orders in a row want each seat, and as many clients send them.
const RIVALS: u32 = 3;

/// Sells seats. An order adds a row at every site, and only a rule across the sites keeps a seat from being sold twice.
/// No table has a key, so an order that was applied twice would show.
struct Theatre {
    deployment: Deployment,
    kinds: Vec<Kind>,
    next_order: AtomicU32,
    /// Whether each order that has had a final answer was accepted.
    answers: Mutex<BTreeMap<u32, bool>>,
}

/// A step of a commit, and what recovery must do about a coordinator that dies after it.
struct Death {
    point: &'static str,
    is_decided: bool,
    leaves_prepared: bool,
}

impl Theatre {
    fn new(databases: Vec<TestDatabase>) -> Theatre {
        let kinds = Vec::from_iter(databases.iter().map(|it| it.kind));
        let names = Vec::from_iter((0..kinds.len()).map(|site| format!("s{site}")));
        let mut spec = format!(
            "site {};
             constraint once: forall a in s0: count(b for b in s1 where b.seat = a.seat) <= 1;",
            names.join(", ")
        );
        for (name, database) in names.iter().zip(&databases) {
            spec += &format!("relation {name} at {name} table 'sale' (id: int, seat: int);");
            (database.client()).run("CREATE TABLE sale (id int NOT NULL, seat int NOT NULL)");
        }
        let deployment = Deployment::over(&spec, names.into_iter().zip(databases).collect());
        Theatre {
            deployment: deployment.installed("--home s0 --create-indexes"),
            kinds,
            next_order: AtomicU32::new(0),
            answers: Mutex::default(),
        }
    }

    fn deaths(&self) -> Vec<Death> {
        let servers = self.kinds.iter().filter(|kind| **kind != Sqlite).count();
        let has_file = self.kinds.contains(&Sqlite);
        let points = [
            ("written", true, false, false),
            ("locked", true, false, false),
            ("checked", true, false, false),
            ("prepared", servers > 1, false, true),
            ("home_prepared", servers > 0, !has_file, true),
            ("files_committed", servers > 0 && has_file, true, true),
            ("committed", servers > 1, true, true),
            ("done", true, true, false),
        ];
        let reached = points.into_iter().filter(|(_, is_reached, ..)| *is_reached);
        let death = |(point, _, is_decided, leaves_prepared)| Death {
            point,
            is_decided,
            leaves_prepared,
        };
        reached.map(death).collect()
    }

    fn doomed(&self, fault: &str) -> Service {
        let mut command = self.deployment.command("");
        command.env("TENET_FAULT", fault);
        Service::start(command)
    }

    /// Sends an order once. There is no response if the service dies.
    fn send(&self, order: u32, service: &Service) -> Option<Response> {
        let row = json!({"id": order, "seat": order / RIVALS});
        let changes =
            (0..self.kinds.len()).map(|site| json!({"insert": format!("s{site}"), "row": row}));
        let body = json!({"id": format!("order {order}"), "changes": Vec::from_iter(changes)});
        let bytes = request("POST", "/v1/transactions", body.to_string());
        service.exchange(&bytes).ok()
    }

    /// Sends an order to each service in turn, until it has a final answer.
    fn place(&self, order: u32, services: &[&Service], mut may_be_applied: bool) {
        let mut services = services.iter().cycle().skip(order as usize);
        eventually("an order is answered", || {
            let response = self.send(order, services.next().unwrap());
            match response.as_ref().map(|it| (it.status, it)) {
                None | Some((202, _)) => may_be_applied = true,
                Some((503, _)) => {}
                Some((status @ (200 | 409), response)) => {
                    assert!(
                        may_be_applied || response.json()["repeated"] != true,
                        "{order} was applied after `retry`"
                    );
                    self.answers.lock().unwrap().insert(order, status == 200);
                    return true;
                }
                Some((_, response)) => panic!("{:?}: {response:?}", self.kinds),
            }
            false
        });
    }

    /// Keeps clients busy while something happens.
    fn trade(&self, services: &[&Service], meanwhile: impl FnOnce()) {
        struct Closing<'a>(&'a AtomicBool);
        impl Drop for Closing<'_> {
            fn drop(&mut self) {
                self.0.store(false, SeqCst);
            }
        }

        let is_open = AtomicBool::new(true);
        thread::scope(|scope| {
            let _closing = Closing(&is_open);
            for _ in 0..RIVALS {
                scope.spawn(|| {
                    while is_open.load(SeqCst) {
                        self.place(self.next_order.fetch_add(1, SeqCst), services, false);
                        thread::sleep(Duration::from_millis(10));
                    }
                });
            }
            meanwhile();
        });
    }

    fn until_more_is_sold(&self) {
        let first = self.next_order.load(SeqCst);
        eventually("a later order is accepted", || {
            self.answers
                .lock()
                .unwrap()
                .range(first..)
                .any(|(_, accepted)| *accepted)
        });
    }

    /// Sends the first order for a new seat to a service that dies of it.
    fn strand(&self, point: &str) -> u32 {
        let order = self.next_order.load(SeqCst).next_multiple_of(RIVALS);
        self.next_order.store(order + 1, SeqCst);
        let mut victim = self.doomed(point);
        assert!(
            self.send(order, &victim).is_none(),
            "{:?} {point}",
            self.kinds
        );
        assert_eq!(victim.wait(), None);
        order
    }

    fn clients(&self) -> impl Iterator<Item = Client> {
        (0..self.kinds.len()).map(|site| self.deployment.client(&format!("s{site}")))
    }

    fn prepared(&self) -> usize {
        let count = |mut client: Client| match client {
            Client::Sqlite(_) => 0,
            Client::Postgres(_) => (client
                .rows("SELECT 1 FROM pg_prepared_xacts WHERE database = current_database()"))
            .len(),
            Client::Mariadb(_) => {
                let own = tenet_sql::fingerprint(&client.value("SELECT DATABASE()"));
                let names = client.rows("XA RECOVER").concat().into_iter().flatten();
                names.filter(|name| name.ends_with(&own)).count()
            }
        };
        self.clients().map(count).sum()
    }

    /// Every site has each accepted order once and no other, and one order has won each seat that was asked for.
    #[track_caller]
    fn assert_sound(&self, when: &str) {
        let context = format!("{:?} {when}", self.kinds);
        let answers = self.answers.lock().unwrap();
        let accepted = Vec::from_iter(answers.keys().copied().filter(|order| answers[order]));
        for mut client in self.clients() {
            let ids = client.rows("SELECT id FROM sale ORDER BY id").concat();
            let ids = Vec::from_iter(ids.iter().flatten().map(|id| id.parse::<u32>().unwrap()));
            assert_eq!(ids, accepted, "{context}");
        }
        let mut wanted = Vec::from_iter(answers.keys().map(|order| order / RIVALS));
        wanted.dedup();
        assert_eq!(
            Vec::from_iter(accepted.iter().map(|order| order / RIVALS)),
            wanted,
            "{context}"
        );
        assert_eq!(self.prepared(), 0, "{context}");
    }
}

/// They run side by side, since most of their time goes on waiting for recovery.
fn in_every_layout(test: impl Fn(&Theatre) + Sync) {
    thread::scope(|scope| {
        for kinds in LAYOUTS {
            let databases = kinds.iter().map(|kind| TestDatabase::new(*kind));
            scope.spawn(|| test(&Theatre::new(databases.collect())));
        }
    });
}

#[test]
fn a_second_service_finishes_what_a_dead_one_left() {
    in_every_layout(|theatre| {
        let survivor = theatre.deployment.serve("");
        for Death { point, .. } in theatre.deaths() {
            let victim = theatre.doomed(&format!("{point}:2"));
            theatre.trade(&[&victim, &survivor], || {
                eventually("it dies", || victim.is_gone());
                theatre.until_more_is_sold();
            });
            eventually("nothing is prepared", || theatre.prepared() == 0);
            theatre.assert_sound(point);
        }
    });
}

#[test]
fn recover_finishes_what_a_dead_service_left() {
    in_every_layout(|theatre| {
        let mut undone = Vec::new();
        for Death {
            point,
            is_decided,
            leaves_prepared,
        } in theatre.deaths()
        {
            let order = theatre.strand(point);
            assert_eq!(theatre.prepared() > 0, leaves_prepared, "{point}");
            let done = theatre
                .deployment
                .project
                .tenet("recover spec.tenet --json")
                .exits(0)
                .json();
            let finished = [is_decided, !is_decided].map(|it| u64::from(it && leaves_prepared));
            assert_eq!(
                [&done["committed"], &done["rolled_back"]],
                finished,
                "{:?} {point}",
                theatre.kinds
            );
            match is_decided {
                true => drop(theatre.answers.lock().unwrap().insert(order, true)),
                false => undone.push(order),
            }
            theatre.assert_sound(point);
        }

        let service = theatre.deployment.serve("");
        let applied = Vec::from_iter(theatre.answers.lock().unwrap().keys().copied());
        for order in applied {
            assert_eq!(
                theatre.send(order, &service).unwrap().json()["repeated"],
                true
            );
        }
        undone
            .into_iter()
            .for_each(|order| theatre.place(order, &[&service], false));
        theatre.assert_sound("after every order was sent again");
    });
}

#[test]
fn nothing_is_lost_when_a_database_crashes() {
    let mut servers = [
        (Postgres, own_postgres(&[])),
        (
            Mariadb,
            own_mariadb(&["--innodb-flush-log-at-trx-commit=2"]),
        ),
    ];
    let theatres = [[0, 1], [1, 0]].map(|order| {
        let databases = order.map(|it| TestDatabase::on(servers[it].0, &servers[it].1));
        Theatre::new(databases.into())
    });
    let mut crash = |server: usize| {
        let url = theatres[0].deployment.database(&format!("s{server}")).url();
        servers[server]
            .1
            .restart(|| Client::try_connect(&url).is_ok());
    };

    // Its rivals come before recovery does, so its locks too must have outlasted the crashes.
    let stranded = theatres.each_ref().map(|it| it.strand("home_prepared"));
    (0..2).for_each(&mut crash);
    assert_eq!(theatres.each_ref().map(Theatre::prepared), [2, 2]);

    let serve = |theatre: &Theatre| [(); 2].map(|()| theatre.deployment.serve(""));
    let first = serve(&theatres[0]);
    theatres[0].trade(&first.each_ref(), || {
        let second = serve(&theatres[1]);
        theatres[1].trade(&second.each_ref(), || {
            for server in 0..2 {
                theatres.iter().for_each(Theatre::until_more_is_sold);
                crash(server);
            }
            theatres.iter().for_each(Theatre::until_more_is_sold);
        });
        eventually("nothing is prepared", || theatres[1].prepared() == 0);
    });
    eventually("nothing is prepared", || theatres[0].prepared() == 0);
    for (theatre, order) in theatres.iter().zip(stranded) {
        theatre.answers.lock().unwrap().insert(order, true);
        theatre.assert_sound("after the crashes");
    }
}
