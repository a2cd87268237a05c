//! Hands expressions and queries to the parser, unless their trees would be too deep to walk.

use sqlparser::ast::{Expr, Query};
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

use super::Cursor;
use crate::omission::excerpt;
use crate::{Dialect, Result};

pub(crate) const TOO_DEEP: &str = "it is too long or too deeply nested";

const MOST_NESTING: usize = 48;

/// As many variables as a rule can have in scope.
const MOST_OPEN_JOINS: usize = 64;

/// The parser builds a chain such as `a + b + …` in a loop, but its tree is as deep as the chain is long.
const LONGEST_CHAIN: usize = 10_000;

impl Cursor<'_> {
    /// Reads all the tokens as one expression.
    pub fn expression(mut self) -> Result<Expr> {
        let expression = self.leading_expression()?;
        self.end().map(|()| expression)
    }

    pub fn leading_expression(&mut self) -> Result<Expr> {
        self.parse(|parser| parser.parse_expr())
    }

    /// Reads all the tokens as one query.
    pub fn query(mut self) -> Result<Box<Query>> {
        let query = self.parse(|parser| parser.parse_query())?;
        self.end().map(|()| query)
    }

    fn parse<T>(
        &mut self,
        parse: impl FnOnce(&mut Parser<'_>) -> std::result::Result<T, ParserError>,
    ) -> Result<T> {
        if self
            .chain_length()
            .is_none_or(|length| length > LONGEST_CHAIN)
        {
            return Err(TOO_DEEP.to_owned());
        }
        let (tokens, count) = (self.respelled(), self.tokens.len());
        let added = tokens.len() - count;
        let parser = Parser::new(self.dialect.grammar()).with_recursion_limit(MOST_NESTING + 16);
        let mut parser = parser.with_tokens(tokens);
        let parsed = parse(&mut parser).map_err(|error| match error {
            ParserError::RecursionLimitExceeded => TOO_DEEP.to_owned(),
            ParserError::ParserError(cause) | ParserError::TokenizerError(cause) => {
                format!("cannot read it: {}", excerpt(&cause))
            }
        })?;
        self.take(parser.index().saturating_sub(added));
        Ok(parsed)
    }

    /// The tokens, with MariaDB's `!operand` and `a MOD b` in words that the parser knows.
    fn respelled(self) -> Vec<Token> {
        let (mut tokens, mut ends) = (Vec::with_capacity(self.tokens.len()), Vec::new());
        for (mut rest, it) in self.suffixes().zip(self.tokens) {
            let left = rest.tokens.len() - 1;
            let follows_value = || match tokens.last() {
                Some(Token::Word(word)) => word.quote_style.is_some(),
                last => matches!(last, Some(Token::Number(..) | Token::RParen)),
            };
            match &it.token {
                token if self.dialect != Dialect::Mariadb => tokens.push(token.clone()),
                _ if rest.at("MOD") && follows_value() => tokens.push(Token::Mod),
                Token::ExclamationMark => {
                    rest.skip();
                    if rest.path().is_err() || rest.at("(") {
                        rest.skip();
                    }
                    ends.push(rest.tokens.len());
                    tokens.extend([Token::LParen, Token::make_keyword("NOT")]);
                }
                token => tokens.push(token.clone()),
            }
            while ends.pop_if(|end| *end == left).is_some() {
                tokens.push(Token::RParen);
            }
        }
        tokens
    }

    /// A bound on the depth of the tree: the tokens of a list's longest item, plus the same for the lists in it.
    fn chain_length(self) -> Option<usize> {
        #[derive(Clone, Copy, Default)]
        struct List {
            item: usize,
            longest: usize,
            within: usize,
            /// The joins that have yet to get their condition. The parser goes a level down for each.
            joins: usize,
        }
        let length = |list: List| list.item.max(list.longest) + list.within;

        let (mut list, mut around, mut set_operations) = (List::default(), Vec::new(), 0);
        let (mut nots, mut cases) = (0, 0_usize);
        for rest in self.suffixes() {
            // The parser would meet its own limit in these, but then read them as names.
            nots = if rest.at("NOT") { nots + 1 } else { 0 };
            cases = (cases + usize::from(rest.at("CASE"))).saturating_sub(rest.at("END").into());
            let has_condition = rest.at_any(&["ON", "USING"]);
            list.joins =
                (list.joins + usize::from(rest.at("JOIN"))).saturating_sub(has_condition.into());
            let is_deep = || {
                around
                    .iter()
                    .chain([&list])
                    .map(|it: &List| it.joins)
                    .sum::<usize>()
                    > MOST_OPEN_JOINS
            };
            if nots + cases > MOST_NESTING || (rest.at("JOIN") && is_deep()) {
                return None;
            }
            match rest.peek()? {
                Token::LParen | Token::LBracket if around.len() == MOST_NESTING => return None,
                Token::LParen | Token::LBracket => around.push(std::mem::take(&mut list)),
                Token::RParen | Token::RBracket => {
                    let inner = length(list);
                    list = around.pop().unwrap_or_default();
                    (list.item, list.within) = (list.item + 1, list.within.max(inner));
                }
                Token::Comma => (list.longest, list.item) = (list.longest.max(list.item), 0),
                _ => list.item += 1,
            }
            // These chain across commas.
            set_operations += usize::from(rest.at_any(&["UNION", "EXCEPT", "INTERSECT", "MINUS"]));
        }
        Some(around.into_iter().chain([list]).map(length).sum::<usize>() + set_operations)
    }
}
