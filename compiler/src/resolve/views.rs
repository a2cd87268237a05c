//! Views: the types of their columns, then their branches, then which columns may be null.
//!
//! A lawful recursion only copies the columns of its own views. So both inferences start from the
//! values that come from outside it, and follow the copies to a fixpoint.

use indexmap::IndexMap;
use tenet_runtime::plan::{ColumnId, Expr, Operator, RelationId};

use super::body::{Body, Transitions};
use super::catalog::{Catalog, Slot};
use super::context::{Context, all};
use super::nullability::Nullability;
use super::strata::{Dependencies, Group};
use super::types::{Sort, noun};
use crate::diagnostic::quote;
use crate::spec::{Branch, Stratum};
use crate::syntax::ast;

/// A column of a view.
type Place = (RelationId, ColumnId);

/// What a branch puts into a column.
enum Flow<T> {
    Value(T),
    CopyOf(Place),
}

pub fn resolve(context: &Context, catalog: &mut Catalog) -> Vec<Stratum> {
    let dependencies = Dependencies::new(catalog);
    let mut strata = Vec::new();
    for group in dependencies.groups(context, catalog) {
        infer_types(context, catalog, &dependencies, &group);
        let branches = branches(&group).map(|(id, it)| branch(context, catalog, id, it));
        match all(branches) {
            Some(branches) => {
                infer_nullability(catalog, &branches);
                let recursive = group.recursive;
                strata.push(Stratum {
                    recursive,
                    branches,
                });
            }
            None => update_sorts(catalog, &group, |_| None),
        }
    }
    strata
}

fn branches<'a>(group: &Group<'a>) -> impl Iterator<Item = (RelationId, &'a ast::Branch)> {
    let views = group.views.iter();
    views.flat_map(|(id, view)| view.branches.iter().map(|branch| (*id, branch)))
}

fn update_sorts(catalog: &mut Catalog, group: &Group, update: impl Fn(Sort) -> Option<Sort>) {
    for id in group.views.keys() {
        for slot in catalog.entry_mut(*id).columns.values_mut() {
            slot.sort = slot.sort.and_then(&update);
        }
    }
}

fn infer_types(context: &Context, catalog: &mut Catalog, graph: &Dependencies, group: &Group) {
    let flows = branches(group).map(|(id, it)| type_flows(context, catalog, graph, id, it));
    let Some(flows) = group.is_lawful.then(|| all(flows)).flatten() else {
        return update_sorts(catalog, group, |_| None);
    };
    // Where types clash the first stays, and the branch that does not fit it is reported later.
    propagate(catalog, flows.into_iter().flatten(), |slot, incoming| {
        let before = slot.sort?;
        slot.sort = Some(before.join(incoming).filter(|joined| *joined != before)?);
        slot.sort
    });
    update_sorts(catalog, group, |sort| Some(Sort::Of(sort.ty())));
}

fn type_flows<'a>(
    context: &'a Context,
    catalog: &'a Catalog,
    graph: &Dependencies,
    view: RelationId,
    written: &'a ast::Branch,
) -> Option<Vec<(Place, Flow<Sort>)>> {
    check_width(context, catalog, view, written)?;
    let mut body = Body::new(context, catalog, Transitions::InView);
    let flow = |body: &mut Body<'a>, value: &'a ast::Expr| {
        let typed = body.expression(value);
        match (body.recursion_read.take(), &value.ungrouped().kind) {
            (None, _) => Some(Flow::Value(typed?.sort)),
            (Some(place), ast::ExprKind::Column(_)) => Some(Flow::CopyOf(place)),
            (Some(_), _) if context.is_full() => None,
            (Some((read, _)), _) => {
                let computed = context.quote(&value.span);
                let message = format!("{computed} computes new values inside a recursion");
                let hint = format!("{}, and it might never end", graph.cycle(view, read));
                context.fail_with_hint(&value.span, message, hint)
            }
        }
    };
    let (_, flows) = body.within(&written.bindings.binders, |body| {
        all(written.head.iter().map(|value| flow(body, value)))
    })?;
    Some((0..).map(|it| (view, ColumnId(it))).zip(flows).collect())
}

