//! Comparisons, arithmetic and `LIKE`, where the dialects differ most from the language.

use sqlparser::ast::{BinaryOperator, DataType, DateTimeField, Expr, Interval};
use tenet_runtime::plan::{Comparison, Operator, Type};

use super::expression::bare;
use super::typing::{self, unify};
use super::{Purpose, Scope, Translator, unsupported};
use crate::term::{Datum, Function, Node, Term};
use crate::{Dialect, Result};

pub(super) struct Like<'e> {
    pub escape: Option<&'e Expr>,
    pub ignores_case: bool,
}

pub(super) fn comparison(op: &BinaryOperator) -> Result<Comparison> {
    Ok(match op {
        BinaryOperator::Eq => Comparison::Equal,
        BinaryOperator::NotEq => Comparison::NotEqual,
        BinaryOperator::Lt => Comparison::Less,
        BinaryOperator::LtEq => Comparison::LessOrEqual,
        BinaryOperator::Gt => Comparison::Greater,
        BinaryOperator::GtEq => Comparison::GreaterOrEqual,
        _ => return unsupported(format_args!("the operator `{op}`")),
    })
}

/// Whether two values are equal or both null, given their comparison.
pub(super) fn equal_or_both_null(equal: &Term, a: &Term, b: &Term) -> Term {
    Term::or([equal.is_true(), Term::and([a.is_null(), b.is_null()])])
}

fn pairs<'t>(
    left: &'t [Term],
    right: &'t [Term],
) -> Result<impl Iterator<Item = (&'t Term, &'t Term)>> {
    match left.len() == right.len() {
        true => Ok(left.iter().zip(right)),
        false => Err(format!(
            "it compares rows of {} and {} values",
            left.len(),
            right.len()
        )),
    }
}

