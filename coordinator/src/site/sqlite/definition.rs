//! What no pragma tells, and must be read from a `CREATE` statement.

use std::ops::Range;

use tenet_sql::catalog::Check;

/// The `CHECK` constraints of a table.
pub(super) fn checks(sql: &str) -> Vec<Check> {
    let tokens = tokens(sql);
    let word = |position: usize| tokens.get(position).map_or("", |range| &sql[range.clone()]);
    let starts = (2..tokens.len())
        .filter(|&at| word(at).eq_ignore_ascii_case("CHECK") && word(at + 1) == "(");
    let check = |at: usize| {
        let mut depth = 0;
        let end = (at + 1..tokens.len()).find(|&position| {
            depth += i32::from(word(position) == "(") - i32::from(word(position) == ")");
            depth == 0
        })?;
        Some(Check {
            name: word(at - 2)
                .eq_ignore_ascii_case("CONSTRAINT")
                .then(|| unquoted(word(at - 1))),
            condition: sql
                .get(tokens[at + 2].start..tokens[end - 1].end)?
                .to_owned(),
        })
    };
    starts.filter_map(check).collect()
}

/// The condition of a partial index.
pub(super) fn filter(sql: &str) -> Option<String> {
    let keyword = tokens(sql)
        .into_iter()
        .find(|range| sql[range.clone()].eq_ignore_ascii_case("WHERE"))?;
    Some(sql[keyword.end..].trim().to_owned())
}

/// Whether these tokens follow each other, outside quotes and comments.
pub(super) fn has_words(sql: &str, words: &[&str]) -> bool {
    let is_word =
        |(range, word): (&Range<usize>, &&str)| sql[range.clone()].eq_ignore_ascii_case(word);
    tokens(sql)
        .windows(words.len())
        .any(|run| run.iter().zip(words).all(is_word))
}

pub(super) fn unquoted(name: &str) -> String {
    let inner = name.get(1..name.len().saturating_sub(1)).unwrap_or(name);
    match name.get(..1) {
        Some("[") => inner.to_owned(),
        Some(quote @ ("\"" | "'" | "`")) => inner.replace(&quote.repeat(2), quote),
        _ => name.to_owned(),
    }
}

/// Words, quoted runs and single characters.
pub(super) fn tokens(sql: &str) -> Vec<Range<usize>> {
    let is_word = |c: char| c.is_ascii_alphanumeric() || matches!(c, '_' | '$') || !c.is_ascii();
    let (mut tokens, mut start) = (Vec::<Range<usize>>::new(), 0);
    while let Some(first) = sql[start..].chars().next() {
        let rest = &sql[start..];
        let through =
            |from: usize, end: &str| rest[from..].find(end).map(|at| from + at + end.len());
        let is_comment = rest.starts_with("--") || rest.starts_with("/*");
        let length = match first {
            '-' if is_comment => through(2, "\n"),
            '/' if is_comment => through(2, "*/"),
            '[' => through(1, "]"),
            '\'' | '"' | '`' => through(1, &rest[..1]),
            _ if is_word(first) => rest.find(|c| !is_word(c)),
            _ => Some(1),
        };
        let end = start + length.unwrap_or(rest.len());
        match tokens.last_mut() {
            _ if is_comment || first.is_ascii_whitespace() => {}
            // A doubled quote.
            Some(last)
                if last.end == start
                    && "'\"`".contains(first)
                    && sql[last.clone()].starts_with(first) =>
            {
                last.end = end
            }
            _ => tokens.push(start..end),
        }
        start = end;
    }
    tokens
}
