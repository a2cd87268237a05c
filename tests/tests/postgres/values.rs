//! Values mean what the language says, however they are stored.

use tenet_tests::conformance::check;

use crate::fixture::*;

/// With a table `t` of one row, the formula is true and its negation false, in an audit and at commit.
#[track_caller]
fn holds(setup: &str, declared: &str, real: &str, row: &str, formula: &str) {
    let spec = format!(
        "relation t ({declared}); constraint yes: forall r in t: {formula}; constraint no: forall r in t: not ({formula});"
    );
    let insert = format!("INSERT INTO t VALUES ({row})");
    let mut db = Fixture::bare(
        &spec,
        &format!("{setup}; CREATE TABLE t ({real}); {insert}"),
    );
    let broken = check(&db.database, &db.plan).unwrap().violations;
    assert_eq!(
        Vec::from_iter(broken.iter().map(|rule| &*rule.constraint)),
        ["no"]
    );
    db.accepts("DELETE FROM t");
    for by_script in [false, true] {
        match by_script {
            true => db.database.client().run(&db.script()),
            false => drop(db.install(|_| {}).unwrap()),
        }
        let error = db.owner.execute(&insert).unwrap_err();
        assert!(
            error
                .message
                .starts_with("ERROR: constraint \"no\" is violated\n"),
            "{error}"
        );
    }
}

#[test]
fn text_goes_by_code_point() {
    holds(
        "CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level1', deterministic = false)",
        "a: text, b: text, c: text",
        r#"a text COLLATE loose, b text COLLATE "tr-x-icu", c varchar(9)"#,
        r"'é', 'Iß', 'ΟΣ\İ'",
        r"r.a != 'E' and r.a > 'z' and r.b < 'a' and r.a like '_' and r.b not like 'i%' and r.c like '%\_'
          and lower(r.b) = 'iß' and upper(r.b) = 'Iß' and upper(r.a) = 'É' and lower(r.c) = 'οσ\i' and length(r.c) = 4",
    );
}

#[test]
fn padded_and_caseless_text_enums_and_domains() {
    holds(
        "CREATE EXTENSION citext; CREATE TYPE size AS ENUM ('small', 'large');
         CREATE DOMAIN small AS int2; CREATE DOMAIN smaller AS small",
        "a: text, b: text, c: text, d: int",
        "a char(5), b citext, c size, d smaller",
        "'ab', 'Ab', 'small', 32767",
        "r.a = 'ab' and r.a != 'ab ' and length(r.a) = 2 and not (r.b = r.a) and r.b = 'Ab'
         and r.c > 'large' and not (r.c = 'no label') and r.d + r.d = 65534",
    );
}

#[test]
fn numbers() {
    holds(
        "",
        "a: int, b: decimal, c: float",
        "a int4, b numeric(5, 2), c float8",
        "-2147483648, 2, 0.1",
        "r.a * r.a = 4611686018427387904 and -r.a = abs(r.a) and r.a % 3 = -2 and r.b / 0 is null
         and r.b / 3 = 0.6666666666666666666666666667 and -r.b / 40000000000000000000000000.0 / 1000 = -0.0000000000000000000000000001
         and avg(x.a for x in t) = r.a and sum(x.c for x in t) = r.c",
    );
}

#[test]
fn a_sum_of_floats_is_rounded_once() {
    let spec = "relation t (x: float); constraint one: sum(r.x for r in t) in (0, 1);";
    let mut db = Fixture::new(spec, "CREATE TABLE t (x float8 NOT NULL)");
    db.accepts("INSERT INTO t VALUES (1e300), (1), (-1e300), (5e-324), (-5e-324)");
    db.refuses("INSERT INTO t VALUES (1e300), (1), (-1e300)", "one");
}

#[test]
fn a_timestamp_with_no_zone_is_in_utc() {
    holds(
        "SET timezone = 'America/New_York'",
        "a: timestamp, b: timestamp, c: date",
        "a timestamp, b timestamptz, c date",
        "'2024-03-10 02:30', '2024-03-10 02:30Z', '2024-03-10'",
        "r.a = r.b and r.a = timestamp '2024-03-10 02:30:00' and r.c < r.a and r.c + 1 > r.b
         and exists s in t: s.a = r.b and r.a <= s.a",
    );
}

#[test]
fn overflow_and_values_outside_the_language_are_errors() {
    let spec = "relation t (n: int, d: date, x: decimal); constraint c: forall r in t: r.n * r.n >= 0 and r.d + r.n != date '2000-01-01' and r.x > 0;";
    let mut db = Fixture::new(
        spec,
        "CREATE TABLE t (n int8 NOT NULL, d date NOT NULL, x numeric NOT NULL)",
    );
    db.accepts("INSERT INTO t VALUES (1, '9999-12-30', 1), (-1, '0001-01-02', 1)");
    db.fails("INSERT INTO t VALUES (2, '9999-12-30', 1)", "22003");
    db.fails("INSERT INTO t VALUES (-2, '0001-01-02', 1)", "22003");
    db.fails(
        "INSERT INTO t VALUES (3037000500, '2024-01-01', 1)",
        "22003",
    );
    db.fails("INSERT INTO t VALUES (1, '2024-01-01', 'NaN')", "22000");
    db.fails("INSERT INTO t VALUES (1, 'infinity', 1)", "22000");
}

#[test]
fn a_native_key_or_foreign_key_is_trusted_only_if_it_says_as_much() {
    let spec = "relation p (k: text, key (k)); relation c (k: text?); constraint known: forall r in c: exists s in p: s.k = r.k;";
    let tables = |ty| {
        format!(
            "CREATE TABLE p (k {ty} PRIMARY KEY); CREATE TABLE c (k {ty} REFERENCES p); INSERT INTO p VALUES ('a')"
        )
    };
    Fixture::new(spec, &tables("text")).refuses("INSERT INTO c VALUES (NULL)", "known");
    let caseless = format!(
        "CREATE EXTENSION citext; {}; ALTER TABLE c ALTER k SET NOT NULL",
        tables("citext")
    );
    let mut db = Fixture::new(spec, &caseless);
    db.refuses("INSERT INTO c VALUES ('A')", "known");
    db.accepts("INSERT INTO c VALUES ('a')");
}

#[test]
fn the_script_refuses_a_column_of_another_type() {
    let mut db = Fixture::bare(JOBS, "CREATE TABLE job (id int, step numeric)");
    let script = db.script();
    assert_eq!(db.owner.execute(&script).unwrap_err().code, "42804");
}
