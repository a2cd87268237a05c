//! `constraint-locks` on histories.

use crate::support::{history, replayed};

const FAMILY: &str = "relation parent (id: int, name: text?, key (id));
    relation child (id: int, parent: int, key (id));
    constraint known: forall c in child: exists p in parent: p.id = c.parent;";

fn delays(spec: &str, text: &str) -> usize {
    replayed(&history(spec, text), "constraint-locks").delayed
}

#[test]
fn only_writes_that_can_break_a_rule_together_are_held_up() {
    for (second, delayed) in [
        ("w2(parent/1, null)", 1),
        ("w2(parent/1)", 1),
        ("w2(parent/2, null)", 0),
        ("w2(child/8, 1)", 0),
        ("w2(child/7, null)", 0),
        ("r2(parent/1, \"a\") w2(parent/1, \"b\")", 0),
        ("w2(parent/1, \"new\")", 0),
    ] {
        let text = format!("w1(child/7, 1) {second} c2 c1");
        assert_eq!(delays(FAMILY, &text), delayed, "{text}");
    }
    assert_eq!(delays(FAMILY, "w1(child/7) w2(parent/2, null)"), 1);
}

#[test]
fn a_row_that_a_rule_is_not_about_takes_no_lock() {
    let spec = "relation parent (id: int, key (id)); relation child (id: int, parent: int, age: int, key (id));
        constraint known: forall c in child where c.age < 18: exists p in parent: p.id = c.parent;";
    for (age, delayed) in [(17, 1), (18, 0)] {
        let text = format!(r#"w1(parent/1, null) w2(child/7, {{"parent": 1, "age": {age}}})"#);
        assert_eq!(delays(spec, &text), delayed, "{text}");
    }
}

#[test]
fn a_write_goes_without_a_lock_only_if_it_surely_changes_nothing() {
    for (between, delayed) in [
        ("", 0),
        ("w2(child/7, 2) c2", 1),
        ("w2(child/7) c2", 1),
        ("w2(child/parent=1) c2", 1),
        ("w2(child/7, null)", 1),
        ("w2(child/7, 2) c2 w4(child/7, 1) r1(child/7, 1) a4", 1),
        ("w2(child/7, 2) c2 w4(child/7, 1) c4", 0),
    ] {
        let text = format!("r1(child/7, 1) {between} w3(parent/1, null) w1(child/7, 1) c3");
        assert_eq!(delays(FAMILY, &text), delayed, "{text}");
    }
}
