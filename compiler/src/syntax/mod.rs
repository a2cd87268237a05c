//! Text to syntax tree.

mod actions;
pub mod ast;
mod errors;
mod lexer;

lalrpop_util::lalrpop_mod!(
    #[allow(clippy::all, clippy::restriction, reason = "generated code")]
    grammar,
    "/syntax/grammar.rs"
);

use logos::Logos;

use crate::diagnostic::Diagnostic;
use crate::limits;
use crate::print::escaped;
use crate::spec::Span;
use lexer::{Fault, Token};

type Lexeme = (Result<Token, Fault>, Span);

/// Parses each declaration by itself, so that an error costs only the text up to the next `;`.
pub(crate) fn parse(source: &str) -> Result<ast::File, Vec<Diagnostic>> {
    check_size(source).map_err(|error| vec![error])?;
    let mut lexer = Token::lexer(source).spanned();
    let (mut declarations, mut errors) = (Vec::new(), Vec::new());
    while errors.len() < limits::ERRORS {
        let lexemes = up_to_semicolon(&mut lexer);
        if lexemes.is_empty() {
            break;
        }
        match declaration(source, &lexemes) {
            Ok(declaration) => declarations.push(declaration),
            // After a lost quote, what is inside and outside quotes has changed places.
            Err(error) if lexemes.iter().any(|it| is_runaway_quote(source, it)) => {
                errors.push(error.hint("a quote runs past its line: is a closing one missing?"));
                break;
            }
            Err(error) => errors.push(error),
        }
    }
    if errors.is_empty() {
        return Ok(ast::File { declarations });
    }
    Err(errors)
}

/// Refuses a spec that is too large before any tree is built of it.
fn check_size(source: &str) -> Result<(), Diagnostic> {
    if source.len() > limits::SPEC_BYTES {
        let message = format!("the spec is larger than {} MiB", limits::SPEC_BYTES >> 20);
        return Err(Diagnostic::error(0..0, message));
    }
    let mut declarations = 0;
    let tokens = Token::lexer(source).spanned();
    for (count, (token, span)) in tokens.filter(|it| it.0.is_ok()).enumerate() {
        let excess = if count == limits::SPEC_TOKENS {
            format!("{count} words and symbols")
        } else if declarations == limits::DECLARATIONS {
            format!("{declarations} declarations")
        } else {
            declarations += usize::from(token == Ok(Token::Semicolon));
            continue;
        };
        let error = Diagnostic::error(span, format!("the spec has more than {excess}"));
        return Err(error.hint(
            "long lists of values belong in a relation, and unrelated rules in another spec",
        ));
    }
    Ok(())
}

/// Consumes one declaration, and keeps at most one token more than the limit.
fn up_to_semicolon(lexer: &mut impl Iterator<Item = Lexeme>) -> Vec<Lexeme> {
    let mut lexemes = Vec::new();
    for (token, span) in lexer {
        if lexemes.len() <= limits::DECLARATION_TOKENS {
            lexemes.push((token, span));
        }
        if token == Ok(Token::Semicolon) {
            break;
        }
    }
    lexemes
}

fn declaration(source: &str, lexemes: &[Lexeme]) -> Result<ast::Declaration, Diagnostic> {
    let tokens = lexemes.iter().enumerate().map(|(count, (token, span))| {
        if count == limits::DECLARATION_TOKENS {
            let message = format!("this declaration has more than {count} words and symbols");
            return Err(Diagnostic::error(lexemes[0].1.clone(), message));
        }
        let token = token.map_err(|fault| errors::of_fault(source, fault, span))?;
        Ok((span.start, token, span.end))
    });
    let parsed = grammar::DeclarationParser::new().parse(source, tokens);
    parsed.map_err(|error| errors::of_parser(source, lexemes, error))
}

fn is_runaway_quote(source: &str, (token, span): &Lexeme) -> bool {
    matches!(token, Ok(Token::Text | Token::QuotedName)) && source[span.clone()].contains('\n')
}

/// Well-formed source text on one line, with one space for each run of space and comments.
pub(crate) fn on_one_line(text: &str) -> String {
    let (mut line, mut end) = (String::new(), 0);
    for (_, span) in Token::lexer(text).spanned() {
        if span.start > end {
            line.push(' ');
        }
        end = span.end;
        line.push_str(&text[span]);
    }
    escaped(&line.replace("\r\n", "\n"))
}
