//! Cuts a file into statements, as the databases' own clients do.

use super::Tokens;
use crate::{Dialect, Result};

/// The most words, signs and spaces in a statement. Each takes about a hundred bytes as a token.
const MOST_PIECES: usize = 4_000_000;

/// One statement, without its delimiter.
pub(crate) struct Statement<'a> {
    pub line: u64,
    /// Empty if there are only comments.
    pub text: &'a str,
    /// The `--` comments before it, within it and on the rest of its last line, each with its line.
    pub comments: Vec<(u64, &'a str)>,
    /// Whether anything follows it. If not, an open quotation may have swallowed the rest of the file.
    closed: bool,
    /// How many words, signs and spaces it has.
    pieces: usize,
    dialect: Dialect,
}

impl Statement<'_> {
    pub fn tokens(&self) -> Result<Tokens> {
        if self.pieces > MOST_PIECES {
            return Err(format!(
                "it has more than {MOST_PIECES} words, signs and spaces; split it"
            ));
        }
        Tokens::new(self.text, self.line, self.dialect)
    }

    /// Its tokens, unless it only fills a table, as most of a dump does, or sets up the client.
    pub fn tokens_unless_idle(&self) -> Option<Result<Tokens>> {
        let idle = match self.text.strip_prefix(['\\', '.']) {
            Some(command) => !is_any(
                word_at(command),
                &["i", "ir", "include", "include_relative", "read"],
            ),
            None => self.closed && is_any(word_at(self.text), &["INSERT", "REPLACE", "COPY"]),
        };
        (!idle).then(|| self.tokens())
    }
}

#[derive(Clone)]
pub(crate) struct Statements<'a> {
    rest: &'a str,
    line: u64,
    dialect: Dialect,
    delimiter: &'a str,
}

/// What the words so far say about where a statement ends.
#[derive(Default)]
struct Shape<'a> {
    verb: &'a str,
    previous: &'a str,
    /// Whether it is known what is being created.
    named: bool,
    routine: bool,
    /// Within the `BEGIN … END` of a routine, where a semicolon ends nothing.
    in_body: bool,
    /// Whether lines of data follow it.
    copies: bool,
}

impl<'a> Shape<'a> {
    fn see(&mut self, piece: &'a str) {
        let is = |word: &str| piece.eq_ignore_ascii_case(word);
        if self.verb.is_empty() {
            self.verb = piece;
        } else if self.verb.eq_ignore_ascii_case("COPY") {
            self.copies |= is("STDIN") && self.previous.eq_ignore_ascii_case("FROM");
        } else if self.routine {
            self.in_body = (self.in_body || is("BEGIN")) && !(is("END") && self.previous == ";");
        } else if !self.named && self.verb.eq_ignore_ascii_case("CREATE") {
            self.routine = is_any(piece, &["TRIGGER", "FUNCTION", "PROCEDURE"]);
            self.named = !is_any(piece, &["OR", "REPLACE", "TEMP", "TEMPORARY"]);
        }
        self.previous = piece;
    }
}

impl<'a> Statements<'a> {
    pub fn new(sql: &'a str, dialect: Dialect) -> Self {
        Statements {
            rest: sql,
            line: 1,
            dialect,
            delimiter: ";",
        }
    }

    fn take(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        self.line += taken.bytes().filter(|&byte| byte == b'\n').count() as u64;
        self.rest = rest;
        taken
    }

