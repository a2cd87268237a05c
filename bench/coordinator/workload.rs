//! Transactions that each write both sites, and each call for a check at the other site than their unsafe write.

pub const SPEC: &str = include_str!("shop.tenet");

pub const SHOP: usize = 0;
pub const DEPOT: usize = 1;

pub const CLIENTS: i64 = 8;

/// The products that are sold, numbered from 1. As many again are never sold, and may be withdrawn.
const PRODUCTS: i64 = 50_000;

#[derive(Clone, Copy)]
pub enum Transaction {
    /// Adds a sale at the shop and its shipment at the depot. The product must exist.
    Sell { id: i64, product: i64 },
    /// Adds a notice at the shop, and deletes the product at the depot. It must not have been sold.
    Withdraw { id: i64, product: i64 },
}

/// One client's transactions: nine sales to each withdrawal, on evenly spread keys.
pub struct Workload {
    random: fastrand::Rng,
    client: i64,
    count: i64,
}

pub fn tables(site: usize) -> String {
    match site {
        SHOP => format!(
            "CREATE TABLE sale (id bigint PRIMARY KEY, product bigint NOT NULL, quantity bigint NOT NULL);
             CREATE TABLE notice (id bigint PRIMARY KEY, product bigint NOT NULL);
             INSERT INTO sale SELECT -i, i, 1 FROM generate_series(1, {PRODUCTS}) AS i;
             CREATE INDEX ON sale (product)"
        ),
        _ => format!(
            "CREATE TABLE product (nr bigint PRIMARY KEY, price bigint NOT NULL);
             CREATE TABLE shipment (sale bigint PRIMARY KEY, quantity bigint NOT NULL);
             INSERT INTO product SELECT i, 1 FROM generate_series(1, 2 * {PRODUCTS}) AS i;
             INSERT INTO shipment SELECT -i, 1 FROM generate_series(1, {PRODUCTS}) AS i"
        ),
    }
}

impl Transaction {
    /// One of each kind that breaks the rule.
    pub const UNLAWFUL: [Transaction; 2] = [
        Transaction::Sell { id: 0, product: 0 },
        Transaction::Withdraw { id: 0, product: 1 },
    ];
}

impl Workload {
    pub fn new(client: i64) -> Workload {
        Workload {
            random: fastrand::Rng::with_seed(client.cast_unsigned()),
            client,
            count: 0,
        }
    }

    pub fn next(&mut self) -> Transaction {
        self.count += 1;
        let id = self.count * CLIENTS + self.client;
        // Each client starts at another point of the ten, so that withdrawals do not come in bursts.
        if (self.count + self.client) % 10 == 0 {
            let product = PRODUCTS + 1 + self.count / 10 * CLIENTS + self.client;
            return Transaction::Withdraw { id, product };
        }
        let product = self.random.i64(1..=PRODUCTS);
        Transaction::Sell { id, product }
    }
}
