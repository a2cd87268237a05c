//! Conjunctive queries as nested loops over indexes.

use std::ops::Range;

use super::lookup::{Found, Lookup};
use super::{Context, Flow, Op, Outcome, Overflow, Truth};
use crate::store::{IndexNumber, RowId, TableId, is_live};

pub(crate) struct Search {
    pub conditions: Box<[Op]>,
    pub loops: Box<[Loop]>,
}

/// A variable: its number, where a frame holds its row, and the table that such rows are of.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Binder {
    pub variable: usize,
    pub offset: usize,
    pub table: TableId,
}

pub(crate) struct Loop {
    pub binder: Binder,
    /// One table, or two for the rows that a relation has and those that it lost.
    pub sources: Box<[Source]>,
    pub implied: Box<[Op]>,
    pub conditions: Box<[Op]>,
}

pub(crate) struct Source {
    pub table: TableId,
    pub lookups: Box<[Lookup]>,
}

/// Takes each binding, with [`Truth::Overflow`] if one of its conditions overflowed.
pub(crate) trait Emit<'a>: FnMut(&mut Context<'a>, Truth) -> Flow {}
impl<'a, F: FnMut(&mut Context<'a>, Truth) -> Flow> Emit<'a> for F {}

impl Search {
    /// Its lookup, if it does nothing but take a whole group of one index.
    pub fn whole_group(&self) -> Option<&Lookup> {
        let [only] = &*self.loops else { return None };
        only.sole_lookup().filter(|_| only.conditions.is_empty())
    }
}

impl Loop {
    /// Its lookup, if it has exactly one and that has no range.
    fn sole_lookup(&self) -> Option<&Lookup> {
        let [Source { lookups, .. }] = &*self.sources else {
            return None;
        };
        let [lookup] = &**lookups else { return None };
        lookup.limits.iter().all(Option::is_none).then_some(lookup)
    }
}

impl<'a> Context<'a> {
    #[inline]
    pub fn search(&mut self, search: &Search, emit: &mut impl Emit<'a>) -> Flow {
        match self.test(&search.conditions) {
            Truth::NotTrue => Flow::Continue(()),
            truth => self.run(&search.loops, truth, emit),
        }
    }

    /// Searches with the first variable confined to some slots, so that threads can share the work.
    pub fn search_within(
        &mut self,
        search: &Search,
        slots: Range<RowId>,
        emit: &mut impl Emit<'a>,
    ) -> Flow {
        self.each_start(search, slots, &mut |context, rest, truth| {
            context.run(rest, truth, emit)
        })
    }

    /// Counts what [`Context::search_within`] would find.
    pub fn count_within(&mut self, search: &Search, slots: Range<RowId>) -> Result<u64, Overflow> {
        let mut total = 0;
        let flow = self.each_start(search, slots, &mut |context, rest, truth| {
            context.tally(rest, truth, &mut total)
        });
        if flow.is_break() {
            Err(Overflow)
        } else {
            Ok(total)
        }
    }

    pub fn count(&mut self, search: &Search) -> Result<u64, Overflow> {
        let mut total = 0;
        match self.test(&search.conditions) {
            Truth::NotTrue => Ok(0),
            truth if self.tally(&search.loops, truth, &mut total).is_break() => Err(Overflow),
            _ => Ok(total),
        }
    }

    /// How many rows the first loop of a search would visit.
    pub fn breadth(&mut self, search: &Search) -> usize {
        let Some(first) = search.loops.first() else {
            return 0;
        };
        match first
            .sole_lookup()
            .map(|lookup| self.group(lookup.index, &lookup.key))
        {
            Some(Found::Some(group)) => group.size as usize,
            Some(Found::Nothing) => 0,
            _ => self.tables[first.binder.table].len(),
        }
    }

