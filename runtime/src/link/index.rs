//! Links indexes.

use super::scalar::Scalars;
use super::{Linked, Linker, entry, require};
use crate::Error;
use crate::eval::Op;
use crate::plan::{self, ColumnId, Expr, IndexId, List, Operator, ROW, Relation, RelationId};
use crate::store::{Definition, Forest, Groups, Index, IndexNumber, Selects, Store, TableId, word};

impl Linker<'_> {
    /// The store's copy of one of the plan's indexes on one table.
    pub(super) fn index(&mut self, id: IndexId, table: TableId) -> Linked<IndexNumber> {
        if let Some(&number) = self.indexes.get(&(id, table)) {
            return Ok(number);
        }
        let index = entry(&self.plan.indexes, id.index(), "index id")?;
        require(
            index.relation == self.store.tables[table].relation,
            "index id",
        )?;
        let number = add(
            &mut self.store,
            self.plan.relation(index.relation),
            index,
            table,
        )?;
        self.indexes.insert((id, table), number);
        self.program.audit_indexes.push(false);
        Ok(number)
    }

    /// Finds the index of each key.
    pub(super) fn keys(&mut self) -> Linked<()> {
        for (id, index) in self.plan.indexes.iter().enumerate() {
            let Some(key) = &self.relation(index.relation)?.key else {
                continue;
            };
            if *index == plain(index.relation, key, &[]) {
                let number = self.index(id.into(), index.relation.index())?;
                self.program.relations[index.relation.index()].key_index = Some(number);
            }
        }
        Ok(())
    }
}

/// Adds an index for a `where` that asks for values in `columns` and for null in `nulls`.
pub(crate) fn selection_index(
    store: &mut Store,
    id: RelationId,
    relation: &Relation,
    columns: &[ColumnId],
    nulls: &[ColumnId],
) -> Result<IndexNumber, Error> {
    Ok(add(
        store,
        relation,
        &plain(id, columns, nulls),
        id.index(),
    )?)
}

fn plain(relation: RelationId, columns: &[ColumnId], nulls: &[ColumnId]) -> plan::Index {
    let read = |&column: &ColumnId| Expr::Column(ROW, column);
    plan::Index {
        relation,
        filter: nulls
            .iter()
            .map(|column| Expr::apply(Operator::IsNull, [read(column)]))
            .collect(),
        key: columns.iter().map(read).collect(),
        order: None,
        reach: None,
        totals: List::default(),
    }
}

fn add(
    store: &mut Store,
    relation: &Relation,
    index: &plan::Index,
    table: TableId,
) -> Linked<IndexNumber> {
    let sort: Vec<&Expr> = index.order.iter().chain(&index.reach).collect();
    let exprs = || {
        index
            .key
            .iter()
            .chain(sort.iter().copied())
            .chain(&index.totals)
    };
    let mut scalars = Scalars::over_row(store, table);
    let filter = scalars.conditions(&index.filter)?;
    let (values, types): (Vec<Op>, Vec<_>) = exprs()
        .map(|expr| scalars.expression(expr))
        .collect::<Linked<_>>()?;
    let (sort_types, total_types) = types[index.key.len()..].split_at(sort.len());
    require(index.order.is_some() || index.reach.is_none(), "index")?;
    require(total_types.iter().all(|ty| ty.is_number()), "index")?;

    let layout = &store.tables[table].layout;
    let reads = layout.project(columns_in(exprs().chain(&index.filter)));
    let places = layout.project(columns_in(
        exprs()
            .take(index.key.len() + sort.len())
            .chain(&index.filter),
    ));
    let forest = sort_types
        .first()
        .map(|&order| Forest::new(order, sort_types.get(1).copied()));
    let groups = Groups::new(index.key.len(), total_types.into(), forest);
    let definition = Definition {
        filter,
        interns: exprs()
            .zip(&types)
            .any(|(expr, &ty)| word::is_pooled(ty) && expr.as_column().is_none()),
        values: values.into(),
        key_parts: index.key.len(),
        sort_parts: sort.len(),
        reads,
        places,
        selects: selects(relation, index),
        types: types.into(),
    };
    store.indexes.push(Index {
        table,
        definition,
        groups,
        overflowed: 0,
        built: false,
    });
    Ok(store.indexes.len() - 1)
}

fn columns_in<'a>(exprs: impl Iterator<Item = &'a Expr>) -> Vec<ColumnId> {
    let mut columns = Vec::new();
    exprs.for_each(|expr| expr.walk(&mut |part| columns.extend(part.as_column())));
    columns
}

/// The `where` that an index serves, if it leaves out no row that such a `where` selects.
fn selects(relation: &Relation, index: &plan::Index) -> Option<Selects> {
    let null_test = |condition: &Expr| match condition {
        Expr::Apply(Operator::IsNull, operands) => operands.first()?.as_column(),
        _ => None,
    };
    let columns: Box<[ColumnId]> = index
        .key
        .iter()
        .map(Expr::as_column)
        .collect::<Option<_>>()?;
    let nulls: Box<[ColumnId]> = index.filter.iter().map(null_test).collect::<Option<_>>()?;
    let unique = nulls.is_empty() && relation.key.as_deref() == Some(&columns);
    index.order.is_none().then_some(Selects {
        columns,
        nulls,
        unique,
    })
}
