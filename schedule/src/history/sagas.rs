//! Holds sagas to the types of the spec, since a type that is misspelt or left out would hide forbidden cycles.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashSet;
use tenet_runtime::plan::{AutomatonState, Plan, SiteId, TransactionTypeId};

use super::History;
use super::reader::{Malformed, quoted};
use crate::{Op, Step, TransactionId};

#[derive(Debug, Default)]
pub(super) struct Sagas {
    stepped: HashSet<(TransactionId, SiteId)>,
    untyped: BTreeMap<TransactionId, Untyped>,
}

#[derive(Debug)]
struct Untyped {
    /// Where its first step is named.
    line: usize,
    /// The types that have all its steps.
    fitting: Vec<TransactionTypeId>,
}

impl Sagas {
    /// Checks an event that is about to join the history.
    pub fn check(
        &mut self,
        history: &History,
        (transaction, name): (TransactionId, &str),
        op: &Op,
        line: usize,
    ) -> Result<(), String> {
        let plan = history.plan();
        let (begin, steps) = match op {
            _ if plan.transactions.is_empty() => return Ok(()),
            Op::Begin(begin) => (Some(&**begin), &begin.steps[..]),
            Op::Step(step) if !self.stepped.insert((transaction, step.site)) => {
                let (name, site) = (quoted(name), &plan.sites[step.site.index()]);
                return Err(format!(
                    "transaction {name} has already taken its step at `{site}`"
                ));
            }
            Op::Step(step) => (history.begin(transaction), std::slice::from_ref(step)),
            _ => return Ok(()),
        };
        let Some(kind) = begin.and_then(|begin| begin.kind.as_deref()) else {
            for step in steps.iter().filter(|step| &*step.kind != Step::PLAIN) {
                let all = (0..plan.transactions.len()).map(TransactionTypeId::from);
                let saga = self.untyped.entry(transaction).or_insert_with(|| Untyped {
                    line,
                    fitting: all.collect(),
                });
                saga.fitting.retain(|kind| has_step(plan, *kind, step));
            }
            return Ok(());
        };
        let unknown = || format!("the spec has no transaction type {}", quoted(kind));
        let declared = plan.transaction_named(kind).ok_or_else(unknown)?;
        match steps.iter().find(|step| !has_step(plan, declared, step)) {
            Some(step) => Err(format!("`{kind}` has no step {}", quoted(&step.kind))),
            None => Ok(()),
        }
    }

    /// Gives each saga without a type the only one that fits. One that stays without is a doubt, if a `forbid` could
    /// tell.
    pub fn infer_types(self, history: &mut History) {
        let plan = history.plan.clone();
        let states = plan.forbids.iter().flat_map(|it| &it.automaton.states);
        let elements = states.flat_map(AutomatonState::exits).filter_map(|it| it.0);
        let named: BTreeSet<_> = elements.map(|element| element.transaction).collect();
        let name = |kind: &TransactionTypeId| &*plan.transactions[kind.index()].name;
        for (transaction, Untyped { line, fitting }) in self.untyped {
            let counts = history.commits(transaction) && history.is_global(transaction);
            let fault = match &fitting[..] {
                _ if named.is_empty() => continue,
                [kind] => {
                    let begin = history.transactions[transaction.index()].begin;
                    if let Some(Op::Begin(begin)) = begin.map(|at| &mut history.events[at].op) {
                        begin.kind = Some(name(kind).into());
                    }
                    continue;
                }
                [] if counts => "no type of the spec has all its steps".to_owned(),
                _ if counts && fitting.iter().any(|kind| named.contains(kind)) => {
                    let names = Vec::from_iter(fitting.iter().map(name)).join("` or `");
                    format!("its steps fit `{names}`: give it a `begin` with a `type`")
                }
                _ => continue,
            };
            let saga = quoted(history.transaction_name(transaction));
            let cause = format!("transaction {saga} has no type, and {fault}");
            history.doubts.push(Malformed::new(line, &cause));
        }
    }
}

fn has_step(plan: &Plan, kind: TransactionTypeId, step: &Step) -> bool {
    let declared = &plan.transactions[kind.index()];
    declared.step_named(&step.kind).is_some()
}
