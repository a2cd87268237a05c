//! Makes the tables of a client's statement those of one file, on a connection that has several.

use std::ops::Range;

use tenet_sql::sqlite::Names;

use super::super::definition::{tokens, unquoted};

const FIRST_WORDS: [&str; 7] = [
    "SELECT", "INSERT", "UPDATE", "DELETE", "REPLACE", "WITH", "VALUES",
];

/// The words after which a comma leads to no table. None of them can be a name.
const CLAUSES: [&str; 8] = [
    "SELECT",
    "VALUES",
    "WHERE",
    "GROUP",
    "ORDER",
    "LIMIT",
    "SET",
    "RETURNING",
];

/// The statement, or what one pair of parentheses holds.
#[derive(Default)]
struct Level {
    parent: Option<usize>,
    clause: Clause,
    /// The names that its `WITH` defines.
    defined: Vec<String>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Clause {
    With,
    From,
    #[default]
    Other,
}

/// What the next token is, if it is a name.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Next {
    /// The table written, which no `WITH` can hide.
    Target,
    /// A table that is read, or a join in parentheses.
    Source,
    /// A table after `IN`.
    List,
    Definition,
    Other,
}

struct Text<'a> {
    sql: &'a str,
    tokens: Vec<Range<usize>>,
}

/// The statement with this quoted schema before each table, and in the place of `main`.
pub fn qualify(sql: &str, schema: &str) -> Result<String, String> {
    let text = Text {
        sql,
        tokens: tokens(sql),
    };
    if !text.is(0, &FIRST_WORDS) {
        return Err("a step is one SELECT, INSERT, UPDATE or DELETE".to_owned());
    }
    // SQLite would take it for the end of the statement.
    if sql.contains('\0') {
        return Err("a step has a NUL character".to_owned());
    }
    let (levels, tables) = text.tables();
    let is_defined = |name: &str, level: usize| {
        let mut outward = std::iter::successors(Some(level), |level| levels[*level].parent);
        outward.any(|level| {
            levels[level]
                .defined
                .iter()
                .any(|own| own.eq_ignore_ascii_case(name))
        })
    };
    let mut defined = levels.iter().flat_map(|level| &level.defined);
    if let Some(name) = defined.find(|name| name.to_ascii_lowercase().starts_with("tenet_")) {
        return Err(format!("the name `{name}` is kept for Tenet"));
    }

    let (mut qualified, mut copied) = (String::new(), 0);
    let mut tables = tables.into_iter().peekable();
    for (at, token) in text.tokens.iter().enumerate() {
        let table = tables.next_if(|(own, ..)| *own == at);
        let has_schema = text.word(at + 1) == "." && (table.is_some() || text.word(at + 3) == ".");
        if table.is_none() && !has_schema {
            continue;
        }
        let name = text.name(if has_schema { at + 2 } else { at });
        if Names::owner(&name).is_some() {
            return Err(format!("`{name}` is Tenet's own, and no step may use it"));
        }
        if has_schema && text.name(at).eq_ignore_ascii_case("main") {
            qualified.extend([&sql[copied..token.start], schema]);
            copied = token.end;
        } else if let Some((_, level, next)) = table.filter(|_| !has_schema)
            && (next == Next::Target || !is_defined(&name, level))
        {
            qualified.extend([&sql[copied..token.start], schema, "."]);
            copied = token.start;
        }
    }
    Ok(qualified + &sql[copied..])
}

