//! Text to tokens.

use logos::{Lexer, Logos};

/// Why some text is not a token.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Fault {
    #[default]
    StrayCharacter,
    UnclosedText,
    UnclosedName,
}

/// A token's text is found by its span.
#[derive(Logos, Clone, Copy, Debug, PartialEq, Eq)]
#[logos(error = Fault)]
#[logos(skip r"[\s\u{feff}]+")]
#[logos(skip(r"--[^\r\n]*", allow_greedy = true))]
#[rustfmt::skip]
pub enum Token {
    #[regex(r"[\p{XID_Start}_]\p{XID_Continue}*")] Word,
    #[token("`", name)] QuotedName,
    #[regex(r"[0-9]+(\.[0-9]+)?([eE][+-]?[0-9]+)?")] Number,
    #[token("'", text)] #[token("\"", text)] Text,

    // Reserved words.
    #[token("forall")] #[token("∀")] Forall,
    #[token("exists")] #[token("∃")] Exists,
    #[token("in")] #[token("∈")] In,
    #[token("where")] Where,
    #[token("for")] For,
    #[token("and")] #[token("∧")] And,
    #[token("or")] #[token("∨")] Or,
    #[token("not")] #[token("¬")] Not,
    #[token("implies")] #[token("→")] Implies,
    #[token("iff")] #[token("↔")] Iff,
    #[token("is")] Is,
    #[token("null")] Null,
    #[token("true")] True,
    #[token("false")] False,
    #[token("if")] If,
    #[token("then")] Then,
    #[token("else")] Else,
    #[token("like")] Like,
    #[token("between")] Between,
    #[token("distinct")] Distinct,
    #[token("union")] Union,

    // Words that the grammar also takes as names.
    #[token("site")] Site,
    #[token("global")] Global,
    #[token("relation")] Relation,
    #[token("item")] Item,
    #[token("view")] View,
    #[token("constraint")] Constraint,
    #[token("transaction")] Transaction,
    #[token("forbid")] Forbid,
    #[token("at")] At,
    #[token("table")] Table,
    #[token("key")] Key,
    #[token("any")] Any,

    #[token("=")] Equal,
    #[token("!=")] #[token("<>")] #[token("≠")] NotEqual,
    #[token("<")] Less,
    #[token("<=")] #[token("≤")] LessOrEqual,
    #[token(">")] Greater,
    #[token(">=")] #[token("≥")] GreaterOrEqual,
    #[token("+")] Plus,
    #[token("-")] Minus,
    #[token("*")] Star,
    #[token("/")] Slash,
    #[token("%")] Percent,
    #[token("(")] OpenParenthesis,
    #[token(")")] CloseParenthesis,
    #[token("{")] OpenBrace,
    #[token("}")] CloseBrace,
    #[token(",")] Comma,
    #[token(".")] Dot,
    #[token(":")] Colon,
    #[token(";")] Semicolon,
    #[token("?")] Question,
    #[token("|")] Bar,
}

fn text(lexer: &mut Lexer<'_, Token>) -> Result<(), Fault> {
    close_quote(lexer).ok_or(Fault::UnclosedText)
}

fn name(lexer: &mut Lexer<'_, Token>) -> Result<(), Fault> {
    close_quote(lexer).ok_or(Fault::UnclosedName)
}

/// Extends an opening quote to the one that closes it, or else to the end of the spec.
fn close_quote(lexer: &mut Lexer<'_, Token>) -> Option<()> {
    let quote = lexer.slice();
    loop {
        let rest = lexer.remainder();
        let found = rest.find(quote);
        lexer.bump(found.map_or(rest.len(), |at| at + 1));
        found?;
        if !lexer.remainder().starts_with(quote) {
            return Some(());
        }
        lexer.bump(1);
    }
}

/// What a [`Token::Text`] or a [`Token::QuotedName`] stands for.
pub fn unquote(token: &str) -> String {
    let quote = &token[..1];
    token[1..token.len() - 1]
        .replace(&quote.repeat(2), quote)
        .replace("\r\n", "\n")
}
