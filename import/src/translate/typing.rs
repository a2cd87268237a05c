//! The conversions that SQL makes, asked or unasked.

use sqlparser::ast::DataType;
use tenet_runtime::plan::{Comparison, Operator, Type};

use super::{Purpose, Translator, unsupported};
use crate::Result;
use crate::schema::Collation;
use crate::term::{Datum, Node, Term};

fn text_constant(term: &Term) -> Option<&str> {
    match term.datum()? {
        Datum::Text(text) => Some(text),
        _ => None,
    }
}

fn join(a: Type, b: Type) -> Option<Type> {
    let widens = |from, to| from == to || Operator::Cast(to).result(&[from]).is_some();
    [(a, b), (b, a)]
        .into_iter()
        .find(|&(from, to)| widens(from, to))
        .map(|(_, to)| to)
}

/// Reads text in quotes as the type that it meets, and 0 and 1 as the truth values that they stand for.
pub(super) fn adapt(term: Term, ty: Type) -> Result<Term> {
    Ok(match (text_constant(&term), ty) {
        (Some(text), Type::Int | Type::Decimal | Type::Float) => {
            let (number, ty) = Datum::number(text.trim())?;
            Term::constant(number, ty)
        }
        (Some(text), _) if ty != Type::Text => Term::constant(Datum::parse(ty, text)?, ty),
        (None, Type::Bool) if term == Term::int(0) || term == Term::int(1) => {
            Term::bool(term == Term::int(1))
        }
        _ => term,
    })
}

/// Makes values fit to be compared, and returns the type in which they are.
pub(super) fn unify(terms: &mut [Term]) -> Result<Option<Type>> {
    let is_constant = |term: &Term| term.datum().is_some();
    let typed = terms
        .iter()
        .filter(|term| text_constant(term).is_none() && term.ty.is_some());
    if let Some(ty) = typed
        .min_by_key(|term| is_constant(term))
        .and_then(|term| term.ty)
    {
        for term in terms.iter_mut() {
            *term = adapt(term.clone(), ty)?;
        }
    }
    if terms
        .iter()
        .any(|term| term.ty.is_some_and(Type::is_number))
    {
        for term in terms.iter_mut().filter(|term| term.ty == Some(Type::Bool)) {
            *term = number(term.clone())?;
        }
    }
    terms
        .iter()
        .filter_map(|term| term.ty)
        .try_fold(None, |common, ty| {
            let common = common.unwrap_or(ty);
            join(common, ty)
                .map(Some)
                .ok_or_else(|| format!("it mixes {common} with {ty}"))
        })
}

/// Gives values that are alternatives to each other one type.
pub(super) fn alternatives(mut terms: Vec<Term>) -> Result<Vec<Term>> {
    let ty = unify(&mut terms)?;
    Ok(terms.into_iter().map(|term| widen(term, ty)).collect())
}

pub(super) fn widen(term: Term, ty: Option<Type>) -> Term {
    match (ty, term.datum()) {
        (Some(ty), Some(number @ Datum::Exact(_))) => Term::constant(number.clone(), ty),
        (Some(to), _) if term.ty != ty => Term::strict(Operator::Cast(to), vec![term], ty),
        _ => term,
    }
}

/// A number is true unless it is 0, as in SQLite and MariaDB.
pub(super) fn condition(term: Term) -> Result<Term> {
    let term = adapt(term, Type::Bool)?;
    match term.ty {
        None => Ok(Term::null(Some(Type::Bool))),
        Some(Type::Bool) => Ok(term),
        Some(ty) if ty.is_number() => Ok(Term::compare(Comparison::NotEqual, term, Term::int(0))),
        Some(ty) => Err(format!("it uses {ty} as a condition")),
    }
}

pub(super) fn number(term: Term) -> Result<Term> {
    let term = adapt(term, Type::Int)?;
    match term.ty {
        Some(Type::Bool) if term.nullable => {
            let otherwise = Term::choice(term.not(), Term::int(0), Term::null(Some(Type::Int)));
            Ok(Term::choice(term, Term::int(1), otherwise))
        }
        Some(Type::Bool) => Ok(Term::choice(term, Term::int(1), Term::int(0))),
        Some(ty) if !ty.is_number() => Err(format!("it uses {ty} as a number")),
        _ => Ok(term),
    }
}

