//! `SELECT`, with its groups and aggregates.
//!
//! The language has no groups. Any row of a group stands for it, and an aggregate ranges over a second copy of the
//! source, in which the keys are the same as that row's:
//!
//! ```text
//! SELECT 1 FROM emp GROUP BY dept HAVING count(*) > 3
//! e in emp where count(e2 for e2 in emp where e2.dept = e.dept) > 3
//! ```

use std::cell::Cell;

use sqlparser::ast::{
    Distinct, Expr, GroupByExpr, Select, SelectItem, SelectItemQualifiedWildcardKind, Value,
};
use tenet_runtime::plan::{AggregateFunction, Comparison, Type};

use super::expression::{bare, bounded};
use super::function::add;
use super::scope::Field;
use super::{Rows, Scope, Translator, typing, unsupported};
use crate::term::{Binder, Node, Range, Term};
use crate::{Dialect, Result};

pub(super) struct Group<'a> {
    select: &'a Select,
    outer: &'a Scope<'a>,
    keys: &'a [&'a Expr],
    /// The keys' values in the row that stands for the group.
    values: Vec<Term>,
    has_aggregates: Cell<bool>,
}

pub(super) struct Aggregate<'e> {
    pub function: AggregateFunction,
    pub distinct: bool,
    /// `None` for `*`.
    pub value: Option<&'e Expr>,
    pub filter: Option<&'e Expr>,
}

