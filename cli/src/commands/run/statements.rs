//! A script's statements on live databases, where they mean just what they mean in memory.
//!
//! A statement reads the rows that it may touch, decides here what becomes of each, and changes them by their values.

use std::collections::HashMap;

use tenet_coordinator::{Assignments, Change, Refusal, Transaction};
use tenet_import::{Decide, Writer};
use tenet_runtime::plan::RelationId;
use tenet_runtime::{Edit, Value};

type Row = Vec<Value<'static>>;

pub struct Statements {
    transaction: Transaction,
    /// The script hears only its words.
    refusal: Option<Refusal>,
}

/// What becomes of all the rows that have these values.
struct Fate {
    row: Row,
    copies: u64,
    /// With none, they are deleted.
    set: Option<Assignments>,
}

impl Statements {
    pub fn new(transaction: Transaction) -> Self {
        Statements {
            transaction,
            refusal: None,
        }
    }

    /// The transaction, unless the coordinator has refused it.
    pub fn finish(self) -> Result<Transaction, Refusal> {
        self.refusal.map_or(Ok(self.transaction), Err)
    }

    fn call<T>(
        &mut self,
        call: impl FnOnce(&mut Transaction) -> Result<T, Refusal>,
    ) -> Result<T, String> {
        call(&mut self.transaction).map_err(|refusal| self.refusal.insert(refusal).to_string())
    }

    fn change(
        &mut self,
        relation: RelationId,
        selection: Assignments,
        set: Option<Assignments>,
    ) -> Result<u64, String> {
        let change = match set {
            Some(set) => Change::Update {
                relation,
                selection,
                set,
            },
            None => Change::Delete {
                relation,
                selection,
            },
        };
        self.call(|transaction| transaction.change(&change))
    }
}

impl Writer for Statements {
    fn insert(&mut self, relation: RelationId, row: Row) -> Result<(), String> {
        self.call(|transaction| transaction.change(&Change::Insert { relation, row }))
            .map(drop)
    }

    fn edit(
        &mut self,
        relation: RelationId,
        selection: Assignments,
        decide: Decide<'_>,
    ) -> Result<(), String> {
        let (mut fates, mut places, mut keeps_any) = (Vec::<Fate>::new(), HashMap::new(), false);
        for row in self.call(|transaction| transaction.select(relation, &selection))? {
            let set = match decide(&row.as_slice())? {
                Edit::Set(set) => Some(set),
                Edit::Delete => None,
                _ => {
                    keeps_any = true;
                    continue;
                }
            };
            let place = *places.entry(key(&row)).or_insert(fates.len());
            match fates.get_mut(place) {
                Some(fate) => fate.copies += 1,
                None => fates.push(Fate {
                    row,
                    copies: 1,
                    set,
                }),
            }
        }
        let Some(first) = fates.first() else {
            return Ok(());
        };
        if !keeps_any && fates.iter().all(|fate| fate.set == first.set) {
            return self
                .change(relation, selection, first.set.clone())
                .map(drop);
        }
        for fate in in_safe_order(&fates, &places)? {
            let values = fate.row.iter().cloned().enumerate();
            let selection = values
                .map(|(column, value)| (column.into(), value))
                .collect();
            let matched = self.change(relation, selection, fate.set.clone())?;
            // A delete may have cascaded to the rows of a later one.
            if matched > fate.copies || (matched < fate.copies && fate.set.is_some()) {
                return Err(format!("the statement's rows changed under it; {REMEDY}"));
            }
        }
        Ok(())
    }

    fn is_unset(&mut self, item: RelationId) -> Result<bool, String> {
        Ok(self
            .call(|transaction| transaction.select(item, &[]))?
            .is_empty())
    }

    fn set(&mut self, item: RelationId, value: Assignments) -> Result<(), String> {
        self.change(item, Vec::new(), Some(value)).map(drop)
    }
}

const REMEDY: &str = "send it as a step, in the database's own SQL";

/// Puts a row that gets the values of another after that one, so that it is not changed a second time.
fn in_safe_order<'f>(
    fates: &'f [Fate],
    places: &HashMap<Key, usize>,
) -> Result<Vec<&'f Fate>, String> {
    let successor = |place: usize| {
        let mut row = fates[place].row.clone();
        for (column, value) in fates[place].set.as_ref()? {
            row[column.index()] = value.clone();
        }
        places
            .get(&key(&row))
            .copied()
            .filter(|next| *next != place)
    };
    let (mut ordered, mut reached_from) = (Vec::new(), vec![None; fates.len()]);
    for start in 0..fates.len() {
        let (mut chain, mut next) = (Vec::new(), Some(start));
        while let Some(place) = next {
            match reached_from[place] {
                None => reached_from[place] = Some(start),
                Some(earlier) if earlier != start => break,
                Some(_) => {
                    return Err(format!(
                        "the statement exchanges rows that differ in no other column of the spec; {REMEDY}"
                    ));
                }
            }
            chain.push(&fates[place]);
            next = successor(place);
        }
        ordered.extend(chain.into_iter().rev());
    }
    Ok(ordered)
}

type Key = Vec<Option<String>>;

/// The same for rows that a selection cannot tell apart.
fn key(row: &[Value<'_>]) -> Key {
    let text = |value: &Value<'_>| match value {
        Value::Null => None,
        Value::Decimal(x) => Some(x.normalize().to_string()),
        Value::Float(x) => Some((x + 0.0).to_string()),
        other => Some(other.to_string()),
    };
    row.iter().map(text).collect()
}
