//! The work for each written row does not grow with the tables. It is counted in steps of SQLite's machine.

use rusqlite::{Connection, StatementStatus};
use tenet_coordinator::site::{Access, Reader, connect};
use tenet_sql::query::Renderer;

use crate::fixture::{ADMINS, Fixture, PRAGMAS};

/// `rows` and `pending` can read the table `n`, which has the numbers `i` from 1 to the size.
#[track_caller]
fn stays_flat(spec: &str, tables: &str, rows: &str, pending: &str, writes: &[&str]) {
    let steps = |size: usize| {
        let numbers = format!(
            "CREATE TABLE n AS WITH RECURSIVE n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n WHERE i < {size}) SELECT i FROM n"
        );
        let fixture = Fixture::bare(spec, &format!("{numbers}; {tables}; {rows}"));
        fixture
            .install(|options| options.create_indexes = true)
            .unwrap();
        let connection = Connection::open(fixture.database.path()).unwrap();
        connection
            .execute_batch(&format!("{PRAGMAS} BEGIN; {pending}"))
            .unwrap();
        Vec::from_iter(writes.iter().map(|write| {
            let mut statement = connection.prepare(write).unwrap();
            assert_eq!(statement.execute([]), Ok(1), "{write}");
            statement.get_status(StatementStatus::VmStep)
        }))
    };
    assert_eq!(steps(20), steps(200), "{writes:#?}");
}

#[test]
fn checks_and_repairs_search_indexes_whatever_the_collation() {
    stays_flat(
        ADMINS,
        "CREATE TABLE org (id INTEGER PRIMARY KEY); CREATE TABLE member (id INTEGER PRIMARY KEY, org_id INT NOT NULL, role TEXT NOT NULL)",
        "INSERT INTO org SELECT i FROM n; INSERT INTO member SELECT i, i, 'admin' FROM n",
        "UPDATE member SET role = 'guest' WHERE id > 5",
        &[
            "INSERT INTO org VALUES (0)",
            "INSERT INTO member VALUES (0, 7, 'admin')",
            "DELETE FROM member WHERE id = 2",
            "DELETE FROM org WHERE id = 9",
        ],
    );
    for (ty, value) in [
        ("text", "'k' || i"),
        ("uuid", "printf('%08d-0000-0000-0000-00000000000a', i)"),
    ] {
        stays_flat(
            &format!(
                "relation p (k: {ty}, key (k)); relation c (k: {ty}); constraint known: forall x in c: exists y in p: x.k = y.k;"
            ),
            "CREATE TABLE p (k TEXT COLLATE NOCASE NOT NULL PRIMARY KEY); CREATE TABLE c (k TEXT NOT NULL)",
            &format!("INSERT INTO p SELECT {value} FROM n; INSERT INTO c SELECT k FROM p"),
            "DELETE FROM p WHERE rowid > 10",
            &[
                "INSERT INTO c SELECT k FROM p WHERE rowid = 3",
                "DELETE FROM p WHERE rowid = 5",
                "INSERT INTO p SELECT k FROM c WHERE rowid = 15",
                "DELETE FROM c WHERE rowid = 17",
            ],
        );
    }
}

#[test]
fn computed_keys_have_indexes_of_their_own() {
    stays_flat(
        "relation t (id: int, email: text, at: timestamp, price: decimal, key (at));
         constraint emails: forall a in t, b in t where lower(a.email) = lower(b.email): a.id = b.id;
         constraint prices: forall a in t, b in t where a.price = b.price: a.id = b.id;",
        "CREATE TABLE t (id INTEGER PRIMARY KEY, email TEXT NOT NULL, at DATETIME NOT NULL UNIQUE, price NUMERIC NOT NULL)",
        "INSERT INTO t SELECT i, 'User' || i, datetime(i, 'unixepoch'), i / 4.0 FROM n",
        "",
        &["INSERT INTO t VALUES (0, 'USER7', '1970-01-01T00:00:07Z', 0.75)", "DELETE FROM t WHERE id = 0"],
    );
}

