//! What a query reads: its subqueries and indexes, and their descriptions.

use indexmap::IndexSet;
use tenet_runtime::Plan;
use tenet_runtime::plan::{
    Expr, Index, IndexId, Query, ROW, Reduction, RelationId, Scope, Subquery, SubqueryId, Variable,
    Version,
};

use crate::print::{Printer, name};

/// The expressions of a subquery itself.
pub(crate) fn expressions(subquery: &Subquery) -> impl Iterator<Item = &Expr> {
    let value = match &subquery.reduction {
        Reduction::Aggregate(aggregate) => Some(&aggregate.value),
        _ => None,
    };
    subquery.query.all_conditions().chain(value)
}

/// The subqueries that these expressions refer to, at any depth.
pub(crate) fn subqueries<'a>(
    scope: &'a Scope,
    roots: impl IntoIterator<Item = &'a Expr>,
) -> IndexSet<SubqueryId> {
    let mut found = IndexSet::new();
    let note = |found: &mut IndexSet<SubqueryId>, e: &Expr| {
        e.walk(&mut |e| {
            if let Expr::Subquery(id) = e {
                found.insert(*id);
            }
        });
    };
    roots.into_iter().for_each(|e| note(&mut found, e));
    let mut next = 0;
    while let Some(&id) = found.get_index(next) {
        expressions(&scope.subqueries[id.index()]).for_each(|e| note(&mut found, e));
        next += 1;
    }
    found
}

/// The indexes that a query searches, without those of its subqueries.
pub(crate) fn indexes(query: &Query) -> impl Iterator<Item = IndexId> {
    let probes = query.steps.iter().flat_map(|step| &step.probes);
    probes.flat_map(|probe| {
        let subgroup = probe.except.as_ref().map(|subgroup| subgroup.index);
        std::iter::once(probe.index).chain(subgroup)
    })
}

/// The scope of an expression over [`ROW`].
pub(crate) fn row_scope(relation: RelationId, name: &str) -> Scope {
    let (name, version) = (name.to_owned().into(), Version::Current);
    Scope {
        variables: vec![Variable {
            name,
            relation,
            version,
        }]
        .into(),
        ..Scope::default()
    }
}

/// Such as `line by order_id, with the sum of amount`.
pub(crate) fn describe_index(plan: &Plan, index: &Index) -> String {
    let scope = row_scope(index.relation, "row");
    let mut printer = Printer::new(&plan.relations, &scope).renaming(ROW, "");
    let mut text = name(&plan.relation(index.relation).name).into_owned();
    match index.key.len() {
        0 => text += " as one group",
        1 => text += &format!(" by {}", printer.list(&index.key)),
        _ => text += &format!(" by ({})", printer.list(&index.key)),
    }
    text += &printer.filter(index.filter.iter().collect());
    if let Some(order) = &index.order {
        text += &format!(", sorted by {}", printer.expression(order));
    }
    if let Some(reach) = &index.reach {
        text += &format!(", with the greatest {}", printer.expression(reach));
    }
    for total in &index.totals {
        text += &format!(", with the sum of {}", printer.expression(total));
    }
    text
}
