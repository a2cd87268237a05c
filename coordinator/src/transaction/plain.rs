//! Reads a step that says no more than structured changes can: constants go into the rows that equal some constants.

use std::iter::Peekable;
use std::vec::IntoIter;

use sqlparser::tokenizer::{Token, Tokenizer};
use tenet_runtime::Value;
use tenet_runtime::plan::{ColumnId, Relation, RelationId};
use tenet_sql::catalog::Table;

use super::screen::reading;
use crate::cluster::Cluster;
use crate::schema::relations_at;
use crate::{Assignments, Change, Parameter, Step};

struct Words<'s> {
    tokens: Peekable<IntoIter<Token>>,
    parameters: &'s [Parameter],
    /// How many `?` have been read.
    unnumbered: usize,
}

/// The table that a statement writes.
struct Written<'c> {
    id: RelationId,
    relation: &'c Relation,
    table: &'c Table,
}

/// The changes that a step comes to, if it is that plain.
pub(super) fn changes(cluster: &Cluster, step: &Step) -> Option<Vec<Change>> {
    let site = cluster.site(step.site);
    let mut tokens = Tokenizer::new(reading(site.kind).0, &step.sql)
        .tokenize()
        .ok()?;
    tokens.retain(|token| !matches!(token, Token::Whitespace(_) | Token::SemiColon));
    let mut words = Words {
        tokens: tokens.into_iter().peekable(),
        parameters: &step.parameters,
        unnumbered: 0,
    };
    let verb = words.name()?.to_ascii_lowercase();
    match &*verb {
        "insert" => words.keyword("into")?,
        "delete" => words.keyword("from")?,
        "update" => {}
        _ => return None,
    }
    let table = site
        .catalog
        .find(&words.list(&Token::Period, Words::name)?.join("."))?;
    let is_it =
        |it: &Relation| site.catalog.find(&it.table).map(|it| &it.name) == Some(&table.name);
    let (id, relation) = relations_at(&cluster.plan, step.site).find(|(_, it)| is_it(it))?;
    let written = Written {
        id,
        relation,
        table,
    };
    let changes = match &*verb {
        "insert" => words.inserts(&written)?,
        "delete" => vec![Change::Delete {
            relation: id,
            selection: words.selection(&written)?,
        }],
        _ => vec![words.update(&written)?],
    };
    (words.tokens.peek().is_none() || words.keyword("returning").is_some()).then_some(changes)
}

impl Written<'_> {
    /// The spec's column for a real one, if it has one.
    fn column(&self, name: &str) -> Option<ColumnId> {
        let real = self.table.column(name)?;
        let mut ids = self.relation.column_ids();
        ids.find(|id| self.table.column(&self.relation.column(*id).name) == Some(real))
    }

    /// The values for those of the columns that the spec declares.
    fn assignments(
        &self,
        cells: impl IntoIterator<Item = (String, Option<String>)>,
    ) -> Option<Assignments> {
        let cells = cells.into_iter();
        let declared = cells.filter_map(|(name, text)| Some((self.column(&name)?, text)));
        let value = |(id, text): (ColumnId, Option<String>)| {
            let Some(text) = text else {
                return Some((id, Value::Null));
            };
            let value = Value::parse(self.relation.column(id).ty, &text).ok()?;
            Some((id, value.into_owned()))
        };
        declared.map(value).collect()
    }
}

impl Words<'_> {
    fn inserts(&mut self, written: &Written<'_>) -> Option<Vec<Change>> {
        let names = match self.tokens.peek() {
            Some(Token::LParen) => self.bracketed(Words::name)?,
            _ => Vec::from_iter(written.table.columns.iter().map(|it| it.name.clone())),
        };
        self.keyword("values")?;
        self.list(&Token::Comma, |words| {
            let cells = words.bracketed(Words::constant)?;
            let mut set = written.assignments(names.iter().cloned().zip(cells))?;
            set.sort_by_key(|(id, _)| *id);
            // A column that is left out may have a default.
            let is_whole = (set.iter().map(|(id, _)| *id)).eq(written.relation.column_ids());
            is_whole.then(|| Change::Insert {
                relation: written.id,
                row: set.into_iter().map(|(_, value)| value).collect(),
            })
        })
    }

    fn update(&mut self, written: &Written<'_>) -> Option<Change> {
        self.keyword("set")?;
        Some(Change::Update {
            relation: written.id,
            set: written.assignments(self.list(&Token::Comma, Words::equation)?)?,
            selection: self.selection(written)?,
        })
    }

    fn selection(&mut self, written: &Written<'_>) -> Option<Assignments> {
        let mut equations = Vec::new();
        let mut goes_on = self.keyword("where");
        while goes_on.is_some() {
            // In SQL, null equals nothing.
            equations.push(self.equation().filter(|(_, text)| text.is_some())?);
            goes_on = self.keyword("and");
        }
        let count = equations.len();
        written
            .assignments(equations)
            .filter(|it| it.len() == count)
    }

    fn equation(&mut self) -> Option<(String, Option<String>)> {
        let name = self.name()?;
        self.tokens.next_if_eq(&Token::Eq)?;
        Some((name, self.constant()?))
    }

    /// The text of a literal or a parameter, or null.
    fn constant(&mut self) -> Option<Option<String>> {
        let is_negative = self.tokens.next_if_eq(&Token::Minus).is_some();
        let word = match self.tokens.next()? {
            Token::Number(digits, _) if is_negative => return Some(Some(format!("-{digits}"))),
            _ if is_negative => return None,
            Token::Number(text, _) | Token::SingleQuotedString(text) => return Some(Some(text)),
            Token::Word(word) if word.quote_style.is_none() => word.value.to_ascii_lowercase(),
            other => other.to_string(),
        };
        let position = match &*word {
            "null" => return Some(None),
            "true" | "false" => return Some(Some(word)),
            "?" => {
                self.unnumbered += 1;
                self.unnumbered
            }
            _ => word.strip_prefix('$')?.parse().ok()?,
        };
        Some(match self.parameters.get(position.checked_sub(1)?)? {
            Parameter::Null => None,
            Parameter::Bool(truth) => Some(truth.to_string()),
            Parameter::Number(text) | Parameter::Text(text) => Some(text.clone()),
        })
    }

    fn name(&mut self) -> Option<String> {
        match self.tokens.next()? {
            Token::Word(word) => Some(word.value),
            _ => None,
        }
    }

    fn keyword(&mut self, keyword: &str) -> Option<()> {
        let is_it = |token: &Token| matches!(token, Token::Word(word) if word.value.eq_ignore_ascii_case(keyword));
        self.tokens.next_if(is_it).map(drop)
    }

    fn list<T>(
        &mut self,
        separator: &Token,
        item: impl Fn(&mut Self) -> Option<T>,
    ) -> Option<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.tokens.next_if_eq(separator).is_some() {
            items.push(item(self)?);
        }
        Some(items)
    }

    fn bracketed<T>(&mut self, item: impl Fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        self.tokens.next_if_eq(&Token::LParen)?;
        let items = self.list(&Token::Comma, item)?;
        self.tokens.next_if_eq(&Token::RParen).map(|_| items)
    }
}
