//! What a client is told.

use tenet_tests::servers::Client;

use crate::fixture::*;

/// The error's constraint field, message and detail.
fn refusal(db: &mut Fixture, statements: &str) -> [String; 3] {
    let Client::Postgres(client) = &mut db.owner else {
        panic!("another kind of client");
    };
    let error = client.batch_execute(statements).unwrap_err();
    let error = error.as_db_error().unwrap();
    assert_eq!(error.code().code(), "23514", "{error}");
    [
        error.constraint().unwrap(),
        error.message(),
        error.detail().unwrap(),
    ]
    .map(str::to_owned)
}

#[test]
fn every_broken_rule_is_named_with_its_message_and_rows() {
    let mut db = Fixture::new(ORDERS, ORDER_TABLES);
    assert_eq!(
        refusal(&mut db, "DELETE FROM line"),
        [
            "has_line",
            "constraint \"has_line\" is violated: An order has at least one line; \
             constraint \"total_matches\" is violated: An order's total is the sum of its lines",
            "o = orders(id: 1, customer_id: 1, total: 5)\n\
             o = orders(id: 1, customer_id: 1, total: 5); o.total is 5; \
             sum(l.amount for l in line where l.order_id = o.id) is 0",
        ]
    );
}

#[test]
fn names_and_messages_stay_text() {
    let spec = r#"
        relation `a'%s$tenet$\` table 'Odd "Schema".a''%s$tenet$\' (`x"; --`: text, slots: int, key (slots));
        constraint `100% 'sure'` 'it''s $tenet$; \ %s': forall `r%` in `a'%s$tenet$\`: `r%`.`x"; --` != '\''$$';"#;
    let table = r#""Odd ""Schema"""."a'%s$tenet$\""#;
    let tables = format!(
        r#"CREATE SCHEMA "Odd ""Schema"""; CREATE TABLE {table} ("x""; --" text NOT NULL, slots int NOT NULL)"#
    );
    for by_script in [false, true] {
        let mut db = Fixture::bare(spec, &tables);
        match by_script {
            true => db.database.client().run(&db.script()),
            false => drop(db.install(|options| options.create_indexes = true).unwrap()),
        }
        db.owner.run("SET standard_conforming_strings = off");
        db.accepts(&format!("INSERT INTO {table} VALUES ('', 1)"));
        let [name, message, detail] = refusal(
            &mut db,
            &format!("INSERT INTO {table} VALUES ($q$\\'$$$q$, 2)"),
        );
        assert_eq!(name, "100% 'sure'");
        assert!(message.ends_with(r"it's $tenet$; \ %s"), "{message}");
        assert!(detail.contains("slots: 2"), "{detail}");
        db.fails(
            &format!("INSERT INTO {table} VALUES ('', 3); TRUNCATE {table}"),
            "0A000",
        );
        assert_eq!(db.problems(), "");
    }
}
