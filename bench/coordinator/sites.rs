//! Two throwaway servers, and a pair of databases on them for each variant.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;

use tenet_coordinator::site::{Access, Address};
use tenet_coordinator::{Database, Options};
use tenet_runtime::Plan;
use tenet_runtime::plan::{Constraint, Denial, Lock, LockMode, Locking};
use tenet_tests::conformance::plan;
use tenet_tests::servers::{Client, Proxy, Server, own_postgres};

use crate::workload::{DEPOT, SHOP, SPEC, tables};

const SETTINGS: [&str; 4] = [
    "fsync=on",
    "full_page_writes=on",
    "shared_buffers=256MB",
    "max_prepared_transactions=100",
];

pub struct Servers {
    both: [Server; 2],
    databases: Cell<usize>,
}

/// What is installed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Rules {
    None,
    Keyed,
    /// As in Böttcher's paper: a write that could break a rule locks all of it.
    Whole,
}

pub struct Sites {
    pub plan: Arc<Plan>,
    /// Where clients connect.
    pub urls: [String; 2],
    /// The same without the delay.
    near: [String; 2],
    _proxy: Option<Proxy>,
}

fn url(port: u16, database: &str) -> String {
    format!("postgres://postgres@127.0.0.1:{port}/{database}")
}

impl Servers {
    pub fn start() -> Servers {
        Servers {
            both: [(); 2].map(|()| own_postgres(&SETTINGS)),
            databases: Cell::new(0),
        }
    }

    /// Fresh databases, of which the depot's may answer late.
    pub fn sites(&self, rules: Rules, lateness: Option<Duration>) -> Sites {
        let name = format!(
            "variant{}",
            self.databases.replace(self.databases.get() + 1)
        );
        let near = [SHOP, DEPOT].map(|site| {
            let port = self.both[site].port;
            Client::connect(&url(port, "postgres")).run(&format!("CREATE DATABASE {name}"));
            let mut client = Client::connect(&url(port, &name));
            client.run(&tables(site));
            client.run("VACUUM ANALYZE");
            client.run("CHECKPOINT");
            url(port, &name)
        });
        let proxy = lateness.map(|delay| Proxy::new(self.both[DEPOT].port, delay));
        let mut urls = near.clone();
        if let Some(proxy) = &proxy {
            urls[DEPOT] = url(proxy.port, &name);
        }
        let mut plan = plan(SPEC);
        if rules == Rules::Whole {
            plan.constraints = plan.constraints.iter().map(locked_whole).collect();
        }
        let sites = Sites {
            plan: Arc::new(plan),
            urls,
            near,
            _proxy: proxy,
        };
        if rules != Rules::None {
            tenet_coordinator::install(&sites.plan, &mut sites.open(), &Options::default())
                .unwrap();
        }
        sites
    }
}

impl Sites {
    fn open(&self) -> Vec<Database<'_>> {
        let open = |(site, url): (usize, &String)| {
            Database::open(&self.plan, site.into(), &Address::new(url), Access::Write).unwrap()
        };
        self.near.iter().enumerate().map(open).collect()
    }

    /// Fails unless the rules hold, every transaction is at both sites or at neither, and none is left prepared.
    pub fn audit(&self) {
        let findings = tenet_coordinator::check(&self.plan, &mut self.open(), 1).unwrap();
        assert_eq!(findings.violations, []);
        let [mut shop, mut depot] = self.near.each_ref().map(|url| Client::connect(url));
        assert_eq!(
            shop.value("SELECT format('%s %s', count(*), sum(id)) FROM sale"),
            depot.value("SELECT format('%s %s', count(*), sum(sale)) FROM shipment"),
        );
        for mut client in [shop, depot] {
            assert_eq!(client.value("SELECT count(*) FROM pg_prepared_xacts"), "0");
        }
    }

    /// The processor time that the servers have spent on the open connections to these databases, as Linux counts it.
    pub fn server_time(&self) -> Duration {
        let query = "SELECT pid FROM pg_stat_activity WHERE datname = current_database() \
            AND backend_type = 'client backend' AND state = 'idle' AND query NOT LIKE '%pg_stat_activity%'";
        let rows = (self.near.iter()).flat_map(|url| Client::connect(url).rows(query));
        let times = rows.flatten().flatten().filter_map(|process| {
            let counters = std::fs::read_to_string(format!("/proc/{process}/schedstat")).ok()?;
            counters.split(' ').next()?.parse::<u64>().ok()
        });
        Duration::from_nanos(times.sum())
    }
}

fn locked_whole(rule: &Constraint) -> Constraint {
    let lock = |lock: &Lock| Lock {
        key: Default::default(),
        mode: LockMode::Exclusive,
        ..lock.clone()
    };
    let denial = |denial: &Denial| match denial.locking {
        Locking::Keyed => Denial {
            locking: Locking::Whole("the benchmark asks for it".into()),
            key: Default::default(),
            locks: denial.locks.iter().map(lock).collect(),
            rule: denial.rule.clone(),
        },
        _ => denial.clone(),
    };
    match &*rule.name {
        "stocked" => Constraint {
            denials: rule.denials.iter().map(denial).collect(),
            ..rule.clone()
        },
        _ => rule.clone(),
    }
}
