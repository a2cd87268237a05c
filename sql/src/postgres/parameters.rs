//! The parameters of a coordinator's statements.

use tenet_runtime::plan::Type;

use super::dialect::{cast, lacks_zone, type_name};
use crate::catalog::Column;

/// The type to declare a parameter with.
pub fn parameter_type(ty: Type) -> &'static str {
    type_name(ty)
}

/// The parameter at this position, from 0, as a value of the language.
pub fn parameter(position: usize, ty: Type) -> String {
    cast(format!("${}", position + 1), ty)
}

/// The same, as a value to assign to a real column.
pub fn stored_parameter(position: usize, ty: Type, column: &Column) -> String {
    let value = parameter(position, ty);
    let declared = &column.declared_type;
    // By way of text, a fraction is refused and not rounded, and a float keeps all its digits.
    let exact = || format!("trim_scale(CAST(CAST({value} AS text) AS numeric))");
    match (ty, column.ty) {
        (Type::Decimal | Type::Float, Some(Type::Int)) => {
            format!("CAST(CAST({} AS text) AS bigint)", exact())
        }
        (Type::Float, Some(Type::Decimal)) => exact(),
        (Type::Timestamp, _) if lacks_zone(column) => format!("({value} AT TIME ZONE 'UTC')"),
        // An enum needs a cast, which would cut text that is too long for `character`.
        (Type::Text, _) if !declared.starts_with("character") => {
            format!("CAST({value} AS {declared})")
        }
        _ => value,
    }
}
