//! Calls of functions.

use sqlparser::ast::{
    self, DuplicateTreatment, FunctionArg, FunctionArgExpr, FunctionArguments, ObjectName,
};
use tenet_runtime::plan::{AggregateFunction, Comparison, Operator, Type};

use super::expression::bounded;
use super::group::Aggregate;
use super::typing::{self, alternatives};
use super::{Purpose, Scope, Translator, unsupported};
use crate::term::{Function, Node, Term};
use crate::{Dialect, Result};

const AGGREGATES: [AggregateFunction; 5] = [
    AggregateFunction::Count,
    AggregateFunction::Sum,
    AggregateFunction::Min,
    AggregateFunction::Max,
    AggregateFunction::Avg,
];

impl Translator<'_> {
    pub(super) fn path(&self, name: &ObjectName) -> Result<Vec<String>> {
        let parts = name
            .0
            .iter()
            .map(|part| Some(self.schema.dialect.name(part.as_ident()?)));
        parts
            .collect::<Option<_>>()
            .map_or_else(|| unsupported("a computed name"), Ok)
    }

    pub(super) fn function(&self, call: &ast::Function, scope: &Scope<'_>) -> Result<Term> {
        let written = self.path(&call.name)?.join(".");
        let name = written.to_lowercase();
        let name = name.trim_start_matches("pg_catalog.");
        let list = match &call.args {
            FunctionArguments::List(list)
                if call.over.is_none()
                    && call.within_group.is_empty()
                    && list.clauses.is_empty() =>
            {
                list
            }
            // The parser takes a column called `user` for a call.
            FunctionArguments::None => {
                let column = scope.field(self.schema.dialect, None, &written);
                return column
                    .map_or_else(|_| self.call(name, Vec::new()), |field| field.value.clone());
            }
            _ => return unsupported(format_args!("this use of `{name}`")),
        };
        let arguments = list.args.iter().map(|argument| match argument {
            FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) => Ok(Some(expr)),
            FunctionArg::Unnamed(FunctionArgExpr::Wildcard) if name == "count" => Ok(None),
            _ => unsupported(format_args!("this kind of argument to `{name}`")),
        });
        let arguments = arguments.collect::<Result<Vec<_>>>()?;
        match (
            AGGREGATES.into_iter().find(|it| it.name() == name),
            arguments.as_slice(),
        ) {
            (Some(function), &[value]) => {
                let distinct = list.duplicate_treatment == Some(DuplicateTreatment::Distinct);
                self.aggregate(
                    &Aggregate {
                        function,
                        distinct,
                        value,
                        filter: call.filter.as_deref(),
                    },
                    scope,
                )
            }
            _ => self.call(name, self.values(arguments.into_iter().flatten(), scope)?),
        }
    }

    pub(super) fn call(&self, name: &str, arguments: Vec<Term>) -> Result<Term> {
        let dialect = self.schema.dialect;
        let on_text = |operator, text: &Term, ty| {
            Ok(Term::strict(
                operator,
                vec![typing::text(text.clone())?],
                Some(ty),
            ))
        };
        match (name, arguments.as_slice()) {
            ("coalesce", [_, ..]) | ("ifnull", [_, _]) => {
                Ok(Term::coalesce(alternatives(arguments)?))
            }
            ("nullif", [value, _]) => {
                let equal = self.test(Operator::Compare(Comparison::Equal), arguments.clone())?;
                Ok(Term::choice(equal, Term::null(value.ty), value.clone()))
            }
            ("if" | "iif", [condition, _, _]) => {
                let results = alternatives(arguments[1..].to_vec())?;
                Ok(Term::choice(
                    typing::condition(condition.clone())?,
                    results[0].clone(),
                    results[1].clone(),
                ))
            }
            ("abs", [number]) => {
                let number = typing::number(number.clone())?;
                Ok(Term::strict(Operator::Abs, vec![number.clone()], number.ty))
            }
            ("mod", [a, b]) => self.arithmetic(Operator::Remainder, a.clone(), b.clone()),
            ("lower" | "lcase" | "upper" | "ucase", [text]) => {
                if dialect == Dialect::Sqlite {
                    self.differs_on_text(|| {
                        format!("SQLite's `{name}` changes ASCII letters only")
                    })?;
                }
                on_text(
                    if name.starts_with('l') {
                        Operator::Lower
                    } else {
                        Operator::Upper
                    },
                    text,
                    Type::Text,
                )
            }
            ("trim" | "btrim", [text]) => on_text(Operator::Trim, text, Type::Text),
            ("length", _) if dialect == Dialect::Mariadb => {
                Err("MariaDB's `length` counts bytes".to_owned())
            }
            ("length" | "char_length" | "character_length", [text]) => {
                on_text(Operator::Length, text, Type::Int)
            }
            ("num_nulls" | "num_nonnulls", [_, ..]) => {
                arguments.iter().try_fold(Term::int(0), |total, argument| {
                    let counts = if name == "num_nulls" {
                        argument.is_null()
                    } else {
                        argument.is_null().not()
                    };
                    bounded(add(total, typing::number(counts)?))
                })
            }
            ("round", [number] | [number, _])
                if self.purpose == Purpose::Script && number.ty != Some(Type::Float) =>
            {
                let places = arguments.get(1).cloned().unwrap_or(Term::int(0));
                let operands = vec![typing::number(number.clone())?, typing::number(places)?];
                Ok(Term::new(
                    Node::Call(Function::Round, operands),
                    number.ty,
                    true,
                ))
            }
            (
                "now" | "current_date" | "current_time" | "current_timestamp" | "localtimestamp"
                | "curdate",
                _,
            ) => Err(format!("`{name}` reads the clock, and Tenet has none")),
            _ => unsupported(format_args!("the function `{name}`")),
        }
    }
}

/// A sum of two numbers, of which the first may be a 0 to start from.
pub(super) fn add(total: Term, number: Term) -> Term {
    let ty = number.ty;
    match total == Term::int(0) {
        true => number,
        false => Term::strict(Operator::Add, vec![total, number], ty),
    }
}
