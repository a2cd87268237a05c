//! Judges the open transaction.

use super::witness::{violation, witness};
use super::{Engine, Scratch};
use crate::eval::{Changes, Context, Flow, Overflow, Truth};
use crate::plan::Write;
use crate::{Error, Violation, Witness};

/// A transaction is refused for the first violation, so looking for all of them would be wasted work.
pub(super) const WITNESS_LIMIT: usize = 10;

/// From this many changed rows on, a full check may be worth spreading over the cores.
const HUGE_BATCH: usize = 256;

impl Engine {
    /// Brings the views up to date, and runs the checks that the net change calls for.
    pub(super) fn judge(&mut self) -> Result<(), Error> {
        self.store.compute_net_change(|_| true);
        if !self.program.strata.is_empty() {
            self.maintain_views()?;
        }
        let mut due = std::mem::take(&mut self.scratch.due);
        due.clear();
        due.extend_from_slice(&self.unmet);
        let (program, store) = (&self.program, &self.store);
        let may_break = |&&denial: &&usize| {
            let unique = program.denials[denial].unique;
            unique.is_none_or(|index| store.indexes[index].groups.has_repeats())
        };
        for &table in &store.touched {
            for write in [Write::Insert, Write::Delete] {
                if store.tables[table].may_have(write) {
                    due.extend(
                        program.relations[table].denials[write as usize]
                            .iter()
                            .filter(may_break),
                    );
                }
            }
        }
        due.sort_unstable();
        due.dedup();
        let verdict = self.check_denials(&due);
        self.scratch.due = due;
        verdict
    }

    #[inline]
    fn check_denials(&mut self, due: &[usize]) -> Result<(), Error> {
        let mut violations: Vec<Violation> = Vec::new();
        let (mut witnesses, mut overflowed) = (Vec::new(), false);
        for (position, &denial) in due.iter().enumerate() {
            let number = self.program.denials[denial].constraint;
            let is_huge = self.store.changed_rows >= HUGE_BATCH
                && self.program.denials[denial]
                    .rule
                    .is_cheaper_in_full(&self.store.tables);
            let checked = if is_huge && self.holds_in_full(denial) {
                Ok(())
            } else if self.tolerated[number] {
                self.new_witnesses(denial, &mut witnesses)
            } else {
                self.witnesses(denial, &mut witnesses)
            };
            let constraint = &self.program.constraints[number];
            overflowed |= checked.is_err();
            let is_last = || {
                due.get(position + 1)
                    .is_none_or(|next| !constraint.denials.contains(next))
            };
            if (overflowed || !witnesses.is_empty()) && is_last() {
                // One sure violation breaks a rule, whatever overflowed in its other bindings.
                if witnesses.is_empty() {
                    return Err(Error::overflow("constraint", &constraint.name));
                }
                overflowed = false;
                violations.push(violation(
                    constraint,
                    witnesses.len() as u64,
                    std::mem::take(&mut witnesses),
                ));
            }
        }
        if violations.is_empty() {
            Ok(())
        } else {
            Err(Error::Violated(violations))
        }
    }

    /// Adds the bindings of a denial that had none before, and fails if an overflow leaves others in doubt.
    #[inline]
    fn witnesses(&mut self, number: usize, witnesses: &mut Vec<Witness>) -> Result<(), Overflow> {
        let (program, Scratch { frame, seen, .. }) = (&self.program, &mut self.scratch);
        let denial = &program.denials[number];
        let mut context = Context::new(&self.store, &program.reducers, frame);
        let mut result = Ok(());
        let mut emit = |context: &mut Context<'_>, truth| {
            if truth == Truth::Overflow {
                result = Err(Overflow);
                return Flow::Continue(());
            }
            let found = witness(context, program, denial.constraint, &denial.rule.binders);
            if witnesses.len() < WITNESS_LIMIT && !witnesses.contains(&found) {
                witnesses.push(found);
            } else {
                // Copies of a row could go on for as long as the table is.
                return Flow::Break(());
            }
            Flow::Continue(())
        };
        let _ = if self.unmet.contains(&number) {
            context.search(&denial.rule.body, &mut emit)
        } else {
            context.new_bindings(&denial.rule, Changes::Journal, seen, &mut emit)
        };
        result
    }
}
