//! Every way of writing, from the shell.

use crate::fixture::{ADMIN_TABLES, ADMINS, Fixture, VETO, emit, shell};

#[test]
fn a_refused_commit_can_be_read_and_repaired() {
    let admins = Fixture::new(ADMINS, ADMIN_TABLES);
    let (output, errors) = admins.run(
        "BEGIN; DELETE FROM member WHERE id = 1;\nCOMMIT;\nSELECT * FROM tenet_violations;
         UPDATE member SET role = 'admin'; COMMIT; SELECT count(*) FROM tenet_violations",
    );
    assert_eq!(output, "has_admin|An org keeps an admin|o = org(id: 1)\n0");
    assert_eq!(
        errors.matches(VETO).count(),
        errors.lines().count(),
        "{errors}"
    );
    assert_eq!(admins.run("SELECT id, role FROM member").0, "2|admin");
}

#[test]
fn a_connection_without_the_pragmas_is_told_the_remedy() {
    let admins = Fixture::new(ADMINS, ADMIN_TABLES);
    for (on, off) in [
        ("foreign_keys", "recursive_triggers"),
        ("recursive_triggers", "foreign_keys"),
    ] {
        for write in [
            "INSERT INTO org VALUES (2, 'two')",
            "DELETE FROM member",
            "UPDATE member SET role = 'guest'",
            "UPDATE OR REPLACE member SET email = 'a' WHERE id = 2",
        ] {
            let (_, errors) = shell(
                &admins.database,
                &format!("PRAGMA {on} = ON; PRAGMA {off} = OFF; {write};"),
            );
            assert!(
                errors.contains(&format!("with {off} off")),
                "{write}: {errors}"
            );
            assert!(errors.contains(&format!("PRAGMA {off} = ON")), "{errors}");
        }
    }
    assert_eq!(
        admins
            .run("SELECT count(*) FROM org, member WHERE role = 'admin'")
            .0,
        "1"
    );
}

#[test]
fn no_conflict_clause_slips_past() {
    for options in ["", "STRICT", "WITHOUT ROWID"] {
        let admins = Fixture::new(
            ADMINS,
            &ADMIN_TABLES.replace("UNIQUE)", &format!("UNIQUE) {options}")),
        );
        for write in [
            "REPLACE INTO member VALUES (1, 1, 'guest', 'c')",
            "REPLACE INTO member VALUES (3, 1, 'guest', 'a')",
            "UPDATE OR REPLACE member SET email = 'a' WHERE id = 2",
            "INSERT INTO member VALUES (1, 1, 'guest', 'c') ON CONFLICT (id) DO UPDATE SET role = excluded.role",
            "INSERT OR IGNORE INTO org VALUES (1, 'x'), (2, 'y')",
            "BEGIN;\nINSERT OR FAIL INTO org VALUES (2, 'y'), (1, 'x');\nCOMMIT",
            "UPDATE OR IGNORE member SET role = 'guest'",
            "DELETE FROM member",
        ] {
            admins.refuses(write, VETO);
        }
        admins.accepts("REPLACE INTO member VALUES (1, 1, 'admin', 'c')");
        admins.accepts("REPLACE INTO org VALUES (1, 'uno')");
        admins.accepts("UPDATE OR IGNORE member SET role = 'guest', email = 'b' WHERE id = 1");
        admins.accepts(
            "UPDATE member SET role = CASE role WHEN 'admin' THEN 'guest' ELSE 'admin' END",
        );
        assert_eq!(admins.problems(), "");
    }
}

#[test]
fn a_row_id_and_a_generated_column_are_watched() {
    Fixture::new(ADMINS, ADMIN_TABLES).refuses("UPDATE org SET rowid = 7", VETO);
    let lines = Fixture::new(
        "relation line (total: int?); constraint small: forall l in line: l.total < 10;",
        "CREATE TABLE line (a INTEGER, total INTEGER AS (a * 2)); INSERT INTO line VALUES (1)",
    );
    lines.accepts("UPDATE line SET a = 4");
    lines.refuses("UPDATE line SET a = 5", VETO);
}

