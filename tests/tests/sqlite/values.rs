//! Values mean what the language says, in the triggers and in `check`.

use bigdecimal::BigDecimal;
use tenet_tests::conformance::{check, plan};

use crate::fixture::{Fixture, VETO, emit};

fn pair(ty: &str, column: &str, formula: &str) -> Fixture {
    let spec =
        format!("relation t (a: {ty}?, b: {ty}?); constraint rule: forall x in t: {formula};");
    Fixture::bare(&spec, &format!("CREATE TABLE t (a {column}, b {column})"))
}

/// Both `check` and the triggers find that the formula is true of the first rows, and false of each of the others.
#[track_caller]
fn judges(ty: &str, column: &str, formula: &str, lawful: &[&str], unlawful: &[&str]) {
    let table = pair(ty, column, formula);
    let insert = |rows: &[&str]| format!("INSERT INTO t VALUES ({})", rows.join("), ("));
    table.accepts(&insert(&[lawful, unlawful].concat()));
    let found = check(&table.database, &table.plan).unwrap().violations;
    assert_eq!(
        found.iter().map(|it| it.count).sum::<u64>(),
        unlawful.len() as u64,
        "{found:?}"
    );
    table.accepts("DELETE FROM t");
    table
        .install(|options| options.create_indexes = true)
        .unwrap();
    table.accepts(&insert(lawful));
    unlawful
        .iter()
        .for_each(|row| table.refuses(&insert(&[row]), VETO));
}

#[test]
fn decimals_are_exact_however_they_are_stored() {
    for column in ["DECIMAL(10,2)", "TEXT", "REAL", ""] {
        judges(
            "decimal",
            column,
            "x.a + x.b - 0.30 = 0",
            &["0.10, 0.20", "'0.10', '.2'", "1, '-0.70'", "0.1 + 0.2, 0"],
            &["0.1, 0.21", "0.3, 1e-14"],
        );
        judges(
            "decimal",
            column,
            "x.a < x.b",
            &["'9', '10'", "-1, 0.5"],
            &["'1.0', '1.00'", "'1e2', 99"],
        );
        judges(
            "decimal",
            column,
            "x.a * x.b = 1.21",
            &["1.1, 1.1", "-0.0011, -1100"],
            &["1.1, 1.1000001"],
        );
        judges(
            "decimal",
            column,
            "x.a % x.b = -0.1",
            &["-0.7, 0.2", "1, 0"],
            &["0.7, 0.2"],
        );
    }
}

#[test]
fn quotients_and_averages_are_compared_exactly() {
    judges(
        "decimal",
        "NUMERIC",
        "x.a / x.b <= 3",
        &["0.6, 0.2", "2.1, 0.7", "1, 0", "-7, -3"],
        &["-2.1000000001, -0.7"],
    );
    judges(
        "int",
        "INT",
        "x.a / x.b between 3.5 and 4",
        &["7, 2", "8, 2"],
        &["10, 3"],
    );
    judges(
        "decimal",
        "NUMERIC",
        "x.a / 8 + x.b = 1",
        &["0.2, 0.975"],
        &["0.2, 0.97"],
    );
    let mean = pair("decimal", "NUMERIC", "avg(y.a for y in t) = 0.2");
    mean.install(|_| {}).unwrap();
    mean.accepts("INSERT INTO t (a) VALUES (0.1), (0.2), (0.3), (NULL)");
    mean.refuses("INSERT INTO t (a) VALUES (0.20000001)", VETO);
}

