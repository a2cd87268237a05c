//! Tables and their rules, with expressions still in SQL.

mod alter;
mod statement;
mod table;
mod types;

use std::collections::{HashMap, HashSet};

pub(crate) use types::{Collation, Domain, Sort};

use crate::text::Tokens;
use crate::{Dialect, Omission, Result};

#[derive(Default)]
pub(crate) struct Schema {
    pub dialect: Dialect,
    pub tables: Vec<Table>,
    pub views: Vec<View>,
    pub assertions: Vec<Assertion>,
    pub omissions: Vec<Omission>,
    /// Domains and enumerations, by their names as [`types`] spells them.
    domains: HashMap<String, Domain>,
    /// The collations under which different texts can be equal, although the dialect's usually cannot.
    inexact_collations: HashSet<String>,
}

#[derive(Clone, Default)]
pub(crate) struct Name {
    pub schema: Option<String>,
    pub name: String,
    /// Whether it is found only with its schema.
    pub needs_schema: bool,
}

#[derive(Default)]
pub(crate) struct Table {
    pub name: Name,
    pub line: Option<u64>,
    pub columns: Vec<Column>,
    pub rules: Vec<Rule>,
    /// Whether reading it also gives the rows of tables that inherit from it, which its keys do not cover.
    pub has_heirs: bool,
    /// The collation of a column that names none.
    collation: Option<String>,
}

#[derive(Clone)]
pub(crate) struct Column {
    pub name: String,
    pub line: Option<u64>,
    /// Its type in the language, or why a spec cannot have it.
    pub sort: Result<Sort>,
    pub nullable: bool,
}

#[derive(Clone)]
pub(crate) struct Rule {
    pub label: Label,
    pub kind: RuleKind,
}

#[derive(Clone)]
pub(crate) struct Label {
    pub name: String,
    pub line: Option<u64>,
    /// What the database does beside keeping it, for a comment.
    pub remarks: Vec<String>,
}

#[derive(Clone)]
pub(crate) enum RuleKind {
    Unique(Unique),
    Reference(Reference),
    /// In the check of a domain, `VALUE` stands for the column.
    Check {
        condition: Tokens,
        value: Option<String>,
    },
    /// The labels of an enumeration.
    OneOf {
        column: String,
        labels: Vec<String>,
    },
    /// It cannot be translated, for this reason.
    Refused(String),
}

#[derive(Clone, Default)]
pub(crate) struct Unique {
    pub primary: bool,
    /// Columns or expressions, each perhaps followed by a direction.
    pub parts: Vec<Tokens>,
    pub filter: Option<Tokens>,
    pub nulls_clash: bool,
}

#[derive(Clone)]
pub(crate) struct Reference {
    pub columns: Vec<String>,
    pub parent: Vec<String>,
    /// Empty for the parent's primary key.
    pub parent_columns: Vec<String>,
    pub match_full: bool,
}

pub(crate) struct View {
    pub name: Name,
    pub columns: Vec<String>,
    pub query: Tokens,
}

pub(crate) struct Assertion {
    pub label: Label,
    pub condition: Tokens,
}

impl Schema {
    pub fn new(dialect: Dialect) -> Self {
        Schema {
            dialect,
            ..Schema::default()
        }
    }

    pub fn table(&self, path: &[String]) -> Result<usize> {
        let found = Name::find(self.tables.iter().map(|table| &table.name), path);
        found.ok_or_else(|| format!("there is no table `{}`", path.join(".")))
    }

    /// The view with this name, unless a table answers to it better.
    pub fn view(&self, path: &[String]) -> Option<&View> {
        let tables = self.tables.iter().map(|table| &table.name);
        let found = Name::find(tables.chain(self.views.iter().map(|view| &view.name)), path)?;
        self.views.get(found.checked_sub(self.tables.len())?)
    }

    /// The table that has this very name, where [`Schema::table`] would settle for a near one.
    fn table_named(&self, name: &Name) -> Option<usize> {
        self.tables
            .iter()
            .position(|table| table.name.is(name, self.dialect))
    }

    fn omit(&mut self, line: Option<u64>, subject: impl Into<String>, reason: impl Into<String>) {
        self.omissions.push(Omission::new(line, subject, reason));
    }
}

impl Name {
    pub fn new(mut path: Vec<String>) -> Name {
        let (name, schema) = (path.pop().unwrap_or_default(), path.pop());
        let needs_schema = schema
            .as_deref()
            .is_some_and(|it| !matches!(it, "public" | "main"));
        Name {
            schema,
            name,
            needs_schema,
        }
    }

    fn is_beside(&self, other: &Name) -> bool {
        self.schema == other.schema || !(self.needs_schema || other.needs_schema)
    }

