//! How events name rows and carry their values.

use std::hash::{DefaultHasher, Hash, Hasher};

use tenet_runtime::plan::{ColumnId, Relation, RelationId, RelationKind, Type};
use tenet_runtime::{Plan, Value};

use crate::history::{Object, ValueJson, Written, typed, written};
use crate::{Item, ItemId};

/// For each column of a relation its value, if that is known.
pub(crate) type Cells = Vec<Option<Value<'static>>>;

/// Marks the numbers that are hashes, and those of them that stand for sets of rows.
const HASHED: u64 = 1 << 63;
const SET: u64 = 1 << 62;

/// What cannot stand for itself in a name.
const ESCAPES: [(&str, &str); 4] = [("%", "%25"), ("/", "%2F"), ("=", "%3D"), ("*", "%2A")];
const NULL: &str = "%null";

/// An item, or all the rows of a relation that have certain values.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Slice {
    /// The relation or item.
    pub relation: RelationId,
    /// The values, in the order of the columns.
    pub selection: Vec<(ColumnId, Value<'static>)>,
}

impl Slice {
    /// The rows with these values. Of several for one column the first counts.
    pub fn new(
        relation: RelationId,
        selection: impl IntoIterator<Item = (ColumnId, Value<'static>)>,
    ) -> Slice {
        let mut selection = Vec::from_iter(selection);
        selection.sort_by_key(|(column, _)| *column);
        selection.dedup_by_key(|(column, _)| *column);
        Slice {
            relation,
            selection,
        }
    }

    /// What a history calls it: `line/order=5`, `line/*` or, where it is one row at most, its [`row_name`].
    pub fn name(&self, plan: &Plan) -> String {
        let relation = plan.relation(self.relation);
        if let Some(key) = self
            .key(relation)
            .filter(|it| it.len() == self.selection.len())
        {
            return row_name(relation, key);
        }
        let parts = self.selection.iter().map(|(column, value)| {
            let column = Value::Text(relation.column(*column).name.clone());
            format!("/{}={}", key_text(&column), key_text(value))
        });
        let all = if self.selection.is_empty() { "/*" } else { "" };
        format!("{}{}{all}", relation.name, parts.collect::<String>())
    }

    /// Whether its values include a whole key, so that it has one row at most.
    pub fn has_key(&self, plan: &Plan) -> bool {
        self.key(plan.relation(self.relation)).is_some()
    }

    /// The same with nothing but the key, if it has one.
    #[must_use]
    pub fn widened_to_key(mut self, plan: &Plan) -> Slice {
        if let (true, Some(key)) = (self.has_key(plan), &plan.relation(self.relation).key) {
            self.selection.retain(|(column, _)| key.contains(column));
        }
        self
    }

    /// Whether a row has its values.
    pub fn contains(&self, row: &[Value<'_>]) -> bool {
        let mut cells = self.selection.iter();
        cells.all(|(column, value)| row.get(column.index()).map(key_text) == Some(key_text(value)))
    }

    /// The value that it asks of a column.
    pub fn value(&self, column: ColumnId) -> Option<&Value<'static>> {
        let cell = self.selection.iter().find(|(other, _)| *other == column);
        cell.map(|(_, value)| value)
    }

    pub(crate) fn columns(&self) -> Vec<ColumnId> {
        self.selection.iter().map(|(column, _)| *column).collect()
    }

    fn key(&self, relation: &Relation) -> Option<Vec<&Value<'static>>> {
        let key = relation.key.as_ref()?.iter();
        key.map(|column| self.value(*column).filter(|value| **value != Value::Null))
            .collect()
    }
}

/// What a history calls an item, or the row that has these values in its key: `relation/key`.
pub fn row_name<'a>(relation: &Relation, key: impl IntoIterator<Item = &'a Value<'a>>) -> String {
    let mut name = relation.name.to_string();
    for value in key {
        name.push('/');
        name += &key_text(value);
    }
    name
}

/// The same text for equal values, and for no others of their type.
pub(crate) fn key_text(value: &Value<'_>) -> String {
    match value {
        Value::Null => NULL.to_owned(),
        Value::Text(text) => (ESCAPES.iter()).fold(text.to_string(), |text, (plain, escaped)| {
            text.replace(plain, escaped)
        }),
        Value::Decimal(number) => number.normalize().to_string(),
        Value::Float(number) => (number + 0.0).to_string(),
        other => other.to_string(),
    }
}

fn unescaped(text: &str) -> String {
    (ESCAPES.iter().rev()).fold(text.to_owned(), |text, (plain, escaped)| {
        text.replace(escaped, plain)
    })
}

fn key_value(ty: Type, text: &str) -> Option<Value<'static>> {
    match text {
        NULL => Some(Value::Null),
        _ => Some(Value::parse(ty, &unescaped(text)).ok()?.into_owned()),
    }
}

fn after_relation<'a>(relation: &Relation, name: &'a str) -> Option<&'a str> {
    name.strip_prefix(&*relation.name)?.strip_prefix('/')
}