#[test]
fn savepoints_take_back_violations_and_repairs() {
    let admins = Fixture::new(ADMINS, ADMIN_TABLES);
    admins.accepts("BEGIN; SAVEPOINT s; DELETE FROM member; ROLLBACK TO s; COMMIT");
    admins.refuses(
        "BEGIN; DELETE FROM member; SAVEPOINT s; DELETE FROM org; ROLLBACK TO s; COMMIT",
        VETO,
    );
    admins.refuses("SAVEPOINT s; DELETE FROM member; RELEASE s", VETO);
}

#[test]
fn a_cascade_may_take_both_rows_of_a_join() {
    let spec = "relation company (id: int); relation staff (id: int, company_id: int); relation role (staff_id: int, title: text);
                constraint has_chief: forall c in company:
                  exists s in staff, r in role: s.company_id = c.id and r.staff_id = s.id and r.title = 'chief';
                constraint few_clerks: forall c in company:
                  count(r for s in staff, r in role where s.company_id = c.id and r.staff_id = s.id and r.title = 'clerk') <= 1;";
    let firm = Fixture::new(
        spec,
        "CREATE TABLE company (id INTEGER PRIMARY KEY);
         CREATE TABLE staff (id INTEGER PRIMARY KEY, company_id INTEGER NOT NULL REFERENCES company ON DELETE CASCADE ON UPDATE CASCADE);
         CREATE TABLE role (staff_id INTEGER NOT NULL REFERENCES staff ON DELETE CASCADE ON UPDATE CASCADE, title TEXT NOT NULL);
         INSERT INTO company VALUES (1); INSERT INTO staff VALUES (1, 1), (2, 1); INSERT INTO role VALUES (1, 'chief'), (2, 'clerk')",
    );
    firm.refuses("DELETE FROM staff WHERE id = 1", VETO);
    firm.accepts(
        "BEGIN; INSERT INTO role VALUES (1, 'clerk'); DELETE FROM staff WHERE id = 2; COMMIT",
    );
    firm.accepts("UPDATE staff SET id = id + 10; UPDATE company SET id = 5; DELETE FROM company");
}

#[test]
fn another_trigger_may_change_the_row_first() {
    let admins = Fixture::new(ADMINS, ADMIN_TABLES);
    admins.accepts("CREATE TRIGGER undo AFTER INSERT ON org WHEN NEW.name = 'gone' BEGIN DELETE FROM org WHERE id = NEW.id; END");
    admins.accepts("INSERT INTO org VALUES (2, 'gone')");
    admins.refuses("INSERT INTO org VALUES (2, 'here')", VETO);
}

#[test]
fn cycles_are_found_in_each_form_of_closure() {
    for step in [
        "{ p.a, e.b for p in path, e in edge where p.b = e.a and e.live }",
        "{ e.a, p.b for p in path, e in edge where p.a = e.b and e.live }",
        "{ p.a, q.b for p in path, q in path where p.b = q.a }",
    ] {
        let spec = format!(
            "relation edge (a: int, b: int?, live: bool);
             view path(a, b) = {{ e.a, e.b for e in edge where e.live }} union {step};
             constraint acyclic: forall p in path: p.a != p.b;"
        );
        for allow_existing in [false, true] {
            let graph = Fixture::bare(
                &spec,
                "CREATE TABLE edge (a INT, b INT, live BOOLEAN); INSERT INTO edge VALUES (1, 2, 1), (2, 3, 1), (3, 1, 0)",
            );
            let installed = graph
                .install(|options| options.allow_existing = allow_existing)
                .unwrap();
            assert_eq!(
                installed.guarantees[0].1.to_string().contains("whole rule"),
                allow_existing
            );
            graph.refuses("UPDATE edge SET live = 1", VETO);
            graph.refuses("INSERT INTO edge VALUES (4, 4, 1)", VETO);
            graph.refuses("BEGIN; INSERT INTO edge VALUES (3, 2, 1), (3, 1, 1); DELETE FROM edge WHERE a = 1; COMMIT", VETO);
            graph.accepts("BEGIN; INSERT INTO edge VALUES (3, 1, 1), (3, NULL, 1); DELETE FROM edge WHERE a = 1; COMMIT");
        }
    }
}

