//! No way of writing slips past, and none is refused for a state that the transaction only passes through.

use std::io::Write;

use tenet_tests::servers::Client;

use crate::fixture::*;

const LATE: &str = "CREATE TABLE late PARTITION OF member FOR VALUES FROM (10) TO (20)";

#[test]
fn upserts_merge_and_writable_ctes() {
    let mut db = Fixture::new(ADMINS, ADMIN_TABLES);
    let upsert = |rows| {
        format!(
            "INSERT INTO member VALUES {rows} ON CONFLICT (id) DO UPDATE SET role = excluded.role"
        )
    };
    db.refuses(&upsert("(1, 1, 'guest'), (3, 1, 'guest')"), "has_admin");
    db.accepts(&upsert("(1, 1, 'guest'), (3, 1, 'admin')"));
    let merge = |rows| {
        format!(
            "MERGE INTO member USING (VALUES {rows}) AS s (id) ON s.id = member.id \
             WHEN MATCHED THEN DELETE WHEN NOT MATCHED THEN INSERT VALUES (s.id, 1, 'admin')"
        )
    };
    db.refuses(&merge("(3)"), "has_admin");
    db.accepts(&merge("(3), (4)"));
    let moved =
        "WITH gone AS (DELETE FROM member WHERE id = 4 RETURNING *) INSERT INTO member SELECT 5";
    db.refuses(&format!("{moved}, 2, role FROM gone"), "has_admin");
    db.accepts(&format!("{moved}, 1, role FROM gone"));
}

#[test]
fn copy() {
    let mut db = Fixture::new(ADMINS, ADMIN_TABLES);
    db.accepts("INSERT INTO member VALUES (3, 2, 'admin')");
    let Client::Postgres(client) = &mut db.owner else {
        panic!("another kind of client");
    };
    let mut copy = |rows: &str| {
        let mut transaction = client.transaction().unwrap();
        let mut writer = transaction.copy_in("COPY org FROM STDIN").unwrap();
        writer.write_all(rows.as_bytes()).unwrap();
        writer.finish().unwrap();
        transaction.commit().map_err(|error| error.code().cloned())
    };
    assert_eq!(
        copy("2\n3\n"),
        Err(Some(postgres::error::SqlState::CHECK_VIOLATION))
    );
    assert_eq!(copy("2\n"), Ok(()));
}

#[test]
fn cascades_and_other_triggers() {
    let mut db = Fixture::new(ADMINS, ADMIN_TABLES);
    db.accepts(
        "CREATE TABLE person (id int PRIMARY KEY); INSERT INTO person VALUES (1), (2);
         ALTER TABLE member ADD FOREIGN KEY (id) REFERENCES person ON DELETE CASCADE;
         CREATE FUNCTION demote() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN NEW.role := 'guest'; RETURN NEW; END$$;
         CREATE TRIGGER demote BEFORE UPDATE OF note ON member FOR EACH ROW EXECUTE FUNCTION demote()",
    );
    db.refuses("DELETE FROM person WHERE id = 1", "has_admin");
    db.refuses("UPDATE member SET note = 'x'", "has_admin");
    db.accepts("DELETE FROM person WHERE id = 2");
}

#[test]
fn deferred_triggers_of_the_application_may_repair_and_cannot_break() {
    let mut db = Fixture::new(ORDERS, ORDER_TABLES);
    db.accepts(
        "CREATE FUNCTION keep() RETURNS trigger LANGUAGE plpgsql AS
           $$BEGIN UPDATE orders SET total = least(NEW.amount, 100); RETURN NULL; END$$;
         CREATE CONSTRAINT TRIGGER zz AFTER UPDATE ON line INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION keep()",
    );
    db.accepts("UPDATE orders SET total = 0; UPDATE line SET amount = 7");
    db.refuses(
        "UPDATE orders SET total = 200; UPDATE line SET amount = 200",
        "total_matches",
    );
}

#[test]
fn savepoints() {
    let mut db = Fixture::new(ADMINS, ADMIN_TABLES);
    db.accepts("SAVEPOINT a; DELETE FROM member; ROLLBACK TO a");
    let repair = "INSERT INTO member VALUES (9, 1, 'admin')";
    db.refuses(
        &format!("DELETE FROM member; SAVEPOINT a; {repair}; ROLLBACK TO a"),
        "has_admin",
    );
    db.refuses(
        "SAVEPOINT a; INSERT INTO org VALUES (2); ROLLBACK TO a; DELETE FROM member",
        "has_admin",
    );
    db.refuses(
        &format!("DELETE FROM member; SAVEPOINT a; {repair}; SET CONSTRAINTS ALL IMMEDIATE; ROLLBACK TO a"),
        "has_admin",
    );
    db.accepts(&format!(
        "DELETE FROM member; SAVEPOINT a; {repair}; RELEASE a"
    ));
}

