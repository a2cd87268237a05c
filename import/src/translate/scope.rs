//! What the names in an expression stand for.

use sqlparser::ast::Cte;

use super::Translator;
use super::group::Group;
use crate::term::{Binder, Node, Range, Term};
use crate::{Dialect, Result};

/// A row for each binding of a range.
#[derive(Clone)]
pub(crate) struct Rows {
    pub range: Range,
    pub fields: Vec<Field>,
    /// Whether several bindings may stand for one row, as after `DISTINCT`, so that they cannot be counted.
    pub repeats: bool,
}

#[derive(Clone)]
pub(crate) struct Field {
    pub(super) table: Option<String>,
    pub(super) name: String,
    /// It fails only when used, so that `SELECT *` can pass over a column that the spec lacks.
    pub value: Result<Term>,
    /// Whether `USING` has merged it, so that it answers only to its table's name.
    pub(super) merged: bool,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Scope<'a> {
    pub(super) outer: Option<&'a Scope<'a>>,
    pub(super) fields: &'a [Field],
    /// What aggregates range over, where they are allowed.
    pub(super) group: Option<&'a Group<'a>>,
    /// The queries of a `WITH`.
    pub(super) named_queries: &'a [Cte],
}

impl Field {
    pub(super) fn new(name: String, value: Result<Term>) -> Field {
        Field {
            table: None,
            name,
            value,
            merged: false,
        }
    }
}

impl Rows {
    /// One row with no columns.
    pub(super) fn unit() -> Rows {
        Rows {
            range: Range::new(Vec::new(), Term::bool(true)),
            fields: Vec::new(),
            repeats: false,
        }
    }

    pub(super) fn values(&self) -> Result<Vec<Term>> {
        self.fields
            .iter()
            .map(|field| field.value.clone())
            .collect()
    }

    pub fn scope(&self) -> Scope<'_> {
        Scope {
            fields: &self.fields,
            ..Scope::default()
        }
    }
}

impl<'a> Scope<'a> {
    pub(super) fn with(&'a self, fields: &'a [Field]) -> Scope<'a> {
        Scope {
            outer: Some(self),
            fields,
            ..Scope::default()
        }
    }

    /// This scope and those around it.
    pub(super) fn outwards(&self) -> impl Iterator<Item = &Scope<'a>> {
        std::iter::successors(Some(self), |scope| scope.outer)
    }

    /// The innermost field with this name. Where case matters, one that differs in case is a last resort.
    pub(super) fn field(
        &self,
        dialect: Dialect,
        table: Option<&str>,
        name: &str,
    ) -> Result<&'a Field> {
        let tests: [fn(&str, &str) -> bool; 2] = [|a, b| a == b, str::eq_ignore_ascii_case];
        let written = || table.map_or(name.to_owned(), |table| format!("{table}.{name}"));
        for same in &tests[usize::from(!dialect.folds_names())..] {
            for scope in self.outwards() {
                let is_of_table = |field: &&Field| match table {
                    Some(table) => field.table.as_deref().is_some_and(|own| same(own, table)),
                    None => !field.merged,
                };
                let mut found = scope
                    .fields
                    .iter()
                    .filter(is_of_table)
                    .filter(|field| same(&field.name, name));
                match (found.next(), found.next()) {
                    (Some(field), None) => return Ok(field),
                    (Some(_), Some(_)) => return Err(format!("`{}` is ambiguous", written())),
                    _ => {}
                }
            }
        }
        let known = self
            .outwards()
            .flat_map(|scope| scope.fields)
            .map(|field| &*field.name);
        let nearest = tenet_compiler::nearest_name(name, known).filter(|nearest| *nearest != name);
        let hint = nearest.map_or(String::new(), |nearest| {
            format!("; did you mean `{nearest}`?")
        });
        Err(format!("there is no column `{}`{hint}", written()))
    }
}

impl Translator<'_> {
    /// The rows of a table, under a new variable.
    pub fn table(&self, position: usize, alias: Option<String>) -> Rows {
        let (table, variable) = (&self.schema.tables[position], self.variables.get());
        self.variables.set(variable + 1);
        let initial = table
            .name
            .name
            .chars()
            .find(char::is_ascii_alphabetic)
            .unwrap_or('t');
        let is_plain =
            |alias: &String| alias.len() <= 30 && tenet_compiler::written_name(alias) == **alias;
        let name = alias
            .clone()
            .filter(is_plain)
            .unwrap_or_else(|| initial.to_ascii_lowercase().to_string());
        let qualifier = alias.unwrap_or_else(|| table.name.name.clone());
        let fields = table.columns.iter().enumerate().map(|(position, column)| {
            let name = column.name.clone();
            let value = match &column.sort {
                Ok(sort) => {
                    let node = Node::Column {
                        variable,
                        position,
                        name: name.clone(),
                    };
                    let mut term = Term::new(node, Some(sort.ty), column.nullable);
                    term.collation = sort.collation.clone();
                    Ok(term)
                }
                Err(_) => Err(format!(
                    "it needs the column `{}.{name}`, which is left out",
                    table.name
                )),
            };
            Field {
                table: Some(qualifier.clone()),
                ..Field::new(name, value)
            }
        });
        let range = Range::new(
            vec![Binder {
                variable,
                table: position,
                name,
            }],
            Term::bool(true),
        );
        Rows {
            range,
            fields: fields.collect(),
            repeats: false,
        }
    }
}
