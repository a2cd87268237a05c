//! Histories, in both forms.

use std::sync::Arc;

use tenet_schedule::History;
use tenet_tests::mangle::fuzz;

const SPEC: &str =
    "site s0, s1; item x: int at s0; item price: decimal at s1; item note: text at s1;
    relation car at s0 (nr: int, key (nr)); transaction move: take, put;";

const EXAMPLES: [&str; 2] = [
    r#"bL(local) rL(x)w2(price, 0.125) -- a comment
w2(note, 'a)'), w2(car/7, {"nr": 7}); r3(note, "é\n") a2 c3"#,
    r#"{"tx": "L", "op": "begin", "scope": "local"}
{"tx": "1", "op": "begin", "type": "move", "steps": {"s0": "take", "s1": "put"}}
{"tx": "1", "op": "step", "site": "s0", "step": "take"}
{"tx": "L", "op": "read", "item": "x", "value": -1, "at": [1, {}]}
{"tx": 2, "op": "write", "item": "car/7", "value": {"nr": 7}}
{"tx": "2", "op": "write", "item": "note", "value": "a\u0029"}
{"tx": "2", "op": "commit"}
{"tx": "1", "op": "abort"}"#,
];

const INTRUDERS: &str = "( ) { } [ ] , : ; ' \" \\ \\ud800 / -- # \n \r \0 \u{1b} é 名 null true 1e999 \
    9223372036854775808 c1 a1 b1 r1(x)";

#[test]
fn a_history_is_refused_with_a_line_or_can_be_written_and_read_again() {
    let plan = Arc::new(tenet_compiler::compile("", SPEC).unwrap().plan);
    let written = |history: &History| -> String {
        let positions = 0..history.events().len();
        (positions.map(|at| format!("{}\n", history.json(at)))).collect()
    };
    fuzz(5_000, &EXAMPLES, INTRUDERS, |text| {
        match History::parse(Arc::clone(&plan), text) {
            Ok(history) => {
                let again = History::parse(Arc::clone(&plan), &written(&history)).unwrap();
                assert_eq!(written(&again), written(&history));
                true
            }
            Err(error) => {
                assert!((1..=text.lines().count()).contains(&error.line), "{error}");
                false
            }
        }
    });
}
