//! Syntax tree to [`Spec`]: names become ids, and every expression gets its type.
//!
//! Throughout, `None` means that an error has been reported. Whatever depends on it stays silent.

mod body;
mod catalog;
mod context;
mod expression;
mod interleavings;
mod nullability;
mod operators;
mod strata;
#[cfg(test)]
mod tests;
mod types;
mod views;

use indexmap::IndexSet;
use tenet_runtime::plan::RelationKind;

use crate::diagnostic::{Diagnostic, quote};
use crate::spec::{Constraint, Spec};
use crate::syntax::{self, ast};
use body::{Body, Transitions};
use catalog::Catalog;
use context::Context;

pub(crate) fn resolve(file: &ast::File, source: &str) -> Result<Spec, Vec<Diagnostic>> {
    let context = Context::new(source);
    let mut catalog = Catalog::new(&context, file);
    let strata = views::resolve(&context, &mut catalog);
    let constraints = constraints(&context, &catalog, file);
    let (transactions, forbids) = interleavings::resolve(&context, file);

    let errors = context.into_errors();
    if !errors.is_empty() {
        return Err(errors);
    }
    Ok(Spec {
        sites: catalog.sites.iter().map(|s| s.to_string().into()).collect(),
        relations: catalog.into_relations(),
        strata,
        constraints,
        transactions,
        forbids,
    })
}

fn constraints(context: &Context, catalog: &Catalog, file: &ast::File) -> Vec<Constraint> {
    let mut names = IndexSet::new();
    let mut constraints = Vec::new();
    for declaration in &file.declarations {
        if let ast::Declaration::Constraint(written) = declaration {
            if !names.insert(&written.name.text) {
                context.duplicate("constraint", &written.name);
            }
            check_not_implicit(context, catalog, &written.name);
            constraints.extend(constraint(context, catalog, written));
        }
    }
    constraints
}

/// Keys and items bring constraints of their own, whose names are taken.
fn check_not_implicit(context: &Context, catalog: &Catalog, name: &ast::Name) {
    let Some((owner, suffix)) = name.text.rsplit_once('.') else {
        return;
    };
    let is_taken = catalog.entries.get(owner).is_some_and(|it| match suffix {
        "key" => it.relation.key.is_some(),
        "kept" => it.relation.kind == RelationKind::Item,
        _ => false,
    });
    if is_taken {
        let (taken, owner) = (quote(&name.text), quote(owner));
        let message = format!("{taken} is the name of a constraint that comes with {owner}");
        context.report(Diagnostic::error(name.span.clone(), message).hint("choose another name"));
    }
}

fn constraint(
    context: &Context,
    catalog: &Catalog,
    written: &ast::Constraint,
) -> Option<Constraint> {
    let leading = leading_forall(&written.formula);
    let binders = leading.map_or(&[][..], |forall| &forall.bindings.binders);
    let transitions = if binders.iter().any(|binder| binder.version.is_some()) {
        Transitions::Allowed
    } else {
        Transitions::NotLeading
    };
    let mut body = Body::new(context, catalog, transitions);
    let nested = std::iter::successors(leading, |forall| leading_forall(&forall.body));
    body.keep_names(nested.flat_map(|forall| &forall.bindings.binders));
    let formula = body.condition(&written.formula)?;
    Some(Constraint {
        name: written.name.text.clone().into(),
        message: written.message.clone().map(Into::into),
        span: written.name.span.clone(),
        text: syntax::on_one_line(context.text(&written.formula.span)),
        scope: body.finish(),
        formula,
        leading_forall: leading.is_some(),
    })
}

fn leading_forall(formula: &ast::Expr) -> Option<&ast::Quantified> {
    match &formula.ungrouped().kind {
        ast::ExprKind::Quantified(it) if it.quantifier == ast::Quantifier::Forall => Some(it),
        _ => None,
    }
}
