//! The source text, and the errors found in it so far.

use std::cell::RefCell;

use crate::diagnostic::{Diagnostic, nearest_name, quote};
use crate::limits;
use crate::spec::Span;
use crate::syntax::ast::Name;

/// The most names that a hint lists.
const LISTED: usize = 8;

pub struct Context<'a> {
    source: &'a str,
    errors: RefCell<Vec<Diagnostic>>,
}

impl<'a> Context<'a> {
    pub fn new(source: &'a str) -> Self {
        let errors = RefCell::default();
        Self { source, errors }
    }

    pub fn into_errors(self) -> Vec<Diagnostic> {
        self.errors.into_inner()
    }

    pub fn text(&self, span: &Span) -> &'a str {
        &self.source[span.clone()]
    }

    pub fn quote(&self, span: &Span) -> String {
        quote(self.text(span))
    }

    pub fn is_full(&self) -> bool {
        self.errors.borrow().len() >= limits::ERRORS
    }

    /// Records an error once, however often its place is resolved.
    pub fn report(&self, error: Diagnostic) {
        if !self.is_full() && !self.errors.borrow().contains(&error) {
            self.errors.borrow_mut().push(error);
        }
    }

    pub fn fail<T>(&self, span: &Span, message: impl Into<String>) -> Option<T> {
        self.report(Diagnostic::error(span.clone(), message));
        None
    }

    pub fn fail_with_hint<T>(
        &self,
        span: &Span,
        message: impl Into<String>,
        hint: impl Into<String>,
    ) -> Option<T> {
        self.report(Diagnostic::error(span.clone(), message).hint(hint));
        None
    }

    pub fn duplicate(&self, kind: &str, name: &Name) {
        let message = format!("there is already a {kind} called {}", quote(&name.text));
        self.report(Diagnostic::error(name.span.clone(), message));
    }

    /// Reports "`what` `name`", with the nearest of the candidates, or all of them if they are few.
    pub fn unknown<'c, T>(
        &self,
        what: &str,
        name: &Name,
        candidates: impl IntoIterator<Item = &'c str>,
    ) -> Option<T> {
        if self.is_full() {
            return None;
        }
        let message = format!("{what} {}", quote(&name.text));
        let candidates: Vec<&str> = candidates.into_iter().collect();
        let hint = match nearest_name(&name.text, candidates.iter().copied()) {
            Some(nearest) => format!("did you mean {}?", quote(nearest)),
            None if (1..=LISTED).contains(&candidates.len()) => {
                let quoted: Vec<String> = candidates.into_iter().map(quote).collect();
                format!("choose from {}", quoted.join(", "))
            }
            None => return self.fail(&name.span, message),
        };
        self.fail_with_hint(&name.span, message, hint)
    }
}

/// Collects results that may have failed, without stopping at the first, so that all are reported.
pub fn all<T>(results: impl IntoIterator<Item = Option<T>>) -> Option<Vec<T>> {
    let results: Vec<Option<T>> = results.into_iter().collect();
    results.into_iter().collect()
}
