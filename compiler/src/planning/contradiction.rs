//! Notices conditions that cannot hold together. It need not notice all.

use std::cmp::Ordering::{self, Equal, Greater, Less};

use indexmap::{IndexMap, IndexSet};
use tenet_runtime::Value;
use tenet_runtime::plan::{Expr, Operator};

use super::exprs::both_ways;

/// The order of two constants.
pub(super) fn literal_order(a: &Expr, b: &Expr) -> Option<Ordering> {
    let (Expr::Literal(a), Expr::Literal(b)) = (a, b) else {
        return None;
    };
    Some(match (a.value()?, b.value()?) {
        (Value::Int(a), Value::Int(b)) => a.cmp(&b),
        (Value::Decimal(a), Value::Decimal(b)) => a.cmp(&b),
        (Value::Text(a), Value::Text(b)) => a.cmp(&b),
        (Value::Bool(a), Value::Bool(b)) => a.cmp(&b),
        (Value::Date(a), Value::Date(b)) => a.cmp(&b),
        (Value::Timestamp(a), Value::Timestamp(b)) => a.cmp(&b),
        _ => return None,
    })
}

/// Whether these plainly cannot all be true.
pub(super) fn is_contradictory(conditions: &IndexSet<Expr>) -> bool {
    // For each two expressions that are compared, the orders still possible between them.
    let mut orders: IndexMap<(&Expr, &Expr), Vec<Ordering>> = IndexMap::new();
    // For each expression, its tightest constant bound from below and from above.
    let mut ranges: IndexMap<&Expr, [Option<&Expr>; 2]> = IndexMap::new();
    for (a, comparison, b) in conditions.iter().flat_map(both_ways) {
        let possible = orders.entry((a, b)).or_insert_with(|| {
            if a == b {
                vec![Equal]
            } else {
                vec![Less, Equal, Greater]
            }
        });
        possible.retain(|&order| comparison.holds(order));
        for (bound, beyond) in ranges.entry(a).or_default().iter_mut().zip([Less, Greater]) {
            let is_tighter = bound.is_none_or(|old| literal_order(old, b) == Some(beyond));
            if matches!(b, Expr::Literal(_)) && !comparison.holds(beyond) && is_tighter {
                *bound = Some(b);
            }
        }
    }
    let refutes = |condition: &Expr| match condition {
        Expr::Literal(_) => true,
        Expr::Apply(Operator::Not, operands) => conditions.contains(&operands[0]),
        _ => false,
    };
    conditions.iter().any(refutes)
        || orders.values().any(Vec::is_empty)
        || ranges.values().any(|[low, high]| {
            low.zip(*high)
                .and_then(|(low, high)| literal_order(low, high))
                == Some(Greater)
        })
}
