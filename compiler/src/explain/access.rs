//! The indexes that a query reads, and their descriptions.

use tenet_runtime::Plan;
use tenet_runtime::plan::{Index, IndexId, Query, ROW, RelationId, Scope, Variable, Version};

use crate::print::{Printer, name};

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
