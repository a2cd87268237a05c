//! The smallest form of each fault that the random tests have found.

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
