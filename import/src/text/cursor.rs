//! Reads the outline of a statement.

use sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};

use crate::omission::excerpt;
use crate::{Dialect, Result};

/// Some SQL without its white space and comments.
#[derive(Clone)]
pub(crate) struct Tokens {
    tokens: Vec<TokenWithSpan>,
    dialect: Dialect,
}

impl Tokens {
    /// Text that is from no file has the line 0.
    pub fn new(text: &str, line: u64, dialect: Dialect) -> Result<Tokens> {
        let tokens = Tokenizer::new(dialect.lexical_rules(), text).tokenize_with_location();
        let mut tokens =
            tokens.map_err(|error| format!("cannot read it: {}", excerpt(&error.message)))?;
        tokens.retain(|it| !matches!(it.token, Token::Whitespace(_)));
        for start in tokens.iter_mut().map(|it| &mut it.span.start) {
            start.line = if line == 0 {
                0
            } else {
                line + start.line.saturating_sub(1)
            };
        }
        Ok(Tokens { tokens, dialect })
    }

    /// A name alone.
    pub fn of_name(name: &str, dialect: Dialect) -> Tokens {
        let tokens = vec![TokenWithSpan::wrap(Token::make_word(name, Some('"')))];
        Tokens { tokens, dialect }
    }

    pub fn cursor(&self) -> Cursor<'_> {
        Cursor {
            tokens: &self.tokens,
            dialect: self.dialect,
        }
    }
}

/// The tokens that are still to be read.
#[derive(Clone, Copy)]
pub(crate) struct Cursor<'t> {
    pub(super) tokens: &'t [TokenWithSpan],
    pub(super) dialect: Dialect,
}

impl<'t> Cursor<'t> {
    pub fn is_empty(self) -> bool {
        self.tokens.is_empty()
    }

