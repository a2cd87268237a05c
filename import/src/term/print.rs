//! Terms in the language's syntax, broken over lines where they are long.

use tenet_compiler::written_name;
use tenet_runtime::plan::Operator;

use super::{Binder, Node, Range, Term};

const WIDTH: usize = 100;

/// How tightly a form binds, loosest first.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Level {
    Open,
    Implies,
    Or,
    And,
    Not,
    Test,
    Sum,
    Product,
    Sign,
    Atom,
}

/// The indentation of the line that a term starts on, or `None` if it must stay on that line.
type Indent = Option<usize>;

pub(crate) fn quoted(text: &str, quote: char) -> String {
    format!(
        "{quote}{}{quote}",
        text.replace(quote, &format!("{quote}{quote}"))
    )
}

impl Term {
    /// The text of a constraint's formula. `relations` has the name of each table's relation.
    pub fn print(&self, relations: &[String]) -> String {
        let mut printer = Printer {
            relations,
            variables: Vec::new(),
        };
        printer.term(self, Level::Open, Some(2))
    }
}

struct Printer<'a> {
    relations: &'a [String],
    /// Those in scope, with their names. None hides another.
    variables: Vec<(usize, String)>,
}

/// A space, or a new line that is indented by so much more.
fn gap(indent: Indent, more: usize) -> String {
    indent.map_or(" ".to_owned(), |indent| {
        format!("\n{}", " ".repeat(indent + more))
    })
}

fn deeper(indent: Indent, more: usize) -> Indent {
    indent.map(|indent| indent + more)
}

fn fits(text: &str, indent: Indent) -> bool {
    indent.is_none_or(|indent| indent + text.chars().count() <= WIDTH)
}

