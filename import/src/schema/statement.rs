//! Reads each statement of a file into the schema, passes over it, or lists it.

use super::types::spelling;
use super::{Assertion, Collation, Domain, Label, Name, RuleKind, Schema, Unique, View};
use crate::Result;
use crate::omission::excerpt;
use crate::text::{Cursor, Statements, Tokens};

/// Statements that define no rule.
const IRRELEVANT: &[&str] = &[
    "SET",
    "RESET",
    "SELECT",
    "INSERT",
    "UPDATE",
    "DELETE",
    "TRUNCATE",
    "GRANT",
    "REVOKE",
    "COMMENT",
    "BEGIN",
    "START",
    "COMMIT",
    "END",
    "LOCK",
    "UNLOCK",
    "USE",
    "PRAGMA",
    "ANALYZE",
    "VACUUM",
    "REFRESH",
    "SECURITY LABEL",
    "ALTER DEFAULT",
];

/// Things that hold no rule, whatever is done to them.
const IRRELEVANT_OBJECTS: &[&str] = &[
    "SEQUENCE",
    "SCHEMA",
    "DATABASE",
    "EXTENSION",
    "FUNCTION",
    "PROCEDURE",
    "AGGREGATE",
    "OPERATOR",
    "CAST",
    "ROLE",
    "USER",
    "INDEX",
    "FULLTEXT",
    "SPATIAL",
    "STATISTICS",
    "PUBLICATION",
    "SUBSCRIPTION",
    "SERVER",
    "TEXT SEARCH",
    "MATERIALIZED VIEW",
    "POLICY",
    "EVENT",
    "LANGUAGE",
];

/// Of one domain.
const MOST_CHECKS: usize = 100;

impl Schema {
    pub fn read(&mut self, sql: &str) {
        for statement in Statements::new(sql, self.dialect) {
            if let Some(tokens) = statement.tokens_unless_idle() {
                self.apply_or_list(statement.text, Some(statement.line), tokens);
            }
        }
    }

    /// Reads one statement that is from no file.
    pub fn read_definition(&mut self, sql: &str) {
        self.apply_or_list(sql, None, Tokens::new(sql, 0, self.dialect));
    }

    fn apply_or_list(&mut self, sql: &str, line: Option<u64>, tokens: Result<Tokens>) {
        if let Err(reason) = tokens.and_then(|tokens| self.first_statement(tokens.cursor())) {
            let opening = sql.split(['\n', '(']).next().unwrap_or_default().trim();
            self.omit(line, format!("`{}`", excerpt(opening)), reason);
        }
    }

    /// Words that are passed over must not hide a definition whose semicolon was forgotten.
    fn first_statement(&mut self, mut rest: Cursor<'_>) -> Result<()> {
        let programs = [
            "FUNCTION",
            "PROCEDURE",
            "TRIGGER",
            "EVENT",
            "GRANT",
            "REVOKE",
        ];
        let mut after = rest;
        after.skip();
        after.until(&[
            "CREATE TABLE",
            "CREATE ASSERTION",
            "CREATE UNIQUE",
            "ALTER TABLE",
        ]);
        let first = rest.before(after);
        if !after.is_empty() && !programs.iter().any(|word| first.has(word)) {
            let subject = format!("`{}`", after.opening(3));
            self.omit(after.line(), subject, "the statement before it has no `;`");
        }
        self.statement(first)
    }

    fn statement(&mut self, mut rest: Cursor<'_>) -> Result<()> {
        let line = rest.line();
        if rest.is_empty() || rest.at_any(IRRELEVANT) || is_about_an_installation(rest) {
            return Ok(());
        }
        let verb = rest.eat_any(&["CREATE", "ALTER", "DROP"]);
        let replaces = rest.eat("OR REPLACE");
        while rest
            .eat_any(&["UNLOGGED", "GLOBAL", "TEMPORARY", "TEMP", "FOREIGN"])
            .is_some()
        {}
        if rest.at_any(&["DEFINER", "ALGORITHM", "SQL SECURITY"]) {
            rest.until(&["VIEW", "TRIGGER", "FUNCTION", "PROCEDURE", "EVENT"]);
        }
        match verb {
            Some("DROP") => self.drop(rest),
            Some(_) if rest.at_any(IRRELEVANT_OBJECTS) => Ok(()),
            Some("ALTER") if rest.eat("TABLE") => self.alter_table(rest),
            Some("ALTER") if rest.has("OWNER TO") => Ok(()),
            Some("CREATE") => self.create(rest, line, replaces),
            _ => Err(UNKNOWN.to_owned()),
        }
    }

