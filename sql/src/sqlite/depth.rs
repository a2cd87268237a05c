//! Keeps queries within the parser of SQLite 3.40, whose stack has 100 places.
//!
//! Newer releases have no such limit, and one trigger that an older client cannot parse would lock it out of
//! the whole file. So this follows the parser's stack, erring on the high side, and moves each subquery that is
//! too tall into a `WITH`. SQLite resolves the columns of a `WITH` table where it is used, so a correlated
//! subquery keeps its meaning.

use indexmap::IndexSet;

use crate::Unsupported;

/// What a query may take, leaving room for the trigger and the statement around it.
const TALLEST_QUERY: usize = 78;
const TALLEST_SUBQUERY: usize = 44;

/// The places taken before the body of a `WITH` table starts.
const IN_DEFINITION: usize = 8;

/// The same query, shallow enough to parse.
pub(super) fn flatten(query: &str) -> Result<String, Unsupported> {
    let mut open = vec![Group::new(Kind::Query)];
    let mut moved = 0;
    let mut previous = "";
    for token in tokens(query) {
        match token {
            "(" => open.push(Group::new(match previous {
                "AS" => Kind::Definition,
                "" | "(" | "," | "AND" | "OR" | "WHEN" | "THEN" | "ELSE" => Kind::Parentheses,
                _ if precedence(previous).is_some() && previous != "IN" => Kind::Parentheses,
                _ => Kind::Call,
            })),
            "CASE" => open.push(Group::new(Kind::Case)),
            _ => {}
        }
        if let Some(group) = open.last_mut() {
            group.read(token, previous);
        }
        if matches!(token, ")" | "END") {
            close(&mut open, &mut moved);
        }
        if token != " " {
            previous = token;
        }
    }
    match open.pop().map(Group::finish) {
        Some(query) if query.height <= TALLEST_QUERY => Ok(query.text),
        _ => Err(Unsupported(
            "it is nested too deeply for SQLite's parser; split it into several rules".to_owned(),
        )),
    }
}

