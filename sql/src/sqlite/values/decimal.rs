//! Exact decimals from SQLite's integers and floats.
//!
//! Floats tell apart all decimals of 15 digits, and keep their order. So a decimal is held as the float nearest
//! to it, or as an integer, and SQLite's own comparisons, `min`, `max` and `DISTINCT` are right. Arithmetic
//! scales its operands to whole numbers below 10^15, where floats are exact, and divides once at the end, which
//! gives the nearest float again. A result that needs more digits fails its statement.

use tenet_runtime::plan::Comparison;

use super::steps;
use crate::sqlite::syntax::abort;

const DIGITS: u32 = 15;

/// A quotient that has not been worked out.
#[derive(Clone)]
pub struct Ratio {
    pub dividend: String,
    pub divisor: String,
}

fn overflow() -> String {
    abort("a rule computes a decimal of more than 15 digits, which SQLite cannot hold exactly")
}

/// The power of ten that gives a number of this size 15 digits before its point.
fn unit(number: &str) -> String {
    format!("CAST('1e' || ({DIGITS} - length(CAST(abs({number}) AS INT))) AS REAL)")
}

pub fn read(cell: &str) -> String {
    let unit = unit(cell);
    format!(
        "(CASE typeof({cell}) WHEN 'integer' THEN {cell} ELSE round({cell} * {unit}) / {unit} END)"
    )
}

/// A float may be off by its last bit, since parsers differ there and so does 0.1 + 0.2.
pub fn is_readable(cell: &str) -> String {
    let digits = format!("trim(replace(ltrim({cell}, '+-'), '.', ''), '0')");
    format!(
        "typeof({cell}) = 'integer' OR (typeof({cell}) = 'real' OR typeof({cell}) = 'text' \
         AND CAST({cell} AS NUMERIC) = +{cell} AND {cell} NOT GLOB '*[^-+.0-9eE]*' \
         AND {cell} NOT GLOB '*[eE]*[0-9][0-9][0-9]' AND length({digits}) <= {DIGITS}) \
         AND abs({cell}) < 1e{DIGITS} AND abs({} - {cell}) <= abs({cell}) * 2.3e-16",
        read(cell)
    )
}

/// The constant `digits / 10^scale`, if it fits.
pub fn constant(digits: i128, scale: u32) -> Option<String> {
    match reduced(digits, scale) {
        (digits, 0) => i64::try_from(digits).ok().map(|int| format!("({int})")),
        (digits, scale) if scale < DIGITS && digits.abs() < 10_i128.pow(DIGITS) => {
            nearest_float(digits, scale)
        }
        _ => None,
    }
}

/// The float nearest to a constant, if one correctly rounded operation gives it. SQLite's parser can be a bit off.
pub fn nearest_float(digits: i128, scale: u32) -> Option<String> {
    const EXACT_POWERS: u32 = 22;
    let (digits, scale) = reduced(digits, scale + EXACT_POWERS);
    let (operator, power) = match scale.checked_sub(EXACT_POWERS) {
        Some(places) => ('/', places),
        None => ('*', EXACT_POWERS - scale),
    };
    (digits.abs() <= 1 << 53 && power <= EXACT_POWERS)
        .then(|| format!("({digits} {operator} 1e{power})"))
}

/// One over a constant, if that ends: a division by 100 is a product.
pub fn reciprocal(digits: i128, scale: u32) -> Option<String> {
    (0..DIGITS).find_map(|places| {
        let power = 10_i128.checked_pow(places + scale)?;
        (power.checked_rem(digits)? == 0).then(|| constant(power / digits, places))?
    })
}

fn reduced(mut digits: i128, mut scale: u32) -> (i128, u32) {
    while scale > 0 && digits % 10 == 0 {
        (digits, scale) = (digits / 10, scale - 1);
    }
    (digits, scale)
}

/// `a + b`, `a - b` or `a % b`.
pub fn aligned(a: &str, operator: char, b: &str) -> String {
    let unit = match operator {
        '%' => unit("max(abs(a), abs(b))"),
        _ => unit(&format!("max(abs(a), abs(b), abs(a {operator} b))")),
    };
    steps(&[
        format!("SELECT {a} AS a, {b} AS b"),
        format!("SELECT a, b, {unit} AS u"),
        format!(
            "SELECT CASE WHEN u < 1 OR round(a * u) / u <> a OR round(b * u) / u <> b THEN {} \
             ELSE (round(a * u) {operator} round(b * u)) / u END",
            overflow()
        ),
    ])
}

/// If the significant digits multiply to 15 at most, the float product is nearer to the exact one than to any other.
pub fn multiply(a: &str, b: &str) -> String {
    let significant = |name: &str| {
        format!(
            "rtrim(CAST(round(abs({name}) * {}) AS INT), '0')",
            unit(name)
        )
    };
    steps(&[
        format!("SELECT {a} AS a, {b} AS b"),
        format!(
            "SELECT a, b, 1.0 * a * b AS p, {} AS u",
            unit("1.0 * a * b")
        ),
        format!(
            "SELECT CASE WHEN max(abs(a), abs(b), abs(p), {} * {}) >= 1e{DIGITS} \
             OR abs(round(p * u) / u - p) > abs(p) * 5e-16 THEN {} ELSE round(p * u) / u END",
            significant("a"),
            significant("b"),
            overflow()
        ),
    ])
}

/// The sum of the column `x` of a query. Whole parts and two halves of the fractions are added apart, as integers.
pub fn sum(values: &str) -> String {
    const HALF: &str = "10000000";
    steps(&[
        // A limit keeps SQLite from copying an expression into each place that names it.
        format!("{values} LIMIT -1"),
        format!("SELECT x, CAST(x AS INT) AS w, {} AS u", unit("x")),
        "SELECT w, CAST(round((x - w) * u) * (1e14 / u) AS INT) AS f".to_owned(),
        format!(
            "SELECT sum(w) AS w, sum(f / {HALF}) + sum(f % {HALF}) / {HALF} AS h, sum(f % {HALF}) AS l"
        ),
        format!("SELECT w + h / {HALF} AS w, h % {HALF} * {HALF} + l % {HALF} AS f"),
        format!("SELECT w, f, {} AS u", unit("w + f / 1e14")),
        format!(
            "SELECT CASE WHEN u < 1 OR f % (1e14 / u) <> 0 THEN {} ELSE (w * u + f / (1e14 / u)) / u END",
            overflow()
        ),
    ])
}

/// Floats decide unless the quotients are close, and then cross products do. With divisors below 10^14,
/// quotients that differ still do so when the language has rounded them to 28 places.
pub fn compare_ratios(comparison: Comparison, left: &Ratio, right: &Ratio) -> String {
    let symbol = comparison.symbol();
    steps(&[
        format!(
            "SELECT {} AS n1, {} AS d1, {} AS n2, {} AS d2",
            left.dividend, left.divisor, right.dividend, right.divisor
        ),
        "SELECT n1, d1, n2, d2, 1.0 * n1 / d1 AS q1, 1.0 * n2 / d2 AS q2".to_owned(),
        format!(
            "SELECT CASE WHEN coalesce(abs(q1 - q2) > abs(q1) * 1e-14 + 1e-27, 1) THEN q1 {symbol} q2 \
             WHEN abs(1.0 * d1 * d2) >= 1e14 THEN {} ELSE {} {symbol} {} END",
            overflow(),
            multiply("n1 * sign(d1)", "abs(d2)"),
            multiply("n2 * sign(d2)", "abs(d1)")
        ),
    ])
}
