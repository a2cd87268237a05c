//! The types of expressions, and the conversions that the language makes unasked.

use tenet_runtime::Value;
use tenet_runtime::plan::{Expr, Literal, Operator, Type};

use super::context::{Context, all};
use crate::diagnostic::quote;
use crate::spec::Span;

/// A type, or the range of types that a literal may still take from its context.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sort {
    /// `null`, which takes any type.
    Null,
    /// Text in quotes, which may be read as a date, a timestamp or a uuid.
    Quoted,
    Of(Type),
}

impl Sort {
    /// The type that it has where nothing asks for another.
    pub fn ty(self) -> Type {
        match self {
            Sort::Null => Type::Int,
            Sort::Quoted => Type::Text,
            Sort::Of(ty) => ty,
        }
    }

    pub fn converts_to(self, to: Type) -> bool {
        match self {
            Sort::Null => true,
            Sort::Quoted => matches!(to, Type::Text | Type::Date | Type::Timestamp | Type::Uuid),
            Sort::Of(from) => from == to || Operator::Cast(to).result(&[from]).is_some(),
        }
    }

    /// The narrowest sort that both convert to.
    pub fn join(self, other: Sort) -> Option<Sort> {
        match (self, other) {
            (Sort::Null, sort) | (sort, Sort::Null) => Some(sort),
            (Sort::Quoted, Sort::Quoted) => Some(self),
            (Sort::Of(ty), _) if other.converts_to(ty) => Some(self),
            (_, Sort::Of(ty)) if self.converts_to(ty) => Some(other),
            _ => None,
        }
    }
}

/// A type as a noun in a message.
pub fn noun(ty: Type) -> String {
    match ty {
        Type::Text => "text".to_owned(),
        Type::Int => "an int".to_owned(),
        _ => format!("a {ty}"),
    }
}

/// An expression that is well typed as `sort.ty()`.
pub struct Typed {
    pub expr: Expr,
    pub sort: Sort,
    pub span: Span,
}

impl Typed {
    pub fn new(expr: Expr, ty: Type, span: &Span) -> Self {
        let (sort, span) = (Sort::Of(ty), span.clone());
        Self { expr, sort, span }
    }

    pub fn literal(literal: Literal, span: &Span) -> Self {
        let sort = match literal {
            Literal::Null(_) => Sort::Null,
            Literal::Text(_) => Sort::Quoted,
            _ => Sort::Of(literal.ty()),
        };
        let (expr, span) = (Expr::Literal(literal), span.clone());
        Self { expr, sort, span }
    }

    /// "`x.name` is text".
    pub fn describe(&self, context: &Context) -> String {
        format!("{} is {}", context.quote(&self.span), noun(self.sort.ty()))
    }

    /// The same value as a `to`.
    pub fn convert(self, context: &Context, to: Type) -> Option<Expr> {
        if !self.sort.converts_to(to) {
            let wanted = match to {
                Type::Bool => "a condition".to_owned(),
                _ => noun(to),
            };
            let message = format!("expected {wanted}, but {}", self.describe(context));
            return context.fail(&self.span, message);
        }
        match (self.sort, self.expr) {
            (sort, expr) if sort.ty() == to => Some(expr),
            (Sort::Null | Sort::Quoted, expr) => retype(context, &expr, to, &self.span),
            (_, Expr::Literal(Literal::Int(n))) if to == Type::Decimal => {
                Some(Expr::Literal(Literal::Decimal(n.into(), 0)))
            }
            (_, expr) => Some(Expr::apply(Operator::Cast(to), [expr])),
        }
    }
}

/// Gives another type to the literals that an expression can evaluate to.
fn retype(context: &Context, expr: &Expr, to: Type, span: &Span) -> Option<Expr> {
    Some(match expr {
        Expr::Literal(Literal::Null(_)) => Expr::Literal(Literal::Null(to)),
        Expr::Literal(Literal::Text(text)) => Expr::Literal(read(context, to, text, span)?),
        Expr::Apply(operator @ (Operator::If | Operator::Coalesce), operands) => {
            let (condition, values) = operands.split_at(usize::from(*operator == Operator::If));
            let values = all(values.iter().map(|it| retype(context, it, to, span)))?;
            Expr::apply(*operator, condition.iter().cloned().chain(values))
        }
        _ => expr.clone(),
    })
}

/// The literal of a type that a text spells.
pub fn read(context: &Context, ty: Type, text: &str, span: &Span) -> Option<Literal> {
    let hint = match Value::parse(ty, text).map(|value| Literal::of(&value)) {
        Ok(Some(literal)) => return Some(literal),
        Ok(None) => "it is out of range".to_owned(),
        Err(error) => error.to_string(),
    };
    let message = format!("{} is not a valid {ty}", quote(text));
    context.fail_with_hint(span, message, hint)
}

/// The sort that all of these values convert to.
pub fn common_sort(context: &Context, values: &[Typed], verb: &str) -> Option<Sort> {
    let (mut common, mut example) = (Sort::Null, values.first()?);
    for value in values {
        let Some(joined) = common.join(value.sort) else {
            let [first, second] = [example, value].map(|it| it.sort.ty()).map(noun);
            let message = format!("cannot {verb} {first} with {second}");
            let [first, second] = [example, value].map(|it| it.describe(context));
            return context.fail_with_hint(&value.span, message, format!("{first}, and {second}"));
        };
        if joined != common {
            (common, example) = (joined, value);
        }
    }
    Some(common)
}
