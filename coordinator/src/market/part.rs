//! What a buyer does up to its next commit, row by row. To the scheduler that is one transaction.

use std::collections::HashMap;

use tenet_runtime::plan::{Audit, ColumnId, Relation, RelationId, SiteId};
use tenet_runtime::{Plan, Value, Violation, Witness, WitnessRow};
use tenet_schedule::{Begin, Item, Op, row_name, row_value};

use super::Market;
use super::shelf::{Row, Version};
use crate::gate::Pass;
use crate::{Accepted, Assignments, Change, Isolation, Refusal, Transaction};

/// Dropping it aborts it.
pub(super) struct Part {
    market: Market,
    pass: Pass,
    /// Each row that it has read, as it stands after its own writes.
    seen: HashMap<String, Version>,
    /// Its writes, each of which selects the whole row as it was before.
    writes: Vec<(Place, Change)>,
}

/// Where a row is, or would be.
#[derive(Clone)]
pub(super) struct Place {
    pub item: Item,
    pub name: String,
    pub key: Assignments,
}

/// A row as a search found it in the database.
pub(super) struct Found {
    pub row: Row,
    /// What the shelf's count was before the search.
    pub departures: u64,
}

impl Place {
    /// The place of the row with this key, whose columns come in the order of the declaration.
    pub fn new(plan: &Plan, relation: RelationId, key: Assignments) -> Result<Place, Refusal> {
        let name = row_name(plan.relation(relation), key.iter().map(|(_, value)| value));
        let has_null = key.iter().any(|(_, value)| *value == Value::Null);
        match Item::named(plan, relation, &name) {
            Some(item) if !has_null => Ok(Place { item, name, key }),
            _ => Err(Refusal::Error(format!(
                "`{}` has a null in its key, so a buyer cannot tell it from other rows",
                name.escape_debug()
            ))),
        }
    }

    pub fn of(plan: &Plan, relation: RelationId, row: &Row) -> Result<Place, Refusal> {
        let columns = plan
            .relation(relation)
            .key
            .iter()
            .flat_map(|key| key.iter());
        let key = columns.map(|&column| (column, row[column.index()].clone()));
        Place::new(plan, relation, key.collect())
    }

    pub fn changed(&self) -> Refusal {
        let name = self.name.escape_debug();
        Refusal::Retry(format!("`{name}` has changed since this buyer read it"))
    }

    pub fn repeated(&self) -> Refusal {
        let name = self.name.escape_debug();
        Refusal::Error(format!("several rows have the key of `{name}`"))
    }
}

impl Part {
    pub fn begin(market: &Market, earlier: Option<&Part>) -> Result<Part, Refusal> {
        let mut begin = Begin::default();
        begin.continues = earlier.map(|part| part.pass.id());
        Ok(Part {
            market: market.clone(),
            pass: market.gate.begin(begin)?,
            seen: HashMap::new(),
            writes: Vec::new(),
        })
    }

    /// Refuses if it has been aborted, which may have made what it just read untrue.
    pub fn check(&self) -> Result<(), Refusal> {
        self.pass.check()
    }

    /// Reads a row, unless it has before: then the answer is the same.
    pub fn read(&mut self, place: &Place, found: Option<Found>) -> Result<Version, Refusal> {
        if let Some(version) = self.seen.get(&place.name) {
            return Ok(version.clone());
        }
        self.pass.offer(&Op::Read(place.item, None))?;
        let (shelf, relation) = (&self.market.shelf, place.item.relation);
        // The shelf comes first, since a row leaves it only once it is in the database.
        let version = match (shelf.latest(relation, &place.name), found) {
            (Some(version), _) => version,
            (None, Some(found)) if found.departures == shelf.departures(relation) => {
                Some(found.row)
            }
            (None, _) => {
                let mut rows = self.market.committed(relation, &place.key)?;
                if rows.len() > 1 {
                    return Err(place.repeated());
                }
                rows.pop()
            }
        };
        let value = row_value(self.relation(place), version.as_deref());
        (self.pass).finished(Op::Read(place.item, Some(value)), &place.name);
        self.seen.insert(place.name.clone(), version.clone());
        Ok(version)
    }

