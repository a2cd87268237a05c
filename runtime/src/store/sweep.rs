//! Frees the interned text that no row uses any more.

use super::{Store, word};

/// The least garbage that is worth a sweep, in bytes.
const LEAST_GARBAGE: usize = 1 << 16;

#[derive(Default)]
pub(super) struct Sweeper {
    /// Ids below this are the plan's constants.
    constants: usize,
    /// The size of the pool at which the next sweep is due.
    due_at: usize,
}

impl Store {
    /// Keeps everything interned so far for good.
    pub fn pin_constants(&mut self) {
        self.sweeper.constants = self.pool.id_bound();
        self.schedule_sweep();
    }

    /// Waits until new text is about as large as what a sweep reads, so that each write pays a constant share.
    pub fn schedule_sweep(&mut self) {
        let words: usize = self
            .tables
            .iter()
            .map(|table| table.slots() * table.layout.width)
            .sum();
        self.sweeper.due_at = self.pool.bytes() * 2 + words + LEAST_GARBAGE;
    }

    /// To be called between transactions.
    #[inline]
    pub fn sweep_if_due(&mut self) {
        if self.pool.bytes() > self.sweeper.due_at {
            self.sweep();
        }
    }

    #[cold]
    fn sweep(&mut self) {
        let mut used = vec![false; self.pool.id_bound()];
        used[..self.sweeper.constants].fill(true);
        let mut mark = |word, ty| {
            word::map_id(word, ty, |id| {
                used.get_mut(id as usize)
                    .into_iter()
                    .for_each(|used| *used = true);
                id
            });
        };
        for table in &self.tables {
            for cell in table
                .layout
                .cells
                .iter()
                .filter(|cell| word::is_pooled(cell.ty))
            {
                table
                    .rows()
                    .filter_map(|(_, row)| cell.read(row))
                    .for_each(|word| mark(word, cell.ty));
            }
        }
        for index in self.indexes.iter().filter(|index| index.definition.interns) {
            index.groups.visit_values(
                &index.definition.types[..index.definition.key_parts],
                &mut mark,
            );
        }
        self.pool.sweep(&used);
        self.schedule_sweep();
    }
}
