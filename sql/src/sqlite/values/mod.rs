//! The SQL of triggers, which any client of SQLite 3.40 must be able to run with no functions of ours.

pub(super) mod case;
mod decimal;
pub(super) mod stored;

use std::cell::RefCell;

use indexmap::{IndexMap, IndexSet};
use tenet_runtime::plan::{AggregateFunction, Comparison, Literal, Operator, Type};

use self::case::Case;
use self::decimal::Ratio;
use super::syntax::{self, abort};
use crate::catalog::TableName;
use crate::dialect::{Dialect, Stored, Term, Unsupported};
use crate::object_name;
use crate::query::{Select, all, any};

/// Starts the placeholder of a value that SQL cannot hold. An operator that can do without the value replaces
/// it; if one is left in a statement, the rule is refused.
const PLACEHOLDER: char = '\0';

/// What is known of a term beyond its SQL.
#[derive(Clone)]
enum Origin {
    /// A number's digits and scale.
    Constant(i128, u32),
    Ratio(Ratio),
    /// Int arithmetic, before it was tested for overflow.
    Unchecked(String),
    /// A real column, in one case.
    Folded(Case, String),
}

pub(super) struct TriggerSql<'a> {
    installation: &'a str,
    origins: RefCell<IndexMap<String, Origin>>,
    cases: RefCell<IndexSet<Case>>,
}

impl<'a> TriggerSql<'a> {
    pub fn new(installation: &'a str) -> Self {
        TriggerSql {
            installation,
            origins: RefCell::default(),
            cases: RefCell::default(),
        }
    }

    /// The cases that have been asked for, each with the name of the table that it needs.
    pub fn case_tables(&self) -> Vec<(Case, String)> {
        let cases = self.cases.borrow();
        cases
            .iter()
            .map(|&case| (case, self.case_table(case)))
            .collect()
    }

    fn case_table(&self, case: Case) -> String {
        object_name(self.installation, &[case.name()])
    }

    /// Refuses SQL that uses a value which has only a placeholder.
    pub fn require_complete(&self, sql: &str) -> Result<(), Unsupported> {
        let Some(start) = sql.find(PLACEHOLDER) else {
            return Ok(());
        };
        let origins = self.origins.borrow();
        let origin = origins
            .iter()
            .find(|(own, _)| sql[start..].starts_with(*own));
        Err(Unsupported(match origin {
            Some((_, Origin::Ratio(_))) => {
                "it computes with a quotient or an average, which SQLite's triggers can only compare; \
                 multiply it out, as in `a * 100 <= 50 * b`"
            }
            Some(_) => "it has a number of more than 15 digits, which SQLite cannot hold exactly; shorten it",
            None => "a table's name has a NUL character",
        }.to_owned()))
    }

    fn origin(&self, term: &Term) -> Option<Origin> {
        self.origins.borrow().get(&term.sql).cloned()
    }

    fn remember(&self, sql: String, origin: Origin) -> String {
        self.origins.borrow_mut().insert(sql.clone(), origin);
        sql
    }

    fn placeholder(&self, origin: Origin) -> String {
        let number = self.origins.borrow().len();
        self.remember(format!("{PLACEHOLDER}({number})"), origin)
    }

    fn quotient(&self, dividend: &str, divisor: &str) -> String {
        self.placeholder(Origin::Ratio(Ratio {
            dividend: dividend.to_owned(),
            divisor: divisor.to_owned(),
        }))
    }

    fn is_ratio(&self, term: &Term) -> bool {
        matches!(self.origin(term), Some(Origin::Ratio(_)))
    }

    fn as_ratio(&self, term: &Term) -> Ratio {
        match self.origin(term) {
            Some(Origin::Ratio(ratio)) => ratio,
            _ => Ratio {
                dividend: term.sql.clone(),
                divisor: "1".to_owned(),
            },
        }
    }

    /// An int that overflows becomes a float, and so does all that is computed from it: one test will do.
    fn on_ints(&self, a: &Term, operator: char, b: &Term) -> String {
        let unchecked = |term: &Term| match self.origin(term) {
            Some(Origin::Unchecked(sql)) => sql,
            _ => term.sql.clone(),
        };
        let value = format!("({} {operator} {})", unchecked(a), unchecked(b));
        let checked = unless(
            &value,
            |value| format!("typeof({value}) = 'real'"),
            str::to_owned,
        );
        self.remember(checked, Origin::Unchecked(value))
    }

