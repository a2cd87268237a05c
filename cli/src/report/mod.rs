//! Everything that the commands print.

pub mod file;
pub mod guarantees;
pub mod history;
pub mod html;
pub mod json;
pub mod junit;
mod output;
pub mod people;
mod progress;
pub mod replay;
mod violation;

use std::io::{self, BufWriter, Write};

use tenet_compiler::Diagnostics;
use tenet_coordinator::Accepted;
use tenet_runtime::Plan;
use tenet_runtime::plan::{Audit, Constraint};
use tenet_runtime::{Error, Violation};

pub use output::Output;
pub use progress::Progress;
pub use violation::Rules;

use crate::json::{Id, Verdict};

/// Colours, which the streams drop where they are not wanted.
pub mod style {
    use anstyle::{AnsiColor, Style};

    pub const GOOD: Style = AnsiColor::Green.on_default();
    pub const WARNING: Style = AnsiColor::Yellow.on_default();
    pub const BAD: Style = AnsiColor::Red.on_default().bold();
    pub const STRONG: Style = Style::new().bold();
    pub const FAINT: Style = Style::new().dimmed();
}

/// Writes to standard error. If that fails, there is nowhere left to say so.
pub fn aside(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) {
    let mut out = BufWriter::new(anstream::stderr());
    let _ = write(&mut out).and_then(|()| out.flush());
}

/// Shows the compiler's errors or warnings on standard error.
pub fn diagnostics(diagnostics: &Diagnostics) {
    if !diagnostics.is_empty() {
        aside(|out| writeln!(out, "{}", diagnostics.render(true).trim_end()));
    }
}

/// Why a transaction was not committed.
pub enum Refusal {
    /// It would break these rules.
    Violations(Vec<Violation>),
    /// It could not be read or judged.
    Error(String),
    /// The same, with the file and line in the message.
    PlacedError(String),
    /// It met a wait or a failure that may pass.
    Retry(String),
    /// Its outcome is not known yet.
    Pending(String),
}

impl Refusal {
    /// Gives an error its whole message, which then gets no line number.
    pub fn placed(self, place: impl FnOnce(String) -> String) -> Refusal {
        match self {
            Refusal::Error(message) => Refusal::PlacedError(place(message)),
            other => other,
        }
    }
}

impl From<tenet_coordinator::Refusal> for Refusal {
    fn from(refusal: tenet_coordinator::Refusal) -> Self {
        use tenet_coordinator::Refusal as Live;

        match refusal {
            Live::Rejected(violations) => Refusal::Violations(violations),
            Live::Retry(message) => Refusal::Retry(message),
            Live::Pending(message) => Refusal::Pending(message),
            other => Refusal::Error(other.to_string()),
        }
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        match error {
            Error::Violated(violations) => Refusal::Violations(violations),
            other => Refusal::Error(other.to_string()),
        }
    }
}

/// The answer to one transaction.
pub struct Answer<'a> {
    pub id: Id<'a>,
    pub line: u64,
    pub expected: Verdict,
    pub refusal: Option<Refusal>,
    /// What the coordinator said, if it accepted the transaction.
    pub accepted: Option<&'a Accepted>,
}

impl Answer<'_> {
    pub fn verdict(&self) -> Verdict {
        match self.refusal {
            None => Verdict::Accepted,
            Some(Refusal::Violations(_)) => Verdict::Rejected,
            Some(Refusal::Error(_) | Refusal::PlacedError(_)) => Verdict::Error,
            Some(Refusal::Retry(_)) => Verdict::Retry,
            Some(Refusal::Pending(_)) => Verdict::Pending,
        }
    }

    pub fn is_expected(&self) -> bool {
        self.verdict() == self.expected
    }
}

/// The verdicts of a run so far.
#[derive(Default)]
pub struct Tally {
    pub accepted: u64,
    pub rejected: u64,
    pub errors: u64,
    pub unexpected: u64,
}

impl Tally {
    pub fn add(&mut self, answer: &Answer<'_>) {
        *match answer.verdict() {
            Verdict::Accepted => &mut self.accepted,
            Verdict::Rejected => &mut self.rejected,
            Verdict::Error | Verdict::Retry | Verdict::Pending => &mut self.errors,
        } += 1;
        self.unexpected += u64::from(!answer.is_expected());
    }

    pub fn total(&self) -> u64 {
        self.accepted + self.rejected + self.errors
    }
}

/// What an audit of a whole state found.
pub struct Findings<'a> {
    pub rows: u64,
    /// How many rules were judged.
    pub judged: u64,
    pub violations: &'a [Violation],
    /// The rules about transactions, which no single state can keep or break.
    pub unchecked: Vec<&'a str>,
    /// The rules that were judged on several databases.
    pub across_sites: &'a [String],
    /// Whether the rows that those read were all there at one instant.
    pub one_cut: bool,
}

/// What an audit found of one rule.
pub enum Standing<'a> {
    Kept,
    Broken(&'a Violation),
    Unchecked,
}

impl<'a> Findings<'a> {
    /// Each rule that is worth a mention, in the plan's order.
    pub fn standings<'p>(&self, plan: &'p Plan) -> Vec<(&'p Constraint, Standing<'a>)> {
        let broken = self.violations.iter().map(|it| (&*it.constraint, it));
        let broken: foldhash::HashMap<&str, &Violation> = broken.collect();
        let standing = |rule: &Constraint| match broken.get(&*rule.name) {
            Some(violation) => Some(Standing::Broken(violation)),
            None if rule.audit != Audit::Transition => Some(Standing::Kept),
            None => (self.unchecked.contains(&&*rule.name)).then_some(Standing::Unchecked),
        };
        let rules = plan.constraints.iter();
        rules
            .filter_map(|rule| Some((rule, standing(rule)?)))
            .collect()
    }
}
