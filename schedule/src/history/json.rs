//! One event as a JSON object. Values stay text until their type is known, so decimals are read exactly.

use std::borrow::Cow;

use serde::de::IgnoredAny;

use super::reader::{Reader, Written, quoted};
use crate::{Begin, Op, Scope, Step};

/// The members of an object, each with its value still in JSON.
pub(crate) struct Object<'a>(pub Vec<(Cow<'a, str>, &'a str)>);

pub(super) fn read(reader: &mut Reader, line: &str) -> Result<(), String> {
    let object = Object::parse(line)?;
    let transaction = match object.get("tx")? {
        Some(number) if number.bytes().all(|byte| byte.is_ascii_digit()) => number.into(),
        _ => object.required("tx")?,
    };
    let op = match &*object.required("op")? {
        "begin" => Op::Begin(Box::new(begin(reader, &object)?)),
        op @ ("read" | "write") => {
            let value = object.get("value")?.map(written).transpose()?;
            let (item, value) = reader.access(&object.required("item")?, value)?;
            match op {
                "read" => Op::Read(item, value),
                _ => Op::Write(item, value),
            }
        }
        "step" => Op::Step(Step {
            site: reader.site(&object.required("site")?)?,
            kind: object.required("step")?.into(),
        }),
        "commit" => Op::Commit,
        "abort" => Op::Abort,
        other => {
            return Err(format!(
                "`op` is {}: expected begin, read, write, step, commit or abort",
                quoted(other)
            ));
        }
    };
    reader.add(&transaction, op)
}

fn begin(reader: &Reader, object: &Object<'_>) -> Result<Begin, String> {
    let scope = match object.text("scope")?.as_deref() {
        None | Some("global") => Scope::Global,
        Some("local") => Scope::Local,
        Some(other) => {
            let other = quoted(other);
            return Err(format!("`scope` is {other}: expected global or local"));
        }
    };
    let isolated = match object.get("isolated")? {
        None | Some("false" | "null") => false,
        Some("true") => true,
        Some(_) => return Err("`isolated` must be true or false".to_owned()),
    };
    let mut steps = Vec::new();
    if let Some(json) = object.get("steps")?.filter(|json| *json != "null") {
        let sites = Object::parse(json).map_err(|cause| format!("`steps`: {cause}"))?;
        for (site, _) in &sites.0 {
            steps.push(Step {
                site: reader.site(site)?,
                kind: sites.required(site)?.into(),
            });
        }
    }
    Ok(Begin {
        scope,
        kind: object.text("type")?.map(Into::into),
        steps,
        isolated,
        ..Begin::default()
    })
}

impl<'a> Object<'a> {
    pub fn parse(json: &'a str) -> Result<Object<'a>, String> {
        let mut members = Vec::with_capacity(4);
        let mut rest = after(json, '{')?;
        while !rest.starts_with('}') {
            if !members.is_empty() {
                rest = after(rest, ',')?;
            }
            let (name, tail) = split_value(rest)?;
            let name = string(name).ok_or("invalid JSON: a member's name must be a string")?;
            let (value, tail) = split_value(after(tail, ':')?)?;
            members.push((name, value));
            rest = tail;
        }
        match after(rest, '}')? {
            "" => Ok(Object(members)),
            rest => Err(format!("{} follows the JSON object", quoted(rest))),
        }
    }

    pub fn get(&self, name: &str) -> Result<Option<&'a str>, String> {
        let mut found = self.0.iter().filter(|(other, _)| other == name);
        match (found.next(), found.next()) {
            (_, Some(_)) => Err(format!("{} is given twice", quoted(name))),
            (first, None) => Ok(first.map(|(_, value)| *value)),
        }
    }

    fn text(&self, name: &str) -> Result<Option<Cow<'a, str>>, String> {
        let faulty = || format!("{} must be a string", quoted(name));
        let json = self.get(name)?.filter(|json| *json != "null");
        json.map(|json| string(json).ok_or_else(faulty)).transpose()
    }

    fn required(&self, name: &str) -> Result<Cow<'a, str>, String> {
        let missing = || format!("{} is missing", quoted(name));
        self.text(name)?.ok_or_else(missing)
    }
}

fn after(text: &str, mark: char) -> Result<&str, String> {
    match text.strip_prefix(mark) {
        Some(rest) => Ok(rest.trim_start()),
        None if text.is_empty() => Err(format!("invalid JSON: expected `{mark}` at the end")),
        None => Err(format!(
            "invalid JSON: expected `{mark}` at {}",
            quoted(text)
        )),
    }
}

/// Divides a text after the JSON value that it starts with.
pub(super) fn split_value(text: &str) -> Result<(&str, &str), String> {
    let mut values = serde_json::Deserializer::from_str(text).into_iter::<IgnoredAny>();
    match values.next() {
        Some(Ok(_)) => {
            let (value, rest) = text.split_at(values.byte_offset());
            Ok((value, rest.trim_start()))
        }
        Some(Err(error)) if !error.is_eof() => Err(format!("invalid JSON at {}", quoted(text))),
        _ => Err("invalid JSON: it ends too soon".to_owned()),
    }
}

fn string(json: &str) -> Option<Cow<'_, str>> {
    let inside = json.strip_prefix('"')?.strip_suffix('"')?;
    if inside.contains('\\') {
        return serde_json::from_str::<String>(json).ok().map(Cow::Owned);
    }
    Some(Cow::Borrowed(inside))
}

pub(crate) fn written(json: &str) -> Result<Written<'_>, String> {
    if !json.starts_with('"') {
        return Ok(Written::Bare(json));
    }
    let faulty = || format!("{} is not a valid string", quoted(json));
    string(json).map(Written::Quoted).ok_or_else(faulty)
}
