//! Pieces of messages, and users' text made safe to show.

use std::borrow::Cow;

pub use tenet_runtime::Printable;

/// The start of a text that may be too long to quote.
pub fn excerpt(text: &str) -> Cow<'_, str> {
    first_characters(text, 60)
}

/// As much of a value as people will read. JSON has all of it.
pub fn abridged(text: &str) -> Cow<'_, str> {
    first_characters(text, 300)
}

fn first_characters(text: &str, count: usize) -> Cow<'_, str> {
    match text.char_indices().nth(count) {
        Some((end, _)) => format!("{}…", &text[..end]).into(),
        None => text.into(),
    }
}

/// A number with its noun: "1 row", "2 rows".
pub fn counted(count: u64, noun: &str) -> String {
    let ending = if count == 1 { "" } else { "s" };
    format!("{count} {noun}{ending}")
}

/// Says that a name is not one of the known ones, and which may have been meant.
pub fn unknown<'a>(what: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    const LISTED: usize = 12;
    let name = excerpt(name);
    let known: Vec<&str> = known.into_iter().collect();
    let hint = match tenet_compiler::nearest_name(&name, known.iter().copied()) {
        Some(nearest) => format!("; did you mean `{nearest}`?"),
        None if (1..=LISTED).contains(&known.len()) => {
            format!("; expected `{}`", known.join("`, `"))
        }
        None => String::new(),
    };
    format!("unknown {what} `{name}`{hint}")
}
