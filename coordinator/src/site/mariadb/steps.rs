//! Clients' own statements, and what they give.

use std::fmt::Write;

use mysql::Column;
use mysql::consts::ColumnType;
use sqlparser::dialect::MySqlDialect;
use sqlparser::tokenizer::{Location, Token, TokenWithSpan, Tokenizer};
use tenet_sql::mariadb::text;

use super::arguments::exact_number;
use super::link::Reply;
use crate::request::{Answer, Parameter, Step};

/// The tables of `information_schema` that show the secret.
const REVEALING: [&str; 2] = ["triggers", "user_variables"];

/// What runs a step. The server takes the text for exactly one statement, and binds the values itself.
pub(super) fn statement(step: &Step) -> Result<String, String> {
    let mut tokenizer = Tokenizer::new(&MySqlDialect {}, &step.sql).with_unescape(false);
    let tokens = tokenizer.tokenize_with_location();
    let tokens = tokens.map_err(|error| format!("the statement cannot be read: {error}"))?;
    screen(&tokens)?;

    let (mut sql, mut values, mut numbered) = (String::new(), Vec::new(), None);
    let mut letters = step.sql.chars();
    let mut at = Location::new(1, 1);
    for TokenWithSpan { token, span } in &tokens {
        let written = take(&mut letters, &mut at, span.end);
        let number = match token {
            Token::Word(_) | Token::Placeholder(_) => written.strip_prefix('$'),
            _ => None,
        };
        let position = match number.map(str::parse::<usize>) {
            Some(Ok(position)) => position,
            _ if written == "?" => values.len() + 1,
            _ => {
                sql += &written;
                continue;
            }
        };
        if *numbered.get_or_insert(number.is_some()) != number.is_some() {
            return Err("the statement mixes `?` with `$1`, `$2`, …".to_owned());
        }
        let value = position
            .checked_sub(1)
            .and_then(|at| step.parameters.get(at));
        values.push(constant(value.ok_or_else(|| {
            format!(
                "the statement uses parameter {position}, and has {}",
                step.parameters.len()
            )
        })?)?);
        sql.push('?');
    }
    sql.extend(letters);
    if numbered != Some(true) && values.len() < step.parameters.len() {
        let (used, given) = (values.len(), step.parameters.len());
        return Err(format!(
            "the statement takes {used} parameters, and has {given}"
        ));
    }
    let using = if values.is_empty() { "" } else { " USING " };
    Ok(format!(
        "EXECUTE IMMEDIATE {}{using}{}",
        text(&sql),
        values.join(", ")
    ))
}

/// The text from one place to another, as the tokenizer counts places.
fn take(letters: &mut std::str::Chars<'_>, at: &mut Location, end: Location) -> String {
    let mut taken = String::new();
    while *at < end
        && let Some(letter) = letters.next()
    {
        taken.push(letter);
        *at = match letter {
            '\n' => Location::new(at.line + 1, 1),
            _ => Location::new(at.line, at.column + 1),
        };
    }
    taken
}

fn screen(tokens: &[TokenWithSpan]) -> Result<(), String> {
    let words = tokens.iter().filter_map(|token| match &token.token {
        Token::Word(word) => Some(word.value.to_ascii_lowercase()),
        _ => None,
    });
    for pair in Vec::from_iter(words).windows(2) {
        if pair[0] == "information_schema" && REVEALING.contains(&pair[1].as_str()) {
            return Err(format!(
                "a step may not read information_schema.{}",
                pair[1]
            ));
        }
    }
    Ok(())
}

fn constant(parameter: &Parameter) -> Result<String, String> {
    Ok(match parameter {
        Parameter::Null => "NULL".to_owned(),
        Parameter::Bool(truth) => truth.to_string(),
        Parameter::Text(words) => text(words),
        Parameter::Number(written) => {
            let float = written.parse::<f64>().ok().filter(|it| it.is_finite());
            let float = float.filter(|_| written.contains(['e', 'E']));
            exact_number(written)
                .or(float.map(|float| format!("{float:e}")))
                .ok_or_else(|| {
                    format!("MariaDB cannot hold the number {}", written.escape_debug())
                })?
        }
    })
}

pub(super) fn answer(reply: Reply) -> Answer {
    let Reply {
        columns,
        rows,
        matched,
    } = reply;
    let row = |cells: Vec<Option<Vec<u8>>>| {
        let cells = cells.into_iter().zip(&columns);
        cells
            .map(|(cell, column)| cell.map_or(Parameter::Null, |bytes| value(bytes, column)))
            .collect()
    };
    Answer {
        count: if columns.is_empty() {
            matched
        } else {
            rows.len() as u64
        },
        rows: rows.into_iter().map(row).collect(),
        columns: columns
            .iter()
            .map(|column| column.name_str().into_owned())
            .collect(),
    }
}

fn value(bytes: Vec<u8>, column: &Column) -> Parameter {
    use ColumnType::*;
    const BINARY: u16 = 63;

    match column.column_type() {
        MYSQL_TYPE_BIT => {
            let bits = bytes
                .iter()
                .fold(0, |high: u64, &low| high << 8 | u64::from(low));
            Parameter::Number(bits.to_string())
        }
        ty if ty.is_numeric_type() => {
            // `ZEROFILL` pads it, which JSON does not allow.
            let written = String::from_utf8_lossy(&bytes);
            let digits = written.trim_start_matches('0');
            let is_whole = digits.starts_with(|first| matches!(first, '1'..='9' | '-'));
            Parameter::Number(format!("{}{digits}", if is_whole { "" } else { "0" }))
        }
        ty if column.character_set() == BINARY
            && (ty.is_character_type() || ty.is_geometry_type()) =>
        {
            Parameter::Text(bytes.iter().fold("\\x".to_owned(), |mut digits, byte| {
                let _ = write!(digits, "{byte:02x}");
                digits
            }))
        }
        _ => Parameter::Text(String::from_utf8_lossy(&bytes).into_owned()),
    }
}
