//! A statement leaves the rows that it leaves in SQLite.

use std::sync::Arc;

use fastrand::Rng;
use rusqlite::Connection;
use rusqlite::types::Value as SqlValue;
use tenet_import::{Ending, Options, Script, from_sql};
use tenet_runtime::{Engine, Plan, Value};

use crate::states::{SCHEMA, TABLES, inserts, refill, sqlite, state};

const STATEMENTS: &[&str] = &[
    "DELETE FROM q",
    "DELETE FROM q WHERE a = 1",
    "DELETE FROM q WHERE a = NULL OR NOT (x <> NULL) OR n = 2",
    "DELETE FROM q WHERE a IS NULL AND 2 = n",
    "DELETE FROM q WHERE a NOT IN (1, x) OR n BETWEEN x AND 1",
    "DELETE FROM q WHERE a IN (1, NULL, 1.0, 2) AND x IN (1, 2.5, 3)",
    "DELETE FROM q WHERE a = 1 + 1 AND a = 2 AND a IN (2, 3)",
    "DELETE FROM R AS t WHERE t.s LIKE 'a%' OR T.Y IS DISTINCT FROM a",
    "UPDATE q SET a = x, x = a",
    "UPDATE q SET a = a + 1 WHERE a IN (1, 2)",
    "UPDATE q SET n = n * 2 - 1 WHERE a IN (2, 1, 2)",
    "UPDATE q SET a = -a / 2, x = n % 2 WHERE x > 0",
    "UPDATE q SET x = CASE WHEN a > 1 THEN nullif(x, 2) ELSE coalesce(x, abs(n)) END",
    "UPDATE p SET s = upper(trim(s)) || '''', x = length(s) WHERE id = 1 OR s = 'a'",
    "UPDATE r SET y = NULL WHERE s = 'ab' AND NOT a < 1",
    "INSERT INTO q (n, a) VALUES (1, NULL), (1, NULL), (-2, 7 / 2)",
];

fn engine(plan: &Arc<Plan>, script: &str) -> Engine {
    let mut engine = Engine::new(Arc::clone(plan)).unwrap();
    run(&mut engine, script);
    engine
}

fn run(engine: &mut Engine, sql: &str) {
    let mut script = Script::new(sql, engine.plan());
    while let Some(transaction) = script.run_next(engine) {
        assert!(
            matches!(transaction.ending, Ending::Committed),
            "{transaction:?}\n{sql}"
        );
    }
}

fn plan() -> Arc<Plan> {
    let spec = from_sql(SCHEMA, &Options::default()).spec;
    Arc::new(tenet_compiler::compile("imported", &spec).unwrap().plan)
}

fn sorted(rows: impl Iterator<Item = Vec<String>>) -> Vec<Vec<String>> {
    let mut rows: Vec<_> = rows.collect();
    rows.sort();
    rows
}

fn rows_in_sqlite(database: &Connection, table: &str) -> Vec<Vec<String>> {
    let text = |value| match value {
        SqlValue::Integer(int) => int.to_string(),
        SqlValue::Text(text) => text,
        SqlValue::Null => Value::Null.to_string(),
        other => panic!("{other:?}"),
    };
    let mut query = database
        .prepare_cached(&format!("SELECT * FROM {table}"))
        .unwrap();
    let rows = query.query_map([], |row| {
        (0..3).map(|column| row.get(column).map(text)).collect()
    });
    sorted(rows.unwrap().map(Result::unwrap))
}

#[test]
fn statements_leave_the_same_bags() {
    let (plan, database, mut rng) = (plan(), sqlite(SCHEMA), Rng::with_seed(8));
    for statement in STATEMENTS {
        let mut changed = false;
        for _ in 0..60 {
            let state = state(&mut rng);
            refill(&database, &state).unwrap();
            changed |= database.execute(statement, []).unwrap() > 0;
            let script = inserts(&state) + statement;
            let engine = engine(&plan, &script);
            for table in TABLES {
                let rows = engine.rows(plan.relation_named(table).unwrap());
                let rows =
                    sorted(rows.map(|row| row.values().map(|value| value.to_string()).collect()));
                assert_eq!(rows, rows_in_sqlite(&database, table), "{script}");
            }
        }
        assert!(changed, "{statement}");
    }
}

#[test]
fn equalities_read_only_the_rows_that_they_select() {
    let rows: Vec<String> = (0..500)
        .map(|id| format!("({id}, {}, 'a')", id / 2))
        .collect();
    let mut engine = engine(
        &plan(),
        &format!("INSERT INTO p VALUES {}", rows.join(", ")),
    );
    let statements = [
        ("UPDATE p SET s = s || 'b' WHERE id = 7 AND x > 0", 1),
        ("UPDATE p SET s = 'c' WHERE x IN (3, 4)", 4),
        ("UPDATE p SET s = 'd' WHERE x IS NULL", 0),
        ("DELETE FROM p WHERE x = NULL", 0),
        ("DELETE FROM p WHERE 9 = x", 2),
    ];
    for (statement, selected) in statements {
        let before = engine.statistics().rows_read;
        run(&mut engine, statement);
        assert_eq!(
            engine.statistics().rows_read - before,
            selected,
            "{statement}"
        );
    }
}
