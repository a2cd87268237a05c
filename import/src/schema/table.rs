//! `CREATE TABLE`: columns and constraints.

use sqlparser::tokenizer::Token;

use super::{Column, Domain, Name, Reference, RuleKind, Schema, Table, Unique};
use crate::text::{Cursor, Tokens};
use crate::{Dialect, Result};

/// What may follow the type of a column.
const AFTER_TYPE: &[&str] = &[
    "CONSTRAINT",
    "NOT",
    "NULL",
    "PRIMARY",
    "UNIQUE",
    "CHECK",
    "REFERENCES",
    "DEFAULT",
    "COLLATE",
    "GENERATED",
    "AS",
    "AUTO_INCREMENT",
    "AUTOINCREMENT",
    "IDENTITY",
    "COMMENT",
    "CHARACTER SET",
    "CHARSET",
    "ON",
    "INVISIBLE",
    "STORAGE",
    "COMPRESSION",
    "COMPRESSED",
    "OPTIONS",
    "USING",
    "FIRST",
    "AFTER",
];

const CONSTRAINTS: &[&str] = &[
    "PRIMARY KEY",
    "UNIQUE",
    "FOREIGN KEY",
    "CHECK",
    "EXCLUDE USING",
    "EXCLUDE (",
];

impl Schema {
    pub(super) fn create_table(
        &mut self,
        name: Name,
        line: Option<u64>,
        mut rest: Cursor<'_>,
    ) -> Result<()> {
        if self.dialect == Dialect::Sqlite && name.name.starts_with("sqlite_") {
            return Ok(());
        }
        let mut table = Table {
            name,
            line,
            ..Table::default()
        };
        let mut members = None;
        if rest.eat("PARTITION OF") {
            table.columns = self.tables[self.table(&rest.path()?)?].columns.clone();
        } else if rest.has("AS") {
            return Err(
                "the columns of a table that is made from a query are not known".to_owned(),
            );
        }
        if rest.at("(") || table.columns.is_empty() {
            members = Some(rest.group()?);
        }
        table.collation = collation_in(rest);
        if rest.eat("INHERITS") {
            for mut parent in rest.group()?.items() {
                let parent = self.table(&parent.path()?)?;
                let parent = &mut self.tables[parent];
                parent.has_heirs = true;
                parent
                    .columns
                    .iter()
                    .for_each(|column| table.put_column(column.clone()));
            }
        }
        // A constraint may come before its columns.
        let (rules, columns): (Vec<_>, Vec<_>) = members
            .into_iter()
            .flat_map(Cursor::items)
            .partition(|it| is_rule(*it));
        for &member in columns.iter().chain(&rules) {
            if let Err(reason) = self.member(&mut table, member) {
                self.omit(
                    member.line(),
                    format!("`{}` in `{}`", member.opening(3), table.name),
                    reason,
                );
            }
        }
        // SQLite lets a primary key hold null, unless it is the row's number or the table is of a newer kind.
        let key = table.primary_key().unwrap_or_default();
        let numbers_rows = |mut member: Cursor<'_>| {
            member
                .name()
                .is_ok_and(|name| table.column(&name).is_ok_and(|column| key == [column]))
                && member.at("INTEGER")
        };
        if rest.has("WITHOUT ROWID") || rest.has("STRICT") || columns.into_iter().any(numbers_rows)
        {
            table.forbid_nulls(&key);
        }
        self.tables.push(table);
        Ok(())
    }

    /// Adds a column or a constraint.
    pub(super) fn member(&self, table: &mut Table, mut rest: Cursor<'_>) -> Result<()> {
        if is_rule(rest) {
            return self.constraints(table, None, rest);
        }
        if rest.at("LIKE") {
            return Err("what it copies from the other table is not followed".to_owned());
        }
        if rest.at("PERIOD FOR") || self.is_index(rest) {
            return Ok(());
        }
        let (line, name) = (rest.line(), rest.name()?);
        let domain = self.column_type(&mut rest, table.collation.as_deref())?;
        table.add_column(name.clone(), line, domain);
        self.constraints(table, Some(name), rest)
    }

    /// Takes a type, and reads its collation from what follows.
    pub(super) fn column_type(
        &self,
        rest: &mut Cursor<'_>,
        default: Option<&str>,
    ) -> Result<Domain> {
        let ty = rest.until(AFTER_TYPE);
        let has_own_default = rest.has("CHARACTER SET") || rest.has("CHARSET");
        let collation = collation_in(*rest);
        self.declared(
            ty,
            collation
                .as_deref()
                .or(default.filter(|_| !has_own_default)),
        )
    }

    /// Whether this is MariaDB's `KEY name (column)`, and not a column called `key`.
    fn is_index(&self, mut rest: Cursor<'_>) -> bool {
        if rest
            .eat_any(&["KEY", "INDEX", "FULLTEXT", "SPATIAL"])
            .is_none()
        {
            return false;
        }
        if !rest.at_any(&["(", "CHECK"]) {
            rest.skip();
        }
        let lists_names = rest.eat("(") && matches!(rest.peek(), Some(Token::Word(_)));
        lists_names || self.dialect == Dialect::Mariadb
    }

    /// Reads the constraints of a column or of the table, and passes over all else.
    fn constraints(
        &self,
        table: &mut Table,
        column: Option<String>,
        mut rest: Cursor<'_>,
    ) -> Result<()> {
        let (own, first_rule) = (column.as_slice(), table.rules.len());
        let mut named = None;
        while !rest.is_empty() {
            let (mut name, line) = named.take().unwrap_or((None, rest.line()));
            if rest.eat("CONSTRAINT") {
                rest.eat("IF NOT EXISTS");
                let name = (!rest.at_any(CONSTRAINTS))
                    .then(|| rest.name())
                    .transpose()?;
                named = Some((name, line));
            } else if let Some(kind) = rest.eat_any(&["PRIMARY KEY", "UNIQUE"]) {
                rest.eat_any(&["KEY", "INDEX"]);
                let nulls_clash = rest.eat("NULLS NOT DISTINCT");
                let parts = match &column {
                    Some(column) => vec![Tokens::of_name(column, self.dialect)],
                    None => {
                        if !rest.at_any(&["(", "USING", "NULLS"]) {
                            name = Some(rest.name()?);
                        }
                        rest.until(&["("]);
                        rest.group()?.items().map(Cursor::keep).collect()
                    }
                };
                let unique = Unique {
                    primary: kind != "UNIQUE",
                    parts,
                    filter: None,
                    nulls_clash,
                };
                table.add_unique(name, line, unique, self.dialect);
            } else if rest.eat("CHECK") {
                let condition = rest.group()?.keep();
                table.add_rule(
                    name,
                    line,
                    own,
                    RuleKind::Check {
                        condition,
                        value: None,
                    },
                );
            } else if rest.eat("FOREIGN KEY") {
                rest.until(&["("]);
                let columns = rest.names()?;
                table.add_reference(name, line, columns, &mut rest)?;
            } else if rest.at("REFERENCES") {
                table.add_reference(name, line, own.to_vec(), &mut rest)?;
            } else if column.is_none() && rest.eat("EXCLUDE") {
                let name = name.unwrap_or_else(|| format!("{}_excl", table.name.name));
                table.add_rule(
                    Some(name),
                    line,
                    own,
                    RuleKind::Refused(EXCLUSION.to_owned()),
                );
            } else if rest.eat("NOT NULL") {
                let name = column.clone().map_or_else(|| rest.name(), Ok)?;
                table.forbid_nulls(&[table.column(&name)?]);
            } else if let Some(rule) = table.rules[first_rule..].last_mut()
                && let Some(state) = rest.eat_any(&["NOT VALID", "NOT ENFORCED", "NO INHERIT"])
            {
                match state {
                    "NOT VALID" => rule.label.remarks.push(UNVALIDATED.to_owned()),
                    _ => rule.kind = RuleKind::Refused(format!("it is marked {state}")),
                }
            } else {
                rest.skip();
            }
        }
        Ok(())
    }
}