impl Printer<'_> {
    fn term(&mut self, term: &Term, least: Level, indent: Indent) -> String {
        let (level, flat) = self.form(term, None);
        let enclosed = level < least;
        let text = match fits(&flat, indent) {
            true => flat,
            false => self.form(term, deeper(indent, 2 * usize::from(enclosed))).1,
        };
        if enclosed { format!("({text})") } else { text }
    }

    fn list(&mut self, terms: &[Term], least: Level, indent: Indent) -> Vec<String> {
        terms
            .iter()
            .map(|term| self.term(term, least, indent))
            .collect()
    }

    fn form(&mut self, term: &Term, indent: Indent) -> (Level, String) {
        let outer = self.variables.len();
        let form = match term.node() {
            Node::Constant(datum) => {
                let text = datum.to_string();
                (
                    if text.starts_with('-') {
                        Level::Sign
                    } else {
                        Level::Atom
                    },
                    text,
                )
            }
            Node::Column { variable, name, .. } => (
                Level::Atom,
                format!("{}.{}", self.variable(*variable), written_name(name)),
            ),
            Node::Apply(operator, operands) => self.operation(*operator, operands, indent),
            Node::Call(_, operands) => self.call("call", operands, indent),
            Node::Exists(Range { binders, filter }) => {
                let binders = self.bind(binders);
                let body = self.term(filter, Level::Open, deeper(indent, 2));
                (
                    Level::Open,
                    format!("exists {binders}:{}{body}", gap(indent, 2)),
                )
            }
            Node::Forall(range, body) => {
                let range = self.range(range, indent);
                let body = self.term(body, Level::Open, deeper(indent, 2));
                (
                    Level::Open,
                    format!("forall {range}:{}{body}", gap(indent, 2)),
                )
            }
            Node::Aggregate {
                function,
                distinct,
                value,
                range,
            } => {
                let bindings = self.range(range, indent);
                let value = match value {
                    Some(value) => self.term(value, Level::Implies, deeper(indent, 2)),
                    None => range
                        .binders
                        .last()
                        .map_or_else(String::new, |it| self.variable(it.variable)),
                };
                let distinct = if *distinct { "distinct " } else { "" };
                (
                    Level::Atom,
                    format!("{}({distinct}{value} for {bindings})", function.name()),
                )
            }
        };
        self.variables.truncate(outer);
        form
    }

    fn variable(&self, variable: usize) -> String {
        let found = self.variables.iter().rfind(|(other, _)| *other == variable);
        found.map_or_else(String::new, |(_, name)| written_name(name).into_owned())
    }

    /// Brings variables into scope.
    fn bind(&mut self, binders: &[Binder]) -> String {
        let mut bound = Vec::new();
        for binder in binders {
            let numbered = (2..).map(|number| format!("{}{number}", binder.name));
            let mut names = std::iter::once(binder.name.clone()).chain(numbered);
            let name = names.find(|name| self.variables.iter().all(|(_, other)| other != name));
            self.variables
                .push((binder.variable, name.unwrap_or_default()));
            let relation = written_name(&self.relations[binder.table]);
            bound.push(format!("{} in {relation}", self.variable(binder.variable)));
        }
        bound.join(", ")
    }

    fn range(&mut self, range: &Range, indent: Indent) -> String {
        let binders = self.bind(&range.binders);
        if range.filter.truth() == Some(true) {
            return binders;
        }
        let filter = self.term(&range.filter, Level::Implies, deeper(indent, 6));
        let flat = format!("{binders} where {filter}");
        match fits(&flat, deeper(indent, "forall :".len())) {
            true => flat,
            false => format!("{binders}{}where {filter}", gap(indent, 4)),
        }
    }

    fn call(&mut self, name: &str, operands: &[Term], indent: Indent) -> (Level, String) {
        let operands = self
            .list(operands, Level::Open, deeper(indent, 2))
            .join(", ");
        (Level::Atom, format!("{name}({operands})"))
    }

    fn operation(
        &mut self,
        operator: Operator,
        operands: &[Term],
        indent: Indent,
    ) -> (Level, String) {
        use Operator as O;
        let mut infix = |level, symbol: &str, least: [Level; 2], a: &Term, b: &Term| {
            let (a, b) = (
                self.term(a, least[0], indent),
                self.term(b, least[1], deeper(indent, 2)),
            );
            let is_short = a.len().min(b.len()) <= 20;
            (
                level,
                format!("{a}{}{symbol} {b}", gap(indent.filter(|_| !is_short), 2)),
            )
        };
        let (sum, product) = ([Level::Sum, Level::Product], [Level::Product, Level::Sign]);
        match (operator, operands) {
            (O::Or, [a, b]) if matches!(a.node(), Node::Forall(_, body) if !matches!(body.node(), Node::Exists(_))) => {
                infix(Level::Implies, "implies", [Level::Or; 2], &a.not(), b)
            }
            (O::Compare(how), [a, b]) => infix(Level::Test, how.symbol(), [Level::Sum; 2], a, b),
            (O::Add, [a, b]) => infix(Level::Sum, "+", sum, a, b),
            (O::Subtract, [a, b]) => infix(Level::Sum, "-", sum, a, b),
            (O::Multiply, [a, b]) => infix(Level::Product, "*", product, a, b),
            (O::Divide, [a, b]) => infix(Level::Product, "/", product, a, b),
            (O::Remainder, [a, b]) => infix(Level::Product, "%", product, a, b),
            (O::And | O::Or, _) => {
                let (level, word) = if operator == O::And {
                    (Level::And, "and")
                } else {
                    (Level::Or, "or")
                };
                (
                    level,
                    self.list(operands, Level::Not, indent)
                        .join(&format!("{}{word} ", gap(indent, 0))),
                )
            }
            (O::Not, [inner]) => match inner.node() {
                Node::Apply(test @ (O::IsNull | O::In | O::Between | O::Like), operands) => {
                    self.test(*test, "not ", operands, indent)
                }
                _ => (
                    Level::Not,
                    format!("not {}", self.term(inner, Level::Atom, indent)),
                ),
            },
            (O::IsNull | O::In | O::Between | O::Like, _) => {
                self.test(operator, "", operands, indent)
            }
            (O::If, [test, a, b]) => {
                let [test, a] =
                    [test, a].map(|it| self.term(it, Level::Implies, deeper(indent, 2)));
                let (b, gap) = (self.term(b, Level::Open, indent), gap(indent, 0));
                (Level::Open, format!("if {test}{gap}then {a}{gap}else {b}"))
            }
            (O::Negate, [a]) => (
                Level::Sign,
                format!("-{}", self.term(a, Level::Atom, indent)),
            ),
            // The language widens unasked.
            (O::Cast(_), [a]) => self.form(a, indent),
            (O::Abs, _) => self.call("abs", operands, indent),
            (O::Lower, _) => self.call("lower", operands, indent),
            (O::Upper, _) => self.call("upper", operands, indent),
            (O::Trim, _) => self.call("trim", operands, indent),
            (O::Length, _) => self.call("length", operands, indent),
            _ => self.call("coalesce", operands, indent),
        }
    }

    fn test(
        &mut self,
        test: Operator,
        not: &str,
        operands: &[Term],
        indent: Indent,
    ) -> (Level, String) {
        let operands = self.list(operands, Level::Sum, indent);
        let text = match (test, operands.as_slice()) {
            (Operator::Between, [a, low, high]) => format!("{a} {not}between {low} and {high}"),
            (Operator::Like, [a, pattern]) => format!("{a} {not}like {pattern}"),
            (Operator::In, [a, list @ ..]) => {
                let longest = list.iter().map(String::len).max().unwrap_or(0);
                let lines = list
                    .chunks((80 / (longest + 2)).max(1))
                    .map(|line| line.join(", "));
                let list = lines
                    .collect::<Vec<_>>()
                    .join(&format!(",{}", gap(indent, 2)));
                format!(
                    "{a} {not}in ({}{list})",
                    gap(indent, 2).trim_start_matches(' ')
                )
            }
            _ => format!("{} is {not}null", operands.concat()),
        };
        (Level::Test, text)
    }
}
