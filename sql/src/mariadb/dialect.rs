//! Values and operators in MariaDB's SQL.
//!
//! | type | held as |
//! | --- | --- |
//! | `text` | `utf8mb4` in the one collation that compares code points and counts trailing spaces |
//! | `uuid` | 32 lower-case hexadecimal digits, since the `UUID` type has an order of its own |
//! | `bool` | 0 or 1 |
//! | `timestamp` | a time of day in UTC |

use std::fmt::Write;

use tenet_runtime::plan::{AggregateFunction, Comparison, Literal, Operator, Type};

use super::{MariaDb, numbers};
use crate::catalog::Column;
use crate::dialect::{Dialect, Recursion, Stored, Term, Unsupported, standard};
use crate::query::{Select, all, list};

pub(super) const EXACT: &str = "utf8mb4_nopad_bin";

/// The language's type for a column of this `DATA_TYPE`.
pub fn type_of(data_type: &str) -> Option<Type> {
    let mut types = Type::ALL.into_iter();
    types.find(|&ty| data_types(ty).contains(&data_type))
}

pub(super) fn data_types(ty: Type) -> &'static [&'static str] {
    match ty {
        Type::Int => &["tinyint", "smallint", "mediumint", "int", "bigint", "year"],
        Type::Decimal => &["decimal"],
        Type::Float => &["float", "double"],
        Type::Text => &[
            "char",
            "varchar",
            "tinytext",
            "text",
            "mediumtext",
            "longtext",
            "enum",
            "set",
        ],
        Type::Bool => &["bit"],
        Type::Date => &["date"],
        Type::Timestamp => &["datetime", "timestamp"],
        Type::Uuid => &["uuid"],
    }
}

/// A text constant that reads the same in every `sql_mode` and client.
pub fn text(value: &str) -> String {
    if value.chars().all(|c| matches!(c, ' '..='~') && c != '\\') {
        return format!("_utf8mb4'{}'", value.replace('\'', "''"));
    }
    let digits = value.bytes().fold(String::new(), |mut digits, byte| {
        let _ = write!(digits, "{byte:02X}");
        digits
    });
    format!("_utf8mb4 X'{digits}'")
}

fn exact(sql: &str) -> String {
    format!("({sql} COLLATE {EXACT})")
}

/// Any value as exact text.
fn converted(sql: &str) -> String {
    exact(&format!("CONVERT({sql} USING utf8mb4)"))
}

/// A value in the form that a real column stores.
pub fn storable(value: &Term, column: &Column) -> String {
    match (value.ty, column.declared_type.as_str()) {
        (Type::Uuid, "binary(16)") => format!("UNHEX({value})"),
        (Type::Uuid, "char(32)") => value.sql.clone(),
        (Type::Uuid, _) => dashed(&value.sql),
        _ => value.sql.clone(),
    }
}

fn dashed(digits: &str) -> String {
    let places = [21, 17, 13, 9].into_iter();
    places.fold(digits.to_owned(), |sql, place| {
        format!("INSERT({sql}, {place}, 0, '-')")
    })
}

impl Dialect for MariaDb {
    fn identifier(&self, name: &str) -> String {
        format!("`{}`", name.replace('`', "``"))
    }

    fn literal(&self, literal: &Literal) -> Result<String, Unsupported> {
        let written = || {
            let value = literal.value().map(|value| value.to_string());
            value.ok_or_else(|| Unsupported("a constant is out of range".to_owned()))
        };
        Ok(match literal {
            Literal::Null(Type::Int | Type::Bool) => "CAST(NULL AS SIGNED)".to_owned(),
            Literal::Null(Type::Decimal) => "CAST(NULL AS DECIMAL)".to_owned(),
            Literal::Null(Type::Float) => "CAST(NULL AS DOUBLE)".to_owned(),
            Literal::Null(Type::Text | Type::Uuid) => converted("NULL"),
            Literal::Null(Type::Date) => "CAST(NULL AS DATE)".to_owned(),
            Literal::Null(Type::Timestamp) => "CAST(NULL AS DATETIME(6))".to_owned(),
            Literal::Int(x @ ..0) => format!("({x})"),
            Literal::Int(x) => x.to_string(),
            Literal::Decimal(_, 0) => format!("({}.0)", written()?),
            Literal::Decimal(..) => format!("({})", written()?),
            Literal::Text(value) => exact(&text(value)),
            Literal::Bool(x) => (if *x { "TRUE" } else { "FALSE" }).to_owned(),
            Literal::Date(_) => format!("DATE'{}'", written()?),
            Literal::Timestamp(_) => {
                format!(
                    "TIMESTAMP'{}'",
                    written()?.replace('T', " ").replace('Z', "")
                )
            }
            Literal::Uuid(x) => exact(&text(&format!("{x:032x}"))),
        })
    }

