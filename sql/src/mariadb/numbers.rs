//! Arithmetic that is exact or fails, where MariaDB's own would round or give null in silence.

use tenet_runtime::plan::{AggregateFunction, Operator, QUOTIENT_PLACES, Type};

use crate::dialect::{Term, Unsupported, standard};

/// The most places that a `DECIMAL` keeps.
const PLACES: u32 = 38;

/// `TO_DAYS` of the first and the last date.
const DAYS: (i64, i64) = (366, 3_652_424);

/// A float is summed as an integer of four 50-bit parts, of which this many bits follow the point.
const FRACTION_BITS: i32 = 120;
const PART_BITS: i32 = 50;
const PARTS: i32 = 4;

/// Some forms repeat their operands, so nesting them multiplies their length.
const LONGEST_OPERAND: usize = 100_000;

/// An operator on numbers or dates, unless the standard form will do.
pub(super) fn apply(
    operator: Operator,
    operands: &[Term],
    ty: Type,
) -> Result<Option<String>, Unsupported> {
    use Operator as O;

    Ok(Some(match (operator, ty, operands) {
        (O::Cast(Type::Decimal), _, [a]) => format!("CAST({a} AS DECIMAL(20, 0))"),
        (O::Cast(Type::Float), _, [a]) => format!("CAST({a} AS DOUBLE)"),
        (O::Subtract, Type::Int, [a, b]) if a.ty == Type::Date => format!("DATEDIFF({a}, {b})"),
        (O::Add | O::Subtract, Type::Date, [date, days]) => {
            let day = Term::new(format!("TO_DAYS({})", repeatable(date)?), Type::Int);
            let day = standard::apply(operator, &[day, signed(repeatable(days)?)])?;
            let outside = format!("{day} NOT BETWEEN {} AND {}", DAYS.0, DAYS.1);
            failing(
                "a date is out of range",
                &outside,
                &format!("FROM_DAYS({day})"),
            )
        }
        (O::Add | O::Subtract | O::Multiply, Type::Int, [a, b]) => {
            standard::apply(operator, &[signed(a), signed(b)])?
        }
        // The negation of a constant would become a decimal where it should overflow.
        (O::Negate, Type::Int, [a]) => format!("(0 - {})", signed(a)),
        (O::Negate | O::Multiply | O::Divide, Type::Float, _) => {
            format!("({} + 0e0)", standard::apply(operator, operands)?)
        }
        (O::Multiply, Type::Decimal, [a, b]) => product(a, b)?,
        (O::Divide, Type::Decimal, [a, b]) => quotient(&a.sql, &b.sql),
        _ => return Ok(None),
    }))
}

pub(super) fn aggregate(
    function: AggregateFunction,
    distinct: bool,
    value: &Term,
) -> Result<String, Unsupported> {
    use AggregateFunction::{Avg, Count, Sum};

    let call = |function, value: &Term| standard::aggregate(function, distinct, value);
    let float_sum = || {
        let scaled = Term::new(scaled(repeatable(value)?), Type::Decimal);
        let sum = call(Sum, &scaled);
        Ok(format!(
            "(CAST({sum} AS DOUBLE) * POW(2, -{FRACTION_BITS}))"
        ))
    };
    Ok(match (function, value.ty) {
        // The sum is a decimal, and `DIV` fails if that is too big for an int.
        (Sum, Type::Int) => format!("({} DIV 1)", call(Sum, value)),
        (Sum, Type::Float) => float_sum()?,
        (Avg, Type::Float) => format!("({} / NULLIF({}, 0))", float_sum()?, call(Count, value)),
        (Avg, _) => quotient(&call(Sum, value), &call(Count, value)),
        _ => call(function, value),
    })
}

/// `value`, or an error that quotes `reason` where `condition` is true. No expression can `SIGNAL`, but one can overflow.
fn failing(reason: &str, condition: &str, value: &str) -> String {
    let overflow = format!("LENGTH('{reason}') * ({condition}) * {}", i64::MAX);
    format!("IF({overflow}, NULL, {value})")
}

