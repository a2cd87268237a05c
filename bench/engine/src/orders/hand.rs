//! The peer: hash maps written by hand for exactly these rules.
//!
//! It takes the same changes as the engine, in any order, and rolls back as exactly. It has the engine's
//! hash function, keeps counts and sums, and only says whether a transaction is lawful, not why.

use foldhash::{HashMap, HashMapExt};

use super::Change;

pub struct Shop {
    /// The region of each customer.
    customers: HashMap<i64, i64>,
    /// The customer and the total of each order.
    orders: HashMap<i64, (i64, i64)>,
    /// The order and the amount of each line.
    lines: HashMap<i64, (i64, i64)>,
    order_counts: HashMap<i64, usize>,
    /// The sum and the ids of each order's lines.
    lines_of: HashMap<i64, (i64, Vec<i64>)>,
    undo: Vec<Row>,
    touched_orders: Vec<i64>,
    touched_customers: Vec<i64>,
}

/// A key, and what is stored under it.
#[derive(Clone, Copy)]
enum Row {
    Customer(i64, Option<i64>),
    Order(i64, Option<(i64, i64)>),
    Line(i64, Option<(i64, i64)>),
}

impl Shop {
    pub fn load(start: &[Change]) -> Shop {
        let mut shop = Shop {
            customers: HashMap::new(),
            orders: HashMap::new(),
            lines: HashMap::new(),
            order_counts: HashMap::new(),
            lines_of: HashMap::new(),
            undo: Vec::new(),
            touched_orders: Vec::new(),
            touched_customers: Vec::new(),
        };
        assert!(shop.apply(start), "the start state is lawful");
        shop
    }

    pub fn apply(&mut self, changes: &[Change]) -> bool {
        self.undo.clear();
        self.touched_orders.clear();
        self.touched_customers.clear();
        let lawful = changes.iter().all(|&change| self.write(change)) && self.is_lawful();
        if !lawful {
            while let Some(row) = self.undo.pop() {
                self.store(row);
            }
        }
        lawful
    }

    /// False if a key is taken.
    fn write(&mut self, change: Change) -> bool {
        match change {
            Change::InsertCustomer { id, region } => {
                return !self.replace(Row::Customer(id, Some(region)));
            }
            Change::InsertOrder {
                id,
                customer_id,
                total,
            } => return !self.replace(Row::Order(id, Some((customer_id, total)))),
            Change::InsertLine {
                id,
                order_id,
                amount,
            } => return !self.replace(Row::Line(id, Some((order_id, amount)))),
            Change::DeleteCustomer { id } => drop(self.replace(Row::Customer(id, None))),
            Change::DeleteOrder { id } => drop(self.replace(Row::Order(id, None))),
            Change::DeleteLinesOf { order_id } => {
                for id in self
                    .lines_of
                    .remove(&order_id)
                    .into_iter()
                    .flat_map(|(_, ids)| ids)
                {
                    self.undo.push(Row::Line(id, self.lines.remove(&id)));
                }
                self.touch_order(order_id);
            }
            Change::SetAmount { id, amount } => {
                if let Some(line) = self.lines.get_mut(&id) {
                    let (order_id, old) = std::mem::replace(line, (line.0, amount));
                    self.undo.push(Row::Line(id, Some((order_id, old))));
                    self.lines_of.entry(order_id).or_default().0 += amount - old;
                    self.touch_order(order_id);
                }
            }
            Change::SetTotal { id, total } => {
                if let Some(order) = self.orders.get_mut(&id) {
                    self.undo.push(Row::Order(
                        id,
                        Some(std::mem::replace(order, (order.0, total))),
                    ));
                    self.touch_order(id);
                }
            }
        }
        true
    }

    /// Whether there was a row under the key.
    fn replace(&mut self, row: Row) -> bool {
        let old = self.store(row);
        self.undo.push(old);
        matches!(
            old,
            Row::Customer(_, Some(_)) | Row::Order(_, Some(_)) | Row::Line(_, Some(_))
        )
    }

    fn store(&mut self, row: Row) -> Row {
        match row {
            Row::Customer(id, new) => {
                self.touched_customers.push(id);
                Row::Customer(id, put(&mut self.customers, id, new))
            }
            Row::Order(id, new) => {
                let old = put(&mut self.orders, id, new);
                if let Some((customer, _)) = old {
                    *self.order_counts.entry(customer).or_default() -= 1;
                }
                if let Some((customer, _)) = new {
                    *self.order_counts.entry(customer).or_default() += 1;
                    self.touched_customers.push(customer);
                }
                self.touch_order(id);
                Row::Order(id, old)
            }
            Row::Line(id, new) => {
                let old = put(&mut self.lines, id, new);
                if let Some((order, amount)) = old {
                    let (sum, ids) = self.lines_of.entry(order).or_default();
                    *sum -= amount;
                    ids.retain(|&other| other != id);
                    if ids.is_empty() {
                        self.lines_of.remove(&order);
                    }
                    self.touch_order(order);
                }
                if let Some((order, amount)) = new {
                    let (sum, ids) = self.lines_of.entry(order).or_default();
                    *sum += amount;
                    ids.push(id);
                    self.touch_order(order);
                }
                Row::Line(id, old)
            }
        }
    }

    fn touch_order(&mut self, id: i64) {
        if self.touched_orders.last() != Some(&id) {
            self.touched_orders.push(id);
        }
    }

    fn is_lawful(&self) -> bool {
        let order_is_lawful = |id: &i64| {
            self.orders.get(id).map(|order| order.1) == self.lines_of.get(id).map(|lines| lines.0)
        };
        let customer_is_lawful = |id: &i64| {
            self.customers.contains_key(id)
                || self.order_counts.get(id).is_none_or(|&count| count == 0)
        };
        self.touched_orders.iter().all(order_is_lawful)
            && self.touched_customers.iter().all(customer_is_lawful)
    }
}

fn put<V>(map: &mut HashMap<i64, V>, key: i64, value: Option<V>) -> Option<V> {
    match value {
        Some(value) => map.insert(key, value),
        None => map.remove(&key),
    }
}

pub fn pass(workload: &super::Workload) -> crate::measure::Pass {
    let mut shop = Shop::load(&workload.start);
    crate::measure::Pass::over(&workload.transactions, |changes| shop.apply(changes))
}
