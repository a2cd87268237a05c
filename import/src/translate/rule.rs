//! The formula of each kind of constraint.

use sqlparser::tokenizer::Token;
use tenet_runtime::plan::{AggregateFunction, Comparison, Operator, Type};

use super::operator::equal_or_both_null;
use super::scope::Field;
use super::{Rows, Scope, Translator};
use crate::Result;
use crate::omission::is_unprintable;
use crate::schema::{Collation, Reference, RuleKind, Unique};
use crate::term::{Matters, Node, Term};
use crate::text::Tokens;

/// A constraint in the language.
pub(crate) struct Formula {
    pub term: Term,
    /// The collation under which the database finds duplicates that the formula does not.
    pub weaker_than: Option<String>,
}

impl Translator<'_> {
    pub fn assertion(&self, condition: &Tokens) -> Result<Term> {
        let condition = self.condition(&condition.cursor().expression()?, &Scope::default())?;
        Ok(condition.where_only(Matters::False))
    }

    pub fn rule(&self, table: usize, rule: &RuleKind) -> Result<Formula> {
        let mut rows = self.table(table, None);
        let term = match rule {
            RuleKind::Refused(reason) => return Err(reason.clone()),
            RuleKind::Unique(unique) => return self.unique(table, &rows, unique),
            RuleKind::Reference(reference) => self.reference(table, &rows, reference)?,
            RuleKind::Check { condition, value } => {
                if let Some(column) = value {
                    rows.fields = vec![Field::new(
                        "value".to_owned(),
                        self.column_of(table, &rows, column),
                    )];
                }
                let condition = self.condition(&condition.cursor().expression()?, &rows.scope())?;
                Term::forall(rows.range, condition)
            }
            RuleKind::OneOf { labels, .. }
                if labels.is_empty() || labels.concat().contains(is_unprintable) =>
            {
                return Err("its labels cannot be written in a spec".to_owned());
            }
            RuleKind::OneOf { column, labels } => {
                let operands = [self.column_of(table, &rows, column)?]
                    .into_iter()
                    .chain(labels.iter().map(Term::text));
                Term::forall(
                    rows.range,
                    Term::strict(Operator::In, operands.collect(), Some(Type::Bool)),
                )
            }
        };
        Ok(Formula {
            term,
            weaker_than: None,
        })
    }

    fn column_of(&self, table: usize, rows: &Rows, name: &str) -> Result<Term> {
        rows.fields[self.schema.tables[table].column(name)?]
            .value
            .clone()
    }

    fn check_no_heirs(&self, table: usize) -> Result<()> {
        let table = &self.schema.tables[table];
        match table.has_heirs {
            true => Err(format!(
                "it does not cover the tables that inherit from `{}`, whose rows a spec reads too",
                table.name
            )),
            false => Ok(()),
        }
    }

    /// Rows have no identity in the language, so this counts the rows that are like each one.
    fn unique(&self, table: usize, rows: &Rows, unique: &Unique) -> Result<Formula> {
        self.check_no_heirs(table)?;
        let others = self.table(table, None);
        let filter = |rows: &Rows| match &unique.filter {
            Some(filter) => Ok(rows
                .range
                .and(self.condition(&filter.cursor().expression()?, &rows.scope())?)),
            None => Ok::<_, String>(rows.range.clone()),
        };
        let (mut range, mut weaker_than) = (filter(&others)?, None);
        for part in &unique.parts {
            let (own, other) = (self.key_part(part, rows)?, self.key_part(part, &others)?);
            if let Collation::Inexact(name) = &own.collation
                && self
                    .check_collation(std::slice::from_ref(&own), false)
                    .is_err()
            {
                weaker_than = Some(name.clone());
            }
            let equal = Term::compare(Comparison::Equal, other.clone(), own.clone());
            range = range.and(if unique.nulls_clash {
                equal_or_both_null(&equal, &other, &own)
            } else {
                equal
            });
        }
        let count = Node::Aggregate {
            function: AggregateFunction::Count,
            distinct: false,
            value: None,
            range,
        };
        let at_most_one = Term::compare(
            Comparison::LessOrEqual,
            Term::new(count, Some(Type::Int), false),
            Term::int(1),
        );
        Ok(Formula {
            term: Term::forall(filter(rows)?, at_most_one),
            weaker_than,
        })
    }

    /// A column or an expression of an index, without its direction or operator class.
    fn key_part(&self, part: &Tokens, rows: &Rows) -> Result<Term> {
        let (mut rest, mut named) = (part.cursor(), part.cursor());
        let column = named
            .name()
            .and_then(|name| rows.scope().field(self.schema.dialect, None, &name));
        let term = match column {
            Ok(column) if named.is_empty() => return column.value.clone(),
            Ok(column) if named.at("(") && !self.schema.dialect.folds_names() => {
                return Err(format!("it is on a prefix of `{}`", column.name));
            }
            _ => self.value(&rest.leading_expression()?, &rows.scope())?,
        };
        while matches!(rest.peek(), Some(Token::Word(_) | Token::Period)) && !rest.at("WITHOUT") {
            rest.skip();
        }
        rest.end().map(|()| term)
    }

    fn reference(&self, table: usize, rows: &Rows, reference: &Reference) -> Result<Term> {
        let parent = self.schema.table(&reference.parent)?;
        self.check_no_heirs(table)
            .and(self.check_no_heirs(parent))?;
        let (parents, definition) = (self.table(parent, None), &self.schema.tables[parent]);
        let key = match reference.parent_columns.as_slice() {
            [] => definition
                .primary_key()
                .ok_or_else(|| format!("`{}` has no primary key", definition.name))?,
            named => named
                .iter()
                .map(|name| definition.column(name))
                .collect::<Result<_>>()?,
        };
        let key = key
            .iter()
            .map(|&column| parents.fields[column].value.clone())
            .collect::<Result<Vec<_>>>()?;
        let own = reference
            .columns
            .iter()
            .map(|name| self.column_of(table, rows, name))
            .collect::<Result<Vec<_>>>()?;
        let found = Term::exists(
            parents
                .range
                .and(self.compare(Comparison::Equal, &key, &own)?),
        );
        let given = own.iter().map(|column| column.is_null().not());
        let applies = if reference.match_full {
            Term::or(given)
        } else {
            Term::and(given)
        };
        Ok(Term::forall(rows.range.and(applies), found))
    }
}
