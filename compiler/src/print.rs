//! Expressions in the syntax of the language.

use std::borrow::Cow;

use tenet_runtime::Value;
use tenet_runtime::plan::{
    AggregateFunction, Comparison, Expr, Literal, Operator, Reduction, Relation, Scope, Subquery,
    SubqueryId, VariableId, Version,
};
use unicode_ident::{is_xid_continue, is_xid_start};

const RESERVED: [&str; 21] = [
    "forall", "exists", "in", "where", "for", "and", "or", "not", "implies", "iff", "is", "null",
    "true", "false", "if", "then", "else", "like", "between", "distinct", "union",
];

/// Past this many bytes a subquery is not spelled out a second time: nested repeats would be exponential.
const REPEAT_LIMIT: usize = 2000;

/// The expression as the language writes it.
pub(crate) fn expression(relations: &[Relation], scope: &Scope, e: &Expr) -> String {
    Printer::new(relations, scope).expression(e)
}

/// A name as a spec writes it, in backticks where it needs them.
pub fn name(name: &str) -> Cow<'_, str> {
    let plain = name.starts_with(|c: char| is_xid_start(c) || c == '_')
        && name.chars().all(is_xid_continue)
        && !RESERVED.contains(&name);
    if plain {
        name.into()
    } else {
        quoted(name, "`").into()
    }
}

/// The text, with an escape for each character that would move a cursor or reorder a line.
pub(crate) fn escaped(text: &str) -> String {
    tenet_runtime::Printable(text).to_string()
}

fn quoted(text: &str, quote: &str) -> String {
    let inner = escaped(text).replace(quote, &quote.repeat(2));
    format!("{quote}{inner}{quote}")
}

fn literal(literal: &Literal) -> String {
    match literal.value() {
        Some(Value::Text(text)) => quoted(&text, "'"),
        Some(Value::Uuid(uuid)) => format!("'{uuid}'"),
        Some(Value::Date(date)) => format!("date '{date}'"),
        Some(Value::Timestamp(instant)) => {
            let text = instant.to_string().replace('T', " ");
            format!("timestamp '{}'", text.trim_end_matches('Z'))
        }
        Some(value) => value.to_string(),
        None => format!("<{} out of range>", literal.ty()),
    }
}

/// How tightly a form binds, loosest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Level {
    If,
    Iff,
    Or,
    And,
    Not,
    Comparison,
    Sum,
    Product,
    Sign,
    Atom,
}

/// Printed text, with what its surroundings must know to place parentheses.
struct Phrase {
    text: String,
    level: Level,
    /// It ends in the body of a quantifier or an `if`, which would swallow whatever follows.
    open: bool,
}

impl Phrase {
    fn new(level: Level, text: String) -> Self {
        let open = false;
        Phrase { text, level, open }
    }

    /// As an operand that ends its formula.
    fn last(self, least: Level) -> Self {
        if self.level < least {
            return Phrase::new(Level::Atom, format!("({})", self.text));
        }
        self
    }

    /// As an operand that more may follow.
    fn inner(self, least: Level) -> String {
        let least = if self.open { Level::Atom } else { least };
        self.last(least).text
    }

    fn after(self, level: Level, prefix: &str) -> Self {
        let (text, open) = (format!("{prefix}{}", self.text), self.open);
        Phrase { text, level, open }
    }
}

/// Prints the expressions of one scope.
pub(crate) struct Printer<'a> {
    relations: &'a [Relation],
    scope: &'a Scope,
    references: &'a [String],
    renamed: Option<(VariableId, &'a str)>,
    seen: Vec<bool>,
    spelled_out: usize,
}

impl<'a> Printer<'a> {
    pub(crate) fn new(relations: &'a [Relation], scope: &'a Scope) -> Self {
        Printer {
            relations,
            scope,
            references: &[],
            renamed: None,
            seen: vec![false; scope.subqueries.len()],
            spelled_out: 0,
        }
    }

