//! The data of an index: rows grouped by a key.

use super::directory::{Directory, Group};
use super::tree::{Entry, Forest};
use super::{Pool, RowId, Texts, Total, Word};
use crate::plan::Type;

/// The end of a chain.
const NONE: RowId = RowId::MAX;

pub(crate) struct Groups {
    /// The tag of a key of one part is that part, so that finding it reads no row. A longer key's is its hash.
    directory: Directory,
    rows: usize,
    members: Members,
    /// Present where a group needs more than its size and first row: for a key of several parts, or for totals.
    annex: Option<Annex>,
}

pub(crate) enum Members {
    /// Doubly linked lists. A group of one uses no link, so a unique index has none.
    Chained(Vec<Link>),
    Sorted(Forest),
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Link {
    next: RowId,
    previous: RowId,
}

#[derive(Default)]
struct Annex {
    /// How many words of key each place holds: none if the tag is the key.
    key_width: usize,
    total_types: Box<[Type]>,
    heads: Vec<RowId>,
    keys: Vec<Word>,
    totals: Vec<Total>,
    free: Vec<u32>,
}

/// What an index computed from one row.
#[derive(Clone, Copy)]
pub(crate) struct Entered<'a> {
    pub key: &'a [Word],
    pub order: Word,
    pub reach: Word,
    pub totals: &'a [Word],
}

impl Groups {
    pub fn new(key_parts: usize, total_types: Box<[Type]>, forest: Option<Forest>) -> Groups {
        let key_width = if key_parts > 1 { key_parts } else { 0 };
        Groups {
            directory: Directory::new(key_width == 0),
            rows: 0,
            members: forest.map_or(Members::Chained(Vec::new()), Members::Sorted),
            annex: (key_width > 0 || !total_types.is_empty()).then(|| Annex {
                key_width,
                total_types,
                ..Annex::default()
            }),
        }
    }

    /// Whether any two rows share a key.
    #[inline]
    pub fn has_repeats(&self) -> bool {
        self.rows > self.directory.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = Group> {
        self.directory.iter().map(|(_, group)| group)
    }

    #[inline]
    fn tag(&self, key: &[Word]) -> Word {
        match key {
            [only] => *only,
            [] => 0,
            _ => self.directory.hash(key),
        }
    }

    #[inline]
    pub fn find(&self, key: &[Word]) -> Option<Group> {
        self.directory.find(self.tag(key), |group| {
            self.annex
                .as_ref()
                .is_none_or(|annex| annex.has_key(group, key))
        })
    }

    /// The first row of a chained group, or the root node of a sorted one.
    #[inline]
    pub fn head(&self, group: Group) -> RowId {
        self.annex
            .as_ref()
            .map_or(group.link, |annex| annex.heads[group.link as usize])
    }

    pub fn forest(&self) -> Option<&Forest> {
        match &self.members {
            Members::Chained(_) => None,
            Members::Sorted(forest) => Some(forest),
        }
    }

    /// The rows of a chained group.
    #[inline]
    pub fn chain(&self, group: Group) -> impl Iterator<Item = RowId> {
        let links = match &self.members {
            Members::Chained(links) => links.as_slice(),
            Members::Sorted(_) => &[],
        };
        let mut row = self.head(group);
        (0..group.size).map(move |position| {
            if position > 0 {
                row = links[row as usize].next;
            }
            row
        })
    }

    #[inline]
    pub fn total(&self, group: Group, position: usize) -> Option<&Total> {
        let annex = self.annex.as_ref()?;
        annex
            .totals
            .get(group.link as usize * annex.total_types.len() + position)
    }

    /// Enters a row (`present`) or takes it out.
    #[inline(always)]
    pub fn update(&mut self, row: RowId, entered: Entered<'_>, present: bool, pool: &Pool) {
        if present {
            self.rows += 1;
            self.change(entered, 1, pool, |members, size, head| {
                members.insert(size, head, row, entered, pool)
            });
        } else {
            self.rows -= 1;
            self.change(entered, -1, pool, |members, size, head| {
                members.remove(size, head, row, entered, pool)
            });
        }
    }

    /// Exchanges the values that a row adds to the totals of its group.
    pub fn retotal(&mut self, key: &[Word], old: &[Word], new: &[Word], pool: &Pool) {
        if let (Some(group), Some(annex)) = (self.find(key), &mut self.annex) {
            annex.add(group.link, old, -1, pool);
            annex.add(group.link, new, 1, pool);
        }
    }

    /// Adds a row to a group (`sign` is 1) or takes it out (-1). `relink` gives the new head from the old size and head.
    #[inline]
    fn change(
        &mut self,
        entered: Entered<'_>,
        sign: i8,
        pool: &Pool,
        relink: impl FnOnce(&mut Members, u32, RowId) -> RowId,
    ) {
        let tag = self.tag(entered.key);
        let Groups {
            directory,
            members,
            annex,
            ..
        } = self;
        let resized = |group: Group| group.size.wrapping_add_signed(sign.into());
        let Some(annex) = annex else {
            return directory.change(
                tag,
                |_| true,
                |group| Group {
                    size: resized(group),
                    link: relink(members, group.size, group.link),
                },
            );
        };
        let (mut place, vacant) = (0, annex.vacant());
        let (mut old_size, mut new_size) = (0, 0);
        directory.change(
            tag,
            |group| annex.has_key(group, entered.key),
            |group| {
                (old_size, new_size, place) = (
                    group.size,
                    resized(group),
                    if group.size == 0 { vacant } else { group.link },
                );
                Group {
                    size: new_size,
                    link: place,
                }
            },
        );
        match (old_size, new_size) {
            (_, 0) => annex.free.push(place),
            (0, _) => annex.occupy(entered.key),
            _ => {}
        }
        annex.add(place, entered.totals, sign, pool);
        let head = &mut annex.heads[place as usize];
        *head = relink(members, old_size, *head);
    }

    /// Every key and sort value that it holds, for the sweep of the pool.
    pub fn visit_values(&self, key_types: &[Type], mut visit: impl FnMut(Word, Type)) {
        for (tag, group) in self.directory.iter() {
            let long_key = self
                .annex
                .as_ref()
                .filter(|annex| annex.key_width > 0)
                .map(|annex| annex.key(group.link));
            let key = long_key.unwrap_or(std::slice::from_ref(&tag));
            key.iter()
                .zip(key_types)
                .for_each(|(&word, &ty)| visit(word, ty));
        }
        self.forest()
            .into_iter()
            .flat_map(Forest::values)
            .for_each(|(word, ty)| visit(word, ty));
    }
}

impl Members {
    /// Adds a row to a group of `size` rows, and gives its new head.
    #[inline]
    fn insert(
        &mut self,
        size: u32,
        head: RowId,
        row: RowId,
        entered: Entered<'_>,
        pool: &Pool,
    ) -> RowId {
        match self {
            Members::Sorted(forest) => forest.insert(
                (size > 0).then_some(head),
                Entry::of_row(row, entered.order, entered.reach),
                pool,
            ),
            Members::Chained(_) if size == 0 => row,
            Members::Chained(links) => {
                super::slot(links, row.max(head));
                if size == 1 {
                    links[head as usize].next = NONE;
                }
                links[head as usize].previous = row;
                links[row as usize].next = head;
                row
            }
        }
    }

