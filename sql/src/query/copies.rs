//! Indexed copies of rows, for a database that joins only by nested loops.
//!
//! Without an index, such a database reads a whole table for each row that it joins to it. An audit may not add
//! one to the user's tables, so it searches a temporary copy that has the plan's index.

use std::cell::RefCell;
use std::rc::Rc;

use indexmap::IndexMap;
use tenet_runtime::plan::{Expr, IndexId, Version};

use super::{Renderer, Row, Select, list, named};
use crate::dialect::{Term, Unsupported};
use crate::indexes::serves;

/// The statements that make the copy for each index, in an order in which they can run.
pub(super) type Copies = Rc<RefCell<IndexMap<IndexId, [String; 2]>>>;

impl Renderer<'_> {
    /// A block with the rows of an index that have this key, unless the relation is best read where it is.
    pub(super) fn search_copy(
        &self,
        id: IndexId,
        key: &[Term],
    ) -> Result<Option<(Select, Row)>, Unsupported> {
        let index = &self.plan.indexes[id.index()];
        let is_local = self.defined.iter().any(|(view, _)| *view == index.relation);
        let Some(copies) = self.copies.as_ref().filter(|_| !is_local) else {
            return Ok(None);
        };
        let name = format!("tenet_copy{}", id.0);
        let parts: Vec<String> = (0..key.len())
            .map(|position| format!("k{position}"))
            .collect();
        if !copies.borrow().contains_key(&id) {
            // The copy is made by a statement of its own, outside any `WITH`.
            let mut apart = self.clone();
            apart.defined.clear();
            let (mut rows, row) = apart.scan(
                index.relation,
                &apart.source(index.relation, Version::Current)?,
            )?;
            let own = self.over_row(index.relation, &row, &index.key)?;
            if self.has_index(id, &own) {
                return Ok(None);
            }
            let filter = self.over_row(index.relation, &row, &index.filter)?;
            rows.conditions
                .extend(filter.into_iter().map(|term| term.sql));
            let own = list(
                own.iter()
                    .zip(&parts)
                    .map(|(value, part)| format!("{value} AS {part}")),
            );
            let rows = rows.sql(&format!("{}, {own}", named(row)));
            let statements = [
                format!("CREATE TEMPORARY TABLE IF NOT EXISTS {name} AS {rows}"),
                format!(
                    "CREATE INDEX IF NOT EXISTS temp.{name}_key ON {name} ({})",
                    list(&parts)
                ),
            ];
            copies.borrow_mut().insert(id, statements);
        }
        let (mut select, alias) = (self.select(), self.alias());
        select.from.push(format!("{name} AS {alias}"));
        let searches = parts
            .iter()
            .zip(key)
            .map(|(part, value)| format!("{alias}.{part} = +{value}"));
        select.conditions.extend(searches);
        Ok(Some((select, self.value_row(index.relation, &alias))))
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
