//! Values on their way in and out.

use tenet_coordinator::{Change, Isolation, Parameter, Request, Step};
use tenet_runtime::Value;

use super::{alone, assert_has, assert_verdicts};
use crate::fixture::verdict;

#[test]
fn every_type_is_stored_found_and_captured_exactly() {
    // Each has a value, and one that a careless comparison would take for it.
    let (uuid, other) = (
        "0123abcd-0000-1000-8000-00000000000a",
        "0123abcd-0000-1000-8000-00000000000b",
    );
    let instants = ["2024-03-01T09:00:00.000001Z", "2024-03-01T09:00:00Z"];
    let columns = [
        (
            "int",
            "bigint",
            ["-9223372036854775808", "-9223372036854775807"],
        ),
        ("int", "int AUTO_INCREMENT KEY", ["0", "1"]),
        (
            "decimal",
            "decimal(30, 20)",
            ["1.00000000000000000001", "1"],
        ),
        ("float", "double", ["0.30000000000000004", "0.3"]),
        (
            "text",
            "text",
            ["NULL,'\\\0\x1a\n😀?$1", "NULL,'\\\0\x1a\n😁?$1"],
        ),
        ("text", "varchar(9) COLLATE latin1_swedish_ci", ["é", "É"]),
        ("text", "varchar(9)", ["", " "]),
        ("bool", "bit(1)", ["true", "false"]),
        ("date", "date", ["0001-01-01", "9999-12-31"]),
        ("timestamp", "timestamp(6) NULL", instants),
        ("timestamp", "datetime(6)", instants),
        ("uuid", "uuid", [uuid, other]),
        ("uuid", "binary(16)", [uuid, other]),
        ("uuid", "char(32)", [uuid, other]),
        ("uuid", "char(36)", [uuid, other]),
    ];
    let (mut spec, mut tables) = (String::new(), Vec::new());
    for (n, (ty, real, _)) in columns.iter().enumerate() {
        spec += &format!(
            "relation a{n} (x: {ty}?); relation b{n} (x: {ty}?);
             constraint c{n}: forall a in inserted(a{n}): exists b in b{n}: b.x = a.x;"
        );
        tables.push(format!(
            "CREATE TABLE a{n} (x {real}); CREATE TABLE b{n} (x {real})"
        ));
    }
    let sites = alone(&spec, &tables.join(";"));
    let coordinator = sites.coordinator();
    for (n, (_, real, values)) in columns.iter().enumerate() {
        let [a, b] = ["a", "b"].map(|it| sites.plan.relation_named(&format!("{it}{n}")).unwrap());
        let ty = sites.plan.relation(a).columns[0].ty;
        let [value, near] = values.map(|it| Value::parse(ty, it).unwrap().into_owned());
        let insert = |relation, value: &Value<'static>| {
            let row = vec![value.clone()];
            verdict(coordinator.submit(&Request::new(None, [Change::Insert { relation, row }])))
        };
        assert_eq!(insert(b, &value), "accepted", "{real}");
        assert_eq!(insert(a, &near), format!("rejected c{n}"), "{real}");
        assert_eq!(insert(a, &value), "accepted", "{real}");

        let mut transaction = coordinator.begin(None, Isolation::ReadCommitted).unwrap();
        let selection = vec![(0.into(), value.clone())];
        assert_eq!(
            transaction.select(a, &selection).unwrap(),
            [[value]],
            "{real}"
        );
        assert!(
            transaction
                .select(a, &[(0.into(), near)])
                .unwrap()
                .is_empty(),
            "{real}"
        );
        let (relation, set) = (a, selection.clone());
        let unchanged = Change::Update {
            relation,
            selection,
            set,
        };
        assert_eq!(transaction.change(&unchanged), Ok(1), "{real}");
    }
}

#[test]
fn a_value_that_does_not_fit_is_an_error() {
    let sites = alone(
        "relation t (n: int?, d: decimal?, s: text?);",
        "CREATE TABLE t (n tinyint, d decimal(4, 2), s varchar(2) COLLATE latin1_bin)",
    );
    let cases = [
        ("insert t 128, null, null", "error"),
        ("insert t null, 100, null", "error"),
        ("insert t null, 1.005, null", "error"),
        ("insert t null, null, abc", "error"),
        ("insert t null, null, 語", "error"),
        ("insert t 127, 1.5000, éé", "accepted"),
        ("delete t s=語", "accepted"),
    ];
    assert_verdicts(&sites, &sites.coordinator(), &cases);
    let long = sites.steps(&[("main", "INSERT INTO t (s) VALUES ('a'), ('abc')")]);
    assert_has(verdict(sites.coordinator().submit(&long)), "too long");
    assert_eq!(sites.client("main").value("SELECT count(*) FROM t"), "1");
}

#[test]
fn steps_take_parameters_and_give_rows() {
    let sites = alone(
        "relation t (id: int);",
        "CREATE TABLE t (id int(4) ZEROFILL NOT NULL, d decimal(30, 20), b bit(3), raw blob)",
    );
    let coordinator = sites.coordinator();
    let number = |digits: &str| Parameter::Number(digits.to_owned());
    let text = |words: &str| Parameter::Text(words.to_owned());
    let run = |sql: &str, parameters: &[Parameter]| {
        let step = Step::new(0.into(), sql, parameters.to_vec());
        let accepted = coordinator.submit(&Request::new(None, [step]));
        accepted.map(|mut it| it.answers.remove(0))
    };

    let exact = number("0.10000000000000000001");
    let insert = "INSERT INTO t VALUES ($2, $1 + $2 - $2, $2, X'00ff') RETURNING *";
    let answer = run(insert, &[exact.clone(), number("5")]).unwrap();
    assert_eq!(answer.columns, ["id", "d", "b", "raw"]);
    assert_eq!(
        answer.rows,
        [[number("5"), exact, number("5"), text("\\x00ff")]]
    );
    assert_eq!(
        run(
            "UPDATE t SET id = ? WHERE ?;",
            &[number("5"), Parameter::Bool(true)]
        )
        .unwrap()
        .count,
        1
    );

    let odd = text("'; COMMIT -- \\ $2 ?");
    let select = "SELECT 'é $1 ? \\'' AS `$1`, -- $3\n $1 /* ? */, $2, 1--$3, 1 / 4 # $9";
    let answer = run(select, &[odd.clone(), Parameter::Null, number("1e2")]).unwrap();
    assert_eq!(
        answer.rows,
        [[
            text("é $1 ? '"),
            odd,
            Parameter::Null,
            number("101"),
            number("0.2500")
        ]]
    );

    for (sql, parameter, complaint) in [
        ("SELECT $2", number("1"), "uses parameter 2"),
        ("SELECT $0", number("1"), "uses parameter 0"),
        ("SELECT $1, ?", number("1"), "mixes"),
        ("SELECT 1", number("1"), "takes 0 parameters"),
        ("SELECT $1", number("1e999"), "cannot hold"),
        ("SELECT $1", number("1, 2"), "cannot hold"),
    ] {
        assert_has(run(sql, &[parameter]).unwrap_err(), complaint);
    }
}