#[test]
fn a_view_that_is_not_a_closure_is_not_taken_for_one() {
    let graph = Fixture::new(
        "relation edge (a: int, b: int, live: bool);
         view path(a, b) = { e.a, e.b for e in edge } union { p.a, e.b for p in path, e in edge where p.b = e.a and e.live };
         constraint acyclic: forall p in path: p.a != p.b;",
        "CREATE TABLE edge (a INT, b INT, live BOOLEAN)",
    );
    graph.accepts("INSERT INTO edge VALUES (1, 2, 0), (2, 1, 0)");
    graph.refuses("UPDATE edge SET live = 1 WHERE a = 1", VETO);
}

#[test]
fn an_item_keeps_its_one_value() {
    let item = Fixture::new(
        "item cap: int;",
        "CREATE TABLE cap (value INTEGER NOT NULL)",
    );
    item.accepts("INSERT INTO cap VALUES (1); UPDATE cap SET value = 2");
    item.accepts("BEGIN; DELETE FROM cap; INSERT INTO cap VALUES (3); COMMIT");
    item.refuses("DELETE FROM cap", VETO);
    item.refuses("INSERT INTO cap VALUES (4)", VETO);
}

#[test]
fn other_rules_about_change_are_refused() {
    let log = Fixture::bare(
        "relation log (id: int); constraint kept: forall l in deleted(log): false;",
        "CREATE TABLE log (id INT)",
    );
    let installing = log.install(|_| {}).unwrap_err().to_string();
    for refusal in [installing, emit(&log.plan, false).unwrap_err()] {
        assert!(
            refusal.contains("`kept`: it judges a transaction's net change"),
            "{refusal}"
        );
    }
}

#[test]
fn any_name_and_message_stays_text() {
    let odd = Fixture::new(
        "relation `a \"b'; --` table \"x.y \"\"z\" (`END (`: text, `rowid`: int);
         constraint `it's */ (` \"line\n.quit\n'); DROP\": forall `CASE` in `a \"b'; --`: `CASE`.`END (` != 'no'')\r \n' and `CASE`.rowid > 0;",
        "CREATE TABLE \"x.y \"\"z\" (\"END (\" TEXT NOT NULL, rowid INT NOT NULL)",
    );
    odd.accepts(&emit(&odd.plan, false).unwrap());
    odd.accepts("INSERT INTO \"x.y \"\"z\" VALUES ('no'')' || char(10), 1)");
    let (output, _) = odd.run("BEGIN; INSERT INTO \"x.y \"\"z\" VALUES ('no'')' || char(13, 32, 10), 1); SELECT rule, message FROM tenet_violations");
    assert_eq!(output, "it's */ (|line\n.quit\n'); DROP");
}

#[test]
fn deep_rules_parse_in_the_shell_or_are_refused() {
    let nested = |depth: usize| {
        let opening = (1..=depth).map(|n| {
            format!(
                "not exists r{n} in r: r{n}.a = r{}.a + 0.5 * r{n}.b and ",
                n - 1
            )
        });
        format!(
            "relation r (a: decimal, b: decimal); constraint deep: forall r0 in r: {} true;",
            String::from_iter(opening)
        )
    };
    let deep = Fixture::new(
        &nested(9),
        "CREATE TABLE r (a DECIMAL NOT NULL, b DECIMAL NOT NULL)",
    );
    deep.accepts("INSERT INTO r VALUES (1, 1)");
    deep.refuses("INSERT INTO r VALUES (1.5, 1)", VETO);

    let mut refused = 0;
    for depth in 8..20 {
        let spec = format!(
            "relation r (a: int); constraint deep: forall x in r: ({} 0) = 0;",
            "if x.a = 1 then 1 else ".repeat(depth)
        );
        let chain = Fixture::bare(&spec, "CREATE TABLE r (a INT NOT NULL)");
        match chain.install(|_| {}) {
            Ok(_) => chain.refuses("INSERT INTO r VALUES (1)", VETO),
            Err(error) => refused += usize::from(error.to_string().contains("nested too deeply")),
        }
    }
    assert!((1..12).contains(&refused), "{refused}");
}
