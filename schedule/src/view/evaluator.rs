//! Has the engine judge a few rows as if they were all that there is.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use tenet_runtime::plan::RelationId;
use tenet_runtime::{Engine, Error, Loader, Plan, Value, Violation};

#[derive(Debug)]
pub(super) struct Evaluator {
    plan: Arc<Plan>,
    /// An engine with no rows, and the rules that this breaks. Making one costs far more than using it.
    empty: OnceLock<Option<(Mutex<Engine>, Vec<Violation>)>>,
}

impl Evaluator {
    pub fn new(plan: Arc<Plan>) -> Evaluator {
        let empty = OnceLock::new();
        Evaluator { plan, empty }
    }

    /// Each of these constraints that the rows break is among the answer.
    pub fn violations(
        &self,
        constraints: &[usize],
        mut rows: impl Iterator<Item = (RelationId, Vec<Value<'static>>)>,
    ) -> Result<Vec<Violation>, Error> {
        if constraints.is_empty() {
            return Ok(Vec::new());
        }
        let loader = || Loader::new(Arc::clone(&self.plan));
        let empty = self.empty.get_or_init(|| {
            let (engine, broken) = loader().and_then(Loader::finish_tolerating).ok()?;
            Some((Mutex::new(engine), broken))
        });
        let is_wanted = |violation: &Violation| {
            (constraints.iter()).any(|it| *self.plan.constraints[*it].name == *violation.constraint)
        };
        match empty {
            // A transaction shows only the violations that are new.
            Some((engine, broken)) if !broken.iter().any(is_wanted) => {
                let mut engine = engine.lock().unwrap_or_else(PoisonError::into_inner);
                let mut transaction = engine.begin();
                rows.try_for_each(|(relation, row)| transaction.insert(relation, &row))?;
                match transaction.check() {
                    Err(Error::Violated(violations)) => Ok(violations),
                    other => other.map(|()| Vec::new()),
                }
            }
            _ => {
                let mut loader = loader()?;
                rows.try_for_each(|(relation, row)| loader.insert(relation, &row))?;
                loader.audit(0)
            }
        }
    }
}
