//! Conjunctive queries as nested loops over indexes.

use std::ops::Range;

use super::{Context, Flow, Op, Outcome, Overflow, Truth};
use crate::plan::Type;
use crate::store::{Forest, Group, IndexNumber, NONE, RowId, TableId, Word, is_live, word};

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

pub(crate) struct Lookup {
    pub index: IndexNumber,
    pub key: Box<[Op]>,
    /// The least order, the greatest order and the least reach.
    pub limits: [Option<Limit<Op>>; 3],
    pub except: Option<Subgroup>,
}

#[derive(Clone, Copy)]
pub(crate) struct Limit<V> {
    pub value: V,
    pub inclusive: bool,
}

pub(crate) struct Subgroup {
    pub index: IndexNumber,
    pub key: Box<[Op]>,
    pub exact: bool,
}

/// The answer of an index.
#[derive(Clone, Copy)]
pub(crate) enum Found<T> {
    Some(T),
    Nothing,
    /// Something overflowed, so only a scan can tell whether that matters.
    Unusable,
}

/// The part of an index that a lookup selects.
#[derive(Clone, Copy)]
struct Slice {
    index: IndexNumber,
    group: Group,
    limits: [Option<Limit<Word>>; 3],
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

    /// The rows that any of the lookups finds, each once.
    #[inline(never)]
    fn union(&mut self, lookups: &[Lookup]) -> Option<Vec<RowId>> {
        let mut rows = Vec::new();
        for lookup in lookups {
            match self.slice(lookup) {
                Found::Unusable => return None,
                Found::Nothing => {}
                Found::Some(slice) => drop(self.each_member(&slice, &mut |_, row| {
                    rows.push(row);
                    Flow::Continue(())
                })),
            }
        }
        rows.sort_unstable();
        rows.dedup();
        Some(rows)
    }

    #[inline]
    pub(super) fn group(&mut self, index: IndexNumber, key: &[Op]) -> Found<Group> {
        let index = &self.indexes[index];
        let group = match key {
            _ if index.overflowed > 0 => return Found::Unusable,
            [Op::Plain(offset)] => index.groups.find(&[self.frame.registers[*offset as usize]]),
            _ => {
                let start = self.frame.keys.len();
                let complete = key.iter().try_for_each(|part| match self.evaluate(part) {
                    Outcome::Value(word) => {
                        self.frame.keys.push(word);
                        Ok(())
                    }
                    Outcome::Null => Err(Found::Nothing),
                    Outcome::Overflow => Err(Found::Unusable),
                });
                let group = complete.map(|()| index.groups.find(&self.frame.keys[start..]));
                self.frame.keys.truncate(start);
                match group {
                    Ok(group) => group,
                    Err(found) => return found,
                }
            }
        };
        group.map_or(Found::Nothing, Found::Some)
    }

    #[inline]
    fn slice(&mut self, lookup: &Lookup) -> Found<Slice> {
        let group = match self.group(lookup.index, &lookup.key) {
            Found::Some(group) => group,
            Found::Nothing => return Found::Nothing,
            Found::Unusable => return Found::Unusable,
        };
        if let Some(except) = &lookup.except
            && matches!(self.group(except.index, &except.key), Found::Some(same) if same.size == group.size)
        {
            return Found::Nothing;
        }
        let mut limits = [None; 3];
        for (limit, planned) in limits.iter_mut().zip(&lookup.limits) {
            let Some(Limit { value, inclusive }) = planned else {
                continue;
            };
            *limit = match self.evaluate(value) {
                Outcome::Value(value) => Some(Limit {
                    value,
                    inclusive: *inclusive,
                }),
                Outcome::Null => return Found::Nothing,
                Outcome::Overflow => return Found::Unusable,
            };
        }
        Found::Some(Slice {
            index: lookup.index,
            group,
            limits,
        })
    }

    #[inline]
    fn each_member(
        &mut self,
        slice: &Slice,
        visit: &mut impl FnMut(&mut Self, RowId) -> Flow,
    ) -> Flow {
        let groups = &self.indexes[slice.index].groups;
        match groups.forest() {
            None => groups
                .chain(slice.group)
                .try_for_each(|row| visit(self, row)),
            Some(forest) => self.descend(forest, groups.head(slice.group), &slice.limits, visit),
        }
    }

    /// Visits the rows of a tree that lie within the limits, in order.
    fn descend(
        &mut self,
        forest: &Forest,
        mut row: RowId,
        limits: &[Option<Limit<Word>>; 3],
        visit: &mut impl FnMut(&mut Self, RowId) -> Flow,
    ) -> Flow {
        let [lower, upper, reach] = *limits;
        let reach_type = forest.reach.unwrap_or(Type::Int);
        while row != NONE && self.within(reach_type, forest.node(row).greatest_reach, reach, false)
        {
            let node = forest.node(row);
            if self.within(forest.order, node.order, lower, false) {
                self.descend(forest, node.children[0], limits, visit)?;
                if !self.within(forest.order, node.order, upper, true) {
                    break;
                }
                if self.within(reach_type, node.reach, reach, false) {
                    visit(self, row)?;
                }
            }
            row = node.children[1];
        }
        Flow::Continue(())
    }

    #[inline]
    fn within(
        &mut self,
        ty: Type,
        value: Word,
        limit: Option<Limit<Word>>,
        is_upper: bool,
    ) -> bool {
        limit.is_none_or(|limit| {
            let order = word::compare(ty, value, limit.value, &self.texts());
            if order.is_eq() {
                limit.inclusive
            } else {
                order.is_lt() == is_upper
            }
        })
    }
}
