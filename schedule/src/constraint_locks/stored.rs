//! What the events so far tell of the value that a write replaces.

use foldhash::{HashMap, HashSet};
use tenet_runtime::Value;
use tenet_runtime::plan::RelationId;

use crate::{Item, ItemId, TransactionId};

/// An item or a row, or with `None` rows of a relation that a write does not name one by one.
pub(super) type Target = (RelationId, Option<ItemId>);

#[derive(Debug, Default)]
pub(super) struct Stored {
    values: HashMap<RelationId, HashMap<ItemId, Value<'static>>>,
    /// How many open transactions have written each target, and what each of them has.
    writers: HashMap<Target, usize>,
    written: HashMap<TransactionId, HashSet<Target>>,
}

impl Stored {
    /// There is none while another's write is open, since that may stay or go.
    pub fn value(&self, transaction: TransactionId, item: Item) -> Option<&Value<'static>> {
        let value = self.values.get(&item.relation)?.get(&item.id);
        value.filter(|_| self.is_firm(transaction, item.relation, item.id))
    }

    pub fn read(&mut self, transaction: TransactionId, item: Item, value: &Value<'static>) {
        self.learn(transaction, item.relation, item.id, value);
    }

    pub fn write(
        &mut self,
        transaction: TransactionId,
        target: Target,
        value: Option<&Value<'static>>,
    ) {
        if self.written.entry(transaction).or_default().insert(target) {
            *self.writers.entry(target).or_default() += 1;
        }
        self.forget(target);
        if let ((relation, Some(item)), Some(value)) = (target, value) {
            self.learn(transaction, relation, item, value);
        }
    }

    pub fn end(&mut self, transaction: TransactionId, commits: bool) {
        for target in self.written.remove(&transaction).unwrap_or_default() {
            if let Some(count @ 2..) = self.writers.remove(&target) {
                self.writers.insert(target, count - 1);
            }
            if !commits {
                self.forget(target);
            }
        }
    }

    /// How many open transactions have written.
    pub fn transactions(&self) -> usize {
        self.written.len()
    }

    fn learn(
        &mut self,
        transaction: TransactionId,
        relation: RelationId,
        item: ItemId,
        value: &Value<'static>,
    ) {
        if self.is_firm(transaction, relation, item) {
            (self.values.entry(relation).or_default()).insert(item, value.clone());
        }
    }

    fn forget(&mut self, target: Target) {
        match (target, self.values.get_mut(&target.0)) {
            ((_, Some(item)), Some(values)) => drop(values.remove(&item)),
            ((relation, _), _) => drop(self.values.remove(&relation)),
        }
    }

    /// Whether no other open transaction can have written it.
    fn is_firm(&self, transaction: TransactionId, relation: RelationId, item: ItemId) -> bool {
        let own = self.written.get(&transaction);
        [Some(item), None].into_iter().all(|item| {
            let is_own = own.is_some_and(|own| own.contains(&(relation, item)));
            self.writers.get(&(relation, item)).copied().unwrap_or(0) == usize::from(is_own)
        })
    }
}
