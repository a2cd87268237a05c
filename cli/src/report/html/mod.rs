//! Reports as single pages, which have no script and load nothing.

pub mod check;
pub mod explain;
pub mod history;

use std::path::Path;

use maud::{DOCTYPE, Markup, PreEscaped, Render, html};

use crate::failure::Failure;
use crate::wording::Printable;

const STYLE: &str = include_str!("style.css");

/// Should users' text ever get past the escaping, the browser still runs and fetches nothing.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'";

/// Users' text, with its control characters made visible.
pub struct Text<'a>(pub &'a str);

impl Render for Text<'_> {
    fn render_to(&self, buffer: &mut String) {
        // XML forbids these two outright.
        let text = self.0.replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}");
        Printable(&text).to_string().render_to(buffer);
    }
}

/// Text of several lines, for a `pre`.
fn lines(text: &str) -> Markup {
    html! { @for line in text.trim_end().lines() { (Text(line)) "\n" } }
}

/// A whole page about a file.
fn page(title: &str, subject: &Path, content: Markup) -> Markup {
    let subject = match subject == Path::new("-") {
        true => "on standard input".into(),
        false => subject.file_name().unwrap_or_default().to_string_lossy(),
    };
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta http-equiv="Content-Security-Policy" content=(POLICY);
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " " (Text(&subject)) }
                style { (PreEscaped(STYLE)) }
            }
            body {
                main {
                    h1 { (title) " " code { (Text(&subject)) } }
                    (content)
                }
                footer { "Written by Tenet " (env!("CARGO_PKG_VERSION")) }
            }
        }
    }
}

/// Writes a report, if one was asked for.
pub fn save(
    path: Option<&Path>,
    inputs: &[&Path],
    report: impl FnOnce() -> Markup,
) -> Result<(), Failure> {
    let Some(path) = path else { return Ok(()) };
    super::file::write(path, inputs, &(report().into_string() + "\n"))
}