#[test]
fn random_decimal_arithmetic_is_exact_or_an_error() {
    let spec = "relation t (a: decimal, b: decimal, s: decimal?, p: decimal?); relation part (x: decimal);
                constraint added: forall x in t where x.s is not null: x.a + x.b != x.s;
                constraint summed: forall x in t where x.s is not null: sum(y.x for y in part) != x.s;
                constraint multiplied: forall x in t where x.p is not null: x.a * x.b != x.p;";
    let table = Fixture::new(
        spec,
        "CREATE TABLE t (a NUMERIC, b NUMERIC, s NUMERIC, p NUMERIC); CREATE TABLE part (x NUMERIC)",
    );
    let mut dice = fastrand::Rng::with_seed(1);
    let mut number = |digits: u32, places: i64| {
        BigDecimal::new(
            dice.i64(1 - 10_i64.pow(digits)..10_i64.pow(digits)).into(),
            dice.i64(0..=places),
        )
    };
    let (mut script, mut expected) = (String::new(), Vec::new());
    for round in 0..1000 {
        let (row, rules) = if round % 2 == 0 {
            let shift = BigDecimal::new(1.into(), round % 13);
            let (a, b) = (
                number(12, 2) * &shift,
                number(round as u32 % 12 + 1, 2) * &shift,
            );
            script += &format!("BEGIN; INSERT INTO part VALUES ({a}), ({b});");
            (format!("{a}, {b}, {}, NULL", &a + &b), "added summed")
        } else {
            let (a, b) = (number(8, 8), number(7, 6));
            script += "BEGIN;";
            (format!("{a}, {b}, NULL, {}", &a * &b), "multiplied")
        };
        script += &format!(
            "INSERT INTO t VALUES ({row}); SELECT group_concat(rule, ' ') FROM tenet_violations; ROLLBACK;\n"
        );
        expected.push(rules);
    }
    assert_eq!(table.run(&script), (expected.join("\n"), String::new()));
    for row in [
        "1e14, 0.5, 0, NULL",
        "12345678.9, 12345678.9, NULL, 0",
        "1e-8, 1e-8, NULL, 0",
        "9e14, 9e14, 0, NULL",
    ] {
        table.refuses(
            &format!("INSERT INTO t VALUES ({row})"),
            "more than 15 digits",
        );
    }
}

#[test]
fn overflow_is_an_error() {
    for (ty, formula, row) in [
        ("int", "x.a + 1 - x.b > 0", "9223372036854775807, 5"),
        ("int", "-x.a > x.b", "-9223372036854775808, 0"),
        ("float", "x.a * x.b > 0", "1e300, 1e300"),
        ("date", "x.a + 1 > x.b", "'9999-12-31', '2000-01-01'"),
    ] {
        let (table, insert) = (
            pair(ty, "", formula),
            format!("INSERT INTO t VALUES ({row})"),
        );
        table.install(|_| {}).unwrap();
        table.refuses(&insert, "overflows its type");
        table.site().uninstall(&Default::default()).unwrap();
        table.accepts(&insert);
        let error = check(&table.database, &table.plan).unwrap_err().to_string();
        assert!(error.contains("overflow in constraint `rule`"), "{error}");
    }
}

#[test]
fn timestamps_are_instants() {
    let same = [
        "'2024-03-01 09:00:00', '2024-03-01T14:30:00+05:30'",
        "'2024-03-01', '2024-02-29T23:00-01:00'",
        "'1969-12-31 23:59:59.5', '1969-12-31T23:59:59.500000Z'",
        "'2024-03-01 09:00:00.9999996', '2024-03-01T10:00:01+01:00'",
    ];
    judges(
        "timestamp",
        "DATETIME",
        "x.a = x.b",
        &same,
        &["'2024-03-01 09:00:00', '2024-03-01 09:00:00.000001'"],
    );
    judges(
        "timestamp",
        "TEXT",
        "x.a < x.b",
        &["'2024-03-01T08:00:00', '2024-03-01 09:00:00'"],
        &["'2024-03-01 09:00Z', '2024-03-01 09:30+01:00'"],
    );
    judges(
        "date",
        "DATE",
        "x.a + 1 = x.b",
        &["'2024-02-28', '2024-02-29'", "'0300-02-28', '0300-03-01'"],
        &["'2023-02-28', '2023-03-02'"],
    );
}

#[test]
fn text_goes_by_code_point() {
    for column in ["TEXT COLLATE NOCASE", "TEXT COLLATE RTRIM", "STRING"] {
        judges(
            "text",
            column,
            "x.a != x.b",
            &["'a', 'A'", "'a', 'a '"],
            &["'é', 'é'"],
        );
        judges(
            "text",
            column,
            "x.a < x.b and x.a < '5'",
            &["'1x', 'a'", "'!', '😀'"],
            &["'1a', '1B'"],
        );
    }
    judges(
        "text",
        "TEXT",
        "x.a like '[a*]_?%'",
        &["'[a*]é?', ''"],
        &["'[A*]é?', ''", "'aé?', ''", "'[a*]éx', ''"],
    );
    judges(
        "text",
        "TEXT",
        "lower(x.a) = x.b",
        &["'ÉΣİ\u{212a}ẞ', 'éσikß'", "'AB', 'ab'", "'', ''"],
        &["'É', 'É'"],
    );
    judges(
        "text",
        "TEXT",
        "upper(x.a) = x.b",
        &["'éßſ𐐨', 'ÉßS𐐀'"],
        &["'ß', 'SS'"],
    );
    let (lower, upper) = (
        "'123e4567-e89b-12d3-a456-426614174000'",
        "'123E4567-E89B-12D3-A456-426614174000'",
    );
    judges(
        "uuid",
        "TEXT",
        "x.a != x.b",
        &[&format!("{lower}, NULL")],
        &[&format!("{lower}, {upper}")],
    );
}

