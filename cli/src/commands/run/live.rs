//! A run that commits through the coordinator.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use tenet_coordinator::site::Access;
use tenet_coordinator::{Accepted, Coordinator, Isolation, Outcome, Refusal, Watch};
use tenet_import::{Ending, Script, ScriptTransaction};
use tenet_runtime::{Plan, Violation, Witness};

use super::statements::Statements;
use super::{Run, Source, Transcript, report_start, warn_of_tolerated};
use crate::failure::Failure;
use crate::input::Lines;
use crate::interrupt;
use crate::json::{Changes, TransactionReader};
use crate::report::{Answer, Progress};
use crate::sites;

/// The pauses before a transaction is tried again, in milliseconds.
const PAUSES: [u64; 5] = [10, 50, 200, 500, 1000];
const WITNESSES: usize = 10;

pub struct Live {
    coordinator: Coordinator,
    /// The locks of a coordinator that dies during the run must not hold it up.
    _recovery: Watch,
}

impl Live {
    /// Connects and audits the start state, which must keep the rules unless its violations are allowed.
    pub fn start(run: &Run, plan: &Arc<Plan>) -> Result<Live, Failure> {
        let progress = Progress::new("Checking the start state");
        let settings = run.coordinated.settings();
        let coordinator = run
            .coordinated
            .connect_to_intact(&run.spec.path, plan, settings)?;
        sites::require_rules(&coordinator, "`run`")?;
        // A transaction in doubt may be visible at some sites only. If it cannot be finished, its locks still hold.
        coordinator.recover();
        let old = audit(run, plan)?;
        drop(progress);

        if !old.is_empty() {
            let summary = report_start(plan, "start state", &old);
            let remedy = match (coordinator.tolerates(), run.allow_existing) {
                (true, true) => None,
                (true, false) => Some("use --allow-existing"),
                (false, _) => Some("give --allow-existing both to `tenet install` and here"),
            };
            if let Some(remedy) = remedy {
                return Err(Failure::new(format_args!(
                    "{summary}; repair the rows, or {remedy} to reject only new violations"
                )));
            }
            warn_of_tolerated(&summary);
        }
        Ok(Live {
            _recovery: coordinator.watch(),
            coordinator,
        })
    }

    /// Goes on even if nobody reads the verdicts, since the writes matter.
    pub fn answer(&self, source: Source, transcript: &mut Transcript<'_>) -> Result<(), Failure> {
        match source {
            Source::Lines(lines) => self.answer_lines(lines, transcript),
            Source::Script(sql) => self.answer_script(&sql, transcript),
        }
    }

    fn answer_lines(
        &self,
        mut lines: Lines,
        transcript: &mut Transcript<'_>,
    ) -> Result<(), Failure> {
        let reader = TransactionReader::new(self.coordinator.plan());
        while let Some(line) = lines.next(|| Ok(()))? {
            let _unbroken = interrupt::postpone();
            let (number, mut changes) = (line.number, Changes::default());
            let transaction = reader.read(line, &mut changes);
            let (id, expected) = (transaction.id, transaction.expected);
            let request = transaction.into_request(&changes).map_err(Refusal::Error);
            let verdict = request.and_then(|request| {
                persist(request.id.is_some(), || self.coordinator.submit(&request))
            });
            transcript.add(&Answer {
                id,
                line: number,
                expected,
                refusal: verdict.as_ref().err().cloned().map(Into::into),
                accepted: verdict.as_ref().ok(),
            })?;
            // Whoever ends the run can see how far it came.
            transcript.flush()?;
        }
        Ok(())
    }

    fn answer_script(&self, sql: &str, transcript: &mut Transcript<'_>) -> Result<(), Failure> {
        let mut script = Script::new(sql, self.coordinator.plan());
        loop {
            let _unbroken = interrupt::postpone();
            let start = script.clone();
            let Some(mut transaction) = script.skip_next() else {
                return Ok(());
            };
            let verdict = match transaction.ending {
                Ending::Faulty { .. } => None,
                _ => {
                    let id = transaction
                        .id
                        .filter(|_| matches!(transaction.ending, Ending::Committed));
                    Some(persist(id.is_some(), || {
                        self.attempt(start.clone(), id, &mut transaction)
                    }))
                }
            };
            let verdict = verdict.transpose();
            let verdict = verdict.as_ref().map(Option::as_ref);
            transcript.add_scripted(transaction, verdict.map_err(|it| it.clone().into()))?;
            transcript.flush()?;
        }
    }