fn close(open: &mut Vec<Group>, moved: &mut usize) {
    let Some(mut group) = open.pop().map(Group::finish) else {
        return;
    };
    if group.kind == Kind::Query && group.height > TALLEST_SUBQUERY {
        // It can move out as far as the innermost `WITH` whose tables it reads.
        let reads = |outer: &Group| !outer.defined.is_disjoint(&group.free);
        let home = open.iter().rposition(reads).unwrap_or(0);
        *moved += 1;
        let name = format!("tenet_inner{moved}");
        let home = &mut open[home];
        home.adopted
            .push(format!("{name} AS NOT MATERIALIZED {}", group.text));
        home.height = home.height.max(IN_DEFINITION + group.height);
        home.defined.insert(name.clone());
        home.free.extend(group.free);
        group = Group::new(Kind::Query);
        group.text = format!("(SELECT * FROM {name})");
        group.height = 12;
        group.free.insert(name);
    }
    if let Some(outer) = open.last_mut() {
        outer.text.push_str(&group.text);
        outer.height = outer.height.max(outer.taken() + group.height);
        outer.free.extend(group.free);
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Parentheses,
    Call,
    Case,
    Query,
    /// The body of a `WITH` table.
    Definition,
}

/// What stands between two parentheses, or between `CASE` and `END`.
struct Group {
    kind: Kind,
    text: String,
    /// The most places that it has taken so far.
    height: usize,
    /// The places taken by an earlier `WITH` and an earlier block of a compound.
    before: (usize, usize),
    /// The places taken by the clause or the argument that has been reached.
    clause: usize,
    /// The precedence of each operator that waits for its right operand.
    waiting: Vec<u8>,
    is_defining: bool,
    /// Where in the text its first `WITH` table starts.
    definitions_at: Option<usize>,
    defined: IndexSet<String>,
    /// The tables of ours that it names and does not define.
    free: IndexSet<String>,
    adopted: Vec<String>,
}

impl Group {
    fn new(kind: Kind) -> Group {
        Group {
            kind,
            text: String::new(),
            height: 0,
            before: (0, 0),
            clause: if matches!(kind, Kind::Call | Kind::Case) {
                3
            } else {
                1
            },
            waiting: Vec::new(),
            is_defining: false,
            definitions_at: None,
            defined: IndexSet::new(),
            free: IndexSet::new(),
            adopted: Vec::new(),
        }
    }

    fn taken(&self) -> usize {
        self.before.0 + self.before.1 + self.clause + 2 * self.waiting.len()
    }

    fn read(&mut self, token: &str, previous: &str) {
        if token.starts_with("tenet_") {
            if self.is_defining {
                self.definitions_at.get_or_insert(self.text.len());
                self.defined.insert(token.to_owned());
            }
            self.free.insert(token.to_owned());
        }
        self.text.push_str(token);
        if matches!(token, "WITH" | "SELECT") {
            if self.kind != Kind::Definition {
                self.kind = Kind::Query;
            }
            if self.is_defining {
                self.before.0 = 3;
            }
            self.is_defining = token == "WITH";
        }
        if matches!(token, "UNION" | "EXCEPT") {
            self.before.1 = 2;
        }
        let clause = match token {
            "WITH" | "GROUP" | "HAVING" | "LIMIT" => Some(IN_DEFINITION),
            "SELECT" => Some(5),
            "FROM" | "WHERE" | "THEN" => Some(6),
            "WHEN" | "ELSE" => Some(4),
            "," if self.kind == Kind::Call => Some(5),
            "," => Some(self.clause),
            _ => None,
        };
        if let Some(clause) = clause {
            self.clause = clause;
            self.waiting.clear();
        } else if let Some(own) = precedence(token) {
            let is_prefix = precedence(previous).is_some();
            while !is_prefix && self.waiting.last().is_some_and(|other| *other >= own) {
                self.waiting.pop();
            }
            self.waiting.push(own);
        }
        // An operand takes up to three places, and the clauses that end a block five more.
        let last = if matches!(self.kind, Kind::Query | Kind::Definition) {
            6
        } else {
            3
        };
        self.height = self.height.max(self.taken() + last);
    }

    fn finish(mut self) -> Group {
        if !self.adopted.is_empty() {
            let adopted = self.adopted.join(", ");
            match self.definitions_at {
                Some(at) => self.text.insert_str(at, &format!("{adopted}, ")),
                None => {
                    self.text.insert_str(0, &format!("WITH {adopted} "));
                    self.height += 3;
                }
            }
        }
        self.free.retain(|name| !self.defined.contains(name));
        self
    }
}

/// `BETWEEN` counts as the loosest, so that it still waits after its `AND`.
fn precedence(token: &str) -> Option<u8> {
    Some(match token {
        "BETWEEN" => 0,
        "OR" => 1,
        "AND" => 2,
        "NOT" => 3,
        "=" | "!" | "<" | ">" | "IS" | "IN" | "GLOB" => 4,
        "+" | "-" => 5,
        "*" | "/" | "%" => 6,
        "|" => 7,
        "EXISTS" | "COLLATE" => 8,
        _ => return None,
    })
}

/// Words, quoted runs and single characters. A doubled quote ends one run and starts the next.
fn tokens(mut sql: &str) -> impl Iterator<Item = &str> {
    let is_word = |c: char| c.is_alphanumeric() || c == '_';
    std::iter::from_fn(move || {
        let first = sql.chars().next()?;
        let end = match first {
            '\'' | '"' => sql[1..].find(first).map(|at| at + 2),
            _ if is_word(first) => sql.find(|c| !is_word(c)),
            _ => Some(first.len_utf8()),
        };
        let (token, rest) = sql.split_at(end.unwrap_or(sql.len()));
        sql = rest;
        Some(token)
    })
}
