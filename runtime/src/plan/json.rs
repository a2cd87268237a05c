//! Plans as JSON files.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::{FORMAT_VERSION, Plan};
use crate::Error;

const FORMAT: &str = "tenet-plan";

/// Above what the deepest lawful expression needs, and below what would exhaust a stack.
const MAX_NESTING: usize = 700;

#[derive(Serialize, Deserialize)]
struct File<'a, P> {
    format: Cow<'a, str>,
    version: u32,
    /// Catches damage that leaves a plan well-formed, which would enforce the wrong rules in silence.
    checksum: String,
    plan: P,
}

impl Plan {
    /// The plan as a JSON document. Equal plans give equal bytes.
    pub fn to_json(&self) -> String {
        let file = File {
            format: FORMAT.into(),
            version: self.version,
            checksum: self.checksum(),
            plan: self,
        };
        // Plans hold no maps and no floats, so this cannot fail.
        serde_json::to_string(&file).unwrap_or_default()
    }

    /// Reads what [`Plan::to_json`] wrote. A damaged plan, or one of another version, is refused.
    pub fn from_json(text: &str) -> Result<Plan, Error> {
        let invalid = Error::InvalidPlan;
        if nesting(text) > MAX_NESTING {
            return Err(invalid(format!(
                "it is nested more than {MAX_NESTING} deep"
            )));
        }
        let header: File<'_, serde::de::IgnoredAny> = parse(text)?;
        if header.format != FORMAT {
            return Err(invalid(format!("its `format` is not `{FORMAT}`")));
        }
        if header.version != FORMAT_VERSION {
            return Err(Error::wrong_version(header.version));
        }
        let File::<Plan> { plan, checksum, .. } = parse(text)?;
        if plan.checksum() != checksum {
            return Err(invalid(
                "its checksum does not match; compile the spec again".into(),
            ));
        }
        crate::link::link(&plan)?;
        Ok(plan)
    }

    /// Over the compact JSON, so that reformatting a file does no harm.
    fn checksum(&self) -> String {
        let text = serde_json::to_string(self).unwrap_or_default();
        format!("{:016x}", crate::text::stable_hash(&text))
    }
}

fn parse<'a, T: Deserialize<'a>>(text: &'a str) -> Result<T, Error> {
    let mut reader = serde_json::Deserializer::from_str(text);
    reader.disable_recursion_limit();
    let parsed = T::deserialize(&mut reader).and_then(|value| reader.end().map(|()| value));
    parsed.map_err(|error| Error::InvalidPlan(error.to_string().escape_debug().to_string()))
}

/// How deep the brackets outside strings go.
fn nesting(text: &str) -> usize {
    let (mut depth, mut deepest, mut in_string) = (0_usize, 0, false);
    let mut bytes = text.bytes();
    while let Some(byte) = bytes.next() {
        match (byte, in_string) {
            (b'\\', true) => drop(bytes.next()),
            (b'"', _) => in_string = !in_string,
            (b'[' | b'{', false) => depth += 1,
            (b']' | b'}', false) => depth = depth.saturating_sub(1),
            _ => {}
        }
        deepest = deepest.max(depth);
    }
    deepest
}