    fn can_read(&self, column: &Column, ty: Type) -> bool {
        use Type::{Bool, Decimal, Float, Int, Uuid};
        match (column.ty, ty) {
            (Some(Int), Bool | Decimal | Float) | (Some(Decimal), Float) => true,
            (Some(Bool), Int) => column.declared_type.starts_with("tinyint"),
            (own, Uuid) => {
                let spelled = ["char(36)", "varchar(36)", "char(32)", "binary(16)"];
                own == Some(Uuid) || spelled.contains(&column.declared_type.as_str())
            }
            (own, _) => own == Some(ty),
        }
    }

    fn read(&self, Stored { sql, column }: &Stored, ty: Type) -> Result<String, Unsupported> {
        let own = column.as_ref().and_then(|column| column.ty);
        Ok(match ty {
            Type::Text => converted(sql),
            Type::Uuid if column.is_some() && own.is_none() => {
                converted(&format!("LOWER(HEX({sql}))"))
            }
            Type::Uuid => converted(&format!("LOWER(REPLACE({sql}, '-', ''))")),
            Type::Bool => format!("({sql} <> 0)"),
            // Adding zero also turns -0 into 0.
            Type::Float => format!("({sql} + 0e0)"),
            Type::Decimal if own != Some(Type::Decimal) => format!("({sql} + 0.0)"),
            _ => sql.clone(),
        })
    }

    fn is_malformed(&self, Stored { sql, column }: &Stored, ty: Type) -> Option<String> {
        let column = column.as_ref()?;
        match ty {
            Type::Int if is_wide_unsigned(column) => Some(format!("({sql} > {})", i64::MAX)),
            Type::Date | Type::Timestamp => Some(format!(
                "(YEAR({sql}) = 0 OR MONTH({sql}) = 0 OR DAYOFMONTH({sql}) = 0)"
            )),
            Type::Uuid if column.ty == Some(Type::Text) => Some(match &*column.declared_type {
                "char(32)" => format!("({sql} NOT REGEXP '^[[:xdigit:]]{{32}}$')"),
                _ => format!(
                    "({sql} NOT REGEXP '^[[:xdigit:]]{{8}}(-[[:xdigit:]]{{4}}){{3}}-[[:xdigit:]]{{12}}$')"
                ),
            }),
            _ => None,
        }
    }

    fn output(&self, value: &Term) -> String {
        match value.ty {
            Type::Bool => format!("(CASE {value} WHEN 1 THEN 'true' WHEN 0 THEN 'false' END)"),
            Type::Uuid => dashed(&value.sql),
            Type::Text => value.sql.clone(),
            // A scale such as 30 would give more digits than a decimal can be read from.
            Type::Decimal => format!(
                "REGEXP_REPLACE(CAST({value} AS CHAR), '(?<=[.][0-9]{{2}})([0-9]*[1-9])?0{{5,}}$', {})",
                text("\\1")
            ),
            _ => format!("CAST({value} AS CHAR)"),
        }
    }

    fn compare(&self, comparison: Comparison, left: &Term, right: &Term) -> String {
        let plain = standard::compare(comparison, left, right);
        if comparison != Comparison::Equal {
            return plain;
        }
        let searches = [search(left, right), search(right, left)];
        let (exact, tests): (Vec<bool>, Vec<String>) = searches.into_iter().flatten().unzip();
        all(tests
            .into_iter()
            .chain((!exact.contains(&true)).then_some(plain)))
    }

    fn same(&self, left: &Term, right: &Term) -> String {
        format!("({left} <=> {right})")
    }

