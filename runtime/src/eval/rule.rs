//! Finds the bindings that a transaction gave a rule.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::search::Emit;
use super::{Binder, Context, Flow, Op, Search, Truth};
use crate::plan::Write;
use crate::store::{Projection, RowId, Table, TableId, Word};

/// Fewer changes than this are never worth a full evaluation.
const SMALL_BATCH: usize = 32;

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
    /// Calls `visit` on each changed row that calls for this check.
    #[inline]
    fn each_seed(
        &self,
        tables: &[Table],
        changes: Changes<'_>,
        mut visit: impl FnMut(RowId, &[Word]) -> Flow,
    ) -> Flow {
        let table = &tables[self.binder.table];
        match changes {
            Changes::Journal if self.binder.table != self.written => {
                table.rows().try_for_each(|(row, words)| visit(row, words))
            }
            Changes::Journal => table.changes().try_for_each(|change| {
                let change = if self.write == Write::Insert {
                    change
                } else {
                    change.reversed()
                };
                change
                    .inserted(&self.columns)
                    .map_or(Flow::Continue(()), |words| visit(change.row, words))
            }),
            Changes::Inserted(rows) if self.write == Write::Insert => {
                let mut rows = rows.iter().filter(|(other, _)| *other == self.written);
                rows.try_for_each(|&(_, row)| visit(row, table.row(row)))
            }
            Changes::Inserted(_) => Flow::Continue(()),
        }
    }
}

impl Rule {
    /// Whether undoing the transaction would call for any check: whether it may have lost a binding.
    pub fn may_have_lost(&self, tables: &[Table]) -> bool {
        self.checks.iter().any(|check| {
            tables[check.written]
                .changes()
                .any(|change| match check.write {
                    Write::Insert => change.deleted(&check.columns).is_some(),
                    Write::Delete => change.inserted(&check.columns).is_some(),
                })
        })
    }

    /// About what evaluating it from scratch costs, in rows.
    fn full_cost(&self, tables: &[Table]) -> usize {
        self.tables.iter().map(|&table| tables[table].len()).sum()
    }

    #[inline]
    fn is_cheaper_in_full(&self, tables: &[Table]) -> bool {
        let touched: usize = self
            .checks
            .iter()
            .map(|check| tables[check.binder.table].change_count())
            .sum();
        if touched < SMALL_BATCH {
            return false;
        }
        let mut seeds = 0;
        for check in &self.checks {
            let _ = check.each_seed(tables, Changes::Journal, |_, _| {
                seeds += 1;
                Flow::Continue(())
            });
        }
        seeds >= SMALL_BATCH && seeds * 2 > self.full_cost(tables)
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
        let mut in_full =
            matches!(changes, Changes::Journal) && rule.is_cheaper_in_full(self.tables);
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
                Flow::Continue(())
            } else {
                emit(context, truth)
            }
        };
        for check in &rule.checks {
            check.each_seed(tables, changes, |row, words| {
                self.frame.queries += 1;
                self.bind(check.binder, row, words);
                self.search(&check.search, &mut consider)
            })?;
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

/// The bindings already considered, by the ids of their rows.
#[derive(Default)]
pub(crate) struct Seen {
    width: usize,
    count: usize,
    rows: Vec<RowId>,
    /// The positions of the bindings, once there are too many to compare in turn.
    table: HashTable<usize>,
    hasher: RandomState,
}

impl Seen {
    const FEW: usize = 16;

    #[inline]
    fn reset(&mut self, width: usize) {
        if self.count > Self::FEW {
            (self.rows, self.table) = Default::default();
        }
        self.rows.clear();
        (self.width, self.count) = (width, 0);
    }

    fn contains(&mut self, context: &Context<'_>, binders: &[Binder]) -> bool {
        let found = self.count > 0 && self.stage(context, binders);
        self.rows.truncate(self.count * self.width);
        found
    }

    /// Whether the binding is new.
    #[inline]
    fn insert(&mut self, context: &Context<'_>, binders: &[Binder]) -> bool {
        if self.stage(context, binders) {
            self.rows.truncate(self.count * self.width);
            return false;
        }
        self.count += 1;
        if self.count > Self::FEW {
            let Seen {
                rows,
                table,
                hasher,
                width,
                ..
            } = self;
            let hash = |&position: &usize| hasher.hash_one(&rows[position * *width..][..*width]);
            for position in table.len()..self.count {
                table.insert_unique(hash(&position), position, hash);
            }
        }
        true
    }

    /// Writes a binding after the others, and says whether it is among them.
    #[inline]
    fn stage(&mut self, context: &Context<'_>, binders: &[Binder]) -> bool {
        binders
            .iter()
            .for_each(|&binder| self.rows.push(context.row_id(binder)));
        let (known, staged) = self.rows.split_at(self.count * self.width);
        let equal = |position: usize| {
            known[position * self.width..]
                .iter()
                .zip(staged)
                .all(|(a, b)| a == b)
        };
        if self.count > Self::FEW {
            self.table
                .find(self.hasher.hash_one(staged), |&position| equal(position))
                .is_some()
        } else {
            (0..self.count).any(equal)
        }
    }
}
