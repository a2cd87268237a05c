//! Rules that keep nulls out of the columns that a spec declares without them.

use tenet_runtime::Plan;
use tenet_runtime::plan::{
    Audit, Check, ColumnId, Constraint, Cost, Denial, Expr, List, Locking, Operator, Polarity,
    Query, ROW, RelationId, Rule, Scope, SiteId, Step, Variable, Version, Write,
};

use crate::Catalog;

/// The plan, with a rule `RELATION.not_null` for each table of a site that may let in a null that the spec rules out.
///
/// The plan's checks take the spec at its word, so such a null could carry a violation past them.
pub fn guard_nulls(plan: &Plan, site: SiteId, catalog: Option<&Catalog>) -> Plan {
    let mut constraints = plan.constraints.to_vec();
    for (id, relation) in plan.stored_relations() {
        let table = catalog.and_then(|catalog| catalog.find(&relation.table));
        let is_open = |id: &ColumnId| {
            let column = relation.column(*id);
            let real = table.and_then(|table| table.column(&column.name));
            !column.nullable && real.is_none_or(|real| real.nullable)
        };
        let columns: Vec<ColumnId> = relation.column_ids().filter(is_open).collect();
        let mut reads = plan
            .constraints
            .iter()
            .flat_map(|constraint| &constraint.polarity);
        if relation.site == Some(site)
            && !columns.is_empty()
            && reads.any(|read| read.relation == id)
        {
            constraints.push(guard(plan, id, columns.into()));
        }
    }
    Plan {
        constraints: constraints.into(),
        ..plan.clone()
    }
}

/// Whether [`guard_nulls`] added this rule.
pub(crate) fn is_null_guard(rule: &Constraint) -> bool {
    rule.name.ends_with(".not_null")
}

fn guard(plan: &Plan, id: RelationId, columns: List<ColumnId>) -> Constraint {
    let relation = plan.relation(id);
    let is_null = |column: &ColumnId| Expr::apply(Operator::IsNull, [Expr::Column(ROW, *column)]);
    let has_null: List<Expr> = vec![Expr::apply(Operator::Or, columns.iter().map(is_null))].into();
    let step = Step {
        variable: ROW,
        probes: List::default(),
        implied: List::default(),
        conditions: has_null.clone(),
    };
    let body = Query {
        conditions: List::default(),
        steps: vec![step].into(),
    };
    let check = Check {
        write: Write::Insert,
        row: ROW,
        columns: columns.clone(),
        query: Query {
            conditions: has_null,
            steps: List::default(),
        },
        cost: Cost::Row,
    };
    let denial = Denial {
        rule: Rule {
            variables: vec![ROW].into(),
            body: body.clone(),
            checks: vec![check].into(),
            recheck: List::default(),
        },
        locking: Locking::Unneeded,
        key: Default::default(),
        locks: List::default(),
    };
    let row = Variable {
        name: "row".into(),
        relation: id,
        version: Version::Current,
    };
    let names: Vec<&str> = columns
        .iter()
        .map(|id| &*relation.column(*id).name)
        .collect();
    let text = format!(
        "the spec allows no null in {} ({})",
        relation.name,
        names.join(", ")
    );
    Constraint {
        name: format!("{}.not_null", relation.name).into(),
        message: Some(text.clone().into()),
        formula: text.into(),
        scope: Scope {
            variables: vec![row].into(),
            subqueries: List::default(),
        },
        denials: vec![denial].into(),
        audit: Audit::Bindings(body),
        pairs: None,
        shown: List::default(),
        polarity: vec![Polarity {
            relation: id,
            insert: true,
            delete: false,
            columns,
        }]
        .into(),
    }
}
