//! An explanation as text for people.

use std::fmt::{self, Display, Formatter};

use tenet_runtime::plan::{Cost, LockMode, Write};

use super::Explanation;
use super::report::{CheckReport, ConstraintReport, LockReport, RelationReport, WriteReport};
use crate::print::{escaped, name};

impl Display for Explanation {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for constraint in &self.constraints {
            writeln!(f, "{constraint}")?;
        }
        writeln!(
            f,
            "view closures: a transaction that reads one of a set must see all of it"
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
        writeln!(f, "\n  {}", escaped(&self.formula))?;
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
        let columns = Vec::from_iter(self.columns.iter().map(|each| name(each))).join(" or ");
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
        field(
            f,
            "query",
            self.checks.iter().map(|check| query(check, through_views)),
        )?;
        field(f, "cost", self.cost.map(|worst| cost(worst, through_views)))?;
        field(f, "index", &self.indexes)?;
        match self.locks.is_empty() {
            true => field(f, "lock", ["none needed"]),
            false => field(f, "lock", &self.locks),
        }
    }
}

/// Lines under a write, with a label beside the first.
fn field(
    f: &mut Formatter<'_>,
    mut label: &str,
    lines: impl IntoIterator<Item = impl Display>,
) -> fmt::Result {
    let mut lines = lines.into_iter();
    lines.try_for_each(|line| writeln!(f, "      {:7}{line}", std::mem::take(&mut label)))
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
        ", for each changed row of the chain"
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
            Some(reason) => write!(f, ": {}", escaped(reason)),
            None => Ok(()),
        }
    }
}