    pub fn write(&mut self, place: &Place, after: Version) -> Result<(), Refusal> {
        let before = self.read(place, None)?;
        let Some(change) = exchange(place.item.relation, before, after.clone()) else {
            return Ok(());
        };
        let value = row_value(self.relation(place), after.as_deref());
        let op = Op::Write(place.item, Some(value));
        self.pass.offer(&op)?;
        (self.market.shelf).put(
            self.pass.id(),
            place.item.relation,
            &place.name,
            after.clone(),
        );
        self.pass.finished(op, &place.name);
        self.seen.insert(place.name.clone(), after);
        self.writes.push((place.clone(), change));
        Ok(())
    }

    pub fn commit(mut self, id: Option<&str>) -> Result<Accepted, Refusal> {
        self.pass.offer(&Op::Commit)?;
        let cluster = self.market.coordinator.cluster();
        let sites = self.writes.iter().map(|(place, _)| place.item.site);
        let mut transaction = Transaction::at(cluster, sites, id, Isolation::ReadCommitted)?;
        self.writes.sort_by_key(|(place, _)| place.item.site);
        let mut guarded: Option<SiteId> = None;
        for (place, change) in &self.writes {
            if guarded.replace(place.item.site) != Some(place.item.site) {
                self.market.fence.guard(&mut transaction, place.item.site)?;
            }
            if transaction.change(change)? != 1 {
                return Err(place.changed());
            }
        }
        let accepted = transaction.commit()?;
        self.pass.finished(Op::Commit, "");
        Ok(accepted)
    }

    /// Why a row cannot be added where this one is.
    pub fn taken(&self, place: &Place, row: Row) -> Refusal {
        let (plan, relation) = (self.market.coordinator.plan(), place.item.relation);
        let is_own = self.writes.iter().any(|(it, _)| it.name == place.name);
        let may_go = !is_own && self.market.shelf.latest(relation, &place.name).is_some();
        let mut rules = plan.constraints.iter();
        match rules.find(|rule| rule.audit == Audit::KeyValues(relation)) {
            Some(key) if !may_go => {
                let mut witness = Witness::default();
                (witness.rows).push(WitnessRow::new("row", self.relation(place), row));
                Refusal::Rejected(vec![Violation::new(key, 1, vec![witness])])
            }
            _ => Refusal::Retry(format!(
                "another buyer has `{}`, and has yet to commit",
                place.name.escape_debug()
            )),
        }
    }

    fn relation(&self, place: &Place) -> &Relation {
        self.market.coordinator.plan().relation(place.item.relation)
    }
}

/// The change from one version to another, which finds no row unless the first is still there.
fn exchange(relation: RelationId, before: Version, after: Version) -> Option<Change> {
    let cells = |row: Row| Assignments::from_iter((0..).map(ColumnId).zip(row));
    Some(match (before.map(cells), after) {
        (None, None) => return None,
        (None, Some(row)) => Change::Insert { relation, row },
        (Some(selection), None) => Change::Delete {
            relation,
            selection,
        },
        (Some(selection), Some(row)) => {
            let mut set = cells(row);
            set.retain(|cell| *cell != selection[cell.0.index()]);
            Change::Update {
                relation,
                selection,
                set,
            }
        }
    })
}

impl Market {
    /// Holds a connection only for the query, so that a buyer who waits or thinks keeps nobody from the sites.
    pub(super) fn committed(
        &self,
        relation: RelationId,
        selection: &Assignments,
    ) -> Result<Vec<Row>, Refusal> {
        let mut transaction = self.coordinator.begin(None, Isolation::ReadCommitted)?;
        transaction.select(relation, selection)
    }
}
