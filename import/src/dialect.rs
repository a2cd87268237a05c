//! The kinds of SQL, and how to tell them apart.

use std::fmt;

use sqlparser::ast::Ident;
use sqlparser::dialect::{self, GenericDialect, MySqlDialect, PostgreSqlDialect, SQLiteDialect};
use sqlparser::tokenizer::Token;

use crate::text::{Statements, Tokens};

/// Whose SQL a text is. This decides its syntax, and what names, `/`, `LIKE` and text comparisons mean.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Dialect {
    /// Standard SQL, in which text is ordered by code point. PostgreSQL's syntax is taken too.
    #[default]
    Standard,
    /// PostgreSQL.
    Postgres,
    /// SQLite.
    Sqlite,
    /// MariaDB or MySQL.
    Mariadb,
}

impl Dialect {
    /// The dialect that a dump's banner names, or that alone has some word in a table's definition.
    pub(crate) fn of(sql: &str) -> Dialect {
        let banner = sql.lines().take(10).find_map(|line| {
            let mut words = line.strip_prefix("-- ")?.split(' ');
            match (words.next()?, words.next()?, words.next()?) {
                ("PostgreSQL", "database", "dump") => Some(Dialect::Postgres),
                ("MariaDB" | "MySQL", "dump", _) => Some(Dialect::Mariadb),
                _ => None,
            }
        });
        let signs = || {
            let definitions = Statements::new(sql, Dialect::Standard);
            definitions
                .filter_map(|it| it.tokens_unless_idle()?.ok())
                .find_map(|it| sign_in(&it))
        };
        banner.or_else(signs).unwrap_or_default()
    }

    pub(crate) fn lexical_rules(self) -> &'static dyn dialect::Dialect {
        match self {
            Dialect::Standard => &GenericDialect {},
            _ => self.grammar(),
        }
    }

    pub(crate) fn grammar(self) -> &'static dyn dialect::Dialect {
        match self {
            Dialect::Standard | Dialect::Postgres => &PostgreSqlDialect {},
            Dialect::Sqlite => &SQLiteDialect {},
            Dialect::Mariadb => &MySqlDialect {},
        }
    }

    /// Whether unquoted names are put in lower case. In the others, names keep their case and it never matters.
    pub(crate) fn folds_names(self) -> bool {
        matches!(self, Dialect::Standard | Dialect::Postgres)
    }

    pub(crate) fn fold(self, name: &str, quoted: bool) -> String {
        match self.folds_names() && !quoted {
            true => name.to_ascii_lowercase(),
            false => name.to_owned(),
        }
    }

    pub(crate) fn name(self, ident: &Ident) -> String {
        self.fold(&ident.value, ident.quote_style.is_some())
    }
}

fn sign_in(tokens: &Tokens) -> Option<Dialect> {
    let mut rest = tokens.cursor();
    if rest.at("PRAGMA") {
        return Some(Dialect::Sqlite);
    }
    if !rest.eat("CREATE TABLE") {
        return None;
    }
    rest.eat("IF NOT EXISTS");
    if rest.at("sqlite_sequence") || rest.peek() == Some(&Token::LBracket) {
        return Some(Dialect::Sqlite);
    }
    rest.suffixes().find_map(|rest| {
        if rest.at_any(&["AUTOINCREMENT", "WITHOUT ROWID", "COLLATE NOCASE"]) {
            return Some(Dialect::Sqlite);
        }
        let signs = ["AUTO_INCREMENT", "DEFAULT CHARSET", ") ENGINE"];
        rest.at_any(&signs).then_some(Dialect::Mariadb)
    })
}

impl fmt::Display for Dialect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Dialect::Standard => "standard SQL",
            Dialect::Postgres => "PostgreSQL",
            Dialect::Sqlite => "SQLite",
            Dialect::Mariadb => "MariaDB",
        })
    }
}
