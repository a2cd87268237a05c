//! Typing operators and calls: each operand is converted to what [`Operator::result`] takes.

use tenet_runtime::plan::{AggregateFunction, Expr, List, Literal, Operator, Type};

use super::context::{Context, all};
use super::types::{Sort, Typed, common_sort, noun};
use crate::diagnostic::quote;
use crate::spec::Span;
use crate::syntax::ast::Name;

const FUNCTIONS: [(&str, Operator); 6] = [
    ("abs", Operator::Abs),
    ("lower", Operator::Lower),
    ("upper", Operator::Upper),
    ("trim", Operator::Trim),
    ("length", Operator::Length),
    ("coalesce", Operator::Coalesce),
];

const AGGREGATES: [AggregateFunction; 5] = [
    AggregateFunction::Count,
    AggregateFunction::Sum,
    AggregateFunction::Min,
    AggregateFunction::Max,
    AggregateFunction::Avg,
];

/// How SQL's dialects ask for the time.
const CLOCKS: [&str; 9] = [
    "now",
    "today",
    "current_date",
    "current_time",
    "current_timestamp",
    "localtime",
    "localtimestamp",
    "getdate",
    "sysdate",
];

/// Fails if a name that means nothing else asks for the time.
pub fn refuse_clock(context: &Context, name: &Name) -> Option<()> {
    if !CLOCKS.contains(&name.text.to_lowercase().as_str()) {
        return Some(());
    }
    let message = format!(
        "there is no {}: a rule that time alone can break cannot be enforced on writes",
        quote(&name.text)
    );
    let hint = "keep the time in an item, such as `item as_of: date;`, and write to it";
    context.fail_with_hint(&name.span, message, hint)
}

/// The operator that a call with so many operands stands for.
pub fn function(context: &Context, name: &Name, operands: usize) -> Option<Operator> {
    let Some((name_text, operator)) = FUNCTIONS.into_iter().find(|it| it.0 == name.text) else {
        if let Some(aggregate) = AGGREGATES.iter().find(|it| it.name() == name.text) {
            let aggregate = aggregate.name();
            let message = format!("`{aggregate}` is an aggregate, and needs a `for`");
            let hint = format!("write `{aggregate}(x.COLUMN for x in RELATION)`");
            return context.fail_with_hint(&name.span, message, hint);
        }
        refuse_clock(context, name)?;
        return context.unknown("there is no function", name, FUNCTIONS.map(|it| it.0));
    };
    let wanted = match (operator, operands) {
        (_, 1) | (Operator::Coalesce, 2..) => return Some(operator),
        (Operator::Coalesce, _) => "at least one value",
        _ => "one value",
    };
    let message = format!("`{name_text}` takes {wanted}, but is given {operands}");
    context.fail(&name.span, message)
}

pub fn aggregate_function(context: &Context, name: &Name) -> Option<AggregateFunction> {
    let found = AGGREGATES.into_iter().find(|it| it.name() == name.text);
    let names = AGGREGATES.map(AggregateFunction::name);
    found.or_else(|| context.unknown("there is no aggregate", name, names))
}

/// `and` or `or` of conditions, with chains of the same connective flattened.
pub fn connect(connective: Operator, conditions: impl IntoIterator<Item = Expr>) -> Expr {
    let flat = conditions.into_iter().flat_map(|it| match it {
        Expr::Apply(operator, List::Owned(inner)) if operator == connective => inner,
        other => vec![other],
    });
    Expr::apply(connective, flat)
}

pub fn not(condition: Expr) -> Expr {
    Expr::apply(Operator::Not, [condition])
}

pub fn apply(
    context: &Context,
    operator: Operator,
    mut operands: Vec<Typed>,
    span: &Span,
) -> Option<Typed> {
    if operator == Operator::Add && operands.last()?.sort == Sort::Of(Type::Date) {
        operands.reverse();
    }
    let (types, open_result) = operand_types(context, operator, &operands)?;
    let Some(result) = operator.result(&types) else {
        return refuse_arithmetic(context, operator, &operands, span);
    };
    let converted = operands.into_iter().zip(types);
    let operands = all(converted.map(|(operand, ty)| operand.convert(context, ty)))?;
    Some(Typed {
        expr: match operator {
            Operator::And | Operator::Or => connect(operator, operands),
            _ => Expr::apply(operator, operands),
        },
        sort: open_result.unwrap_or(Sort::Of(result)),
        span: span.clone(),
    })
}

/// The type that each operand is to have, and the result's sort if it is one of the operands.
fn operand_types(
    context: &Context,
    operator: Operator,
    operands: &[Typed],
) -> Option<(Vec<Type>, Option<Sort>)> {
    use Operator as O;
    let each = |ty| vec![ty; operands.len()];
    let types = match (operator, operands) {
        (O::If, [_, values @ ..]) => {
            let sort = common_sort(context, values, "mix")?;
            return Some((vec![Type::Bool, sort.ty(), sort.ty()], Some(sort)));
        }
        (O::Coalesce, _) => {
            let sort = common_sort(context, operands, "mix")?;
            return Some((each(sort.ty()), Some(sort)));
        }
        (O::Like, [_, pattern]) if !matches!(pattern.expr, Expr::Literal(Literal::Text(_))) => {
            let message = "the pattern of `like` must be text in quotes";
            return context.fail(&pattern.span, message);
        }
        (O::Not | O::And | O::Or, _) => each(Type::Bool),
        (O::Like | O::Lower | O::Upper | O::Trim | O::Length, _) => each(Type::Text),
        (O::Compare(_) | O::In | O::Between | O::IsNull, _) => {
            each(common_sort(context, operands, "compare")?.ty())
        }
        (_, [left, right]) => arithmetic_types(operator, left.sort, right.sort).to_vec(),
        _ => operands.iter().map(|it| it.sort.ty()).collect(),
    };
    Some((types, None))
}

fn arithmetic_types(operator: Operator, left: Sort, right: Sort) -> [Type; 2] {
    if left == Sort::Of(Type::Date) && right.converts_to(Type::Int) {
        return [Type::Date, Type::Int];
    }
    match left.join(right).map(Sort::ty) {
        Some(Type::Int) if operator == Operator::Divide => [Type::Decimal; 2],
        Some(ty) => [ty; 2],
        None => [left.ty(), right.ty()],
    }
}

fn refuse_arithmetic(
    context: &Context,
    operator: Operator,
    operands: &[Typed],
    span: &Span,
) -> Option<Typed> {
    let symbol = match operator {
        Operator::Add => "+",
        Operator::Multiply => "*",
        Operator::Divide => "/",
        Operator::Remainder => "%",
        Operator::Abs => "abs",
        _ => "-",
    };
    let types: Vec<Type> = operands.iter().map(|it| it.sort.ty()).collect();
    let nouns: Vec<String> = types.iter().copied().map(noun).collect();
    let message = format!("`{symbol}` cannot be applied to {}", nouns.join(" and "));
    let hint = if types.contains(&Type::Timestamp) {
        "timestamps can be compared, but have no arithmetic"
    } else if types.contains(&Type::Date) {
        "dates have `date + int`, `date - int` and `date - date`, all in days"
    } else if operator == Operator::Remainder {
        "it takes ints and decimals"
    } else {
        "it takes numbers"
    };
    context.fail_with_hint(span, message, hint)
}
