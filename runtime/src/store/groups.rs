//! The data of an index: rows grouped by a key.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use super::tree::{Forest, NONE};
use super::{Pool, RowId, Texts, Total, Word};
use crate::plan::Type;

pub(crate) struct Groups {
    table: HashTable<Group>,
    hasher: RandomState,
    rows: usize,
    members: Members,
    /// Present where a group needs more than its 16 bytes: for a key of several parts, or for totals.
    annex: Option<Annex>,
}

/// The rows that share a key. No group is empty.
#[derive(Clone, Copy)]
pub(crate) struct Group {
    /// A key of one part itself, so that finding it reads no row. Otherwise the key's hash.
    tag: Word,
    pub size: u32,
    /// Its first or root row, or with an annex its place there.
    link: u32,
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
            table: HashTable::new(),
            hasher: RandomState::default(),
            rows: 0,
            members: forest.map_or(Members::Chained(Vec::new()), Members::Sorted),
            annex: (key_width > 0 || !total_types.is_empty()).then(|| Annex {
                key_width,
                total_types,
                ..Annex::default()
            }),
        }
    }

    pub fn reserve(&mut self, groups: usize) {
        self.table
            .reserve(groups, |group| self.hasher.hash_one(group.tag));
    }

    /// Whether any two rows share a key.
    #[inline]
    pub fn has_repeats(&self) -> bool {
        self.rows > self.table.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = Group> {
        self.table.iter().copied()
    }

    #[inline]
    fn tag(&self, key: &[Word]) -> Word {
        match key {
            [only] => *only,
            _ => self.hasher.hash_one(key),
        }
    }

    #[inline]
    pub fn find(&self, key: &[Word]) -> Option<Group> {
        let tag = self.tag(key);
        self.table
            .find(self.hasher.hash_one(tag), has_key(&self.annex, tag, key))
            .copied()
    }

    /// The first row of a chained group, or the root of a sorted one.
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

    #[inline]
    pub fn insert(&mut self, row: RowId, entered: Entered<'_>, pool: &Pool) {
        let tag = self.tag(entered.key);
        let Groups {
            table,
            hasher,
            members,
            annex,
            rows,
        } = self;
        *rows += 1;
        let entry = table.entry(
            hasher.hash_one(tag),
            has_key(annex, tag, entered.key),
            |group| hasher.hash_one(group.tag),
        );
        let group = match entry {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                let link = annex
                    .as_mut()
                    .map_or(NONE, |annex| annex.allocate(entered.key));
                entry.insert(Group { tag, size: 0, link }).into_mut()
            }
        };
        let head = match annex {
            None => &mut group.link,
            Some(annex) => {
                annex.add(group.link, entered.totals, 1, pool);
                &mut annex.heads[group.link as usize]
            }
        };
        *head = match members {
            Members::Sorted(forest) => {
                forest.insert(*head, row, entered.order, entered.reach, pool)
            }
            Members::Chained(_) if group.size == 0 => row,
            Members::Chained(links) => {
                super::slot(links, row.max(*head));
                if group.size == 1 {
                    links[*head as usize].next = NONE;
                }
                links[*head as usize].previous = row;
                links[row as usize].next = *head;
                row
            }
        };
        group.size += 1;
    }

    #[inline]
    pub fn remove(&mut self, row: RowId, entered: Entered<'_>, pool: &Pool) {
        let tag = self.tag(entered.key);
        let Groups {
            table,
            hasher,
            members,
            annex,
            rows,
        } = self;
        let Ok(mut entry) =
            table.find_entry(hasher.hash_one(tag), has_key(annex, tag, entered.key))
        else {
            return;
        };
        *rows -= 1;
        let group = entry.get_mut();
        group.size -= 1;
        if group.size == 0 {
            if let Some(annex) = annex {
                annex.free.push(group.link);
            }
            entry.remove();
            return;
        }
        let head = match annex {
            None => &mut group.link,
            Some(annex) => {
                annex.add(group.link, entered.totals, -1, pool);
                &mut annex.heads[group.link as usize]
            }
        };
        match members {
            Members::Sorted(forest) => *head = forest.remove(*head, row, pool),
            Members::Chained(links) if *head == row => *head = links[row as usize].next,
            Members::Chained(links) => {
                let Link { next, previous } = links[row as usize];
                links[previous as usize].next = next;
                if next != NONE {
                    links[next as usize].previous = previous;
                }
            }
        }
    }

    /// Every key and sort value that it holds, for the sweep of the pool.
    pub fn visit_values(&self, key_types: &[Type], mut visit: impl FnMut(Word, Type)) {
        for group in &self.table {
            let long_key = self
                .annex
                .as_ref()
                .filter(|annex| annex.key_width > 0)
                .map(|annex| annex.key(group.link));
            let key = long_key.unwrap_or(std::slice::from_ref(&group.tag));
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

#[inline]
fn has_key<'a>(
    annex: &'a Option<Annex>,
    tag: Word,
    key: &'a [Word],
) -> impl Fn(&Group) -> bool + 'a {
    move |group| {
        group.tag == tag
            && (key.len() < 2
                || annex
                    .as_ref()
                    .is_some_and(|annex| annex.key(group.link) == key))
    }
}

impl Annex {
    #[inline]
    fn key(&self, place: u32) -> &[Word] {
        &self.keys[place as usize * self.key_width..][..self.key_width]
    }

    fn allocate(&mut self, key: &[Word]) -> u32 {
        let totals = self.total_types.len();
        let key = &key[..self.key_width];
        let Some(place) = self.free.pop() else {
            super::reserve_gently(&mut self.heads, 1);
            super::reserve_gently(&mut self.keys, key.len());
            super::reserve_gently(&mut self.totals, totals);
            self.heads.push(NONE);
            self.keys.extend_from_slice(key);
            self.totals
                .resize_with(self.totals.len() + totals, Total::default);
            return self.heads.len() as u32 - 1;
        };
        self.heads[place as usize] = NONE;
        self.keys[place as usize * key.len()..][..key.len()].copy_from_slice(key);
        self.totals[place as usize * totals..][..totals].fill_with(Total::default);
        place
    }

    #[inline]
    fn add(&mut self, place: u32, values: &[Word], sign: i8, texts: &impl Texts) {
        let totals = &mut self.totals[place as usize * values.len()..];
        for ((total, &ty), &value) in totals.iter_mut().zip(&self.total_types).zip(values) {
            total.add(ty, value, sign, texts);
        }
    }
}