#[test]
fn a_value_that_cannot_be_read_is_refused() {
    let cases: [(&str, &[&str]); 8] = [
        ("int", &["'1'", "1.0", "x'01'"]),
        ("bool", &["2", "'true'"]),
        ("float", &["'1.5'", "9e999"]),
        ("text", &["1", "x'61'", "'a' || char(0)"]),
        (
            "decimal",
            &[
                "'abc'",
                "''",
                "'1.2.3'",
                "1.0 / 3",
                "100.1 - 100",
                "'0.10000000000000000001'",
                "'1e-400'",
                "1e15",
                "12345678901234.56",
            ],
        ),
        (
            "date",
            &[
                "'2021-02-30'",
                "'2020-1-2'",
                "2020",
                "'now'",
                "'2020-01-01 00:00:00'",
                "'0000-01-01'",
            ],
        ),
        (
            "timestamp",
            &[
                "1700000000",
                "'now'",
                "'10:00:00'",
                "'2021-02-30 10:00'",
                "'2020-01-01 24:00'",
                "'2020-01-01 10:00:00.'",
            ],
        ),
        (
            "uuid",
            &[
                "'123e4567'",
                "'123e4567-E89B-12d3-a456-426614174000'",
                "'123e4567-e89b-12d3-a456-42661417400g'",
            ],
        ),
    ];
    for (ty, values) in cases {
        let table = pair(ty, "", "x.a != x.b");
        table.install(|_| {}).unwrap();
        table.accepts("INSERT INTO t VALUES (NULL, NULL)");
        for value in values {
            table.refuses(
                &format!("INSERT INTO t VALUES ({value}, NULL)"),
                "t.a must hold",
            );
            table.refuses(&format!("UPDATE t SET b = {value}"), "t.b must hold");
        }
    }
}

#[test]
fn what_triggers_cannot_compute_is_refused_yet_checked() {
    for (ty, formula, row, reason) in [
        ("decimal", "x.a / x.b * 3 = 1", "1, 3", "multiply it out"),
        (
            "decimal",
            "x.a != 0.1234567890123456789",
            "'0.1234567890123456789', 0",
            "more than 15 digits",
        ),
        (
            "float",
            "sum(y.a for y in t) != 1",
            "1e16, 0), (1, 0), (-1e16, 0",
            "adds up floats",
        ),
    ] {
        let table = pair(ty, "", formula);
        assert!(
            emit(&table.plan, false).unwrap_err().contains(reason),
            "{formula}"
        );
        table.accepts(&format!("INSERT INTO t VALUES ({row})"));
        let findings = check(&table.database, &table.plan).unwrap();
        assert_eq!(
            (findings.violations.len(), findings.in_memory.len()),
            (1, 0),
            "{formula}"
        );
    }
    let long_float =
        plan("relation t (a: float); constraint rule: forall x in t: x.a < 3.141592653589793;");
    assert!(
        emit(&long_float, false)
            .unwrap()
            .contains("3141592653589793 / 1e15")
    );
}

#[test]
fn a_decimal_that_an_int_is_compared_with_is_not_taken_for_that_int() {
    let fixture = Fixture::new(
        "relation t (d: decimal); relation u (n: int);
         constraint c: forall x in t: not (exists y in u: y.n = x.d and y.n * 2 > x.d);",
        "CREATE TABLE t (d DECIMAL NOT NULL); CREATE TABLE u (n INTEGER NOT NULL); INSERT INTO u VALUES (1)",
    );
    fixture.accepts("INSERT INTO t VALUES (0.5)");
    fixture.refuses("INSERT INTO t VALUES (1.0)", VETO);
}
