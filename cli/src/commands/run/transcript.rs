//! The verdicts of a run, as they are written and counted.

use std::path::Path;

use tenet_coordinator::Accepted;
use tenet_import::{Ending, ScriptTransaction};
use tenet_runtime::Plan;

use crate::commands::Outcome;
use crate::failure::{Failure, LineError};
use crate::json::{Id, Verdict};
use crate::report::{Answer, Output, Progress, Refusal, Rules, Tally, json, people};

pub struct Transcript<'a> {
    output: Output,
    as_json: bool,
    changes: &'a Path,
    rules: Rules<'a>,
    tally: Tally,
    progress: Progress,
}

impl<'a> Transcript<'a> {
    pub fn new(plan: &'a Plan, changes: &'a Path, as_json: bool, progress: Progress) -> Self {
        let output = if as_json {
            Output::plain()
        } else {
            Output::styled()
        };
        Transcript {
            output: output.flushed_on_interrupt(),
            as_json,
            changes,
            rules: Rules::new(plan),
            tally: Tally::default(),
            progress,
        }
    }

    /// Writes a verdict. One that is not final ends the run, since what follows may depend on it.
    #[inline]
    pub fn add(&mut self, answer: &Answer<'_>) -> Result<(), Failure> {
        if self.as_json {
            self.output.write(|out| json::answer(out, answer))?;
        } else {
            self.output
                .write(|out| people::answer(out, &self.rules, answer))?;
        }
        self.tally.add(answer);
        self.progress.set(self.tally.total());
        let (state, cause) = match &answer.refusal {
            Some(Refusal::Retry(cause)) => ("was not applied", cause),
            Some(Refusal::Pending(cause)) => ("is in doubt", cause),
            _ => return Ok(()),
        };
        let message = format_args!("the transaction {state}, and the run stops here: {cause}");
        Err(LineError::new(answer.line, message).in_file(self.changes))
    }

    /// The same for a transaction of a script, with what the coordinator said of it, if anything.
    pub fn add_scripted(
        &mut self,
        transaction: ScriptTransaction<'_>,
        verdict: Result<Option<&Accepted>, Refusal>,
    ) -> Result<(), Failure> {
        let (line, accepted) = (transaction.line, verdict.as_ref().ok().copied().flatten());
        let (faulty_line, refusal) = match (transaction.ending, verdict.err()) {
            (Ending::Faulty { line, reason }, refusal) => {
                (line, refusal.or(Some(Refusal::Error(reason))))
            }
            (Ending::Refused(error), _) => (line, Some(error.into())),
            (Ending::RolledBack, None) => return Ok(()),
            (_, refusal) => (line, refusal),
        };
        let place = |reason| format!("{}, line {faulty_line}: {reason}", self.changes.display());
        let refusal = refusal.map(|refusal| refusal.placed(place));
        let id = transaction.id.map(|id| serde_json::json!(id).to_string());
        let expected = transaction.expected.and_then(Verdict::named);
        self.add(&Answer {
            id: id.as_deref().map_or(Id::Line(line), Id::Given),
            line,
            expected: expected.unwrap_or(Verdict::Accepted),
            refusal,
            accepted,
        })
    }

    pub fn flush(&mut self) -> Result<(), Failure> {
        self.output.flush()
    }

    /// Whether the reader has closed the pipe.
    pub fn is_unread(&self) -> bool {
        self.output.is_closed()
    }

    pub fn finish(self) -> Result<Outcome, Failure> {
        drop(self.progress);
        if !self.as_json {
            self.output.finish(|out| people::tally(out, &self.tally))?;
        }
        Ok(match self.tally.unexpected {
            0 => Outcome::Passed,
            _ => Outcome::Failed,
        })
    }
}