#[test]
fn set_constraints_checks_early_but_does_not_end_the_net_change() {
    let mut db = Fixture::new(ADMINS, ADMIN_TABLES);
    let early = db
        .owner
        .execute("BEGIN; DELETE FROM member; SET CONSTRAINTS ALL IMMEDIATE");
    assert_eq!(early.unwrap_err().code, "23514");
    db.owner.run("ROLLBACK");
    db.refuses(
        "SET CONSTRAINTS ALL IMMEDIATE; DELETE FROM member",
        "has_admin",
    );
    db.refuses(
        "DELETE FROM member WHERE id = 2; SET CONSTRAINTS ALL IMMEDIATE; DELETE FROM member",
        "has_admin",
    );
    db.accepts("SET CONSTRAINTS ALL IMMEDIATE; INSERT INTO org VALUES (2); INSERT INTO member VALUES (3, 2, 'admin')");

    let mut db = Fixture::new(JOBS, JOB_TABLES);
    let (now, advance) = (
        "SET CONSTRAINTS ALL IMMEDIATE",
        "UPDATE job SET step = step + 1",
    );
    db.refuses(&format!("{advance}; {now}; {advance}"), "one_step");
    db.refuses(
        &format!("{now}; DELETE FROM job; {now}; INSERT INTO job VALUES (1, 5)"),
        "one_step",
    );
    db.accepts(&format!("{advance}; {now}; {now}"));
    db.accepts("UPDATE job SET step = 9; RESET ALL; UPDATE job SET step = 2");
    let left = format!("SELECT count(*) FROM {}", own(&["queue"]));
    assert_eq!(db.owner.value(&left), "0");
}

#[test]
fn many_statements_make_one_net_change() {
    let mut db = Fixture::new(JOBS, JOB_TABLES);
    let (up, down) = (
        "UPDATE job SET step = step + 1;",
        "UPDATE job SET step = step - 1;",
    );
    db.accepts(&(up.repeat(50) + &down.repeat(49)));
    db.refuses(&(up.repeat(50) + &down.repeat(48)), "one_step");
    let left = format!("SELECT count(*) FROM {}", own(&["overflow"]));
    assert_eq!(db.owner.value(&left), "0");
}

#[test]
fn partitions_also_those_added_later() {
    let mut db = Fixture::new(ADMINS, PARTITIONED);
    db.accepts(LATE);
    assert_eq!(db.problems(), "");
    db.refuses("DELETE FROM early", "has_admin");
    let merge = |set| {
        format!("MERGE INTO member USING org ON true WHEN MATCHED THEN UPDATE SET id = 11{set}")
    };
    db.refuses(&merge(", role = 'guest'"), "has_admin");
    db.accepts(&merge(""));
    db.refuses("UPDATE late SET role = 'guest'", "has_admin");
    db.refuses("DELETE FROM late", "has_admin");
    for statement in [
        "TRUNCATE member",
        "TRUNCATE early",
        "TRUNCATE late",
        "TRUNCATE late CASCADE",
    ] {
        db.fails(statement, "0A000");
    }
    refuses(
        &mut db.database.admin(),
        "SET LOCAL session_replication_role = replica; DELETE FROM late",
        "has_admin",
    );
    db.accepts("ALTER TABLE late DISABLE TRIGGER USER");
    assert!(db.problems().contains("on public.late is disabled"));
}

#[test]
fn a_later_partition_of_a_table_with_no_key_is_reported_until_it_is_guarded() {
    let mut db = Fixture::new(ADMINS, &PARTITIONED.replace("PRIMARY KEY,", "NOT NULL,"));
    db.accepts(LATE);
    assert_eq!(
        db.problems(),
        "partition public.late can be truncated unchecked"
    );
    db.install(|_| {}).unwrap();
    db.fails("TRUNCATE late", "0A000");
    db.accepts("ALTER TABLE member DETACH PARTITION late");
    assert_eq!(db.problems(), "");
    db.accepts("DROP TABLE late");
    assert_eq!(db.problems(), "");
}

#[test]
fn a_rule_on_one_partition_sees_writes_to_the_parent() {
    let spec = ADMINS.replace("relation member", "relation member table 'early'");
    Fixture::new(&spec, PARTITIONED).refuses("DELETE FROM member", "has_admin");
}

#[test]
fn inheritance_is_refused_and_noticed() {
    let mut db = Fixture::new(ADMINS, ADMIN_TABLES);
    db.accepts("CREATE TABLE former () INHERITS (member)");
    let expected = "other tables inherit from";
    assert!(db.problems().contains(expected));
    assert!(
        db.install(|_| {})
            .unwrap_err()
            .to_string()
            .contains(expected)
    );
    let script = db.script();
    assert!(
        db.owner
            .execute(&script)
            .unwrap_err()
            .message
            .contains(expected)
    );
    db.owner.run("ROLLBACK");

    db.accepts(
        "DROP TABLE former; CREATE TABLE person (id int); ALTER TABLE member INHERIT person",
    );
    assert!(
        db.problems()
            .contains("public.member has become part of public.person")
    );
    db.install(|_| {}).unwrap();
    db.refuses("DELETE FROM person", "has_admin");
}

