//! SQL's expressions and queries as terms that mean exactly the same, or a reason why there is none.
//!
//! A query becomes a union of [`Rows`]: variables over tables, a condition, and a term for each column. Joins,
//! subqueries in `FROM` and views all flatten into that form, over which the language can quantify and aggregate.

mod expression;
mod from;
mod function;
mod group;
mod operator;
mod query;
mod rule;
mod scope;
mod typing;

use std::cell::Cell;

pub(crate) use scope::{Rows, Scope};

use crate::Result;
use crate::schema::Schema;
use crate::text::TOO_DEEP;

const MOST_DEPTH: usize = 100;

/// Some translations repeat an operand or a subquery, so a short text can ask for a vast term.
const MOST_NODES: usize = 50_000;

/// What the terms are for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    Spec {
        ignore_collations: bool,
    },
    /// To be evaluated on one row.
    Script,
}

/// Translates one rule or one statement.
pub(crate) struct Translator<'s> {
    schema: &'s Schema,
    purpose: Purpose,
    variables: Cell<usize>,
    steps: Cell<usize>,
    depth: Cell<usize>,
}

impl<'s> Translator<'s> {
    pub fn new(schema: &'s Schema, purpose: Purpose) -> Self {
        let [variables, steps, depth] = [0; 3].map(Cell::new);
        Translator {
            schema,
            purpose,
            variables,
            steps,
            depth,
        }
    }

    /// Every recursion goes through here, which bounds both the stack and the time.
    fn nested<T>(&self, translate: impl FnOnce() -> Result<T>) -> Result<T> {
        self.steps.set(self.steps.get() + 1);
        if self.depth.get() == MOST_DEPTH || self.steps.get() > MOST_NODES {
            return Err(TOO_DEEP.to_owned());
        }
        self.depth.set(self.depth.get() + 1);
        let result = translate();
        self.depth.set(self.depth.get() - 1);
        result
    }

    /// Refuses what depends on a way of comparing text that the language lacks, unless told not to.
    fn differs_on_text(&self, how: impl FnOnce() -> String) -> Result<()> {
        match self.purpose {
            Purpose::Spec {
                ignore_collations: true,
            } => Ok(()),
            Purpose::Spec { .. } => Err(format!(
                "{} (--ignore-collations translates it all the same)",
                how()
            )),
            Purpose::Script => Err(how()),
        }
    }
}

fn unsupported<T>(what: impl std::fmt::Display) -> Result<T> {
    Err(format!("{what} is not supported"))
}