fn check_width(
    context: &Context,
    catalog: &Catalog,
    view: RelationId,
    branch: &ast::Branch,
) -> Option<()> {
    let entry = Some(catalog.entry(view)).filter(|entry| !entry.is_broken)?;
    let (wanted, given) = (entry.columns.len(), branch.head.len());
    if wanted == given {
        return Some(());
    }
    let (name, plural) = (
        quote(&entry.relation.name),
        if wanted == 1 { "" } else { "s" },
    );
    let message = format!("{name} has {wanted} column{plural}, but this branch gives {given}");
    context.fail(
        &(branch.head.first()?.span.start..branch.head.last()?.span.end),
        message,
    )
}

fn branch(
    context: &Context,
    catalog: &Catalog,
    view: RelationId,
    written: &ast::Branch,
) -> Option<Branch> {
    let mut body = Body::new(context, catalog, Transitions::InView);
    body.keep_names(written.bindings.binders.iter());
    let (bound, values) = body.filtered(&written.bindings, |it| it.expressions(&written.head))?;
    check_width(context, catalog, view, written)?;
    let columns = values.into_iter().zip(&catalog.entry(view).columns);
    let head = all(columns.map(|(value, (name, slot))| {
        let ty = slot.sort?.ty();
        if value.sort.converts_to(ty) {
            return value.convert(context, ty);
        }
        let (name, wanted, found) = (quote(name), noun(ty), value.describe(context));
        let message = format!("the column {name} is {wanted} in another branch, but {found}");
        context.fail(&value.span, message)
    }))?;
    Some(Branch {
        view,
        span: written.span.clone(),
        scope: body.finish(),
        head,
        variables: bound.variables,
        conditions: bound.conditions,
    })
}

fn infer_nullability(catalog: &mut Catalog, branches: &[Branch]) {
    let mut flows = Vec::new();
    for branch in branches {
        let nullability = Nullability::new(catalog, branch);
        for (column, value) in branch.head.iter().enumerate() {
            let uncast = match value {
                Expr::Apply(Operator::Cast(_), operands) => &operands[0],
                _ => value,
            };
            let flow = match *uncast {
                _ if nullability.may_be_null(value) => Flow::Value(()),
                Expr::Column(variable, column) if !nullability.is_guarded(variable, column) => {
                    Flow::CopyOf((branch.scope.variables[variable.index()].relation, column))
                }
                _ => continue,
            };
            flows.push(((branch.view, column.into()), flow));
        }
    }
    propagate(catalog, flows, |slot, ()| {
        (!std::mem::replace(&mut slot.nullable, true)).then_some(())
    });
}

/// Passes each value to its column and on to that column's copies. `absorb` gives what changed.
fn propagate<T: Copy>(
    catalog: &mut Catalog,
    flows: impl IntoIterator<Item = (Place, Flow<T>)>,
    absorb: impl Fn(&mut Slot, T) -> Option<T>,
) {
    let mut pending = std::collections::VecDeque::new();
    let mut copies: IndexMap<Place, Vec<Place>> = IndexMap::new();
    for (place, flow) in flows {
        match flow {
            Flow::Value(value) => pending.push_back((place, value)),
            Flow::CopyOf(original) => copies.entry(original).or_default().push(place),
        }
    }
    while let Some((place @ (view, column), value)) = pending.pop_front() {
        let slot = &mut catalog.entry_mut(view).columns[column.index()];
        if let Some(changed) = absorb(slot, value) {
            let copies = copies.get(&place).into_iter().flatten();
            pending.extend(copies.map(|copy| (*copy, changed)));
        }
    }
}
