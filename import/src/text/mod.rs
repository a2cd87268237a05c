//! From a file to statements, tokens and expressions.
//!
//! Dumps are full of clauses that no one parser knows and that no rule depends on. So a file is first cut into
//! statements, their outlines are read with a [`Cursor`] that can pass over words, and only expressions and
//! queries, where every word counts, go to the parser. A fault then costs one rule and not the file.

mod cursor;
mod parse;
mod statements;

pub(crate) use cursor::{Cursor, Tokens};
pub(crate) use parse::TOO_DEEP;
pub(crate) use statements::{Statement, Statements};
