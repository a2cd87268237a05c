//! Counts the violations of a self-join by grouping, where only a comparison of ids is in the way.
//!
//! With 50,000 rows of one email, `a.email = b.email and a.id != b.id` has 2.5 billion bindings. Without
//! the last condition the size of a group gives their number, and those with equal ids are few.

use tenet_runtime::plan::{Comparison, Expr, Operator, Pairs, Probe};

use super::denials::Body;
use super::exprs::{both_ways, equal};
use super::planner::Planner;
use super::symmetry::is_symmetric;

impl Planner<'_> {
    pub fn pairs(&mut self, body: &Body) -> Option<Pairs> {
        let &[a, b] = body.variables.as_slice() else {
            return None;
        };
        let relation = self.scope.relation_of(a);
        let &[id] = relation.key.as_deref()? else {
            return None;
        };
        let is_self_join = self.scope.variable(a).relation == self.scope.variable(b).relation;
        if !is_self_join || relation.column(id).nullable || body.conditions.iter().any(may_overflow)
        {
            return None;
        }
        let ids = [a, b].map(|variable| Expr::Column(variable, id));
        let (position, comparison) =
            body.conditions
                .iter()
                .enumerate()
                .find_map(|(position, condition)| {
                    let (_, comparison, _) = both_ways(condition)
                        .find(|(left, _, right)| [*left, *right] == ids.each_ref())?;
                    Some((position, comparison))
                })?;
        let mut rest = body.clone();
        rest.conditions.remove(position);
        let ordered = match comparison {
            Comparison::NotEqual => false,
            Comparison::Less | Comparison::Greater if is_symmetric(&self.scope, &rest) => true,
            _ => return None,
        };

        // Planning adds indexes, which must not stay if the query turns out to list its pairs after all.
        let known = self.indexes.len();
        let all = self.query_from_scratch(&rest);
        let last = all.steps.last()?;
        let is_counted = |probe: &Probe| {
            probe.lower.is_none()
                && probe.upper.is_none()
                && probe
                    .except
                    .as_ref()
                    .map_or(last.conditions.is_empty(), |except| except.exact)
        };
        if !matches!(&*last.probes, [only] if is_counted(only)) {
            self.indexes.truncate(known);
            return None;
        }
        let [left, right] = ids;
        rest.conditions.push(equal(left, right));
        Some(Pairs {
            all,
            same: self.query_from_scratch(&rest),
            ordered,
        })
    }
}

/// These queries look at pairs that the rule does not, and must not fail on them.
fn may_overflow(condition: &Expr) -> bool {
    use Operator::{Abs, Add, Divide, Multiply, Negate, Subtract};
    let mut found = condition.has_subquery();
    condition.walk(&mut |part| {
        found |= matches!(
            part,
            Expr::Apply(Add | Subtract | Multiply | Divide | Negate | Abs, _)
        )
    });
    found
}
