//! Each form of expression, from syntax to a typed [`Expr`].

use tenet_runtime::plan::{
    Aggregate, AggregateFunction, ColumnId, Comparison, Expr, Literal, Operator, Reduction,
    RelationId, RelationKind, Type, VariableId, Version,
};

use super::body::{Body, Bound};
use super::context::all;
use super::operators::{self, connect, not};
use super::types::{self, Sort, Typed};
use crate::diagnostic::quote;
use crate::spec::Span;
use crate::syntax::ast::{self, ExprKind, Name};

impl<'a> Body<'a> {
    pub fn condition(&mut self, written: &'a ast::Expr) -> Option<Expr> {
        self.expression(written)?.convert(self.context, Type::Bool)
    }

    pub fn conditions(&mut self, written: &'a [ast::Expr]) -> Option<Vec<Expr>> {
        let mut conditions = Vec::new();
        for condition in written {
            conditions.push(self.condition(condition));
        }
        all(conditions)
    }

    pub fn expressions(&mut self, written: &'a [ast::Expr]) -> Option<Vec<Typed>> {
        // Iterator adapters would add many frames to each level of an unoptimised build.
        let mut values = Vec::new();
        for value in written {
            values.push(self.expression(value));
        }
        all(values)
    }

    pub fn expression(&mut self, written: &'a ast::Expr) -> Option<Typed> {
        let span = &written.span;
        match &written.kind {
            ExprKind::Group(inner) => self.expression(inner),
            ExprKind::Number => self.number("", span, span),
            ExprKind::Text(text) => Some(Typed::literal(Literal::Text(text.clone().into()), span)),
            ExprKind::TypedText(ty, text) => self.typed_text(ty, text, span),
            ExprKind::Bool(value) => Some(Typed::literal(Literal::Bool(*value), span)),
            ExprKind::Null => Some(Typed::literal(Literal::Null(Sort::Null.ty()), span)),
            ExprKind::Name(name) => self.bare_name(name, span),
            ExprKind::Column(names) => self.column(names, span),
            ExprKind::Implies(pair) => self.pair(pair, span, |[premise, conclusion]| {
                connect(Operator::Or, [not(premise), conclusion])
            }),
            ExprKind::Iff(pair) => self.pair(pair, span, |sides| {
                Expr::apply(Operator::Compare(Comparison::Equal), sides)
            }),
            ExprKind::Apply(operator, operands) => self.apply(Some(*operator), operands, span),
            ExprKind::Call(name, operands) => {
                let operator = operators::function(self.context, name, operands.len());
                self.apply(operator, operands, span)
            }
            ExprKind::Quantified(quantified) => self.quantified(quantified, span),
            ExprKind::Aggregate(aggregate) => self.aggregate(aggregate, span),
        }
    }

    fn apply(
        &mut self,
        operator: Option<Operator>,
        operands: &'a [ast::Expr],
        span: &Span,
    ) -> Option<Typed> {
        // The sign is read with the digits, or the least int could not be written.
        if let (Operator::Negate, [digits]) = (operator?, operands)
            && matches!(digits.kind, ExprKind::Number)
        {
            return self.number("-", &digits.span, span);
        }
        let operands = self.expressions(operands)?;
        operators::apply(self.context, operator?, operands, span)
    }

    fn pair(
        &mut self,
        pair: &'a [ast::Expr; 2],
        span: &Span,
        combine: fn([Expr; 2]) -> Expr,
    ) -> Option<Typed> {
        let pair = self.conditions(pair)?.try_into().ok()?;
        Some(Typed::new(combine(pair), Type::Bool, span))
    }

    fn number(&self, sign: &str, digits: &Span, span: &Span) -> Option<Typed> {
        let text = format!("{sign}{}", self.context.text(digits));
        let literal = match text.parse() {
            Ok(int) => Literal::Int(int),
            Err(_) => types::read(self.context, Type::Decimal, &text, span)?,
        };
        Some(Typed::literal(literal, span))
    }

    fn typed_text(&self, name: &Name, text: &str, span: &Span) -> Option<Typed> {
        let types = [Type::Date, Type::Timestamp, Type::Uuid];
        let Some(ty) = types.into_iter().find(|ty| ty.name() == name.text) else {
            let what = "text in quotes cannot follow";
            return self.context.unknown(what, name, types.map(Type::name));
        };
        let literal = types::read(self.context, ty, text, span)?;
        Some(Typed::literal(literal, span))
    }

    fn column(&mut self, [variable, column]: &[Name; 2], span: &Span) -> Option<Typed> {
        let Some(variable) = self.variable(&variable.text) else {
            return self.refuse_variable(variable);
        };
        let entry = self.catalog.entry(self.relation_of(variable?));
        self.read(variable?, entry.column(self.context, column)?, span)
    }

    fn read(&mut self, variable: VariableId, column: ColumnId, span: &Span) -> Option<Typed> {
        let relation = self.relation_of(variable);
        let sort = self.catalog.entry(relation).columns[column.index()].sort?;
        if sort == Sort::Null {
            self.recursion_read = Some((relation, column));
            return None;
        }
        let (expr, span) = (Expr::Column(variable, column), span.clone());
        Some(Typed { expr, sort, span })
    }

