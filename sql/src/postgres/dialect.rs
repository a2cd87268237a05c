//! The language's values and operations in PostgreSQL's SQL, to be run with only `pg_catalog` on the search path.

use tenet_runtime::plan::{
    AggregateFunction, Comparison, Literal, Operator, QUOTIENT_PLACES, Type,
};

use super::casing::Case;
use super::names::Names;
use super::text::string;
use crate::catalog::Column;
use crate::dialect::{Dialect, Recursion, Stored, Term, Unsupported, standard};
use crate::query::all;

/// The days from 0001-01-01 to 9999-12-31.
const LAST_DAY: i64 = 3_652_058;

#[derive(Default)]
pub(super) struct Sql {
    /// The installation whose functions may be called. An audit has none.
    pub installed: Option<Names>,
}

pub(super) fn type_name(ty: Type) -> &'static str {
    match ty {
        Type::Int => "bigint",
        Type::Decimal => "numeric",
        Type::Float => "double precision",
        Type::Text => "text",
        Type::Bool => "boolean",
        Type::Date => "date",
        Type::Timestamp => "timestamptz",
        Type::Uuid => "uuid",
    }
}

pub(super) fn cast(value: impl std::fmt::Display, ty: Type) -> String {
    let cast = format!("CAST({value} AS {})", type_name(ty));
    match ty {
        Type::Text => by_code_point(&cast),
        _ => cast,
    }
}

fn by_code_point(text: &str) -> String {
    format!("({text} COLLATE \"C\")")
}

/// Whether the column's own `=`, and so its indexes and constraints, treat values just as the language does.
pub(super) fn compares_exactly(column: &Column) -> bool {
    column.ty != Some(Type::Text) || (is_plain_text(column) && column.collation.is_none())
}

fn is_plain_text(column: &Column) -> bool {
    column.declared_type == "text" || column.declared_type.starts_with("character varying")
}

pub(super) fn lacks_zone(column: &Column) -> bool {
    column.declared_type.ends_with("without time zone")
}

fn described(term: &Term) -> Option<(&str, &Column)> {
    let stored = term.stored.as_ref()?;
    Some((&stored.sql, stored.column.as_ref()?))
}

/// A test that follows from the equality of two texts, and that an index on the first can serve.
fn indexable(own: &Term, other: &Term) -> Option<String> {
    let (sql, column) = described(own).filter(|(_, column)| !compares_exactly(column))?;
    let declared = column.declared_type.as_str();
    let collation = column.collation.as_deref().unwrap_or("\"default\"");
    let (operator, ty) = match declared.strip_suffix(".citext") {
        Some(schema) => (format!("OPERATOR({schema}.=)"), declared),
        None if is_plain_text(column) => ("=".to_owned(), "text"),
        None if declared.starts_with("character") => ("=".to_owned(), "bpchar"),
        // An enum, to which not every text can be cast.
        None => {
            let (twin, _) = described(other).filter(|(_, twin)| twin.declared_type == declared)?;
            let [own, twin] = [sql, twin].map(|side| format!("CAST({side} AS {declared})"));
            return Some(format!("({own} = {twin})"));
        }
    };
    Some(format!(
        "({sql} {operator} (CAST({other} AS {ty}) COLLATE {collation}))"
    ))
}

/// Rounding what was cut off one place further on is the same as rounding the true quotient.
fn quotient(dividend: &str, divisor: &str) -> String {
    let places = QUOTIENT_PLACES + 1;
    format!(
        "trim_scale(round(div({dividend} * 1e{places}, NULLIF({divisor}, 0)) * 1e-{places}, {QUOTIENT_PLACES}))"
    )
}

