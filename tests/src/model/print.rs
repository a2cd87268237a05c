//! Specs as text. Operators get only the parentheses that they need, so precedence is tested too.

use std::fmt;

use super::{Bindings, Comparison, Datum, Expr, Kind, Operator, Relation, Source, Spec};

/// How tightly a form binds.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Level {
    Quantifier,
    Iff,
    Implies,
    Or,
    And,
    Not,
    Comparison,
    Sum,
    Product,
    Sign,
    Atom,
}

impl fmt::Display for Spec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (id, relation) in self.relations.iter().enumerate() {
            let name = &relation.name;
            match relation.kind {
                Kind::Table => writeln!(f, "relation {name} ({});", table_body(relation))?,
                Kind::Item => writeln!(f, "item {name}: {};", relation.columns[0].ty)?,
                Kind::View => {
                    let columns = commas(relation.columns.iter().map(|c| c.name.clone()));
                    writeln!(f, "view {name}({columns}) = {};", self.union(id))?;
                }
            }
        }
        for constraint in &self.constraints {
            let formula = self.at(Level::Quantifier, &constraint.formula);
            writeln!(f, "constraint {}: {formula};", constraint.name)?;
        }
        Ok(())
    }
}

fn commas(parts: impl Iterator<Item = String>) -> String {
    parts.collect::<Vec<_>>().join(", ")
}

fn table_body(table: &Relation) -> String {
    let columns = table.columns.iter().map(|column| {
        let mark = if column.nullable { "?" } else { "" };
        format!("{}: {}{mark}", column.name, column.ty)
    });
    let key = table.key.iter().map(|key| {
        let names = key.iter().map(|&c| table.columns[c].name.clone());
        format!("key ({})", commas(names))
    });
    commas(columns.chain(key))
}

fn literal(datum: &Datum) -> (Level, String) {
    let bare = datum.to_string();
    let text = match datum {
        Datum::Int(i64::MIN) => return (Level::Sum, format!("{} - 1", i64::MIN + 1)),
        Datum::Decimal(_) if !bare.contains('.') => format!("{bare}.0"),
        Datum::Text(text) => format!("'{}'", text.replace('\'', "''")),
        Datum::Date(_) => format!("date '{bare}'"),
        Datum::Timestamp(_) => format!("timestamp '{}'", bare.replace('T', " ").replace('Z', "")),
        _ => bare,
    };
    match text.starts_with('-') {
        true => (Level::Sign, text),
        false => (Level::Atom, text),
    }
}

fn symbol(comparison: Comparison) -> &'static str {
    match comparison {
        Comparison::Equal => "=",
        Comparison::NotEqual => "!=",
        Comparison::Less => "<",
        Comparison::LessOrEqual => "<=",
        Comparison::Greater => ">",
        Comparison::GreaterOrEqual => ">=",
    }
}

impl Spec {
    fn union(&self, view: usize) -> String {
        let branches = self.strata.iter().flatten().filter(|b| b.view == view);
        let texts = branches.map(|branch| {
            let (head, over) = (self.list(&branch.head), self.bindings(&branch.over));
            format!("{{ {head} for {over} }}")
        });
        texts.collect::<Vec<_>>().join("\n  union ")
    }

    fn bindings(&self, over: &Bindings) -> String {
        let binders = commas(over.binders.iter().map(|binder| {
            let (variable, relation) = (binder.name(), &self.relations[binder.relation].name);
            match binder.source {
                Source::Current => format!("{variable} in {relation}"),
                Source::Inserted => format!("{variable} in inserted({relation})"),
                Source::Deleted => format!("{variable} in deleted({relation})"),
            }
        }));
        match &over.filter {
            Some(filter) => format!("{binders} where {}", self.at(Level::Iff, filter)),
            None => binders,
        }
    }

    fn list(&self, exprs: &[Expr]) -> String {
        commas(exprs.iter().map(|expr| self.at(Level::Iff, expr)))
    }

