//! Tells new violations from those that the start state already had.
//!
//! A binding is old if its rows were there before the transaction and broke the rule then. A row counts as
//! the same if the transaction left alone what the rule reads of it, or put back one that also has its key.

use super::enforce::WITNESS_LIMIT;
use super::witness::witness;
use super::{Engine, Scratch};
use crate::Witness;
use crate::eval::{Binder, Changes, Context, Flow, Overflow, Truth};
use crate::link::Denial;
use crate::store::{Balance, RowId, Store, Word};

/// The rows of one binding, copied so that they can be bound in another state.
type Binding = Vec<(RowId, Vec<Word>)>;

impl Engine {
    /// Adds the bindings of a denial that it did not have before.
    pub(super) fn new_witnesses(
        &mut self,
        number: usize,
        witnesses: &mut Vec<Witness>,
    ) -> Result<(), Overflow> {
        let (candidates, complete) = self.candidates(number);
        if candidates.is_empty() {
            return complete;
        }
        let denial = &self.program.denials[number];
        let (reducers, frame) = (&self.program.reducers, &mut self.scratch.frame);
        let mut is_new = have_new_rows(&self.store, denial, &candidates);

        self.store.reverse(|_| true);
        let mut before = Context::new(&self.store, reducers, frame);
        for (binding, is_new) in candidates
            .iter()
            .zip(&mut is_new)
            .filter(|(_, is_new)| !**is_new)
        {
            bind(&mut before, &denial.rule.binders, binding);
            *is_new = before.holds(&denial.rule.body) != Truth::True;
        }
        self.store.reverse(|_| true);

        let mut after = Context::new(&self.store, reducers, frame);
        let new = candidates.iter().zip(is_new).filter(|(_, is_new)| *is_new);
        for (binding, _) in new.take(WITNESS_LIMIT - witnesses.len()) {
            bind(&mut after, &denial.rule.binders, binding);
            witnesses.push(witness(
                &mut after,
                &self.program,
                denial.constraint,
                &denial.rule.binders,
            ));
        }
        complete
    }

    /// The bindings that may be new, and whether an overflow leaves others in doubt.
    fn candidates(&mut self, number: usize) -> (Vec<Binding>, Result<(), Overflow>) {
        let (rule, Scratch { frame, seen, .. }) =
            (&self.program.denials[number].rule, &mut self.scratch);
        let (mut candidates, mut complete) = (Vec::new(), Ok(()));
        let mut context = Context::new(&self.store, &self.program.reducers, frame);
        let _ = context.new_bindings(rule, Changes::Journal, seen, &mut |context, truth| {
            if truth == Truth::Overflow {
                complete = Err(Overflow);
                return Flow::Continue(());
            }
            candidates.push(
                rule.binders
                    .iter()
                    .map(|&binder| (context.row_id(binder), context.row(binder).to_vec()))
                    .collect(),
            );
            Flow::Continue(())
        });
        (candidates, complete)
    }
}

/// For each binding, whether one of its rows is new.
fn have_new_rows(store: &Store, denial: &Denial, bindings: &[Binding]) -> Vec<bool> {
    let mut is_new = vec![false; bindings.len()];
    for (position, (binder, identity)) in denial
        .rule
        .binders
        .iter()
        .zip(&denial.identities)
        .enumerate()
    {
        let table = &store.tables[binder.table];
        let mut balance = Balance::of(table, &identity.read, &identity.identifying);
        let written = table
            .changes()
            .filter(|change| change.inserted(&identity.read).is_some());
        let written: hashbrown::HashSet<RowId> = written.map(|change| change.row).collect();
        for (binding, is_new) in bindings.iter().zip(&mut is_new) {
            let (row, words) = &binding[position];
            *is_new |= written.contains(row) && *balance.copies(words) > 0;
        }
    }
    is_new
}

fn bind(context: &mut Context<'_>, binders: &[Binder], binding: &Binding) {
    for (&binder, (row, words)) in binders.iter().zip(binding) {
        context.bind(binder, *row, words);
    }
}
