//! Puts the lexer's and the parser's complaints into words.

use logos::Logos;

use super::Lexeme;
use super::actions::ParseError;
use super::lexer::{Fault, Token};
use crate::diagnostic::{Diagnostic, nearest_name, quote};
use crate::spec::Span;

const DECLARATIONS: [&str; 8] = [
    "site",
    "global",
    "relation",
    "item",
    "view",
    "constraint",
    "transaction",
    "forbid",
];
const OTHER_NAMES: [&str; 6] = ["WORD", "QUOTED", "at", "table", "key", "any"];
const EXPRESSION_STARTS: [&str; 11] = [
    "NUMBER", "TEXT", "true", "false", "null", "forall", "exists", "if", "not", "-", "(",
];
const OPERATORS: [&str; 20] = [
    "=", "!=", "<", "<=", ">", ">=", "+", "-", "*", "/", "%", "and", "or", "implies", "iff", "is",
    "in", "not", "like", "between",
];

pub fn of_fault(source: &str, fault: Fault, span: &Span) -> Diagnostic {
    let first = source[span.start..].chars().next().unwrap_or_default();
    let error = |message| Diagnostic::error(span.clone(), message);
    match fault {
        Fault::UnclosedText => error(format!("this text has no closing `{first}`")),
        Fault::UnclosedName => error("this name has no closing backtick".to_owned()),
        Fault::StrayCharacter => {
            let error = error(match first {
                '!'..='~' => format!("unexpected character `{first}`"),
                _ => format!(
                    "unexpected character `{first}` (U+{:04X})",
                    u32::from(first)
                ),
            });
            match first {
                '‘' | '’' | '“' | '”' => {
                    error.hint("text goes in straight quotes, `'` or `\"`")
                }
                '!' => error.hint("write `not`, or `!=`"),
                '&' => error.hint("write `and`"),
                '#' => error.hint("a comment starts with `--`"),
                '[' => error.hint("a list goes in parentheses"),
                _ => error,
            }
        }
    }
}

pub fn of_parser(source: &str, lexemes: &[Lexeme], error: ParseError) -> Diagnostic {
    let (start, token, end, expected) = match error {
        ParseError::User { error } => return error,
        ParseError::UnrecognizedToken {
            token: (start, token, end),
            expected,
        } => (start, Some(token), end, expected),
        ParseError::UnrecognizedEof { location, expected } => (location, None, location, expected),
        ParseError::InvalidToken { location }
        | ParseError::ExtraToken {
            token: (location, ..),
        } => return Diagnostic::error(location..location, "this cannot be read"),
    };
    let expected: Vec<&str> = expected.iter().map(|it| it.trim_matches('"')).collect();
    let previous = lexemes.iter().rfind(|(_, span)| span.end <= start);
    let text = &source[start..end];

    if let Some((_, span)) = previous
        && expected.contains(&";")
        && (token.is_none() || DECLARATIONS.contains(&text))
    {
        return Diagnostic::error(span.end..span.end, "this declaration has no `;` at its end");
    }
    let found = token.map_or("the end of the spec".to_owned(), |_| quote(text));
    let message = format!("expected {}, found {found}", in_words(&expected));
    let error = Diagnostic::error(start..end, message);
    let misspelt = previous
        .filter(|(token, _)| *token == Ok(Token::Word) && expected.contains(&"."))
        .and_then(|(_, span)| misspelt_keyword(&source[span.clone()]));
    let previous = previous.and_then(|(token, _)| token.ok());
    match misspelt.or_else(|| hint(previous, token?, text, &expected)) {
        Some(hint) => error.hint(hint),
        None => error,
    }
}

/// The tokens that could have come, with each whole class of them under one name.
fn in_words(expected: &[&str]) -> String {
    let expects = |token| expected.contains(&token);
    let (class, members): (_, &[&[&str]]) = if expects("NUMBER") {
        let members: &[&[&str]] = &[&EXPRESSION_STARTS, &DECLARATIONS, &OTHER_NAMES];
        (Some("an expression"), members)
    } else if expects("WORD") {
        (Some("a name"), &[&DECLARATIONS, &OTHER_NAMES])
    } else if expects("constraint") {
        (Some("a declaration"), &[&DECLARATIONS])
    } else if expects("%") || expects("iff") {
        (Some("an operator"), &[&OPERATORS, &["TEXT", "(", "."]])
    } else if expects("where") {
        // Only after `inserted` or `deleted` would a parenthesis make sense.
        (None, &[&["("]])
    } else {
        (None, &[])
    };
    let mut words: Vec<String> = expected
        .iter()
        .filter(|token| !members.iter().any(|group| group.contains(token)))
        .map(|token| match *token {
            "TEXT" => "text in quotes".to_owned(),
            symbol => format!("`{symbol}`"),
        })
        .chain(class.map(str::to_owned))
        .collect();
    let last = words.pop().unwrap_or_default();
    if words.is_empty() {
        return last;
    }
    format!("{} or {last}", words.join(", "))
}

fn hint(previous: Option<Token>, token: Token, text: &str, expected: &[&str]) -> Option<String> {
    use Token as T;
    let expects = |token| expected.contains(&token);
    let is_reserved = text.starts_with(|c: char| c.is_ascii_lowercase())
        && token != T::Word
        && !DECLARATIONS.contains(&text);
    let hint = match (previous, token) {
        (Some(T::Equal), T::Equal) => "equality is written `=`",
        (Some(T::Equal | T::Minus), T::Greater) => "implication is written `implies`",
        (Some(T::Slash), T::Slash | T::Star) | (None, T::Slash) => "a comment starts with `--`",
        (Some(T::OpenParenthesis), T::Star) => "to count rows, write `count(x for x in RELATION)`",
        (Some(T::Is | T::Not), T::True | T::False) => "compare with `=`, or use `coalesce`",
        (Some(T::In), T::Word) if expects("(") => {
            "to look in a relation, write `exists x in RELATION: ...`"
        }
        (_, T::Bar) if expects("or") => "write `or`",
        (_, T::Equal | T::NotEqual | T::Less | T::LessOrEqual | T::Greater | T::GreaterOrEqual)
            if expects("and") =>
        {
            "comparisons do not chain: join them with `and`, or use parentheses"
        }
        _ if is_reserved && expects("WORD") && !expects("NUMBER") => {
            return Some(format!(
                "`{text}` is reserved: put it in backticks to use it as a name"
            ));
        }
        (_, T::Word) => {
            let is_keyword = |word: &&str| word.starts_with(|c: char| c.is_ascii_lowercase());
            let keyword = nearest_name(text, expected.iter().copied().filter(is_keyword));
            match keyword {
                Some(keyword) => return Some(format!("did you mean `{keyword}`?")),
                None if previous.is_none() => {
                    "a declaration starts with `site`, `relation`, `item`, `view`, `constraint`, \
                     `transaction` or `forbid`"
                }
                None => return None,
            }
        }
        _ => return None,
    };
    Some(hint.to_owned())
}

/// A hint for a word, just before an error, that was taken for a name but looks like a keyword.
fn misspelt_keyword(word: &str) -> Option<String> {
    let lower = word.to_lowercase();
    let is_keyword = lower != word && Token::lexer(&lower).next() != Some(Ok(Token::Word));
    let keyword = nearest_name(word, ["forall", "exists"]).or(is_keyword.then_some(&lower))?;
    Some(format!("did you mean `{keyword}`?"))
}
