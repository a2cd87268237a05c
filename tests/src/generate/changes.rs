//! Transactions. They aim at rows that exist, since a write that misses shows nothing.

use super::Generator;
use crate::model::{Cells, Change, Datum, Kind, Relation, Row, Spec, State, Transaction, Type};
use crate::naive;

fn cells(row: &Row, columns: impl IntoIterator<Item = usize>) -> Cells {
    columns.into_iter().map(|c| (c, row[c].clone())).collect()
}

fn whole(row: &Row) -> Cells {
    cells(row, 0..row.len())
}

impl Generator {
    /// A few well-typed changes to a state.
    pub fn transaction(&mut self, spec: &Spec, state: &State) -> Transaction {
        let mut transaction = Vec::new();
        for _ in 0..*self.dice.pick(&[1, 1, 1, 1, 2, 2, 2, 3, 4]) {
            let now = naive::apply(spec, state, &transaction);
            transaction.extend(self.edit(spec, &now));
        }
        transaction
    }

    /// Many changes, which replace most of a state. Of a few tries, it is a lawful one if there is one.
    pub fn large_transaction(&mut self, spec: &Spec, state: &State) -> Transaction {
        let mut transaction = Vec::new();
        for _ in 0..3 {
            let target = self.keyed_state(spec);
            transaction.clear();
            for (id, _) in spec.stored().filter(|(_, r)| r.kind == Kind::Table) {
                if self.dice.percent(80) {
                    transaction.push(Change::Delete(id, Vec::new()));
                    transaction.extend(target[id].iter().map(|r| Change::Insert(id, r.clone())));
                }
            }
            let after = naive::apply(spec, state, &transaction);
            if naive::violated(spec, state, &after).is_empty() {
                break;
            }
        }
        transaction
    }

    /// One change, or several that belong together.
    fn edit(&self, spec: &Spec, state: &State) -> Vec<Change> {
        let stored = spec.stored();
        let stored = stored.filter(|(_, r)| r.kind == Kind::Table || self.dice.percent(50));
        let (id, relation) = self.dice.any(stored).expect("there is a table");
        let rows = &state[id];
        if relation.kind == Kind::Item {
            return self.edit_item(id, relation, rows);
        }
        let new = self.fresh_row(relation, rows);
        let new = new.filter(|_| self.dice.percent(92));
        let new = new.unwrap_or_else(|| self.row(relation));
        let (Some(old), Some(other)) = (self.dice.any(rows), self.dice.any(rows)) else {
            return vec![Change::Insert(id, new)];
        };
        // The fuller a table is, the likelier a delete, so that it keeps near its usual size.
        if self
            .dice
            .percent((20 * rows.len() / self.features.rows).min(70))
        {
            return vec![Change::Delete(id, self.selection(relation, old))];
        }
        match self.dice.below(100) {
            0..36 => vec![Change::Insert(id, new)],
            36..66 => vec![self.update(id, relation, old)],
            66..70 => vec![Change::Insert(id, old.clone())],
            70..76 => {
                let mut sibling = old.clone();
                let changed = relation.key.clone();
                for c in changed.unwrap_or_else(|| vec![self.dice.below(old.len())]) {
                    sibling[c] = new[c].clone();
                }
                vec![Change::Insert(id, sibling)]
            }
            76..80 => vec![
                Change::Delete(id, whole(old)),
                Change::Insert(id, old.clone()),
            ],
            80..83 => vec![
                Change::Insert(id, new.clone()),
                Change::Delete(id, whole(&new)),
            ],
            83..86 => vec![
                Change::Insert(id, new.clone()),
                self.update(id, relation, &new),
            ],
            86..91 => {
                let key = relation.key.clone().unwrap_or(vec![0]);
                let take = |row, from| Change::Update(id, whole(row), cells(from, key.clone()));
                vec![take(old, other), take(other, old)]
            }
            _ => self.edit_family(spec, state, &old[0]),
        }
    }

    fn edit_item(&self, id: usize, item: &Relation, rows: &[Row]) -> Vec<Change> {
        let new = self.row(item);
        match self.dice.below(20) {
            0 => vec![Change::Delete(id, Vec::new())],
            1 | 2 => vec![Change::Delete(id, Vec::new()), Change::Insert(id, new)],
            3 => vec![Change::Update(id, whole(&self.row(item)), whole(&new))],
            roll if roll == 4 || (roll < 12 && rows.is_empty()) => vec![Change::Insert(id, new)],
            _ => vec![Change::Update(id, Vec::new(), whole(&new))],
        }
    }

    /// Adds, removes or renumbers rows with one value in every table, as of a parent and its children.
    fn edit_family(&self, spec: &Spec, state: &State, shared: &Datum) -> Vec<Change> {
        let (action, new) = (self.dice.below(3), self.value(Type::Int));
        let tables = spec.stored().filter(|(_, r)| r.kind == Kind::Table);
        let changes = tables.filter_map(|(id, table)| {
            let ints = (0..table.columns.len()).filter(|&c| table.columns[c].ty == Type::Int);
            let column = self.dice.any(ints)?;
            let selection = vec![(column, shared.clone())];
            Some(match action {
                0 => Change::Delete(id, selection),
                1 => Change::Update(id, selection, vec![(column, new.clone())]),
                _ => {
                    let mut row = self.fresh_row(table, &state[id])?;
                    row[column] = new.clone();
                    Change::Insert(id, row)
                }
            })
        });
        changes.collect()
    }

    fn update(&self, id: usize, relation: &Relation, row: &Row) -> Change {
        let surely = self.dice.below(row.len());
        let columns = (0..row.len()).filter(|&c| c == surely || self.dice.percent(15));
        let set = cells(&self.row(relation), columns);
        Change::Update(id, self.selection(relation, row), set)
    }

    /// A `where` that nearly always selects this row, and may select others.
    fn selection(&self, relation: &Relation, row: &Row) -> Cells {
        match (self.dice.below(100), &relation.key) {
            (0..2, _) => Vec::new(),
            (2..6, _) => cells(&self.row(relation), [self.dice.below(row.len())]),
            (6..20, _) => cells(row, [self.dice.below(row.len())]),
            (20..40, _) => cells(row, (0..row.len()).rev().filter(|_| self.dice.percent(75))),
            (40..80, Some(key)) => cells(row, key.clone()),
            _ => whole(row),
        }
    }
}
