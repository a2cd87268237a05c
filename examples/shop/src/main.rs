//! A shop whose rules are in `shop.tenet`. Run it with `cargo run -p shop`.

use shop::{Customer, Line, Order};
use tenet_runtime::{Error, dec};

tenet_runtime::include_spec!(mod shop);

fn main() -> Result<(), Error> {
    let mut db = shop::Database::new();

    let mut tx = db.begin();
    tx.insert(Customer {
        id: 7,
        name: "Ada",
        credit: Some(dec!(50)),
    });
    tx.insert(Order {
        id: 1,
        customer_id: 7,
        total: dec!(9.90),
    });
    tx.insert(Line {
        order_id: 1,
        product: "tea",
        amount: dec!(9.90),
    });
    tx.commit()?;

    let mut tx = db.begin();
    tx.set(Order::TOTAL, 1, dec!(99.00));
    if let Err(error) = tx.commit() {
        println!("{error}");
    }

    for order in db.rows::<Order>() {
        println!("order {} still costs {}", order.id, order.total);
    }
    Ok(())
}
