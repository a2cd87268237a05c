//! Each form of expression.

use sqlparser::ast::{
    ArrayElemTypeDef, BinaryOperator, CaseWhen, DataType, Expr, Ident, InTarget, UnaryOperator,
    Value,
};
use tenet_runtime::plan::{Comparison, Operator, Type};

use super::operator::{Like, comparison};
use super::typing::{self, alternatives, unify};
use super::{MOST_DEPTH, MOST_NODES, Purpose, Scope, Translator, unsupported};
use crate::Result;
use crate::omission::is_unprintable;
use crate::term::{Datum, Term};
use crate::text::TOO_DEEP;

/// The expression inside any parentheses.
pub(super) fn bare(mut expr: &Expr) -> &Expr {
    while let Expr::Nested(inner) = expr {
        expr = inner;
    }
    expr
}

pub(super) fn bounded(term: Term) -> Result<Term> {
    match term.size <= MOST_NODES && term.depth <= MOST_DEPTH {
        true => Ok(term),
        false => Err(TOO_DEEP.to_owned()),
    }
}

fn negated_if(negated: bool, term: Term) -> Term {
    if negated { term.not() } else { term }
}

impl Translator<'_> {
    pub fn value(&self, expr: &Expr, scope: &Scope<'_>) -> Result<Term> {
        self.nested(|| bounded(self.form(bare(expr), scope)?))
    }

    pub fn condition(&self, expr: &Expr, scope: &Scope<'_>) -> Result<Term> {
        typing::condition(self.value(expr, scope)?)
    }

    pub(super) fn values<'e>(
        &self,
        exprs: impl IntoIterator<Item = &'e Expr>,
        scope: &Scope<'_>,
    ) -> Result<Vec<Term>> {
        exprs
            .into_iter()
            .map(|expr| self.value(expr, scope))
            .collect()
    }

    /// The values of `(a, b)`, or the one value of anything else.
    pub(super) fn row(&self, expr: &Expr, scope: &Scope<'_>) -> Result<Vec<Term>> {
        match bare(expr) {
            Expr::Tuple(exprs) => self.values(exprs, scope),
            expr => self.values([expr], scope),
        }
    }

    fn form(&self, expr: &Expr, scope: &Scope<'_>) -> Result<Term> {
        match expr {
            Expr::Identifier(name) => self.column(std::slice::from_ref(name), scope),
            Expr::CompoundIdentifier(path) => self.column(path, scope),
            Expr::Value(value) => self.literal(&value.value),
            Expr::Prefixed { value, .. } => self.value(value, scope),
            Expr::TypedString(typed) => self.typed_literal(&typed.value.value, &typed.data_type),
            Expr::Cast {
                expr,
                data_type,
                format: None,
                ..
            } => self.cast(self.value(expr, scope)?, data_type),
            Expr::Collate { expr, collation } => {
                let mut term = self.value(expr, scope)?;
                term.collation = self
                    .schema
                    .collation(self.path(collation)?.last().map(String::as_str));
                Ok(term)
            }
            Expr::UnaryOp { op, expr } => self.unary(op, expr, scope),
            Expr::BinaryOp {
                op: op @ (BinaryOperator::And | BinaryOperator::Or),
                ..
            } => self.chain(op, expr, scope),
            Expr::BinaryOp { left, op, right } => self.binary(left, op, right, scope),
            Expr::Case {
                operand,
                conditions,
                else_result,
                ..
            } => self.case(
                operand.as_deref(),
                conditions,
                else_result.as_deref(),
                scope,
            ),
            Expr::Function(function) => self.function(function, scope),
            Expr::Trim {
                trim_where,
                trim_what: None,
                expr,
                trim_characters: None,
            } if trim_where.is_none_or(|it| it.to_string() == "BOTH") => {
                self.call("trim", self.values([&**expr], scope)?)
            }
            Expr::Subquery(query) => self.scalar(query, scope),
            _ => self.predicate(expr, scope),
        }
    }

    fn predicate(&self, expr: &Expr, scope: &Scope<'_>) -> Result<Term> {
        Ok(match expr {
            Expr::IsNull(expr) | Expr::IsUnknown(expr) => self.value(expr, scope)?.is_null(),
            Expr::IsNotNull(expr) | Expr::IsNotUnknown(expr) => {
                self.value(expr, scope)?.is_null().not()
            }
            Expr::IsTrue(expr) => self.condition(expr, scope)?.is_true(),
            Expr::IsNotTrue(expr) => self.condition(expr, scope)?.is_true().not(),
            Expr::IsFalse(expr) => self.condition(expr, scope)?.not().is_true(),
            Expr::IsNotFalse(expr) => self.condition(expr, scope)?.not().is_true().not(),
            Expr::IsNotDistinctFrom(a, b) => {
                self.same(&self.row(a, scope)?, &self.row(b, scope)?)?
            }
            Expr::IsDistinctFrom(a, b) => {
                self.same(&self.row(a, scope)?, &self.row(b, scope)?)?.not()
            }
            Expr::Between {
                expr,
                negated,
                low,
                high,
            } => {
                let operands = self.values([&**expr, low, high], scope)?;
                negated_if(*negated, self.test(Operator::Between, operands)?)
            }
            Expr::Like {
                negated,
                any: false,
                expr: text,
                pattern,
                escape_char,
            }
            | Expr::ILike {
                negated,
                any: false,
                expr: text,
                pattern,
                escape_char,
            } => {
                let like = Like {
                    escape: escape_char.as_deref(),
                    ignores_case: matches!(expr, Expr::ILike { .. }),
                };
                negated_if(*negated, self.like(text, pattern, like, scope)?)
            }
            Expr::In {
                expr,
                target: InTarget::List(list),
                negated,
                ..
            } => negated_if(
                *negated,
                self.any_in_list(expr, Comparison::Equal, list, scope)?,
            ),
            Expr::In {
                expr,
                target: InTarget::Subquery(query),
                negated,
                ..
            } => negated_if(
                *negated,
                self.any_in_query(expr, Comparison::Equal, query, scope)?,
            ),
            Expr::AnyOp {
                left,
                compare_op,
                right,
                ..
            } => self.any(left, comparison(compare_op)?, right, scope)?,
            Expr::AllOp {
                left,
                compare_op,
                right,
            } => self
                .any(left, comparison(compare_op)?.negated(), right, scope)?
                .not(),
            Expr::Exists { subquery, negated } => {
                negated_if(*negated, self.exists(subquery, scope)?)
            }
            _ => return unsupported(describe(expr)),
        })
    }

    pub(super) fn column(&self, path: &[Ident], scope: &Scope<'_>) -> Result<Term> {
        let dialect = self.schema.dialect;
        let mut names = path.iter().rev().map(|name| dialect.name(name));
        let (name, table) = (names.next().unwrap_or_default(), names.next());
        scope.field(dialect, table.as_deref(), &name)?.value.clone()
    }

    fn literal(&self, value: &Value) -> Result<Term> {
        let text = match value {
            Value::Null => return Ok(Term::null(None)),
            Value::Boolean(truth) => return Ok(Term::bool(*truth)),
            Value::Number(number, _) => {
                return Datum::number(number).map(|(number, ty)| Term::constant(number, ty));
            }
            Value::SingleQuotedString(text)
            | Value::DoubleQuotedString(text)
            | Value::EscapedStringLiteral(text)
            | Value::UnicodeStringLiteral(text)
            | Value::NationalStringLiteral(text) => text,
            Value::DollarQuotedString(text) => &text.value,
            Value::Placeholder(_) => return unsupported("a parameter"),
            _ => return unsupported("this kind of literal"),
        };
        // The language has no escapes, so the character itself would be written to the terminal.
        if self.purpose != Purpose::Script
            && text.contains(|c| is_unprintable(c) && !matches!(c, '\t' | '\n'))
        {
            return unsupported("text with a control character or invalid UTF-8");
        }
        Ok(Term::text(text))
    }

    fn typed_literal(&self, value: &Value, data_type: &DataType) -> Result<Term> {
        match data_type {
            DataType::Date => typing::adapt(self.literal(value)?, Type::Date),
            DataType::Timestamp(None, _) => typing::adapt(self.literal(value)?, Type::Timestamp),
            _ => self.cast(self.literal(value)?, data_type),
        }
    }

    fn unary(&self, op: &UnaryOperator, expr: &Expr, scope: &Scope<'_>) -> Result<Term> {
        match (op, bare(expr)) {
            (UnaryOperator::Not, _) => Ok(self.condition(expr, scope)?.not()),
            (UnaryOperator::Plus, _) => typing::number(self.value(expr, scope)?),
            (UnaryOperator::Minus, Expr::Value(value))
                if matches!(value.value, Value::Number(..)) =>
            {
                self.literal(&Value::Number(format!("-{value}"), false))
            }
            (UnaryOperator::Minus, _) => {
                let number = typing::number(self.value(expr, scope)?)?;
                Ok(Term::strict(
                    Operator::Negate,
                    vec![number.clone()],
                    number.ty,
                ))
            }
            _ => unsupported(format_args!("the operator `{op}`")),
        }
    }

    /// A run of `AND` or of `OR`, which may be far longer than expressions may be deep.
    fn chain(
        &self,
        connective: &BinaryOperator,
        mut expr: &Expr,
        scope: &Scope<'_>,
    ) -> Result<Term> {
        let mut operands = Vec::new();
        while let Expr::BinaryOp { left, op, right } = bare(expr)
            && op == connective
        {
            operands.push(&**right);
            expr = left;
        }
        let operands = operands.into_iter().chain([expr]).rev();
        let conditions = operands
            .map(|operand| self.condition(operand, scope))
            .collect::<Result<Vec<_>>>()?;
        Ok(match connective {
            BinaryOperator::And => Term::and(conditions),
            _ => Term::or(conditions),
        })
    }

    fn case(
        &self,
        subject: Option<&Expr>,
        arms: &[CaseWhen],
        otherwise: Option<&Expr>,
        scope: &Scope<'_>,
    ) -> Result<Term> {
        let mut results =
            self.values(arms.iter().map(|arm| &arm.result).chain(otherwise), scope)?;
        results.resize(arms.len() + 1, Term::null(None));
        let mut results = alternatives(results)?;
        let mut term = results.pop().unwrap_or(Term::null(None));
        for (arm, result) in arms.iter().zip(results).rev() {
            let condition = match subject {
                Some(subject) => self.test(
                    Operator::Compare(Comparison::Equal),
                    self.values([subject, &arm.condition], scope)?,
                )?,
                None => self.condition(&arm.condition, scope)?,
            };
            term = bounded(Term::choice(condition, result, term))?;
        }
        Ok(term)
    }

    /// A comparison, `IN` or `BETWEEN`.
    pub(super) fn test(&self, test: Operator, mut operands: Vec<Term>) -> Result<Term> {
        let ordered = !matches!(
            test,
            Operator::In | Operator::Compare(Comparison::Equal | Comparison::NotEqual)
        );
        unify(&mut operands)?;
        self.check_collation(&operands, ordered)?;
        Ok(Term::strict(test, operands, Some(Type::Bool)))
    }

    /// `left HOW ANY (right)`, where `right` is a query or, in PostgreSQL's dumps, an array.
    fn any(&self, left: &Expr, how: Comparison, right: &Expr, scope: &Scope<'_>) -> Result<Term> {
        match bare(right) {
            Expr::Subquery(query) => self.any_in_query(left, how, query, scope),
            Expr::Array(array) => self.any_in_list(left, how, &array.elem, scope),
            Expr::Cast {
                expr,
                data_type: DataType::Array(element),
                ..
            } if keeps_values(element) => self.nested(|| self.any(left, how, expr, scope)),
            _ => unsupported("an array that is not written as ARRAY[…]"),
        }
    }

    fn any_in_list(
        &self,
        left: &Expr,
        how: Comparison,
        list: &[Expr],
        scope: &Scope<'_>,
    ) -> Result<Term> {
        let left = self.row(left, scope)?;
        if how == Comparison::Equal && left.len() == 1 && !list.is_empty() {
            return self.test(Operator::In, [left, self.values(list, scope)?].concat());
        }
        let each = list
            .iter()
            .map(|right| self.compare(how, &left, &self.row(right, scope)?));
        Ok(Term::or(each.collect::<Result<Vec<_>>>()?))
    }
}

/// Whether a cast to an array of this type leaves each element as it is.
fn keeps_values(element: &ArrayElemTypeDef) -> bool {
    matches!(element, ArrayElemTypeDef::SquareBracket(ty, _) if matches!(**ty, DataType::Text | DataType::CharacterVarying(None) | DataType::Custom(..)))
}

/// Printing the expression itself would recurse without bound.
fn describe(expr: &Expr) -> &'static str {
    match expr {
        Expr::RLike { .. } | Expr::SimilarTo { .. } => "a regular expression",
        Expr::Extract { .. } => "EXTRACT",
        Expr::Substring { .. } => "SUBSTRING",
        Expr::Position { .. } => "POSITION",
        Expr::Trim { .. } => "TRIM of anything but spaces at both ends",
        Expr::Ceil { .. } | Expr::Floor { .. } => "rounding",
        Expr::Interval(_) => "an interval, other than days added to a date,",
        Expr::AtTimeZone { .. } => "AT TIME ZONE",
        Expr::Array(_) => "an array",
        Expr::Tuple(_) => "a row as a value",
        Expr::Rollup(_) | Expr::Cube(_) | Expr::GroupingSets(_) => {
            "grouping in several ways at once"
        }
        _ => "this kind of expression",
    }
}
