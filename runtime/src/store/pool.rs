//! Interned text.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::Word;

/// Gives each distinct text a number, so that a cell is one word and equality is one comparison.
///
/// Uuids and long decimals are interned too, as text. Nothing is counted on writes: a sweep now and then
/// frees what no row uses.
#[derive(Default)]
pub(crate) struct Pool {
    text: String,
    spans: Vec<Span>,
    ids: HashTable<u32>,
    free: Vec<u32>,
    hasher: RandomState,
}

#[derive(Clone, Copy, Default)]
struct Span {
    start: usize,
    end: usize,
}

impl Pool {
    /// The text with this id. Only a malformed plan asks for one that does not exist.
    #[inline]
    pub fn get(&self, id: Word) -> &str {
        let span = self.spans.get(id as usize).copied().unwrap_or_default();
        &self.text[span.start..span.end]
    }

    pub fn find(&self, text: &str) -> Option<Word> {
        self.find_hashed(self.hasher.hash_one(text), text)
    }

    fn find_hashed(&self, hash: u64, text: &str) -> Option<Word> {
        let found = self.ids.find(hash, |&id| self.get(id.into()) == text);
        found.map(|&id| id.into())
    }

    pub fn intern(&mut self, text: &str) -> Word {
        let hash = self.hasher.hash_one(text);
        if let Some(id) = self.find_hashed(hash, text) {
            return id;
        }
        let span = Span {
            start: self.text.len(),
            end: self.text.len() + text.len(),
        };
        self.text.push_str(text);
        let id = self.free.pop().unwrap_or_else(|| {
            self.spans.push(Span::default());
            self.spans.len() as u32 - 1
        });
        self.spans[id as usize] = span;
        let Pool {
            text,
            spans,
            ids,
            hasher,
            ..
        } = self;
        let rehash =
            |&id: &u32| hasher.hash_one(&text[spans[id as usize].start..spans[id as usize].end]);
        ids.insert_unique(hash, id, rehash);
        id.into()
    }

    /// One more than the greatest id.
    pub fn id_bound(&self) -> usize {
        self.spans.len()
    }

    /// About how much memory its entries take.
    pub fn bytes(&self) -> usize {
        self.text.len() + self.ids.len() * size_of::<Span>()
    }

    #[inline]
    pub fn clear(&mut self) {
        if !self.spans.is_empty() {
            self.text.clear();
            self.spans.clear();
            self.free.clear();
            self.ids.clear();
            // Clearing costs the table's capacity, so one large use must not tax all later ones.
            self.ids.shrink_to(64, |_| 0);
        }
    }

    /// Frees the entries that are not marked as used. The others keep their ids.
    pub fn sweep(&mut self, used: &[bool]) {
        let mut kept = String::new();
        let Pool {
            text,
            spans,
            ids,
            free,
            ..
        } = self;
        ids.retain(|&mut id| {
            let span = &mut spans[id as usize];
            let start = kept.len();
            if used[id as usize] {
                kept.push_str(&text[span.start..span.end]);
                *span = Span {
                    start,
                    end: kept.len(),
                };
            } else {
                *span = Span::default();
                free.push(id);
            }
            used[id as usize]
        });
        *text = kept;
    }
}

/// Somewhere to read interned text.
pub(crate) trait Texts {
    fn text(&self, id: Word) -> &str;
}

impl Texts for Pool {
    #[inline]
    fn text(&self, id: Word) -> &str {
        self.get(id)
    }
}

/// The store's pool, and over it a private one for what a query computes. Queries thus leave the store alone.
pub(crate) struct Overlay<'a> {
    pub shared: &'a Pool,
    pub scratch: &'a mut Pool,
}

/// Marks the ids of a scratch pool.
const SCRATCH: Word = 1 << 32;

impl Overlay<'_> {
    pub fn intern(&mut self, text: &str) -> Word {
        let shared = self.shared.find(text);
        shared.unwrap_or_else(|| self.scratch.intern(text) | SCRATCH)
    }
}

impl Texts for Overlay<'_> {
    #[inline]
    fn text(&self, id: Word) -> &str {
        match id & SCRATCH {
            0 => self.shared.get(id),
            _ => self.scratch.get(id ^ SCRATCH),
        }
    }
}

impl Pool {
    /// The id here of text that an [`Overlay`] on this pool interned.
    pub fn adopt(&mut self, id: Word, scratch: &Pool) -> Word {
        match id & SCRATCH {
            0 => id,
            _ => self.intern(scratch.get(id ^ SCRATCH)),
        }
    }
}
