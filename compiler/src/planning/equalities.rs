//! Groups the expressions that some conditions make equal.

use indexmap::IndexSet;
use petgraph::unionfind::UnionFind;
use tenet_runtime::plan::{Comparison, Expr};

use super::exprs::as_comparison;

/// Conditions with their equalities gathered, so that `a = b and b = c` also joins `a` to `c`.
pub(super) struct Equalities {
    /// Each has at least two expressions, all equal and none null.
    pub classes: Vec<Vec<Expr>>,
    pub others: Vec<Expr>,
}

impl Equalities {
    pub fn of<'a>(conditions: impl IntoIterator<Item = &'a Expr>) -> Equalities {
        let (mut members, mut pairs, mut others) = (IndexSet::new(), Vec::new(), Vec::new());
        for condition in conditions {
            match as_comparison(condition) {
                Some((a, Comparison::Equal, b)) if a != b => {
                    pairs.push((members.insert_full(a).0, members.insert_full(b).0))
                }
                _ => others.push(condition.clone()),
            }
        }
        let mut sets = UnionFind::new(members.len());
        for (a, b) in pairs {
            sets.union(a, b);
        }
        let mut classes = indexmap::IndexMap::<usize, Vec<Expr>>::new();
        for (member, set) in members.into_iter().zip(sets.into_labeling()) {
            classes.entry(set).or_default().push(member.clone());
        }
        Equalities {
            classes: classes.into_values().collect(),
            others,
        }
    }
}
