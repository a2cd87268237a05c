//! The `changes` of a transaction.

use std::ops::Range;

use tenet_coordinator as coordinator;
use tenet_runtime::plan::RelationId;
use tenet_runtime::{Plan, Value};

use super::cells::{Cell, Purpose, append_row, read_cells};
use super::repeated;
use super::scanner::Scanner;
use crate::wording::unknown;

/// A write, whose values are ranges of the buffers in [`Changes`].
enum Change {
    Insert {
        row: Range<usize>,
    },
    Update {
        selection: Range<usize>,
        set: Range<usize>,
    },
    Delete {
        selection: Range<usize>,
    },
}

/// The writes of one transaction. Their text is borrowed from its line.
#[derive(Default)]
pub struct Changes<'a> {
    list: Vec<(RelationId, Change)>,
    rows: Vec<Value<'a>>,
    cells: Vec<Cell<'a>>,
}

impl Changes<'_> {
    /// Makes the writes, in order.
    pub fn apply(
        &self,
        transaction: &mut tenet_runtime::Transaction<'_>,
    ) -> Result<(), tenet_runtime::Error> {
        let cells = |range: &Range<usize>| &self.cells[range.clone()];
        for (relation, change) in &self.list {
            match change {
                Change::Insert { row } => transaction.insert(*relation, &self.rows[row.clone()])?,
                Change::Update { selection, set } => {
                    transaction.update(*relation, cells(selection), cells(set))?;
                }
                Change::Delete { selection } => {
                    transaction.delete(*relation, cells(selection))?;
                }
            }
        }
        Ok(())
    }

    /// The writes, for the coordinator.
    pub fn owned(&self) -> impl Iterator<Item = coordinator::Change> {
        let value = |value: &Value<'_>| value.clone().into_owned();
        let cells = move |range: &Range<usize>| {
            let cells = self.cells[range.clone()].iter();
            cells.map(|(column, it)| (*column, value(it))).collect()
        };
        self.list
            .iter()
            .map(move |&(relation, ref change)| match change {
                Change::Insert { row } => coordinator::Change::Insert {
                    relation,
                    row: self.rows[row.clone()].iter().map(value).collect(),
                },
                Change::Update { selection, set } => coordinator::Change::Update {
                    relation,
                    selection: cells(selection),
                    set: cells(set),
                },
                Change::Delete { selection } => coordinator::Change::Delete {
                    relation,
                    selection: cells(selection),
                },
            })
    }

    /// Empties the buffers and keeps their memory, for a line with another lifetime.
    pub fn recycle<'b>(mut self) -> Changes<'b> {
        self.list.clear();
        Changes {
            list: self.list,
            // Collecting a vector into one of the same layout reuses its allocation.
            rows: self.rows.into_iter().map_while(|_| None).collect(),
            cells: self.cells.into_iter().map_while(|_| None).collect(),
        }
    }
}

/// A plan's relations, by name.
pub struct Catalog<'p> {
    pub plan: &'p Plan,
    ids: foldhash::HashMap<&'p str, RelationId>,
}

impl<'p> Catalog<'p> {
    pub fn new(plan: &'p Plan) -> Self {
        let named = plan.stored_relations().map(|(id, r)| (&*r.name, id));
        let ids = named.collect();
        Catalog { plan, ids }
    }

    pub fn find(&self, name: &str) -> Result<RelationId, String> {
        self.ids.get(name).copied().ok_or_else(|| {
            if self.plan.relation_named(name).is_some() {
                return format!("`{name}` is a view, which cannot be written");
            }
            let known = self.plan.stored_relations().map(|(_, r)| &*r.name);
            unknown("relation", name, known)
        })
    }
}

/// Reads a list of changes.
pub fn read_changes<'a>(
    scanner: &mut Scanner<'a>,
    catalog: &Catalog<'_>,
    changes: &mut Changes<'a>,
) -> Result<(), String> {
    scanner.list("a list of changes", |scanner| {
        let change = read_change(scanner, catalog, changes)
            .map_err(|cause| format!("change {}: {cause}", changes.list.len() + 1))?;
        changes.list.push(change);
        Ok(())
    })
}

