//! Names the rules behind a write that a table's own constraint refused.
//!
//! A native key or foreign key stops a transaction before Tenet has seen all of it. Structured changes, and steps
//! as plain as they are, can still be played through on paper, and judged as the engine would judge them.

use std::sync::Arc;

use tenet_runtime::plan::Write;

use super::changes::{Checked, Statements, Verb};
use super::submit::Work;
use super::{Transaction, plain};
use crate::Refusal;
use crate::datum::Row;
use crate::judge::{Judge, NetChange, World};
use crate::site::session::Session;

/// Each selection passes over the rows that were changed before it, so this bounds a quadratic cost.
const MOST_SELECTIONS: usize = 1000;

impl Transaction {
    /// The rejection that the work deserves, if it does. The transaction must have been rolled back.
    pub(super) fn rehearse(&mut self, work: &[Work<'_>]) -> Option<Refusal> {
        let (cluster, mut net) = (Arc::clone(&self.cluster), NetChange::default());
        let mut changes = Vec::new();
        for action in work {
            match action {
                Work::Change(change) => changes.push(change.clone()),
                Work::Step(step) => {
                    for change in plain::changes(&cluster, step)? {
                        changes.push(Checked::new(&cluster.plan, &change).ok()?);
                    }
                }
            }
        }
        if changes.iter().filter(|it| it.verb != Verb::Insert).count() > MOST_SELECTIONS {
            return None;
        }
        for change in &changes {
            self.play(change, &mut net).ok()?;
        }
        let all = vec![!cluster.terms().trusting; cluster.plan.constraints.len()];
        let verdict = Judge::new(&cluster, &net, &mut self.branches).verdict(&all);
        verdict
            .err()
            .filter(|it| matches!(it, Refusal::Rejected(_)))
    }

    fn play(&mut self, change: &Checked, net: &mut NetChange) -> Result<(), Refusal> {
        let selected = match change.verb {
            Verb::Insert => Vec::new(),
            _ => self.selected(change, net)?,
        };
        if selected.is_empty() && matches!(change.verb, Verb::Insert | Verb::Assign) {
            let row: Row = change.set.values().cloned().collect();
            if !row.is_empty() {
                net.add(change.relation, Write::Insert, row);
            }
        }
        for old in selected {
            if change.verb != Verb::Delete {
                let mut new = old.to_vec();
                for (column, value) in &change.set {
                    new[column.index()] = value.clone();
                }
                net.add(change.relation, Write::Insert, new.into());
            }
            net.add(change.relation, Write::Delete, old);
        }
        Ok(())
    }

    fn selected(&mut self, change: &Checked, net: &NetChange) -> Result<Vec<Row>, Refusal> {
        let cluster = Arc::clone(&self.cluster);
        let select = |it: &mut dyn Session| Statements::new(&cluster, it, change).select();
        let stored = self.branches.read(change.site, select)?;
        let mut rows = net.shared(change.relation, World::Before, &stored);
        let is_selected = |row: &Row| {
            let mut cells = change.selection.iter();
            cells.all(|(column, value)| row[column.index()] == *value)
        };
        let added = net.only_in(change.relation, World::After);
        rows.extend(added.into_iter().filter(is_selected));
        Ok(rows)
    }
}