const EXCLUSION: &str = "exclusion constraints are not translated; write a `forall` over two rows";
const UNVALIDATED: &str = "NOT VALID: older rows may break this.";

fn is_rule(member: Cursor<'_>) -> bool {
    member.at("CONSTRAINT") || member.at_any(CONSTRAINTS)
}

fn collation_in(mut rest: Cursor<'_>) -> Option<String> {
    rest.until(&["COLLATE"]);
    rest.eat_any(&["COLLATE =", "COLLATE"])?;
    rest.path().ok()?.pop()
}

impl Table {
    /// Adds a column, or replaces the one of its name.
    fn put_column(&mut self, column: Column) {
        match self
            .columns
            .iter_mut()
            .find(|other| other.name == column.name)
        {
            Some(other) => *other = column,
            None => self.columns.push(column),
        }
    }

    pub(super) fn add_column(&mut self, name: String, line: Option<u64>, domain: Domain) {
        let own = [name.clone()];
        for condition in domain.checks {
            let value = Some(name.clone());
            self.add_rule(None, line, &own, RuleKind::Check { condition, value });
        }
        if let Some(labels) = domain.labels {
            let column = name.clone();
            self.rules.retain(
                |rule| !matches!(&rule.kind, RuleKind::OneOf { column, .. } if *column == name),
            );
            self.add_rule(None, line, &own, RuleKind::OneOf { column, labels });
        }
        self.put_column(Column::new(name, line, domain.sort, !domain.not_null));
    }

