//! `check`, where MariaDB's own habits differ from the language.

use tenet_coordinator::site::{self, Access};
use tenet_tests::conformance;

use crate::{Shop, assert_has};

#[test]
fn recursion_goes_past_the_servers_limit() {
    let shop = Shop::new(
        "CREATE TABLE node (id int PRIMARY KEY, parent int, INDEX (parent));
         INSERT INTO node SELECT seq, NULLIF(seq - 1, 0) FROM seq_1_to_3000; INSERT INTO node VALUES (-1, -1)",
        "relation node (id: int, parent: int?);
         view rooted(id) = { n.id for n in node where n.parent is null }
           union { n.id for n in node, r in rooted where n.parent = r.id };
         constraint has_root: forall n in node: exists r in rooted: r.id = n.id;",
    );
    assert_eq!(shop.audit(), ["has_root 1"]);
}

#[test]
fn texts_differ_however_slightly_or_late() {
    let shop = Shop::new(
        "CREATE TABLE t (s text NOT NULL, n int NOT NULL);
         INSERT INTO t VALUES ('a', 1), ('A', 0), ('a ', 0), ('😀', 1), ('😁', 0), ('ẞ', 0),
           (CONCAT(REPEAT('x', 5000), 'a'), 0), (CONCAT(REPEAT('x', 5000), 'b'), 0)",
        "relation t (s: text, n: int, key (s));
         constraint matched: forall a in t: sum(b.n for b in t where b.s = a.s) = 0;
         constraint folded: forall a in t: lower(a.s) != 'ß';",
    );
    assert_eq!(shop.audit(), ["matched 2", "folded 1"]);
}

#[test]
fn arithmetic_is_exact_even_beyond_the_servers() {
    let shop = Shop::new(
        "CREATE TABLE t (f double NOT NULL, g double NOT NULL, d decimal(65, 30) NOT NULL, n bigint NOT NULL);
         INSERT INTO t VALUES (1e16, 1e300, 1, 9223372036854775807), (1, 1e-300, 2, 9223372036854775807),
           (-1e16, -1e300, 2, -9223372036854775807)",
        "relation t (f: float, g: float, d: decimal, n: int);
         constraint floats: sum(r.f for r in t) != 1;
         constraint wide_floats: sum(r.g for r in t) <= 0;
         constraint mean: avg(r.d for r in t) != 1.6666666666666666666666666667;
         constraint ints: sum(r.n for r in t) != 9223372036854775807;
         constraint squares: forall r in t: (r.d / 3) * (r.d / 3) * 9 < r.d * r.d;",
    );
    assert_eq!(
        shop.audit(),
        ["floats 1", "wide_floats 1", "mean 1", "ints 1", "squares 2"]
    );
}

#[test]
fn every_way_of_storing_a_type_reads_alike() {
    let id = "123e4567-e89b-12d3-a456-426614174000";
    let shop = Shop::new(
        &format!(
            "CREATE TABLE t (a uuid, b char(36), c binary(16), yes tinyint, bit bit(1), at timestamp NULL, kind enum('z', 'a'), n int(5) zerofill);
             SET time_zone = '-08:00';
             INSERT INTO t VALUES ('{id}', UPPER('{id}'), UNHEX(REPLACE('{id}', '-', '')), 2, 1, '2024-01-01 00:00:00', 'z', 7)"
        ),
        "relation t (a: uuid, b: uuid, c: uuid, yes: bool, bit: bool, at: timestamp, kind: text, n: int);
         constraint alike: forall r in t, s in t:
           not (r.a = s.b and r.b = s.c and r.yes = s.bit and r.at = timestamp '2024-01-01 08:00:00' and r.kind > 'a');",
    );
    let findings = conformance::check(&shop.database, &shop.plan).unwrap();
    let cells = Vec::from_iter(
        findings.violations[0].witnesses[0].rows[0]
            .cells
            .iter()
            .map(|(_, it)| it.to_string()),
    );
    assert_eq!(
        cells,
        [id, id, id, "true", "true", "2024-01-01T08:00:00Z", "z", "7"]
    );
}

#[test]
fn what_is_no_value_of_its_type_is_reported() {
    let shop = Shop::new(
        "CREATE TABLE t (day date, n bigint unsigned, id char(36));
         SET sql_mode = ''; INSERT INTO t VALUES ('0000-00-00', 18446744073709551615, 'none')",
        "relation t (day: date?, n: int?, id: uuid?);",
    );
    let error = conformance::check(&shop.database, &shop.plan).unwrap_err();
    for column in ["day", "n", "id"] {
        assert_has(
            &error,
            &format!("column `{column}` of table `t` holds something that is no"),
        );
    }
}

#[test]
fn a_snapshot_is_fixed_from_its_start_and_cannot_write() {
    let mut shop = Shop::new("CREATE TABLE t (n int)", "");
    let mut connection = site::connect(&shop.database.address(), Access::Write).unwrap();
    let mut counts = Vec::new();
    let outcome = connection.snapshot(&mut |reader| {
        shop.client.run("INSERT INTO t VALUES (1)");
        reader.query("SELECT count(*) FROM t", &mut |cells| {
            counts.extend(cells[0].map(str::to_owned));
            Ok(())
        })?;
        reader.query("DELETE FROM t", &mut |_| Ok(()))
    });
    assert_eq!(counts, ["0"]);
    assert_has(outcome.unwrap_err(), "READ ONLY");
}
