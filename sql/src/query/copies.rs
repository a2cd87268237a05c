//! Indexed copies of rows, for a database that joins only by nested loops.
//!
//! Without an index, such a database reads a whole table for each row that it joins to it. An audit may not add
//! one to the user's tables, so it searches a temporary copy that has the plan's index.

use std::cell::RefCell;
use std::rc::Rc;

use indexmap::{IndexMap, IndexSet};
use tenet_runtime::plan::{Expr, IndexId, RelationId, Version};

use super::{Renderer, Row, Select, all, any, list, named};
use crate::dialect::{Term, Unsupported};
use crate::indexes::serves;

/// The statements that make the copy for each set of indexes, in an order in which they can run.
pub(super) type Copies = Rc<RefCell<IndexMap<Vec<IndexId>, Vec<String>>>>;

impl Renderer<'_> {
    /// A block with the rows that have one of these keys, each in its index of one relation, unless the relation is
    /// best read where it is.
    pub(super) fn search_copy(
        &self,
        relation: RelationId,
        keys: &[(IndexId, Vec<Term>)],
    ) -> Result<Option<(Select, Row)>, Unsupported> {
        let is_local = self.defined.iter().any(|(view, _)| *view == relation);
        let Some(copies) = self.copies.as_ref().filter(|_| !is_local) else {
            return Ok(None);
        };
        let ids: IndexSet<IndexId> = keys.iter().map(|(id, _)| *id).collect();
        let ids = Vec::from_iter(ids);
        let numbers = Vec::from_iter(ids.iter().map(|id| id.0.to_string()));
        let name = format!("tenet_copy{}", numbers.join("_"));
        if !copies.borrow().contains_key(&ids) {
            let Some(statements) = self.copy(&name, relation, &ids)? else {
                return Ok(None);
            };
            copies.borrow_mut().insert(ids, statements);
        }
        let (mut select, alias) = (self.select(), self.alias());
        select.from.push(format!("{name} AS {alias}"));
        let search = |(id, key): &(IndexId, Vec<Term>)| {
            let parts = key_columns(*id).zip(key);
            all(parts.map(|(part, value)| format!("{alias}.{part} = +{value}")))
        };
        select.conditions.push(any(keys.iter().map(search)));
        Ok(Some((select, self.value_row(relation, &alias))))
    }

    /// What makes a copy with these indexes, unless the real table has them all.
    fn copy(
        &self,
        name: &str,
        relation: RelationId,
        ids: &[IndexId],
    ) -> Result<Option<Vec<String>>, Unsupported> {
        // The copy is made by a statement of its own, outside any `WITH`.
        let mut apart = self.clone();
        apart.defined.clear();
        let (mut rows, row) = apart.scan(relation, &apart.source(relation, Version::Current)?)?;
        let (mut columns, mut filters, mut indexes) = (Vec::new(), Vec::new(), Vec::new());
        let mut has_all = true;
        for &id in ids {
            let index = &self.plan.indexes[id.index()];
            let key = self.over_row(relation, &row, &index.key)?;
            has_all &= self.has_index(id, &key);
            let filter = self.over_row(relation, &row, &index.filter)?;
            filters.push(all(filter.into_iter().map(|term| term.sql)));
            let parts = key_columns(id).zip(&key);
            columns.extend(parts.map(|(part, value)| format!("{value} AS {part}")));
            indexes.push(format!(
                "CREATE INDEX IF NOT EXISTS temp.{name}_key{} ON {name} ({})",
                id.0,
                list(key_columns(id).take(key.len()))
            ));
        }
        rows.conditions.push(any(filters));
        let rows = rows.sql(&format!("{}, {}", named(row), list(columns)));
        let table = format!("CREATE TEMPORARY TABLE IF NOT EXISTS {name} AS {rows}");
        Ok((!has_all).then(|| [vec![table], indexes].concat()))
    }

    /// Whether the real table has an index that finds rows by this key.
    fn has_index(&self, id: IndexId, key: &[Term]) -> bool {
        let index = &self.plan.indexes[id.index()];
        let relation = self.plan.relation(index.relation);
        let searchable = index
            .key
            .iter()
            .zip(key)
            .filter_map(|(part, value)| match part {
                Expr::Column(_, column) if self.dialect.is_searchable(value) => {
                    Some(&*relation.column(*column).name)
                }
                _ => None,
            });
        let columns: Vec<&str> = searchable.collect();
        let table = self
            .catalog
            .and_then(|catalog| catalog.find(&relation.table));
        columns.len() == key.len() && table.is_some_and(|table| serves(table, &columns))
    }
}

/// The columns of a copy that hold the parts of an index's key.
fn key_columns(id: IndexId) -> impl Iterator<Item = String> {
    (0..).map(move |position| format!("k{}_{position}", id.0))
}
