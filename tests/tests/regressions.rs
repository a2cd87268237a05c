//! The smallest form of each fault that the random tests have found.

use tenet_runtime::Error;
use tenet_tests::example::Example;

#[test]
fn a_null_in_a_changed_view_row_does_not_escape_the_lock() {
    let spec = "
        relation grant (id: int, role: text?);
        view roles(role) = { g.role for g in grant };
        constraint kept: forall r in deleted(roles): false;";
    let mut example = Example::new(spec, "insert grant 1, null; insert grant 2, null");
    let [first, second] = ["delete grant id=1", "delete grant id=2"].map(|s| example.locks(s));
    assert!(
        first
            .iter()
            .any(|a| second.iter().any(|b| a.conflicts_with(b)))
    );
}

#[test]
fn a_sure_violation_outweighs_an_overflow_in_either_order() {
    let spec = "relation n (x: int); constraint small: forall a in n: a.x * 2 < 10;";
    let (huge, large) = ("insert n 9223372036854775807", "insert n 7");
    let (engine, _) = Example::loader(spec, "insert n 5")
        .finish_tolerating()
        .unwrap();
    for mut example in [Example::new(spec, ""), Example { engine }] {
        assert_eq!(example.violated(&format!("{huge}; {large}")), ["small"]);
        assert_eq!(example.violated(&format!("{large}; {huge}")), ["small"]);
        assert!(matches!(example.commit(huge), Err(Error::Overflow(_))));
    }
}

#[test]
fn an_old_pair_that_is_put_back_stays_old_beside_a_new_row() {
    let spec = "
        relation t (k: int, v: int);
        constraint one_value: forall a in t, b in t where a.k = b.k: a.v = b.v;";
    let loader = Example::loader(spec, "insert t 1, 1; insert t 1, 2");
    let (engine, _) = loader.finish_tolerating().unwrap();
    let script = "delete t k=1; insert t 1, 1; insert t 1, 2; insert t 5, 5";
    assert_eq!(Example { engine }.commit(script), Ok(()));
}
