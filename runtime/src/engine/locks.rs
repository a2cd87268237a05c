//! The locks that a transaction's writes call for.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Engine;
use crate::Value;
use crate::eval::{Context, Frame, Outcome, Truth};
use crate::plan::LockMode;
use crate::store::word;

/// A lock on a constraint, or on one key of it.
///
/// Transactions that are each lawful alone, write different rows, and hold no conflicting locks are lawful together.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct LockRequest {
    /// The name of the constraint.
    pub constraint: Arc<str>,
    /// Which of the constraint's denials. Each has locks of its own.
    pub denial: usize,
    /// The key locked, or nothing for the whole denial. A part that overflows is null.
    pub key: Vec<Value<'static>>,
    /// Whether others may hold it too.
    pub mode: LockMode,
}

impl LockRequest {
    /// Whether two transactions cannot hold these at the same time.
    pub fn conflicts_with(&self, other: &LockRequest) -> bool {
        (&self.constraint, self.denial, &self.key) == (&other.constraint, other.denial, &other.key)
            && self.mode.max(other.mode) == LockMode::Exclusive
    }
}

impl Engine {
    pub(super) fn locks(&self) -> Vec<LockRequest> {
        // Ordered by the text of their keys, which unlike words is the same in every engine.
        let mut requests: BTreeMap<(usize, Vec<String>), LockRequest> = BTreeMap::new();
        let mut frame = Frame::default();
        for &table in &self.store.touched {
            for lock in &self.program.relations[table].locks {
                let constraint =
                    &self.program.constraints[self.program.denials[lock.denial].constraint];
                for change in self.store.tables[table].changes() {
                    let Some(row) = change.half(lock.write, &lock.columns) else {
                        continue;
                    };
                    let mut context = Context::over_row(row, &self.store.pool, &mut frame);
                    if context.test(&lock.filter) == Truth::NotTrue {
                        continue;
                    }
                    let key = lock
                        .key
                        .iter()
                        .map(|(part, ty)| match context.evaluate(part) {
                            Outcome::Value(word) => {
                                Some(word::decode(word, *ty, &context.texts()).into_owned())
                            }
                            Outcome::Overflow => Some(Value::Null),
                            Outcome::Null => None,
                        });
                    let Some(key) = key.collect::<Option<Vec<_>>>() else {
                        continue;
                    };
                    let request = requests
                        .entry((lock.denial, key.iter().map(Value::to_string).collect()))
                        .or_insert(LockRequest {
                            constraint: constraint.name.clone(),
                            denial: lock.denial - constraint.denials.start,
                            key,
                            mode: lock.mode,
                        });
                    request.mode = request.mode.max(lock.mode);
                }
            }
        }
        requests.into_values().collect()
    }
}
