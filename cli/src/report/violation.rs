//! A broken rule, for people.

use std::io::{self, Write};

use tenet_runtime::{Plan, Value, Violation, Witness};
use unicode_width::UnicodeWidthStr;

use super::style::{BAD, FAINT, STRONG};
use crate::wording::{Printable, counted};

/// Describes violations in the words of the spec.
pub struct Rules<'p> {
    formulas: foldhash::HashMap<&'p str, &'p str>,
}

impl<'p> Rules<'p> {
    pub fn new(plan: &'p Plan) -> Self {
        let constraints = plan.constraints.iter();
        let formulas = constraints.map(|c| (&*c.name, &*c.formula)).collect();
        Rules { formulas }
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
        write_witnesses(out, &indent, &violation.witnesses)
    }

    /// Writes the violations in a whole state, with their counts.
    pub fn write_audit(&self, out: &mut dyn Write, violations: &[Violation]) -> io::Result<()> {
        for violation in violations {
            let name = Printable(&violation.constraint);
            let count = counted(violation.count, "violation");
            write!(out, "{BAD}{name}{BAD:#}: {count}\n  ")?;
            self.write_statement(out, "  ", violation)?;
            write_witnesses(out, "  ", &violation.witnesses)?;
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
        let formula = || self.formulas.get(&*violation.constraint).copied();
        let statement = violation.message.as_deref().or_else(formula);
        let mut lines = statement.unwrap_or_default().lines().map(str::trim);
        writeln!(out, "{}", Printable(lines.next().unwrap_or_default()))?;
        lines.try_for_each(|line| writeln!(out, "{indent}  {}", Printable(line)))
    }
}

/// Writes one bullet a witness: its rows, with their cells in columns, and then the compared values.
fn write_witnesses(out: &mut dyn Write, indent: &str, witnesses: &[Witness]) -> io::Result<()> {
    let rows: Vec<Vec<Vec<String>>> = witnesses.iter().map(row_texts).collect();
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

fn row_texts(witness: &Witness) -> Vec<Vec<String>> {
    let texts = witness.rows.iter().map(|row| {
        let (variable, relation) = (Printable(&row.variable), Printable(&row.relation));
        let mut texts = vec![format!("{variable} in {relation}:")];
        texts.extend(row.cells.iter().enumerate().map(|(place, (name, value))| {
            let comma = if place + 1 < row.cells.len() { "," } else { "" };
            format!("{} = {}{comma}", Printable(name), literal(value))
        }));
        texts
    });
    texts.collect()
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
        Value::Text(text) => format!("'{}'", Printable(&text.replace('\'', "''"))),
        other => other.to_string(),
    }
}
