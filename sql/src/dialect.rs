//! What the renderer asks of each database's SQL.
//!
//! Every piece of SQL that passes through here can stand as an operand: it is a name, a call, or in
//! parentheses. The defaults are standard SQL, and a dialect replaces those that would not mean what the
//! language does.

use std::fmt;

use tenet_runtime::plan::{AggregateFunction, Comparison, Literal, Operator, Type};

use crate::catalog::{Column, TableName};
use crate::query::Select;

/// Why something cannot be written in a database's SQL: a clause such as "`v` reads itself twice".
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Unsupported(pub String);

/// A value in SQL.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Term {
    /// The expression. `=`, `DISTINCT`, `UNION`, `GROUP BY` and `PARTITION BY` must treat it as the language
    /// does, so text carries its exact collation.
    pub sql: String,
    /// Its type in the language.
    pub ty: Type,
    /// The real column that it is read from, which is what an index can find.
    pub stored: Option<Stored>,
}

/// A column of a real table, or of something laid out like one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stored {
    /// The bare reference, such as `t1."price"`.
    pub sql: String,
    /// What the catalog says of it, if there is one.
    pub column: Option<Column>,
}

/// What a recursive `WITH` can do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recursion {
    /// Any number of recursive branches, each of which names the table once in its `FROM`.
    Linear,
    /// One recursive branch, in which a nested `WITH` can name the last round's rows for any use.
    Nested,
    /// Any number of recursive branches, which read all rows so far once one of them names the table twice.
    Unrestricted,
}

/// One database's way of writing values and operations.
pub trait Dialect {
    /// A name, quoted.
    fn identifier(&self, name: &str) -> String {
        format!("\"{}\"", name.replace('"', "\"\""))
    }

    /// A table's name, quoted.
    fn table(&self, table: &TableName) -> String {
        let name = self.identifier(&table.name);
        match &table.schema {
            Some(schema) => format!("{}.{name}", self.identifier(schema)),
            None => name,
        }
    }

    /// A constant. Nulls must be typed well enough to lead a `UNION`.
    fn literal(&self, literal: &Literal) -> Result<String, Unsupported>;

    /// Whether a real column can be read as this type.
    fn can_read(&self, column: &Column, ty: Type) -> bool {
        column.ty.is_some_and(|own| {
            own == ty
                || matches!(
                    (own, ty),
                    (Type::Int, Type::Decimal) | (Type::Int | Type::Decimal, Type::Float)
                )
        })
    }

    /// The value of a real column, as [`Term::sql`] must be.
    fn read(&self, stored: &Stored, ty: Type) -> Result<String, Unsupported>;

    /// A condition that is true if a real column holds something, other than null, that is no value of this
    /// type: a NaN, or text among numbers. `None` if it cannot.
    fn is_malformed(&self, _stored: &Stored, _ty: Type) -> Option<String> {
        None
    }

    /// The value as text that `Value::parse` reads, or null.
    fn output(&self, value: &Term) -> String;

    /// A comparison. Where [`Term::stored`] is set, an equality should let an index find the rows.
    fn compare(&self, comparison: Comparison, left: &Term, right: &Term) -> String {
        standard::compare(comparison, left, right)
    }

    /// Whether two values are equal or both null. Never null.
    fn same(&self, left: &Term, right: &Term) -> String {
        let equal = self.compare(Comparison::Equal, left, right);
        let (left, right) = (&left.sql, &right.sql);
        format!("COALESCE({equal}, {left} IS NULL AND {right} IS NULL)")
    }

    /// An operator other than a comparison, with the type of its result. [`standard::apply`] has the usual forms.
    fn apply(&self, operator: Operator, operands: &[Term], ty: Type)
    -> Result<String, Unsupported>;

    /// A call of an aggregate function. The renderer turns a null sum into 0.
    fn aggregate(
        &self,
        function: AggregateFunction,
        distinct: bool,
        value: &Term,
    ) -> Result<String, Unsupported> {
        Ok(standard::aggregate(function, distinct, value))
    }

    /// A whole subquery that aggregates `value` over `rows`, for where one call will not do.
    fn reduce(
        &self,
        function: AggregateFunction,
        distinct: bool,
        value: &Term,
        rows: &Select,
    ) -> Result<String, Unsupported> {
        Ok(rows.scalar(&self.aggregate(function, distinct, value)?))
    }