#[test]
fn row_level_security_hides_nothing_from_the_check_and_shows_nothing_in_the_error() {
    let mut db = Fixture::new(ADMINS, ADMIN_TABLES);
    db.accepts("ALTER TABLE org ENABLE ROW LEVEL SECURITY");
    let (_, mut writer) = db.writer();
    assert_eq!(writer.value("SELECT count(*) FROM org"), "0");
    let error = writer.execute("DELETE FROM member").unwrap_err();
    assert!(
        error.code == "23514" && !error.message.contains("id: 1"),
        "{error}"
    );

    db.accepts("ALTER TABLE org FORCE ROW LEVEL SECURITY");
    db.fails("DELETE FROM member", "42501");
    assert!(
        db.problems()
            .contains("public.org forces row-level security")
    );
    assert!(
        db.install(|_| {})
            .unwrap_err()
            .to_string()
            .contains("BYPASSRLS")
    );
    assert!(tenet_tests::conformance::check(&db.database, &db.plan).is_err());
}

#[test]
fn the_replica_role_is_checked_also_where_a_foreign_key_does_the_job() {
    for tables in [
        ORDER_TABLES.to_owned(),
        format!("{ORDER_TABLES}; {FOREIGN_KEYS}"),
    ] {
        let db = Fixture::new(ORDERS, &tables);
        let mut replica = db.database.admin();
        replica.run("SET session_replication_role = replica");
        refuses(&mut replica, "UPDATE line SET amount = 6", "total_matches");
        refuses(&mut replica, "DELETE FROM line", "has_line");
        refuses(&mut replica, "DELETE FROM customer", "customer_exists");
        refuses(
            &mut replica,
            "UPDATE orders SET customer_id = 9",
            "customer_exists",
        );
        refuses(
            &mut replica,
            "INSERT INTO line VALUES (2, 9, 0)",
            "order_exists",
        );
        let lawful = "INSERT INTO line VALUES (2, 2, 1); INSERT INTO orders VALUES (2, 2, 1)";
        assert_eq!(replica.transact(&[lawful]), Ok(()));
    }
}

#[test]
fn a_writer_needs_no_rights_and_its_search_path_changes_nothing() {
    for by_script in [false, true] {
        let mut db = Fixture::bare(ADMINS, ADMIN_TABLES);
        match by_script {
            true => db.database.client().run(&db.script()),
            false => drop(db.install(|_| {}).unwrap()),
        }
        let (role, mut writer) = db.writer();
        db.accepts(&format!("GRANT CREATE ON SCHEMA public TO {role}"));
        let fail = "LANGUAGE plpgsql AS 'BEGIN RAISE division_by_zero; END'";
        writer.run(&format!(
            "CREATE FUNCTION pg_current_xact_id() RETURNS xid8 {fail};
             CREATE FUNCTION array_cat(anyarray, anyarray) RETURNS anyarray {fail};
             CREATE FUNCTION test(bigint, int) RETURNS boolean {fail};
             CREATE FUNCTION add(bigint, bigint) RETURNS bigint {fail};
             CREATE OPERATOR < (FUNCTION = test, LEFTARG = bigint, RIGHTARG = int);
             CREATE OPERATOR > (FUNCTION = test, LEFTARG = bigint, RIGHTARG = int);
             CREATE OPERATOR + (FUNCTION = add, LEFTARG = bigint, RIGHTARG = bigint);
             CREATE TEMP TABLE org (id int); CREATE TEMP TABLE member AS TABLE public.member;
             SET search_path = pg_temp, public, pg_catalog"
        ));
        refuses(
            &mut writer,
            "DELETE FROM public.member WHERE id = 2; UPDATE public.member SET role = ''",
            "has_admin",
        );
        assert_eq!(
            writer.transact(&["DELETE FROM public.member WHERE id = 2"]),
            Ok(())
        );
        let denied = writer.execute(&format!("DELETE FROM {}", own(&["queue"])));
        assert_eq!(denied.unwrap_err().code, "42501");
    }
}

#[test]
fn truncate_is_refused_where_losing_rows_can_matter() {
    let mut db = Fixture::new(ADMINS, ADMIN_TABLES);
    db.fails("TRUNCATE member", "0A000");
    let in_replica_role = db
        .database
        .admin()
        .execute("SET session_replication_role = replica; TRUNCATE member");
    assert_eq!(in_replica_role.unwrap_err().code, "0A000");
    db.accepts("TRUNCATE org");
}

#[test]
fn a_prepared_transaction_is_judged_as_it_is_prepared() {
    let mut db = Fixture::new(ADMINS, ADMIN_TABLES);
    let prepare =
        |id| format!("BEGIN; DELETE FROM member WHERE id = {id}; PREPARE TRANSACTION 'tenet'");
    assert_eq!(db.owner.execute(&prepare(1)).unwrap_err().code, "23514");
    db.owner.run(&prepare(2));
    db.owner.run("COMMIT PREPARED 'tenet'");
    assert_eq!(db.owner.value("SELECT count(*) FROM member"), "1");
}
