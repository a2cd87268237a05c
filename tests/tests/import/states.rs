//! Tiny random states, with nulls and duplicates, held both by SQLite and by Tenet.

use fastrand::Rng;
use rusqlite::Connection;
use tenet_runtime::Value;

/// Only `p` has a key, so that the others are bags.
pub const SCHEMA: &str = "
CREATE TABLE p (id int NOT NULL PRIMARY KEY, x int, s text);
CREATE TABLE q (a int, x int, n int NOT NULL);
CREATE TABLE r (a int, y int, s text);
";

pub const TABLES: [&str; 3] = ["p", "q", "r"];

pub type Rows = Vec<Vec<Value<'static>>>;

/// The rows of each of [`TABLES`].
pub fn state(rng: &mut Rng) -> [Rows; 3] {
    let int = |rng: &mut Rng| Value::Int(*rng.choice(&[-3, 0, 1, 1, 2, 2, 3]).unwrap());
    let maybe = |rng: &mut Rng| {
        if rng.u8(..4) == 0 {
            Value::Null
        } else {
            int(rng)
        }
    };
    let text = |rng: &mut Rng| match rng.choice(["", "a", "A", "ab", " a", "b_"]).unwrap() {
        "" => Value::Null,
        text => Value::Text(text.into()),
    };
    let [p, q, r] = [4, 5, 4].map(|most| 0..rng.i64(0..most));
    [
        p.map(|id| vec![Value::Int(id), maybe(rng), text(rng)])
            .collect(),
        q.map(|_| vec![maybe(rng), maybe(rng), int(rng)]).collect(),
        r.map(|_| vec![maybe(rng), maybe(rng), text(rng)]).collect(),
    ]
}

pub fn literal(value: &Value<'_>) -> String {
    match value {
        Value::Text(text) => format!("'{text}'"),
        other => other.to_string(),
    }
}

/// The statements that fill empty tables.
pub fn inserts(state: &[Rows; 3]) -> String {
    let rows = TABLES
        .iter()
        .zip(state)
        .flat_map(|(table, rows)| rows.iter().map(move |row| (table, row)));
    let insert = |(table, row): (_, &Vec<Value<'_>>)| {
        let values: Vec<String> = row.iter().map(literal).collect();
        format!("INSERT INTO {table} VALUES ({});\n", values.join(", "))
    };
    rows.map(insert).collect()
}

/// A database with this schema, in which `LIKE` is the standard's.
pub fn sqlite(schema: &str) -> Connection {
    let database = Connection::open_in_memory().unwrap();
    database
        .execute_batch("PRAGMA case_sensitive_like = ON")
        .unwrap();
    database.execute_batch(schema).unwrap();
    database
}

pub fn refill(database: &Connection, state: &[Rows; 3]) -> rusqlite::Result<()> {
    database.execute_batch(&format!(
        "DELETE FROM q; DELETE FROM r; DELETE FROM p; {}",
        inserts(state)
    ))
}