    /// A subquery that counts the different tuples of `values` over `rows`, with null equal to null.
    fn count_distinct(&self, values: &[Term], rows: &Select) -> String {
        let values = crate::query::named(values.iter().map(|value| &value.sql));
        let distinct = rows.sql(&format!("DISTINCT {values}"));
        format!("(SELECT count(*) FROM ({distinct}) AS tenet_rows)")
    }

    /// Whether evaluating a condition can fail its statement. Such a one is written after those beside it, which
    /// may settle the matter first.
    fn may_fail(&self, _condition: &Term) -> bool {
        false
    }

    /// Whether a join with no index takes quadratic time, so that an audit must search indexed copies.
    fn needs_indexes(&self) -> bool {
        false
    }

    /// Whether an ordinary index on a real column serves an equality with its value.
    fn is_searchable(&self, _value: &Term) -> bool {
        true
    }

    /// A column of a recursive view, in a form that has room for the values of every branch.
    fn widen(&self, value: &Term) -> String {
        value.sql.clone()
    }

    /// What its recursive `WITH` can do.
    fn recursion(&self) -> Recursion {
        Recursion::Linear
    }

    /// What stands after `SELECT …` when there is a `WHERE` but no table.
    fn no_table(&self) -> &'static str {
        ""
    }
}

impl Term {
    /// A value that is not a real column.
    pub fn new(sql: impl Into<String>, ty: Type) -> Term {
        Term {
            sql: sql.into(),
            ty,
            stored: None,
        }
    }
}

impl fmt::Display for Term {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.sql)
    }
}

impl fmt::Display for Unsupported {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Unsupported {}

/// The forms that databases agree on.
pub mod standard {
    use super::{AggregateFunction, Comparison, Operator, Term, Unsupported};
    use crate::query::{all, any, list};

    /// A plain comparison.
    pub fn compare(comparison: Comparison, left: &Term, right: &Term) -> String {
        format!("({left} {} {right})", comparison.symbol())
    }

    /// A plain call of an aggregate function.
    pub fn aggregate(function: AggregateFunction, distinct: bool, value: &Term) -> String {
        let distinct = if distinct { "DISTINCT " } else { "" };
        format!("{}({distinct}{value})", function.name())
    }

    /// An operator as the standard writes it, which says nothing of overflow, rounding or collation.
    /// Casts have no common form.
    pub fn apply(operator: Operator, operands: &[Term]) -> Result<String, Unsupported> {
        use Operator as O;

        Ok(match (operator, operands) {
            (O::Not, [a]) => format!("(NOT {a})"),
            (O::And, _) => all(operands),
            (O::Or, _) => any(operands),
            (O::Compare(comparison), [a, b]) => compare(comparison, a, b),
            (O::IsNull, [a]) => format!("({a} IS NULL)"),
            (O::In, [a, others @ ..]) => format!("({a} IN ({}))", list(others)),
            (O::Between, [a, low, high]) => format!("({a} BETWEEN {low} AND {high})"),
            (O::Like, [a, pattern]) => format!("({a} LIKE {pattern} ESCAPE '')"),
            (O::If, [test, a, b]) => format!("(CASE WHEN {test} THEN {a} ELSE {b} END)"),
            (O::Coalesce, [a]) => a.sql.clone(),
            (O::Coalesce, _) => format!("COALESCE({})", list(operands)),
            (O::Add, [a, b]) => format!("({a} + {b})"),
            (O::Subtract, [a, b]) => format!("({a} - {b})"),
            (O::Multiply, [a, b]) => format!("({a} * {b})"),
            (O::Divide, [a, b]) => format!("({a} / NULLIF({b}, 0))"),
            (O::Remainder, [a, b]) => format!("({a} % NULLIF({b}, 0))"),
            (O::Negate, [a]) => format!("(- {a})"),
            (O::Abs, [a]) => format!("abs({a})"),
            (O::Lower, [a]) => format!("lower({a})"),
            (O::Upper, [a]) => format!("upper({a})"),
            (O::Trim, [a]) => format!("trim({a})"),
            (O::Length, [a]) => format!("char_length({a})"),
            _ => return Err(Unsupported(format!("{operator:?} has no form in SQL"))),
        })
    }
}