/// A float as the decimal that it exactly is, from its bits. A cast would keep 15 digits.
fn exactly(float: &Term) -> String {
    format!(
        "(SELECT CAST(CASE WHEN bits < 0 THEN -1 ELSE 1 END * ((bits & 4503599627370495) + \
         CASE WHEN biased = 0 THEN 0 ELSE 4503599627370496 END) AS numeric) * \
         CASE WHEN shift >= 0 THEN trunc(2.0 ^ shift) ELSE trunc(5.0 ^ (- shift)) * CAST('1e' || shift AS numeric) END \
         FROM (SELECT CAST(CAST('x' || encode(float8send({float}), 'hex') AS bit(64)) AS bigint) AS bits) AS tenet_bits, \
         LATERAL (SELECT (bits >> 52) & 2047 AS biased) AS tenet_biased, \
         LATERAL (SELECT greatest(biased, 1) - 1075 AS shift) AS tenet_shift)"
    )
}

/// PostgreSQL's dates go further than the language's. Each end is moved to an end of `integer`, and overflows there.
fn shifted(date: &Term, sign: char, days: &Term) -> String {
    let (up, down) = (i64::from(i32::MAX) - LAST_DAY, -i64::from(i32::MIN));
    let day = format!(
        "({date} - DATE '0001-01-01') {sign} {}",
        cast(days, Type::Int)
    );
    let high = format!("CAST({day} + {up} AS integer)");
    let low = format!("CAST({high} - {} AS integer)", up + down);
    format!("(DATE '0001-01-01' + CAST({low} + {down} AS integer))")
}

impl Sql {
    fn change_case(&self, case: Case, text: &Term) -> String {
        by_code_point(&match &self.installed {
            Some(names) => format!("{}({text})", names.case(case)),
            None => format!(
                "(SELECT {} FROM (SELECT {text} AS given OFFSET 0) AS tenet_text)",
                case.of("given")
            ),
        })
    }
}

impl Dialect for Sql {
    fn literal(&self, literal: &Literal) -> Result<String, Unsupported> {
        Ok(match (literal, literal.value()) {
            (Literal::Null(ty), _) => cast("NULL", *ty),
            (Literal::Bool(value), _) => value.to_string(),
            (Literal::Int(value), _) if *value >= 0 => value.to_string(),
            (Literal::Decimal(digits, scale), None) => {
                cast(format!("'{digits}e-{scale}'"), Type::Decimal)
            }
            (Literal::Text(text), _) if text.contains('\0') => {
                let reason = "it has a text with the character NUL, which PostgreSQL cannot hold";
                return Err(Unsupported(reason.to_owned()));
            }
            (_, Some(value)) => cast(string(&value.to_string()), literal.ty()),
            (_, None) => return Err(Unsupported("it has a constant out of range".to_owned())),
        })
    }

    fn read(&self, stored: &Stored, ty: Type) -> Result<String, Unsupported> {
        let sql = &stored.sql;
        Ok(match ty {
            // A narrow integer is widened by the arithmetic on it, since a cast here would hide its indexes.
            Type::Int | Type::Bool | Type::Date | Type::Uuid => sql.clone(),
            Type::Timestamp if stored.column.as_ref().is_some_and(lacks_zone) => {
                format!("({sql} AT TIME ZONE 'UTC')")
            }
            Type::Decimal | Type::Float | Type::Text | Type::Timestamp => cast(sql, ty),
        })
    }

    fn is_malformed(&self, stored: &Stored, ty: Type) -> Option<String> {
        let (least, greatest) = match ty {
            Type::Decimal => ("-1e1000", "1e1000"),
            Type::Float => ("-1.7976931348623157e308", "1.7976931348623157e308"),
            Type::Date => ("'0001-01-01'", "'9999-12-31'"),
            Type::Timestamp => ("'0001-01-01 00:00Z'", "'9999-12-31 23:59:59.999999Z'"),
            _ => return None,
        };
        let value = self.read(stored, ty).ok()?;
        Some(format!("({value} NOT BETWEEN {least} AND {greatest})"))
    }

    fn output(&self, value: &Term) -> String {
        match value.ty {
            Type::Date => format!("to_char(CAST({value} AS timestamp), 'YYYY-MM-DD')"),
            Type::Timestamp => {
                format!("to_char({value} AT TIME ZONE 'UTC', 'YYYY-MM-DD\"T\"HH24:MI:SS.US\"Z\"')")
            }
            _ => format!("CAST({value} AS text)"),
        }
    }

