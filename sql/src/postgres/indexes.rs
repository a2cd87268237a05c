//! The indexes that the checks need.

use indexmap::IndexSet;
use tenet_runtime::plan::{ColumnId, Expr, Operator, ROW, RelationId, Type};

use super::cycles::Graph;
use super::design::Design;
use super::names::Names;
use crate::dialect::Unsupported;
use crate::query::{Renderer, list};

/// A `CREATE INDEX` for each. Only those that the installation is to own have names of its pattern.
pub(super) fn statements(
    design: &Design<'_>,
    names: &Names,
    renderer: &Renderer<'_>,
) -> Result<Vec<String>, Unsupported> {
    let target = &design.target;
    let mut wanted: IndexSet<(RelationId, String)> = IndexSet::new();
    // An index has text in its collation's order and not the language's, and would refuse a row with a long one.
    for index in target.indexes_ordered_by(|ty| ty != Type::Text) {
        let column = |id: &ColumnId| renderer.column_name(index.relation, *id);
        wanted.insert((index.relation, list(index.columns.iter().map(column))));
    }
    for duty in &design.duties {
        if let Some(graph) = Graph::kept_acyclic(target.plan, duty.constraint, duty.denial) {
            let (relation, column) = graph.searched(target.plan);
            let name = renderer.column_name(relation, column);
            let mut existing = target
                .table(relation)
                .into_iter()
                .flat_map(|table| &table.indexes);
            let leads = |first: &String| renderer.dialect.identifier(first) == name;
            if !existing
                .any(|index| index.filter.is_none() && index.columns.first().is_some_and(leads))
            {
                wanted.insert((relation, name));
            }
        }
    }
    let on_expressions = target.plan.indexes.iter().filter(|index| {
        design.watched.contains_key(&index.relation) && index.key.iter().any(changes_case)
    });
    for index in on_expressions {
        let table = renderer.table(index.relation);
        let row = renderer.stored_row(index.relation, &table)?;
        let key: Vec<Expr> = index
            .key
            .iter()
            .filter(|part| changes_case(part))
            .cloned()
            .collect();
        let key = renderer.over_row(index.relation, &row, &key)?;
        let parts = key.iter().filter(|part| part.ty == Type::Text);
        wanted.insert((index.relation, list(parts.map(|part| format!("({part})")))));
    }

    let statements = wanted.into_iter().filter_map(|(relation, parts)| {
        let table = renderer.table(relation);
        let name = names.bare(&["index", &target.plan.relation(relation).table, &parts]);
        let mut existing = target
            .table(relation)
            .into_iter()
            .flat_map(|table| &table.indexes);
        // An index on one of the installation's functions goes with it, whoever made it.
        let is_owned = target.create_indexes || parts.contains(&names.schema);
        match (existing.any(|index| index.name == name), is_owned) {
            (true, _) => None,
            (false, true) => Some(format!(
                "CREATE INDEX IF NOT EXISTS {name} ON {table} ({parts})"
            )),
            (false, false) => Some(format!("CREATE INDEX ON {table} ({parts})")),
        }
    });
    Ok(statements.collect())
}

/// Whether it is `lower` or `upper` of a column, perhaps trimmed.
fn changes_case(part: &Expr) -> bool {
    let (mut has_case, mut is_simple) = (false, true);
    part.walk(&mut |inner| match inner {
        Expr::Apply(Operator::Lower | Operator::Upper, _) => has_case = true,
        Expr::Apply(Operator::Trim, _) | Expr::Column(ROW, _) => {}
        _ => is_simple = false,
    });
    has_case && is_simple
}