    /// Writes each subquery as the text at its position here, not inline.
    pub(crate) fn with_references(self, references: &'a [String]) -> Self {
        Printer { references, ..self }
    }

    /// Calls a variable by another name. With an empty one, its columns stand alone.
    pub(crate) fn renaming(self, variable: VariableId, name: &'a str) -> Self {
        let renamed = Some((variable, name));
        Printer { renamed, ..self }
    }

    pub(crate) fn expression(&mut self, e: &Expr) -> String {
        self.phrase(e).text
    }

    /// The conditions joined by `and`, or `true`.
    pub(crate) fn conjunction<'e>(&mut self, all: impl IntoIterator<Item = &'e Expr>) -> String {
        self.junction(Level::And, all).text
    }

    /// The expression as one of several that must all hold.
    pub(crate) fn conjunct(&mut self, e: &Expr) -> String {
        self.phrase(e).inner(Level::And)
    }

    pub(crate) fn variable(&self, id: VariableId) -> Cow<'a, str> {
        match self.renamed {
            Some((variable, name)) if variable == id => name.into(),
            _ => name(&self.scope.variables[id.index()].name),
        }
    }

    /// `x in r, y in deleted(s)`
    pub(crate) fn binders(&self, variables: impl IntoIterator<Item = VariableId>) -> String {
        let binder = |id| format!("{} in {}", self.variable(id), self.source(id));
        let binders: Vec<String> = variables.into_iter().map(binder).collect();
        binders.join(", ")
    }

    /// The rows that a variable ranges over.
    pub(crate) fn source(&self, id: VariableId) -> String {
        let relation = name(&self.relation_of(id).name);
        match self.scope.variables[id.index()].version {
            Version::Current => relation.into_owned(),
            Version::Inserted => format!("inserted({relation})"),
            Version::Deleted => format!("deleted({relation})"),
            Version::Either => format!("({relation} union deleted({relation}))"),
        }
    }

    /// The item that a subquery reads, if that is all that it does.
    pub(crate) fn item(&self, subquery: &Subquery) -> Option<&'a Relation> {
        match &subquery.reduction {
            Reduction::Aggregate(aggregate) if aggregate.function == AggregateFunction::Only => {
                Some(self.relation_of(subquery.query.variables().next()?))
            }
            _ => None,
        }
    }

    /// The function that a subquery computes, and its argument. A quantifier has none.
    pub(crate) fn aggregate(&mut self, subquery: &Subquery) -> Option<(&'static str, String)> {
        Some(match &subquery.reduction {
            Reduction::Exists => return None,
            Reduction::Count => {
                let first = subquery.query.variables().next();
                let counted = first.map_or("1".into(), |id| self.variable(id));
                ("count", counted.into_owned())
            }
            Reduction::CountDistinctRows(id) => {
                ("count", format!("distinct {}", self.variable(*id)))
            }
            Reduction::Aggregate(aggregate) => {
                let distinct = if aggregate.distinct { "distinct " } else { "" };
                let value = self.phrase(&aggregate.value).last(Level::If).text;
                (aggregate.function.name(), format!("{distinct}{value}"))
            }
        })
    }

    fn relation_of(&self, id: VariableId) -> &'a Relation {
        &self.relations[self.scope.variables[id.index()].relation.index()]
    }

    fn phrase(&mut self, e: &Expr) -> Phrase {
        match e {
            Expr::Literal(value) => {
                let text = literal(value);
                let signed = text.starts_with('-');
                Phrase::new(if signed { Level::Sign } else { Level::Atom }, text)
            }
            Expr::Column(variable, column) => {
                let column = name(&self.relation_of(*variable).column(*column).name);
                let variable = self.variable(*variable);
                let dot = if variable.is_empty() { "" } else { "." };
                Phrase::new(Level::Atom, format!("{variable}{dot}{column}"))
            }
            Expr::Subquery(id) => self.subquery(*id, false),
            Expr::Apply(operator, operands) => self.application(*operator, operands),
        }
    }

    fn application(&mut self, operator: Operator, operands: &[Expr]) -> Phrase {
        use Operator as O;
        if let Some(test) = self.test(operator, operands, "") {
            return test;
        }
        match (operator, operands) {
            (O::Cast(_), [operand]) => self.phrase(operand),
            (O::Not, [operand]) => self.negation(operand),
            (O::And, _) => self.junction(Level::And, operands),
            (O::Or, _) => self.junction(Level::Or, operands),
            (O::Compare(Comparison::Equal), [a, b]) if self.is_formula(a) || self.is_formula(b) => {
                let left = self.phrase(a).inner(Level::Or) + " iff ";
                self.phrase(b).last(Level::Or).after(Level::Iff, &left)
            }
            (O::Compare(how), [a, b]) => self.infix(Level::Comparison, a, how.symbol(), b),
            (O::Add, [a, b]) => self.infix(Level::Sum, a, "+", b),
            (O::Subtract, [a, b]) => self.infix(Level::Sum, a, "-", b),
            (O::Multiply, [a, b]) => self.infix(Level::Product, a, "*", b),
            (O::Divide, [a, b]) => self.infix(Level::Product, a, "/", b),
            (O::Remainder, [a, b]) => self.infix(Level::Product, a, "%", b),
            // Two signs in a row would start a comment.
            (O::Negate, [a]) => self.phrase(a).last(Level::Atom).after(Level::Sign, "-"),
            (O::If, [condition, then, otherwise]) => {
                let condition = self.phrase(condition).inner(Level::Iff);
                let then = self.phrase(then).inner(Level::Iff);
                let text = format!(
                    "if {condition} then {then} else {}",
                    self.expression(otherwise)
                );
                let (level, open) = (Level::If, true);
                Phrase { text, level, open }
            }
            // What is left are the calls, whose names are those of their operators.
            _ => {
                let function = format!("{operator:?}").to_lowercase();
                Phrase::new(Level::Atom, format!("{function}({})", self.list(operands)))
            }
        }
    }

    /// The forms that take their `not` inside.
    fn test(&mut self, operator: Operator, operands: &[Expr], not: &str) -> Option<Phrase> {
        let (subject, rest) = operands.split_first()?;
        let predicate = match (operator, rest) {
            (Operator::IsNull, []) => format!("is {not}null"),
            (Operator::In, _) => format!("{not}in ({})", self.list(rest)),
            (Operator::Like, [pattern]) => format!("{not}like {}", self.term(pattern)),
            (Operator::Between, [low, high]) => {
                format!("{not}between {} and {}", self.term(low), self.term(high))
            }
            _ => return None,
        };
        let text = format!("{} {predicate}", self.term(subject));
        Some(Phrase::new(Level::Comparison, text))
    }

    fn negation(&mut self, operand: &Expr) -> Phrase {
        let special = match operand {
            Expr::Apply(operator, operands) => self.test(*operator, operands, "not "),
            Expr::Subquery(id) => Some(self.subquery(*id, true)),
            _ => None,
        };
        special.unwrap_or_else(|| {
            let operand = self.phrase(operand).last(Level::Not);
            operand.after(Level::Not, "not ")
        })
    }

    fn junction<'e>(&mut self, level: Level, all: impl IntoIterator<Item = &'e Expr>) -> Phrase {
        let (word, unit) = match level {
            Level::And => (" and ", "true"),
            _ => (" or ", "false"),
        };
        let mut phrases: Vec<Phrase> = all.into_iter().map(|e| self.phrase(e)).collect();
        match phrases.pop() {
            None => Phrase::new(Level::Atom, unit.to_owned()),
            Some(only) if phrases.is_empty() => only,
            Some(last) => {
                let others = phrases.into_iter().map(|phrase| phrase.inner(level) + word);
                last.last(level).after(level, &others.collect::<String>())
            }
        }
    }

    fn infix(&mut self, level: Level, a: &Expr, symbol: &str, b: &Expr) -> Phrase {
        let (left, right) = match level {
            Level::Sum => (Level::Sum, Level::Product),
            Level::Product => (Level::Product, Level::Sign),
            _ => (Level::Sum, Level::Sum),
        };
        let (a, b) = (self.phrase(a).inner(left), self.phrase(b).inner(right));
        Phrase::new(level, format!("{a} {symbol} {b}"))
    }

    fn term(&mut self, e: &Expr) -> String {
        self.phrase(e).inner(Level::Sum)
    }

    /// The expressions, separated by commas.
    pub(crate) fn list(&mut self, all: &[Expr]) -> String {
        let texts: Vec<String> = all.iter().map(|e| self.expression(e)).collect();
        texts.join(", ")
    }

    fn is_formula(&self, e: &Expr) -> bool {
        use Operator as O;
        match e {
            Expr::Subquery(id) => self.scope.subqueries[id.index()].reduction == Reduction::Exists,
            Expr::Apply(operator, _) => matches!(
                operator,
                O::Not | O::And | O::Or | O::Compare(_) | O::IsNull | O::In | O::Between | O::Like
            ),
            Expr::Literal(_) | Expr::Column(..) => false,
        }
    }

    fn subquery(&mut self, id: SubqueryId, negated: bool) -> Phrase {
        let subquery = &self.scope.subqueries[id.index()];
        let phrase = if let Some(item) = self.item(subquery) {
            Phrase::new(Level::Atom, name(&item.name).into_owned())
        } else if let Some(reference) = self.references.get(id.index()) {
            Phrase::new(Level::Atom, reference.clone())
        } else {
            let repeated = std::mem::replace(&mut self.seen[id.index()], true);
            let before = self.spelled_out;
            let phrase = self.spell_out(subquery, negated, repeated && before > REPEAT_LIMIT);
            self.spelled_out = before + phrase.text.len();
            return phrase;
        };
        match negated {
            true => phrase.after(Level::Not, "not "),
            false => phrase,
        }
    }

    fn spell_out(&mut self, subquery: &Subquery, negated: bool, elide: bool) -> Phrase {
        let not = if negated { "not " } else { "" };
        let binders = self.binders(subquery.query.variables());
        if elide {
            return Phrase::new(Level::Atom, format!("({not}… {binders} …)"));
        }
        let mut conditions: Vec<&Expr> = subquery.query.all_conditions().collect();
        if let Some((function, value)) = self.aggregate(subquery) {
            let filter = self.filter(conditions);
            let text = format!("{not}{function}({value} for {binders}{filter})");
            return Phrase::new(if negated { Level::Not } else { Level::Atom }, text);
        }
        let text = match conditions.last() {
            Some(Expr::Apply(Operator::Not, body)) if negated => {
                conditions.pop();
                let filter = self.filter(conditions);
                format!("forall {binders}{filter}: {}", self.conjunction(body))
            }
            _ => format!("{not}exists {binders}: {}", self.conjunction(conditions)),
        };
        let (level, open) = (Level::Not, true);
        Phrase { text, level, open }
    }

    /// ` where …`, or nothing.
    pub(crate) fn filter(&mut self, conditions: Vec<&Expr>) -> String {
        let parts: Vec<String> = match conditions[..] {
            [] => return String::new(),
            [Expr::Apply(Operator::And, all)] => return self.filter(all.iter().collect()),
            [only] => vec![self.phrase(only).inner(Level::Iff)],
            _ => conditions.iter().map(|e| self.conjunct(e)).collect(),
        };
        format!(" where {}", parts.join(" and "))
    }
}

#[cfg(test)]
mod tests;