    fn each_start(
        &mut self,
        search: &Search,
        slots: Range<RowId>,
        then: &mut impl FnMut(&mut Self, &[Loop], Truth) -> Flow,
    ) -> Flow {
        match (self.test(&search.conditions), search.loops.split_first()) {
            (Truth::NotTrue, _) => Flow::Continue(()),
            (truth, None) => then(self, &[], truth),
            (truth, Some((first, rest))) => self.scan(
                first,
                first.binder.table,
                slots,
                truth,
                &mut |context, truth| {
                    // Nothing computed outlives one row of the outermost loop.
                    context.frame.scratch.clear();
                    then(context, rest, truth)
                },
            ),
        }
    }

    fn run(&mut self, loops: &[Loop], truth: Truth, emit: &mut impl Emit<'a>) -> Flow {
        match loops {
            [] => emit(self, truth),
            [last] => self.each_row(last, truth, emit),
            [first, rest @ ..] => self.each_row(first, truth, &mut |context, truth| {
                context.run(rest, truth, emit)
            }),
        }
    }

    /// Adds the number of bindings to `total`, by the sizes of groups where it can. Breaks on an overflow.
    fn tally(&mut self, loops: &[Loop], truth: Truth, total: &mut u64) -> Flow {
        let found = match loops {
            [] => Some(1),
            [last] => self.size(last),
            _ => None,
        };
        match (found, loops) {
            (None, [first, rest @ ..]) => self.each_row(first, truth, &mut |context, truth| {
                context.tally(rest, truth, total)
            }),
            (Some(1..), _) if truth == Truth::Overflow => Flow::Break(()),
            _ => {
                *total += found.unwrap_or(0);
                Flow::Continue(())
            }
        }
    }

    /// How many rows a loop binds, if its indexes say.
    fn size(&mut self, step: &Loop) -> Option<u64> {
        let lookup = step.sole_lookup()?;
        let excepted = match &lookup.except {
            None if step.conditions.is_empty() => 0,
            Some(except) if except.exact => self.group_size(except.index, &except.key)?,
            _ => return None,
        };
        Some(
            self.group_size(lookup.index, &lookup.key)?
                .saturating_sub(excepted)
                .into(),
        )
    }

    /// `None` also for a key with a null in it, where a subgroup's size would mislead.
    fn group_size(&mut self, index: IndexNumber, key: &[Op]) -> Option<u32> {
        if key.iter().any(|part| self.evaluate(part) == Outcome::Null) {
            return None;
        }
        match self.group(index, key) {
            Found::Some(group) => Some(group.size),
            Found::Nothing => Some(0),
            Found::Unusable => None,
        }
    }

    #[inline]
    fn each_row(&mut self, step: &Loop, truth: Truth, then: &mut impl Emit<'a>) -> Flow {
        for source in &step.sources {
            let table = &self.tables[source.table];
            let mut visit = |context: &mut Self, row: RowId| {
                context.frame.rows_read += 1;
                context.bind(step.binder, row, table.row(row));
                match context.test(&step.conditions) {
                    Truth::NotTrue => Flow::Continue(()),
                    passed => then(context, passed.and(truth)),
                }
            };
            let indexed = match &*source.lookups {
                [] => None,
                [lookup] => match self.slice(lookup) {
                    Found::Some(slice) => Some(self.each_member(&slice, &mut visit)),
                    Found::Nothing => continue,
                    Found::Unusable => None,
                },
                several => self
                    .union(several)
                    .map(|rows| rows.into_iter().try_for_each(|row| visit(self, row))),
            };
            indexed.unwrap_or_else(|| {
                self.scan(step, source.table, 0..table.slots() as RowId, truth, then)
            })?;
        }
        Flow::Continue(())
    }

    #[inline(never)]
    fn scan(
        &mut self,
        step: &Loop,
        table: TableId,
        slots: Range<RowId>,
        truth: Truth,
        then: &mut impl Emit<'a>,
    ) -> Flow {
        let table = &self.tables[table];
        for row in slots.filter(|&row| is_live(table.row(row))) {
            self.frame.rows_read += 1;
            self.bind(step.binder, row, table.row(row));
            let passed = match self.test(&step.implied) {
                Truth::NotTrue => continue,
                implied => self.test(&step.conditions).and(implied),
            };
            if passed != Truth::NotTrue {
                then(self, passed.and(truth))?;
            }
        }
        Flow::Continue(())
    }
}
