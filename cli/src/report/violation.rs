//! A broken rule, for people.

use std::io::{self, Write};

use tenet_runtime::plan::{ColumnId, Constraint};
use tenet_runtime::{Plan, Value, Violation, WitnessRow};
use unicode_width::UnicodeWidthStr;

use super::style::{BAD, FAINT, STRONG};
use crate::wording::{Printable, abridged, counted};

/// Describes violations in the words of the spec.
pub struct Rules<'p> {
    plan: &'p Plan,
    constraints: foldhash::HashMap<&'p str, &'p Constraint>,
}

impl<'p> Rules<'p> {
    pub fn new(plan: &'p Plan) -> Self {
        let constraints = plan.constraints.iter().map(|c| (&*c.name, c)).collect();
        Rules { plan, constraints }
    }

    /// Writes a violation by a transaction, under its verdict.
    pub(super) fn write_rejection(
        &self,
        out: &mut dyn Write,
        indent: &str,
        violation: &Violation,
    ) -> io::Result<()> {
        let name = Printable(&violation.constraint);
        write!(out, "{indent}{STRONG}{name}{STRONG:#}: ")?;
        let indent = format!("{indent}  ");
        self.write_statement(out, &indent, violation)?;
        self.write_witnesses(out, &indent, violation)
    }

    /// Writes the violations in a whole state, with their counts.
    pub fn write_audit(&self, out: &mut dyn Write, violations: &[Violation]) -> io::Result<()> {
        for violation in violations {
            let name = Printable(&violation.constraint);
            let count = counted(violation.count, "violation");
            write!(out, "{BAD}{name}{BAD:#}: {count}\n  ")?;
            self.write_statement(out, "  ", violation)?;
            self.write_witnesses(out, "  ", violation)?;
            let shown = violation.witnesses.len() as u64;
            if (1..violation.count).contains(&shown) {
                let more = violation.count - shown;
                writeln!(out, "  {FAINT}and {more} more{FAINT:#}")?;
            }
            writeln!(out)?;
        }
        Ok(())
    }

    /// Ends the line with the rule's message, or else with its formula.
    fn write_statement(
        &self,
        out: &mut dyn Write,
        indent: &str,
        violation: &Violation,
    ) -> io::Result<()> {
        let formula = || Some(&*self.constraints.get(&*violation.constraint)?.formula);
        let statement = violation.message.as_deref().or_else(formula);
        let mut lines = statement.unwrap_or_default().lines().map(str::trim);
        writeln!(out, "{}", Printable(lines.next().unwrap_or_default()))?;
        lines.try_for_each(|line| writeln!(out, "{indent}  {}", Printable(line)))
    }

    /// Writes one bullet a witness: its rows, with their cells in columns, and then the compared values.
    fn write_witnesses(
        &self,
        out: &mut dyn Write,
        indent: &str,
        violation: &Violation,
    ) -> io::Result<()> {
        let witnesses = &violation.witnesses;
        let texts = |row| self.row_texts(violation, row);
        let rows = witnesses.iter().map(|w| w.rows.iter().map(texts).collect());
        let rows: Vec<Vec<Vec<String>>> = rows.collect();
        let widths = column_widths(rows.iter().flatten());
        for (witness, rows) in witnesses.iter().zip(&rows) {
            let rows = rows.iter().map(|row| aligned(row, &widths));
            let values = witness.values.iter().map(|(label, value)| {
                let (label, value) = (Printable(label), literal(value));
                format!("{label} is {STRONG}{value}{STRONG:#}")
            });
            for (place, line) in rows.chain(values).enumerate() {
                let bullet = if place == 0 { '-' } else { ' ' };
                writeln!(out, "{indent}{bullet} {line}")?;
            }
        }
        Ok(())
    }

    fn row_texts(&self, violation: &Violation, row: &WitnessRow) -> Vec<String> {
        let (variable, relation) = (Printable(&row.variable), Printable(&row.relation));
        let mut texts = vec![format!("{variable} in {relation}:")];
        let telling = self.telling_columns(violation, row);
        for (place, (name, value)) in row.cells.iter().enumerate() {
            if telling
                .as_ref()
                .is_none_or(|ids| ids.contains(&place.into()))
            {
                texts.push(format!("{} = {},", Printable(name), literal(value)));
            }
        }
        if texts.len() <= row.cells.len() {
            texts.push("…".to_owned());
        } else if let Some(last) = texts.last_mut() {
            last.pop();
        }
        texts
    }

    /// Of a row too wide to take in, the key and the columns that the rule depends on.
    fn telling_columns(&self, violation: &Violation, row: &WitnessRow) -> Option<Vec<ColumnId>> {
        const WIDEST_WHOLE_ROW: usize = 6;
        if row.cells.len() <= WIDEST_WHOLE_ROW {
            return None;
        }
        let id = self.plan.relation_named(&row.relation)?;
        let constraint = self.constraints.get(&*violation.constraint)?;
        let polarity = constraint.polarity.iter().find(|p| p.relation == id)?;
        let key = self.plan.relation(id).key.iter().flatten();
        let columns: Vec<_> = key.chain(&polarity.columns).copied().collect();
        (!columns.is_empty()).then_some(columns)
    }
}

fn column_widths<'a>(rows: impl Iterator<Item = &'a Vec<String>>) -> Vec<usize> {
    // One long text should not push the other rows off the screen.
    const WIDEST: usize = 48;
    let mut widths = Vec::new();
    for row in rows {
        widths.resize(widths.len().max(row.len()), 0);
        for (width, text) in widths.iter_mut().zip(row) {
            *width = text.width().min(WIDEST).max(*width);
        }
    }
    widths
}

fn aligned(row: &[String], widths: &[usize]) -> String {
    let padded = row.iter().zip(widths).map(|(text, width)| {
        let padding = width.saturating_sub(text.width());
        format!("{text}{:padding$} ", "")
    });
    padded.collect::<String>().trim_end().to_owned()
}

/// A value, with text quoted as a spec would quote it.
fn literal(value: &Value<'_>) -> String {
    match value {
        Value::Text(text) => format!("'{}'", Printable(&abridged(text).replace('\'', "''"))),
        other => other.to_string(),
    }
}