    fn is(&self, other: &Name, dialect: Dialect) -> bool {
        let alike = dialect == Dialect::Sqlite && self.name.eq_ignore_ascii_case(&other.name);
        self.is_beside(other) && (alike || self.name == other.name)
    }

    /// The position of the name that a path means. One with no schema may be of any, if only one has it.
    pub fn find<'a>(
        names: impl Iterator<Item = &'a Name> + Clone,
        path: &[String],
    ) -> Option<usize> {
        let wanted = Name::new(path.to_vec());
        let among = |is_near: &dyn Fn(&Name) -> bool| {
            let near = names.clone().enumerate().filter(|(_, name)| is_near(name));
            find(
                near.map(|(position, name)| (position, &*name.name)),
                &wanted.name,
            )
        };
        among(&|name| name.is_beside(&wanted)).or_else(|| among(&|_| wanted.schema.is_none()))
    }
}

impl std::fmt::Display for Name {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.schema {
            Some(schema) if self.needs_schema => write!(f, "{schema}.{}", self.name),
            _ => f.write_str(&self.name),
        }
    }
}

/// The only item with this name, or else the only one whose name differs from it in case alone.
fn find<'a, T>(items: impl Iterator<Item = (T, &'a str)>, wanted: &str) -> Option<T> {
    let mut alike: Vec<_> = items
        .filter(|(_, name)| name.eq_ignore_ascii_case(wanted))
        .collect();
    if alike.len() > 1 {
        alike.retain(|(_, name)| *name == wanted);
    }
    let (item, _) = alike.pop()?;
    alike.is_empty().then_some(item)
}

impl Table {
    pub fn new(name: Name, columns: Vec<Column>) -> Table {
        Table {
            name,
            columns,
            ..Table::default()
        }
    }

    pub fn column(&self, name: &str) -> Result<usize> {
        let found = find(
            self.columns.iter().map(|column| &*column.name).enumerate(),
            name,
        );
        found.ok_or_else(|| format!("`{}` has no column `{name}`", self.name))
    }

    fn uniques(&self) -> impl Iterator<Item = &Unique> {
        self.rules.iter().filter_map(|rule| match &rule.kind {
            RuleKind::Unique(unique) if !self.has_heirs => Some(unique),
            _ => None,
        })
    }

    /// The columns of a unique constraint that is on plain columns of all rows.
    pub fn key_columns(&self, unique: &Unique) -> Option<Vec<usize>> {
        let column = |part: &Tokens| {
            let mut part = part.cursor();
            let column = self.column(&part.name().ok()?).ok()?;
            part.eat_any(&["ASC", "DESC"]);
            part.eat("AUTOINCREMENT");
            part.is_empty().then_some(column)
        };
        let columns: Option<Vec<usize>> = unique.parts.iter().map(column).collect();
        columns.filter(|columns| unique.filter.is_none() && !columns.is_empty())
    }

    pub fn primary_key(&self) -> Option<Vec<usize>> {
        self.key_columns(self.uniques().find(|unique| unique.primary)?)
    }

    /// Each set of columns on which no two rows agree.
    pub fn keys(&self) -> impl Iterator<Item = Vec<usize>> {
        self.uniques().filter_map(|unique| self.key_columns(unique))
    }

    /// Adds a rule. One with no name is named as PostgreSQL would name it.
    fn add_rule(
        &mut self,
        name: Option<String>,
        line: Option<u64>,
        columns: &[String],
        kind: RuleKind,
    ) {
        let (columns, ending) = match &kind {
            RuleKind::Unique(unique) if unique.primary => (&[][..], "pkey"),
            RuleKind::Unique(_) => (columns, "key"),
            RuleKind::Reference(_) => (columns, "fkey"),
            RuleKind::OneOf { .. } => (columns, "enum"),
            RuleKind::Check { .. } | RuleKind::Refused(_) => (columns, "check"),
        };
        let name = name.unwrap_or_else(|| {
            let columns: String = columns.iter().map(|column| format!("{column}_")).collect();
            format!("{}_{columns}{ending}", self.name.name)
        });
        let label = Label {
            name,
            line,
            remarks: Vec::new(),
        };
        self.rules.push(Rule { label, kind });
    }
}

impl Column {
    pub fn new(name: String, line: Option<u64>, sort: Result<Sort>, nullable: bool) -> Column {
        let sort = match name.is_empty() || name.contains(crate::omission::is_unprintable) {
            true => Err("its name cannot be written in a spec".to_owned()),
            false => sort,
        };
        Column {
            name,
            line,
            sort,
            nullable,
        }
    }
}
