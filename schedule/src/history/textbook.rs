//! The form that textbooks use: `r1(x) w2(x, 5) c1 a2`, and `bL(local)` to begin a local transaction.

use super::json;
use super::reader::{Reader, Written, quoted};
use crate::{Begin, Op, Scope};

pub(super) fn read(reader: &mut Reader, mut rest: &str) -> Result<(), String> {
    loop {
        rest = rest.trim_start_matches(|c: char| c.is_whitespace() || matches!(c, ',' | ';'));
        if rest.is_empty() || rest.starts_with("--") || rest.starts_with('#') {
            return Ok(());
        }
        rest = event(reader, rest)?;
    }
}

/// Reads one event, and answers with the text after it.
fn event<'a>(reader: &mut Reader, text: &'a str) -> Result<&'a str, String> {
    let faulty = || {
        let word = text.split_whitespace().next().unwrap_or(text);
        let word = quoted(word);
        format!("{word} is not an event: expected JSON, or the likes of r1(x), w2(x, 5), c1 and a2")
    };
    let end = text.find(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    let (word, mut rest) = text.split_at(end.unwrap_or(text.len()));
    let (letter, name) = word.split_at_checked(1).ok_or_else(faulty)?;
    // Otherwise any word that starts with `a` or `c` would be an event.
    if !name.starts_with(|c: char| c.is_ascii_digit() || c.is_ascii_uppercase()) {
        return Err(faulty());
    }
    let mut arguments = None;
    if let Some(inside) = rest.strip_prefix('(') {
        let (first, value, tail) = split_arguments(inside)?.ok_or_else(faulty)?;
        (arguments, rest) = (Some((first, value)), tail);
    }
    let begin = |scope, isolated| {
        Op::Begin(Box::new(Begin {
            scope,
            isolated,
            ..Begin::default()
        }))
    };
    let op = match (letter, arguments) {
        ("r", Some((item, value))) => {
            let (item, value) = reader.access(item, value)?;
            Op::Read(item, value)
        }
        ("w", Some((item, value))) => {
            let (item, value) = reader.access(item, value)?;
            Op::Write(item, value)
        }
        ("b", None | Some(("global", None))) => begin(Scope::Global, false),
        ("b", Some(("isolated", None))) => begin(Scope::Global, true),
        ("b", Some(("local", None))) => begin(Scope::Local, false),
        ("c", None) => Op::Commit,
        ("a", None) => Op::Abort,
        _ => return Err(faulty()),
    };
    reader.add(name, op)?;
    Ok(rest)
}

type Arguments<'a> = (&'a str, Option<Written<'a>>, &'a str);

/// Divides `x, 5) …` into the item, the value and the rest.
fn split_arguments(text: &str) -> Result<Option<Arguments<'_>>, String> {
    let Some(end) = text.find([',', ')']) else {
        return Ok(None);
    };
    let item = text[..end].trim();
    let Some(text) = text[end..].strip_prefix(',').map(str::trim_start) else {
        return Ok(Some((item, None, &text[end + 1..])));
    };
    let (value, rest) = if text.starts_with(['"', '{']) {
        let (value, rest) = json::split_value(text)?;
        (json::written(value)?, rest)
    } else if let Some((value, rest)) = text.strip_prefix('\'').and_then(|it| it.split_once('\'')) {
        (Written::Quoted(value.into()), rest.trim_start())
    } else {
        match text.find(')') {
            Some(end) if end > 0 => (Written::Bare(text[..end].trim_end()), &text[end..]),
            _ => return Ok(None),
        }
    };
    Ok(rest.strip_prefix(')').map(|rest| (item, Some(value), rest)))
}
