//! Queries, and the conditions and values that are made of them.

use sqlparser::ast::{Expr, Query, SetExpr, SetOperator, SetQuantifier};
use tenet_runtime::plan::{AggregateFunction, Comparison, Operator, Type};

use super::expression::bounded;
use super::scope::Field;
use super::typing::alternatives;
use super::{Purpose, Rows, Scope, Translator, unsupported};
use crate::term::{Binder, Node, Range, Term};
use crate::text::TOO_DEEP;
use crate::{Dialect, Result};

/// Each outer join doubles the parts of a union.
const MOST_PARTS: usize = 64;

pub(super) fn few(union: Vec<Rows>) -> Result<Vec<Rows>> {
    let is_small = |rows: &Rows| {
        rows.range.binders.len() <= MOST_PARTS && bounded(rows.range.filter.clone()).is_ok()
    };
    match union.len() <= MOST_PARTS && union.iter().all(is_small) {
        true => Ok(union),
        false => Err(TOO_DEEP.to_owned()),
    }
}

/// Whether some row of a union meets a condition.
pub(super) fn some_row(union: &[Rows], condition: impl Fn(&Rows) -> Result<Term>) -> Result<Term> {
    let each = union
        .iter()
        .map(|rows| Ok(Term::exists(rows.range.and(condition(rows)?))));
    Ok(Term::or(each.collect::<Result<Vec<_>>>()?))
}

