//! Each shape of assertion and constraint means in a spec what it means to SQLite.

use std::collections::BTreeSet;
use std::sync::Arc;

use fastrand::Rng;
use tenet_import::{Options, from_sql};
use tenet_runtime::{Loader, Plan};

use crate::states::{Rows, SCHEMA, TABLES, inserts, refill, sqlite, state};

const VIEW: &str =
    "CREATE VIEW big (k, total) AS SELECT a, sum(n) FROM q GROUP BY a HAVING count(*) > 1;";

fn plan(sql: &str) -> (Arc<Plan>, String) {
    let import = from_sql(sql, &Options::default());
    assert!(
        import.omissions.is_empty(),
        "{:#?}\n{sql}",
        import.omissions
    );
    let plan = tenet_compiler::compile("imported", &import.spec)
        .unwrap()
        .plan;
    (Arc::new(plan), import.spec)
}

fn broken(plan: &Arc<Plan>, state: &[Rows; 3]) -> BTreeSet<String> {
    let mut loader = Loader::new(Arc::clone(plan)).unwrap();
    for (table, rows) in TABLES.iter().zip(state) {
        let relation = plan.relation_named(table).unwrap();
        rows.iter()
            .for_each(|row| loader.insert(relation, row).unwrap());
    }
    loader
        .audit(0)
        .unwrap()
        .iter()
        .map(|it| it.constraint.to_string())
        .collect()
}

/// A shape is asserted as it is and negated, which tells all three truth values apart.
#[test]
fn assertions_have_sqlites_truth_value() {
    // After `=>` stands the same condition in words that SQLite knows.
    let shapes = include_str!("shapes.sql")
        .lines()
        .filter(|line| !line.is_empty() && !line.starts_with("--"));
    let shapes: Vec<_> = shapes
        .map(|line| line.split_once(" => ").unwrap_or((line, line)))
        .collect();
    let assertions = shapes.iter().enumerate().map(|(number, (shape, _))| {
        format!("CREATE ASSERTION is{number} CHECK ({shape});\nCREATE ASSERTION not{number} CHECK (NOT ({shape}));\n")
    });
    let (plan, spec) = plan(&format!("{SCHEMA}{VIEW}{}", assertions.collect::<String>()));
    let database = sqlite(&format!("{SCHEMA}{VIEW}"));
    database.set_prepared_statement_cache_capacity(shapes.len());

    let (mut rng, mut seen) = (Rng::with_seed(5), vec![BTreeSet::new(); shapes.len()]);
    for _ in 0..400 {
        let state = state(&mut rng);
        refill(&database, &state).unwrap();
        let broken = broken(&plan, &state);
        for (number, (shape, reference)) in shapes.iter().enumerate() {
            let mut query = database
                .prepare_cached(&format!("SELECT {reference}"))
                .unwrap();
            let truth: Option<bool> = query.query_row([], |row| row.get(0)).unwrap();
            let found = ["is", "not"].map(|prefix| broken.contains(&format!("{prefix}{number}")));
            let rule = || {
                spec.split("\n\n")
                    .find(|it| it.starts_with(&format!("constraint is{number}:")))
                    .unwrap()
            };
            assert_eq!(
                found,
                [truth == Some(false), truth == Some(true)],
                "{shape}\n{}\n{}",
                rule(),
                inserts(&state)
            );
            seen[number].insert(truth);
        }
    }
    let constant: Vec<_> = shapes
        .iter()
        .zip(seen)
        .filter(|(_, seen)| seen.len() < 2)
        .collect();
    assert!(
        constant.is_empty(),
        "the states do not exercise {constant:#?}"
    );
}

#[test]
fn constraints_refuse_the_states_that_sqlite_refuses() {
    let on_q = |constraint: &str| {
        SCHEMA.replace("n int NOT NULL", &format!("n int NOT NULL, {constraint}"))
    };
    let schemas = [
        on_q("UNIQUE (a)"),
        on_q("UNIQUE (a, x)"),
        on_q("FOREIGN KEY (a) REFERENCES p"),
        on_q("FOREIGN KEY (a, x) REFERENCES p (id, x)") + "CREATE UNIQUE INDEX i ON p (id, x);",
        on_q("CHECK (a < x OR n / 2 = 0)"),
        on_q("CHECK (a NOT IN (1, NULL) AND x <> 2)"),
        format!("{SCHEMA} CREATE UNIQUE INDEX i ON q (a DESC) WHERE x > 0;"),
        format!("{SCHEMA} CREATE UNIQUE INDEX i ON r (lower(trim(s)));"),
        format!("{SCHEMA} CREATE UNIQUE INDEX i ON q (coalesce(a, 0), (n / 2));"),
    ];
    for schema in schemas {
        let ((plan, spec), database) = (
            plan(&schema),
            sqlite(&format!("PRAGMA foreign_keys = ON; {schema}")),
        );
        let (mut rng, mut seen) = (Rng::with_seed(6), BTreeSet::new());
        for _ in 0..150 {
            let state = state(&mut rng);
            let lawful = refill(&database, &state).is_ok();
            assert_eq!(
                broken(&plan, &state).is_empty(),
                lawful,
                "{spec}\n{}",
                inserts(&state)
            );
            seen.insert(lawful);
        }
        assert_eq!(seen.len(), 2, "{schema}");
    }
}

/// SQLite lacks these, so it is asked for their definitions.
#[test]
fn match_full_and_nulls_not_distinct_follow_their_definitions() {
    let cases = [
        (
            "ALTER TABLE q ADD FOREIGN KEY (a, x) REFERENCES p (id, x) MATCH FULL",
            "SELECT 1 FROM q WHERE (a IS NULL) <> (x IS NULL) OR a IS NOT NULL AND NOT EXISTS (SELECT 1 FROM p WHERE id = a AND p.x = q.x)",
        ),
        (
            "ALTER TABLE q ADD UNIQUE NULLS NOT DISTINCT (a, x)",
            "SELECT 1 FROM q GROUP BY a, x HAVING count(*) > 1",
        ),
    ];
    for (constraint, offenders) in cases {
        let ((plan, spec), database) = (plan(&format!("{SCHEMA}{constraint}")), sqlite(SCHEMA));
        let mut rng = Rng::with_seed(7);
        for _ in 0..300 {
            let state = state(&mut rng);
            refill(&database, &state).unwrap();
            let lawful = !database
                .prepare_cached(offenders)
                .unwrap()
                .exists([])
                .unwrap();
            assert_eq!(
                broken(&plan, &state).is_empty(),
                lawful,
                "{spec}\n{}",
                inserts(&state)
            );
        }
    }
}
