//! The constraint locks that a change calls for.

use std::collections::BTreeMap;

use tenet_runtime::plan::{Lock, LockMode, ROW};
use tenet_runtime::text::stable_hash;

use super::change::World;
use super::search::{Frame, Truth};
use super::{Judge, Judged};
use crate::Refusal;
use crate::datum::Datum;
use crate::site::session::ConstraintLock;

impl<'p> Judge<'p> {
    /// The locks on the chosen constraints, in the one order in which all coordinators take them.
    pub fn locks(&mut self, chosen: &[bool]) -> Result<Vec<ConstraintLock>, Refusal> {
        let mut modes: BTreeMap<(u32, u64), LockMode> = BTreeMap::new();
        let constraints = self.plan.constraints.iter().enumerate();
        let denials = constraints.flat_map(|(at, it)| it.denials.iter().map(move |it| (at, it)));
        for (number, (position, denial)) in denials.enumerate().filter(|it| chosen[it.1.0]) {
            for lock in &denial.locks {
                let mut frame = Frame::new(&self.program.constraints[position], World::After);
                let keys = self.keys(&mut frame, lock);
                for key in keys.map_err(|stop| stop.at(&self.plan.constraints[position]))? {
                    let mode = modes.entry((number as u32, key)).or_insert(lock.mode);
                    *mode = lock.mode.max(*mode);
                }
            }
        }
        let locks = modes.into_iter();
        Ok(locks
            .map(|((denial, key), mode)| ConstraintLock { denial, key, mode })
            .collect())
    }

    fn keys(&mut self, frame: &mut Frame<'p>, lock: &Lock) -> Judged<Vec<u64>> {
        let mut keys = Vec::new();
        let world = World::After.holding(lock.write);
        for row in self.change.noticed(lock.relation, world, &lock.columns) {
            frame.bind(ROW, row);
            if self.test(frame, &lock.filter)? == Truth::No {
                continue;
            }
            let key = self.values(frame, &lock.key)?;
            if !key.contains(&Datum::Null) {
                let parts: Vec<String> = key.iter().map(Datum::canonical).collect();
                keys.push(stable_hash(&parts.join("\0")));
            }
        }
        Ok(keys)
    }
}