#[test]
fn joins_within_a_quantifier_are_followed_both_ways() {
    stays_flat(
        "relation company (id: int, key (id)); relation staff (id: int, company_id: int, key (id)); relation pay (staff_id: int, amount: decimal);
         constraint paid: forall c in company: sum(p.amount for s in staff, p in pay where s.company_id = c.id and p.staff_id = s.id) = 0.5;",
        "CREATE TABLE company (id INTEGER PRIMARY KEY); CREATE TABLE staff (id INTEGER PRIMARY KEY, company_id INT NOT NULL);
         CREATE TABLE pay (staff_id INT NOT NULL, amount NUMERIC NOT NULL)",
        "INSERT INTO company SELECT i FROM n; INSERT INTO staff SELECT i, i FROM n; INSERT INTO pay SELECT i, 0.5 FROM n",
        "INSERT INTO pay SELECT i, 1 FROM n WHERE i > 5",
        &["DELETE FROM pay WHERE rowid = 7", "INSERT INTO pay VALUES (8, -1)", "DELETE FROM staff WHERE id = 2"],
    );
}

#[test]
fn views_are_narrowed_by_their_key_or_along_the_edge() {
    stays_flat(
        "relation a (id: int); relation b (id: int); relation sale (id: int);
         view made(id) = { x.id for x in a } union { x.id for x in b };
         constraint known: forall s in sale: exists m in made: m.id = s.id;",
        "CREATE TABLE a (id INTEGER PRIMARY KEY); CREATE TABLE b (id INTEGER PRIMARY KEY); CREATE TABLE sale (id INT NOT NULL)",
        "INSERT INTO a SELECT i FROM n; INSERT INTO b SELECT i FROM n; INSERT INTO sale SELECT i FROM n",
        "",
        &[
            "DELETE FROM a WHERE id = 3",
            "INSERT INTO sale VALUES (3)",
            "INSERT INTO b VALUES (0)",
        ],
    );
    stays_flat(
        include_str!("../../../constraints/no_cycles/spec.tenet"),
        "CREATE TABLE node (id INTEGER PRIMARY KEY, parent_id INT)",
        "INSERT INTO node SELECT i, nullif(i / 2, 0) FROM n",
        "",
        &[
            "INSERT INTO node VALUES (0, 9)",
            "UPDATE node SET parent_id = 9 WHERE id = 2",
            "UPDATE node SET parent_id = 3 WHERE id = 4",
        ],
    );
}

#[test]
fn an_audit_makes_the_indexes_that_the_tables_lack() {
    let fixture = Fixture::bare(
        "relation p (id: int, email: text, at: timestamp); relation c (p_id: int, at: timestamp);
         view v(id) = { x.id for x in p } union { x.p_id + 1 for x in c };
         constraint indexed: forall x in c: exists y in p: y.id = x.p_id;
         constraint bare: forall x in p: exists y in c: y.p_id = x.id;
         constraint computed: forall x in c: exists y in p: y.at = x.at;
         constraint folded: forall x in p, y in p where lower(x.email) = lower(y.email): x.id = y.id;
         constraint either: forall x in p: exists y in c: y.p_id = x.id or y.at = x.at;
         constraint derived: forall x in c: exists y in v: y.id = x.p_id;",
        "CREATE TABLE p (id INTEGER PRIMARY KEY, email TEXT, at DATETIME UNIQUE); CREATE TABLE c (p_id INT, at DATETIME)",
    );
    let mut connection = connect(&fixture.database.address(), Access::Read).unwrap();
    let (catalog, dialect) = (
        connection.catalog().unwrap(),
        connection.backend().dialect(),
    );
    for rule in &fixture.plan.constraints {
        let audit = Renderer::new(&fixture.plan, &*dialect, Some(&catalog))
            .audit(rule)
            .unwrap()
            .unwrap();
        assert_eq!(audit.preparations.is_empty(), rule.name == "indexed");
        let mut steps = Vec::new();
        let explain = format!("EXPLAIN QUERY PLAN SELECT {}", audit.count);
        let mut work = |reader: &mut dyn Reader| {
            audit
                .preparations
                .iter()
                .chain([&explain])
                .try_for_each(|sql| {
                    reader.query(sql, &mut |cells| {
                        steps.push(cells[3].unwrap().to_owned());
                        Ok(())
                    })
                })
        };
        connection.snapshot(&mut work).unwrap();
        let scans = steps.iter().filter(|step| step.starts_with("SCAN t"));
        assert_eq!(scans.count(), 1, "{}: {steps:#?}", rule.name);
    }
}
