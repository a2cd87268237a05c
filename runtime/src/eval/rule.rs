//! Finds the bindings that a transaction gave a rule.

use super::search::Emit;
use super::{Binder, Context, Flow, Op, Search, Seen, Truth};
use crate::plan::Write;
use crate::store::{Projection, RowId, Table, TableId, Word};

/// Fewer changes than this are never worth a full evaluation.
const SMALL_BATCH: usize = 32;
/// A check costs about as much as this many rows of a full evaluation, which remembers no bindings.
const ROWS_A_CHECK: usize = 8;

pub(crate) struct Rule {
    pub binders: Box<[Binder]>,
    pub body: Search,
    pub checks: Box<[Check]>,
    pub recheck: Box<[Op]>,
    /// Every table that it may read, each once.
    pub tables: Box<[TableId]>,
}

pub(crate) struct Check {
    pub write: Write,
    /// The changed row.
    pub binder: Binder,
    /// The table whose changes call for it. If the binder's table is another, that holds its net change.
    pub written: TableId,
    pub columns: Projection,
    /// The columns that its outcome depends on.
    pub inputs: Projection,
    pub search: Search,
}

/// The changes to start from.
#[derive(Clone, Copy)]
pub(crate) enum Changes<'a> {
    /// All that the journals hold.
    Journal,
    /// These rows, as if just inserted.
    Inserted(&'a [(TableId, RowId)]),
}

impl Check {
    /// The changed rows that call for this check.
    #[inline]
    fn seeds<'t>(
        &'t self,
        tables: &'t [Table],
        changes: Changes<'t>,
    ) -> impl Iterator<Item = (RowId, &'t [Word])> {
        let table = &tables[self.binder.table];
        let is_net_change = self.binder.table != self.written;
        let count = match changes {
            Changes::Journal if is_net_change => table.slots(),
            Changes::Journal if table.may_have(self.write) => table.change_count(),
            Changes::Inserted(rows) if self.write == Write::Insert => rows.len(),
            _ => 0,
        };
        (0..count).filter_map(move |position| match changes {
            Changes::Journal if is_net_change => {
                Some((position as RowId, table.row(position as RowId)))
            }
            Changes::Journal => {
                let change = table.change(position);
                Some((change.row, change.half(self.write, &self.columns)?))
            }
            Changes::Inserted(rows) => {
                let (other, row) = rows[position];
                (other == self.written).then(|| (row, table.row(row)))
            }
        })
    }
}

impl Rule {
    /// Whether undoing the transaction would call for any check: whether it may have lost a binding.
    pub fn may_have_lost(&self, tables: &[Table]) -> bool {
        self.checks.iter().any(|check| {
            let mut changes = tables[check.written].changes();
            changes.any(|change| {
                change
                    .reversed()
                    .half(check.write, &check.columns)
                    .is_some()
            })
        })
    }

    /// About what evaluating it from scratch costs, in rows.
    fn full_cost(&self, tables: &[Table]) -> usize {
        self.tables.iter().map(|&table| tables[table].len()).sum()
    }

    /// Whether the transaction changed so much that evaluating it from scratch beats running its checks.
    #[cold]
    pub fn is_cheaper_in_full(&self, tables: &[Table]) -> bool {
        let of_state = self
            .checks
            .iter()
            .filter(|check| check.binder.table == check.written);
        let mut seeds = of_state.flat_map(|check| check.seeds(tables, Changes::Journal));
        seeds
            .nth(SMALL_BATCH.max(self.full_cost(tables) / ROWS_A_CHECK))
            .is_some()
    }
}

impl<'a> Context<'a> {
    /// Emits every binding that holds now and did not before the changes, each once. It may emit older ones.
    pub fn new_bindings(
        &mut self,
        rule: &Rule,
        changes: Changes<'_>,
        seen: &mut Seen,
        emit: &mut impl Emit<'a>,
    ) -> Flow {
        seen.reset(rule.binders.len());
        let mut in_full = matches!(changes, Changes::Journal)
            && self.changed_rows >= SMALL_BATCH / 2
            && rule.is_cheaper_in_full(self.tables);
        if !in_full {
            let flow = self.propose(rule, changes, seen, &mut in_full, emit);
            if !in_full {
                return flow;
            }
        }
        self.frame.queries += 1;
        self.search(&rule.body, &mut |context, truth| {
            if seen.contains(context, &rule.binders) {
                Flow::Continue(())
            } else {
                emit(context, truth)
            }
        })
    }

    /// Gives up, and sets `in_full`, once the checks have repeated themselves for as long as a full evaluation takes.
    #[inline]
    fn propose(
        &mut self,
        rule: &Rule,
        changes: Changes<'_>,
        seen: &mut Seen,
        in_full: &mut bool,
        emit: &mut impl Emit<'a>,
    ) -> Flow {
        let tables = self.tables;
        let mut repeats = 0_usize;
        let has_emitted = std::cell::Cell::new(false);
        let mut consider = |context: &mut Context<'a>, truth: Truth| {
            if !seen.insert(context, &rule.binders) {
                repeats += 1;
                *in_full = repeats.is_multiple_of(1024)
                    && matches!(changes, Changes::Journal)
                    && repeats > rule.full_cost(tables);
                return if *in_full {
                    Flow::Break(())
                } else {
                    Flow::Continue(())
                };
            }
            let truth = match truth {
                // The overflow may lie on the way from the changed row, and not in the rule at all.
                Truth::Overflow => context.holds(&rule.body),
                _ => context.test(&rule.recheck),
            };
            if truth == Truth::NotTrue {
                return Flow::Continue(());
            }
            has_emitted.set(true);
            emit(context, truth)
        };
        for check in &rule.checks {
            // Rows written together are often alike, such as the lines of one order.
            let mut harmless: Option<&[Word]> = None;
            for (row, words) in check.seeds(tables, changes) {
                if harmless.is_some_and(|previous| check.inputs.same(previous, words)) {
                    continue;
                }
                self.frame.queries += 1;
                self.bind(check.binder, row, words);
                self.search(&check.search, &mut consider)?;
                harmless = (!has_emitted.take()).then_some(words);
            }
        }
        Flow::Continue(())
    }

    /// Whether the variables of a search, as they are bound, meet all its conditions.
    pub fn holds(&mut self, search: &Search) -> Truth {
        let of_loops = search
            .loops
            .iter()
            .flat_map(|step| [&step.implied, &step.conditions]);
        let mut truth = Truth::True;
        for conditions in std::iter::once(&search.conditions).chain(of_loops) {
            truth = self.test(conditions).and(truth);
            if truth == Truth::NotTrue {
                break;
            }
        }
        truth
    }
}
