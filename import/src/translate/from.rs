//! `FROM` and `WHERE`.
//!
//! An outer join is the union of its matched pairs and of the rows that match nothing, padded with nulls.

use sqlparser::ast::{
    JoinConstraint, JoinOperator, Select, TableAlias, TableFactor, TableWithJoins,
};
use tenet_runtime::plan::Comparison;

use super::query::{few, some_row};
use super::scope::Field;
use super::{Rows, Scope, Translator, unsupported};
use crate::Result;
use crate::term::{Range, Term};

impl Translator<'_> {
    /// The rows that a `SELECT` groups or projects. Each call makes new variables.
    pub(super) fn source(&self, select: &Select, scope: &Scope<'_>) -> Result<Vec<Rows>> {
        let mut union = vec![Rows::unit()];
        for tables in &select.from {
            let cross = JoinOperator::CrossJoin(JoinConstraint::None);
            union = self.join(&union, &cross, &self.joined(tables, scope)?, scope)?;
        }
        if let Some(condition) = &select.selection {
            for rows in &mut union {
                rows.range = rows
                    .range
                    .and(self.condition(condition, &scope.with(&rows.fields))?);
            }
        }
        Ok(union)
    }

    fn joined(&self, tables: &TableWithJoins, scope: &Scope<'_>) -> Result<Vec<Rows>> {
        let first = self.factor(&tables.relation, scope)?;
        tables.joins.iter().try_fold(first, |left, join| {
            self.join(
                &left,
                &join.join_operator,
                &self.factor(&join.relation, scope)?,
                scope,
            )
        })
    }

    fn factor(&self, factor: &TableFactor, scope: &Scope<'_>) -> Result<Vec<Rows>> {
        let dialect = self.schema.dialect;
        let (mut union, alias) = match factor {
            TableFactor::Table {
                name,
                alias,
                args: None,
                version: None,
                sample: None,
                inheritance: None,
                partitions,
                ..
            } if partitions.is_empty() => {
                let variable = alias.as_ref().map(|alias| dialect.name(&alias.name));
                (self.named(&self.path(name)?, variable, scope)?, alias)
            }
            TableFactor::Derived {
                lateral: false,
                subquery,
                alias,
                sample: None,
            } => (self.query(subquery, scope)?, alias),
            TableFactor::NestedJoin {
                table_with_joins,
                alias,
            } => (self.nested(|| self.joined(table_with_joins, scope))?, alias),
            TableFactor::Derived { lateral: true, .. } => return unsupported("LATERAL"),
            _ => return unsupported("this kind of table in FROM"),
        };
        if let Some(alias) = alias {
            self.alias(&mut union, alias);
        }
        Ok(union)
    }

    /// A query of a `WITH`, a view or a table.
    fn named(
        &self,
        path: &[String],
        variable: Option<String>,
        scope: &Scope<'_>,
    ) -> Result<Vec<Rows>> {
        for scope in scope.outwards() {
            let mut names = scope
                .named_queries
                .iter()
                .map(|it| self.schema.dialect.name(&it.alias.name));
            if let Some(position) =
                names.position(|name| matches!(path, [only] if only.eq_ignore_ascii_case(&name)))
            {
                let (named_queries, named) = (
                    &scope.named_queries[..position],
                    &scope.named_queries[position],
                );
                let mut union = self.query(
                    &named.query,
                    &Scope {
                        named_queries,
                        ..*scope
                    },
                )?;
                self.alias(&mut union, &named.alias);
                return Ok(union);
            }
        }
        let Some(view) = self.schema.view(path) else {
            return Ok(vec![self.table(self.schema.table(path)?, variable)]);
        };
        let query = view
            .query
            .cursor()
            .query()
            .map_err(|reason| format!("in the view `{}`: {reason}", view.name))?;
        let mut union = self.query(&query, &Scope::default())?;
        rename(&mut union, &view.name.name, &view.columns);
        Ok(union)
    }

    fn alias(&self, union: &mut [Rows], alias: &TableAlias) {
        let dialect = self.schema.dialect;
        let columns: Vec<String> = alias
            .columns
            .iter()
            .map(|column| dialect.name(&column.name))
            .collect();
        rename(union, &dialect.name(&alias.name), &columns);
    }

    fn join(
        &self,
        left: &[Rows],
        operator: &JoinOperator,
        right: &[Rows],
        scope: &Scope<'_>,
    ) -> Result<Vec<Rows>> {
        use JoinOperator as J;
        let (on, keeps_left, keeps_right) = match operator {
            J::Join(on) | J::Inner(on) | J::CrossJoin(on) | J::StraightJoin(on) => {
                (on, false, false)
            }
            J::Left(on) | J::LeftOuter(on) => (on, true, false),
            J::Right(on) | J::RightOuter(on) => (on, false, true),
            J::FullOuter(on) => (on, true, true),
            _ => return unsupported("this kind of join"),
        };
        let pair = |a: &Rows, b: &Rows| self.pair(a, b, on, scope);
        let mut union = Vec::new();
        for (a, b) in left.iter().flat_map(|a| right.iter().map(move |b| (a, b))) {
            let (rows, condition) = pair(a, b)?;
            union.push(Rows {
                range: rows.range.and(condition),
                ..rows
            });
        }
        for a in left.iter().filter(|_| keeps_left) {
            let (rows, matched) = (
                pair(a, &nulls(right))?.0,
                some_row(right, |b| Ok(pair(a, b)?.1))?,
            );
            union.push(Rows {
                range: rows.range.and(matched.not()),
                ..rows
            });
        }
        for b in right.iter().filter(|_| keeps_right) {
            let (rows, matched) = (
                pair(&nulls(left), b)?.0,
                some_row(left, |a| Ok(pair(a, b)?.1))?,
            );
            union.push(Rows {
                range: rows.range.and(matched.not()),
                ..rows
            });
        }
        few(union)
    }

    /// Every pair of rows, and the condition on which a pair matches.
    fn pair(
        &self,
        a: &Rows,
        b: &Rows,
        on: &JoinConstraint,
        scope: &Scope<'_>,
    ) -> Result<(Rows, Term)> {
        let binders = [a.range.binders.as_slice(), &b.range.binders].concat();
        let range = Range::new(
            binders,
            Term::and([a.range.filter.clone(), b.range.filter.clone()]),
        );
        let mut rows = Rows {
            range,
            fields: [a.fields.as_slice(), &b.fields].concat(),
            repeats: a.repeats || b.repeats,
        };
        let dialect = self.schema.dialect;
        let shared: Vec<String> = match on {
            JoinConstraint::On(condition) => {
                let condition = self.condition(condition, &scope.with(&rows.fields))?;
                return Ok((rows, condition));
            }
            JoinConstraint::None => Vec::new(),
            JoinConstraint::Using(names) => names
                .iter()
                .map(|name| Ok(self.path(name)?.concat()))
                .collect::<Result<_>>()?,
            JoinConstraint::Natural => {
                let is_shared = |field: &&Field| {
                    !field.merged && b.scope().field(dialect, None, &field.name).is_ok()
                };
                a.fields
                    .iter()
                    .filter(is_shared)
                    .map(|field| field.name.clone())
                    .collect()
            }
            JoinConstraint::UsingAlias(..) => return unsupported("USING with an alias"),
        };
        let mut conditions = Vec::new();
        for (position, name) in shared.into_iter().enumerate() {
            let [a, b] = [a, b].map(|side| side.scope().field(dialect, None, &name)?.value.clone());
            let (a, b) = ([a?], [b?]);
            conditions.push(self.compare(Comparison::Equal, &b, &a)?);
            for field in &mut rows.fields {
                field.merged |= field.name.eq_ignore_ascii_case(&name);
            }
            // The two are equal in a matched pair, and in any other row one is padding.
            let [value] = if a[0].is_null_constant() { b } else { a };
            rows.fields.insert(position, Field::new(name, Ok(value)));
        }
        Ok((rows, Term::and(conditions)))
    }
}

/// One row of nulls, with the columns of a union.
fn nulls(union: &[Rows]) -> Rows {
    let fields = union.first().into_iter().flat_map(|rows| &rows.fields);
    let null = |field: &Field| Field {
        value: field.value.clone().map(|value| Term::null(value.ty)),
        ..field.clone()
    };
    Rows {
        fields: fields.map(null).collect(),
        ..Rows::unit()
    }
}

fn rename(union: &mut [Rows], table: &str, columns: &[String]) {
    for rows in union {
        rows.fields.retain(|field| !field.merged);
        for (position, field) in rows.fields.iter_mut().enumerate() {
            field.table = Some(table.to_owned());
            field.name = columns.get(position).unwrap_or(&field.name).clone();
        }
    }
}
