//! Refuses, before it runs, SQL that could end the transaction or get round the capture.
//!
//! This gives clear errors. Each database's session also fails closed on what no reading of the text can see.

use std::collections::BTreeSet;

use sqlparser::dialect::{Dialect, MySqlDialect, PostgreSqlDialect, SQLiteDialect};
use sqlparser::tokenizer::{Token, Tokenizer};

use crate::cluster::Cluster;
use crate::{Refusal, Step};

/// How the statements that only read and write rows begin.
const VERBS: [&str; 8] = [
    "select", "insert", "update", "delete", "merge", "replace", "with", "values",
];

/// Names by which such a statement can change a setting, a trigger or a file.
const BARRED: [&str; 7] = [
    "set_config",
    "pg_settings",
    "pg_trigger",
    "pg_proc",
    "pg_class",
    "outfile",
    "dumpfile",
];

pub(crate) fn screen(cluster: &Cluster, step: &Step) -> Result<(), Refusal> {
    let Some(site) = cluster.sites.get(step.site.index()) else {
        return Err(Refusal::Error(format!(
            "the plan has no site number {}",
            step.site.0
        )));
    };
    objection(site.kind, &cluster.settings.name, &step.sql).map_err(|reason| {
        let site = &cluster.plan.sites[step.site.index()];
        Refusal::Error(format!("the SQL for site `{site}` is refused: {reason}"))
    })
}

/// What the text of a statement shows.
pub(crate) struct Outline {
    /// Whether it inserts, updates or deletes. What the functions that it calls do is not known.
    pub writes: bool,
    /// The numbers of the parameters that it uses, from 1.
    pub parameters: BTreeSet<usize>,
}

pub(crate) fn outline(cluster: &Cluster, step: &Step) -> Outline {
    Outline::of(cluster.site(step.site).kind, &step.sql)
}

impl Outline {
    pub fn of(database: &str, sql: &str) -> Outline {
        let tokens = Tokenizer::new(reading(database).0, sql).tokenize();
        // Any other token is an empty word, which keeps its neighbours apart.
        let (mut words, mut parameters) = (Vec::new(), BTreeSet::new());
        for token in tokens.unwrap_or_default() {
            let text = match token {
                Token::Word(word) if word.quote_style.is_none() => word.value.to_ascii_lowercase(),
                Token::Placeholder(text) => text,
                Token::Whitespace(_) => continue,
                _ => String::new(),
            };
            match text.strip_prefix(['$', '?']) {
                Some("") => {
                    _ = parameters.insert(parameters.last().unwrap_or(&0usize).saturating_add(1))
                }
                Some(number) => parameters.extend(number.parse::<usize>()),
                None => words.push(text),
            }
        }
        let words = Vec::from_iter(words.iter().map(String::as_str));
        let is_write = |end: usize| match words[..=end] {
            [.., "for", "update"] | [.., "for", "no", "key", "update"] => false,
            [.., "into" | "update" | "delete"] => true,
            _ => false,
        };
        let writes = match words.iter().find(|word| !word.is_empty()) {
            Some(&("select" | "values" | "with")) => (0..words.len()).any(is_write),
            _ => true,
        };
        Outline { writes, parameters }
    }
}