/// The values that a set of rows shares, if this is the name of one.
pub(crate) fn named_slice(relation: &Relation, name: &str) -> Option<Cells> {
    let parts = after_relation(relation, name).filter(|it| it.contains(['*', '=']))?;
    let mut cells = vec![None; relation.columns.len()];
    for part in parts.split('/').filter(|_| parts != "*") {
        let (column, value) = part.split_once('=')?;
        let column = relation.column_named(&unescaped(column))?;
        cells[column.index()] = Some(key_value(relation.column(column).ty, value)?);
    }
    Some(cells)
}

/// The one name for all the ways to spell a key or a search, such as `1.5` and `1.50`.
pub(crate) fn canonical_name(plan: &Plan, id: RelationId, name: &str) -> String {
    let relation = plan.relation(id);
    if let Some(cells) = named_slice(relation, name) {
        let cells = relation.column_ids().zip(cells);
        let slice = Slice::new(id, cells.filter_map(|(column, it)| Some((column, it?))));
        // A search by the key must not turn into a read of the row, whose value it does not tell.
        return match slice.has_key(plan) {
            true => name.to_owned(),
            false => slice.name(plan),
        };
    }
    let parts = key_parts(relation, name).map(|(column, part)| {
        let ty = Some(relation.column(column).ty).filter(|ty| *ty != Type::Text);
        let value = ty.and_then(|ty| key_value(ty, part));
        value.map_or_else(|| part.to_owned(), |value| key_text(&value))
    });
    let parts: Vec<String> = parts.collect();
    match parts.is_empty() {
        true => name.to_owned(),
        false => format!("{}/{}", relation.name, parts.join("/")),
    }
}

fn key_parts<'a>(
    relation: &'a Relation,
    name: &'a str,
) -> impl Iterator<Item = (ColumnId, &'a str)> {
    let key = relation.key.as_deref().unwrap_or_default();
    let parts = after_relation(relation, name).unwrap_or_default();
    key.iter().copied().zip(parts.splitn(key.len(), '/'))
}

/// What the name and the value of an event tell of its item or row. What cannot be read is left unknown.
pub(crate) fn known_cells(
    relation: &Relation,
    name: &str,
    value: Option<&Value<'static>>,
) -> Cells {
    if relation.kind == RelationKind::Item {
        return vec![value.cloned()];
    }
    let mut cells = vec![None; relation.columns.len()];
    if named_slice(relation, name).is_none() {
        for (column, part) in key_parts(relation, name) {
            cells[column.index()] = key_value(relation.column(column).ty, part);
        }
    }
    if let Some(Value::Text(json)) = value
        && let Ok(value) = written(json)
    {
        for (column, value) in told_cells(relation, &value).into_iter().flatten() {
            cells[column.index()] = Some(value);
        }
    }
    cells
}

/// Each cell that the value of a row tells, or why it does not fit its column.
///
/// A value that is no object is that of the one column outside the key.
pub(crate) fn told_cells(
    relation: &Relation,
    value: &Written<'_>,
) -> Vec<Result<(ColumnId, Value<'static>), String>> {
    let cell = |id: ColumnId, value: Result<Written<'_>, String>| {
        let column = relation.column(id);
        let value = value.and_then(|value| typed(column.ty, value));
        let value = value.map_err(|cause| format!("column `{}`: {cause}", column.name))?;
        Ok((id, value))
    };
    if let Written::Bare(json) = value
        && json.starts_with('{')
        && let Ok(Object(members)) = Object::parse(json)
    {
        let members = members.iter();
        return members
            .filter_map(|(name, json)| Some(cell(relation.column_named(name)?, written(json))))
            .collect();
    }
    let key = relation.key.as_deref().unwrap_or_default();
    let is_plain = relation.columns.len() == key.len() + 1;
    let others = (relation.column_ids()).filter(|it| is_plain && !key.contains(it));
    others.map(|id| cell(id, Ok(value.clone()))).collect()
}

/// What an event carries for an item's row or a relation's, or for its absence.
pub fn row_value(relation: &Relation, row: Option<&[Value<'_>]>) -> Value<'static> {
    match (relation.kind, row) {
        (_, None) => Value::Null,
        (RelationKind::Item, Some([value])) => value.clone().into_owned(),
        (_, Some(row)) => {
            let cells = relation.columns.iter().zip(row).map(|(column, value)| {
                let name = Value::Text(column.name.clone());
                format!("{}:{}", ValueJson(&name), ValueJson(value))
            });
            Value::Text(format!("{{{}}}", cells.collect::<Vec<_>>().join(",")).into())
        }
    }
}

impl Item {
    /// What a [`row_name`] or the name of a [`Slice`] stands for, where there is no history to number it. A view has none.
    ///
    /// A row's number is a hash, so two rows may, very rarely, be taken for one.
    pub fn named(plan: &Plan, relation: RelationId, name: &str) -> Option<Item> {
        if plan.relation(relation).kind == RelationKind::Item {
            return Item::declared(plan).find(|item| item.relation == relation);
        }
        let is_set = named_slice(plan.relation(relation), name).is_some();
        let mut hasher = DefaultHasher::new();
        name.hash(&mut hasher);
        Some(Item {
            id: ItemId(hasher.finish() >> 2 | HASHED | if is_set { SET } else { 0 }),
            relation,
            site: plan.relation(relation).site?,
        })
    }

    /// Whether it stands for a set of rows. Writes to a set conflict with reads of it, but not with each other.
    pub(crate) fn is_set(self) -> bool {
        self.id.0 & SET != 0
    }
}