    /// Takes a row out of a group of `size` rows, and gives its new head.
    #[inline]
    fn remove(
        &mut self,
        size: u32,
        head: RowId,
        row: RowId,
        entered: Entered<'_>,
        pool: &Pool,
    ) -> RowId {
        match self {
            Members::Sorted(forest) => {
                forest.remove(head, Entry::of_row(row, entered.order, entered.reach), pool)
            }
            Members::Chained(_) if size == 1 => NONE,
            Members::Chained(links) if head == row => links[row as usize].next,
            Members::Chained(links) => {
                let Link { next, previous } = links[row as usize];
                links[previous as usize].next = next;
                if next != NONE {
                    links[next as usize].previous = previous;
                }
                head
            }
        }
    }
}

impl Annex {
    #[inline]
    fn key(&self, place: u32) -> &[Word] {
        &self.keys[place as usize * self.key_width..][..self.key_width]
    }

    #[inline]
    fn has_key(&self, group: Group, key: &[Word]) -> bool {
        self.key(group.link).iter().zip(key).all(|(a, b)| a == b)
    }

    /// The place that the next new group gets.
    #[inline]
    fn vacant(&self) -> u32 {
        self.free.last().copied().unwrap_or(self.heads.len() as u32)
    }

    fn occupy(&mut self, key: &[Word]) {
        let totals = self.total_types.len();
        let key = &key[..self.key_width];
        if let Some(place) = self.free.pop() {
            self.keys[place as usize * key.len()..][..key.len()].copy_from_slice(key);
            self.totals[place as usize * totals..][..totals].fill_with(Total::default);
            return;
        }
        super::reserve_gently(&mut self.heads, 1);
        super::reserve_gently(&mut self.keys, key.len());
        super::reserve_gently(&mut self.totals, totals);
        self.heads.push(NONE);
        self.keys.extend_from_slice(key);
        self.totals
            .resize_with(self.totals.len() + totals, Total::default);
    }

    #[inline]
    fn add(&mut self, place: u32, values: &[Word], sign: i8, texts: &impl Texts) {
        let totals = &mut self.totals[place as usize * values.len()..];
        for ((total, &ty), &value) in totals.iter_mut().zip(&self.total_types).zip(values) {
            total.add(ty, value, sign, texts);
        }
    }
}
