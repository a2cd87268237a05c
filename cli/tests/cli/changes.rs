//! The format of a change stream.

use serde_json::json;

use crate::support::{EVERY_TYPE, Project, SHOP, assert_contains, insert, snapshot, transaction};

#[test]
fn ids_are_echoed_as_written_or_are_the_line_number() {
    let changes = r#"{"id": "a\"b", "changes": []}

{"changes": []}
 	
{"id": 1.50, "changes": []}
{"id": 123456789012345678901234567890, "changes": []}"#;
    let run = Project::new(SHOP).run(changes, "--json").exits(0);
    let expected = [r#""a\"b""#, "3", "1.50", "123456789012345678901234567890"]
        .map(|id| format!("{{\"id\":{id},\"verdict\":\"accepted\",\"violations\":[]}}\n"));
    assert_eq!(run.stdout, expected.concat());
}

#[test]
fn keys_come_in_any_order() {
    let changes = [
        r#"{"row": {"price": 1, "name": "a", "nr": 1}, "insert": "product"}"#,
        r#"{"insert": "pr\u006fduct", "r\u006fw": {"n\u0072": 2}}"#,
        r#"{"set": {"name": "b"}, "update": "product", "where": {"nr": 1}}"#,
        r#"{"where": {"name": "b"}, "set": {"price": 2}, "update": "product"}"#,
        r#"{"where": {"name": null}, "delete": "product"}"#,
    ];
    let line = format!(r#"{{"changes": [{}], "id": "last"}}"#, changes.join(","));
    let project = Project::new(SHOP);
    let run = project.run(line, "--json --save out").exits(0);
    assert_eq!(run.each("id"), ["last"]);
    assert_eq!(project.read("out/product.csv"), "nr,name,price\n1,b,2\n");
}

#[test]
fn an_empty_where_selects_all_and_selecting_nothing_is_fine() {
    let changes = insert("product", r#"{"nr": 1}"#)
        + &insert("product", r#"{"nr": 2}"#)
        + &transaction(r#"{"delete": "product", "where": {"nr": 9}}"#)
        + &transaction(r#"{"delete": "product", "where": {"nr": null}}"#)
        + &transaction(r#"{"update": "product", "where": {}, "set": {"name": "x"}}"#);
    let project = Project::new(SHOP);
    project.run(changes, "--save out").exits(0);
    let saved = project.read("out/product.csv");
    assert_eq!(saved, "nr,name,price\n1,x,\n2,x,\n");
}

#[test]
fn a_faulty_line_gets_an_error_and_changes_nothing() {
    let faulty_changes = [
        r#"{"insert": "prodct", "row": {"nr": 2}}"#,
        r#"{"insert": "named", "row": {"nr": 2}}"#,
        r#"{"insert": "product", "row": {"nr": 2, "nmae": "x"}}"#,
        r#"{"row": {"nr": 2, "nmae": "x"}, "insert": "product"}"#,
        r#"{"insert": "product", "rows": {"nr": 2}}"#,
        r#"{"insert": "product", "row": {"nr": 2, "nr": 3}}"#,
        r#"{"insert": "product", "row": {"nr": 2}, "row": {"nr": 3}}"#,
        r#"{"insert": "product", "row": {"name": "x"}}"#,
        r#"{"insert": "product", "row": {"nr": null}}"#,
        r#"{"insert": "product", "row": {"nr": 1.5}}"#,
        r#"{"insert": "product", "row": {"nr": 2, "name": 7}}"#,
        r#"{"insert": "product", "row": {"nr": 2, "name": "\ud800"}}"#,
        r#"{"insert": "product", "row": [2]}"#,
        r#"{"insert": "product"}"#,
        r#"{"insert": "product", "row": {"nr": 2}, "where": {}}"#,
        r#"{"insert": "product", "delete": "product", "where": {}}"#,
        r#"{"delete": "product"}"#,
        r#"{"delete": "product", "where": null}"#,
        r#"{"delete": "product", "where": {}, "set": {}}"#,
        r#"{"delete": "product", "where": {"nr": 1, "nr": 1}}"#,
        r#"{"update": "product", "set": {"name": "x"}}"#,
        r#"{"update": "product", "where": {}}"#,
        r#"{"update": "product", "where": {}, "set": {"nr": null}}"#,
        r#"{"where": {}}"#,
        "7",
    ];
    let faulty_lines = r#"not json
[]
{"id": "cut short", "changes": [{"delete": "product", "where": {}}
{"id": "followed", "changes": [{"delete": "product", "where": {}}]} {}
{"id": "no changes"}
{"id": "misspelt", "chagnes": []}
{"id": "twice", "changes": [], "changes": []}
{"id": "a", "id": "a", "changes": []}
{"id": ["list"], "changes": []}
{"id": "odd expectation", "expect": "rejectd", "changes": []}
"#;
    let lawful = r#"{"delete": "product", "where": {}}"#;
    let faulty = faulty_changes.map(|change| transaction(&format!("{lawful}, {change}")));
    let changes = insert("product", r#"{"nr": 1}"#)
        + &faulty.concat()
        + faulty_lines
        + &insert("product", r#"{"nr": 3}"#);
    let spec = format!("{SHOP}view named(nr) = {{ p.nr for p in product }};");
    let project = Project::new(&spec);

    let run = project.run(&changes, "--json --save out").exits(1);
    let lines = run.json_lines();
    assert_eq!(lines.len(), changes.lines().count());
    for (number, line) in (2..).zip(&lines[1..lines.len() - 1]) {
        assert_eq!(line["verdict"], "error", "{line}");
        assert_eq!(line["violations"], json!([]));
        let message = line["message"].as_str().unwrap();
        assert_contains(message, &format!("line {number}: "));
    }
    assert_eq!(project.read("out/product.csv"), "nr,name,price\n1,,\n3,,\n");

    let input = format!("{spec}\n\n{changes}");
    let people = project.run(&changes, "").stdout;
    snapshot("commands", "faulty_changes", &input, &people);
}

#[test]
fn id_and_expect_count_even_after_the_fault() {
    let line = r#"{"changes": [{"insert": "nothing", "row": {}}], "expect": "error", "id": "t"}"#;
    let run = Project::new(SHOP).run(line, "--json").exits(0);
    assert_eq!(run.each("id"), ["t"]);
}

#[test]
fn a_column_refuses_values_of_other_types() {
    let refused = [
        ("i", r#"1.5 1.0 1e3 "1" true 9223372036854775808 [1] {}"#),
        (
            "d",
            r#"true "abc" "" 1e40 0.12345678901234567890123456789012"#,
        ),
        ("f", r#""1.5" 1e999 false"#),
        ("s", r#"1 1.5 true ["a"]"#),
        ("b", r#"1 "true""#),
        ("day", r#"20240131 "2024-02-30" "2024-01-31T00:00:00""#),
        ("at", r#"0 "noon""#),
        ("u", r#"1 "123""#),
    ];
    let project = Project::new(EVERY_TYPE);
    for (column, values) in refused {
        let rows = values.split(' ').map(|v| format!(r#"{{"{column}": {v}}}"#));
        let changes: String = rows.map(|row| insert("t", &row)).collect();
        let lines = project.run(changes, "--json").exits(1).json_lines();
        assert_eq!(lines.len(), values.split(' ').count());
        for (line, value) in lines.iter().zip(values.split(' ')) {
            assert_eq!(line["verdict"], "error", "{column} took {value}");
            let message = line["message"].as_str().unwrap();
            assert_contains(message, &format!("`t.{column}` is {value}: "));
        }
    }
}

#[test]
fn every_type_is_read_and_written_exactly() {
    let spec = format!("{EVERY_TYPE} constraint no_rows: forall x in t: x.i is null;");
    let row = r#"{"i": -9223372036854775808, "d": 1234567890.123456789012345678, "f": 0.1,
        "s": "é\n\"\ud83d\ude00", "b": true, "day": "2024-02-29",
        "at": "2024-03-01T14:00:00.000001\u002b05:00", "u": "123e4567-e89b-12d3-a456-426614174000"}"#;
    let run = Project::new(spec).run(insert("t", &row.replace('\n', "")), "--json");
    let expected = json!({
        "i": i64::MIN, "d": "1234567890.123456789012345678", "f": 0.1,
        "s": "é\n\"😀", "b": true, "day": "2024-02-29",
        "at": "2024-03-01T09:00:00.000001Z", "u": "123e4567-e89b-12d3-a456-426614174000",
    });
    assert_eq!(run.json()["violations"][0]["witnesses"][0]["x"], expected);
}

#[test]
fn deep_nesting_and_long_lines_are_errors_of_their_own_line() {
    let deep = "[".repeat(1_000_000);
    let changes = [
        format!("{deep}\n"),
        format!("{{\"id\": {deep}\n"),
        insert("product", &format!(r#"{{"nr": {deep}}}"#)),
        transaction(&format!(r#"{{"row": {deep}{}}}"#, "]".repeat(1_000_000))),
        transaction(&" ".repeat(64 << 20)),
        transaction(""),
    ];
    let run = Project::new(SHOP).run(changes.concat(), "--json").exits(1);
    assert_eq!(run.each("id"), [1, 2, 3, 4, 5, 6]);
    assert_eq!(run.each("verdict")[..5], ["error"; 5]);
    assert_eq!(run.each("verdict")[5], "accepted");
    assert_contains(&run.stdout, "line 5: the line is longer than 64 MiB");
    assert!(run.stdout.len() < 2000);
}
