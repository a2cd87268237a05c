//! What reads see once a scheduler has moved or undone writes.

use tenet_runtime::Value;

use crate::{History, Item, Op};

/// The writes that have run and are not undone, by their positions in the recorded history.
pub(super) struct Values<'a> {
    history: &'a History,
    writes: Vec<Vec<usize>>,
    aborted: Vec<bool>,
    /// For each item, what a read found before any write.
    initial: Vec<Option<&'a Value<'static>>>,
    /// For each recorded read, the write that it saw.
    sources: Vec<Option<usize>>,
}

impl<'a> Values<'a> {
    pub fn new(history: &'a History) -> Values<'a> {
        let mut values = Values {
            history,
            writes: vec![Vec::new(); history.item_count()],
            aborted: vec![false; history.transactions().len()],
            initial: vec![None; history.item_count()],
            sources: vec![None; history.events().len()],
        };
        for (position, event) in history.events().iter().enumerate() {
            if let Op::Read(item, Some(value)) = &event.op {
                values.sources[position] = values.latest(*item);
                if values.sources[position].is_none() {
                    values.initial[item.id.0 as usize].get_or_insert(value);
                }
            }
            values.ran(position);
        }
        values.writes.iter_mut().for_each(Vec::clear);
        values.aborted.fill(false);
        values
    }

    pub fn ran(&mut self, position: usize) {
        let event = &self.history.events()[position];
        match event.op {
            Op::Write(item, _) => self.writes[item.id.0 as usize].push(position),
            Op::Abort => self.undo(event.transaction.index()),
            _ => {}
        }
    }

    pub fn undo(&mut self, transaction: usize) {
        self.aborted[transaction] = true;
    }

    /// Whether a recorded read would now see another write than it did.
    pub fn has_moved(&mut self, item: Item, position: usize) -> bool {
        self.latest(item) != self.sources[position]
    }

    pub fn current(&mut self, item: Item) -> Option<Value<'static>> {
        match self.latest(item).map(|at| &self.history.events()[at].op) {
            Some(Op::Write(_, value)) => value.clone(),
            _ => (*self.initial.get(item.id.0 as usize)?).cloned(),
        }
    }

    fn latest(&mut self, item: Item) -> Option<usize> {
        let writes = self.writes.get_mut(item.id.0 as usize)?;
        let undone = |at: &mut usize| self.aborted[self.history.events()[*at].transaction.index()];
        while writes.pop_if(undone).is_some() {}
        writes.last().copied()
    }
}
