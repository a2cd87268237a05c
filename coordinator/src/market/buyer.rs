//! A wander-transaction: turns selections and changes into reads and writes of single rows.

use std::collections::{BTreeMap, HashMap};
use std::mem;

use tenet_runtime::Value;
use tenet_runtime::plan::{ColumnId, Relation, RelationId};

use super::Market;
use super::part::{Found, Part, Place};
use super::shelf::Row;
use crate::datum::Datum;
use crate::transaction::{Checked, Verb};
use crate::{Accepted, Assignments, Change, Isolation, Refusal};

/// Checks offers by reading them, and acquires by writing. It works on items, and on relations that have a key.
///
/// Dropping it aborts what it has not committed. So does a call that fails, and every later one fails in the same way.
#[must_use = "a buyer that does not commit is aborted"]
pub struct Buyer {
    id: Option<String>,
    state: Result<Active, Refusal>,
}

struct Active {
    market: Market,
    part: Part,
    /// The rows as the client last learned or wrote them, in earlier parts too. Its writes are computed from these.
    shown: HashMap<RelationId, HashMap<String, Row>>,
}

impl Buyer {
    pub(super) fn new(market: Market, id: Option<&str>) -> Result<Buyer, Refusal> {
        if id.is_some() {
            // The commit would refuse a used id too, but only after others had seen the acquisitions.
            drop(market.coordinator.begin(id, Isolation::ReadCommitted)?);
        }
        let (part, shown) = (Part::begin(&market, None)?, HashMap::new());
        Ok(Buyer {
            id: id.map(str::to_owned),
            state: Ok(Active {
                market,
                part,
                shown,
            }),
        })
    }