    /// Takes the rest of the line, but not its ending.
    fn take_line(&mut self) -> &'a str {
        self.take(self.rest.find('\n').unwrap_or(self.rest.len()))
    }

    /// Passes over white space and comments.
    fn skip_blanks(&mut self, comments: &mut Vec<(u64, &'a str)>) {
        loop {
            self.take(self.rest.len() - self.rest.trim_start().len());
            let mariadb = self.dialect == Dialect::Mariadb;
            if self.rest.starts_with("--")
                && !(mariadb && self.rest[2..].starts_with(|c: char| !c.is_whitespace()))
            {
                comments.push((self.line, self.take_line()[2..].trim()));
            } else if mariadb && self.rest.starts_with('#') {
                self.take_line();
            } else if let Some(length) = self.block_comment() {
                self.take(length);
            } else {
                return;
            }
        }
    }

    /// The length of the comment here. What MariaDB runs although it stands in `/*! */` is not one.
    fn block_comment(&self) -> Option<usize> {
        let inside = self.rest.strip_prefix("/*")?;
        if self.dialect == Dialect::Mariadb && inside.starts_with('!') {
            return None;
        }
        let (bytes, mut at, mut depth) = (self.rest.as_bytes(), 2, 1);
        while depth > 0 {
            match bytes.get(at..at + 2)? {
                b"*/" => (at, depth) = (at + 2, depth - 1),
                b"/*" if self.dialect.folds_names() => (at, depth) = (at + 2, depth + 1),
                _ => at += 1,
            }
        }
        Some(at)
    }

    /// The length of the word, the quotation or the one character here. What is never closed takes the rest.
    fn piece(&self) -> usize {
        let (rest, mariadb) = (self.rest, self.dialect == Dialect::Mariadb);
        let length = match rest.as_bytes() {
            [quote @ (b'\'' | b'"'), ..] => quotation(rest, 1, *quote, mariadb),
            [b'`', ..] => quotation(rest, 1, b'`', false),
            [b'[', ..] if self.dialect == Dialect::Sqlite => quotation(rest, 1, b']', false),
            [b'E' | b'e', b'\'', ..] if self.dialect.folds_names() => {
                quotation(rest, 2, b'\'', true)
            }
            [b'/', b'*', ..] if !(mariadb && rest.starts_with("/*!")) => None,
            [b'$', ..] if self.dialect.folds_names() => dollar_quotation(rest),
            _ => {
                let word = word_at(rest);
                // A delimiter such as `$$` may follow a word directly.
                let word = word.find(self.delimiter).unwrap_or(word.len());
                Some(word.max(rest.chars().next().map_or(0, char::len_utf8)))
            }
        };
        length.unwrap_or(rest.len())
    }

    fn skip_copied_rows(&mut self) {
        while !self.rest.is_empty() && self.take_line().trim_end() != "\\." {
            self.take(self.rest.len().min(1));
        }
    }

    /// Takes a statement and its delimiter, and returns the statement with the number of its pieces.
    fn body(&mut self, comments: &mut Vec<(u64, &'a str)>) -> (&'a str, usize) {
        let (start, mut length, mut shape) = (self.rest, 0, Shape::default());
        let mut pieces = 0;
        while !self.rest.is_empty() {
            if self.rest.starts_with(self.delimiter) && !(shape.in_body && self.delimiter == ";") {
                self.take(self.delimiter.len());
                break;
            }
            shape.see(self.take(self.piece()));
            length = start.len() - self.rest.len();
            self.skip_blanks(comments);
            pieces += 1 + (start.len() - self.rest.len() - length);
        }
        if shape.copies {
            self.skip_copied_rows();
        } else if self.rest.trim_start_matches([' ', '\t']).starts_with("--") {
            comments.push((self.line, self.take_line().trim_start()[2..].trim()));
        }
        (&start[..length], pieces)
    }
}

impl<'a> Iterator for Statements<'a> {
    type Item = Statement<'a>;

    fn next(&mut self) -> Option<Statement<'a>> {
        let mut comments = Vec::new();
        loop {
            self.skip_blanks(&mut comments);
            let (line, dialect, left) = (self.line, self.dialect, self.rest.len());
            let (text, pieces) = if self.rest.starts_with(['\\', '.']) {
                // A command to the client, which ends with its line.
                let command = self.take_line().trim_end();
                (command, command.len())
            } else if word_at(self.rest).eq_ignore_ascii_case("DELIMITER") {
                self.delimiter = self.take_line().split_whitespace().nth(1).unwrap_or(";");
                ("", 0)
            } else {
                self.body(&mut comments)
            };
            if !text.is_empty() || self.rest.is_empty() {
                let is_something = !text.is_empty() || !comments.is_empty();
                let closed = text.len() < left;
                return is_something.then_some(Statement {
                    line,
                    text,
                    comments,
                    closed,
                    pieces,
                    dialect,
                });
            }
        }
    }
}