fn repeatable(term: &Term) -> Result<&Term, Unsupported> {
    let too_deep = || Unsupported("its arithmetic is nested too deeply for MariaDB".to_owned());
    Some(term)
        .filter(|term| term.sql.len() <= LONGEST_OPERAND)
        .ok_or_else(too_deep)
}

/// With an unsigned operand, a negative result is an error.
fn signed(int: &Term) -> Term {
    let real = int
        .stored
        .as_ref()
        .and_then(|stored| stored.column.as_ref());
    let is_signed = |declared: &str| declared.contains("int") && !declared.contains("unsigned");
    match real.is_some_and(|real| is_signed(&real.declared_type)) || int.sql.parse::<i64>().is_ok()
    {
        true => int.clone(),
        false => Term::new(format!("CAST({int} AS SIGNED)"), Type::Int),
    }
}

/// The division is cut off after 30 places or more, so it is rounded only once.
fn quotient(dividend: &str, divisor: &str) -> String {
    format!("ROUND({dividend} / NULLIF({divisor}, 0), {QUOTIENT_PLACES})")
}

fn product(a: &Term, b: &Term) -> Result<String, Unsupported> {
    if scale(a) + scale(b) <= PLACES {
        return Ok(format!("({a} * {b})"));
    }
    let places = |x: &Term| {
        let fraction = format!("CAST(ABS({x} % 1) AS DECIMAL({}, {PLACES}))", PLACES + 1);
        format!("(LENGTH(TRIM(TRAILING '0' FROM {fraction})) - 2)")
    };
    let (of_a, of_b) = (places(repeatable(a)?), places(repeatable(b)?));
    Ok(failing(
        "a product has more than 38 decimal places",
        &format!("{of_a} + {of_b} > {PLACES}"),
        // Trailing zeros would crowd out the other operand's digits.
        &format!("ROUND({a}, {of_a}) * ROUND({b}, {of_b})"),
    ))
}

/// The most places that a decimal can have.
fn scale(decimal: &Term) -> u32 {
    let real = decimal
        .stored
        .as_ref()
        .and_then(|stored| stored.column.as_ref());
    let declared = real.and_then(|real| match real.declared_type.split_once(',') {
        Some((_, rest)) => rest.split(')').next()?.parse().ok(),
        None => Some(0),
    });
    let constant = decimal.sql.trim_matches(['(', ')']);
    let written = constant
        .parse::<f64>()
        .ok()
        .and_then(|_| constant.split_once('.'));
    let written = written.map(|(_, places)| places.trim_end_matches('0').len() as u32);
    let is_int = decimal.sql.starts_with("CAST(") && decimal.sql.ends_with(" AS DECIMAL(20, 0))");
    declared
        .or(written)
        .or(is_int.then_some(0))
        .unwrap_or(PLACES)
}

/// A float times 2^120, as an exact decimal. A cast would keep only the 17 digits that print it.
fn scaled(float: &Term) -> String {
    let part = |position: i32| {
        let shifted = format!(
            "TRUNCATE({float} * POW(2, {}), 0)",
            FRACTION_BITS - position * PART_BITS
        );
        format!("CAST(MOD({shifted}, POW(2, {PART_BITS})) AS SIGNED)")
    };
    let top = format!("CAST({} AS DECIMAL(20, 0))", part(PARTS - 1));
    let whole = (0..PARTS - 1).rev().fold(top, |high, position| {
        format!("({high} * {} + {})", 1_i64 << PART_BITS, part(position))
    });
    let outside = format!(
        "ABS({float}) >= POW(2, {}) OR MOD({float} * POW(2, {FRACTION_BITS}), 1) <> 0",
        PARTS * PART_BITS - FRACTION_BITS
    );
    failing(
        "a float is too large or too small to sum exactly",
        &outside,
        &whole,
    )
}
