//! What a broken rule is reported as.

use std::fmt::{self, Write};
use std::sync::Arc;

use crate::plan::{Constraint, Relation};
use crate::{Printable, Value};

/// A broken constraint, with examples of what breaks it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Violation {
    /// The name of the constraint.
    pub constraint: Arc<str>,
    /// The message that the spec gives it.
    pub message: Option<Arc<str>>,
    /// How often it is broken. An audit counts exactly; a transaction stops looking at ten.
    pub count: u64,
    /// Examples.
    pub witnesses: Vec<Witness>,
}

/// Rows that break a constraint together. A rule about no row in particular has none.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Witness {
    /// One row for each variable.
    pub rows: Vec<WitnessRow>,
    /// Expressions of the rule with their values, such as both sides of a comparison with a sum.
    pub values: Vec<(Arc<str>, Value<'static>)>,
}

/// The row that one variable of a constraint stood for.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct WitnessRow {
    /// The name of the variable.
    pub variable: Arc<str>,
    /// The name of the relation, item or view.
    pub relation: Arc<str>,
    /// Each column's name and value.
    pub cells: Vec<(Arc<str>, Value<'static>)>,
}

impl Violation {
    /// A violation that was found outside the engine.
    pub fn new(constraint: &Constraint, count: u64, witnesses: Vec<Witness>) -> Self {
        Violation {
            constraint: constraint.name.as_ref().into(),
            message: constraint.message.as_deref().map(Arc::from),
            count,
            witnesses,
        }
    }
}

impl WitnessRow {
    /// A row of a relation, given as one value for each column.
    pub fn new(
        variable: &str,
        relation: &Relation,
        values: impl IntoIterator<Item = Value<'static>>,
    ) -> Self {
        let columns = relation
            .columns
            .iter()
            .map(|column| column.name.as_ref().into());
        WitnessRow {
            variable: variable.into(),
            relation: relation.name.as_ref().into(),
            cells: columns.zip(values).collect(),
        }
    }
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}` is violated", Printable(&self.constraint))?;
        if let Some(message) = &self.message {
            write!(f, ": {}", Printable(message))?;
        }
        let telling = |witness: &&Witness| !(witness.rows.is_empty() && witness.values.is_empty());
        self.witnesses
            .iter()
            .filter(telling)
            .try_for_each(|witness| write!(f, "\n  {witness}"))
    }
}

impl fmt::Display for Witness {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut separator = "";
        for row in &self.rows {
            write!(f, "{}{row}", std::mem::replace(&mut separator, "; "))?;
        }
        for (label, value) in &self.values {
            let separator = std::mem::replace(&mut separator, "; ");
            write!(f, "{separator}{} is {}", Printable(label), Quoted(value))?;
        }
        Ok(())
    }
}

impl fmt::Display for WitnessRow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} = {}(",
            Printable(&self.variable),
            Printable(&self.relation)
        )?;
        for (position, (column, value)) in self.cells.iter().enumerate() {
            let separator = if position == 0 { "" } else { ", " };
            write!(f, "{separator}{}: {}", Printable(column), Quoted(value))?;
        }
        f.write_char(')')
    }
}

/// A value with quotes around text, so that `'null'` is not taken for null.
struct Quoted<'a>(&'a Value<'a>);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Value::Text(text) => write!(f, "'{}'", Printable(&text.replace('\'', "''"))),
            other => other.fmt(f),
        }
    }
}