    fn create(&mut self, mut rest: Cursor<'_>, line: Option<u64>, replaces: bool) -> Result<()> {
        let kinds = [
            "TABLE",
            "UNIQUE INDEX",
            "ASSERTION",
            "VIEW",
            "DOMAIN",
            "TYPE",
            "COLLATION",
            "TRIGGER",
            "CONSTRAINT TRIGGER",
            "RULE",
        ];
        let kind = rest.eat_any(&kinds).ok_or(UNKNOWN)?;
        rest.eat("CONCURRENTLY");
        let optional = rest.eat("IF NOT EXISTS");
        if kind == "UNIQUE INDEX" {
            return self.create_unique_index(rest, line);
        }
        let path = rest.path()?;
        let name = Name::new(path.clone());
        match kind {
            "TABLE" => match self.table_named(&name) {
                Some(_) if optional => {}
                Some(_) if !replaces => {
                    return Err("a table of this name is already defined".to_owned());
                }
                replaced => {
                    if let Some(table) = replaced {
                        self.tables.remove(table);
                    }
                    self.create_table(name, line, rest)?;
                }
            },
            "ASSERTION" => {
                rest.expect("CHECK")?;
                let (name, condition) = (name.name, rest.group()?.keep());
                let timing = [
                    "NOT DEFERRABLE",
                    "DEFERRABLE",
                    "INITIALLY DEFERRED",
                    "INITIALLY IMMEDIATE",
                ];
                while rest.eat_any(&timing).is_some() {}
                rest.end()?;
                let label = Label {
                    name,
                    line,
                    remarks: Vec::new(),
                };
                self.assertions.push(Assertion { label, condition });
            }
            "VIEW" => {
                let columns = if rest.at("(") {
                    rest.names()?
                } else {
                    Vec::new()
                };
                rest.until(&["AS"]);
                rest.expect("AS")?;
                let query = rest
                    .until(&["WITH CHECK", "WITH LOCAL", "WITH CASCADED"])
                    .keep();
                self.views.retain(|view| !view.name.is(&name, self.dialect));
                self.views.push(View {
                    name,
                    columns,
                    query,
                });
            }
            "DOMAIN" => {
                rest.eat("AS");
                let domain = self.domain_definition(rest)?;
                self.domains.insert(spelling(&path.join(".")), domain);
            }
            "TYPE" if rest.eat("AS ENUM") => {
                let domain = Domain::enumeration(rest.group()?, Collation::Exact)?;
                self.domains.insert(spelling(&path.join(".")), domain);
            }
            // The columns of any other type are listed themselves.
            "TYPE" => {}
            "COLLATION" => {
                let says = |phrase| rest.suffixes().any(|rest| rest.at(phrase));
                if says("DETERMINISTIC") && !says("DETERMINISTIC = TRUE") {
                    self.inexact_collations.insert(name.name.to_lowercase());
                }
            }
            _ => self.omit(
                line,
                format!("{} `{name}`", kind.to_lowercase()),
                PROCEDURAL,
            ),
        }
        Ok(())
    }

    fn domain_definition(&self, mut rest: Cursor<'_>) -> Result<Domain> {
        let mut domain = self.column_type(&mut rest, None)?;
        while !rest.is_empty() {
            if rest.eat("NOT NULL") {
                domain.not_null = true;
            } else if rest.eat("CHECK") {
                domain.checks.push(rest.group()?.keep());
            } else {
                rest.skip();
            }
        }
        // Each domain has a copy of the checks of the one that it is built on.
        match domain.checks.len() > MOST_CHECKS {
            true => Err(format!("it has more than {MOST_CHECKS} checks")),
            false => Ok(domain),
        }
    }

    fn create_unique_index(&mut self, mut rest: Cursor<'_>, line: Option<u64>) -> Result<()> {
        let name = if rest.at("ON") {
            None
        } else {
            rest.path()?.pop()
        };
        rest.until(&["ON"]);
        rest.expect("ON")?;
        rest.eat("ONLY");
        let table = self.table(&rest.path()?)?;
        rest.until(&["("]);
        let parts = rest.group()?.items().map(Cursor::keep).collect();
        let nulls_clash = rest.until(&["WHERE"]).has("NULLS NOT DISTINCT");
        let filter = rest.eat("WHERE").then(|| rest.keep());
        let unique = Unique {
            primary: false,
            parts,
            filter,
            nulls_clash,
        };
        self.tables[table].add_unique(name, line, unique, self.dialect);
        Ok(())
    }

    fn drop(&mut self, mut rest: Cursor<'_>) -> Result<()> {
        // To drop anything else takes no rule away.
        let Some(kind) = rest.eat_any(&["TABLE", "VIEW", "INDEX", "ASSERTION"]) else {
            return Ok(());
        };
        rest.eat("CONCURRENTLY");
        rest.eat("IF EXISTS");
        for mut item in rest.items() {
            let (name, dialect) = (Name::new(item.path()?), self.dialect);
            match kind {
                "TABLE" => self.tables.retain(|table| !table.name.is(&name, dialect)),
                "VIEW" => self.views.retain(|view| !view.name.is(&name, dialect)),
                "ASSERTION" => self.assertions.retain(|it| it.label.name != name.name),
                _ => {
                    let on = item
                        .eat("ON")
                        .then(|| item.path().map(Name::new))
                        .transpose()?;
                    let tables = self.tables.iter_mut().filter(|table| match &on {
                        Some(on) => table.name.is(on, dialect),
                        None => table.name.is_beside(&name),
                    });
                    for rules in tables.map(|table| &mut table.rules) {
                        rules.retain(|rule| {
                            rule.label.name != name.name
                                || !matches!(rule.kind, RuleKind::Unique(_))
                        });
                    }
                }
            }
        }
        Ok(())
    }
}

const UNKNOWN: &str = "this kind of statement is not understood";
const PROCEDURAL: &str = "it is a program; if it keeps a rule, write that by hand";

/// Whether a statement defines one of the tables or triggers that `tenet install` makes.
fn is_about_an_installation(mut rest: Cursor<'_>) -> bool {
    let is_own = |name: String| {
        let ending = name.rsplit('_').next().unwrap_or_default();
        let is_hash = ending.len() == 12 && ending.bytes().all(|byte| byte.is_ascii_hexdigit());
        name.starts_with("tenet_")
            && (is_hash
                || matches!(
                    ending,
                    "violations"
                        | "installation"
                        | "manifest"
                        | "locks"
                        | "changes"
                        | "decisions"
                        | "entries"
                ))
    };
    rest.until(&["(", "AS", "BEGIN", "FOR"])
        .suffixes()
        .filter_map(|mut rest| rest.name().ok())
        .any(is_own)
}
