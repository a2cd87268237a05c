//! Errors and warnings as data, and the one place where they are rendered.

use std::fmt;

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};

use crate::print::escaped;
use crate::spec::Span;

/// How many diagnostics are rendered. The rest are counted.
const RENDERED: usize = 20;
/// How many characters of a line are shown before a span, within it, and after it.
const EXCERPT_PART: usize = 100;
/// How many characters of the user's text a message quotes.
const QUOTED: usize = 60;

/// An error or a warning about one place in a spec.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic(Box<Details>);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Details {
    is_error: bool,
    span: Span,
    message: String,
    hint: Option<String>,
    line: usize,
    column: usize,
}

impl Diagnostic {
    pub(crate) fn error(span: Span, message: impl Into<String>) -> Self {
        let mut error = Self::warning(span, message);
        error.0.is_error = true;
        error
    }

    pub(crate) fn warning(span: Span, message: impl Into<String>) -> Self {
        Self(Box::new(Details {
            span,
            message: escaped(&message.into()),
            ..Details::default()
        }))
    }

    pub(crate) fn hint(mut self, hint: impl Into<String>) -> Self {
        self.0.hint = Some(escaped(&hint.into()));
        self
    }

    /// Whether it stops the spec from compiling. Otherwise it is a warning.
    pub fn is_error(&self) -> bool {
        self.0.is_error
    }

    /// What is wrong, on one line.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// A hint at how to put it right.
    pub fn help(&self) -> Option<&str> {
        self.0.hint.as_deref()
    }

    /// The line on which the place starts, counted from 1.
    pub fn line(&self) -> usize {
        self.0.line
    }

    /// The character of that line at which it starts, counted from 1.
    pub fn column(&self) -> usize {
        self.0.column
    }
}

/// The errors or the warnings of one spec, in the order of their places.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Diagnostics {
    file_name: String,
    all: Vec<Diagnostic>,
    /// One for each diagnostic that is rendered.
    excerpts: Vec<Excerpt>,
}

impl Diagnostics {
    pub(crate) fn new(file_name: &str, source: &str, mut all: Vec<Diagnostic>) -> Self {
        all.sort_by_key(|diagnostic| diagnostic.0.span.start);
        let mut characters = source.char_indices().peekable();
        let (mut line, mut column) = (1, 1);
        for Diagnostic(details) in &mut all {
            while let Some((_, c)) = characters.next_if(|(at, _)| *at < details.span.start) {
                match c {
                    '\n' => (line, column) = (line + 1, 1),
                    '\u{feff}' => {}
                    _ => column += 1,
                }
            }
            (details.line, details.column) = (line, column);
        }
        let rendered = all.iter().take(RENDERED);
        Self {
            file_name: escaped(file_name),
            excerpts: rendered.map(|d| Excerpt::new(source, &d.0.span)).collect(),
            all,
        }
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    /// Each of them, including those that [`render`](Self::render) only counts.
    pub fn iter(&self) -> impl Iterator<Item = &Diagnostic> {
        self.all.iter()
    }

    /// The first twenty for a terminal, each with its line of the spec. There is no final newline.
    pub fn render(&self, colour: bool) -> String {
        let renderer = if colour {
            Renderer::styled()
        } else {
            Renderer::plain()
        };
        let shown = self.all.iter().zip(&self.excerpts);
        let mut parts: Vec<String> = shown
            .map(|(diagnostic, excerpt)| self.render_one(&renderer, diagnostic, excerpt))
            .collect();
        if self.all.len() > parts.len() {
            parts.push(format!("and {} more", self.all.len() - parts.len()));
        }
        parts.join("\n\n")
    }

    fn render_one(&self, renderer: &Renderer, diagnostic: &Diagnostic, at: &Excerpt) -> String {
        let level = if diagnostic.is_error() {
            Level::ERROR
        } else {
            Level::WARNING
        };
        let snippet = Snippet::source(&at.text)
            .path(&self.file_name)
            .line_start(diagnostic.line())
            .annotation(AnnotationKind::Primary.span(at.marked.clone()));
        let hint = Level::HELP.with_name("hint");
        let report = level
            .primary_title(diagnostic.message())
            .element(snippet)
            .elements(diagnostic.help().map(|text| hint.message(text)));
        // The renderer counts columns in the excerpt, which may have been cut or escaped.
        let place = |column| format!("{}:{}:{column}\n", self.file_name, diagnostic.line());
        let in_excerpt = at.text[..at.marked.start].chars().count() + 1;
        let rendered = renderer.render(&[report]);
        rendered.replacen(&place(in_excerpt), &place(diagnostic.column()), 1)
    }
}

impl fmt::Display for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.render(false))
    }
}

/// As [`Display`](fmt::Display), so that an error returned from `main` can be read.
impl fmt::Debug for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Diagnostics {}

/// The part of a line around the start of a span, safe to print.
#[derive(Clone, PartialEq, Eq)]
struct Excerpt {
    text: String,
    marked: Span,
}

impl Excerpt {
    fn new(source: &str, span: &Span) -> Self {
        let (before, rest) = source.split_at_checked(span.start).unwrap_or((source, ""));
        let before = before.rsplit(['\n', '\r']).next().unwrap_or_default();
        let rest = rest.split(['\n', '\r']).next().unwrap_or_default();
        let (marked, after) = rest.split_at_checked(span.len()).unwrap_or((rest, ""));

        let before = before.trim_start_matches('\u{feff}');
        let before = match before.char_indices().nth_back(EXCERPT_PART) {
            Some((at, _)) => format!("…{}", &before[at..]),
            None => before.to_owned(),
        };
        let [before, marked, after] = [before, cut(marked, EXCERPT_PART), cut(after, EXCERPT_PART)]
            .map(|part| escaped(&part.replace('\t', "    ")));
        Self {
            marked: before.len()..before.len() + marked.len(),
            text: before + &marked + &after,
        }
    }
}

fn cut(text: &str, characters: usize) -> String {
    match text.char_indices().nth(characters) {
        Some((at, _)) => format!("{}…", &text[..at]),
        None => text.to_owned(),
    }
}

/// The user's text as a message shows it: short, on one line, and in backticks.
pub(crate) fn quote(text: &str) -> String {
    let short = cut(text, QUOTED);
    let lines: Vec<&str> = short.lines().map(str::trim).collect();
    format!("`{}`", lines.join(" "))
}

/// The candidate that `name` is most likely a misspelling of, if any is close.
///
/// ```
/// use tenet_compiler::nearest_name;
///
/// assert_eq!(nearest_name("custmer", ["order", "customer"]), Some("customer"));
/// assert_eq!(nearest_name("invoice", ["order", "customer"]), None);
/// ```
pub fn nearest_name<'a>(
    name: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    let name = name.to_lowercase();
    let length = name.chars().count();
    // A name of one letter is one edit from every other, so only its case may differ.
    let tolerance = (length / 3).clamp(1, 4).min(length.saturating_sub(1));
    candidates
        .into_iter()
        .filter(|candidate| candidate.chars().count().abs_diff(length) <= tolerance)
        .map(|c| (strsim::osa_distance(&name, &c.to_lowercase()), c))
        .filter(|(distance, _)| *distance <= tolerance)
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, candidate)| candidate)
}