#[derive(Clone, Copy)]
enum Verb {
    Insert,
    Update,
    Delete,
}

/// The object under `row`, `where` or `set`.
enum Part {
    Read(Range<usize>),
    /// It is at this position, before the name of the relation, without which it cannot be typed.
    Early(usize, Purpose),
}

fn read_change<'a>(
    scanner: &mut Scanner<'a>,
    catalog: &Catalog<'_>,
    changes: &mut Changes<'a>,
) -> Result<(RelationId, Change), String> {
    const FIELDS: [&str; 6] = ["insert", "update", "delete", "row", "where", "set"];
    const ONE_VERB: &str = "a change has exactly one of `insert`, `update` and `delete`";

    let Changes { rows, cells, .. } = changes;
    let mut read_part = |scanner: &mut Scanner<'a>, id, purpose| {
        let start = cells.len();
        read_cells(scanner, catalog.plan.relation(id), purpose, cells).map(|()| start..cells.len())
    };

    let (mut target, mut row, mut selection, mut set) = (None, None, None, None);
    scanner.object("an object", |scanner, field| {
        let mut read_target = |verb| {
            let id = catalog.find(&scanner.string("a relation's name in quotes")?)?;
            match target.replace((verb, id)) {
                None => Ok(()),
                Some(_) => Err(ONE_VERB.to_owned()),
            }
        };
        let (part, purpose) = match field {
            "insert" => return read_target(Verb::Insert),
            "update" => return read_target(Verb::Update),
            "delete" => return read_target(Verb::Delete),
            "row" => (&mut row, Purpose::Write),
            "where" => (&mut selection, Purpose::Select),
            "set" => (&mut set, Purpose::Write),
            _ => return Err(unknown("field", field, FIELDS)),
        };
        if part.is_some() {
            return Err(repeated(field));
        }
        let position = scanner.position();
        *part = Some(match target {
            Some((_, id)) => Part::Read(read_part(scanner, id, purpose)?),
            None => scanner.raw().map(|_| Part::Early(position, purpose))?,
        });
        Ok(())
    })?;

    let (verb, id) = target.ok_or(ONE_VERB)?;
    let mut resolve = |part| match part {
        Part::Read(range) => Ok(range),
        Part::Early(position, purpose) => read_part(&mut scanner.at(position), id, purpose),
    };
    let change = match (verb, row, selection, set) {
        (Verb::Insert, Some(row), None, None) => {
            let (given, start) = (resolve(row)?, rows.len());
            append_row(catalog.plan.relation(id), cells.drain(given), rows)?;
            let row = start..rows.len();
            Ok(Change::Insert { row })
        }
        (Verb::Update, None, Some(selection), Some(set)) => {
            let (selection, set) = (resolve(selection)?, resolve(set)?);
            Ok(Change::Update { selection, set })
        }
        (Verb::Delete, None, Some(selection), None) => {
            let selection = resolve(selection)?;
            Ok(Change::Delete { selection })
        }
        (Verb::Update | Verb::Delete, None, None, _) => {
            Err(r#"`where` is missing; to select every row, write "where": {}"#)
        }
        (Verb::Insert, ..) => Err("an insert takes `row`, and no `where` or `set`"),
        (Verb::Update, ..) => Err("an update takes `where` and `set`, and no `row`"),
        (Verb::Delete, ..) => Err("a delete takes `where`, and no `row` or `set`"),
    };
    Ok((id, change?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn recycling_keeps_the_memory_and_drops_the_values() {
        let mut changes = Changes::default();
        changes.rows.resize(100, Value::Int(1));
        changes.cells.resize(50, (0.into(), Value::Int(1)));
        let changes = changes.recycle();
        assert!(changes.rows.is_empty() && changes.rows.capacity() >= 100);
        assert!(changes.cells.is_empty() && changes.cells.capacity() >= 50);
    }
}
