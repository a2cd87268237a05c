//! What is lawful in a spec, but probably not meant or not cheap.

use indexmap::IndexSet;
use tenet_runtime::plan::{Audit, Branch, Check, Constraint, Cost, Relation, Scope};

use super::exprs::is_constant;
use crate::diagnostic::Diagnostic;
use crate::print::escaped;
use crate::spec::Span;

/// How many relations a warning names.
const NAMED: usize = 4;

pub(super) fn of_constraint(
    constraint: &Constraint,
    span: Span,
    relations: &[Relation],
) -> Option<Diagnostic> {
    let name = escaped(&constraint.name);
    let rules = || constraint.denials.iter().map(|denial| &denial.rule);
    let unconditional = rules().find(|rule| rule.body.all_conditions().next().is_none());
    match unconditional.map(|rule| &*rule.variables) {
        _ if constraint.denials.is_empty() => Some(
            Diagnostic::warning(
                span,
                format!("`{name}` is trivially true: nothing can break it"),
            )
            .hint(
                "a rule is broken only when it is false, and a comparison with null is never false",
            ),
        ),
        Some([]) => Some(Diagnostic::warning(
            span,
            format!("`{name}` is trivially false: no state keeps it"),
        )),
        // Forbidding every delete, on the other hand, is how a table is made append-only.
        Some([only]) if constraint.audit != Audit::Transition => {
            let relation =
                escaped(&relations[constraint.scope.variable(*only).relation.index()].name);
            Some(Diagnostic::warning(
                span,
                format!(
                    "`{name}` is trivially false for every row, so `{relation}` must stay empty"
                ),
            ))
        }
        _ if rules().all(|rule| rule.body.all_conditions().all(is_constant))
            && unconditional.is_none() =>
        {
            Some(Diagnostic::warning(
                span,
                format!(
                    "`{name}` is trivially true or trivially false: it reads no value of any row"
                ),
            ))
        }
        _ => scans(
            &format!("checking `{name}`"),
            rules().flat_map(|rule| &rule.checks),
            &constraint.scope,
            span,
            relations,
        ),
    }
}

pub(super) fn of_branch(branch: &Branch, span: Span, relations: &[Relation]) -> Option<Diagnostic> {
    let work = format!(
        "maintaining `{}`",
        escaped(&relations[branch.view.index()].name)
    );
    scans(
        &work,
        branch.rule.checks.iter(),
        &branch.scope,
        span,
        relations,
    )
}

fn scans<'a>(
    work: &str,
    checks: impl Iterator<Item = &'a Check>,
    scope: &Scope,
    span: Span,
    relations: &[Relation],
) -> Option<Diagnostic> {
    let written: IndexSet<_> = checks
        .filter(|check| check.cost == Cost::Scan)
        .map(|check| scope.variable(check.row).relation)
        .collect();
    let mut names: Vec<String> = written
        .iter()
        .take(NAMED)
        .map(|id| format!("`{}`", escaped(&relations[id.index()].name)))
        .collect();
    if written.len() > NAMED {
        names.push("others".to_owned());
    }
    let message = format!(
        "{work} scans a whole relation after some writes to {}",
        names.join(", ")
    );
    (!written.is_empty()).then(|| Diagnostic::warning(span, message).hint("no equality leads from the changed row to the rows that it affects; `tenet explain` shows the query"))
}