fn word_at(text: &str) -> &str {
    let end = text.find(|c: char| !c.is_alphanumeric() && c != '_' && c != '$');
    &text[..end.unwrap_or(text.len())]
}

fn is_any(word: &str, words: &[&str]) -> bool {
    words.iter().any(|other| word.eq_ignore_ascii_case(other))
}

fn quotation(text: &str, mut at: usize, close: u8, backslash_escapes: bool) -> Option<usize> {
    let bytes = text.as_bytes();
    loop {
        match *bytes.get(at)? {
            b'\\' if backslash_escapes => at += 2,
            byte if byte != close => at += 1,
            _ if bytes.get(at + 1) == Some(&close) => at += 2,
            _ => return Some(at + 1),
        }
    }
}

fn dollar_quotation(text: &str) -> Option<usize> {
    let Some(end) = word_at(&text[1..]).find('$') else {
        return Some(1);
    };
    let (tag, rest) = text.split_at(end + 2);
    Some(rest.find(tag)? + 2 * tag.len())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cut(sql: &str, dialect: Dialect) -> Vec<(u64, &str)> {
        Statements::new(sql, dialect)
            .map(|it| (it.line, it.text))
            .collect()
    }

    #[test]
    fn quotations_and_comments_hide_semicolons() {
        let sql = "a ';''' \"b;\" $x$;$$;$x$ E'\\';' /* ; /* ; */ ; */ -- ;\n z;;\n\nb";
        assert_eq!(
            cut(sql, Dialect::Postgres),
            [(1, &sql[..sql.len() - 5]), (4, "b")]
        );
        assert_eq!(cut("a '\\'; b", Dialect::Sqlite), [(1, "a '\\'"), (1, "b")]);
        assert_eq!(
            cut("a '\\';'; b", Dialect::Mariadb),
            [(1, "a '\\';'"), (1, "b")]
        );
    }

    #[test]
    fn bodies_and_copied_rows_are_not_statements() {
        let trigger = "CREATE TRIGGER t BEGIN SELECT CASE WHEN 1 THEN 2 END; DELETE FROM x; END";
        assert_eq!(
            cut(&format!("{trigger};\nb;"), Dialect::Sqlite),
            [(1, trigger), (2, "b")]
        );
        let copy = "COPY t FROM stdin;\nit's; here\n\\.\nb;";
        assert_eq!(
            cut(copy, Dialect::Postgres),
            [(1, "COPY t FROM stdin"), (4, "b")]
        );
        let delimited = "DELIMITER $$\na; b$$\nDELIMITER ;\nc;";
        assert_eq!(cut(delimited, Dialect::Mariadb), [(2, "a; b"), (4, "c")]);
    }

    #[test]
    fn a_statement_of_too_many_pieces_is_refused_and_the_next_is_not() {
        let sql = format!(
            "a{}b; c '{}';",
            " ".repeat(MOST_PIECES),
            " ".repeat(MOST_PIECES)
        );
        let statements = Statements::new(&sql, Dialect::Standard);
        let read: Vec<_> = statements.map(|it| it.tokens().is_ok()).collect();
        assert_eq!(read, [false, true]);
    }

    #[test]
    fn what_is_never_closed_is_one_statement() {
        for sql in ["'a; b", "/* a; b", "$$ a; b", "\"é; b"] {
            assert_eq!(cut(sql, Dialect::Standard), [(1, sql)]);
        }
    }
}