    fn refuse_variable(&self, name: &Name) -> Option<Typed> {
        let quoted = quote(&name.text);
        let hint = if self.item(&name.text).is_some() {
            format!("{quoted} is an item: its name alone is its value")
        } else if self.catalog.find(&name.text).is_some() {
            format!("{quoted} is a relation: bind a variable to its rows with `forall` or `exists`")
        } else {
            let visible = self.visible().map(|(name, _)| name);
            return self.context.unknown("there is no variable", name, visible);
        };
        let message = format!("there is no variable {quoted}");
        self.context.fail_with_hint(&name.span, message, hint)
    }

    fn item(&self, name: &str) -> Option<RelationId> {
        let is_item = |id: &_| self.catalog.entry(*id).relation.kind == RelationKind::Item;
        self.catalog.find(name).filter(is_item)
    }

    fn bare_name(&mut self, text: &str, span: &Span) -> Option<Typed> {
        let name = Name {
            text: text.to_owned(),
            span: span.clone(),
        };
        let Some(item) = self.item(text) else {
            return self.refuse_bare_name(&name);
        };
        let variable = self.declare(&name, item, Version::Current)?;
        let value = self.read(variable, ColumnId(0), span)?;
        let bound = Bound {
            variables: vec![variable],
            conditions: Vec::new(),
        };
        let only = Reduction::Aggregate(Aggregate {
            function: AggregateFunction::Only,
            distinct: false,
            value: value.expr,
        });
        Some(Typed::new(
            self.subquery(bound, only),
            value.sort.ty(),
            span,
        ))
    }

    fn refuse_bare_name(&self, name: &Name) -> Option<Typed> {
        let (context, quoted) = (self.context, quote(&name.text));
        let columns_of = |id| &self.catalog.entry(self.relation_of(id)).columns;
        let owner = self
            .visible()
            .filter(|(_, id)| id.is_some_and(|id| columns_of(id).contains_key(&*name.text)))
            .last();
        let (what, hint) = if let Some(variable) = self.variable(&name.text) {
            let example = format!("{}.{}", name.text, columns_of(variable?).first()?.0);
            let hint = format!(
                "name a column, as in {}; only `count` takes rows",
                quote(&example)
            );
            ("a whole row", hint)
        } else if let Some((variable, _)) = owner {
            let example = format!("{variable}.{}", name.text);
            (
                "a column with no variable",
                format!("write {}", quote(&example)),
            )
        } else if self.catalog.find(&name.text).is_some() {
            let hint = "bind a variable to its rows with `forall`, `exists` or an aggregate";
            ("a relation", hint.to_owned())
        } else {
            operators::refuse_clock(context, name)?;
            let items = self
                .catalog
                .entries
                .keys()
                .filter(|it| self.item(it).is_some());
            let candidates = items.copied().chain(["true", "false", "null"]);
            return context.unknown("there is no item or constant", name, candidates);
        };
        let message = format!("expected a value, but {quoted} is {what}");
        context.fail_with_hint(&name.span, message, hint)
    }

    fn quantified(&mut self, written: &'a ast::Quantified, span: &Span) -> Option<Typed> {
        let (mut bound, body) =
            self.filtered(&written.bindings, |it| it.condition(&written.body))?;
        let dual = match written.quantifier {
            ast::Quantifier::Exists => std::convert::identity,
            ast::Quantifier::Forall => not,
        };
        bound.conditions.push(dual(body));
        let exists = self.subquery(bound, Reduction::Exists);
        Some(Typed::new(dual(exists), Type::Bool, span))
    }

    fn aggregate(&mut self, written: &'a ast::Aggregate, span: &Span) -> Option<Typed> {
        let function = operators::aggregate_function(self.context, &written.function);
        let (bound, (reduction, ty)) =
            self.filtered(&written.bindings, |it| it.reduction(function?, written))?;
        Some(Typed::new(self.subquery(bound, reduction), ty, span))
    }

    fn reduction(
        &mut self,
        function: AggregateFunction,
        written: &'a ast::Aggregate,
    ) -> Option<(Reduction, Type)> {
        if function == AggregateFunction::Count
            && let ExprKind::Name(name) = &written.value.ungrouped().kind
            && let Some(row) = self.variable(name)
        {
            return Some((self.count_rows(name, row?, written)?, Type::Int));
        }
        let value = self.expression(&written.value)?;
        let Some(ty) = function.result(value.sort.ty()) else {
            let (function, found) = (function.name(), value.describe(self.context));
            let message = format!("`{function}` takes numbers, but {found}");
            return self.context.fail(&value.span, message);
        };
        let aggregate = Aggregate {
            function,
            distinct: written.distinct,
            value: value.expr,
        };
        Some((Reduction::Aggregate(aggregate), ty))
    }

    fn count_rows(&self, name: &str, row: VariableId, count: &ast::Aggregate) -> Option<Reduction> {
        if !count.distinct {
            return Some(Reduction::Count);
        }
        let binders = &count.bindings.binders;
        if binders.iter().any(|binder| binder.variable.text == name) {
            return Some(Reduction::CountDistinctRows(row));
        }
        let message = format!(
            "{} is bound outside this `count`, so it is one row",
            quote(name)
        );
        let hint = "count a variable that follows `for`";
        self.context
            .fail_with_hint(&count.value.span, message, hint)
    }
}