/// How a database reads SQL, and the marks by which it can be made to read it otherwise.
pub(super) fn reading(database: &str) -> (&'static dyn Dialect, &'static [&'static str]) {
    match database {
        "postgres" => (&PostgreSqlDialect {}, &["u&\""]),
        "mariadb" => (&MySqlDialect {}, &["/*!", "/*m!"]),
        _ => (&SQLiteDialect {}, &[]),
    }
}

fn objection(database: &str, installation: &str, sql: &str) -> Result<(), String> {
    let (dialect, disguises) = reading(database);
    let lower = sql.to_ascii_lowercase();
    if let Some(mark) = disguises
        .iter()
        .chain(&["\0"])
        .find(|it| lower.contains(**it))
    {
        let mark = mark.replace('\0', "\\0");
        return Err(format!(
            "it has `{mark}`; if that is data, pass it as a parameter"
        ));
    }
    let mut tokens = Tokenizer::new(dialect, sql)
        .tokenize()
        .map_err(|it| it.to_string())?;
    tokens.retain(|token| !matches!(token, Token::Whitespace(_)));
    while tokens.pop_if(|token| *token == Token::SemiColon).is_some() {}

    match tokens.iter().find(|token| **token != Token::LParen) {
        Some(Token::Word(word)) if VERBS.contains(&&*word.value.to_ascii_lowercase()) => {}
        Some(other) => {
            let start: String = other.to_string().chars().take(30).collect();
            return Err(format!(
                "it starts with `{}`, and a step may only read and write rows; \
                 the coordinator begins and ends the transaction itself",
                start.escape_debug()
            ));
        }
        None => return Err("it is empty".to_owned()),
    }
    let own = format!("tenet_{installation}");
    for token in &tokens {
        let name = match token {
            Token::SemiColon => return Err("a step is one statement".to_owned()),
            Token::Word(word) => word.value.to_ascii_lowercase(),
            Token::AtSign | Token::AtAt => "@".to_owned(),
            _ => continue,
        };
        if name
            .strip_prefix(&own)
            .is_some_and(|rest| rest.is_empty() || rest.starts_with('_'))
        {
            return Err(format!(
                "`{}` is one of Tenet's own objects",
                name.escape_debug()
            ));
        }
        if BARRED.contains(&&*name) {
            return Err(format!("`{name}` could switch off the checks"));
        }
        if database == "mariadb" && name.starts_with('@') {
            return Err(
                "a variable could switch off the checks, and would outlive the transaction"
                    .to_owned(),
            );
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::{Outline, objection};

    #[test]
    fn a_write_is_seen_behind_any_start() {
        for (sql, writes) in [
            ("SELECT replace(a, 'delete', '') FROM t FOR UPDATE", false),
            ("WITH x AS (SELECT 1 FOR NO KEY UPDATE) SELECT 2", false),
            ("(SELECT 1) UNION SELECT 2", false),
            ("WITH x AS (SELECT 1 WHERE key = $1) DELETE FROM t", true),
            ("WITH x AS (SELECT key) UPDATE t SET a = 1", true),
            ("WITH x AS (SELECT 1) REPLACE INTO t SELECT * FROM x", true),
            ("WITH x AS (INSERT INTO t VALUES (1)) SELECT 1", true),
            ("SELECT * INTO copy FROM t", true),
            ("REPLACE t VALUES (1)", true),
        ] {
            assert_eq!(Outline::of("postgres", sql).writes, writes, "{sql}");
        }
    }

    #[test]
    fn statements_about_rows_pass() {
        for database in ["postgres", "mariadb", "sqlite"] {
            for sql in [
                "DELETE FROM product WHERE nr < $1;",
                "/* commit; */ insert into t values ('a; COMMIT', 'set_config', 'x@y') -- ;x",
                "(SELECT 1) UNION SELECT tenet_mainland FROM t",
                "WITH gone AS (SELECT 1) UPDATE t SET a = 1",
            ] {
                assert_eq!(
                    objection(database, "main", sql),
                    Ok(()),
                    "{database}: {sql}"
                );
            }
        }
    }

    #[test]
    fn the_rest_is_refused_with_its_reason() {
        for (database, sql, reason) in [
            ("postgres", "commit", "starts with `commit`"),
            (
                "postgres",
                " /* x */ PREPARE TRANSACTION 'x'",
                "starts with `PREPARE`",
            ),
            (
                "postgres",
                "SET session_replication_role = replica",
                "starts with `SET`",
            ),
            ("postgres", "SELECT 1; COMMIT", "one statement"),
            (
                "postgres",
                "SELECT pg_catalog.\"set_config\"('a', 'b', true)",
                "`set_config`",
            ),
            (
                "postgres",
                "SELECT U&\"\\0073et_config\"('a', 'b', true)",
                "`u&\"`",
            ),
            ("postgres", "DELETE FROM tenet_main.capture", "Tenet's own"),
            ("postgres", "SELECT 'open", "Unterminated"),
            ("mariadb", "SELECT @x := NULL", "variable"),
            ("mariadb", "SELECT 1 /*! , 2 */", "`/*!`"),
            ("mariadb", "SELECT 'it\\'s'; XA END 'x'", "one statement"),
            ("mariadb", "CALL commits()", "starts with `CALL`"),
            (
                "sqlite",
                "PRAGMA foreign_keys = OFF",
                "starts with `PRAGMA`",
            ),
            ("sqlite", "DELETE FROM [TENET_MAIN_session]", "Tenet's own"),
            ("sqlite", " ; -- nothing", "empty"),
        ] {
            let found = objection(database, "main", sql).unwrap_err();
            assert!(found.contains(reason), "{database}: {sql}: {found}");
        }
    }
}