impl Translator<'_> {
    /// The result is never an empty union.
    pub(super) fn query(&self, query: &Query, scope: &Scope<'_>) -> Result<Vec<Rows>> {
        if self.purpose == Purpose::Script {
            return unsupported("a subquery");
        }
        if query.limit_clause.is_some() || query.fetch.is_some() || !query.pipe_operators.is_empty()
        {
            return unsupported("LIMIT");
        }
        let named_queries = match &query.with {
            Some(with) if with.recursive => {
                return Err("WITH RECURSIVE is not translated; write a recursive view".to_owned());
            }
            Some(with) => with.cte_tables.as_slice(),
            None => &[],
        };
        self.set(
            &query.body,
            &Scope {
                named_queries,
                ..scope.with(&[])
            },
        )
    }

    fn set(&self, set: &SetExpr, scope: &Scope<'_>) -> Result<Vec<Rows>> {
        self.nested(|| match set {
            SetExpr::Select(select) => self.select(select, scope),
            SetExpr::Query(query) => self.query(query, scope),
            SetExpr::SetOperation { right, .. }
                if self.schema.dialect == Dialect::Sqlite
                    && matches!(**right, SetExpr::SetOperation { .. }) =>
            {
                unsupported("INTERSECT after UNION or EXCEPT, which SQLite groups in its own way,")
            }
            SetExpr::SetOperation {
                left,
                op,
                set_quantifier,
                right,
            } => self.combine(
                self.set(left, scope)?,
                *op,
                *set_quantifier,
                self.set(right, scope)?,
            ),
            SetExpr::Values(values) => {
                let rows = values.rows.iter().map(|row| {
                    let values = self.values(&row.content, scope)?.into_iter().zip(1..);
                    let fields = values
                        .map(|(value, number)| Field::new(format!("column{number}"), Ok(value)));
                    Ok(Rows {
                        fields: fields.collect(),
                        ..Rows::unit()
                    })
                });
                align(rows.collect::<Result<_>>()?)
            }
            _ => unsupported("this kind of query"),
        })
    }

    fn combine(
        &self,
        mut left: Vec<Rows>,
        op: SetOperator,
        quantifier: SetQuantifier,
        right: Vec<Rows>,
    ) -> Result<Vec<Rows>> {
        match (op, quantifier) {
            (SetOperator::Union, SetQuantifier::All) => align([left, right].concat()),
            (SetOperator::Union, SetQuantifier::None | SetQuantifier::Distinct) => {
                self.distinct(align([left, right].concat())?)
            }
            (_, SetQuantifier::None | SetQuantifier::Distinct) => {
                for rows in &mut left {
                    let values = rows.values()?;
                    let found = some_row(&right, |other| self.same(&other.values()?, &values))?;
                    rows.range = rows.range.and(if op == SetOperator::Intersect {
                        found
                    } else {
                        found.not()
                    });
                }
                self.distinct(few(left)?)
            }
            _ => unsupported(format_args!("{op} {quantifier}")),
        }
    }

    pub(super) fn distinct(&self, mut union: Vec<Rows>) -> Result<Vec<Rows>> {
        for rows in &mut union {
            let values: Vec<Term> = rows
                .fields
                .iter()
                .filter_map(|field| field.value.clone().ok())
                .collect();
            self.check_collation(&values, false)?;
            rows.repeats = true;
        }
        Ok(union)
    }

    pub(super) fn exists(&self, query: &Query, scope: &Scope<'_>) -> Result<Term> {
        some_row(&self.query(query, scope)?, |_| Ok(Term::bool(true)))
    }

    /// True if the comparison is true of some row, and otherwise unknown if it is unknown of some row.
    pub(super) fn any_in_query(
        &self,
        left: &Expr,
        how: Comparison,
        query: &Query,
        scope: &Scope<'_>,
    ) -> Result<Term> {
        let (left, union) = (self.row(left, scope)?, self.query(query, scope)?);
        let comparison = |rows: &Rows| match how {
            Comparison::Equal => self.compare(how, &rows.values()?, &left),
            _ => self.compare(how, &left, &rows.values()?),
        };
        let unknown = some_row(&union, |rows| Ok(comparison(rows)?.is_null()))?;
        Ok(Term::or([
            some_row(&union, comparison)?,
            Term::and([unknown, Term::null(Some(Type::Bool))]),
        ]))
    }

    /// The one value of a query, or null if it has no row.
    pub(super) fn scalar(&self, query: &Query, scope: &Scope<'_>) -> Result<Term> {
        const SEVERAL: &str = "a subquery that is used as a value may have several rows; select an aggregate, or by a key";
        let union = self.query(query, scope)?;
        let [Rows { range, fields, .. }] = union.as_slice() else {
            return Err(SEVERAL.to_owned());
        };
        let [field] = fields.as_slice() else {
            return Err("a subquery that is used as a value must have one column".to_owned());
        };
        let value = field.value.clone()?;
        let ty = value.ty;
        if range.binders.is_empty() || value.is_null_constant() {
            return Ok(Term::choice(range.filter.clone(), value, Term::null(ty)));
        }
        let mut free = range.binders.clone();
        while let Some(fixed) = free
            .iter()
            .position(|binder| self.is_fixed(binder, range, &free))
        {
            free.remove(fixed);
        }
        if !free.is_empty() {
            return Err(SEVERAL.to_owned());
        }
        let (function, value, range) = (AggregateFunction::Max, Some(value), range.clone());
        Ok(Term::new(
            Node::Aggregate {
                function,
                distinct: false,
                value,
                range,
            },
            ty,
            true,
        ))
    }

    /// Whether each column of some key is equated with a value that depends on no free variable.
    fn is_fixed(&self, binder: &Binder, range: &Range, free: &[Binder]) -> bool {
        let is_given = |column: &usize| {
            let is_column = |side: &Term| matches!(side.node(), Node::Column { variable, position, .. } if *variable == binder.variable && position == column);
            let conditions = range.filter.conjuncts().iter();
            let mut equalities =
                conditions.filter_map(|it| it.operands_of(Operator::Compare(Comparison::Equal)));
            equalities.any(|sides| {
                sides.iter().any(is_column) && sides.iter().any(|side| !side.reads(free))
            })
        };
        self.schema.tables[binder.table]
            .keys()
            .any(|key| key.iter().all(is_given))
    }
}

/// Gives each column of a union one name and one type.
fn align(union: Vec<Rows>) -> Result<Vec<Rows>> {
    let mut union = few(union)?;
    let names: Vec<String> = union
        .first()
        .iter()
        .flat_map(|rows| &rows.fields)
        .map(|field| field.name.clone())
        .collect();
    if union.is_empty() || union.iter().any(|rows| rows.fields.len() != names.len()) {
        return Err("the parts of a union differ in their number of columns".to_owned());
    }
    for (column, name) in names.into_iter().enumerate() {
        let values = union.iter().map(|rows| rows.fields[column].value.clone());
        let values = values.collect::<Result<_>>().and_then(alternatives);
        for (part, rows) in union.iter_mut().enumerate() {
            let value = values
                .as_ref()
                .map(|values| values[part].clone())
                .map_err(String::clone);
            rows.fields[column] = Field::new(name.clone(), value);
        }
    }
    Ok(union)
}
