//! The shapes of rule that a table's own constraints can enforce. Whether one does is each database's matter.

use tenet_runtime::plan::{
    Audit, ColumnId, Comparison, Constraint, Expr, Operator, Reduction, RelationId, Rule,
    VariableId,
};

/// `forall c in child where …: exists p in parent: p.key = c.reference`
pub(crate) struct Reference<'a> {
    pub child: RelationId,
    pub parent: RelationId,
    /// Each column of the child, with the parent's that it must equal.
    pub pairs: Vec<(ColumnId, ColumnId)>,
    rule: &'a Rule,
    row: VariableId,
}

impl<'a> Reference<'a> {
    pub fn of(constraint: &'a Constraint) -> Option<Self> {
        let (scope, [denial]) = (&constraint.scope, &*constraint.denials) else {
            return None;
        };
        let rule = &denial.rule;
        let (&[row], [Expr::Apply(Operator::Not, missing)]) = (&*rule.variables, &*rule.recheck)
        else {
            return None;
        };
        let [Expr::Subquery(id)] = **missing else {
            return None;
        };
        let search = &scope.subqueries[id.index()];
        let ([step], Reduction::Exists) = (&*search.query.steps, &search.reduction) else {
            return None;
        };
        let pair = |condition| match compared(condition, (row, step.variable))? {
            (own, Comparison::Equal, other) => Some((own, other)),
            _ => None,
        };
        let pairs = search.query.all_conditions().map(pair);
        (constraint.audit != Audit::Transition).then_some(Reference {
            child: scope.variable(row).relation,
            parent: scope.variable(step.variable).relation,
            pairs: pairs.collect::<Option<_>>()?,
            rule,
            row,
        })
    }

    /// Whether the rule lets a null in this column of the child pass, as a foreign key does.
    pub fn excuses_null(&self, column: ColumnId) -> bool {
        let is_null = Expr::apply(Operator::IsNull, [Expr::Column(self.row, column)]);
        let is_set = Expr::apply(Operator::Not, [is_null]);
        self.rule.body.all_conditions().any(|it| *it == is_set)
    }
}

/// The columns that a condition compares, as one of `left` and one of `right`.
pub(crate) fn compared(
    condition: &Expr,
    (left, right): (VariableId, VariableId),
) -> Option<(ColumnId, Comparison, ColumnId)> {
    let Expr::Apply(Operator::Compare(comparison), sides) = condition else {
        return None;
    };
    match **sides {
        [Expr::Column(a, x), Expr::Column(b, y)] if (a, b) == (left, right) => {
            Some((x, *comparison, y))
        }
        [Expr::Column(a, x), Expr::Column(b, y)] if (b, a) == (left, right) => {
            Some((y, comparison.mirrored(), x))
        }
        _ => None,
    }
}
