use super::{Expr, List, Query, RelationId, Rule, Scope, VariableId};

plan_data! {
    /// Views that are derived together: one view, or several that depend on each other.
    pub struct Stratum {
        /// Whether its branches read its own views.
        pub recursive: bool,
        /// The branches of all its views.
        pub branches: List<Branch>,
    }

    /// One Datalog rule: each binding of its body gives the view a row.
    pub struct Branch {
        /// The view derived.
        pub view: RelationId,
        /// The variables and subqueries of its expressions.
        pub scope: Scope,
        /// The value of each of the view's columns.
        pub head: List<Expr>,
        /// The body.
        pub rule: Rule,
        /// The variable that stands for a row of the view in `supports`.
        pub goal: VariableId,
        /// Equivalent queries for the bindings that derive `goal`. Which is cheapest depends on the data.
        pub supports: List<Query>,
    }
}