impl Translator<'_> {
    pub(super) fn select(&self, select: &Select, outer: &Scope<'_>) -> Result<Vec<Rows>> {
        let is_plain = select.top.is_none()
            && select.qualify.is_none()
            && select.prewhere.is_none()
            && select.exclude.is_none()
            && select.connect_by.is_empty()
            && select.lateral_views.is_empty()
            && !matches!(select.distinct, Some(Distinct::On(_)));
        let keys = match &select.group_by {
            GroupByExpr::Expressions(keys, modifiers) if is_plain && modifiers.is_empty() => keys,
            _ => return unsupported("this form of SELECT"),
        };
        let mut union = Vec::new();
        for source in self.source(select, outer)? {
            let keys: Vec<&Expr> = keys
                .iter()
                .map(|key| self.key(key, select, &source))
                .collect::<Result<_>>()?;
            let values = self.values(keys.iter().copied(), &outer.with(&source.fields))?;
            self.check_collation(&values, false)?;
            let group = Group {
                select,
                outer,
                keys: &keys,
                values,
                has_aggregates: Cell::new(false),
            };
            let fields = self.projection(
                select,
                &Scope {
                    group: Some(&group),
                    ..outer.with(&source.fields)
                },
            )?;
            let having = self.having(&group, &source, &fields)?;

            if keys.is_empty() && select.having.is_none() && !group.has_aggregates.get() {
                union.push(Rows { fields, ..source });
                continue;
            }
            for term in fields
                .iter()
                .flat_map(|field| &field.value)
                .chain([&having])
            {
                self.check_grouped(term, &group.values, &source.range.binders)?;
            }
            if keys.is_empty() {
                return Ok(vec![Rows {
                    range: Range::new(Vec::new(), having),
                    fields,
                    repeats: false,
                }]);
            }
            union.push(Rows {
                range: source.range.and(having),
                fields,
                repeats: true,
            });
        }
        match select.distinct {
            Some(Distinct::Distinct) => self.distinct(union),
            _ => Ok(union),
        }
    }

    /// A key may be given by the number or the alias of a selected column.
    fn key<'e>(&self, key: &'e Expr, select: &'e Select, source: &Rows) -> Result<&'e Expr> {
        let mut items = select.projection.iter();
        let item = match bare(key) {
            Expr::Value(value) if matches!(value.value, Value::Number(..)) => {
                let number = value.to_string().parse().unwrap_or(0);
                items
                    .take(number)
                    .take_while(|item| selected(item).is_some())
                    .nth(number.wrapping_sub(1))
            }
            Expr::Identifier(name) if self.value(key, &source.scope()).is_err() => {
                let is_named = |item: &&SelectItem| matches!(item, SelectItem::ExprWithAlias { alias, .. } if alias.value.eq_ignore_ascii_case(&name.value));
                return Ok(items.find(is_named).and_then(selected).unwrap_or(key));
            }
            _ => return Ok(key),
        };
        item.and_then(selected)
            .ok_or_else(|| "GROUP BY has a number that is no column's".to_owned())
    }

    fn projection(&self, select: &Select, scope: &Scope<'_>) -> Result<Vec<Field>> {
        let (dialect, mut fields) = (self.schema.dialect, Vec::new());
        let copy = |field: &Field| Field::new(field.name.clone(), field.value.clone());
        for item in &select.projection {
            match item {
                SelectItem::ExprWithAlias { expr, alias } => {
                    fields.push(Field::new(
                        dialect.name(alias),
                        Ok(self.value(expr, scope)?),
                    ));
                }
                SelectItem::UnnamedExpr(expr) => {
                    let name = match bare(expr) {
                        Expr::Identifier(name) => Some(name),
                        Expr::CompoundIdentifier(path) => path.last(),
                        _ => None,
                    };
                    let name = name.map(|name| dialect.name(name)).unwrap_or_default();
                    fields.push(Field::new(name, Ok(self.value(expr, scope)?)));
                }
                SelectItem::Wildcard(_) => {
                    fields.extend(scope.fields.iter().filter(|it| !it.merged).map(copy))
                }
                SelectItem::QualifiedWildcard(
                    SelectItemQualifiedWildcardKind::ObjectName(name),
                    _,
                ) => {
                    let table = self.path(name)?.pop().unwrap_or_default();
                    let is_its = |it: &&Field| {
                        it.table
                            .as_ref()
                            .is_some_and(|own| own.eq_ignore_ascii_case(&table))
                    };
                    fields.extend(scope.fields.iter().filter(is_its).map(copy));
                }
                _ => return unsupported("this kind of selected column"),
            }
        }
        Ok(fields)
    }

    fn having(&self, group: &Group<'_>, source: &Rows, selected: &[Field]) -> Result<Term> {
        let Some(having) = &group.select.having else {
            return Ok(Term::bool(true));
        };
        // SQLite and MariaDB let it name a selected column. In the standard, such a name would be an outer query's.
        let dialect = self.schema.dialect;
        let is_visible = |it: &&Field| {
            !dialect.folds_names() || group.outer.field(dialect, None, &it.name).is_err()
        };
        let aliases: Vec<Field> = selected.iter().filter(is_visible).cloned().collect();
        let around = group.outer.with(&aliases);
        self.condition(
            having,
            &Scope {
                group: Some(group),
                ..around.with(&source.fields)
            },
        )
    }

    /// Refuses a term that depends on which row stands for the group.
    fn check_grouped(&self, term: &Term, keys: &[Term], binders: &[Binder]) -> Result<()> {
        if keys.contains(term) {
            return Ok(());
        }
        let Node::Column { variable, name, .. } = term.node() else {
            return term
                .node()
                .children()
                .iter()
                .try_for_each(|child| self.check_grouped(child, keys, binders));
        };
        let is_key = |column: &usize| {
            let mut nodes = keys.iter().filter(|key| !key.nullable).map(Term::node);
            nodes.any(|key| matches!(key, Node::Column { variable: own, position, .. } if own == variable && position == column))
        };
        match binders.iter().find(|binder| binder.variable == *variable) {
            Some(binder)
                if !self.schema.tables[binder.table]
                    .keys()
                    .any(|key| key.iter().all(is_key)) =>
            {
                Err(format!("`{name}` is neither grouped nor aggregated"))
            }
            _ => Ok(()),
        }
    }

    pub(super) fn aggregate(&self, call: &Aggregate<'_>, scope: &Scope<'_>) -> Result<Term> {
        use AggregateFunction as F;
        let (function, name) = (call.function, call.function.name());
        let group = scope
            .group
            .ok_or_else(|| format!("`{name}` is used where no rows are grouped"))?;
        group.has_aggregates.set(true);

        let parts = self.aggregated(call, group)?;
        // A group has at least the row that stands for it.
        let has_values = !group.keys.is_empty()
            && call.filter.is_none()
            && parts.iter().all(|(_, value)| !value.nullable);
        let parts: Vec<_> = parts
            .into_iter()
            .filter(|(range, value)| !range.is_empty() && !value.is_null_constant())
            .collect();
        let distinct = call.distinct && !matches!(function, F::Min | F::Max);
        if parts.len() > 1 && (distinct || function == F::Avg) {
            return unsupported(format_args!("this `{name}` over a union or an outer join"));
        }
        if function == F::Avg && self.schema.dialect == Dialect::Mariadb {
            return Err("MariaDB rounds an average to fewer places".to_owned());
        }
        let mut each = parts.iter().map(|(range, value)| {
            let ty = function.result(value.ty.unwrap_or(Type::Int));
            if range.binders.is_empty() {
                return of_one_row(function, range, value, ty);
            }
            let counts_rows = function == F::Count && !distinct && !value.nullable;
            let (value, range) = ((!counts_rows).then(|| value.clone()), range.clone());
            let nullable = !matches!(function, F::Count | F::Sum);
            Term::new(
                Node::Aggregate {
                    function,
                    distinct,
                    value,
                    range,
                },
                ty,
                nullable,
            )
        });
        match function {
            F::Count => Ok(each.fold(Term::int(0), add)),
            F::Sum => {
                let sum = each.fold(Term::int(0), add);
                let guards = parts.iter().map(|(range, value)| range.has_values(value));
                let guard = if has_values {
                    Term::bool(true)
                } else {
                    Term::or(guards)
                };
                Ok(Term::choice(guard, sum.clone(), Term::null(sum.ty)))
            }
            _ => each.try_fold(Term::null(None), |best, next| {
                let how = if function == F::Min {
                    Comparison::Less
                } else {
                    Comparison::Greater
                };
                let is_better = Term::or([
                    best.is_null(),
                    Term::compare(how, next.clone(), best.clone()),
                ]);
                bounded(Term::choice(is_better, next, best))
            }),
        }
    }

    /// The rows of the group, in each part of the source, with the value that is aggregated.
    fn aggregated(&self, call: &Aggregate<'_>, group: &Group<'_>) -> Result<Vec<(Range, Term)>> {
        let name = call.function.name();
        let ordered = matches!(
            call.function,
            AggregateFunction::Min | AggregateFunction::Max
        );
        let part = |rows: Rows| {
            if rows.repeats && !call.distinct && !ordered {
                return unsupported(format_args!(
                    "`{name}` over the result of DISTINCT, GROUP BY or a set operation"
                ));
            }
            let scope = group.outer.with(&rows.fields);
            let keys = self.values(group.keys.iter().copied(), &scope)?;
            let mut range = rows.range.and(self.same(&keys, &group.values)?);
            if let Some(filter) = call.filter {
                range = range.and(self.condition(filter, &scope)?);
            }
            let mut value = call
                .value
                .map_or(Ok(Term::int(1)), |value| self.value(value, &scope))?;
            let is_outer = |field: &Field| {
                field.value.as_ref().is_ok_and(|outer| {
                    value.contains(&|node| outer.datum().is_none() && node == outer.node())
                })
            };
            // SQL hands such an aggregate to the outer query.
            if !value.reads(&range.binders)
                && group
                    .outer
                    .outwards()
                    .flat_map(|scope| scope.fields)
                    .any(is_outer)
            {
                return unsupported(format_args!("`{name}` of an outer query's columns alone"));
            }
            if ordered || call.distinct {
                self.check_collation(std::slice::from_ref(&value), ordered)?;
            }
            if matches!(
                call.function,
                AggregateFunction::Sum | AggregateFunction::Avg
            ) {
                value = typing::number(value)?;
                self.check_rounding(std::slice::from_ref(&value))?;
            }
            Ok((range, value))
        };
        self.source(group.select, group.outer)?
            .into_iter()
            .map(part)
            .collect()
    }
}

fn selected(item: &SelectItem) -> Option<&Expr> {
    match item {
        SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. } => Some(expr),
        _ => None,
    }
}

/// An aggregate over a range with no variables, which has one binding or none.
fn of_one_row(function: AggregateFunction, range: &Range, value: &Term, ty: Option<Type>) -> Term {
    let (some, none) = match function {
        AggregateFunction::Count => (Term::int(1), Term::int(0)),
        AggregateFunction::Sum => (value.clone(), Term::int(0)),
        _ => (typing::widen(value.clone(), ty), Term::null(ty)),
    };
    Term::choice(range.has_values(value), some, none)
}
