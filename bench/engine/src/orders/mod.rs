//! Customers, orders and their lines, under two foreign keys, "every order has a line" and a total.

pub mod commands;
pub mod embedded;
mod hand;

use fastrand::Rng;

/// The numbers of orders in the smaller and the larger start state.
pub const SIZES: [usize; 2] = [100_000, 1_000_000];
const TRANSACTIONS: usize = 200_000;

#[derive(Clone, Copy)]
pub enum Change {
    InsertCustomer {
        id: i64,
        region: i64,
    },
    InsertOrder {
        id: i64,
        customer_id: i64,
        total: i64,
    },
    InsertLine {
        id: i64,
        order_id: i64,
        amount: i64,
    },
    DeleteCustomer {
        id: i64,
    },
    DeleteOrder {
        id: i64,
    },
    DeleteLinesOf {
        order_id: i64,
    },
    SetAmount {
        id: i64,
        amount: i64,
    },
    SetTotal {
        id: i64,
        total: i64,
    },
}

pub struct Workload {
    pub start: Vec<Change>,
    pub transactions: Vec<Vec<Change>>,
    pub accepted: Vec<bool>,
}

struct Order {
    id: i64,
    customer_id: i64,
    /// The id and the amount of each line.
    lines: Vec<(i64, i64)>,
}

struct Shop {
    random: Rng,
    customers: i64,
    orders: Vec<Order>,
    next_order: i64,
    next_line: i64,
}

impl Workload {
    pub fn new(orders: usize) -> Workload {
        let customers = orders as i64 / 10;
        let mut shop = Shop {
            random: Rng::with_seed(1),
            customers,
            orders: Vec::new(),
            next_order: 0,
            next_line: 0,
        };
        let mut start: Vec<_> = (0..customers)
            .map(|id| Change::InsertCustomer {
                id,
                region: id % 50,
            })
            .collect();
        start.extend((0..orders).flat_map(|_| shop.place_order()));
        let (transactions, accepted) = (0..TRANSACTIONS)
            .map(|_| match shop.random.u8(..100) {
                0..45 => (shop.place_order(), true),
                45..65 => (shop.cancel_order(), true),
                65..90 => (shop.change_amount(), true),
                _ => (shop.mistake(), false),
            })
            .unzip();
        Workload {
            start,
            transactions,
            accepted,
        }
    }

    /// The same workload with its ids scattered over all 64 bits, as random or hashed ids are.
    pub fn scattered(mut self) -> Workload {
        for change in self
            .start
            .iter_mut()
            .chain(self.transactions.iter_mut().flatten())
        {
            let (id, other) = match change {
                Change::InsertOrder {
                    id,
                    customer_id: other,
                    ..
                }
                | Change::InsertLine {
                    id,
                    order_id: other,
                    ..
                } => (id, Some(other)),
                Change::InsertCustomer { id, .. }
                | Change::DeleteCustomer { id }
                | Change::DeleteOrder { id }
                | Change::DeleteLinesOf { order_id: id }
                | Change::SetAmount { id, .. }
                | Change::SetTotal { id, .. } => (id, None),
            };
            std::iter::once(id)
                .chain(other)
                .for_each(|id| *id = id.wrapping_mul(0x2545_f491_4f6c_dd1d));
        }
        self
    }
}

impl Order {
    fn total(&self) -> i64 {
        self.lines.iter().map(|(_, amount)| amount).sum()
    }

    fn inserts(&self) -> Vec<Change> {
        let lines = self.lines.iter().map(|&(id, amount)| Change::InsertLine {
            id,
            order_id: self.id,
            amount,
        });
        std::iter::once(Change::InsertOrder {
            id: self.id,
            customer_id: self.customer_id,
            total: self.total(),
        })
        .chain(lines)
        .collect()
    }
}

impl Shop {
    fn draft(&mut self) -> Order {
        let ids = self.next_line..self.next_line + self.random.i64(1..=5);
        (self.next_line, self.next_order) = (ids.end, self.next_order + 1);
        let lines = ids.map(|id| (id, self.random.i64(1..1000))).collect();
        Order {
            id: self.next_order,
            customer_id: self.random.i64(0..self.customers),
            lines,
        }
    }

    fn place_order(&mut self) -> Vec<Change> {
        let order = self.draft();
        let inserts = order.inserts();
        self.orders.push(order);
        inserts
    }

    fn cancel_order(&mut self) -> Vec<Change> {
        let id = self
            .orders
            .swap_remove(self.random.usize(..self.orders.len()))
            .id;
        vec![
            Change::DeleteLinesOf { order_id: id },
            Change::DeleteOrder { id },
        ]
    }

    fn change_amount(&mut self) -> Vec<Change> {
        let position = self.random.usize(..self.orders.len());
        let order = &mut self.orders[position];
        let line = self.random.usize(..order.lines.len());
        order.lines[line].1 = self.random.i64(1..1000);
        let (id, amount) = order.lines[line];
        vec![
            Change::SetAmount { id, amount },
            Change::SetTotal {
                id: order.id,
                total: order.total(),
            },
        ]
    }

    /// A transaction that breaks a rule, in one of seven ways.
    fn mistake(&mut self) -> Vec<Change> {
        let new = self.draft();
        let old = &self.orders[self.random.usize(..self.orders.len())];
        let (line, amount) = old.lines[0];
        match self.random.u8(..7) {
            0 => Order {
                customer_id: -1,
                ..new
            }
            .inserts(),
            1 => Order {
                lines: Vec::new(),
                ..new
            }
            .inserts(),
            2 => Order {
                lines: vec![(line, amount)],
                ..new
            }
            .inserts(),
            3 => new.inserts().split_off(1),
            4 => vec![Change::SetAmount {
                id: line,
                amount: amount + 1,
            }],
            5 => vec![Change::DeleteOrder { id: old.id }],
            _ => vec![Change::DeleteCustomer {
                id: old.customer_id,
            }],
        }
    }
}
