//! Makes a failing case smaller, one step at a time.

use crate::model::{Case, Datum, Expr, Operator, Spec, Type};
use crate::naive;

/// How many smaller cases are tried at most.
const PATIENCE: usize = 3000;

pub fn shrink(
    mut case: Case,
    mut failure: String,
    fails: impl Fn(&Case) -> Option<String>,
) -> (Case, String) {
    let mut candidates = smaller(&case);
    // After a success the search goes on from where it was, and wraps round.
    let (mut position, mut misses) = (0, 0);
    for _ in 0..PATIENCE {
        if misses == candidates.len() {
            break;
        }
        position %= candidates.len();
        if let Some(found) = fails(&candidates[position]) {
            (case, failure, misses) = (candidates.swap_remove(position), found, 0);
            candidates = smaller(&case);
        } else {
            (position, misses) = (position + 1, misses + 1);
        }
    }
    (case, failure)
}

fn smaller(case: &Case) -> Vec<Case> {
    let mut found = Vec::new();
    let mut edit = |change: &dyn Fn(&mut Case)| {
        let mut copy = case.clone();
        change(&mut copy);
        found.push(copy);
    };
    let spec = &case.spec;
    for t in (0..case.transactions.len()).rev() {
        edit(&|case| drop(case.transactions.remove(t)));
    }
    if !case.transactions.is_empty() {
        edit(&|case| case.state = naive::apply(spec, &case.state, &case.transactions.remove(0)));
    }
    for (c, constraint) in spec.constraints.iter().enumerate() {
        edit(&|case| drop(case.spec.constraints.remove(c)));
        for formula in simpler(spec, &constraint.formula) {
            edit(&|case| case.spec.constraints[c].formula = formula.clone());
        }
    }
    if let Some(last) = spec.strata.last() {
        let first_view = last.iter().map(|branch| branch.view).min().unwrap_or(0);
        let read = |view| spec.constraints.iter().any(|c| c.formula.reads(view));
        if !(first_view..spec.relations.len()).any(read) {
            edit(&|case| {
                case.spec.strata.pop();
                case.spec.relations.truncate(first_view);
                case.state.truncate(first_view);
            });
        }
    }
    for (s, stratum) in spec.strata.iter().enumerate() {
        for (b, branch) in stratum.iter().enumerate() {
            // A view's first branch gives it its types.
            if stratum[..b].iter().any(|other| other.view == branch.view) {
                edit(&|case| drop(case.spec.strata[s].remove(b)));
            }
            for filter in branch.over.filter.iter().flat_map(|f| simpler(spec, f)) {
                edit(&|case| case.spec.strata[s][b].over.filter = Some(filter.clone().into()));
            }
        }
    }
    for (t, transaction) in case.transactions.iter().enumerate() {
        for position in 0..transaction.len() {
            edit(&|case| drop(case.transactions[t].remove(position)));
        }
    }
    for (id, rows) in case.state.iter().enumerate() {
        for position in 0..rows.len() {
            edit(&|case| drop(case.state[id].remove(position)));
        }
    }
    found
}

/// Expressions of the same type with one part cut out.
fn simpler(spec: &Spec, expr: &Expr) -> Vec<Expr> {
    let ty = expr.ty(&spec.relations);
    let mut found = Vec::new();
    if let Expr::Apply(operator, operands) = expr {
        let same_type = operands.iter().filter(|e| e.ty(&spec.relations) == ty);
        found.extend(same_type.cloned());
        if ty == Some(Type::Bool) && *operator != Operator::Not {
            found.extend([true, false].map(|truth| Expr::Literal(Datum::Bool(truth))));
        }
    }
    for (position, child) in expr.children().into_iter().enumerate() {
        for replacement in simpler(spec, child) {
            let mut copy = expr.clone();
            *copy.children_mut()[position] = replacement;
            found.push(copy);
        }
    }
    found
}
