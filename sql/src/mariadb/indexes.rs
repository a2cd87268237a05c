//! The indexes that the triggers need. Without one, a search reads and locks the whole table.

use indexmap::IndexSet;
use tenet_runtime::plan::{ColumnId, RelationId, Type};

use super::MariaDb;
use crate::catalog::Table;
use crate::graph::Graph;
use crate::query::{Renderer, list};
use crate::{NeededIndex, Target, object_name};

/// How much of a long text is indexed: as many characters as every row format has room for.
const PREFIX: u32 = 191;

pub(super) struct Index {
    pub relation: RelationId,
    pub name: String,
    pub statement: String,
}

pub(super) fn needed(target: &Target<'_>) -> Vec<Index> {
    let renderer = Renderer::new(target.plan, &MariaDb, target.catalog);
    let mut needed: IndexSet<NeededIndex> = target.needed_indexes().into_iter().collect();
    for (_, constraint) in target.constraints() {
        let graphs = constraint.denials.iter();
        let graphs =
            graphs.filter_map(|denial| Graph::kept_acyclic(target.plan, constraint, denial));
        let walked = graphs
            .map(|graph| graph.searched(target.plan))
            .map(|(relation, column)| NeededIndex {
                relation,
                columns: vec![column],
            });
        needed.extend(walked.filter(|index| {
            let leads = |table: &Table| {
                let mut own = table.indexes.iter();
                own.any(|own| {
                    own.columns
                        .get(..1)
                        .is_some_and(|first| starts_with(target, index, first))
                })
            };
            !target.table(index.relation).is_some_and(leads)
        }));
    }
    // The server drops a foreign key's index in favour of a longer one, which could then never be dropped.
    needed.retain(|index| {
        let mut keys = target
            .table(index.relation)
            .into_iter()
            .flat_map(|table| &table.foreign_keys);
        !keys.any(|key| starts_with(target, index, &key.columns))
    });
    let index = |NeededIndex { relation, columns }| {
        let declared = target.plan.relation(relation);
        let mut parts = vec![&*declared.table];
        parts.extend(columns.iter().map(|&id| &*declared.column(id).name));
        let name = object_name(target.name, &parts);
        let part = |&id: &ColumnId| match is_long(target, relation, id) {
            true => format!("{}({PREFIX})", renderer.column_name(relation, id)),
            false => renderer.column_name(relation, id),
        };
        let (table, columns) = (renderer.table(relation), list(columns.iter().map(part)));
        Index {
            relation,
            statement: format!("CREATE INDEX IF NOT EXISTS {name} ON {table} ({columns})"),
            name,
        }
    };
    needed.into_iter().map(index).collect()
}

fn starts_with(target: &Target<'_>, index: &NeededIndex, names: &[String]) -> bool {
    let ids = names
        .iter()
        .map(|name| super::tables::declared_column(target, index.relation, name));
    ids.collect::<Option<Vec<_>>>()
        .is_some_and(|ids| index.columns.starts_with(&ids))
}

fn is_long(target: &Target<'_>, relation: RelationId, id: ColumnId) -> bool {
    let declared = target.plan.relation(relation).column(id);
    let real = target
        .table(relation)
        .and_then(|table| table.column(&declared.name));
    real.filter(|real| real.ty == Some(Type::Text))
        .is_some_and(|real| {
            let length = real.declared_type.split(['(', ')']).nth(1);
            match length.map(str::parse::<u32>) {
                Some(length) => length.is_ok_and(|length| length > PREFIX),
                None => real.declared_type != "tinytext",
            }
        })
}
