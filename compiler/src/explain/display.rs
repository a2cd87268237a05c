//! An explanation as text for people.

use std::fmt::{self, Display, Formatter};

use tenet_runtime::plan::{Cost, LockMode, Write};
use unicode_width::UnicodeWidthStr;

use super::Explanation;
use super::report::{CheckReport, ConstraintReport, LockReport, RelationReport, WriteReport};
use super::words::enumeration;
use crate::print::{escaped, name};

const LINE_WIDTH: usize = 110;

impl Display for Explanation {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for constraint in &self.constraints {
            writeln!(f, "{constraint}")?;
        }
        for transaction in &self.transactions {
            writeln!(f, "{transaction}")?;
        }
        if !self.transactions.is_empty() {
            writeln!(f)?;
        }
        for forbid in &self.forbids {
            writeln!(f, "{forbid}")?;
        }
        writeln!(
            f,
            "view closures, the sets of data that constraints tie together:"
        )?;
        for (member, closure) in &self.closures {
            if closure.first() == Some(member) {
                writeln!(f, "  {{ {} }}", names(closure))?;
            }
        }
        writeln!(f, "\nglobal data: {}", names(&self.global))?;
        writeln!(f, "local data:  {}\n", names(&self.local))?;
        let (finding, duty) = match self.theorem {
            3 => (
                "a",
                "view consistent, global view-closed and site view-closed",
            ),
            _ => ("no", "local view consistent and global view-closed"),
        };
        let theorem = self.theorem;
        writeln!(
            f,
            "Theorem {theorem} of Pitoura et al. applies: {finding} constraint reads both local and global data."
        )?;
        writeln!(
            f,
            "Under view-based scheduling, a global transaction must be {duty}."
        )
    }
}

fn names(all: &[String]) -> String {
    match all {
        [] => "none".to_owned(),
        _ => Vec::from_iter(all.iter().map(|each| name(each))).join(", "),
    }
}

impl Display for ConstraintReport {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "constraint {}", escaped(&self.name))?;
        if let Some(message) = &self.message {
            write!(f, " \"{}\"", escaped(message))?;
        }
        writeln!(f)?;
        wrapped(f, "  ", &escaped(&self.formula))?;
        self.relations
            .iter()
            .try_for_each(|relation| write!(f, "\n{relation}"))
    }
}

impl Display for RelationReport {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let relation = name(&self.relation);
        write!(f, "  insert into {relation} → {}", self.insert)?;
        write!(f, "  delete from {relation} → {}", self.delete)?;
        write!(f, "  update of   {relation} → ")?;
        if self.columns.is_empty() {
            return writeln!(f, "safe: no change of a column can break the rule");
        }
        let halves = match (self.delete.verdict, self.insert.verdict) {
            ("safe", _) => "the insert of the new row",
            (_, "safe") => "the delete of the old row",
            _ => "the delete of the old row and the insert of the new",
        };
        let columns = enumeration(self.columns.iter().map(|each| name(each)), "or");
        writeln!(f, "check if {columns} changes: as {halves}")
    }
}

impl Display for WriteReport {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}: {}", self.verdict, self.summary)?;
        if self.verdict == "safe" {
            return Ok(());
        }
        let through_views = self.checks.iter().any(|check| check.derives.is_some());
        let queries = self.checks.iter().map(|check| query(check, through_views));
        field(f, "query", queries.filter(|query| *query != self.summary))?;
        field(f, "cost", self.cost.map(|worst| cost(worst, through_views)))?;
        field(f, "index", &self.indexes)?;
        field(f, "lock", self.locks.is_empty().then_some("none needed"))?;
        field(f, "lock", &self.locks)
    }
}

/// Lines under a write, with a label beside the first.
fn field(
    f: &mut Formatter<'_>,
    mut label: &str,
    lines: impl IntoIterator<Item = impl Display>,
) -> fmt::Result {
    let mut lines = lines.into_iter();
    lines.try_for_each(|line| {
        let margin = format!("      {:7}", std::mem::take(&mut label));
        wrapped(f, &margin, &line.to_string())
    })
}

/// Text after a margin, broken between clauses.
fn wrapped(f: &mut Formatter<'_>, margin: &str, text: &str) -> fmt::Result {
    let mut line = margin.to_owned();
    for clause in clauses(text) {
        if line.len() > margin.len() && line.width() + clause.width() > LINE_WIDTH {
            writeln!(f, "{line}")?;
            line = " ".repeat(margin.len() + 3);
        }
        line += clause;
    }
    writeln!(f, "{line}")
}

/// The text, cut at each space that is outside quotes and follows a colon or leads to a joining word.
fn clauses(text: &str) -> Vec<&str> {
    const JOINS: [&str; 5] = [" and ", " or ", " where ", " for ", " because "];
    let (mut clauses, mut start, mut quote) = (Vec::new(), 0, None);
    for (at, c) in text.char_indices() {
        let (before, after) = text.split_at(at);
        match (quote, c) {
            (None, '\'' | '"' | '`') => quote = Some(c),
            (None, ' ')
                if before.ends_with(':') || JOINS.iter().any(|join| after.starts_with(join)) =>
            {
                clauses.push(&before[start..]);
                start = at;
            }
            (Some(open), _) if open == c => quote = None,
            _ => {}
        }
    }
    clauses.push(&text[start..]);
    clauses
}

fn query(check: &CheckReport, through_views: bool) -> String {
    let CheckReport { row, query, .. } = check;
    if !through_views {
        return query.clone();
    }
    let cause = format!(
        "for {row} in {}({})",
        past(check.write),
        name(&check.relation)
    );
    let Some(derivation) = &check.derives else {
        return format!("{cause}, check {query}");
    };
    let verb = match derivation.write {
        Write::Insert => "gains",
        Write::Delete => "may lose",
    };
    let again = if derivation.recursive {
        ", and so on"
    } else {
        ""
    };
    format!("{cause}, {} {verb} {query}{again}", name(&derivation.view))
}

fn past(write: Write) -> &'static str {
    match write {
        Write::Insert => "inserted",
        Write::Delete => "deleted",
    }
}

fn cost(cost: Cost, through_views: bool) -> String {
    let work = match cost {
        Cost::Row => "looks at the changed row alone",
        Cost::Lookup => "a fixed number of index lookups",
        Cost::Group => "reads the rows that share a value with the changed row",
        Cost::Scan => "scans: it may read a whole relation",
    };
    let times = if through_views {
        " (the worst step, for each row)"
    } else {
        ""
    };
    format!("{work}{times}")
}

impl Display for LockReport {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mode = match self.mode {
            LockMode::Shared => "shared",
            LockMode::Exclusive => "exclusive",
        };
        match self.key.is_empty() {
            true => write!(f, "{mode}, on the whole constraint")?,
            false => write!(f, "{mode}, on the key ({})", self.key.join(", "))?,
        }
        if let Some(filter) = &self.filter {
            write!(f, ", if {filter}")?;
        }
        match &self.whole {
            Some(reason) => write!(f, ", because {}", escaped(reason)),
            None => Ok(()),
        }
    }
}
