//! What reads see once a scheduler has moved or undone writes.

use foldhash::HashMap;
use tenet_runtime::Value;

use crate::{History, Item, Op, TransactionId};

/// The writes that have run and are not undone, by their positions in the recorded history.
pub(super) struct Values<'a> {
    history: &'a History,
    writes: Vec<Vec<usize>>,
    aborted: Vec<bool>,
    /// What reads found where no write tells it: before an item's first write, and after one without a value.
    found: HashMap<(Item, Option<usize>), &'a Value<'static>>,
    /// For each recorded read, the write that it saw.
    sources: Vec<Option<usize>>,
}

impl<'a> Values<'a> {
    pub fn new(history: &'a History) -> Values<'a> {
        let count = history.transactions().len();
        let mut values = Values {
            history,
            writes: vec![Vec::new(); history.item_count()],
            aborted: vec![false; count],
            found: HashMap::default(),
            sources: vec![None; history.events().len()],
        };
        for (position, event) in history.events().iter().enumerate() {
            if let Op::Read(item, Some(value)) = &event.op {
                let source = values.latest(*item);
                values.sources[position] = source;
                if values.told(source).is_none() {
                    values.found.entry((*item, source)).or_insert(value);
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
            Op::Abort => self.undo(event.transaction),
            _ => {}
        }
    }

    pub fn undo(&mut self, transaction: TransactionId) {
        self.aborted[transaction.index()] = true;
    }

    /// Whether a recorded read would now see another write than it did.
    pub fn has_moved(&mut self, item: Item, position: usize) -> bool {
        self.latest(item) != self.sources[position]
    }

    pub fn current(&mut self, item: Item) -> Option<Value<'static>> {
        let write = self.latest(item);
        let found = || self.found.get(&(item, write)).copied();
        self.told(write).or_else(found).cloned()
    }

    fn told(&self, write: Option<usize>) -> Option<&'a Value<'static>> {
        match &self.history.events()[write?].op {
            Op::Write(_, value) => value.as_ref(),
            _ => None,
        }
    }

    fn latest(&mut self, item: Item) -> Option<usize> {
        let writes = self.writes.get_mut(item.id.0 as usize)?;
        let undone = |at: &mut usize| self.aborted[self.history.events()[*at].transaction.index()];
        while writes.pop_if(undone).is_some() {}
        writes.last().copied()
    }
}
