//! The arguments of the coordinator's own statements.
//!
//! They are written into the text as the dialect's constants. The driver has no way to bind an exact decimal, and the
//! server plans a prepared statement anew each time anyway.

use bigdecimal::BigDecimal;
use tenet_runtime::Value;
use tenet_runtime::plan::{Literal, Type};
use tenet_sql::Dialect;
use tenet_sql::mariadb::MariaDb;

use crate::site::session::{Argument, Fault};

/// Stands on both sides of an argument's position. No name or constant holds it.
const MARK: char = '\0';

/// The limits of a `DECIMAL`.
const MOST_DIGITS: i128 = 65;
const MOST_PLACES: i128 = 38;

pub(super) fn placeholder(position: usize) -> String {
    format!("{MARK}{position}{MARK}")
}

/// A statement with its arguments in place.
pub(super) fn fill(sql: &str, arguments: &[Argument]) -> Result<String, Fault> {
    let constants = arguments.iter().map(constant);
    let constants = constants.collect::<Result<Vec<_>, _>>();
    let constants = constants.map_err(Fault::Failed)?;
    let mut filled = String::with_capacity(sql.len());
    for (index, part) in sql.split(MARK).enumerate() {
        filled += match index % 2 {
            0 => part,
            _ => (part.parse().ok().and_then(|at: usize| constants.get(at)))
                .ok_or_else(|| Fault::Failed("a statement lacks an argument".to_owned()))?,
        };
    }
    Ok(filled)
}

fn constant((ty, written): &Argument) -> Result<String, String> {
    let Some(written) = written else {
        return MariaDb.literal(&Literal::Null(*ty)).map_err(|why| why.0);
    };
    let beyond = || format!("MariaDB cannot hold the {ty} {}", written.escape_debug());
    if *ty == Type::Decimal {
        let digits = exact_number(written).ok_or_else(beyond)?;
        let point = if digits.contains('.') { "" } else { ".0" };
        return Ok(format!("({digits}{point})"));
    }
    match Value::parse(*ty, written).map_err(|_| beyond())? {
        Value::Float(float) => Ok(format!("({float:e})")),
        value => {
            let literal = Literal::of(&value).ok_or_else(beyond)?;
            MariaDb.literal(&literal).map_err(|why| why.0)
        }
    }
}

/// A number with no exponent, if a `DECIMAL` can hold it.
pub(super) fn exact_number(written: &str) -> Option<String> {
    let fits = |number: &BigDecimal| {
        let places = i128::from(number.fractional_digit_count());
        places <= MOST_PLACES && i128::from(number.digits()) - places.min(0) <= MOST_DIGITS
    };
    let number: BigDecimal = written.parse().ok()?;
    let number = match i128::from(number.fractional_digit_count()) > MOST_PLACES {
        true => number.normalized(),
        false => number,
    };
    fits(&number).then(|| number.to_plain_string())
}