impl Text<'_> {
    fn word(&self, at: usize) -> &str {
        self.tokens
            .get(at)
            .map_or("", |range| &self.sql[range.clone()])
    }

    fn name(&self, at: usize) -> String {
        unquoted(self.word(at))
    }

    fn is(&self, at: usize, words: &[&str]) -> bool {
        words
            .iter()
            .any(|word| self.word(at).eq_ignore_ascii_case(word))
    }

    fn follows(&self, at: usize, words: &[&str]) -> bool {
        at.checked_sub(1)
            .is_some_and(|before| self.is(before, words))
    }

    /// The levels, and each token that starts the name of a table, with its level and its part.
    fn tables(&self) -> (Vec<Level>, Vec<(usize, usize, Next)>) {
        let (mut levels, mut tables) = (vec![Level::default()], Vec::new());
        let (mut level, mut next) = (0, Next::Other);
        for at in 0..self.tokens.len() {
            let expected = std::mem::replace(&mut next, Next::Other);
            let own = &mut levels[level];
            match &*self.word(at).to_ascii_uppercase() {
                "(" => {
                    let mut inner = Level {
                        parent: Some(level),
                        ..Level::default()
                    };
                    if expected == Next::Source {
                        (inner.clause, next) = (Clause::From, Next::Source);
                    }
                    level = levels.len();
                    levels.push(inner);
                }
                ")" => level = own.parent.unwrap_or(level),
                "," if own.clause == Clause::From => next = Next::Source,
                "," if own.clause == Clause::With => next = Next::Definition,
                "WITH" if at == 0 || self.follows(at, &["("]) || self.starts_definition(at + 1) => {
                    (own.clause, next) = (Clause::With, Next::Definition);
                }
                "RECURSIVE" if self.follows(at, &["WITH"]) => next = expected,
                "FROM" if self.follows(at, &["DISTINCT"]) => {}
                "FROM" if self.follows(at, &["DELETE"]) => {
                    (own.clause, next) = (Clause::Other, Next::Target);
                }
                "FROM" | "JOIN" => (own.clause, next) = (Clause::From, Next::Source),
                "UPDATE" if self.follows(at, &["DO"]) => {}
                "INTO" | "UPDATE" => (own.clause, next) = (Clause::Other, Next::Target),
                "IN" => next = Next::List,
                "WINDOW" if self.is(at + 2, &["AS"]) => own.clause = Clause::Other,
                word if CLAUSES.contains(&word) => own.clause = Clause::Other,
                // As in `UPDATE OR IGNORE`.
                word if expected == Next::Target && (word == "OR" || self.follows(at, &["OR"])) => {
                    next = expected;
                }
                _ if expected == Next::Definition => own.defined.push(self.name(at)),
                _ if expected != Next::Other => tables.push((at, level, expected)),
                _ => {}
            }
        }
        (levels, tables)
    }

    /// Whether `WITH`, which may also be a name, has a definition here.
    fn starts_definition(&self, at: usize) -> bool {
        self.is(at, &["RECURSIVE"]) || self.is(at + 1, &["AS", "("])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `@` marks each place that needs the schema.
    #[test]
    fn tables_get_the_schema_and_nothing_else_does() {
        for marked in [
            "SELECT a, b FROM @t, @\"u v\" AS x JOIN @[w] ON a IS DISTINCT FROM b, @z ORDER BY a, b",
            "select 'FROM t' /* FROM u */ from (@t left join (select 1, a from @u) on f(a, b), @v)",
            "SELECT * FROM @t WHERE a IN @u AND b IN (c, d) GROUP BY a, b LIMIT 1, c",
            "SELECT f() OVER w FROM @t WINDOW w AS (), x AS ()",
            "INSERT OR REPLACE INTO @t (a, b) SELECT a, b FROM @u ON CONFLICT (a, b) DO UPDATE SET a = 1, b = 2",
            "UPDATE OR IGNORE @t SET a = 1, b = (SELECT c FROM @t) FROM @u, @v RETURNING a, b",
            "WITH RECURSIVE t(a, b) AS (SELECT * FROM U, @v), u AS (SELECT 1) DELETE FROM @t WHERE a IN t",
            "INSERT INTO @t WITH u AS (SELECT 1) SELECT * FROM u",
            "SELECT * FROM (WITH t AS (SELECT 1) SELECT * FROM t), @t",
            "SELECT main.a FROM @t AS main, other.u",
        ] {
            let qualified = qualify(&marked.replace('@', ""), "s").unwrap();
            assert_eq!(qualified, marked.replace('@', "s."));
        }
    }

    #[test]
    fn main_is_the_sites_own_file() {
        let qualified = qualify("SELECT main.t.a FROM \"MAIN\" . t", "s").unwrap();
        assert_eq!(qualified, "SELECT s.t.a FROM s . t");
    }
}
