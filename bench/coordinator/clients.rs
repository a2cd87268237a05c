//! The ways to run a transaction.

use postgres::{NoTls, Statement};
use tenet_coordinator::site::Address;
use tenet_coordinator::{Change, Coordinator, Refusal, Request, Settings};
use tenet_runtime::Value;

use crate::sites::Sites;
use crate::workload::{DEPOT, SHOP, Transaction};

pub trait Client: Send {
    /// Says whether it was accepted. Any other end stops the benchmark.
    fn run(&mut self, transaction: Transaction) -> bool;
}

/// Sends structured changes, without ids, to a coordinator in this process.
#[derive(Clone)]
pub struct Coordinated(Coordinator);

/// Two-phase commit with prepared statements. It records no decision, so it could not recover from a crash.
pub struct ByHand {
    sites: [postgres::Client; 2],
    reads: Reads,
    /// By the kind of transaction, and then by site.
    writes: [[Statement; 2]; 2],
    /// By site: whether a row has the product.
    searches: [Statement; 2],
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reads {
    None,
    /// It checks the rule under a read lock on the relation that it searches.
    Locked,
}

/// Adds products and changes prices at the depot, each in a transaction of its own. Neither can break the rule.
pub struct Direct {
    depot: postgres::Client,
    add: Statement,
    reprice: Statement,
}

impl Coordinated {
    pub fn connect(sites: &Sites) -> Coordinated {
        let addresses = sites.urls.each_ref().map(Address::new);
        Coordinated(
            Coordinator::connect(sites.plan.clone(), &addresses, Settings::default()).unwrap(),
        )
    }
}

impl Client for Coordinated {
    fn run(&mut self, transaction: Transaction) -> bool {
        let relation = |name| self.0.plan().relation_named(name).unwrap();
        let insert = |name, row: &[i64]| Change::Insert {
            relation: relation(name),
            row: row.iter().copied().map(Value::Int).collect(),
        };
        let changes = match transaction {
            Transaction::Sell { id, product } => [
                insert("sale", &[id, product, 1]),
                insert("shipment", &[id, 1]),
            ],
            Transaction::Withdraw { id, product } => [
                insert("notice", &[id, product]),
                Change::Delete {
                    relation: relation("product"),
                    selection: vec![(0.into(), Value::Int(product))],
                },
            ],
        };
        match self.0.submit(&Request::new(None, changes)) {
            Ok(_) => true,
            Err(Refusal::Rejected(_)) => false,
            Err(other) => panic!("{other}"),
        }
    }
}

impl ByHand {
    pub fn connect(sites: &Sites, reads: Reads) -> ByHand {
        let mut sites =
            (sites.urls.each_ref()).map(|url| postgres::Client::connect(url, NoTls).unwrap());
        let mut prepare =
            |both: [&str; 2]| [SHOP, DEPOT].map(|site| sites[site].prepare(both[site]).unwrap());
        ByHand {
            writes: [
                prepare([
                    "INSERT INTO sale VALUES ($1, $2, 1)",
                    "INSERT INTO shipment VALUES ($1, 1)",
                ]),
                prepare([
                    "INSERT INTO notice VALUES ($1, $2)",
                    "DELETE FROM product WHERE nr = $1",
                ]),
            ],
            searches: prepare([
                "SELECT FROM sale WHERE product = $1 LIMIT 1",
                "SELECT FROM product WHERE nr = $1",
            ]),
            sites,
            reads,
        }
    }

    fn at_both(&mut self, statement: &str) {
        for site in &mut self.sites {
            site.batch_execute(statement).unwrap();
        }
    }
}

impl Client for ByHand {
    fn run(&mut self, transaction: Transaction) -> bool {
        let (kind, id, product, at_depot, searched) = match transaction {
            Transaction::Sell { id, product } => (0, id, product, id, DEPOT),
            Transaction::Withdraw { id, product } => (1, id, product, product, SHOP),
        };
        let checked = (self.reads == Reads::Locked).then_some(searched);
        for (site, client) in self.sites.iter_mut().enumerate() {
            let begin = match (checked == Some(site), site) {
                (false, _) => "BEGIN",
                (true, SHOP) => "BEGIN; LOCK TABLE sale IN SHARE MODE",
                (true, _) => "BEGIN; LOCK TABLE product IN SHARE MODE",
            };
            client.batch_execute(begin).unwrap();
            let write = &self.writes[kind][site];
            match site {
                SHOP => client.execute(write, &[&id, &product]).unwrap(),
                _ => client.execute(write, &[&at_depot]).unwrap(),
            };
        }
        if let Some(site) = checked {
            let found = self.sites[site].execute(&self.searches[site], &[&product]);
            if (found.unwrap() > 0) != (site == DEPOT) {
                self.at_both("ROLLBACK");
                return false;
            }
        }
        self.at_both(&format!("PREPARE TRANSACTION '{id}'"));
        self.at_both(&format!("COMMIT PREPARED '{id}'"));
        true
    }
}

impl Direct {
    pub fn connect(sites: &Sites) -> Direct {
        let mut depot = postgres::Client::connect(&sites.urls[DEPOT], NoTls).unwrap();
        let mut prepare = |sql| depot.prepare(sql).unwrap();
        Direct {
            add: prepare("INSERT INTO product VALUES ($1, 1)"),
            reprice: prepare("UPDATE product SET price = price + 1 WHERE nr = $1"),
            depot,
        }
    }
}

impl Client for Direct {
    fn run(&mut self, transaction: Transaction) -> bool {
        let (Transaction::Sell { id, product } | Transaction::Withdraw { id, product }) =
            transaction;
        let written = match product % 2 {
            0 => self.depot.execute(&self.add, &[&-id]),
            _ => self.depot.execute(&self.reprice, &[&product]),
        };
        written.unwrap();
        true
    }
}