    /// Runs the next transaction of a script, and notes in `outcome` how its statements went.
    fn attempt<'a>(
        &self,
        mut script: Script<'a>,
        id: Option<&str>,
        outcome: &mut ScriptTransaction<'a>,
    ) -> Result<Accepted, Refusal> {
        // A statement reads its rows and then writes them, and nobody may come between.
        let begun = self.coordinator.begin(id, Isolation::Serializable);
        if let (Err(Refusal::Error(_)), Some(id)) = (&begun, id) {
            let known = self.coordinator.outcome(id);
            if known == Ok(Outcome::Accepted) {
                let mut accepted = Accepted::default();
                accepted.repeated = true;
                outcome.ending = Ending::Committed;
                return Ok(accepted);
            }
        }
        let mut statements = Statements::new(begun?);
        if let Some(written) = script.write_next(&mut statements) {
            *outcome = written;
        }
        let transaction = statements.finish()?;
        match &outcome.ending {
            Ending::Committed => transaction.commit(),
            Ending::Faulty { reason, .. } => Err(Refusal::Error(reason.clone())),
            _ => Ok(Accepted::default()),
        }
    }
}

/// The violations in the databases. Other writers can feign one that spans sites, but not the same one each time.
fn audit(run: &Run, plan: &Plan) -> Result<Vec<Violation>, Failure> {
    const LOOKS: usize = 3;
    let addresses = run.coordinated.addresses(&run.spec.path, plan)?;
    let mut databases = sites::open(plan, &addresses, Access::Read)?;
    let mut found = tenet_coordinator::check(plan, &mut databases, WITNESSES)?;
    for _ in 1..LOOKS {
        if found.one_cut || found.violations.is_empty() {
            break;
        }
        let earlier = found.violations;
        found = tenet_coordinator::check(plan, &mut databases, WITNESSES)?;
        found.violations.retain(|violation| {
            let spans = (found.across_sites.iter()).any(|rule| **rule == *violation.constraint);
            found.one_cut || !spans || earlier.iter().any(|it| may_overlap(it, violation))
        });
    }
    Ok(found.violations)
}

fn may_overlap(first: &Violation, second: &Violation) -> bool {
    let is_cut_short = |violation: &Violation| violation.count > violation.witnesses.len() as u64;
    let in_first = |witness: &Witness| first.witnesses.iter().any(|it| it.rows == witness.rows);
    first.constraint == second.constraint
        && (is_cut_short(first) || is_cut_short(second) || second.witnesses.iter().any(in_first))
}

/// Tries until the verdict is final, or a few times. Only an id makes it safe to send again what is in doubt.
fn persist(
    has_id: bool,
    mut attempt: impl FnMut() -> Result<Accepted, Refusal>,
) -> Result<Accepted, Refusal> {
    let mut verdict = attempt();
    for pause in PAUSES {
        let doubt = match &verdict {
            Err(Refusal::Retry(_)) => None,
            Err(doubt @ Refusal::Pending(_)) if has_id => Some(doubt.clone()),
            _ => break,
        };
        thread::sleep(Duration::from_millis(pause));
        verdict = match (attempt(), doubt) {
            (Err(Refusal::Retry(_)), Some(doubt)) => Err(doubt),
            (next, _) => next,
        };
    }
    verdict
}

#[cfg(test)]
mod tests {
    use super::*;

    fn last_of(has_id: bool, refusals: &[Refusal]) -> (Option<Refusal>, usize) {
        let (mut rest, mut attempts) = (refusals.iter().cloned(), 0);
        let verdict = persist(has_id, || {
            attempts += 1;
            rest.next().map_or(Ok(Accepted::default()), Err)
        });
        (verdict.err(), attempts)
    }

    #[test]
    fn what_is_in_doubt_is_sent_again_only_under_an_id_and_never_called_unapplied() {
        let (retry, pending) = (
            Refusal::Retry(String::new()),
            Refusal::Pending(String::new()),
        );
        let both = [retry.clone(), pending.clone()];
        assert_eq!(last_of(false, &both), (Some(pending.clone()), 2));
        assert_eq!(last_of(true, &both), (None, 3));
        let mut outage = vec![retry; 9];
        outage[0] = pending.clone();
        assert_eq!(last_of(true, &outage), (Some(pending), 6));
    }
}
