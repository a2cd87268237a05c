//! A run on the in-memory engine.

use std::sync::Arc;

use tenet_import::Script;
use tenet_runtime::{Engine, Error, Loader, Plan};

use super::{Run, Source, Transcript, report_start, warn_of_tolerated};
use crate::data;
use crate::failure::Failure;
use crate::json::{Changes, TransactionReader};
use crate::report::{Answer, Progress, Refusal};

const NO_STEPS: &str = "`steps` are the databases' own SQL, so they cannot run in memory";

/// Loads the start state, which must keep the rules unless its violations are allowed.
pub fn start(run: &Run, plan: &Arc<Plan>) -> Result<Engine, Failure> {
    let mut loader = Loader::new(Arc::clone(plan))?;
    if let Some(folder) = &run.data {
        data::load(folder, &run.conventions, &mut loader)?;
    }
    let progress = Progress::new("Checking the start state");
    let started = if run.allow_existing {
        loader.finish_tolerating()
    } else {
        loader.finish().map(|engine| (engine, Vec::new()))
    };
    drop(progress);

    let state = if run.data.is_some() {
        "start state"
    } else {
        "empty start state"
    };
    match started {
        Ok((engine, old)) if old.is_empty() => Ok(engine),
        Ok((engine, old)) => {
            warn_of_tolerated(&report_start(plan, state, &old));
            Ok(engine)
        }
        Err(Error::Violated(violations)) => Err(Failure::new(format_args!(
            "{}; give --data that keeps the rules, or --allow-existing to reject only new violations",
            report_start(plan, state, &violations)
        ))),
        Err(error) => Err(error.into()),
    }
}

/// With nobody reading, only a state that `is_saved` is worth the rest of the work.
pub fn answer(
    source: Source,
    engine: &mut Engine,
    transcript: &mut Transcript<'_>,
    is_saved: bool,
) -> Result<(), Failure> {
    let plan = Arc::clone(engine.plan());
    match source {
        Source::Script(sql) => {
            let mut script = Script::new(&sql, &plan);
            while (is_saved || !transcript.is_unread())
                && let Some(transaction) = script.run_next(engine)
            {
                transcript.add_scripted(transaction, Ok(None))?;
            }
        }
        Source::Lines(mut lines) => {
            let (reader, mut spare) = (TransactionReader::new(&plan), Changes::default());
            while let Some(line) = lines.next(|| transcript.flush())?
                && (is_saved || !transcript.is_unread())
            {
                let (number, mut changes) = (line.number, spare);
                let transaction = reader.read(line, &mut changes);
                transcript.add(&Answer {
                    id: transaction.id,
                    line: number,
                    expected: transaction.expected,
                    refusal: match (transaction.fault, transaction.steps) {
                        (Some(fault), _) => Some(Refusal::Error(fault)),
                        (None, Some(_)) => Some(Refusal::Error(NO_STEPS.to_owned())),
                        (None, None) => commit(engine, &changes).err().map(Refusal::from),
                    },
                    accepted: None,
                })?;
                spare = changes.recycle();
            }
        }
    }
    Ok(())
}

fn commit(engine: &mut Engine, changes: &Changes<'_>) -> Result<(), Error> {
    let mut transaction = engine.begin();
    changes.apply(&mut transaction)?;
    transaction.commit()
}