    fn arithmetic(&self, a: &Term, operator: char, b: &Term) -> String {
        match (a.ty, operator) {
            (Type::Int, _) => self.on_ints(a, operator, b),
            (Type::Date, _) => unless(
                &format!("(julianday({a}) {operator} {b})"),
                |day| format!("{day} NOT BETWEEN 1721425.5 AND 5373483.5"),
                stored::date_of,
            ),
            (Type::Decimal, '*') => decimal::multiply(&a.sql, &b.sql),
            (Type::Decimal, '/') => {
                let reciprocal = match self.origin(b) {
                    Some(Origin::Constant(digits, scale)) => decimal::reciprocal(digits, scale),
                    _ => None,
                };
                match reciprocal {
                    Some(factor) => decimal::multiply(&a.sql, &factor),
                    None => self.quotient(&a.sql, &b.sql),
                }
            }
            (Type::Decimal, _) => decimal::aligned(&a.sql, operator, &b.sql),
            _ => unless(
                &format!("({a} {operator} {b})"),
                |value| format!("abs({value}) = 9e999"),
                str::to_owned,
            ),
        }
    }

    fn in_case(&self, case: Case, value: &Term) -> String {
        self.cases.borrow_mut().insert(case);
        let sql = case.apply(&value.sql, &self.case_table(case));
        match &value.stored {
            Some(stored) => self.remember(sql, Origin::Folded(case, stored.sql.clone())),
            None => sql,
        }
    }

    /// A condition that follows from a folded column's being `value`, and that [`Case::index_key`] can answer.
    fn find_folded(&self, column: &Term, value: &Term) -> Option<String> {
        let Some(Origin::Folded(case, cell)) = self.origin(column) else {
            return None;
        };
        // Folding keeps the length, which is then cheaper to take beforehand.
        let unfolded = match self.origin(value) {
            Some(Origin::Folded(_, cell)) => cell,
            _ => value.sql.clone(),
        };
        Some(format!(
            "{} IN ({value}, length({unfolded}))",
            case.index_key(&cell)
        ))
    }
}

