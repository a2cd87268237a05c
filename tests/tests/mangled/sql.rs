//! Definitions and scripts of SQL.

use std::sync::Arc;

use tenet_import::{Dialect, Ending, Options, Script, from_sql};
use tenet_runtime::Engine;
use tenet_tests::mangle::fuzz;

const INTRUDERS: &str = "; ' \" ` [ ] ( ) , . $$ $a$ /* */ /*! -- # \\ \\. E' ! - * :: \n \r \0 é 名 \
    1e999 9223372036854775808 NULL NOT BEGIN END COMMIT DELIMITER COPY CASE SELECT DEFAULT CHECK";

const CLIENT_SYNTAX: &str = "\\connect shop
CREATE TABLE `a b` (n int CHECK (!n), s text DEFAULT 'it''s; \\'', PRIMARY KEY (n)) /*!50100 x */;
COPY t FROM stdin;
1\tit's;
\\.
CREATE FUNCTION f() RETURNS int AS $x$ SELECT 1; $x$; /* a /* b; */ c */
DELIMITER $$
CREATE TRIGGER g BEFORE INSERT ON t BEGIN SET a = 1; END$$
DELIMITER ;
CREATE TABLE [t] (a int UNIQUE, b int REFERENCES t (a)); -- done";

#[test]
fn definitions_give_a_spec_that_compiles() {
    let schemas = [
        include_str!("../import/schemas/assertions.sql"),
        include_str!("../import/schemas/migrations.sql"),
        CLIENT_SYNTAX,
        CLIENT_SYNTAX,
    ];
    fuzz(300, &schemas, INTRUDERS, |sql| {
        let dialects = [Dialect::Postgres, Dialect::Sqlite, Dialect::Mariadb];
        let mut options = Options::default();
        options.dialect = dialects.get(sql.len() % 4).copied();
        let import = from_sql(sql, &options);
        if let Err(errors) = tenet_compiler::compile("mangled", &import.spec) {
            panic!("{errors}");
        }
        import.rules > 2
    });
}

#[test]
fn a_script_ends_and_leaves_a_lawful_state() {
    let spec = "relation r (n: int, d: decimal?, s: text?, day: date?, key (n));";
    let plan = Arc::new(tenet_compiler::compile("", spec).unwrap().plan);
    let script = "BEGIN; -- id: one
        INSERT INTO r VALUES (1, -2.5, 'a;''b', DATE '2024-01-31'), (2, 1 / 3, NULL, NULL);
        UPDATE r SET n = n * 2 + 1, s = upper(s) || $$;$$ WHERE d BETWEEN -3 AND 1 /* ; */;
        COMMIT;
        -- expect: accepted
        DELETE FROM \"r\" AS x WHERE x.n IN (3, 4) OR NOT (CASE WHEN s LIKE 'A%' THEN true END);";
    fuzz(2_000, &[script], INTRUDERS, |sql| {
        let mut engine = Engine::new(Arc::clone(&plan)).unwrap();
        let (mut script, mut all_committed) = (Script::new(sql, &plan), true);
        for count in 0.. {
            let Some(transaction) = script.run_next(&mut engine) else {
                break;
            };
            assert!(count <= sql.len(), "the script does not end");
            all_committed &= matches!(transaction.ending, Ending::Committed);
        }
        let rows = engine.rows(plan.relation_named("r").unwrap());
        let keys: Vec<_> = rows.map(|row| row.get(0.into())).collect();
        assert!((0..keys.len()).all(|at| !keys[..at].contains(&keys[at])));
        all_committed
    });
}
