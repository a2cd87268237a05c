use tenet_schedule::History;

use crate::support::{history, plan, textbook};

const SPEC: &str =
    "site s0, s1; item x: int at s0; item price: decimal at s1; item note: text at s1;
    relation car at s0 (nr: int, key (nr)); relation fare at s0 (km: decimal, zone: int, key (km));
    view cars(nr) = { c.nr for c in car };";

fn json(history: &History) -> String {
    let positions = 0..history.events().len();
    positions
        .map(|position| format!("{}\n", history.json(position)))
        .collect()
}

#[test]
fn both_formats_say_the_same() {
    let lines = r#"{"tx": "L", "op": "begin", "scope": "local"}
        {"tx": "L", "op": "read", "item": "x", "at": [1, {"later": "fields"}]}
        {"tx": 2, "op": "write", "item": "price", "value": 0.1234567890123456789012}

        {"tx": "2", "op": "write", "item": "note", "value": "a\u0029"}
        {"tx": "2", "op": "write", "item": "car/7", "value": {"nr": 7}}
        {"tx": "2", "op": "abort"}"#;
    let short = r#"bL(local) rL(x)w2(price, 0.1234567890123456789012) -- a comment
        w2(note, 'a)'), w2(car/7, {"nr": 7}); a2"#;
    let (long, short) = (history(SPEC, lines), history(SPEC, short));
    assert_eq!(json(&long), json(&short));
    assert_eq!(
        textbook(&long),
        r#"rL(x) w2(price, 0.1234567890123456789012) w2(note, a)) w2(car/7, {"nr": 7}) a2 cL"#
    );
    let lines: Vec<_> = (0..8).map(|at| long.line(at).unwrap_or(0)).collect();
    assert_eq!(lines, [1, 2, 0, 3, 5, 6, 7, 0]);
    assert_eq!(history(SPEC, &json(&long)).events(), long.events());
}

#[test]
fn a_malformed_history_names_its_line() {
    let deep = format!(r#"{{"tx": "1", "value": {}"#, "[".repeat(100_000));
    for (line, cause) in [
        ("r2(y)", "no item or relation `y`"),
        ("r2(car)", "name one of its rows"),
        ("r2(cars/1)", "is a view"),
        ("r2(x/1)", "has no rows"),
        ("w2(x, 1.5)", "expected an int"),
        ("w2(x, 'a')", "has no quotes"),
        (
            r#"r2(fare/1, {"zone": 1.5})"#,
            "column `zone`: expected an int",
        ),
        ("r2(x", "is not an event"),
        ("commit", "is not an event"),
        ("é", "is not an event"),
        ("r2(\u{1b}x)", "`\\u{1b}x`"),
        ("r1(x)", "has ended, on line 1"),
        ("r2(x) b2", "has already begun"),
        ("bL(local) rL(x) rL(price)", "is local to `s0`"),
        (r#"{"tx": "2"}"#, "`op` is missing"),
        (r#"{"tx": "2", "op": "undo"}"#, "`op` is `undo`"),
        (r#"{"tx": "2", "tx": "3", "op": "abort"}"#, "given twice"),
        (r#"{"tx": "2", "op": "abort",}"#, "invalid JSON"),
        (r#"{"tx": "2", "op": "abort"} x"#, "follows the JSON"),
        (r#"{"tx": "2", "op": "step", "site": "s9"}"#, "no site `s9`"),
        (&deep, "ends too soon"),
    ] {
        let error = History::parse(plan(SPEC), &format!("c1\n\n{line}")).unwrap_err();
        assert_eq!(error.line, 3);
        assert!(error.cause.contains(cause), "{error}");
    }
}

#[test]
fn a_row_has_one_name_however_its_key_is_spelt() {
    let text = "r1(fare/1.50) r1(fare/1.5) r1(car/007) r1(fare/zone=01) r1(car/new)";
    assert_eq!(
        textbook(&history(SPEC, text)),
        "r1(fare/1.5) r1(fare/1.5) r1(car/7) r1(fare/zone=1) r1(car/new) c1"
    );
}

#[test]
fn a_field_that_is_null_is_left_out() {
    let nulls = r#"{"tx": "1", "op": "begin", "scope": null, "type": null, "steps": null, "isolated": null}"#;
    assert_eq!(history(SPEC, nulls).events(), history(SPEC, "b1").events());
}