    fn compare(&self, comparison: Comparison, left: &Term, right: &Term) -> String {
        let sides = [left, right];
        let zoneless = sides.map(|side| described(side).filter(|(_, column)| lacks_zone(column)));
        let symbol = comparison.symbol();
        match (left.ty, comparison, zoneless) {
            (Type::Timestamp, _, [Some((a, _)), Some((b, _))]) => format!("({a} {symbol} {b})"),
            (Type::Timestamp, _, [Some((a, _)), None]) => {
                format!("({a} {symbol} ({right} AT TIME ZONE 'UTC'))")
            }
            (Type::Timestamp, _, [None, Some(_)]) => {
                self.compare(comparison.mirrored(), right, left)
            }
            (Type::Text, Comparison::Equal, _) if sides.iter().any(|s| s.stored.is_some()) => {
                // The default collation finds only identical texts equal, and is that of most indexes.
                let exact =
                    format!("(({left} COLLATE \"default\") = ({right} COLLATE \"default\"))");
                let further = [indexable(left, right), indexable(right, left)];
                all(further.into_iter().flatten().chain([exact]))
            }
            _ => standard::compare(comparison, left, right),
        }
    }

    fn apply(
        &self,
        operator: Operator,
        operands: &[Term],
        ty: Type,
    ) -> Result<String, Unsupported> {
        use Operator as O;

        Ok(match (operator, operands, ty) {
            (O::Add, [date, days], Type::Date) => shifted(date, '+', days),
            (O::Subtract, [date, days], Type::Date) => shifted(date, '-', days),
            (O::Add | O::Subtract | O::Multiply | O::Negate | O::Abs, [first, rest @ ..], _)
                if first.ty == Type::Int =>
            {
                let wide = Term::new(cast(first, Type::Int), Type::Int);
                standard::apply(operator, &[&[wide], rest].concat())?
            }
            (O::Divide, [a, b], Type::Decimal) => quotient(&a.sql, &b.sql),
            (O::Lower, [text], _) => self.change_case(Case::Lower, text),
            (O::Upper, [text], _) => self.change_case(Case::Upper, text),
            (O::Cast(Type::Timestamp), [date], _) => {
                format!("(CAST({date} AS timestamp) AT TIME ZONE 'UTC')")
            }
            (O::Cast(to), [value], _) => cast(value, to),
            _ => standard::apply(operator, operands)?,
        })
    }

    fn aggregate(
        &self,
        function: AggregateFunction,
        distinct: bool,
        value: &Term,
    ) -> Result<String, Unsupported> {
        use AggregateFunction as F;

        let call = |function, value: &Term| standard::aggregate(function, distinct, value);
        let float_sum = || {
            let sum = call(F::Sum, &Term::new(exactly(value), Type::Decimal));
            cast(sum, Type::Float)
        };
        Ok(match (function, value.ty) {
            (F::Sum, Type::Int) => cast(call(F::Sum, value), Type::Int),
            (F::Sum, Type::Float) => float_sum(),
            (F::Avg, Type::Float) => {
                format!("({} / NULLIF({}, 0))", float_sum(), call(F::Count, value))
            }
            (F::Avg, _) => quotient(&call(F::Sum, value), &call(F::Count, value)),
            (F::Min | F::Only, Type::Bool) => format!("bool_and({value})"),
            (F::Max, Type::Bool) => format!("bool_or({value})"),
            (F::Min | F::Only | F::Max, Type::Uuid) => {
                let text = Term::new(cast(value, Type::Text), Type::Text);
                cast(call(function, &text), Type::Uuid)
            }
            _ => call(function, value),
        })
    }

    fn widen(&self, value: &Term) -> String {
        cast(value, value.ty)
    }

    fn recursion(&self) -> Recursion {
        Recursion::Nested
    }
}
