//! What the grammar calls to build a tree.

use tenet_runtime::plan::Operator;

use super::ast::{
    Declaration, Expr, ExprKind, Member, Name, Pattern, PatternKind, Quantified, Relation,
};
use super::lexer::Token;
use crate::diagnostic::{Diagnostic, quote};
use crate::limits;
use crate::spec::Span;

pub type ParseError = lalrpop_util::ParseError<usize, Token, Diagnostic>;

pub fn node(span: Span, kind: ExprKind) -> Result<Expr, ParseError> {
    Ok(Expr::new(span, kind)?)
}

pub fn apply(span: Span, operator: Operator, operands: Vec<Expr>) -> Result<Expr, ParseError> {
    node(span, ExprKind::Apply(operator, operands))
}

/// An operator that can be written with `not`.
pub fn test(
    span: Span,
    negated: bool,
    operator: Operator,
    operands: Vec<Expr>,
) -> Result<Expr, ParseError> {
    let positive = apply(span.clone(), operator, operands)?;
    if negated {
        return apply(span, Operator::Not, vec![positive]);
    }
    Ok(positive)
}

pub fn quantified(span: Span, quantified: Quantified) -> Result<Expr, ParseError> {
    let filter = quantified.bindings.filter.as_ref();
    if let Some(inner) = filter.and_then(Expr::open_quantifier) {
        let message = "a quantifier inside the `where` of another needs parentheses";
        return Err(Diagnostic::error(inner.span.clone(), message).into());
    }
    node(span, ExprKind::Quantified(Box::new(quantified)))
}

pub fn pattern(span: Span, kind: PatternKind, parts: Vec<Pattern>) -> Result<Pattern, ParseError> {
    Ok(Pattern::new(span, kind, parts)?)
}

pub fn name(span: Span, text: String) -> Result<Name, ParseError> {
    let message = if text.is_empty() {
        "a name cannot be empty".to_owned()
    } else if text.contains('\n') {
        "this name is not closed on its line".to_owned()
    } else if text.contains(char::is_control) {
        format!("the name {} has a control character in it", quote(&text))
    } else if text.chars().count() > limits::NAME_LENGTH {
        format!("this name has more than {} characters", limits::NAME_LENGTH)
    } else {
        return Ok(Name { text, span });
    };
    Err(Diagnostic::error(span, message).into())
}

pub fn item(name: Name, global: bool, ty: Name, nullable: bool, site: Option<Name>) -> Declaration {
    let value = Member::Column {
        name: Name {
            text: "value".to_owned(),
            span: name.span.clone(),
        },
        ty,
        nullable,
    };
    Declaration::Relation(Box::new(Relation {
        name,
        is_item: true,
        global,
        site,
        table: None,
        members: vec![value],
    }))
}

pub fn append<T>(mut list: Vec<T>, last: T) -> Vec<T> {
    list.push(last);
    list
}

pub fn prepend<T>(first: T, mut list: Vec<T>) -> Vec<T> {
    list.insert(0, first);
    list
}
