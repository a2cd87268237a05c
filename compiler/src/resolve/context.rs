//! The source text, and the errors found in it so far.

use std::cell::RefCell;
use std::collections::BTreeSet;

use crate::diagnostic::{Diagnostic, nearest_name, quote};
use crate::limits;
use crate::spec::Span;
use crate::syntax::ast::Name;

/// The most names that a hint lists.
const LISTED: usize = 8;

pub struct Context<'a> {
    source: &'a str,
    errors: RefCell<Vec<Diagnostic>>,
    /// Where the variables start that count towards [`limits::CROWDED_VARIABLES`].
    crowded: RefCell<BTreeSet<usize>>,
}

impl<'a> Context<'a> {
    pub fn new(source: &'a str) -> Self {
        let (errors, crowded) = Default::default();
        Self {
            source,
            errors,
            crowded,
        }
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

    /// Counts a variable that is bound among many others, and refuses the first that is too many.
    pub fn count_crowded(&self, variable: &Name) {
        let (crowd, limit) = (limits::CROWD, limits::CROWDED_VARIABLES);
        let mut crowded = self.crowded.borrow_mut();
        if crowded.insert(variable.span.start) && crowded.len() == limit + 1 {
            let message = format!(
                "the spec binds more than {limit} variables where {crowd} are in scope already"
            );
            let error = Diagnostic::error(variable.span.clone(), message);
            self.report(error.hint("move parts of the widest joins into views"));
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