    /// The rows of a relation or an item that have these values. Until the next commit, a row that it has read
    /// before changes only by its own writes.
    pub fn select(
        &mut self,
        relation: RelationId,
        selection: &[(ColumnId, Value<'static>)],
    ) -> Result<Vec<Vec<Value<'static>>>, Refusal> {
        self.unless_ended(|active| active.select(relation, selection))
    }

    /// Makes a change, and says how many rows it selected or added. The sites see it at the next commit.
    pub fn change(&mut self, change: &Change) -> Result<u64, Refusal> {
        self.unless_ended(|active| active.change(change))
    }

    /// Commits what it has acquired so far, under an id of its own, and goes on with the priority that it has won.
    pub fn commit_so_far(&mut self, id: Option<&str>) -> Result<Accepted, Refusal> {
        let active = self.state.as_mut().map_err(|refusal| refusal.clone())?;
        let rest = Part::begin(&active.market, Some(&active.part));
        let result = rest.and_then(|rest| mem::replace(&mut active.part, rest).commit(id));
        result.inspect_err(|refusal| self.state = Err(refusal.clone()))
    }

    /// Commits the rest, once all whose acquisitions it has seen have committed them.
    pub fn commit(self) -> Result<Accepted, Refusal> {
        self.state?.part.commit(self.id.as_deref())
    }

    fn unless_ended<T>(
        &mut self,
        work: impl FnOnce(&mut Active) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        let active = self.state.as_mut().map_err(|refusal| refusal.clone())?;
        let result = work(active).and_then(|answer| active.part.check().map(|()| answer));
        result.inspect_err(|refusal| self.state = Err(refusal.clone()))
    }
}

impl Active {
    fn select(
        &mut self,
        relation: RelationId,
        selection: &[(ColumnId, Value<'static>)],
    ) -> Result<Vec<Row>, Refusal> {
        let checked = Checked::selection(self.market.coordinator.plan(), relation, selection)?;
        let selection = values(checked.selection);
        let mut rows = Vec::new();
        for (place, found) in self.candidates(relation, &selection)? {
            let row = self.part.read(&place, found)?;
            let shown = self.shown.entry(relation).or_default();
            match row.filter(|row| selects(&selection, row)) {
                Some(row) => {
                    shown.insert(place.name, row.clone());
                    rows.push(row);
                }
                // Its absence from the answer tells the client that it has changed.
                None if shown
                    .get(&place.name)
                    .is_some_and(|it| selects(&selection, it)) =>
                {
                    shown.remove(&place.name);
                }
                None => {}
            }
        }
        Ok(rows)
    }

    fn change(&mut self, change: &Change) -> Result<u64, Refusal> {
        let plan = self.market.coordinator.plan().clone();
        let checked = Checked::new(&plan, change)?;
        let (relation, verb) = (checked.relation, checked.verb);
        let (selection, set) = (values(checked.selection), values(checked.set));
        let whole = || Row::from_iter(set.iter().map(|(_, value)| value.clone()));
        let places = match verb {
            Verb::Insert => {
                key_of(plan.relation(relation))?;
                vec![(Place::of(&plan, relation, &whole())?, None)]
            }
            _ => self.candidates(relation, &selection)?,
        };
        let mut count = 0;
        for (place, found) in places {
            let before = self.part.read(&place, found)?;
            let shown = self.shown.entry(relation).or_default();
            if (shown.get(&place.name)).is_some_and(|row| before.as_ref() != Some(row)) {
                return Err(place.changed());
            }
            let after = match (verb, before.filter(|row| selects(&selection, row))) {
                (Verb::Insert, Some(row)) => return Err(self.part.taken(&place, row)),
                (Verb::Insert | Verb::Assign, None) if !set.is_empty() => Some(whole()),
                (_, None) => continue,
                (Verb::Delete, Some(_)) => None,
                (_, Some(row)) => Some(updated(&place, row, &set)?),
            };
            match &after {
                Some(row) => shown.insert(place.name.clone(), row.clone()),
                None => shown.remove(&place.name),
            };
            self.part.write(&place, after)?;
            count += 1;
        }
        Ok(count)
    }

    /// The places of the rows that a selection may find: in the database, on the shelf, or as the client knows them.
    fn candidates(
        &self,
        relation: RelationId,
        selection: &Assignments,
    ) -> Result<Vec<(Place, Option<Found>)>, Refusal> {
        let (plan, shelf) = (self.market.coordinator.plan(), &self.market.shelf);
        let given = |column: &ColumnId| selection.iter().find(|(it, _)| it == column).cloned();
        if let Some(key) = key_of(plan.relation(relation))?.iter().map(given).collect() {
            return Ok(vec![(Place::new(plan, relation, key)?, None)]);
        }
        let departures = shelf.departures(relation);
        // In this order, a row that moves from the shelf to the database is found in one or the other.
        let shelved = shelf.find(relation, |row| selects(selection, row));
        let mut places = BTreeMap::new();
        for row in self.market.committed(relation, selection)? {
            let place = Place::of(plan, relation, &row)?;
            let found = Some(Found { row, departures });
            if let Some((twin, _)) = places.insert(place.name.clone(), (place, found)) {
                return Err(twin.repeated());
            }
        }
        let shown = self
            .shown
            .get(&relation)
            .into_iter()
            .flat_map(HashMap::values);
        for row in shown.filter(|row| selects(selection, row)).chain(&shelved) {
            let place = Place::of(plan, relation, row)?;
            places.entry(place.name.clone()).or_insert((place, None));
        }
        Ok(places.into_values().collect())
    }
}

fn key_of(relation: &Relation) -> Result<&[ColumnId], Refusal> {
    relation.key.as_deref().ok_or_else(|| {
        let name = relation.name.escape_debug();
        Refusal::Error(format!(
            "`{name}` needs a `key` in the spec, by which buyers tell its rows apart"
        ))
    })
}

fn values(cells: impl IntoIterator<Item = (ColumnId, Datum)>) -> Assignments {
    let cells = cells.into_iter();
    cells.map(|(column, it)| (column, it.value())).collect()
}

fn selects(selection: &Assignments, row: &Row) -> bool {
    (selection.iter()).all(|(column, value)| row[column.index()] == *value)
}

fn updated(place: &Place, mut row: Row, set: &Assignments) -> Result<Row, Refusal> {
    for (column, value) in set {
        row[column.index()] = value.clone();
    }
    if selects(&place.key, &row) {
        return Ok(row);
    }
    let name = place.name.escape_debug();
    Err(Refusal::Error(format!(
        "a buyer cannot change the key of `{name}`"
    )))
}
