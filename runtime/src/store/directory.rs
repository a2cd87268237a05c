//! Finds the group of a key.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use super::Word;

/// The array may have this many places for each group, which takes no more room than hashing them would.
const PLACES_A_GROUP: usize = 3;
const SPARE_PLACES: usize = 64;

/// The rows that share a key.
#[derive(Clone, Copy, Default)]
pub(crate) struct Group {
    /// Zero only in an unused place.
    pub size: u32,
    /// Its first row or root node, or in an index with an annex its place there.
    pub(super) link: u32,
}

/// Groups by a one-word tag: an array for a run of tags that lie close together, and a hash table for the rest.
///
/// Serial ids, dates and interned text all lie close together. The array finds them with one read of memory
/// where hashing takes two, and keeps recent ids side by side. Tags that differ in keys need no `matches`;
/// for those that are hashes it tells apart the groups that collide, and they never use the array.
pub(super) struct Directory {
    /// A tag in `first..first + array.len()` is in the array, or nowhere.
    first: Word,
    array: Vec<Group>,
    table: HashTable<(Word, Group)>,
    hasher: RandomState,
    tags_are_keys: bool,
    len: usize,
}

impl Directory {
    pub fn new(tags_are_keys: bool) -> Directory {
        Directory {
            first: 0,
            array: Vec::new(),
            table: HashTable::new(),
            hasher: RandomState::default(),
            tags_are_keys,
            len: 0,
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn hash(&self, key: &[Word]) -> Word {
        self.hasher.hash_one(key)
    }

    pub fn iter(&self) -> impl Iterator<Item = (Word, Group)> {
        let places = (0..)
            .map(|place| self.first.wrapping_add(place))
            .zip(self.array.iter().copied());
        places
            .filter(|(_, group)| group.size > 0)
            .chain(self.table.iter().copied())
    }

    #[inline]
    fn place(&self, tag: Word) -> usize {
        usize::try_from(tag.wrapping_sub(self.first)).unwrap_or(usize::MAX)
    }

    #[inline]
    pub fn find(&self, tag: Word, matches: impl Fn(Group) -> bool) -> Option<Group> {
        match self.array.get(self.place(tag)) {
            Some(group) => (group.size > 0).then_some(*group),
            None => self.find_hashed(tag, matches),
        }
    }

    fn find_hashed(&self, tag: Word, matches: impl Fn(Group) -> bool) -> Option<Group> {
        let found = self
            .table
            .find(self.hasher.hash_one(tag), |&(other, group)| {
                other == tag && matches(group)
            });
        found.map(|&(_, group)| group)
    }

    /// Changes a group. One that does not exist starts with size zero, and one that ends so is removed.
    #[inline]
    pub fn change(
        &mut self,
        tag: Word,
        matches: impl Fn(Group) -> bool,
        change: impl FnOnce(Group) -> Group,
    ) {
        if self.place(tag) >= self.array.len() && self.tags_are_keys {
            self.consider_array(tag);
        }
        let place = self.place(tag);
        let (old, new) = match self.array.get_mut(place) {
            Some(group) => {
                let old = *group;
                *group = change(old);
                (old, *group)
            }
            None => self.change_hashed(tag, matches, change),
        };
        self.len = self.len + usize::from(new.size > 0) - usize::from(old.size > 0);
    }

    fn change_hashed(
        &mut self,
        tag: Word,
        matches: impl Fn(Group) -> bool,
        change: impl FnOnce(Group) -> Group,
    ) -> (Group, Group) {
        let Directory { table, hasher, .. } = self;
        let entry = table.entry(
            hasher.hash_one(tag),
            |&(other, group)| other == tag && matches(group),
            |&(tag, _)| hasher.hash_one(tag),
        );
        let old = if let Entry::Occupied(entry) = &entry {
            entry.get().1
        } else {
            Group::default()
        };
        let new = change(old);
        match entry {
            Entry::Occupied(entry) if new.size == 0 => drop(entry.remove()),
            Entry::Vacant(_) if new.size == 0 => {}
            entry => drop(entry.insert((tag, new))),
        }
        (old, new)
    }

    /// Lets the array cover a tag, if it would still be full enough.
    #[inline]
    fn consider_array(&mut self, tag: Word) {
        let most = self.len * PLACES_A_GROUP + SPARE_PLACES;
        if self.place(tag) < most {
            self.extend_array(self.place(tag) + 1);
        } else if self.table.len() == self.table.capacity()
            && self.table.len() * 8 > self.array.len()
        {
            // The table is about to move all its entries, which takes about as long as this.
            self.relocate_array(most);
        }
    }

    fn extend_array(&mut self, places: usize) {
        let known = self.array.len();
        super::reserve_gently(&mut self.array, places - known);
        self.array.resize(places, Group::default());
        for place in known..places {
            if self.table.is_empty() {
                break;
            }
            let tag = self.first.wrapping_add(place as Word);
            if let Ok(entry) = self
                .table
                .find_entry(self.hasher.hash_one(tag), |&(other, _)| other == tag)
            {
                self.array[place] = entry.remove().0.1;
            }
        }
    }

    /// Moves all groups into a new array, if their tags span few enough places.
    #[cold]
    fn relocate_array(&mut self, most: usize) {
        let tags = self.iter().map(|(tag, _)| tag as i64);
        let (least, greatest) = tags.fold((i64::MAX, i64::MIN), |(least, greatest), tag| {
            (least.min(tag), greatest.max(tag))
        });
        let span = greatest.abs_diff(least);
        if span < most as u64 {
            let mut array = vec![Group::default(); span as usize + 1];
            self.iter()
                .for_each(|(tag, group)| array[tag.wrapping_sub(least as Word) as usize] = group);
            (self.first, self.array, self.table) = (least as Word, array, HashTable::new());
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn agrees_with_a_map_however_tags_are_spread() {
        let spreads: [fn(u64) -> Word; 6] = [
            |n| n,
            |n| n.wrapping_neg(),
            |n| n * 7919 % 3000 + 1_000_000,
            |n| n.wrapping_mul(0x9e37_79b9_7f4a_7c15),
            |n| if n % 50 == 0 { n << 40 } else { n + 100 },
            |n| (i64::MAX as Word - 1500) + n,
        ];
        for (case, spread) in spreads.into_iter().enumerate() {
            let (mut directory, mut map) = (Directory::new(true), BTreeMap::new());
            for n in 0..3000 {
                for (tag, size) in [(spread(n), 1), (spread(n / 2), u32::from(n % 3 > 0))] {
                    directory.change(
                        tag,
                        |_| true,
                        |old| {
                            assert_eq!(old.size > 0, map.contains_key(&tag));
                            Group {
                                size,
                                link: n as u32,
                            }
                        },
                    );
                    map.remove(&tag);
                    map.extend((size > 0).then_some((tag, n as u32)));
                }
            }
            assert_eq!(
                directory
                    .iter()
                    .map(|(tag, group)| (tag, group.link))
                    .collect::<BTreeMap<_, _>>(),
                map
            );
            assert_eq!(directory.len(), map.len());
            assert!(
                (0..3100)
                    .map(spread)
                    .all(|tag| directory.find(tag, |_| true).map(|group| group.link)
                        == map.get(&tag).copied())
            );
            assert!(directory.array.len() <= 3000 * PLACES_A_GROUP + SPARE_PLACES);
            assert!(
                ![0, 2].contains(&case) || directory.array.len() > 2000,
                "close tags use the array"
            );
        }
    }
}