    fn forbid_nulls(&mut self, columns: &[usize]) {
        for &column in columns {
            self.columns[column].nullable = false;
        }
    }

    pub(super) fn add_unique(
        &mut self,
        name: Option<String>,
        line: Option<u64>,
        unique: Unique,
        dialect: Dialect,
    ) {
        if unique.primary && dialect != Dialect::Sqlite {
            self.forbid_nulls(&self.key_columns(&unique).unwrap_or_default());
        }
        let words = unique
            .parts
            .iter()
            .flat_map(|part| part.cursor().suffixes());
        let names = words.filter_map(|mut word| word.name().ok());
        let columns: Vec<String> = names.filter(|name| self.column(name).is_ok()).collect();
        self.add_rule(name, line, &columns, RuleKind::Unique(unique));
    }

    fn add_reference(
        &mut self,
        name: Option<String>,
        line: Option<u64>,
        columns: Vec<String>,
        rest: &mut Cursor<'_>,
    ) -> Result<()> {
        rest.expect("REFERENCES")?;
        let parent = rest.path()?;
        let parent_columns = if rest.at("(") {
            rest.names()?
        } else {
            Vec::new()
        };
        let (mut matching, mut remarks) = (None, Vec::new());
        loop {
            if rest.eat("MATCH") {
                matching = rest.eat_any(&["SIMPLE", "FULL", "PARTIAL"]);
            } else if let Some(event) = rest.eat_any(&["ON DELETE", "ON UPDATE"]) {
                let action = rest.eat_any(&["CASCADE", "SET NULL", "SET DEFAULT"]);
                remarks.extend(
                    action.map(|action| format!("{event} {action} is left to the database.")),
                );
                rest.eat_any(&["RESTRICT", "NO ACTION"]);
            } else {
                break;
            }
        }
        let match_full = matching == Some("FULL");
        let reference = Reference {
            columns: columns.clone(),
            parent,
            parent_columns,
            match_full,
        };
        self.add_rule(name, line, &columns, RuleKind::Reference(reference));
        if let Some(rule) = self.rules.last_mut() {
            rule.label.remarks = remarks;
            if matching == Some("PARTIAL") {
                rule.kind = RuleKind::Refused("MATCH PARTIAL is not translated".to_owned());
            }
        }
        Ok(())
    }
}