    fn apply(
        &self,
        operator: Operator,
        operands: &[Term],
        ty: Type,
    ) -> Result<String, Unsupported> {
        use Operator as O;

        Ok(match (operator, operands) {
            (O::Like, [value, pattern]) => {
                format!("({value} LIKE REPLACE({pattern}, '!', '!!') ESCAPE '!')")
            }
            // The exact collation has the case mappings of Unicode 3, and this one those of Unicode 14.
            (O::Lower, [value]) => exact(&format!("LOWER({value} COLLATE utf8mb4_uca1400_as_cs)")),
            (O::Upper, [value]) => exact(&format!("UPPER({value} COLLATE utf8mb4_uca1400_as_cs)")),
            (O::Cast(Type::Timestamp), [date]) => format!("CAST({date} AS DATETIME(6))"),
            _ => match numbers::apply(operator, operands, ty)? {
                Some(sql) => sql,
                None => standard::apply(operator, operands)?,
            },
        })
    }

    fn aggregate(
        &self,
        function: AggregateFunction,
        distinct: bool,
        value: &Term,
    ) -> Result<String, Unsupported> {
        numbers::aggregate(function, distinct, value)
    }

    /// A derived table cannot read the query around it, and `COUNT(DISTINCT …)` skips a tuple with a null.
    fn count_distinct(&self, values: &[Term], rows: &Select) -> String {
        let parts = values.iter().map(|value| {
            let filler = match value.ty {
                Type::Text | Type::Uuid => "''",
                Type::Date | Type::Timestamp => "DATE'1970-01-01'",
                _ => "0",
            };
            format!("{value} IS NULL, COALESCE({value}, {filler})")
        });
        rows.scalar(&format!("count(DISTINCT {})", list(parts)))
    }

    fn widen(&self, value: &Term) -> String {
        match value.ty {
            Type::Int | Type::Bool => format!("IF(TRUE, {value}, {})", i64::MIN),
            Type::Decimal => format!("CAST({value} AS DECIMAL(65, 37))"),
            Type::Text => exact(&format!(
                "CAST({value} AS CHAR(4194303) CHARACTER SET utf8mb4)"
            )),
            Type::Uuid => exact(&format!("CAST({value} AS CHAR(32) CHARACTER SET utf8mb4)")),
            Type::Timestamp => format!("CAST({value} AS DATETIME(6))"),
            Type::Float => format!("CAST({value} AS DOUBLE)"),
            Type::Date => value.sql.clone(),
        }
    }

    fn recursion(&self) -> Recursion {
        Recursion::Unrestricted
    }

    fn no_table(&self) -> &'static str {
        "FROM DUAL"
    }
}

fn is_wide_unsigned(column: &Column) -> bool {
    column.declared_type.starts_with("bigint") && column.declared_type.contains("unsigned")
}

/// A test that an index on a real column can answer, true wherever the column equals the value. The flag says
/// that it is true nowhere else.
fn search(column: &Term, value: &Term) -> Option<(bool, String)> {
    let Stored { sql, column: real } = column.stored.as_ref()?;
    if sql.starts_with("NEW.") || sql.starts_with("OLD.") {
        return None;
    }
    let declared = real.as_ref().map(|real| real.declared_type.as_str());
    let collation = real.as_ref().and_then(|real| real.collation.as_deref());
    let character_set = collation.and_then(|name| name.split('_').next());
    let in_own_collation = |value: &str| {
        Some(format!(
            "CONVERT({value} USING {}) COLLATE {}",
            character_set?, collation?
        ))
    };
    let (is_exact, key) = match (column.ty, declared) {
        // These hold each character in one way only, so converting to them loses no match.
        (Type::Text, _) if matches!(character_set, Some("utf8mb3" | "latin1" | "ascii")) => {
            (false, in_own_collation(&value.sql)?)
        }
        // An index in any collation of `utf8mb4` can serve an equality in a binary one.
        (Type::Text, _) if value.stored.is_some() || value.sql.starts_with("(_utf8mb4") => {
            (true, value.sql.clone())
        }
        (Type::Text, _) => (true, exact(&value.sql)),
        (Type::Uuid, None | Some("uuid")) => (false, format!("CAST({value} AS UUID)")),
        (Type::Uuid, Some("binary(16)")) => (true, format!("UNHEX({value})")),
        (Type::Uuid, Some("char(32)")) if collation?.ends_with("_ci") => {
            (false, in_own_collation(&value.sql)?)
        }
        (Type::Uuid, _) if collation?.ends_with("_ci") => {
            (false, in_own_collation(&dashed(&value.sql))?)
        }
        (Type::Float, Some("double")) => (true, value.sql.clone()),
        (Type::Decimal, _) if *sql != column.sql => (true, value.sql.clone()),
        _ => return None,
    };
    Some((is_exact, format!("({sql} = {key})")))
}
