//! MariaDB's cascades fire no triggers, so a row that was captured as it came may have gone again unseen.
//!
//! `install` admits only the cascades that can break no rule, so such a row can do no worse than cause a rejection.

use std::sync::Arc;

use indexmap::IndexMap;
use tenet_runtime::plan::{ColumnId, RelationId, SiteId, Type, Write};
use tenet_sql::catalog::{Action, ForeignKey};

use super::Transaction;
use super::changes::{Checked, Statements, Verb};
use crate::Refusal;
use crate::cluster::Cluster;
use crate::judge::{NetChange, World};

/// Each row costs a query.
const MOST_ROWS: usize = 1000;

impl Transaction {
    /// The change without the rows that cascades have deleted, if there are any.
    pub(super) fn less_cascaded(
        &mut self,
        change: &NetChange,
    ) -> Result<Option<NetChange>, Refusal> {
        let (cluster, mut real) = (Arc::clone(&self.cluster), None);
        for (relation, _) in cluster.plan.stored_relations() {
            let Some((site, columns)) = steady_columns(&cluster, relation) else {
                continue;
            };
            let gained = change.only_in(relation, World::After);
            for row in gained.into_iter().take(MOST_ROWS) {
                let alike = Checked {
                    site,
                    relation,
                    verb: Verb::Delete,
                    selection: Vec::from_iter(
                        columns.iter().map(|id| (*id, row[id.index()].clone())),
                    ),
                    set: IndexMap::new(),
                };
                let found = (self.branches)
                    .within(site, |it| Statements::new(&cluster, it, &alike).select())?;
                if found.is_empty() {
                    real.get_or_insert_with(|| change.clone())
                        .add(relation, Write::Delete, row);
                }
            }
        }
        Ok(real)
    }
}

/// If a relation's rows can be deleted unseen, its site and the columns by which to look for one: those that no
/// cascade can alter.
fn steady_columns(cluster: &Cluster, id: RelationId) -> Option<(SiteId, Vec<ColumnId>)> {
    let relation = cluster.plan.relation(id);
    let site = relation
        .site
        .filter(|it| cluster.site(*it).kind == "mariadb")?;
    let table = cluster.site(site).catalog.find(&relation.table)?;
    let keys = || table.foreign_keys.iter();
    keys().find(|key| key.on_delete == Action::Cascade)?;
    let alters = |key: &&ForeignKey| {
        matches!(key.on_delete, Action::SetNull | Action::SetDefault)
            || !matches!(key.on_update, Action::NoAction | Action::Restrict)
    };
    let altered = Vec::from_iter(keys().filter(alters).flat_map(|key| &key.columns));
    let is_steady = |id: &ColumnId| {
        let declared = relation.column(*id);
        let real = table.column(&declared.name);
        declared.ty != Type::Float
            && real.is_some_and(|real| {
                !real.generated && !altered.iter().any(|it| table.column(it) == Some(real))
            })
    };
    let columns = Vec::from_iter(relation.column_ids().filter(is_steady));
    (!columns.is_empty()).then_some((site, columns))
}
