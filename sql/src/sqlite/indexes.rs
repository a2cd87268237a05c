//! The indexes that the checks need.

use indexmap::IndexSet;
use tenet_runtime::plan::{ColumnId, Expr, Index, Operator, RelationId, Type};

use super::enforce::Object;
use super::values::case::Case;
use super::values::{TriggerSql, stored};
use crate::graph::Graph;
use crate::indexes::serves;
use crate::query::{Renderer, list};
use crate::{Target, object_name};

/// Those that the tables lack. Where a check looks for what a cell means and not for what it holds, as with a
/// timestamp or `lower(email)`, the index is on that expression.
pub(super) fn needed(target: &Target<'_>) -> Vec<Object> {
    let dialect = TriggerSql::new(target.name);
    let parts = Parts(Renderer::new(target.plan, &dialect, None));
    let mut wanted: IndexSet<(RelationId, Vec<String>)> = IndexSet::new();
    for index in target.needed_indexes() {
        let columns = index
            .columns
            .iter()
            .map(|&column| parts.column(index.relation, column).0);
        wanted.insert((index.relation, columns.collect()));
    }
    for index in target
        .probed_indexes()
        .into_iter()
        .map(|id| &target.plan.indexes[id.index()])
    {
        let key: Vec<_> = index
            .key
            .iter()
            .filter_map(|part| parts.of(index, part))
            .collect();
        if key.iter().any(|(_, is_computed)| *is_computed) {
            wanted.insert((
                index.relation,
                key.into_iter().map(|(part, _)| part).collect(),
            ));
        }
    }
    for (_, constraint) in target.constraints() {
        let graphs = constraint
            .denials
            .iter()
            .filter_map(|denial| Graph::kept_acyclic(target.plan, constraint, denial));
        for (relation, column) in graphs.map(|graph| graph.searched(target.plan)) {
            let name = &*target.plan.relation(relation).column(column).name;
            if !target
                .table(relation)
                .is_some_and(|table| serves(table, &[name]))
            {
                wanted.insert((relation, vec![parts.column(relation, column).0]));
            }
        }
    }
    let lacking = wanted.iter().filter_map(|(relation, own)| {
        let table = parts.0.table(*relation);
        let name = object_name(target.name, &["index", &table, &list(own)]);
        let mut others = wanted.iter().filter(|(other, _)| other == relation);
        let is_served = others.any(|(_, longer)| longer != own && longer.starts_with(own));
        let mut present = target
            .table(*relation)
            .into_iter()
            .flat_map(|table| &table.indexes);
        (!is_served && !present.any(|index| index.name == name))
            .then(|| Object::index(&name, &table, &list(own)))
    });
    lacking.collect()
}

struct Parts<'a>(Renderer<'a>);

impl Parts<'_> {
    /// A part of an index, and whether it is computed.
    fn column(&self, relation: RelationId, column: ColumnId) -> (String, bool) {
        let name = self.0.column_name(relation, column);
        match self.0.plan.relation(relation).column(column).ty {
            ty @ (Type::Decimal | Type::Float | Type::Timestamp) => (stored::read(&name, ty), true),
            _ => (name, false),
        }
    }

    fn of(&self, index: &Index, part: &Expr) -> Option<(String, bool)> {
        let (operator, column) = match part {
            Expr::Column(_, column) => return Some(self.column(index.relation, *column)),
            Expr::Apply(operator, operands) => match **operands {
                [Expr::Column(_, column)] => (operator, column),
                _ => return None,
            },
            _ => return None,
        };
        let name = self.0.column_name(index.relation, column);
        match operator {
            Operator::Lower => Some((Case::Lower.index_key(&name), true)),
            Operator::Upper => Some((Case::Upper.index_key(&name), true)),
            Operator::Cast(Type::Decimal) => Some((name, true)),
            _ => None,
        }
    }
}