    /// The text of an expression in a place that takes nothing looser than `least`.
    fn at(&self, least: Level, expr: &Expr) -> String {
        let quantified = |word: &str, over, body| {
            let (over, body) = (self.bindings(over), self.at(Level::Quantifier, body));
            (Level::Quantifier, format!("{word} {over}: {body}"))
        };
        let (level, text) = match expr {
            Expr::Literal(datum) => literal(datum),
            Expr::Column(binder, column) => {
                let column = &self.relations[binder.relation].columns[*column].name;
                (Level::Atom, format!("{}.{column}", binder.name()))
            }
            Expr::Row(binder) => (Level::Atom, binder.name()),
            Expr::Item(item) => (Level::Atom, self.relations[*item].name.clone()),
            Expr::Apply(operator, operands) => self.application(*operator, operands),
            Expr::Forall(over, body) => quantified("forall", over, body),
            Expr::Exists(over, body) => quantified("exists", over, body),
            Expr::Aggregate(aggregate) => {
                let name = format!("{:?}", aggregate.function).to_lowercase();
                let distinct = if aggregate.distinct { "distinct " } else { "" };
                let value = self.at(Level::Iff, &aggregate.value);
                let over = self.bindings(&aggregate.over);
                (Level::Atom, format!("{name}({distinct}{value} for {over})"))
            }
        };
        if level < least {
            format!("({text})")
        } else {
            text
        }
    }

    fn application(&self, operator: Operator, operands: &[Expr]) -> (Level, String) {
        use {Level as L, Operator as O};
        let at = |level, position: usize| self.at(level, &operands[position]);
        let infix = |level, left, word: &str, right| {
            (level, format!("{} {word} {}", at(left, 0), at(right, 1)))
        };
        match operator {
            O::Iff => infix(L::Iff, L::Implies, "iff", L::Implies),
            O::Implies => infix(L::Implies, L::Or, "implies", L::Implies),
            O::Or => infix(L::Or, L::Or, "or", L::And),
            O::And => infix(L::And, L::And, "and", L::Not),
            O::Compare(comparison) => infix(L::Comparison, L::Sum, symbol(comparison), L::Sum),
            O::Add => infix(L::Sum, L::Sum, "+", L::Product),
            O::Subtract => infix(L::Sum, L::Sum, "-", L::Product),
            O::Multiply => infix(L::Product, L::Product, "*", L::Sign),
            O::Divide => infix(L::Product, L::Product, "/", L::Sign),
            O::Remainder => infix(L::Product, L::Product, "%", L::Sign),
            O::Negate => (L::Sign, format!("-{}", at(L::Atom, 0))),
            O::IsNull | O::In | O::Like | O::Between => self.predicate(operator, operands, ""),
            O::Not => match &operands[0] {
                Expr::Apply(inner @ (O::IsNull | O::In | O::Like | O::Between), operands) => {
                    self.predicate(*inner, operands, "not ")
                }
                _ => (L::Not, format!("not {}", at(L::Not, 0))),
            },
            O::If => {
                let [test, then, otherwise] = [0, 1, 2].map(|position| at(L::Iff, position));
                let text = format!("if {test} then {then} else {otherwise}");
                (L::Quantifier, text)
            }
            O::Coalesce | O::Abs | O::Lower | O::Upper | O::Trim | O::Length => {
                let name = format!("{operator:?}").to_lowercase();
                (L::Atom, format!("{name}({})", self.list(operands)))
            }
        }
    }

    fn predicate(&self, operator: Operator, operands: &[Expr], not: &str) -> (Level, String) {
        let at = |position: usize| self.at(Level::Sum, &operands[position]);
        let test = match operator {
            Operator::In => format!("{not}in ({})", self.list(&operands[1..])),
            Operator::Like => format!("{not}like {}", at(1)),
            Operator::Between => format!("{not}between {} and {}", at(1), at(2)),
            _ => format!("is {not}null"),
        };
        (Level::Comparison, format!("{} {test}", at(0)))
    }
}