    pub fn peek(self) -> Option<&'t Token> {
        self.tokens.first().map(|it| &it.token)
    }

    pub fn line(self) -> Option<u64> {
        let line = self.tokens.first()?.span.start.line;
        (line > 0).then_some(line)
    }

    pub fn keep(self) -> Tokens {
        Tokens {
            tokens: self.tokens.to_vec(),
            dialect: self.dialect,
        }
    }

    pub(super) fn take(&mut self, count: usize) -> Cursor<'t> {
        let (tokens, rest) = self.tokens.split_at(count.min(self.tokens.len()));
        self.tokens = rest;
        Cursor { tokens, ..*self }
    }

    /// A cursor at each token, whatever its depth.
    pub fn suffixes(self) -> impl Iterator<Item = Cursor<'t>> {
        (0..self.tokens.len()).map(move |at| Cursor {
            tokens: &self.tokens[at..],
            ..self
        })
    }

    /// Whether these unquoted words and signs, which have spaces between them, come next.
    pub fn at(self, phrase: &str) -> bool {
        let mut tokens = self.tokens.iter().map(|it| &it.token);
        phrase.split(' ').all(|wanted| match tokens.next() {
            Some(Token::Word(word)) => {
                word.quote_style.is_none() && word.value.eq_ignore_ascii_case(wanted)
            }
            Some(Token::LParen) => wanted == "(",
            Some(Token::RParen) => wanted == ")",
            Some(Token::Comma) => wanted == ",",
            Some(Token::Period) => wanted == ".",
            Some(Token::Eq) => wanted == "=",
            Some(Token::Mul) => wanted == "*",
            _ => false,
        })
    }

    pub fn at_any(self, phrases: &[&str]) -> bool {
        phrases.iter().any(|phrase| self.at(phrase))
    }

    /// Whether the phrase is anywhere outside parentheses.
    pub fn has(mut self, phrase: &str) -> bool {
        self.until(&[phrase]);
        !self.is_empty()
    }

    pub fn eat(&mut self, phrase: &str) -> bool {
        let found = self.at(phrase);
        if found {
            self.take(phrase.split(' ').count());
        }
        found
    }

    pub fn eat_any<'p>(&mut self, phrases: &[&'p str]) -> Option<&'p str> {
        phrases.iter().copied().find(|phrase| self.eat(phrase))
    }

    pub fn expect(&mut self, phrase: &str) -> Result<()> {
        match self.eat(phrase) {
            true => Ok(()),
            false => Err(self.expected(&format!("`{phrase}`"))),
        }
    }

    pub fn expected(self, what: &str) -> String {
        match self.is_empty() {
            true => format!("expected {what}, but nothing follows"),
            false => format!("expected {what}, found `{}`", self.opening(4)),
        }
    }

    pub fn end(self) -> Result<()> {
        match self.is_empty() {
            true => Ok(()),
            false => Err(format!("`{}` is not supported here", self.opening(4))),
        }
    }

    /// Takes one token, or all from an opening bracket to the one that closes it.
    pub fn skip(&mut self) -> Cursor<'t> {
        let mut depth = 0;
        let last = self.tokens.iter().position(|it| {
            match it.token {
                Token::LParen | Token::LBracket => depth += 1,
                Token::RParen | Token::RBracket => depth -= 1,
                _ => {}
            }
            depth <= 0
        });
        self.take(last.map_or(self.tokens.len(), |last| last + 1))
    }

    /// Takes a pair of parentheses, and returns what is between them.
    pub fn group(&mut self) -> Result<Cursor<'t>> {
        if !self.at("(") {
            return Err(self.expected("`(`"));
        }
        let whole = self.skip().tokens;
        let count = |token: Token| whole.iter().filter(|it| it.token == token).count();
        match whole {
            [_, tokens @ .., _] if count(Token::LParen) == count(Token::RParen) => {
                Ok(Cursor { tokens, ..*self })
            }
            _ => Err("a parenthesis is never closed".to_owned()),
        }
    }

    /// Takes all before the first of these phrases that is outside parentheses.
    pub fn until(&mut self, phrases: &[&str]) -> Cursor<'t> {
        let mut rest = *self;
        while !rest.is_empty() && !rest.at_any(phrases) {
            rest.skip();
        }
        self.before(rest)
    }

    /// Takes all that a copy of this cursor has taken.
    pub fn before(&mut self, rest: Cursor<'t>) -> Cursor<'t> {
        self.take(self.tokens.len() - rest.tokens.len())
    }

    /// The parts between the commas that are outside parentheses.
    pub fn items(self) -> impl Iterator<Item = Cursor<'t>> {
        let mut rest = (!self.is_empty()).then_some(self);
        std::iter::from_fn(move || {
            let mut cursor = rest?;
            let item = cursor.until(&[","]);
            rest = cursor.eat(",").then_some(cursor);
            Some(item)
        })
    }

    pub fn name(&mut self) -> Result<String> {
        let name = match self.peek() {
            Some(Token::Word(word)) => self.dialect.fold(&word.value, word.quote_style.is_some()),
            Some(Token::SingleQuotedString(name) | Token::DoubleQuotedString(name)) => name.clone(),
            _ => return Err(self.expected("a name")),
        };
        self.take(1);
        Ok(name)
    }

    /// Names joined by full stops.
    pub fn path(&mut self) -> Result<Vec<String>> {
        let mut path = vec![self.name()?];
        while self.eat(".") {
            path.push(self.name()?);
        }
        Ok(path)
    }

    /// Names in parentheses.
    pub fn names(&mut self) -> Result<Vec<String>> {
        let name = |mut item: Cursor<'_>| item.name().and_then(|name| item.end().map(|()| name));
        self.group()?.items().map(name).collect()
    }

    /// Its first few tokens, for a message.
    pub fn opening(mut self, count: usize) -> String {
        excerpt(&self.take(count).text())
    }

    pub fn text(self) -> String {
        let (mut text, mut joined) = (String::new(), true);
        for token in self.tokens.iter().map(|it| &it.token) {
            let opens = matches!(token, Token::Period | Token::LParen | Token::LBracket);
            if !(joined || opens || matches!(token, Token::Comma | Token::RParen | Token::RBracket))
            {
                text.push(' ');
            }
            text += &token.to_string();
            joined = opens;
        }
        text
    }
}