impl Translator<'_> {
    pub(super) fn binary(
        &self,
        left: &Expr,
        op: &BinaryOperator,
        right: &Expr,
        scope: &Scope<'_>,
    ) -> Result<Term> {
        use BinaryOperator as B;
        let operator = match op {
            B::Plus => Operator::Add,
            B::Minus => Operator::Subtract,
            B::Multiply => Operator::Multiply,
            B::Divide | B::MyIntegerDivide => Operator::Divide,
            B::Modulo => Operator::Remainder,
            _ => return self.relation(left, op, right, scope),
        };
        let left = self.value(left, scope)?;
        if let (Some(days), Some(Type::Date), B::Plus | B::Minus) = (days_of(right), left.ty, op) {
            let day = Term::strict(operator, vec![left, Term::int(days)], Some(Type::Date));
            return Ok(Term::strict(
                Operator::Cast(Type::Timestamp),
                vec![day],
                Some(Type::Timestamp),
            ));
        }
        let right = self.value(right, scope)?;
        match op {
            B::MyIntegerDivide if left.ty == Some(Type::Int) && right.ty == left.ty => {
                Ok(whole_quotient(left, right))
            }
            _ => self.arithmetic(operator, left, right),
        }
    }

    fn relation(
        &self,
        left: &Expr,
        op: &BinaryOperator,
        right: &Expr,
        scope: &Scope<'_>,
    ) -> Result<Term> {
        use BinaryOperator as B;
        let like = |ignores_case| {
            self.like(
                left,
                right,
                Like {
                    escape: None,
                    ignores_case,
                },
                scope,
            )
        };
        match op {
            B::PGLikeMatch | B::PGILikeMatch => like(*op == B::PGILikeMatch),
            B::PGNotLikeMatch | B::PGNotILikeMatch => Ok(like(*op == B::PGNotILikeMatch)?.not()),
            B::Spaceship | B::Is => self.same(&self.row(left, scope)?, &self.row(right, scope)?),
            B::IsNot => Ok(self
                .same(&self.row(left, scope)?, &self.row(right, scope)?)?
                .not()),
            B::Xor => Ok(Term::compare(
                Comparison::NotEqual,
                self.condition(left, scope)?,
                self.condition(right, scope)?,
            )),
            B::StringConcat if self.purpose == Purpose::Script => {
                let texts = vec![
                    typing::text(self.value(left, scope)?)?,
                    typing::text(self.value(right, scope)?)?,
                ];
                Ok(Term::new(
                    Node::Call(Function::Concatenate, texts),
                    Some(Type::Text),
                    true,
                ))
            }
            _ => self.compare(
                comparison(op)?,
                &self.row(left, scope)?,
                &self.row(right, scope)?,
            ),
        }
    }

    pub(super) fn compare(&self, how: Comparison, left: &[Term], right: &[Term]) -> Result<Term> {
        let each = pairs(left, right)?
            .map(|(a, b)| self.test(Operator::Compare(how), vec![a.clone(), b.clone()]));
        let each = each.collect::<Result<Vec<_>>>()?;
        match how {
            Comparison::NotEqual => Ok(Term::or(each)),
            _ if how == Comparison::Equal || each.len() == 1 => Ok(Term::and(each)),
            _ => unsupported("ordering whole rows"),
        }
    }

    /// `IS NOT DISTINCT FROM`, which is also how rows are grouped and sets are compared.
    pub(super) fn same(&self, left: &[Term], right: &[Term]) -> Result<Term> {
        let each = pairs(left, right)?.map(|(a, b)| {
            let equal = self.test(
                Operator::Compare(Comparison::Equal),
                vec![a.clone(), b.clone()],
            )?;
            Ok(equal_or_both_null(&equal, a, b))
        });
        Ok(Term::and(each.collect::<Result<Vec<_>>>()?))
    }

    pub(super) fn arithmetic(&self, operator: Operator, left: Term, right: Term) -> Result<Term> {
        let dialect = self.schema.dialect;
        if [left.ty, right.ty].contains(&Some(Type::Date)) && dialect.folds_names() {
            let [left, right] = match operator {
                Operator::Add if left.ty != Some(Type::Date) => [right, left],
                _ => [left, typing::adapt(right, Type::Date)?],
            };
            let ty = operator.result(&[left.ty, right.ty].map(|ty| ty.unwrap_or(Type::Int)));
            return Ok(Term::strict(
                operator,
                vec![left, right],
                Some(ty.ok_or("dates have no such arithmetic")?),
            ));
        }
        let mut operands = vec![typing::number(left)?, typing::number(right)?];
        let ty = unify(&mut operands)?;
        self.check_rounding(&operands)?;
        let has_fraction = operands
            .iter()
            .any(|it| it.datum().is_some() && it.ty == Some(Type::Decimal));
        match (operator, ty, dialect) {
            (Operator::Divide, Some(Type::Int | Type::Decimal), Dialect::Mariadb) => {
                Err("MariaDB rounds a quotient to fewer places".to_owned())
            }
            (Operator::Divide, Some(Type::Int), _) => {
                Ok(whole_quotient(operands[0].clone(), operands[1].clone()))
            }
            (Operator::Divide, Some(Type::Decimal), Dialect::Sqlite) if !has_fraction => Err(
                "in SQLite a quotient of decimals is truncated if both happen to be whole"
                    .to_owned(),
            ),
            (Operator::Remainder, Some(Type::Decimal), Dialect::Sqlite)
            | (Operator::Remainder, Some(Type::Float), _) => unsupported("`%` on fractions"),
            _ => Ok(Term::strict(operator, operands, ty)),
        }
    }

    pub(super) fn like(
        &self,
        text: &Expr,
        pattern: &Expr,
        like: Like<'_>,
        scope: &Scope<'_>,
    ) -> Result<Term> {
        let dialect = self.schema.dialect;
        let mut operands = vec![
            typing::text(self.value(text, scope)?)?,
            self.value(pattern, scope)?,
        ];
        if dialect != Dialect::Sqlite {
            self.check_collation(&operands, false)?;
        }
        let escape = match like.escape {
            Some(escape) => self.value(escape, scope)?,
            None => Term::text(if dialect == Dialect::Sqlite { "" } else { "\\" }),
        };
        let pattern = match (operands[1].datum(), escape.datum()) {
            (Some(Datum::Null), _) => return Ok(Term::null(Some(Type::Bool))),
            (Some(Datum::Text(pattern)), Some(Datum::Text(escape)))
                if escape.is_empty() || !pattern.contains(escape) =>
            {
                pattern
            }
            (Some(Datum::Text(_)), _) => return unsupported("an escape character in a pattern"),
            _ => return unsupported("a pattern that is not text in quotes"),
        };
        let folds_ascii =
            dialect == Dialect::Sqlite && pattern.contains(|c: char| c.is_ascii_alphabetic());
        if folds_ascii {
            self.differs_on_text(|| {
                "SQLite's LIKE ignores the case of ASCII letters only".to_owned()
            })?;
        }
        if like.ignores_case || folds_ascii {
            let text = Term::strict(Operator::Lower, vec![operands[0].clone()], Some(Type::Text));
            operands = vec![text, Term::text(tenet_runtime::text::lower(pattern))];
        }
        Ok(Term::strict(Operator::Like, operands, Some(Type::Bool)))
    }
}

/// SQL's division of ints, which truncates. The language's is exact, so the remainder is taken off first.
fn whole_quotient(dividend: Term, divisor: Term) -> Term {
    let apply = |operator, a, b| Term::strict(operator, vec![a, b], Some(Type::Int));
    let remainder = apply(Operator::Remainder, dividend.clone(), divisor.clone());
    apply(
        Operator::Divide,
        apply(Operator::Subtract, dividend, remainder),
        divisor,
    )
}

/// The days of `INTERVAL '3' DAY`, `INTERVAL '3 days'` or `'3 days'::interval`.
fn days_of(expr: &Expr) -> Option<i64> {
    let (amount, has_unit) = match bare(expr) {
        Expr::Interval(Interval {
            value,
            leading_field: unit @ (None | Some(DateTimeField::Day)),
            last_field: None,
            ..
        }) => (value, unit.is_some()),
        Expr::Cast {
            expr,
            data_type: DataType::Interval { .. },
            ..
        } => (expr, false),
        _ => return None,
    };
    let Expr::Value(amount) = bare(amount) else {
        return None;
    };
    let amount = amount.to_string().to_lowercase();
    match amount.trim_matches('\'').split_once(' ') {
        Some((days, "day" | "days")) => days.parse().ok(),
        _ => amount.trim_matches('\'').parse().ok().filter(|_| has_unit),
    }
}
