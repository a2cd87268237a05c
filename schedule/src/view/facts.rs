//! What a transaction has read.

use foldhash::fast::RandomState;
use indexmap::IndexMap;
use tenet_runtime::plan::{ColumnId, Literal, RelationId, RelationKind};
use tenet_runtime::{Plan, Value};

use super::index::Indexes;
use super::partial::literal;
use crate::rows::{Cells, Slice, known_cells, named_slice};

/// The view of one transaction: what its reads showed of the state before its own writes.
#[derive(Debug, Default)]
pub struct View {
    /// By the names that histories use.
    pub(super) facts: IndexMap<String, Fact, RandomState>,
    /// The positions of the facts as they were added, and again whenever a later read told more of one.
    pub(super) gains: Vec<usize>,
    pub(super) indexes: Indexes,
    /// A fact that a later read denied.
    pub(super) contradicted: Option<usize>,
}

#[derive(Debug)]
pub(super) struct Fact {
    pub relation: RelationId,
    pub content: Content,
    /// The value as its event has it.
    value: Option<Value<'static>>,
    /// What is known of the row, or what the rows of a set share.
    pub cells: Cells,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Content {
    Row,
    /// There is no row with this key, or the item has no value.
    Absent,
    /// A slice has no rows but those in the view.
    Set,
    /// The history does not say what was seen.
    Untold,
    /// The transaction saw its own write, which says nothing of the state.
    Own,
}

impl View {
    /// How many of its reads told something new.
    pub fn len(&self) -> usize {
        self.gains.len()
    }

    /// Whether nothing has been read.
    pub fn is_empty(&self) -> bool {
        self.facts.is_empty()
    }

    /// Adds a read of an item, a row or a [`Slice`], with the name and the value that its event has.
    pub fn read(
        &mut self,
        plan: &Plan,
        relation: RelationId,
        name: &str,
        value: Option<&Value<'static>>,
    ) {
        let declared = plan.relation(relation);
        let slice = named_slice(declared, name);
        let content = match value {
            _ if slice.is_some() => Content::Set,
            Some(Value::Null) => Content::Absent,
            Some(_) => Content::Row,
            None => Content::Untold,
        };
        let fact = Fact {
            relation,
            content,
            value: value.cloned(),
            cells: slice.unwrap_or_else(|| known_cells(declared, name, value)),
        };
        let Some((position, _, earlier)) = self.facts.get_full_mut(name) else {
            self.gains.push(self.facts.len());
            self.facts.insert(name.to_owned(), fact);
            return;
        };
        if earlier.contradicts(&fact) {
            self.contradicted.get_or_insert(position);
        } else if earlier.learn(fact) {
            self.gains.push(position);
            self.indexes = Indexes::default();
        }
    }

    /// Adds a read of what the transaction has written itself. It tells nothing of the state, but is in the read set,
    /// and so needs its closure (Definition 5).
    pub(crate) fn read_own(&mut self, plan: &Plan, relation: RelationId, name: &str) {
        if !self.facts.contains_key(name) {
            let fact = Fact {
                relation,
                content: Content::Own,
                value: None,
                cells: known_cells(plan.relation(relation), name, None),
            };
            self.gains.push(self.facts.len());
            self.facts.insert(name.to_owned(), fact);
        }
    }

    /// Whether an item was read and had no value.
    pub(super) fn is_unset(&self, plan: &Plan, item: RelationId) -> bool {
        (self.item(plan, item)).is_some_and(|(_, fact)| fact.content == Content::Absent)
    }

    pub(super) fn item(&self, plan: &Plan, item: RelationId) -> Option<(usize, &Fact)> {
        let (position, _, fact) = self.facts.get_full(&*plan.relation(item).name)?;
        Some((position, fact))
    }

    /// The fact by which all of a slice has been read.
    pub(super) fn covering(&self, plan: &Plan, slice: &Slice) -> Option<usize> {
        let whole = || Slice::new(slice.relation, []).name(plan);
        let exact = self.facts.get_index_of(&slice.name(plan));
        exact.or_else(|| self.facts.get_index_of(&whole()))
    }

    /// A fact for people: its name, and the value seen.
    pub(super) fn describe(&self, plan: &Plan, position: usize) -> String {
        let Some((name, fact)) = self.facts.get_index(position) else {
            return String::new();
        };
        match (&fact.value, plan.relation(fact.relation).kind) {
            (Some(Value::Null), RelationKind::Table) => format!("no {name}"),
            (Some(value), _) => format!("{name} = {value}"),
            (None, _) => name.clone(),
        }
    }
}

impl Fact {
    pub fn cell(&self, column: ColumnId) -> Option<&Value<'static>> {
        self.cells[column.index()].as_ref()
    }

    pub fn literal(&self, plan: &Plan, column: ColumnId) -> Option<Literal> {
        let ty = plan.relation(self.relation).column(column).ty;
        literal(ty, self.cell(column)?)
    }

    pub fn may_be_row(&self) -> bool {
        !matches!(self.content, Content::Absent | Content::Set)
    }

    /// Whether it leaves nothing open about these columns.
    pub fn tells(&self, columns: impl IntoIterator<Item = ColumnId>) -> bool {
        let is_known = |column| self.cell(column).is_some();
        !self.may_be_row() || (self.content == Content::Row && columns.into_iter().all(is_known))
    }

    /// Takes in a later read that agrees with it, and says whether that told more.
    fn learn(&mut self, later: Fact) -> bool {
        match (self.content, later.content) {
            (Content::Untold, Content::Row | Content::Absent) => *self = later,
            (Content::Row, Content::Row) => {
                let pairs = self.cells.iter_mut().zip(later.cells);
                let new = pairs.filter(|(cell, later)| cell.is_none() && later.is_some());
                return new.map(|(cell, later)| *cell = later).count() > 0;
            }
            _ => return false,
        }
        true
    }

    fn contradicts(&self, other: &Fact) -> bool {
        let mut cells = self.cells.iter().zip(&other.cells);
        match (self.content, other.content) {
            (Content::Row, Content::Absent) | (Content::Absent, Content::Row) => true,
            (Content::Row, Content::Row) => {
                cells.any(|(a, b)| a.is_some() && b.is_some() && a != b)
            }
            _ => false,
        }
    }
}