pub(super) fn text(term: Term) -> Result<Term> {
    match term.ty {
        None | Some(Type::Text) => Ok(term),
        Some(ty) => Err(format!("it uses {ty} as text")),
    }
}

/// Whether it is a float in the language too, which has no casts and widens only what meets a float.
fn is_stored_float(term: &Term) -> bool {
    term.ty == Some(Type::Float)
        && (matches!(term.node(), Node::Column { .. })
            || term.node().children().into_iter().any(is_stored_float))
}

impl Translator<'_> {
    /// Refuses arithmetic that SQL would do on floats and the language on exact numbers.
    pub(super) fn check_rounding(&self, operands: &[Term]) -> Result<()> {
        let floats = operands
            .iter()
            .any(|operand| operand.ty == Some(Type::Float));
        match floats && self.purpose != Purpose::Script && !operands.iter().any(is_stored_float) {
            true => Err(
                "it computes with exact numbers cast to floats, and the language has no casts"
                    .to_owned(),
            ),
            false => Ok(()),
        }
    }

    /// Refuses a comparison, for equality or for order, that the database makes under another collation.
    pub(super) fn check_collation(&self, terms: &[Term], ordered: bool) -> Result<()> {
        match terms.iter().map(|term| &term.collation).max() {
            Some(Collation::Inexact(name)) => {
                self.differs_on_text(|| format!("different texts can be equal under {name}"))
            }
            Some(Collation::Ordered(name)) if ordered => {
                self.differs_on_text(|| format!("it orders text by {name}"))
            }
            _ => Ok(()),
        }
    }

    /// Only a cast that changes no value has a translation.
    pub(super) fn cast(&self, term: Term, data_type: &DataType) -> Result<Term> {
        let name = match data_type {
            DataType::Array(_) => return unsupported("a cast to an array"),
            DataType::Signed | DataType::SignedInteger => "bigint".to_owned(),
            _ => data_type.to_string(),
        };
        let sort = self.schema.domain(&name, None).sort?;
        let (to, term) = (sort.ty, adapt(term, sort.ty)?);
        let Some(from) = term.ty else {
            return Ok(Term::null(Some(to)));
        };
        // A size may round or cut, and `CHAR` alone has the size 1.
        let size = name
            .split_once('(')
            .and_then(|(_, size)| size.split([',', ')']).next()?.parse::<usize>().ok());
        let size = size
            .or(matches!(data_type, DataType::Char(None) | DataType::Character(None)).then_some(1));
        let fits = size.is_none_or(|size| {
            from == Type::Int || text_constant(&term).is_some_and(|it| it.chars().count() <= size)
        });
        // SQLite has no dates, and elsewhere than in PostgreSQL a decimal of no size is whole.
        let is_plain =
            self.schema.dialect.folds_names() || matches!(to, Type::Int | Type::Float | Type::Text);
        let mut cast = match (from, to) {
            (Type::Bool, Type::Int) => number(term)?,
            (Type::Int, Type::Bool) if is_plain => condition(term)?,
            _ if fits && is_plain && join(from, to) == Some(to) => widen(term, Some(to)),
            _ => {
                return Err(format!(
                    "a cast from {from} to `{name}` may change the value, and the language has no casts"
                ));
            }
        };
        if cast.datum().is_none() {
            cast.collation = cast.collation.max(sort.collation);
        }
        Ok(cast)
    }

    /// The value that is to be written to a column of this type.
    pub fn assigned(term: Term, ty: Type) -> Result<Term> {
        let term = adapt(term, ty)?;
        match term.ty {
            Some(own) if join(own, ty) != Some(ty) && !(own.is_number() && ty.is_number()) => {
                Err(format!("it has the type {ty}, and is given {own}"))
            }
            _ => Ok(term),
        }
    }
}
