//! An explanation as text for people.

use std::fmt::{self, Display, Formatter};

use tenet_runtime::plan::{Cost, LockMode, Write};
use unicode_width::UnicodeWidthStr;

use super::Explanation;
use super::report::{CheckReport, ConstraintReport, LockReport, RelationReport, WriteReport};
use super::words::enumeration;
use crate::print::{escaped, name};

const LINE_WIDTH: usize = 110;

impl Explanation {
    /// What it says of one write under one constraint, as texts with labels such as `query` and `lock`. With no
    /// write, what it says of updates.
    pub fn notes(
        &self,
        constraint: &str,
        relation: &str,
        write: Option<Write>,
    ) -> Vec<(&'static str, String)> {
        let reports = self.constraints.iter().filter(|it| it.name == constraint);
        let mut reports = reports.flat_map(|it| &it.relations);
        let Some(report) = reports.find(|it| it.relation == relation) else {
            return Vec::new();
        };
        let write = match write {
            Some(Write::Insert) => &report.insert,
            Some(Write::Delete) => &report.delete,
            None => return vec![("why", report.update())],
        };
        let label = if write.verdict == "safe" {
            "why"
        } else {
            "check"
        };
        [vec![(label, write.summary.clone())], write.fields()].concat()
    }

    /// What it says of transaction types and forbidden interleavings, if anything.
    pub fn interleavings(&self) -> String {
        let transactions = self.transactions.iter().map(ToString::to_string);
        let gap = (!self.transactions.is_empty()).then(String::new);
        let forbids = self.forbids.iter().map(ToString::to_string);
        transactions
            .chain(gap)
            .chain(forbids)
            .map(|line| line + "\n")
            .collect()
    }
}

impl Display for Explanation {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for constraint in &self.constraints {
            writeln!(f, "{constraint}")?;
        }
        f.write_str(&self.interleavings())?;
        writeln!(
            f,
            "view closures, the sets of data that constraints tie together:"
        )?;
        for closure in &self.closures {
            writeln!(f, "  {{ {} }}", names(closure))?;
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
        writeln!(f, "  update of   {relation} → {}", self.update())
    }
}

impl RelationReport {
    fn update(&self) -> String {
        if self.columns.is_empty() {
            return "safe: no change of a column can break the rule".to_owned();
        }
        let halves = match (self.delete.verdict, self.insert.verdict) {
            ("safe", _) => "the insert of the new row",
            (_, "safe") => "the delete of the old row",
            _ => "the delete of the old row and the insert of the new",
        };
        let columns = enumeration(self.columns.iter().map(|each| name(each)), "or");
        format!("check if {columns} changes: as {halves}")
    }
}

impl Display for WriteReport {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}: {}", self.verdict, self.summary)?;
        let mut previous = "";
        self.fields().into_iter().try_for_each(|(label, text)| {
            let is_repeated = std::mem::replace(&mut previous, label) == label;
            let margin = format!("      {:7}", if is_repeated { "" } else { label });
            wrapped(f, &margin, &text)
        })
    }
}

impl WriteReport {
    /// The lines under its summary, each with a label.
    fn fields(&self) -> Vec<(&'static str, String)> {
        if self.verdict == "safe" {
            return Vec::new();
        }
        let through_views = self.checks.iter().any(|check| check.derives.is_some());
        let queries = self.checks.iter().map(|check| query(check, through_views));
        let queries = queries.filter(|query| *query != self.summary);
        let mut fields: Vec<_> = queries.map(|query| ("query", query)).collect();
        fields.extend(self.cost.map(|worst| ("cost", cost(worst, through_views))));
        fields.extend(self.indexes.iter().map(|index| ("index", index.clone())));
        fields.extend(
            self.locks
                .is_empty()
                .then(|| ("lock", "none needed".to_owned())),
        );
        fields.extend(self.locks.iter().map(|lock| ("lock", lock.to_string())));
        fields
    }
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
