//! Searches in indexes.

use super::{Context, Flow, Op, Outcome};
use crate::plan::Type;
use crate::store::{Forest, Group, IndexNumber, NodeId, RowId, Word, word};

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
pub(super) struct Slice {
    index: IndexNumber,
    group: Group,
    limits: [Option<Limit<Word>>; 3],
}

impl Context<'_> {
    /// The rows that any of the lookups finds, each once.
    #[inline(never)]
    pub(super) fn union(&mut self, lookups: &[Lookup]) -> Option<Vec<RowId>> {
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
    pub(super) fn slice(&mut self, lookup: &Lookup) -> Found<Slice> {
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
    pub(super) fn each_member(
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
        node: NodeId,
        limits: &[Option<Limit<Word>>; 3],
        visit: &mut impl FnMut(&mut Self, RowId) -> Flow,
    ) -> Flow {
        let [lower, upper, reach] = *limits;
        let entries = forest.entries(node);
        for (position, entry) in entries.iter().enumerate() {
            if !self.within(forest.order, entry.order, upper, true) {
                break;
            }
            // The rows of a subtree come before the entry after it.
            let greatest = if entry.child().is_some() {
                entries.get(position + 1)
            } else {
                Some(entry)
            };
            if greatest
                .is_none_or(|greatest| self.within(forest.order, greatest.order, lower, false))
                && forest
                    .reach
                    .is_none_or(|ty| self.within(ty, entry.reach, reach, false))
            {
                match entry.child() {
                    Some(child) => self.descend(forest, child, limits, visit)?,
                    None => visit(self, entry.row)?,
                }
            }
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
