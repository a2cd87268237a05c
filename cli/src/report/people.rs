//! Verdicts and audits, for people.

use std::io::{self, Write};

use super::style::{BAD, GOOD, WARNING};
use super::{Answer, Findings, Refusal, Rules, Tally};
use crate::json::{Id, Verdict};
use crate::wording::{Printable, counted};

/// The width of the verdict and the gap after it.
const INDENT: &str = "          ";

/// Writes the verdict on one transaction, and the reasons for it.
pub fn answer(out: &mut impl Write, rules: &Rules<'_>, answer: &Answer<'_>) -> io::Result<()> {
    let style = match answer.verdict() {
        _ if !answer.is_expected() => BAD,
        Verdict::Accepted => GOOD,
        _ => WARNING,
    };
    let (verdict, line) = (answer.verdict().name(), answer.line);
    write!(out, "{style}{verdict:0$}{style:#}", INDENT.len())?;
    match answer.id {
        Id::Line(number) => write!(out, "line {number}")?,
        id => write!(out, "{}", Printable(&id.text().unwrap_or_default()))?,
    }
    if answer.accepted.is_some_and(|accepted| accepted.repeated) {
        write!(
            out,
            "  {WARNING}(earlier under this id; nothing is applied now){WARNING:#}"
        )?;
    }
    if !answer.is_expected() {
        let expected = answer.expected.name();
        write!(out, "  {BAD}<- expected {expected}{BAD:#}")?;
        if let Id::Given(_) = answer.id {
            write!(out, " (line {line})")?;
        }
    }
    writeln!(out)?;
    match &answer.refusal {
        None => Ok(()),
        Some(
            Refusal::Error(message)
            | Refusal::PlacedError(message)
            | Refusal::Retry(message)
            | Refusal::Pending(message),
        ) => {
            writeln!(out, "{INDENT}{}", Printable(message))
        }
        Some(Refusal::Violations(violations)) => violations
            .iter()
            .try_for_each(|violation| rules.write_rejection(out, INDENT, violation)),
    }
}

/// Writes the summary of a run.
pub fn tally(out: &mut impl Write, tally: &Tally) -> io::Result<()> {
    if tally.total() == 0 {
        return writeln!(out, "No transactions.");
    }
    let (total, errors) = (
        counted(tally.total(), "transaction"),
        counted(tally.errors, "error"),
    );
    let (accepted, rejected) = (tally.accepted, tally.rejected);
    write!(
        out,
        "\n{total}: {accepted} accepted, {rejected} rejected, {errors}. "
    )?;
    match tally.unexpected {
        0 => writeln!(out, "{GOOD}Every verdict is as expected.{GOOD:#}"),
        n => writeln!(out, "{BAD}{}.{BAD:#}", counted(n, "unexpected verdict")),
    }
}

/// Writes the result of an audit.
pub fn findings(
    out: &mut impl Write,
    rules: &Rules<'_>,
    findings: &Findings<'_>,
) -> io::Result<()> {
    rules.write_audit(out, findings.violations)?;
    if !findings.unchecked.is_empty() {
        let names = findings.unchecked.join(", ");
        writeln!(
            out,
            "{WARNING}Not checked{WARNING:#}, since one state shows no transactions: {}\n",
            Printable(&names)
        )?;
    }
    if !findings.one_cut {
        writeln!(
            out,
            "{WARNING}No consistent cut{WARNING:#}: the sites changed as they were read, or a transaction is in doubt, which could mislead about {}\n",
            Printable(&findings.across_sites.join(", "))
        )?;
    }
    let (rules, rows) = (
        counted(findings.judged, "rule"),
        counted(findings.rows, "row"),
    );
    write!(out, "Checked {rules} on {rows}: ")?;
    if findings.violations.is_empty() {
        return writeln!(out, "{GOOD}none is broken{GOOD:#}.");
    }
    let counts = findings.violations.iter().map(|violation| violation.count);
    let total = counted(counts.fold(0, u64::saturating_add), "violation");
    let broken = findings.violations.len();
    writeln!(out, "{BAD}{broken} broken{BAD:#}, with {total}.")
}