impl Dialect for TriggerSql<'_> {
    fn table(&self, table: &TableName) -> String {
        syntax::table(table)
    }

    fn literal(&self, literal: &Literal) -> Result<String, Unsupported> {
        Ok(match *literal {
            Literal::Int(int) => {
                self.remember(syntax::literal(literal)?, Origin::Constant(int.into(), 0))
            }
            Literal::Decimal(digits, scale) => match decimal::constant(digits, scale) {
                Some(sql) => self.remember(sql, Origin::Constant(digits, scale)),
                None => self.placeholder(Origin::Constant(digits, scale)),
            },
            _ => syntax::literal(literal)?,
        })
    }

    fn read(&self, stored: &Stored, ty: Type) -> Result<String, Unsupported> {
        Ok(stored::read(&stored.sql, ty))
    }

    fn output(&self, value: &Term) -> String {
        let text = match value.ty {
            Type::Text => format!("CASE WHEN {value} IS NOT NULL THEN quote({value}) END"),
            Type::Bool => format!("CASE {value} WHEN 1 THEN 'true' WHEN 0 THEN 'false' END"),
            Type::Timestamp => {
                let micros = format!("({value} % 1000000 + 1000000) % 1000000");
                format!(
                    "strftime('%Y-%m-%dT%H:%M:%S', ({value} - {micros}) / 1000000, 'unixepoch') \
                     || rtrim(printf('.%06d', {micros}), '0') || 'Z'"
                )
            }
            _ => value.sql.clone(),
        };
        match value.ty {
            Type::Timestamp => format!("replace({text}, '.Z', 'Z')"),
            _ => format!("({text})"),
        }
    }

    fn compare(&self, comparison: Comparison, left: &Term, right: &Term) -> String {
        if self.is_ratio(left) || self.is_ratio(right) {
            return decimal::compare_ratios(
                comparison,
                &self.as_ratio(left),
                &self.as_ratio(right),
            );
        }
        let mut conditions = Vec::new();
        if comparison == Comparison::Equal {
            conditions.extend(self.find_folded(left, right));
            conditions.extend(self.find_folded(right, left));
        }
        conditions.push(syntax::compare(comparison, left, right));
        all(conditions)
    }

    fn same(&self, left: &Term, right: &Term) -> String {
        syntax::same(left, right)
    }

    fn apply(
        &self,
        operator: Operator,
        operands: &[Term],
        ty: Type,
    ) -> Result<String, Unsupported> {
        use Operator as O;

        let has_ratio = operands.iter().any(|operand| self.is_ratio(operand));
        Ok(match (operator, operands) {
            (O::IsNull, [a]) if has_ratio => {
                let Ratio { dividend, divisor } = self.as_ratio(a);
                format!("({dividend} / {divisor} IS NULL)")
            }
            (O::Between, [a, low, high]) if has_ratio => all([
                self.compare(Comparison::GreaterOrEqual, a, low),
                self.compare(Comparison::LessOrEqual, a, high),
            ]),
            (O::In, [a, others @ ..]) if has_ratio => any(others
                .iter()
                .map(|other| self.compare(Comparison::Equal, a, other))),
            (O::Add, [a, b]) => self.arithmetic(a, '+', b),
            (O::Subtract, [a, b]) if b.ty != Type::Date => self.arithmetic(a, '-', b),
            (O::Multiply, [a, b]) => self.arithmetic(a, '*', b),
            (O::Divide, [a, b]) => self.arithmetic(a, '/', b),
            (O::Remainder, [a, b]) => self.arithmetic(a, '%', b),
            (O::Negate, [a]) if ty == Type::Int => self.on_ints(&Term::new("0", ty), '-', a),
            (O::Lower, [a]) => self.in_case(Case::Lower, a),
            (O::Upper, [a]) => self.in_case(Case::Upper, a),
            // From `a = 0.5` on a bare column, SQLite would put 0.5 into the column's int arithmetic.
            (O::Cast(Type::Decimal), [a]) if a.stored.is_some() => format!("({a} COLLATE BINARY)"),
            (O::Cast(Type::Decimal), [a]) => a.sql.clone(),
            (O::Cast(Type::Float), [a]) => {
                let nearest = match self.origin(a) {
                    Some(Origin::Constant(digits, scale)) => decimal::nearest_float(digits, scale),
                    _ => None,
                };
                nearest.unwrap_or_else(|| format!("CAST({a} AS REAL)"))
            }
            _ => syntax::apply(operator, operands)?,
        })
    }

    fn reduce(
        &self,
        function: AggregateFunction,
        distinct: bool,
        value: &Term,
        rows: &Select,
    ) -> Result<String, Unsupported> {
        use AggregateFunction::{Avg, Count, Sum};

        Ok(match (function, value.ty) {
            (Sum | Avg, Type::Float) => {
                return Err(Unsupported(
                    "it adds up floats, which SQLite rounds at each step; declare them `decimal`"
                        .to_owned(),
                ));
            }
            (Avg, _) => {
                let part = |function| self.reduce(function, distinct, value, rows);
                self.quotient(&part(Sum)?, &part(Count)?)
            }
            (Sum, Type::Decimal) => {
                let distinct = if distinct { "DISTINCT " } else { "" };
                decimal::sum(&rows.sql(&format!("{distinct}{value} AS x")))
            }
            _ => syntax::reduce(value, rows, |value| {
                self.aggregate(function, distinct, value)
            })?,
        })
    }

    fn may_fail(&self, condition: &Term) -> bool {
        condition.sql.contains("RAISE(")
    }
}

/// A subquery in which each block reads the one before: SQL's way to name a value and use it twice.
fn steps(blocks: &[String]) -> String {
    let mut definitions = Vec::new();
    let mut last = String::new();
    for (position, block) in blocks.iter().enumerate() {
        if position == 0 {
            last.clone_from(block);
        } else {
            definitions.push(format!("tenet_step{position} AS ({last})"));
            last = format!("{block} FROM tenet_step{position}");
        }
    }
    format!("(WITH {} {last})", definitions.join(", "))
}

/// The `result` of a value, or an error if it `overflows`.
fn unless(value: &str, overflows: fn(&str) -> String, result: fn(&str) -> String) -> String {
    /// Up to this length, writing a value twice is cheaper than naming it.
    const SHORT: usize = 80;
    let error = abort("a rule computes a value that overflows its type");
    let tested = |value| {
        format!(
            "CASE WHEN {} THEN {error} ELSE {} END",
            overflows(value),
            result(value)
        )
    };
    match value.len() <= SHORT && !value.contains("SELECT") {
        true => format!("({})", tested(value)),
        false => steps(&[
            format!("SELECT {value} AS v"),
            format!("SELECT {}", tested("v")),
        ]),
    }
}
